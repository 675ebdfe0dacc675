"""The likelihood and the draws of a config's series, against scipy. The model is x = a + b·t."""

import numpy as np
import pytest
from scipy import integrate, stats

import calibrate
from calibrate.core.errors import InputError
from calibrate.inference.diagnostics.predictive import check_series
from calibrate.inference.optimize.maximum import repeat_as_draws
from calibrate.results.warnings.plausibility import check_late_start
from calibrate.study.study import read_study

LINE = {"parameters": {"a": 10, "b": 2}, "states": {"x": "a"}, "equations": {"x": "b"}}
GROWTH = {"parameters": {"a": 10, "b": 0.2}, "states": {"x": "a"}, "equations": {"x": "b * x"}}
TIMES, VALUES = np.array([0, 2, 4, 5, 11, 13, 15]), np.array([11.0, 16, 21, 19, 28, 33, 42])
UNEVEN = "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(TIMES, VALUES, strict=True))


def problem_of(folder, text, model=LINE, keys=(), **observe):
    (path := folder / "series.csv").write_text(text, encoding="utf-8")
    observe = (
        {"file": str(path), "noise": "poisson"} | ({} if "total" in observe else {"level": "x"}) | observe
    )
    config = {"model": model, "estimate": {"a": "uniform(5, 15)"}, "observe": [observe]}
    return read_study(config | dict(keys)).problem


def solved(problem, draws=1, **values):
    values = repeat_as_draws({"a": 10.0} | values, draws)
    return values, problem.predictor.predict(values)


def terms(problem):
    return problem.observations.likelihood(*solved(problem)).pointwise[:, 0]


def days(values):
    """From a Monday."""
    return "date,cases\n" + "".join(f"{np.datetime64('2024-01-01') + i},{y}\n" for i, y in enumerate(values))


def test_positives_are_compared_with_the_number_tested_times_the_probability(tmp_path):
    text = "t,positive,tested\n0,9,100\n5,,\n10,<5,20\n15,30,50\n20,0,0\n"
    problem = problem_of(tmp_path, text, level="x / 100", noise="binomial(n=tested)")
    expected = [
        stats.binom.logpmf(9, 100, 0.1),
        np.log(stats.binom.pmf([1, 2, 3, 4], 20, 0.3).sum()),
        stats.binom.logpmf(30, 50, 0.4),
        0,
    ]
    assert terms(problem) == pytest.approx(expected)
    prediction = solved(problem)[1]
    assert problem.observations.compute_expected(prediction)[0][:, 0] == pytest.approx([10, 20, 6, 20, 0])
    assert problem.observations.residuals(prediction)[:, 0] == pytest.approx([1, 2, -10, 0])


@pytest.mark.parametrize(
    ("level", "sd", "factor"),
    [("x", "0.1 * x", 1), ("x", "0.1 * predicted", 1), ("b * x", "0.2 * x", 2), ("b * x", "0.1 * b * x", 2)],
)
def test_a_spread_follows_the_prediction(level, sd, factor, tmp_path):
    means = factor * (10 + 2 * TIMES)
    problem = problem_of(tmp_path, UNEVEN, level=level, noise=f"normal(sd={sd})")
    assert terms(problem) == pytest.approx(stats.norm.logpdf(VALUES, means, 0.1 * means))


def test_a_spread_may_be_a_column_and_replicates_are_independent(tmp_path):
    text = "t,y,se\n0,9,1\n0,12,2\n1,<11,0.5\n1,>12,3\n"
    problem = problem_of(tmp_path, text, noise="normal(sd=se)", repeats="replicates")
    expected = [*stats.norm.logpdf([9, 12], 10, [1, 2]), stats.norm.logcdf(11, 12, 0.5), np.log(0.5)]
    assert terms(problem) == pytest.approx(expected)


