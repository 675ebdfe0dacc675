"""A file that was exported today: what `init` writes for it, and what a run then says of the present."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.operations.backtest.origins import plan_recent_origins
from calibrate.results.present import is_fall_stated
from calibrate.results.summaries.present import Present
from calibrate.results.summaries.rise import BelowOne
from calibrate.results.warnings.incomplete import check_last_counts
from calibrate.series.clock import today
from calibrate.series.incomplete import get_nowcast
from calibrate.study.study import read_study
from tests.support.cases import FAULTS, SMALL, write_config
from tests.support.late_reports import late_cases

ANSWERS = FAULTS / "answers"
DAYS = 140
GROWING = 4 * np.exp(0.02 * np.arange(DAYS + 28))
KINDS = [[], ["--forecast"], ["--model", "seir"]]
pytestmark = pytest.mark.usefixtures("undrawn")


def list_cases(daily=GROWING, days=DAYS, age=0):
    """All the cases of an outbreak, and the Saturday that ends its first `days`, about `age` days ago."""
    onsets, entries = late_cases(daily, np.random.default_rng(2))
    saturday = np.busday_offset(today() - age, 0, "backward", "Sat")
    first = saturday + 1 - days
    return pd.DataFrame({"onset": first + onsets, "entered": first + entries}), saturday


def count_weeks(cases, saturday, known_by):
    known = cases[(cases["entered"] <= known_by) & (cases["onset"] <= saturday)]
    counts = known.resample("W-SAT", on="onset").size()
    return pd.DataFrame({"date": counts.index - pd.Timedelta(days=6), "cases": counts.to_numpy()})


def export_weeks(path, **outbreak):
    cases, saturday = list_cases(**outbreak)
    (table := count_weeks(cases, saturday, saturday)).to_csv(path, index=False)
    return table


def init(command, *arguments):
    outcome = command("init", "town.csv", "--population", 900_000, "--force", *arguments)
    assert outcome.status == 0, outcome.err
    with open("town.toml", "rb") as file:  # noqa: PTH123
        return tomllib.load(file), outcome.err


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("age", [0, 49])
def test_init_assumes_the_usual_delays_and_says_how_to_turn_them_off(command, tmp_path, kind, age):
    export_weeks("town.csv", age=age)
    config, told = init(command, *kind)
    assert config["observe"][0]["nowcast"] == "usual"
    assert config["observe"][0]["exported_by"] == today().item()
    assert "nowcast = false" in told and "nowcast = false" in (tmp_path / "town.toml").read_text()


def test_an_old_file_is_taken_as_final(command):
    export_weeks("town.csv", age=70)
    config, told = init(command, "--forecast")
    assert "nowcast" not in config["observe"][0] and "incomplete" not in told


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("age", [0, 700])
def test_init_uses_dates_of_entry_at_any_age(command, kind, age):
    cases, saturday = list_cases(age=age)
    cases = cases[cases["entered"] <= saturday].set_axis(["DT_SIN_PRI", "DT_DIGITA"], axis=1)
    cases.to_csv("town.csv", index=False)
    assert init(command, *kind)[0]["observe"][0]["report_time"] == "DT_DIGITA"


@pytest.mark.parametrize(("factor", "expected"), [(5, True), (1, "usual")])
def test_init_uses_the_files_nowcast_unless_it_only_repeats_the_counts(command, factor, expected):
    table = export_weeks("town.csv").set_axis(["data_iniSE", "casos"], axis=1)
    estimate = table["casos"] * np.where(table.index == table.index[-1], factor, 1)
    table.assign(casos_est=estimate, casos_est_min=table["casos"], casos_est_max=estimate).to_csv(
        "town.csv", index=False
    )
    assert init(command)[0]["observe"][0]["nowcast"] == expected


def test_init_analyses_the_season_that_is_going_on_and_not_a_larger_one(command):
    days = np.arange(910)
    daily = 1 + 60 * np.exp(-(((days - 200) / 40) ** 2)) + 8 * np.exp(0.03 * (days - 910))
    export_weeks("town.csv", daily=daily, days=910)
    config, _ = init(command)
    assert "to" not in config["observe"][0] and "outlook" not in config
    assert 100 < (today().item() - config["observe"][0]["from"]).days < 400
    export_weeks("town.csv", daily=daily, days=910, age=400)
    assert init(command)[0]["outlook"] == {"past_season": True}


def write_own_config(folder, **observe):
    entry = {"file": "town.csv", "total": "infection", "noise": "negbin(k=100)", **observe}
    content = {
        "model": "sir",
        "set": {"N": 5e6, "gamma": 0.1},
        "estimate": {"beta": "lognormal(log(0.15), 0.5)", "I0": "loguniform(1, 1000)"},
        "sampler": SMALL,
        "observe": [entry],
    }
    return write_config(folder / "own.toml", content)


def test_a_recent_file_is_doubted_even_if_its_last_counts_do_not_fall(tmp_path):
    cases, saturday = list_cases()
    count_weeks(cases, saturday, saturday + 999).to_csv(tmp_path / "town.csv", index=False)

    def warn(**observe):
        return " ".join(
            each.message for each in check_last_counts(read_study(write_own_config(tmp_path, **observe)))
        )

    assert 'nowcast = "usual"' in (warning := warn())
    assert not warn(to=warning.partition("to = ")[2][:10])
    assert not warn(nowcast=False) and not warn(nowcast="usual")


def test_the_nowcast_does_not_depend_on_the_day_of_the_run(tmp_path, monkeypatch):
    export_weeks(tmp_path / "town.csv")
    config = write_own_config(tmp_path, nowcast="usual", exported_by=today().item())
    first = read_study(config).problem.observed[0].series.to_csv()
    monkeypatch.setattr("calibrate.study.inputs.reading.today", lambda: today() + 400)
    assert read_study(config).problem.observed[0].series.to_csv() == first


@pytest.mark.slow
def test_a_rising_towns_forecast_holds_the_truth_and_it_is_not_told_that_it_has_turned(command, tmp_path):
    export_weeks("town.csv")
    init(command, "--forecast")
    run = calibrate.run("town.toml", "run")
    assert run.summary["present"]["probability_growing"] > 0.5 and not run.summary["present"]["incomplete"]
    assert not run.summary["rise"]["below_one"]["stated"]
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "usual delays" in page and "it gives no R₀" in page and 'class="card r0"' not in page
    total = calibrate.forecast(run, 4, "ahead", origins=0)["series"][0]["forecast_total"]
    assert total["q5"] < GROWING[DAYS:].sum() < total["q95"]
    text = (tmp_path / "town.toml").read_text().replace('nowcast = "usual"', "nowcast = false")
    (tmp_path / "raw.toml").write_text(text)
    raw = calibrate.forecast(calibrate.run("raw.toml", "raw"), 4, "raw-ahead", origins=0)["series"][0]
    assert (
        raw["forecast_total"]["q95"] < GROWING[DAYS:].sum()
        and 2 * raw["forecast_total"]["q50"] < total["q50"]
    )


def test_a_run_that_is_resumed_from_its_folder_keeps_its_verdict(tmp_path):
    for name in ("inc.toml", "quick.csv"):
        shutil.copy(ANSWERS / name, tmp_path)
    before = calibrate.run(tmp_path / "inc.toml", tmp_path / "inc").summary["warnings"]
    (tmp_path / "quick.csv").unlink()
    after = calibrate.run(tmp_path / "inc/config.toml", tmp_path / "inc", resume=True).summary["warnings"]
    assert [warning["code"] for warning in before] == ["incomplete"] and after == before


def store(tmp_path, **observe):
    """The study of a folder that a fit has written, once the user's own file is gone."""
    folder = calibrate.fit(write_own_config(tmp_path, **observe), tmp_path / "fit").folder
    (tmp_path / "town.csv").unlink()
    return read_study(folder / "config.toml")


