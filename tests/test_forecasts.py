import json

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

import calibrate
from calibrate.data.future import following
from calibrate.data.series import Series
from calibrate.prediction import baselines, scores
from tests.cases import QUICK, line_config, sir_cases, sir_config, write_config, write_days

RNG = np.random.default_rng(0)
DRAWS, SEEN = RNG.negative_binomial(3, 0.02, (40, 501)).astype(float), RNG.uniform(0, 700, 40).round()
pytestmark = pytest.mark.xdist_group("forecasts")


def test_wis_matches_scoringrules():
    alphas = np.array([0.5, 0.2, 0.1, 0.05])
    lower, upper = (
        np.quantile(DRAWS, own, axis=1, method="inverted_cdf").T for own in (alphas / 2, 1 - alphas / 2)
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
    return Series("cases", start, start + 6, np.array(values, dtype=float))


def test_persistence_is_centred_on_the_last_value_with_its_past_ratios():
    assert sorted(baselines.persistence(weekly([0, 1, 3, 7, 15]), 2)) == pytest.approx(
        [3, 3, 3, 15, 63, 63, 63]
    )


def test_the_seasonal_baseline_takes_the_same_weeks_of_earlier_years():
    assert sorted(baselines.seasonal(weekly(range(120)), 1)) == [14, 15, 16, 17, 18, 66, 67, 68, 69, 70]


def test_the_periods_after_a_month_are_calendar_months():
    later = following(calibrate.read_series("gurupi-microregion-monthly"), 3)
    assert list(map(str, later.end)) == ["2020-01-31", "2020-02-29", "2020-03-31"]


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
HALVED = {"parameter": "beta", "factor": 0.5, "from": "2024-02-04"}


@pytest.fixture(scope="module")
def early(tmp_path_factory):
    """Four weeks of an outbreak that peaks in its seventh."""
    folder = tmp_path_factory.mktemp("early")
    config = sir_config(
        folder,
        set={"N": 10_000, "I0": 5, "gamma": 0.2},
        estimate={"beta": "lognormal(log(0.5), 0.7)"},
        scenarios={"halved": HALVED, "nothing": HALVED | {"factor": 1}},
        outlook={"weeks": 8, "location": "43"},
    )
    write_days(folder / "cases.csv", sir_cases(WEEKS, 0.35)[:4].round().astype(int), 7)
    return calibrate.run(config, folder / "run")


def test_the_peak_and_the_total_are_those_of_the_true_course(early, tmp_path):
    found, truth = calibrate.forecast(early, out=tmp_path / "out")["series"][0], sir_cases(WEEKS, 0.35)
    assert found["peak"]["q50"] == str(np.datetime64("2024-01-07") + 7 * truth.argmax())
    assert found["peak"]["has_passed"] == 0
    assert found["season_total"]["q50"] == pytest.approx(truth.sum(), rel=0.01)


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


def test_cases_averted_are_those_of_another_solver(early):
    from scipy.integrate import solve_ivp

    def total(beta, after):
        state = [9995.0, 5.0]
        for span, own in (((0, 28), beta), ((28, 84), after * beta)):
            state = solve_ivp(
                lambda t, y, b=own: [-b * y[0] * y[1] / 1e4, b * y[0] * y[1] / 1e4 - 0.2 * y[1]],
                span,
                state,
                rtol=1e-10,
            ).y[:, -1]
        return 9995 - state[0]

    halved, nothing = json.loads((early.folder / "scenarios/scenarios.json").read_bytes())["scenarios"]
    for key in ("q2.5", "q50", "q97.5"):
        beta = early.summary["posterior"]["beta"][key]
        assert halved["cases"][key] == pytest.approx(total(beta, 0.5), rel=1e-3)
    beta = early.summary["posterior"]["beta"]["q50"]
    assert halved["averted"]["q50"] == pytest.approx(total(beta, 1) - total(beta, 0.5), rel=5e-3)
    assert (nothing["averted"]["q2.5"], nothing["averted"]["q97.5"]) == pytest.approx((0, 0), abs=0.05)


def test_the_cut_for_r0_below_one_is_set_by_r0s_quantile(early, tmp_path):
    plan = write_config(tmp_path / "plan.toml", {"outlook": {"cut": ["beta", "gamma"]}})
    cuts = calibrate.scenarios(early, plan, tmp_path / "out", probability=0.75)["cuts"]
    r0 = early.summary["posterior"]["R0"]["q75"]
    assert [cut["at_start"] for cut in cuts] == pytest.approx([1 / r0, r0], rel=1e-3)


def test_a_new_scenario_can_have_an_uncertain_size_without_a_new_fit(early, tmp_path):
    content = {"estimate": {"kept": "uniform(0.3, 1)"}, "scenarios": {"unsure": HALVED | {"factor": "kept"}}}
    (found,) = calibrate.scenarios(early, write_config(tmp_path / "plan.toml", content), tmp_path / "out")[
        "scenarios"
    ]
    assert found["share_averted"]["q2.5"] < 0.05 and found["share_averted"]["q97.5"] > 0.7


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["forecast", "--weeks", 0], "weeks is 0"),
        (["scenarios", "--probability", 90], "between 0 and 1"),
        (["scenarios", "--weeks", 0], "begins after the last period"),
    ],
)
def test_a_faulty_request_gets_one_error(early, command, arguments, said):
    ended = command(*arguments, early.folder)
    assert (ended.status, said in ended.err) == (2, True), ended.err


def test_a_faulty_scenario_is_refused_before_the_fit(tmp_path, command):
    ended = command("run", sir_config(tmp_path, scenarios={"spray": HALVED | {"parameter": "betta"}}))
    assert ended.status == 2 and "[[scenarios.spray]] 1" in ended.err and "Least squares" not in ended.err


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
            sampler=QUICK | {"cores": 2},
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