def test_a_users_noise_takes_censored_values_if_it_has_tails_or_is_discrete(tmp_path):
    class Counts(calibrate.ObservationModel):
        discrete = True

        def pointwise(self, observed, predicted):
            return stats.poisson.logpmf(observed, predicted)

        def draw(self, rng, predicted):
            return predicted

        def spread(self, predicted):
            return predicted

    class Density(Counts):
        discrete = False

    text = "t,y\n0,<20\n1,11\n2,>15\n3,12\n"
    expected = [stats.poisson.logcdf(19, 10), stats.poisson.logsf(15, 14)]
    for noise in (Counts(), lambda predicted: stats.poisson(predicted)):
        assert terms(problem_of(tmp_path, text, noise=noise))[::2] == pytest.approx(expected)
    with pytest.raises(InputError, match="no method log_tails"):
        problem_of(tmp_path, text, noise=Density())


def test_simulated_data_are_censored_where_the_real_ones_could_be(tmp_path):
    problem = problem_of(tmp_path, "t,y\n0,<5\n1,<5\n2,\n3,8\n4,9\n").with_data([np.array([4.0, 5, 6, 2, 7])])
    assert problem.observed[0].series.to_frame()["value"].tolist() == ["<5", "5", "", "2", "7"]


def covariance(times, rho, sd):
    return sd**2 * rho ** (np.abs(times[:, None] - times) / 2)


@pytest.mark.parametrize(("noise", "scale", "sd"), [("normal", np.array, 3), ("lognormal", np.log, 0.2)])
def test_ar1_has_the_joint_and_the_conditional_densities_of_a_multivariate_normal(noise, scale, sd, tmp_path):
    problem = problem_of(tmp_path, UNEVEN, noise=f"{noise}(sd={sd}, ar1=0.7)")
    errors, matrix = scale(VALUES) - scale(10 + 2 * TIMES), covariance(TIMES, 0.7, sd)
    jacobians = -np.log(VALUES) * (noise == "lognormal")

    def density(rows):
        joint = stats.multivariate_normal(cov=matrix[np.ix_(rows, rows)])
        return joint.logpdf(errors[rows]) + jacobians[rows].sum()

    rows = np.arange(len(TIMES))
    assert problem.observations.likelihood(*solved(problem)).total[0] == pytest.approx(density(rows))
    given_the_rest = [density(rows) - density(np.delete(rows, row)) for row in rows]
    assert problem.observations.leave_one_out(*solved(problem))[:, 0] == pytest.approx(given_the_rest)


def test_ar1_draws_are_correlated_and_a_forecast_goes_on_from_the_data(tmp_path):
    problem = problem_of(tmp_path, UNEVEN + "7,\n8,\n17,\n21,\n", noise="normal(sd=3, ar1=0.7)")
    times, seen = problem.observed[0].finish, problem.observed[0].present
    matrix, rng, means = covariance(times, 0.7, 3), np.random.default_rng(0), 10 + 2 * times
    batch = solved(problem, 40_000)
    assert np.cov(problem.observations.replicate(*batch, rng)[0]) == pytest.approx(matrix, abs=0.2)
    gain = matrix[np.ix_(~seen, seen)] @ np.linalg.inv(matrix[np.ix_(seen, seen)])
    ahead = problem.observations.simulate_future(*batch, rng)[0][~seen]
    assert ahead.mean(axis=1) == pytest.approx(means[~seen] + gain @ (VALUES - means[seen]), abs=0.05)
    assert np.cov(ahead) == pytest.approx((matrix[~seen] - gain @ matrix[seen])[:, ~seen], abs=0.2)


def test_checks_pass_correlated_errors_only_if_the_noise_has_them(tmp_path):
    rng, times = np.random.default_rng(1), np.arange(0, 400, 2)
    values = rng.multivariate_normal(10 + 2 * times, covariance(times, 0.8, 3), method="cholesky")
    text = "t,y\n" + "".join(f"{t},{y:.4f}\n" for t, y in zip(times, values, strict=True))

    def checked(noise):
        problem = problem_of(tmp_path, text, noise=noise)
        values, prediction = solved(problem, 500)
        replicates = problem.observations.replicate(values, prediction, rng)[0]
        return check_series(problem.observed[0], values, prediction.means[0], replicates, rng)

    check, residuals = checked("normal(sd=3, ar1=0.8)")
    assert min(check.p_autocorrelation, check.p_runs, check.p_coverage, check.p_dispersion) > 0.01
    assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < 0.2 and 0.85 < residuals.std() < 1.15
    assert checked("normal(sd=3)")[0].p_autocorrelation == 0


