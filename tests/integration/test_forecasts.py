import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

import calibrate
from calibrate.forecasting import baselines, hubs, scores
from calibrate.model.symbolic.expressions import TIME, symbol
from calibrate.operations.backtest.origin import make_job
from calibrate.operations.backtest.origins import plan_origins
from calibrate.operations.forecast import forecast
from calibrate.series.future import fill_gaps, make_next_periods
from calibrate.series.series import Series
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config
from calibrate.study.study import read_study
from tests.support.cases import (
    QUICK,
    SMALL,
    early_config,
    line_config,
    sir_cases,
    sir_config,
    write_days,
    write_rows,
)

RNG = np.random.default_rng(0)
DRAWS, SEEN = RNG.negative_binomial(3, 0.02, (40, 501)).astype(float), RNG.uniform(0, 700, 40).round()
pytestmark = pytest.mark.xdist_group("forecasts")


def test_wis_matches_scoringrules():
    alphas = np.array([0.5, 0.2, 0.1, 0.05])
    lower, upper = (
        np.quantile(DRAWS, levels, axis=1, method="inverted_cdf").T for levels in (alphas / 2, 1 - alphas / 2)
    )
    wanted = scoringrules.weighted_interval_score(
        SEEN, np.median(DRAWS, axis=1), lower, upper, alphas, backend="numba"
    )
    assert scores.weighted_interval_score(SEEN, DRAWS) == pytest.approx(wanted)


def test_crps_matches_scoringrules():
    wanted = scoringrules.crps_ensemble(SEEN, DRAWS, estimator="nrg", backend="numpy")
    assert scores.ranked_probability_score(SEEN, DRAWS) == pytest.approx(wanted)


def weekly(values):
    start = np.datetime64("2021-01-03") + 7 * np.arange(len(values))
    return Series("cases", start, start + np.timedelta64(6, "D"), np.array(values, dtype=float))


def test_persistence_is_centred_on_the_last_value_with_its_past_ratios():
    assert sorted(baselines.forecast_by_persistence(weekly([0, 1, 3, 7, 15]), 2)) == pytest.approx(
        [3, 3, 3, 15, 63, 63, 63]
    )


def test_the_seasonal_baseline_takes_the_same_weeks_of_earlier_years():
    assert sorted(baselines.forecast_by_season(weekly(range(120)), 1)) == [
        14,
        15,
        16,
        17,
        18,
        66,
        67,
        68,
        69,
        70,
    ]


def test_the_periods_after_a_month_are_calendar_months():
    later = make_next_periods(calibrate.read_series("gurupi-microregion-monthly"), 3)
    assert list(map(str, later.end)) == ["2020-01-31", "2020-02-29", "2020-03-31"]


@pytest.mark.parametrize(
    ("rows", "whole", "then"),
    [
        (
            "2024-01-01,2024-01-31 2024-04-01,2024-04-30 2024-05-01,2024-05-10",
            "01-31 02-29 03-31 04-30 05-10",
            "05-31 06-30",
        ),
        (
            "2024-01-07,2024-01-13 2024-01-24,2024-01-30 2024-01-31,2024-02-01",
            "01-13 01-20 01-23 01-30 02-01",
            "02-08 02-15",
        ),
    ],
)
def test_gaps_and_the_future_get_periods_of_the_usual_length(read, rows, whole, then):
    series = read("start,end,value\n" + "".join(f"{row},1\n" for row in rows.split()))
    assert [str(day)[5:] for day in fill_gaps(series).end] == whole.split()
    assert [str(day)[5:] for day in make_next_periods(series, 2).end] == then.split()


def test_a_forecast_of_a_straight_line_is_the_closed_form(tmp_path):
    t, y = np.arange(10.0), 5 + 2 * np.arange(10.0) + np.random.default_rng(1).standard_normal(10)
    config = line_config(
        tmp_path, y, {"a": "normal(0, 100)", "b": "normal(0, 100)"}, sampler=QUICK | {"ess": 2000}
    )
    calibrate.forecast(calibrate.run(config, tmp_path / "run"), 2, tmp_path / "out")
    last = pd.read_csv(tmp_path / "out/forecast.csv").iloc[-1]
    spread = np.sqrt(1 + 1 / 10 + (23 - t.mean()) ** 2 / np.sum((t - t.mean()) ** 2))
    wanted = stats.norm(np.polyval(np.polyfit(t, y, 1), 23), spread).ppf([0.05, 0.5, 0.95])
    assert (last["start"], last["horizon"]) == ("2024-01-30", 14)
    assert last[["q5", "q50", "q95"]].to_numpy(dtype=float) == pytest.approx(wanted, abs=0.15 * spread)


