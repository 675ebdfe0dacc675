"""Fits by maximum likelihood and maximum a posteriori, against closed forms and scipy's optimisers."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint

import calibrate
from calibrate.inference.optimize.maximum import maximise
from calibrate.study.study import read_study
from tests.support.cases import FAULTS, line_config, sir_cases, sir_config, write_config, write_days

pytestmark = pytest.mark.usefixtures("undrawn")

DROP = stats.chi2.ppf(0.95, 1) / 2
DAYS = np.arange(12)
LINE = np.round(3 + 0.5 * DAYS + np.random.default_rng(1).normal(0, 0.8, 12), 3)
LINE_PRIORS = {"a": "normal(0, 1)", "b": "normal(0, 0.1)", "s": "loguniform(0.01, 100)"}
COUNTS = [3, 0, 2, 5, 1]
WEEKLY = np.array([117, 820, 3180, 3200, 1100, 320, 100])


def messages(result):
    return {warning["code"]: warning["message"] for warning in result.warnings}


def ends(optimum, name):
    return optimum["intervals"][name]["lower"], optimum["intervals"][name]["upper"]


def crossings(log_density, low, peak, high):
    def excess(x):
        return log_density(peak) - log_density(x) - DROP

    return optimize.brentq(excess, low, peak), optimize.brentq(excess, peak, high)


def test_a_regression_has_its_closed_form_maximum_intervals_and_aicc(tmp_path):
    config = line_config(tmp_path, LINE, LINE_PRIORS, noise="normal(sd=s)", derive={"ratio": "s / b"})
    result = calibrate.fit(config, tmp_path / "likelihood", objective="likelihood")
    optimum, n, (b, a) = result.summary["optimum"], len(LINE), np.polyfit(DAYS, LINE, 1)
    squares = np.sum((a + b * DAYS - LINE) ** 2)
    s = np.sqrt(squares / n)
    assert optimum["parameters"] == pytest.approx({"a": a, "b": b, "s": s}, rel=1e-4)
    assert optimum["derived"] == pytest.approx({"ratio": s / b}, rel=1e-4)
    highest = stats.norm.logpdf(LINE, a + b * DAYS, s).sum()
    assert optimum["value"] == pytest.approx(highest, abs=1e-6)
    half = np.sqrt(squares * np.expm1(2 * DROP / n) / (n * DAYS.var()))
    assert ends(optimum, "b") == pytest.approx((b - half, b + half), abs=2e-3 * half)
    expected = crossings(lambda sd: stats.norm.logpdf(LINE, a + b * DAYS, sd).sum(), 0.1, s, 10)
    assert ends(optimum, "s") == pytest.approx(expected, rel=1e-3)

    plain = calibrate.fit(config, tmp_path / "plain")
    assert plain.summary["optimum"]["objective"] == "least-squares"
    assert plain.summary["optimum"]["value"] == pytest.approx(squares)
    assert plain.summary["optimum"]["parameters"] == pytest.approx({"a": a, "b": b}, rel=1e-4)
    compared = calibrate.compare_fits([result, plain], tmp_path / "compared")["runs"]
    assert [run["aicc"] for run in compared] == [pytest.approx(-2 * highest + 6 + 24 / (n - 4)), None]


def test_the_maximum_a_posteriori_is_the_mode_of_the_parameter_itself(tmp_path):
    """The posterior is gamma(2 + 11, 3 + 5). The mode of its logarithm would be 13/8."""
    config = line_config(tmp_path, COUNTS, {"a": "gamma(2, 3)"}, noise="poisson")
    optimum = calibrate.fit(config, tmp_path / "fit", objective="posterior").summary["optimum"]
    assert optimum["parameters"]["a"] == pytest.approx(12 / 8, rel=1e-4)
    value = stats.poisson.logpmf(COUNTS, 1.5).sum() + stats.gamma.logpdf(1.5, 2, scale=1 / 3)
    assert optimum["value"] == pytest.approx(value, abs=1e-6)
    expected = crossings(stats.gamma(13, scale=1 / 8).logpdf, 0.1, 1.5, 10)
    assert ends(optimum, "a") == pytest.approx(expected, rel=1e-3)


def two_scales(folder):
    """Weekly counts in the thousands, and one survey which finds that 45% ± 1% have been infected."""
    write_days(folder / "weekly.csv", WEEKLY, 7)
    (folder / "survey.csv").write_text("date,positive\n2024-03-07,0.45\n", encoding="utf-8")
    priors = {"beta": "uniform(0.1, 2)", "gamma": "uniform(0.05, 1.5)", "rho": "uniform(0.01, 1)"}
    content = {
        "model": str(FAULTS / "sir.toml"),
        "estimate": priors | {"I0": "loguniform(0.1, 100)"},
        "observe": [
            {"file": "weekly.csv", "total": "rho * infection", "noise": "negbin(k=5)"},
            {"file": "survey.csv", "column": "positive", "level": "R / N", "noise": "normal(sd=0.01)"},
        ],
    }
    return write_config(folder / "two-scales.toml", content)


def two_scales_cost(beta, gamma, rho, i0):
    def slopes(y, t):
        return [-beta * y[0] * y[1] / 1e4, beta * y[0] * y[1] / 1e4 - gamma * y[1]]

    states = odeint(slopes, [1e4 - i0, i0], [*range(0, 50, 7), 60], rtol=1e-10, atol=1e-10)
    means = -rho * np.diff(states[:-1, 0])
    survey = stats.norm.logpdf(0.45, 1 - states[-1].sum() / 1e4, 0.01)
    return -stats.nbinom.logpmf(WEEKLY, 5, 5 / (5 + means)).sum() - survey


def least(cost, start, bounds):
    return optimize.minimize(lambda x: cost(*x), start, method="SLSQP", bounds=bounds, tol=1e-9)


def test_series_of_two_scales_are_fitted_by_likelihood_as_scipy_fits_them(command, tmp_path):
    ended = command("fit", two_scales(tmp_path), "--objective", "likelihood", "--out", "fit")
    result, bounds = calibrate.load_run("fit"), [(0.1, 2), (0.3, 1.5), (0.5, 1), (1, 100)]
    optimum, reference = result.summary["optimum"], least(two_scales_cost, [0.8, 0.6, 0.9, 10], bounds)
    assert optimum["value"] == pytest.approx(-reference.fun, abs=2e-3)
    assert list(optimum["parameters"].values()) == pytest.approx(reference.x, rel=5e-3)

    def drop_at_r0(r0):
        def at_r0(gamma, rho, i0):
            return two_scales_cost(r0 * gamma, gamma, rho, i0)

        return least(at_r0, reference.x[1:], bounds[1:]).fun - reference.fun

    assert list(map(drop_at_r0, ends(optimum, "R0"))) == pytest.approx([DROP, DROP], abs=0.02)
    lowest, highest = ends(optimum, "rho")
    at_lowest = least(two_scales_cost, reference.x, [*bounds[:2], (lowest, lowest), bounds[3]])
    assert at_lowest.fun - reference.fun == pytest.approx(DROP, abs=0.02) and highest is None
    assert "rho" in messages(result)["at-bound"]

    assert result.fit["optimum"].iloc[-1] == pytest.approx(0.45, abs=0.02)
    course = pd.read_csv("fit/course.csv").query("name == 'R'")
    assert course["q50"].iloc[-1] == pytest.approx(4500, abs=200)
    assert "maximum likelihood" in ended.out and "open" in ended.out and "squares" not in ended.out
    report = result.report.read_text(encoding="utf-8")
    assert "95% profile interval 1.31" in report and "config.toml --objective likelihood" in report
    assert "by least squares" not in report
    curves = {line.get_label(): line.get_ydata() for line in result.plot_fit().axes[1].lines}
    assert set(curves) == {"Maximum likelihood", "Observed"}
    assert curves["Maximum likelihood"][[0, -1]] == pytest.approx([0, 0.45], abs=0.02)
    assert abs(result.plot_residuals().axes[1].lines[-1].get_ydata()[0]) < 0.02


def test_least_squares_warns_when_it_neglects_a_series(tmp_path):
    result = calibrate.fit(two_scales(tmp_path), tmp_path / "fit")
    assert result.fit["optimum"].iloc[-1] > 0.9
    assert '"positive"' in messages(result)["misweighted"]
    assert "Do not use" in result._repr_html_() and "R₀ per generation:" not in result._repr_html_()


@pytest.mark.parametrize(("second_sd", "is_warned"), [(1, False), (0.01, True)])
def test_only_series_of_different_noises_make_least_squares_mislead(tmp_path, second_sd, is_warned):
    config, rng = line_config(tmp_path, LINE, {}), np.random.default_rng(2)
    write_days(tmp_path / "second.csv", np.round(3 + 0.5 * DAYS + rng.normal(0, second_sd, 12), 3))
    observe = [
        {"file": "line.csv", "level": "x", "noise": "normal(sd=s)"},
        {"file": "second.csv", "level": "x", "noise": "normal(sd=s2)"},
    ]
    priors = LINE_PRIORS | {"s2": "loguniform(0.001, 100)"}
    write_config(config, {"model": "line.toml", "estimate": priors, "observe": observe})
    assert ("misweighted" in messages(calibrate.fit(config, tmp_path / "fit"))) == is_warned


def test_the_search_leaves_a_hint_that_is_in_the_wrong_basin(tmp_path):
    """The likelihood of a frequency has a peak about every 2π/40."""
    wave = np.round(np.sin(2.3 * np.arange(40)), 6)
    config = line_config(tmp_path, wave, {"w": "uniform(0.1, 3)"}, level="sin(w * t)")
    maximum = maximise(read_study(config).problem, "likelihood", np.random.default_rng(0), {"w": 0.5})
    assert maximum.parameters["w"] == pytest.approx(2.3, abs=1e-4)


def test_an_interval_spans_separate_peaks_and_says_so(tmp_path):
    config = line_config(tmp_path, [4.0] * 4, {"a": "normal(0, 3)"}, level="x^2")
    result = calibrate.fit(config, tmp_path / "fit", objective="likelihood")
    farthest = np.sqrt(4 + np.sqrt(2 * DROP / 4))
    assert ends(result.summary["optimum"], "a") == pytest.approx((-farthest, farthest), rel=1e-3)
    assert "multimodal" in messages(result)


def test_factors_of_a_product_have_open_intervals(tmp_path):
    priors = {"a": "normal(0, 1)", "v": "lognormal(0, 1)", "w": "lognormal(0, 1)"}
    config = line_config(tmp_path, LINE, priors, level="x + v * w * t")
    result = calibrate.fit(config, tmp_path / "fit", objective="likelihood")
    optimum, a = result.summary["optimum"], np.polyfit(DAYS, LINE, 1)[1]
    assert ends(optimum, "v") == ends(optimum, "w") == (None, None)
    half = np.sqrt(2 * DROP * np.mean(DAYS**2) / (len(DAYS) * DAYS.var()))
    assert ends(optimum, "a") == pytest.approx((a - half, a + half), rel=2e-3)
    assert "v and w" in messages(result)["open-interval"] and "non-identifiable" in messages(result)


def test_a_poisson_likelihood_of_overdispersed_counts_is_not_believed(tmp_path):
    config = sir_config(tmp_path)
    sound = calibrate.fit(config, tmp_path / "sound", objective="likelihood")
    lower, upper = ends(sound.summary["optimum"], "R0")
    assert lower < 3 < upper and not sound.warnings
    means = sir_cases(np.arange(51.0))
    write_days(tmp_path / "cases.csv", np.random.default_rng(0).negative_binomial(8, 8 / (8 + means)))
    assert "poor-fit" in messages(calibrate.fit(config, tmp_path / "noisy", objective="likelihood"))


@pytest.mark.parametrize(
    ("objective", "values", "priors", "noise"),
    [
        ("likelihood", [1.0, 2.5], LINE_PRIORS | {"s": "halfnormal(1)"}, "normal(sd=s)"),
        ("posterior", [0.1, -0.3], {"a": "gamma(0.5, 1)"}, "normal(sd=1)"),
    ],
    ids=["an exact fit", "an infinite prior"],
)
def test_a_density_without_a_maximum_gives_no_value(tmp_path, objective, values, priors, noise):
    config = line_config(tmp_path, values, priors, noise=noise)
    result = calibrate.fit(config, tmp_path / "fit", objective=objective)
    assert (result.warnings[0]["code"], result.warnings[0]["fatal"]) == ("no-maximum", True)
    assert result.summary["optimum"]["value"] is None and result.summary["optimum"]["intervals"] == {}


def test_profiles_that_run_out_of_time_give_no_intervals(tmp_path):
    config = sir_config(tmp_path, sampler={"max_seconds": 1e-6})
    result = calibrate.fit(config, tmp_path / "fit", objective="likelihood")
    assert result.summary["optimum"]["intervals"] == {} and list(messages(result)) == ["no-intervals"]


@pytest.mark.parametrize(
    ("objective", "sd", "reason"),
    [
        ("likelihood", "size", "no meaningful maximum"),
        ("posterior", "size", "no meaningful maximum"),
        ("likelihood", 0.2, 'objective="posterior"'),
    ],
)
def test_a_smooth_curve_that_leaves_no_meaningful_maximum_is_refused(tmp_path, objective, sd, reason):
    priors = {"b": "normal(0, 1)"} | ({"size": "halfnormal(1)"} if sd == "size" else {})
    config = line_config(
        tmp_path, LINE, priors, change=[{"parameter": "b", "smooth": {"every": 4, "sd": sd}}]
    )
    with pytest.raises(calibrate.InputError, match=reason):
        calibrate.fit(config, tmp_path / "fit", objective=objective)


def test_an_unknown_objective_is_refused_with_the_choices(tmp_path):
    with pytest.raises(calibrate.InputError, match=r"least-squares.*likelihood.*posterior"):
        calibrate.fit(sir_config(tmp_path), tmp_path / "fit", objective="mle")
    assert not (tmp_path / "fit").exists()


def test_a_fit_that_was_stored_without_an_optimum_still_opens(tmp_path):
    result = calibrate.fit(sir_config(tmp_path), tmp_path / "old")
    summary = {key: value for key, value in result.summary.items() if key != "optimum"}
    (result.folder / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    result.fit.drop(columns="optimum").to_csv(result.folder / "fit.csv", index=False)
    assert "by least squares" in calibrate.load_run(result.folder).write_report().read_text(encoding="utf-8")
    compared = calibrate.compare_fits([result.folder] * 2, tmp_path / "compared")["runs"][0]
    assert compared["objective"] == "least-squares" and compared["R0"] == pytest.approx(3, rel=0.1)
