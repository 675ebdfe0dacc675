"""An estimated `start`, against scipy."""

import json

import numpy as np
import pytest

import calibrate
from calibrate.study.study import read_study
from tests.support.cases import write_rows
from tests.support.outbreaks import outbreak, sir_path, weekly_cases

ESTIMATE = {"beta": "uniform(0.1, 2)", "tau": "uniform(0, 30)"}
WEEKS = 7.0 * np.arange(5)
TAUS = [0.0, 3.3, 19.0]


def cases(problem, **values):
    return problem.predictor.predict({name: np.array(value) for name, value in values.items()}).means[0]


def test_seasons_changes_and_covariates_keep_their_dates_and_r0_is_that_of_the_introduction(tmp_path):
    write_rows(tmp_path / "rain.csv", [["month", "rain"], ["2023-12", 0.8], ["2024-01", 1.1], ["2024-02", 1]])
    changes = [
        {"parameter": "beta", "factor": "rain * (1 + 0.3 * sin(t / 5))"},
        {"parameter": "beta", "from": "2023-12-25", "to": "2024-01-02", "factor": 0.5},
    ]
    keys = {"change": changes, "covariates": {"rain": {"file": "rain.csv"}}, "solver": {"rtol": 1e-8}}
    problem = read_study(outbreak(tmp_path, [1, 5, 9, 4], start="-tau", estimate=ESTIMATE, **keys)).problem

    def beta(t):
        rain = 0.8 if t < -6 else 1.1 if t < 25 else 1
        return 0.5 * rain * (1 + 0.3 * np.sin(t / 5)) * (0.5 if -13 <= t < -4 else 1)

    expected = [np.diff(sir_path(WEEKS, beta, -tau, stops=(-13, -6, -4, 25))[3]) for tau in TAUS]
    assert pytest.approx(np.array(expected), rel=1e-6) == cases(problem, tau=TAUS).T
    r0 = problem.derived_quantities({"tau": np.array(TAUS)})["R0"]
    assert r0 == pytest.approx([beta(-tau) / 0.2 for tau in TAUS])
    with pytest.raises(calibrate.InputError, match="Add earlier values"):
        read_study(outbreak(tmp_path, [1, 5, 9, 4], start="-2 * tau", estimate=ESTIMATE, **keys))


@pytest.mark.parametrize(
    ("start", "offset"), [("-tau", 0), ("2024-01-04 - tau", -3), ("2023-W52 + 20 - tau", 6)]
)
def test_on_a_calendar_it_counts_from_its_date_or_from_the_first_observation(tmp_path, start, offset):
    problem = read_study(outbreak(tmp_path, [1, 5, 9, 4], start=start, estimate=ESTIMATE)).problem
    expected = [np.diff(sir_path(WEEKS, start=offset - tau)[3]) for tau in TAUS]
    assert pytest.approx(np.array(expected), rel=1e-4) == cases(problem, tau=TAUS).T


def test_without_a_calendar_it_is_a_time_of_the_series(tmp_path):
    write_rows(tmp_path / "plain.csv", [["t", "cases"], *((100 + t, 5) for t in (0, 7, 14, 21))])
    observe = [{"file": "plain.csv", "total": "infection", "noise": "poisson"}]
    problem = read_study(
        outbreak(tmp_path, start="t0", estimate={"t0": "normal(90, 5)"}, observe=observe)
    ).problem
    assert cases(problem, t0=[88.0])[:, 0] == pytest.approx(np.diff(sir_path(WEEKS, start=-12)[3]), rel=1e-4)
    assert problem.derived_quantities({"t0": 88.0})["introduction"] == pytest.approx([88])
    assert np.isnan(cases(problem, t0=[88.0, -1e12])).any(axis=0).tolist() == [False, True]


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ("-tau - I", "cannot be used here"),
        ("-tau +", "cannot read"),
        ("-tau - lag", 'unknown name "lag"'),
        ("2024 - tau", "not before the data end"),
    ],
)
def test_a_faulty_start_is_refused(tmp_path, start, words):
    with pytest.raises(calibrate.InputError, match=f"start.*{words}"):
        read_study(outbreak(tmp_path, [1, 5, 9], start=start, estimate=ESTIMATE))


@pytest.mark.parametrize("start", ["7/1/2024 - beta", "2024-1-7 - beta"])
def test_a_date_is_never_taken_for_arithmetic(tmp_path, start):
    with pytest.raises(calibrate.InputError, match="not a clear time"):
        read_study(outbreak(tmp_path, [1, 5, 9], start=start, estimate={"beta": "uniform(0, 1)"}))


def test_analyze_sees_a_peak_before_the_first_observation(tmp_path):
    config = outbreak(tmp_path, start="-tau", set={"tau": 40})
    late, usual = calibrate.analyze(config), calibrate.analyze(config, {"tau": 0})
    assert late["epidemic"]["peak_time"] == pytest.approx(usual["epidemic"]["peak_time"] - 40)
    assert late["epidemic"]["final_size"] == pytest.approx(sir_path([400])[3, 0])
    assert late["R0"] == pytest.approx(2.5)


@pytest.mark.slow
def test_a_likelihood_fit_gives_its_date_with_a_profile_interval(tmp_path, undrawn, command):
    config = outbreak(tmp_path, weekly_cases(beta=lambda t: 0.4, start=-9.5), start="-tau", estimate=ESTIMATE)
    outcome = command("fit", config, "--objective", "likelihood", "--out", "fit")
    assert "The estimated time of introduction is 28 Dec 2023 (95% interval 2" in outcome.out
    optimum = json.loads((tmp_path / "fit/summary.json").read_text(encoding="utf-8"))["optimum"]
    assert optimum["derived"]["R0"] == pytest.approx(2, rel=1e-3)
    tau, time = (optimum["intervals"][name] for name in ("tau", "introduction"))
    assert [time["lower"], time["upper"]] == pytest.approx([-tau["upper"], -tau["lower"]], abs=0.01)