def test_a_folder_remembers_that_its_file_was_recent(tmp_path, monkeypatch):
    cases, saturday = list_cases()
    count_weeks(cases, saturday, saturday + 999).to_csv(tmp_path / "town.csv", index=False)
    study = store(tmp_path)
    monkeypatch.setattr("calibrate.study.inputs.reading.today", lambda: today() + 400)
    assert list(check_last_counts(read_study(study.config.path)))


def test_a_folder_remembers_that_the_counts_were_said_to_be_final(tmp_path):
    export_weeks(tmp_path / "town.csv", age=400)
    assert list(check_last_counts(read_study(write_own_config(tmp_path))))
    assert not list(check_last_counts(store(tmp_path, nowcast=False)))


@pytest.mark.parametrize("is_line_list", [True, False])
def test_a_track_record_sees_the_counts_as_they_stood(tmp_path, is_line_list):
    cases, saturday = list_cases(age=400)
    if is_line_list:
        cases[cases["entered"] <= saturday].to_csv(tmp_path / "town.csv", index=False)
    else:
        days = saturday - 7 * np.arange(16)
        downloads = [count_weeks(cases, day, day).assign(entered=day) for day in days]
        pd.concat(downloads).rename(columns={"date": "onset"}).to_csv(tmp_path / "town.csv", index=False)
    origins = plan_recent_origins(store(tmp_path, time="onset", report_time="entered").config, 3, 1, 2)
    assert len(origins) == 3
    for origin in origins:
        day = origin.recall_history().end[-1]
        then = count_weeks(cases, day, day)["cases"]
        assert get_nowcast(origin.recall_history()).known[-5:].tolist() == then[-5:].tolist()
        assert then.iloc[-1] < origin.outcomes[origin.index] / 2