def test_a_curves_future_has_the_spread_of_its_random_walk(tmp_path):
    """The data fix the curve up to day 20. Day 60 is 1 + 1 + 1 + 1/4 of a step's variance further on."""
    change = [{"parameter": "c", "smooth": {"every": 10, "sd": 0.1}}]
    config = line_config(
        tmp_path, np.ones(21), {}, "c + x", "lognormal(sd=0.001)", set={"c": 1}, change=change
    )
    write_days(tmp_path / "line.csv", np.ones(20))
    calibrate.forecast(calibrate.run(config, tmp_path / "run"), 6, tmp_path / "out")
    day = pd.read_csv(tmp_path / "out/forecast.csv").set_index("horizon").loc[41]
    assert np.log(day["q90"] / day["q10"]) / (2 * 1.2816) == pytest.approx(0.1 * np.sqrt(3.25), rel=0.08)


WEEKS = np.arange(0.0, 85, 7)


@pytest.fixture(scope="module")
def early(tmp_path_factory):
    folder = tmp_path_factory.mktemp("early")
    return calibrate.run(early_config(folder, outlook={"weeks": 8, "location": "43"}), folder / "run")


def test_the_peak_and_the_total_are_those_of_the_true_course(early, tmp_path):
    forecast, truth = calibrate.forecast(early, out=tmp_path / "out")["series"][0], sir_cases(WEEKS, 0.35)
    assert forecast["peak"]["q50"] == str(np.datetime64("2024-01-07") + 7 * truth.argmax())
    assert forecast["peak"]["has_passed"] == 0
    assert forecast["season_total"]["q50"] == pytest.approx(truth.sum(), rel=0.01)


def test_the_hub_files_have_their_formats(early, command, tmp_path):
    assert command("forecast", early.folder, "--weeks", 3, "--out", "out").status == 0
    mosqlimate, hub = (
        pd.read_csv(tmp_path / "out/mosqlimate.csv"),
        pd.read_csv(tmp_path / "out/hubverse.csv", dtype=str),
    )
    assert (
        ",".join(mosqlimate)
        == "date,lower_95,lower_90,lower_80,lower_50,pred,upper_50,upper_80,upper_90,upper_95"
    )
    assert list(mosqlimate["date"]) == ["2024-02-04", "2024-02-11", "2024-02-18"]
    assert np.all(np.diff(mosqlimate.iloc[:, 1:], prepend=0) >= 0)
    assert (
        ",".join(hub)
        == "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value"
    )
    assert list(hub["output_type_id"][:5]) == ["0.01", "0.025", "0.05", "0.1", "0.15"]
    assert list(hub[hub["output_type_id"] == "0.5"].iloc[1]) == [
        *("2024-02-03", "cases", "2", "43", "2024-02-17", "quantile", "0.5", str(mosqlimate["pred"][1]))
    ]
    assert "--force" in command("forecast", early.folder, "--out", "out").err


def test_a_forecast_needs_a_week(early, command):
    ended = command("forecast", early.folder, "--weeks", 0)
    assert (ended.status, "weeks is 0" in ended.err) == (2, True), ended.err


def test_a_week_without_a_row_counts_in_the_total_as_the_model_has_it(tmp_path):
    truth = sir_cases(WEEKS, 0.35)
    config = early_config(tmp_path)
    write_rows(
        tmp_path / "cases.csv",
        [["epiweek", "cases"], *((202402 + week, round(truth[week])) for week in (0, 1, 2, 3, 4, 8, 9))],
    )
    forecast = calibrate.forecast(calibrate.run(config, tmp_path / "run"), 2, tmp_path / "out")["series"][0]
    assert forecast["season_total"]["q50"] == pytest.approx(truth.sum(), rel=0.01)
    assert forecast["peak"]["q50"] == str(np.datetime64("2024-01-07") + 7 * truth.argmax())


@pytest.mark.parametrize(
    ("first", "days", "known", "wanted"),
    [
        ("2023-01-01", 1, 365, "2023-01-01"),
        ("2023-01-01", 1, 366, "2024-01-01"),
        ("2019-12-29", 7, 53, "2019-12-29"),  # 2020 has 53 weeks, from Sundays or from Mondays
        ("2019-12-30", 7, 53, "2019-12-30"),
        ("2019-12-29", 7, 54, "2021-01-03"),
        ("2021-01-03", 7, 110, "2023-01-01"),
        ("2021-01-06", 7, 53, "2022-01-05"),
    ],
)
def test_a_season_starts_on_the_last_anniversary_in_the_data(first, days, known, wanted):
    start = np.datetime64(first) + days * np.arange(known + 4)
    series = Series("cases", start, start + np.timedelta64(days - 1, "D"), np.ones(len(start)))
    assert str(start[forecast._find_season(series, known, None)][0]) == wanted


