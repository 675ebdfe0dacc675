"""Posteriors under hierarchical priors, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from calibrate.inference.log_density import Likelihood, LogDensity
from calibrate.inference.samplers.sampler import sample
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.probability.joint_prior import JointPrior
from calibrate.spec.config import ConfigSpec
from calibrate.study.sections.priors import read_priors
from tests.support.schools import EFFECTS, ERRORS, PRIORS, exact_moments


class Normals(LogDensity):
    """Each name in `observed` was measured once, with a known error."""

    def __init__(self, estimate, observed):
        self._prior = JointPrior(read_priors(ConfigSpec(estimate=estimate), {}, Path("config.toml")))
        self._observed = observed

    @property
    def prior(self):
        return self._prior

    def log_likelihood(self, values):
        terms = (-0.5 * ((values[name] - y) / sd) ** 2 for name, (y, sd) in self._observed.items())
        return Likelihood(sum(terms, np.zeros_like(next(iter(values.values())))))


def draws_of(density, method):
    settings = SamplerSettings(cores=1, particles=512, walkers=128, method=method)
    posterior = sample(density, settings, np.random.SeedSequence(1))
    assert posterior.converged
    return {name: draws.ravel() for name, draws in posterior.draws.items()}


def test_with_no_data_neals_funnel_is_returned():
    estimate = {"v": "normal(0, 3)"} | {f"x{number}": "normal(0, exp(v / 2))" for number in range(9)}
    draws = draws_of(Normals(estimate, {}), "auto")
    assert stats.kstest(draws["v"] / 3, "norm").statistic < 0.04
    assert np.mean(draws["v"] < -6) == pytest.approx(stats.norm.cdf(-2), abs=0.01)
    assert stats.kstest(draws["x4"] * np.exp(-draws["v"] / 2), "norm").statistic < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(("method", "errors"), [("mixture", ERRORS), ("hmc", ERRORS / 4)])
def test_the_eight_schools(method, errors):
    names = [f"theta{number}" for number in range(8)]
    observed = dict(zip(names, zip(EFFECTS, errors, strict=True), strict=True))
    draws = draws_of(Normals(PRIORS | dict.fromkeys(names, "normal(mu, tau)"), observed), method)
    exact = exact_moments(EFFECTS, errors)
    for name, found in (("mu", draws["mu"]), ("log tau", np.log(draws["tau"])), ("first", draws["theta0"])):
        mean, sd = exact[name]
        assert (found.mean(), found.std()) == pytest.approx((mean, sd), abs=0.1 * sd)
