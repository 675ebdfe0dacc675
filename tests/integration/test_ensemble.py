"""The combination of the model and the regression, in a backtest and in a forecast."""

import json

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.core.language import Language
from calibrate.reporting.wording.track_record import judge_scores
from calibrate.results.summaries.many_fits import HorizonScores, MethodScores
from tests.support.cases import SMALL, early_config, line_config, write_config
from tests.support.late_reports import write_table

pytestmark = [pytest.mark.xdist_group("ensemble"), pytest.mark.usefixtures("undrawn")]
WEEKS = np.arange(125)
DAYS = np.datetime64("2021-01-03") + 7 * WEEKS
MEANS = 300 * np.exp(1.5 * np.cos(2 * np.pi * (WEEKS - 8) / 52))  # its last peak is in the row 112
COUNTS = np.random.default_rng(0).poisson(np.outer(MEANS, [1, 2, 5]))


def seasons_config(folder, counts=COUNTS, **changes):
    """The model is a constant incidence, fitted to the latest six weeks, so it is poor."""
    folder.mkdir(exist_ok=True)
    table = pd.DataFrame(counts, pd.Index(DAYS, name="date"), ["north", "south", "east"])
    table.to_csv(folder / "towns.csv")
    model = '[parameters]\na = 1\n[states]\nx = "0"\n[equations]\nx = "a"\n'
    (folder / "flat.toml").write_text(model, encoding="utf-8")
    observe = {"file": "towns.csv", "column": "north", "latest": 6, "total": "a", "noise": "negbin(k=20)"}
    content = {
        "model": "flat.toml",
        "estimate": {"a": "lognormal(4, 3)"},
        "observe": [observe],
        "outlook": {"combine": True, "others": "towns.csv"},
        "sampler": SMALL,
    }
    return write_config(folder / "seasons.toml", content | changes)


@pytest.mark.slow
def test_no_method_sees_past_its_origin_in_its_own_series_or_in_the_others(tmp_path):
    def forecasts(name, factors):
        observe = [{"file": "towns.csv", "latest": 6, "total": "a", "noise": "negbin(k=20)"}]
        counts = COUNTS * np.where(WEEKS[:, None] > 118, factors, 1)
        batch = {"columns": ["north", "south"]}
        config = seasons_config(
            tmp_path / name, counts, observe=observe, batch=batch, outlook={"combine": True}
        )
        calibrate.backtest(config, tmp_path / name / "out", first=str(DAYS[114]), to=str(DAYS[120]), every=2)
        table = pd.read_csv(tmp_path / name / "out/forecasts.csv").query("series == 'north'")
        return table.set_index(["origin", "method", "horizon"]).filter(regex="^q|weight").sort_index()

    before, both, other = forecasts("a", 1), forecasts("b", [3, 4, 1]), forecasts("c", [1, 4, 1])
    last_unchanged, later = str(DAYS[118] + 6), str(DAYS[120] + 6)
    assert set(before.loc[last_unchanged].index.get_level_values("method")) == {
        *("model", "regression", "ensemble", "persistence", "seasonal")
    }
    assert before.loc[(last_unchanged, "ensemble"), "model_weight"].nunique() > 1  # they are being learned
    for after in (both, other):
        pd.testing.assert_frame_equal(before.loc[:last_unchanged], after.loc[:last_unchanged])
        assert not before.loc[later, "regression", :].equals(after.loc[later, "regression", :])


def test_a_backtest_scores_the_model_alone_beside_the_ensemble(command, tmp_path):
    config = seasons_config(tmp_path, backtest={"from": "2021-06", "every": 9, "horizons": 2})
    ended = command(
        "backtest", config, "--from", "2023-W11", "--to", "2023-W17", "--every", 3, "--out", "out"
    )
    table = pd.read_csv(tmp_path / "out/forecasts.csv")
    summary = json.loads((tmp_path / "out/backtest.json").read_text(encoding="utf-8"))
    assert list(table["origin"].unique()) == ["2023-03-18", "2023-04-08", "2023-04-29"]
    assert summary["default_method"] == "ensemble" and "The ensemble beats persistence" in ended.out
    sums, second = (
        table.query("horizon == 2").groupby("method")[["wis", "wis_log"]].sum(),
        summary["horizons"][1],
    )
    assert sums["wis"]["regression"] < sums["wis"]["ensemble"] < sums["wis"]["model"]
    assert second["relative_wis"] == second["methods"]["model"]["relative_wis"]
    for method, scores in second["methods"].items():
        ratios = [scores[key]["seasonal"] for key in ("relative_wis", "relative_wis_log")]
        assert ratios == pytest.approx(list(sums.loc[method] / sums.loc["seasonal"]))


@pytest.mark.parametrize(("flags", "words"), [(("--every", 0), "every"), (("--from", "soon"), "soon")])
def test_a_backtests_flags_are_checked(command, tmp_path, flags, words):
    ended = command("backtest", seasons_config(tmp_path), *flags)
    assert ended.status == 2 and words in ended.err


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seasons")
    return calibrate.run(seasons_config(folder), folder / "run")


