"""The prior, likelihood and predictions at given values, and a posterior's curves, against scipy."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from tests.support.cases import FAULTS, ROOT, SMALL
from tests.support.outbreaks import N, outbreak, sir_path

CASES = np.array([110, 900, 3400, 3100, 1000, 250])
PRIORS = {
    "beta": "lognormal(log(0.5), 0.4)",
    "gamma": "normal(0.2, 0.1, lower=0.05)",
    "k": "exponential(0.1)",
}
VALUES = {"beta": 0.55, "gamma": 0.2, "k": 7.0}


def solve_weekly_cases(beta):
    return np.diff(sir_path(7.0 * np.arange(7), lambda t: beta)[3])


def load(noise="negbin(k=k)", cases=CASES, **keys):
    frame = pd.DataFrame({"date": pd.date_range("2024-01-07", periods=6, freq="7D"), "cases": cases})
    observe = [{"file": frame, "total": "infection", "noise": noise}]
    config = {"model": str(FAULTS / "sir.toml"), "estimate": PRIORS, "observe": observe}
    return calibrate.load_problem(config | keys)


def test_the_prior_keeps_its_constants_and_has_no_jacobian():
    problem = load()
    expected = (
        stats.lognorm.logpdf(0.55, 0.4, scale=0.5)
        + stats.truncnorm.logpdf(0.2, -1.5, np.inf, 0.2, 0.1)
        + stats.expon.logpdf(7, scale=10)
    )
    assert problem.names == ("beta", "gamma", "k")
    assert problem.log_prior(VALUES) == pytest.approx(expected, rel=1e-12)
    assert list(problem.log_prior(VALUES | {"gamma": [0.2, 0.01]})) == [pytest.approx(expected), -np.inf]


def test_a_hierarchical_prior_is_conditional_on_its_parent():
    priors = {"centre": "uniform(0.25, 0.75)", "beta": "lognormal(log(centre), 0.3)"}
    problem = load("poisson", estimate=priors)
    expected = np.log(2) + stats.lognorm.logpdf(0.55, 0.3, scale=np.array([0.4, 0.6]))
    assert problem.log_prior({"centre": [0.4, 0.6], "beta": 0.55}) == pytest.approx(expected)
    assert problem.log_prior({"centre": -1, "beta": 0.55}) == -np.inf


@pytest.mark.parametrize(
    ("noise", "density"),
    [
        ("negbin(k=k)", lambda mean: stats.nbinom.logpmf(CASES, 7, 7 / (7 + mean))),
        ("normal(sd=100 * k)", lambda mean: stats.norm.logpdf(CASES, mean, 700)),
        ("lognormal(sd=k / 10)", lambda mean: stats.lognorm.logpdf(CASES, 0.7, scale=mean)),
    ],
)
def test_the_likelihood_and_the_predictions_are_those_of_scipy(noise, density):
    problem, mean = load(noise), solve_weekly_cases(0.55)
    assert isinstance(log_likelihood := problem.log_likelihood(VALUES), float)
    assert log_likelihood == pytest.approx(density(mean).sum(), abs=1e-4)
    assert problem.predict({"beta": 0.55, "gamma": 0.2}).values == pytest.approx(mean, rel=1e-6)


def test_draws_keep_their_shape_and_a_missing_period_is_predicted_but_not_scored():
    problem = load("poisson", [110, None, 3400, 3100, 1000, 250], estimate={"beta": PRIORS["beta"]})
    means = np.array([solve_weekly_cases(beta) for beta in (0.5, 0.6)])
    predicted = problem.predict(pd.DataFrame({"beta": [0.5, 0.6]}))
    assert predicted.dims == ("draw", "period") and predicted.values == pytest.approx(means, rel=1e-6)
    assert str(predicted["date"].values[1])[:10] == "2024-01-14" and np.isnan(problem.observed[1])
    expected = np.delete(stats.poisson.logpmf(CASES, means), 1, axis=1).sum(axis=1)
    assert problem.log_likelihood({"beta": [[0.5, 0.6]] * 3}) == pytest.approx(np.tile(expected, (3, 1)))
    assert np.median(problem.sample_prior(1001, seed=1)["beta"]) == pytest.approx(0.5, rel=0.01)


def test_a_config_that_estimates_nothing_is_evaluated_at_its_own_values():
    problem = load("poisson", estimate={})
    assert problem.log_prior({}) == 0
    assert problem.log_likelihood({}) == pytest.approx(
        stats.poisson.logpmf(CASES, solve_weekly_cases(0.5)).sum()
    )


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"beta": 0.5, "gamma": 0.2}, 'no value for "k"'),
        (VALUES | {"N": 5}, '"N" is not estimated'),
        (VALUES | {"bta": 5}, 'Did you mean "beta"'),
        (VALUES | {"beta": "high"}, "Give a number"),
        (VALUES | {"beta": np.nan}, "Give a number"),
        (VALUES | {"beta": [0.4, 0.5], "k": [1, 2, 3]}, "lengths 2 and 3"),
        ([0.5, 0.2, 7], "by name"),
    ],
)
def test_values_that_cannot_be_meant_are_refused(values, problem):
    with pytest.raises(calibrate.InputError, match=problem):
        load().log_likelihood(values)


def test_a_posterior_has_dates_and_gives_each_draws_curves(tmp_path):
    cases = solve_weekly_cases(0.5).round().astype(int).tolist()
    config = outbreak(tmp_path, [cases[0], "", *cases[2:]], estimate={"beta": PRIORS["beta"]})
    result = calibrate.run(config, tmp_path / "run")
    for group in ("observed_data", "posterior_predictive", "log_likelihood"):
        dates = result.inference_data[group]["date"].values.astype("datetime64[D]").astype(str)
        assert list(dates[:2]) == ["2024-01-07", "2024-01-21"]
    data = result.inference_data_with_curves()
    draw = {"chain": 1, "draw": 5}
    beta = float(data["posterior"]["beta"].sel(draw))
    assert data["expected"]["y"].sel(draw).values == pytest.approx(solve_weekly_cases(beta), rel=1e-4)
    assert data["states"]["I"].sel(draw).values == pytest.approx(
        sir_path(7.0 * np.arange(7), lambda t: beta)[1], rel=1e-4
    )
    assert str(data["states"]["date"].values[-1])[:10] == "2024-02-18"
    assert result.inference_data_with_curves([0, 2.5])["states"]["S"].sel(time=0).values == pytest.approx(
        N - 10
    )
    assert list(result.inference_data_with_curves(["2024-01-10"])["states"]["time"].values) == [3]
    stored = result.inference_data["log_likelihood"]["y"].sum("observation").values
    again = calibrate.load_problem(result.folder).log_likelihood({"beta": data["posterior"]["beta"]})
    assert again == pytest.approx(stored, abs=0.01)


def test_the_posterior_of_a_shared_folder_opens_without_its_series(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/kinds-8bd9d0f/run", tmp_path / "run")
    starts = pd.read_csv(folder / "series-1.csv")["start"]
    (folder / "series-1.csv").unlink()
    dates = calibrate.load_run(folder).inference_data["observed_data"]["date"].values
    assert list(dates.astype("datetime64[D]").astype(str)) == list(starts)


def test_the_curves_of_a_series_without_dates_are_at_its_own_times(tmp_path):
    frame = pd.DataFrame({"time": 100 + 7 * np.arange(6), "cases": solve_weekly_cases(0.5).round()})
    observe = [{"file": frame, "total": "infection", "noise": "poisson"}]
    config = {"model": str(FAULTS / "sir.toml"), "estimate": {"beta": PRIORS["beta"]}, "sampler": SMALL}
    data = calibrate.run(config | {"observe": observe}, tmp_path / "run").inference_data_with_curves([120])
    assert data["states"]["I"].sel(time=120).mean() == pytest.approx(sir_path([20])[1, 0], rel=0.01)
    assert data["observed_data"]["start"].values[0] == data["expected"]["start"].values[0] == 100
