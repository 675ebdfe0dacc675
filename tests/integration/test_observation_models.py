"""Each kind of observation through the commands, from the file to the stored run and what follows it."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.inference.problem import ProblemDensity
from calibrate.study.study import read_study
from tests.support.cases import (
    SMALL,
    line_config,
    sir_cases,
    sir_config,
    write_config,
    write_days,
    write_rows,
)

pytestmark = pytest.mark.usefixtures("undrawn")
TESTED = [200, 50, 400, 100, 300, 80, 1000]
CORRELATED = [10.2, 10.9, 11.4, "", "", 9.1, 8.7, 9.5, 10.8, 12.0]


def outbreak(folder, **changes):
    """An SIR with β = 0.4: a serosurvey, delayed daily reports, and weekly replicates."""
    rng, daily = np.random.default_rng(2), sir_cases(np.arange(50.0), 0.4)
    infected = (5 + np.append(0, np.cumsum(daily))[:49:7]) / 10_000
    surveys = [f"{rng.binomial(n, p)},{n}" for n, p in zip(TESTED, infected, strict=True)]
    write_days(folder / "survey.csv", surveys, 7, "positive,tested")
    reports = rng.poisson(np.append([0, 0], daily[:-2]) / 5 * np.tile([0.5, 1, 1, 1, 1, 1, 1], 7) * 7 / 6.5)
    write_days(folder / "daily.csv", ["<5" if count < 5 else count for count in reports])
    weeks = zip(np.datetime64("2024-01-07") + 7 * np.arange(7), daily.reshape(7, 7).sum(axis=1), strict=True)
    loads = [(day, round(cases * (1 + 0.1 * rng.standard_t(5)))) for day, cases in weeks for _ in range(2)]
    write_rows(folder / "loads.csv", [("date", "load"), *loads])
    observe = [
        {"file": "survey.csv", "level": "1 - S / N", "noise": "binomial(n=tested)"},
        {"file": "daily.csv", "total": "infection / 5", "noise": "poisson"}
        | {"delay": 2, "day_of_week": {"sunday": "w"}},
        {"file": "loads.csv", "total": "infection", "repeats": "replicates"}
        | {"noise": "student_t(df=5, scale=0.1 * infection)"},
    ]
    content = {
        "model": "sir",
        "set": {"N": 10_000, "I0": 5, "gamma": 0.2},
        "estimate": {"beta": "lognormal(log(0.4), 0.2)", "w": "lognormal(0, 0.5)"},
        "observe": observe,
        "sampler": SMALL,
    }
    return write_config(folder / "outbreak.toml", content | changes)


def test_a_stored_run_has_the_same_likelihood_and_forecasts_what_was_observed(tmp_path):
    config = outbreak(tmp_path, scenarios={"none": {"parameter": "beta", "factor": 0.99}})
    result = calibrate.run(config, tmp_path / "run")
    for name, truth in (("beta", 0.4), ("w", 0.5)):
        marginal = result.summary["posterior"][name]
        assert abs(marginal["mean"] - truth) < 3.5 * marginal["sd"] < 0.5 * truth
    assert [warning["code"] for warning in result.warnings if warning["code"] != "unfinished"] == []
    values = {"beta": np.array([0.39]), "w": np.array([0.7])}
    given, stored = (
        ProblemDensity(read_study(path).problem).log_likelihood(values).pointwise
        for path in (config, result.folder / "config.toml")
    )
    assert stored.tolist() == given.tolist()

    survey = result.fit[result.fit["series"] == 1]
    assert survey["tested"].tolist() == TESTED
    for column in ("least_squares", "model_q50", "predictive_q50"):
        assert survey[column].iloc[-1] == pytest.approx(survey["observed"].iloc[-1], rel=0.05)
    assert set(result.fit["censored"].dropna()) == {"<5"}
    page = result.report.read_text(encoding="utf-8")
    assert all(
        words in page
        for words in ("convolved with the delay <code>2</code>", "Censored values", "Replicates were")
    )

    # Replicates count once, in a season's total and in a scenario's.
    infections = sir_cases(np.array([0, 56.0]), 0.4)[0]
    seasons = calibrate.forecast(result, 1, tmp_path / "forecast")["series"]
    assert seasons[2]["season_total"]["q50"] == pytest.approx(infections, rel=0.1)
    assert seasons[0].get("season_total") is None
    effects = json.loads((result.folder / "scenarios/scenarios.json").read_text(encoding="utf-8"))[
        "scenarios"
    ]
    assert [effect["series"] for effect in effects] == ["cases", "load"]
    assert effects[1]["cases_without"]["q50"] == pytest.approx(
        5 * effects[0]["cases_without"]["q50"], rel=0.01
    )


@pytest.mark.slow
def test_a_backtest_forecasts_the_number_that_was_then_tested(tmp_path):
    config = outbreak(tmp_path, backtest={"from": "2024-02-17", "horizons": 1})
    calibrate.backtest(config, tmp_path / "backtest", cores=1)
    rows = pd.read_csv(tmp_path / "backtest/forecasts.csv").set_index("method")
    assert rows.loc["model", "q50"] == pytest.approx(rows.loc["model", "observed"], rel=0.05)
    assert rows.loc["persistence", "q50"] > 3 * TESTED[-2]


def test_correlated_errors_have_the_posterior_the_loo_and_the_forecast_of_their_closed_form(tmp_path):
    config = line_config(tmp_path, CORRELATED, {"a": "normal(10, 2)"}, noise="normal(sd=1, ar1=0.8)")
    result = calibrate.run(config, tmp_path / "run")
    times = np.array([day for day, value in enumerate(CORRELATED) if value] + [10])
    errors = np.array([value for value in CORRELATED if value]) - 10
    marginal = 4 + 0.8 ** np.abs(times[:, None] - times)
    precision = np.linalg.inv(marginal[:-1, :-1])
    assert result.summary["posterior"]["a"]["mean"] == pytest.approx(
        10 + 4 * (precision @ errors).sum(), abs=0.08
    )

    diagonal = np.diag(precision)
    loo = stats.norm.logpdf(precision @ errors / diagonal, 0, diagonal**-0.5).sum()
    compared = calibrate.compare_fits([result, result], tmp_path / "compared")
    assert compared["runs"][0]["elpd_loo"] == pytest.approx(loo, abs=0.1)

    calibrate.forecast(result, 1, tmp_path / "forecast")
    first = pd.read_csv(tmp_path / "forecast/forecast.csv").iloc[0]
    gain = marginal[-1, :-1] @ precision
    expected = stats.norm(10 + gain @ errors, np.sqrt(5 - gain @ marginal[-1, :-1])).ppf([0.1, 0.5, 0.9])
    assert [first["q10"], first["q50"], first["q90"]] == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
def test_the_rise_is_dated_by_infection_and_not_by_report(tmp_path):
    def rise(delay):
        config = sir_config(tmp_path, {"delay": delay} if delay else {}, sampler=SMALL)
        write_days(
            tmp_path / "cases.csv", np.append([0] * delay, sir_cases(np.arange(41.0))).round().astype(int)
        )
        return calibrate.run(config, tmp_path / f"run-{delay}").summary["rise"]["t"]

    assert rise(6) == pytest.approx(rise(0), abs=0.3)
