import numpy as np
import pytest
from scipy import integrate, stats

from calibrate import InputError
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import FAMILIES, parse_prior, write_scipy_prior
from calibrate.probability.transforms import choose_logarithmic_transform, choose_unbounded_transform
from tests.support.priors import PRIORS


@pytest.mark.parametrize("axis", [choose_unbounded_transform, choose_logarithmic_transform])
@pytest.mark.parametrize("text", PRIORS)
def test_the_density_of_a_coordinate_holds_the_priors_mass(text, axis):
    space = JointPrior({"x": parse_prior(text)}, axis)
    points = np.linspace(*space.points({"x": PRIORS[text].ppf([0.1, 0.7])}), 2001)
    density = np.exp(space.log_prior(points))
    assert integrate.simpson(density, x=points[:, 0]) == pytest.approx(0.6)


@pytest.mark.parametrize("text", PRIORS)
def test_draws_follow_the_prior(text):
    space = JointPrior({"x": parse_prior(text)}, choose_unbounded_transform)
    draws = space.draw_values(2000, np.random.default_rng(0))["x"]
    assert stats.kstest(draws, PRIORS[text].cdf).statistic < 0.001


@pytest.mark.parametrize(
    "frozen",
    [
        stats.lognorm(0.5, scale=3),
        stats.gamma(a=2, loc=1),
        stats.truncnorm(-1, np.inf, 2, 0.5),
        stats.t(4, 1, 2),
        stats.triang(0.3, 1, 4),
        stats.Normal(mu=2, sigma=3),
        stats.Uniform(a=1, b=4),
    ],
)
def test_a_scipy_distribution_comes_back_from_its_text(frozen):
    prior, shares = parse_prior(write_scipy_prior(frozen)), np.array([0.01, 0.5, 0.99])
    values = prior.quantile(shares)
    assert frozen.cdf(values) == pytest.approx(shares)
    assert prior.log_density(values) == pytest.approx(frozen.logpdf(values))
    assert (prior.lower, prior.upper) == pytest.approx(frozen.support())


def test_a_distribution_that_its_text_would_not_give_back_has_none():
    class Impostor(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

    others = [stats.poisson(3), stats.norm([0, 1]), stats.norm, Impostor(a=0, b=1, name="uniform")()]
    assert list(map(write_scipy_prior, others)) == [None] * 4


@pytest.mark.parametrize("text", ["scipy_describe(1)", "scipy_poisson(3, 0, 1)", "scipy_gamma(-1, 0, 1)"])
def test_only_a_valid_continuous_distribution_of_scipy_can_be_named(text):
    with pytest.raises(InputError, match=r"unknown prior|no support"):
        parse_prior(text)


SCIPY_DISTRIBUTIONS = {
    ("uniform", -1.0, 3.0): stats.uniform(-1, 4),
    ("loguniform", 1e-11, 1e5): stats.loguniform(1e-11, 1e5),
    ("normal", 1e5, 2e4): stats.norm(1e5, 2e4),
    ("lognormal", np.log(500), 1.5): stats.lognorm(1.5, scale=500),
    ("halfnormal", 3.0): stats.halfnorm(scale=3),
    ("cauchy", 1.0, 2.0): stats.cauchy(1, 2),
    ("exponential", 5.0): stats.expon(scale=0.2),
    ("gamma", 0.3, 2.0): stats.gamma(0.3, scale=0.5),
    ("gamma", 300.0, 2.0): stats.gamma(300, scale=0.5),
    ("beta", 0.5, 0.5): stats.beta(0.5, 0.5),
    ("beta", 120.0, 280.0): stats.beta(120, 280),
}


@pytest.mark.parametrize("call", SCIPY_DISTRIBUTIONS, ids=str)
def test_a_built_in_distribution_is_scipys_far_into_its_tails(call):
    ours, scipys = FAMILIES[call[0]].distribution(*call[1:]), SCIPY_DISTRIBUTIONS[call]
    shares = np.array([0, 1e-30, 1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6, 1])
    values = scipys.ppf(shares[2:-1])
    assert ours.support() == scipys.support()
    with np.errstate(divide="ignore"):
        for method in ("ppf", "isf"):
            assert getattr(ours, method)(shares) == pytest.approx(getattr(scipys, method)(shares), rel=1e-8)
        for method, points in (
            ("logpdf", values),
            *((tail, [*values, *ours.support()]) for tail in ("cdf", "sf")),
        ):
            assert getattr(ours, method)(np.array(points)) == pytest.approx(
                getattr(scipys, method)(points), rel=1e-8
            )
