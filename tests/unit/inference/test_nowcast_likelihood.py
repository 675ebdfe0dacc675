"""The likelihood of a series with a nowcast, against the multivariate normal that it stands for."""

import numpy as np
import pytest
import scipy

from calibrate.core.errors import InputError
from calibrate.inference.gradients.series_adjoint import _is_compiled
from calibrate.series.incomplete import CORRELATION
from calibrate.study.study import read_study
from tests.support.cases import sir_cases, sir_config, write_days
from tests.support.gradients import NEAR_ONE, check

SDS = np.array([0, 0, 0, 0.02, 0, 0.05, 0.1, 0.2, 0.3, 0.5])


def config_of(folder, medians, noise, sds=SDS, **observe):
    """A day is missing among the incomplete ones."""
    low, high = ((medians + 1) * np.exp(sign * 1.99 * sds) - 1 for sign in (-1, 1))
    rows = [",".join(f"{n:.0f}" for n in row) for row in zip(low, medians, low, high, strict=True)]
    rows.insert(len(rows) - 2, ",,,")
    write_days(folder / "late.csv", rows, 2, "cases,nowcast,nowcast_low,nowcast_high")
    observe = {"file": "late.csv", "total": "s * infection", "nowcast": True, "noise": noise, **observe}
    estimate = {"beta": "lognormal(log(0.6), 0.05)", "s": NEAR_ONE}
    return sir_config(folder, observe, estimate=estimate, solver={"rtol": 1e-11})


def errors_of(folder, medians, noise):
    return read_study(config_of(folder, medians, noise)).problem.observed[0].errors


@pytest.fixture
def large():
    """Medians and two sets of means, so large that counting adds nothing."""
    rng, medians = np.random.default_rng(0), np.geomspace(1e8, 1e9, len(SDS)).round()
    return medians, medians[:, None] * np.exp(rng.normal(0, 0.2, (len(SDS), 2)))


def log_covariance(sd):
    return CORRELATION * np.outer(SDS, SDS) + np.diag((1 - CORRELATION) * SDS**2 + sd**2)


def test_lognormal_errors_give_the_multivariate_normal_and_its_conditionals(large, tmp_path):
    (medians, means), known = large, {"s": np.full(2, 0.15)}
    errors, covariance = errors_of(tmp_path, medians, "lognormal(sd=s)"), log_covariance(0.15)
    misses = np.log(medians[:, None] / means)
    joint = scipy.stats.multivariate_normal(cov=covariance).logpdf(misses.T)
    assert errors.likelihood(known, means).total == pytest.approx(joint - np.log(medians).sum(), abs=1e-5)
    for row in range(len(SDS)):
        rest = np.delete(np.arange(len(SDS)), row)
        others = scipy.stats.multivariate_normal(cov=covariance[np.ix_(rest, rest)]).logpdf(misses[rest].T)
        expected = joint - others - np.log(medians[row])
        assert errors.leave_one_out(known, means)[row] == pytest.approx(expected, abs=1e-5)


def test_replicates_have_the_nowcasts_errors_and_forecasts_do_not(large, tmp_path):
    errors, rng = errors_of(tmp_path, large[0], "lognormal(sd=s)"), np.random.default_rng(1)
    known, means = {"s": np.full(40_000, 0.15)}, np.full((len(SDS) + 1, 40_000), 1e8)
    replicates, finals = (
        draw(known, means, rng)[errors.present] for draw in (errors.replicate, errors.simulate_future)
    )
    assert np.cov(np.log(replicates)) == pytest.approx(log_covariance(0.15), abs=0.005)
    assert np.cov(np.log(finals)) == pytest.approx(0.15**2 * np.eye(len(SDS)), abs=0.002)


def test_one_step_residuals_are_those_of_the_cholesky_factor(large, tmp_path):
    (medians, means), known = large, {"s": np.full(2, 0.15)}
    step = errors_of(tmp_path, medians, "lognormal(sd=s)").predict_one_step(
        known, means, np.random.default_rng(0)
    )
    expected = np.linalg.solve(np.linalg.cholesky(log_covariance(0.15)), np.log(medians[:, None] / means))
    residuals = np.log(medians[:, None] / step.centres) / (step.spreads / step.centres)
    assert residuals == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("noise", ["negbin(k=10 * s)", "poisson"])
def test_the_compiled_terms_are_those_of_numpy(noise, tmp_path):
    errors, rng = errors_of(tmp_path, np.arange(30.0, 130, 10), noise), np.random.default_rng(2)
    known, means = {"s": rng.lognormal(0, 1, 19)}, rng.lognormal(4, 1.5, (len(SDS), 19))
    means[-2, 0] = 0
    compiled = errors.likelihood(known, means)
    errors.is_plain = False
    assert compiled.pointwise == pytest.approx(errors.likelihood(known, means).pointwise, rel=1e-5)
    assert compiled.total == pytest.approx(compiled.pointwise.sum(axis=0))


def test_a_lone_nowcast_widens_the_negative_binomial(tmp_path):
    sds = np.append(np.zeros(9), 0.4)
    errors = (
        read_study(config_of(tmp_path, np.full(10, 9999.0), "negbin(k=s)", sds)).problem.observed[0].errors
    )
    k = 1 / (1 / 20 + sds**2)
    terms = errors.likelihood({"s": np.full(1, 20.0)}, np.full((10, 1), 7000.0)).pointwise[:, 0]
    assert terms == pytest.approx(scipy.stats.nbinom.logpmf(9999, k, k / (k + 7000)), abs=1e-3)


@pytest.mark.parametrize(
    ("noise", "more", "is_compiled"),
    [
        ("negbin(k=10 * s)", {}, True),
        ("poisson", {}, True),
        ("student_t(df=4, scale=30 * s)", {}, False),
        ("normal(sd=30)", {"delay": "exponential(mean=s)"}, False),
    ],
)
def test_the_gradient(noise, more, is_compiled, tmp_path):
    config = config_of(tmp_path, (3 * sir_cases(np.arange(0.0, 21, 2))).round(), noise, **more)
    assert _is_compiled(read_study(config).problem.observed[0]) == is_compiled
    check(config)


@pytest.mark.parametrize("noise", ["binomial(n=1000)", "lognormal(sd=s, ar1=0.5)"])
def test_a_noise_that_cannot_take_a_nowcast_is_refused(noise, tmp_path):
    with pytest.raises(InputError, match=r"cannot take the errors of a nowcast.*nowcast = false"):
        read_study(config_of(tmp_path, np.arange(30.0, 130, 10), noise))
