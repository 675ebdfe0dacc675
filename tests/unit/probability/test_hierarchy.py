"""Priors whose arguments are estimated, against scipy."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from calibrate.core.errors import InputError
from calibrate.inference.gradients.stencil import Stencil
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import choose_softly_bounded_transform
from calibrate.spec.config import ConfigSpec
from calibrate.study.sections.priors import read_priors

PARENTS = {"m": "normal(0, 1)", "s": "lognormal(0, 0.4)"}
CHILDREN = {
    "normal(m, s)": lambda m, s: stats.norm(m, s),
    "normal(m, s, lower=0.5, upper=3)": lambda m, s: stats.truncnorm((0.5 - m) / s, (3 - m) / s, m, s),
    "normal(0, 1, lower=m)": lambda m, s: stats.truncnorm(m, np.inf),
    "lognormal(m + log(N), s)": lambda m, s: stats.lognorm(s, scale=100 * np.exp(m)),
    "halfnormal(s)": lambda m, s: stats.halfnorm(scale=s),
    "cauchy(m, s)": lambda m, s: stats.cauchy(m, s),
    "exponential(s)": lambda m, s: stats.expon(scale=1 / s),
    "gamma(3 * s, exp(m))": lambda m, s: stats.gamma(3 * s, scale=np.exp(-m)),
    "beta(4 * s, 4)": lambda m, s: stats.beta(4 * s, 4),
    "uniform(m, m + s)": lambda m, s: stats.uniform(m, s),
    "loguniform(s, 10 * s)": lambda m, s: stats.loguniform(s, 10 * s),
    "scipy_weibull_min(2, 0, s)": lambda m, s: stats.weibull_min(2, scale=s),
}


def priors_of(estimate):
    return read_priors(ConfigSpec(estimate=estimate), {"N": 100.0}, Path("config.toml"))


@pytest.mark.parametrize("text", CHILDREN)
def test_density_draws_and_gradient_of_a_hierarchical_prior(text):
    prior = JointPrior(priors_of({"x": text, **PARENTS}), choose_softly_bounded_transform)
    values, log_prior = prior.evaluate(points := prior.draw(2000, np.random.default_rng(1)))
    x, m, s = values.values()
    conditional = CHILDREN[text](m, s)
    expected = conditional.logpdf(x) + stats.norm.logpdf(m) + stats.lognorm(0.4).logpdf(s)
    assert log_prior - prior.log_abs_det_jacobians(points).sum(axis=1) == pytest.approx(expected, abs=1e-7)
    assert stats.kstest(conditional.cdf(x), "uniform").pvalue > 0.5
    marginal = prior.priors["x"].quantile(np.array([0.2, 0.8]))
    assert np.mean(x[:, None] < marginal, axis=0) == pytest.approx([0.2, 0.8], abs=0.025)

    scores = prior.scores(points)
    assert scores[:, prior.hierarchy.index("x")] == pytest.approx(
        stats.norm.ppf(conditional.cdf(x)), abs=1e-6
    )
    assert prior.with_scores(points, scores) == pytest.approx(points, abs=1e-6)
    stencil = Stencil(points[:20], 1e-6)
    by_differences = stencil.slope(prior.log_prior(stencil.points)[None])[:, 0]
    assert pytest.approx(by_differences, abs=1e-4, rel=1e-4) == prior.slopes(points[:20]).of_log_prior.T


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        ({"a": "normal(b, 1)", "b": "normal(a, 1)"}, "the priors form a cycle: a -> b -> a"),
        ({"a": "normal(a, 1)"}, "cycle: a -> a"),
        ({"a": "normal(0, m)", **PARENTS}, r"has no support where m = -.*as in 50% of the draws"),
        ({"a": "uniform(m, 1)", **PARENTS}, r"has no support where m = .*as in 16% of the draws"),
        ({"a": "normal(mm, s)", **PARENTS}, 'unknown name "mm"'),
    ],
)
def test_a_faulty_hierarchy_is_refused_with_its_place(estimate, words):
    with pytest.raises(InputError, match=rf"\[estimate\] a.*{words}"):
        priors_of(estimate)
