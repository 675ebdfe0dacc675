import numpy as np
import pytest
from scipy import integrate, stats

from calibrate.probability.joint_prior import JointPrior, logarithmic, unbounded
from calibrate.probability.observation_models import KINDS
from calibrate.probability.priors import parse_prior

PRIORS = {
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "loguniform(1e-11, 1e5)": stats.loguniform(1e-11, 1e5),
    "normal(1e5, 2e4)": stats.norm(1e5, 2e4),
    "normal(2, 1, lower=0)": stats.truncnorm(-2, np.inf, 2, 1),
    "normal(2, 1, upper=1.5)": stats.truncnorm(-np.inf, -0.5, 2, 1),
    "normal(0, 1, lower=9, upper=10)": stats.truncnorm(9, 10),
    "lognormal(log(500), 1.5)": stats.lognorm(1.5, scale=500),
    "halfnormal(sd=3)": stats.halfnorm(scale=3),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "cauchy(0, 2, lower=0)": stats.halfcauchy(scale=2),
    "exponential(5)": stats.expon(scale=0.2),
    "exponential(5, upper=1/5)": stats.truncexpon(1, scale=0.2),
    "gamma(3, 2)": stats.gamma(3, scale=0.5),
    "beta(1/2, 1/2)": stats.beta(0.5, 0.5),
    "beta(2, 5)": stats.beta(2, 5),
}


@pytest.mark.parametrize("axis", [unbounded, logarithmic])
@pytest.mark.parametrize("text", PRIORS)
def test_the_density_of_a_coordinate_holds_the_priors_mass(text, axis):
    space = JointPrior({"x": parse_prior(text)}, axis)
    points = np.linspace(*space.points({"x": PRIORS[text].ppf([0.1, 0.7])}), 2001)
    density = np.exp(space.log_prior(points))
    assert integrate.simpson(density, x=points[:, 0]) == pytest.approx(0.6)


@pytest.mark.parametrize("text", PRIORS)
def test_draws_follow_the_prior(text):
    space = JointPrior({"x": parse_prior(text)}, unbounded)
    draws = space.values(space.draw(2000, np.random.default_rng(0)))["x"]
    assert stats.kstest(draws, PRIORS[text].cdf).statistic < 0.001


NOISES = {
    "poisson": ((), stats.poisson(12)),
    "negbin": ((3.0,), stats.nbinom(3, 3 / 15)),
    "normal": ((2.0,), stats.norm(12, 2)),
    "lognormal": ((0.4,), stats.lognorm(0.4, scale=12)),
}


@pytest.mark.parametrize("name", KINDS)
def test_each_noise_has_scipys_density_and_moments(name):
    arguments, reference = NOISES[name]
    y = np.array([1.0, 12.0, 40.0])
    wanted = reference.logpmf(y) if name in ("poisson", "negbin") else reference.logpdf(y)
    found, *_ = KINDS[name].density(y)(np.full((3, 11), 12.0), *(np.full(11, own) for own in arguments))
    assert found == pytest.approx(np.tile(wanted[:, None], 11), rel=1e-12)
    draws = KINDS[name].draw(np.random.default_rng(0), np.full(100_000, 12.0), *arguments)
    assert (draws.mean(), draws.std()) == pytest.approx((reference.mean(), reference.std()), rel=0.015)


def test_a_huge_k_is_a_poisson_and_not_rounding_noise():
    found, *_ = KINDS["negbin"].density(np.array([40.0]))(
        np.full((1, 3), 30.0), np.array([1e9, 1e15, np.inf])
    )
    assert found == pytest.approx(stats.poisson(30).logpmf(40), abs=1e-4)