@pytest.mark.slow
def test_a_forecast_says_that_its_track_record_is_a_replay(tmp_path):
    cases, saturday = list_cases(age=400)
    cases[cases["entered"] <= saturday].to_csv(tmp_path / "town.csv", index=False)
    run = calibrate.run(write_own_config(tmp_path, time="onset", report_time="entered"), tmp_path / "run")
    calibrate.forecast(run.folder, 2, tmp_path / "ahead", origins=2, cores=1)
    assert json.loads((tmp_path / "ahead/forecast.json").read_text())["track_record"]["replayed"]


def test_a_series_with_as_of_has_the_counts_that_were_known_then():
    cases = pd.read_csv(ANSWERS / "late.csv")
    known = (cases["onset"] >= "2024-02-25") & (cases["entered"] <= "2024-03-02")
    series = calibrate.read_series(ANSWERS / "late.csv", time="onset", report_time="entered")
    observe = {"file": series, "as_of": "2024-03-02", "total": "infection", "noise": "poisson"}
    config = {"model": "sir", "estimate": {"beta": "uniform(0.1, 0.3)"}, "observe": [observe]}
    assert get_nowcast(read_study(config).problem.observed[0].series).known[-1] == known.sum() == 10
    uncorrected = read_study(config | {"observe": [observe | {"nowcast": False}]})
    assert uncorrected.problem.observed[0].series.value[-1] == 10 and list(check_last_counts(uncorrected))
    with pytest.raises(calibrate.InputError, match="Give a later time in `as_of`"):
        read_study(config | {"observe": [observe | {"as_of": "2023-03-02"}]})


@pytest.mark.slow
def test_a_batch_gives_the_known_cases_and_never_dates_them_in_the_future(command, tmp_path):
    days = today() + 3 - 7 * np.arange(14)[::-1] - 6
    known = (60 * 1.1 ** np.arange(14) * [*[1] * 11, 0.8, 0.45, 0.03]).round().astype(int)
    pd.DataFrame({"date": days, "north": known}).to_csv("town.csv", index=False)
    config = write_own_config(tmp_path, nowcast="usual", exported_by=today().item())
    config.write_text(config.read_text() + '\n[batch]\ncolumns = ["north"]\n')
    outcome = command("batch", config, "--out", "all", "--cores", 1)
    (series,) = json.loads((tmp_path / "all/batch.json").read_text())["series"]
    assert series["cases"] == known.sum() and series["present"]["date"] == str(today())
    for text in (outcome.out, (tmp_path / "all/report.html").read_text(encoding="utf-8")):
        assert "the usual ones are assumed" in text


@pytest.mark.parametrize(
    ("nowcast", "growing", "is_stated"), [(False, 0.08, True), (True, 0.08, False), (True, 0.03, True)]
)
def test_more_is_asked_of_a_fall_that_rests_on_a_nowcast(nowcast, growing, is_stated):
    present = Present.model_construct(ongoing=True, nowcast=nowcast, probability_growing=growing)
    assert is_fall_stated(BelowOne.model_construct(probability=0.99), present) == is_stated