@pytest.mark.parametrize(
    ("delay", "reference"),
    [
        ("gamma(mean=5, sd=2)", stats.gamma(6.25, scale=0.8)),
        ("gamma(0.5, 0.25)", stats.gamma(0.5, scale=4)),
        ("lognormal(1.5, 0.5)", stats.lognorm(0.5, scale=np.exp(1.5))),
        ("lognormal(mean=a, sd=10)", stats.lognorm(np.log(2) ** 0.5, scale=10 / 2**0.5)),
        ("exponential(mean=3)", stats.expon(scale=3)),
        (2.3, stats.uniform(2.3, 1e-9)),
    ],
)
def test_a_delay_is_the_convolution_with_its_distribution(delay, reference, tmp_path):
    text = "t,cases\n" + "".join(f"{t},9\n" for t in (0, 7, 14, 28))
    means = solved(problem_of(tmp_path, text, GROWTH, total="x", delay=delay))[1].means[0][:, 0]
    grid = np.linspace(0, 35, 35_001)

    def reported_by(t):
        return integrate.trapezoid(10 * np.exp(0.2 * grid) * reference.cdf(t - grid), grid)

    assert means == pytest.approx([reported_by(t + 7) - reported_by(t) for t in (0, 7, 14, 28)], rel=3e-3)


def test_a_delay_reports_the_infections_since_an_estimated_start(tmp_path):
    observe = {"total": "x", "delay": "gamma(mean=5, sd=2)"}
    estimated, fixed = (
        solved(problem_of(tmp_path, days([9] * 9), GROWTH, {"start": start}, **observe))[1].means[0]
        for start in ("-a", "2023-12-22")
    )
    assert estimated == pytest.approx(fixed, rel=1e-4)


def test_a_draws_delay_does_not_depend_on_the_others(tmp_path):
    problem = problem_of(tmp_path, days([9] * 60), GROWTH, total="x", delay="gamma(mean=a / 5, sd=1)")
    together = problem.predictor.predict({"a": np.array([5.0, 60.0, -1.0] * 12)}).means[0]
    assert together[:, 33] == pytest.approx(solved(problem, a=5.0)[1].means[0][:, 0], rel=1e-9)
    assert np.isnan(together[:, 2]).all()


def test_a_delay_that_reaches_before_the_start_gets_a_warning(tmp_path):
    observe = {"total": "x", "delay": "exponential(mean=5)"}
    (warning,) = check_late_start(problem_of(tmp_path, days([9] * 9), **observe))
    assert f"{500 * (1 - np.exp(-0.2)):.0f}%" in warning.message
    assert not list(
        check_late_start(problem_of(tmp_path, days([9] * 9), keys={"start": "2023-12-10"}, **observe))
    )


def test_weekdays_move_cases_and_a_monday_has_those_of_the_weekend(tmp_path):
    text, weights = days(([9] * 5 + [""] * 2) * 2 + [9]), {"monday": 2, "saturday": 0.5, "sunday": 0}
    daily = np.tile([2, 1, 1, 1, 1, 0.5, 0], 3)[:15] * 7 / 6.5 * (10 + 2 * (np.arange(15) + 0.5))
    problem = problem_of(tmp_path, text, total="x", day_of_week=weights)
    assert solved(problem)[1].means[0][:, 0] == pytest.approx(daily)
    problem = problem_of(
        tmp_path, text, total="x", day_of_week=weights, gaps="accumulate", **{"from": "2024-01-02"}
    )
    held = np.add.reduceat(daily, [1, 2, 3, 4, 5, 8, 9, 10, 11, 12])
    assert solved(problem, a=12.0)[1].means[0][:, 0] == pytest.approx(held)