def test_a_backtest_counts_horizons_across_a_gap_and_keeps_the_dates_of_a_config(tmp_path):
    observe = [{"file": "cases.csv", "total": "infection", "noise": "poisson"}]
    config = early_config(
        tmp_path,
        observe=[*observe, observe[0] | {"to": "2024-W10"}],
        change=[
            {"parameter": "beta", "factor": 2, "delay": 70},
            {"parameter": "beta", "factor": 3, "to": "2024-W03"},
        ],
        backtest={"from": "2024-W12", "to": "2024-W12", "window": 5},
    )
    weeks = (202402, 202403, 202404, 202405, 202408, 202409, 202411, 202412, 202413)
    write_rows(tmp_path / "cases.csv", [["epiweek", "cases"], *((week, 10) for week in weeks)])
    ((origin,), _) = plan_origins(BatchSeriesList(read_config(config)))
    for name, text in make_job(origin).files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    problem = read_study(tmp_path / "config.toml").problem
    assert [observed.series.end[-1].item().isoformat() for observed in problem.observed] == [
        "2024-03-23",
        "2024-03-02",
    ]
    assert list(problem.observed[0].present) == [True, True, False, True, True]
    # The window starts 42 days into the config's time.
    course = problem.model.time_varying["beta"] / symbol("beta")
    assert [float(course.subs(TIME, day)) for day in (0, 27.9, 28)] == [1, 1, 2]


def test_a_backtest_cannot_see_past_its_origin(tmp_path):
    def forecasts(name, changed):
        folder = tmp_path / name
        folder.mkdir()
        config = sir_config(
            folder,
            estimate={"beta": "lognormal(log(0.5), 0.7)"},
            covariates={"heat": {"file": "heat.csv", "future": "last"}},
            change=[{"parameter": "beta", "factor": "heat"}, {"parameter": "beta", "smooth": {"every": 28}}],
            backtest={"from": "2024-W06", "to": "2024-W07", "every": 1},
            sampler=SMALL,
        )
        later = np.where(np.arange(12) >= 5, changed, 1)  # from week 7 on
        write_days(folder / "cases.csv", (sir_cases(WEEKS, 0.35) * later).round().astype(int), 7)
        write_days(folder / "heat.csv", 0.9 * later, 7, "heat")
        summary = calibrate.backtest(config, folder / "out")
        return summary, pd.read_csv(folder / "out/forecasts.csv").set_index(
            ["origin", "method", "horizon"]
        ).sort_index()

    (summary, before), (_, after) = forecasts("before", 1), forecasts("after", 1.5)
    spoken = [name for name in before if name.startswith("q")]
    pd.testing.assert_frame_equal(before.loc["2024-02-10", spoken], after.loc["2024-02-10", spoken])
    assert not before.loc[("2024-02-17", "model"), spoken].equals(after.loc[("2024-02-17", "model"), spoken])
    assert list(before.loc[("2024-02-10", "model"), "observed"]) == list(sir_cases(WEEKS, 0.35)[5:9].round())
    wis = before.xs(4, level="horizon").groupby("method")["wis"].sum()
    assert summary["horizons"][3]["relative_wis"] == {
        "persistence": pytest.approx(wis["model"] / wis["persistence"]),
        "seasonal": None,
    }


@pytest.mark.parametrize(
    ("reference", "horizons"),
    [("2024-02-03", [1, 2, 3]), ("2024-02-07", [0, 1, 2]), ("2024-02-17", [-1, 0, 1])],
)
def test_a_hubs_reference_date_sets_the_horizons(early, command, tmp_path, reference, horizons):
    assert (
        command("forecast", early.folder, "--weeks", 3, "--reference-date", reference, "--out", "out").status
        == 0
    )
    medians = pd.read_csv(tmp_path / "out/hubverse.csv").query("output_type_id == 0.5")
    assert (set(medians["reference_date"]), list(medians["horizon"])) == ({reference}, horizons)
    assert list(medians["target_end_date"]) == ["2024-02-10", "2024-02-17", "2024-02-24"]


def test_a_reference_date_outside_the_forecast_is_refused(early, command):
    ended = command("forecast", early.folder, "--weeks", 4, "--reference-date", "2023-02-03")
    assert ended.status == 2 and "from 2024-02-03 to 2024-03-02" in ended.err


def test_hub_counts_are_never_negative(read):
    weeks = read("date,cases\n2024-01-07,1\n2024-01-14,2\n")
    values = hubs.build_hubverse_table(
        weeks, np.tile(np.arange(-50.0, 50), (2, 1)), "cases", "here"
    ).set_index("output_type_id")["value"]
    assert (values.min(), list(values["0.75"])) == (0, [24, 24])