@pytest.mark.slow
def test_a_combined_forecast_learns_its_weights_and_has_the_model_beside_it(run, tmp_path):
    summary = calibrate.forecast(run, 4, tmp_path / "out", origins=8)
    ensemble, alone, hub = (
        pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("forecast", "forecast-model", "mosqlimate")
    )
    truth = 300 * np.exp(1.5 * np.cos(2 * np.pi * (np.arange(125, 129) - 8) / 52))
    assert ensemble["q50"].to_numpy() == pytest.approx(truth, rel=0.4)
    assert alone["q50"].to_numpy() == pytest.approx(COUNTS[-6:, 0].mean(), rel=0.15)
    assert list(hub["pred"]) == list(ensemble["q50"])
    totals = [part["forecast_total"]["q50"] for part in (summary["series"][0], summary["model_alone"])]
    assert totals == pytest.approx([ensemble["q50"].sum(), alone["q50"].sum()], rel=0.05)
    assert summary["default_method"] == "ensemble" and max(summary["model_weights"]) < 0.25
    assert summary["track_record"]["origins"] == [str(day + 6) for day in DAYS[109:124:2]]
    assert "Calibration by horizon" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_the_season_begins_before_the_latest_periods_that_were_fitted(run, tmp_path):
    season = calibrate.forecast(run, 2, tmp_path / "out", origins=0)["series"][0]
    assert (season["season_start"], season["observed_total"]) == ("2023-01-01", COUNTS[104:, 0].sum())
    assert season["peak"]["q50"] == str(DAYS[104 + COUNTS[104:, 0].argmax()])


def test_far_ahead_the_forecast_is_the_models_and_says_so(run, command, tmp_path):
    ended = command("forecast", run.folder, "--weeks", 28, "--origins", 0, "--out", "out")
    ensemble, alone = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("forecast", "forecast-model"))
    assert list((ensemble["q50"] == alone["q50"])[[12, 26, 27]]) == [False, True, True]
    assert "ends at horizon 13" in ended.out and "has not been tested" in ended.out
    assert command("forecast", run.folder, "--origins", -1, "--out", "other").status == 2


@pytest.mark.slow
def test_a_forecast_that_does_not_combine_is_tested_on_request_and_says_that_it_lost(command, tmp_path):
    values = 100 + 10 * np.arange(14.0) + np.random.default_rng(1).standard_normal(14)
    config = line_config(tmp_path, values, {"a": "normal(100, 100)"}, sampler=SMALL)
    calibrate.run(config, tmp_path / "run")
    assert "Add --origins" in command("forecast", "run", "--weeks", 1, "--out", "untested").out
    ended = command("forecast", "run", "--weeks", 1, "--origins", 3, "--out", "out")
    for text in (ended.out, (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert "Persistence has been better at horizons 1–" in text


@pytest.mark.slow
def test_with_too_short_a_series_the_forecast_is_the_model_alone_and_says_why(command, tmp_path):
    config = early_config(tmp_path, outlook={"combine": True}, backtest={"from": "2024-01-21"}, sampler=SMALL)
    calibrate.run(config, tmp_path / "run")
    printed = command("forecast", "run", "--out", "out", "--lang", "pt").out
    assert "pois há poucos valores" in printed and "a série é curta demais" in printed
    assert json.loads((tmp_path / "out/forecast.json").read_bytes())["default_method"] == "model"
    assert "pois há poucos valores" in command("backtest", config, "--lang", "pt").err


@pytest.mark.parametrize(
    ("seasonal", "on_logs", "coverage", "grade", "words"),
    [
        (0.5, 0.9, 0.9, "good", "at 1 of 1 horizon."),
        (1.2, 0.9, 0.9, "care", "The seasonal baseline has been better at horizon 1."),
        (0.5, 1.1, 0.9, "care", "Persistence has been better on the log scale at horizon 1."),
        (0.5, 0.9, 0.6, "care", "so they are too narrow."),
    ],
)
def test_the_verdict_names_each_baseline_that_was_better(seasonal, on_logs, coverage, grade, words):
    ratios = {"persistence": 0.8, "seasonal": seasonal}
    scores = MethodScores(
        **{"forecasts": 30, "wis": 1, "crps": 1, "coverage_50": 0.5, "coverage_90": coverage},
        relative_wis=ratios,
        relative_wis_log={"persistence": on_logs, "seasonal": None},
    )
    horizons = [HorizonScores(horizon=1, methods={"model": scores}, relative_wis=ratios)]
    given, text = judge_scores(horizons, "model", Language())
    assert given == grade and text.endswith(words)


@pytest.mark.slow
def test_a_forecast_from_late_reports_goes_on_from_the_nowcast(tmp_path):
    weekly = np.full(30, 1000)
    known = pd.read_csv(write_table(tmp_path / "late.csv", weekly))["cases"].sum()
    observe = {"file": "late.csv", "time": "onset", "report_time": "entered", "latest": 8}
    observe |= {"total": "a", "noise": "negbin(k=200)"}
    config = seasons_config(tmp_path, observe=[observe], outlook={"combine": True})
    summary = calibrate.forecast(calibrate.run(config, tmp_path / "run"), 2, tmp_path / "out", origins=3)
    season = summary["series"][0]
    assert summary["default_method"] == "ensemble" and season["observed_total"] == known < 29_500
    assert season["forecast_total"]["q50"] == pytest.approx(2000, rel=0.12)
    assert season["season_total"]["q50"] == pytest.approx(32_000, rel=0.012)