def test_a_stratum_has_its_own_spread_delay_and_number_tested(tmp_path):
    model = {
        "dimensions": {"age": ["young", "old"]},
        "parameters": {"a": 10, "lag[age]": [1, 3], "size[age]": [50, 80]},
        "states": {"x[age]": "a"},
        "equations": {"x[age]": 0},
    }
    text, counts = "t,y\n5,9\n6,12\n", [9, 12]
    for observe, expected in (
        ({"level": "x[old]", "noise": "normal(sd=0.1 * x[old])"}, stats.norm.logpdf(counts, 10, 1)),
        ({"level": "x", "noise": "normal(sd=0.1 * x)"}, stats.norm.logpdf(counts, 20, 2)),
        ({"level": "x[old] / 100", "noise": "binomial(n=size[old])"}, stats.binom.logpmf(counts, 80, 0.1)),
        ({"total": "x[old] * t", "delay": "lag[old]"}, stats.poisson.logpmf(counts, [25, 35])),
    ):
        assert terms(problem_of(tmp_path, text, model, {"start": 0}, **observe)) == pytest.approx(expected)


SURVEY = "t,positive,tested\n0,9,100\n5,30,50\n"


@pytest.mark.parametrize(
    ("text", "observe", "words"),
    [
        (SURVEY, {"column": "positive", "noise": "binomial(n=20)"}, "30 positives at 5, more than the 20"),
        (SURVEY, {"noise": "binomial(n=tested)"}, "`x` is outside 0 to 1"),
        (SURVEY, {"column": "positive", "noise": "binomial(n=tsted)"}, "neither a column"),
        (SURVEY, {"column": "positive", "noise": "binomial(n=10 * a)"}, "cannot be estimated"),
        (SURVEY, {"column": "positive", "noise": "binomial(n=99.5)"}, "n is 99.5 at 0"),
        (SURVEY.replace("tested", "b"), {"noise": "binomial(n=b)"}, "both a name in the model and a column"),
        (
            SURVEY + "10,3,\n",
            {"noise": "binomial(n=tested)"},
            'value at 10, and the column "tested" has none',
        ),
        (SURVEY + "10,>60,60\n", {"noise": "binomial(n=tested)"}, '">60" at 10'),
        ("t,y,se\n0,1,1\n1,2,0\n", {"noise": "normal(sd=se)"}, "sd is 0 at 1"),
        (UNEVEN, {"noise": "normal(sd=t)"}, "write predicted"),
        (UNEVEN, {"level": "x^2", "noise": "normal(sd=x)"}, "write predicted"),
        (UNEVEN, {"total": "x + 1", "noise": "normal(sd=x)"}, "write predicted"),
        (UNEVEN, {"noise": "negbin(k=3, ar1=0.5)"}, "normal or lognormal"),
        (UNEVEN, {"noise": "normal(sd=3, ar1=1)"}, "between −1 and 1"),
        (UNEVEN + "20,<5\n", {"noise": "normal(sd=3, ar1=0.5)"}, "needs exact values"),
        (UNEVEN + "15,4\n", {"noise": "normal(sd=3, ar1=0.5)", "repeats": "replicates"}, "has replicates"),
        (UNEVEN, {"delay": 3}, 'needs total = "…"'),
        (UNEVEN, {"gaps": "accumulate"}, 'needs total = "…"'),
        (UNEVEN, {"total": "x", "delay": "gama(2, 1)"}, '"gamma"'),
        (UNEVEN, {"total": "x", "delay": "gamma(mean=0, sd=1)"}, "mean is 0"),
        (UNEVEN, {"total": "x", "day_of_week": {"sunday": 0.5}}, "with dates"),
        (days([1, 2, 3]), {"total": "x", "day_of_week": {"sunday": -1}}, "sunday is -1"),
        (days([1, 2, 3]), {"total": "x", "day_of_week": {"sundy": 1}}, "sundy"),
    ],
)
def test_what_cannot_work_is_refused(text, observe, words, tmp_path):
    with pytest.raises(InputError) as error:
        problem_of(tmp_path, text, **observe)
    assert words in str(error.value) and "[[observe]] 1" in str(error.value)
