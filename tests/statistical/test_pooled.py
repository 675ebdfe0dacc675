"""The pooled sampler on normal hierarchies, whose posteriors are known."""

import math
from pathlib import Path

import numpy as np
import pytest

from calibrate.core.processes import ProcessPool
from calibrate.inference.log_density import Likelihood, LogDensity
from calibrate.inference.samplers.pooled.density import PooledDensity, make_layout
from calibrate.inference.samplers.pooled.sampler import sample_pooled
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.probability.joint_prior import JointPrior
from calibrate.spec.config import ConfigSpec
from calibrate.study.sections.priors import read_priors
from tests.support.schools import EFFECTS, ERRORS, PRIORS, exact_moments


class Regression(LogDensity):
    """`observed` is `design` times the parameters in `names`, with standard normal errors."""

    def __init__(self, priors, names, design, observed):
        self._prior, self._names, self._design, self._observed = JointPrior(priors), names, design, observed

    @property
    def prior(self):
        return self._prior

    def log_likelihood(self, values):
        predicted = self._design @ np.array([values[name] for name in self._names])
        return Likelihood(-0.5 * np.sum((predicted - self._observed[:, None]) ** 2, axis=0))


def pooled(estimate, shared, hyper, names, data):
    priors = read_priors(ConfigSpec(estimate=estimate), {}, Path("config.toml"))
    layout, rng = make_layout(priors, shared, hyper), np.random.default_rng(0)
    places = [Regression(layout.order_place_priors(priors, ()), names, *pair) for pair in data]
    alone = []
    for place in places:  # by importance sampling: these are only starts
        draws = JointPrior(priors).draw_values(50_000, rng)
        heights = place.log_likelihood(draws).total
        chosen = np.argsort(heights + rng.gumbel(size=len(heights)))[-300:]
        alone.append({name: column[chosen] for name, column in draws.items()})
    density, settings = PooledDensity(layout, priors, places), SamplerSettings()
    samples = sample_pooled(density, alone, settings, np.random.SeedSequence(1), math.inf, ProcessPool())
    assert samples.converged
    return samples


def assert_moments(draws, mean, sd):
    assert (draws.mean(), draws.std()) == pytest.approx((mean, sd), abs=0.1 * sd)


@pytest.mark.parametrize("errors", [ERRORS, pytest.param(np.geomspace(0.5, 60, 8), marks=pytest.mark.slow)])
def test_the_eight_schools(errors):
    data = [
        (np.array([[1 / error]]), np.array([effect / error]))
        for effect, error in zip(EFFECTS, errors, strict=True)
    ]
    samples = pooled(PRIORS | {"theta": "normal(mu, tau)"}, ["mu", "tau"], ["mu", "tau"], ["theta"], data)
    exact = exact_moments(EFFECTS, errors)
    assert_moments(samples.shared.draws["mu"], *exact["mu"])
    assert_moments(np.log(samples.shared.draws["tau"]), *exact["log tau"])
    assert_moments(samples.places[0].draws["theta"], *exact["first"])


@pytest.mark.slow
def test_common_pooled_and_free_parameters_along_a_ridge_have_their_normal_posterior():
    rng, count = np.random.default_rng(2), 4
    estimate = {"m": "normal(1, 2)", "c": "normal(0.5, 1)", "free": "normal(0, 2)"}
    estimate |= {"x": "normal(m + c, 0.5)", "y": "normal(free - m, 1)"}
    data = [
        (rng.normal(size=(3, 4)) + np.outer([6, 0, 0], np.ones(4)), rng.normal(size=3)) for _ in range(count)
    ]
    samples = pooled(estimate, ["m", "c"], ["m"], ["c", "free", "x", "y"], data)

    # Each prior and each observation is a row of one least-squares problem in m, c, and each place's three.
    unit = np.eye(2 + 3 * count)
    (m, c), rows, targets = unit[:2], [unit[0] / 2, unit[1]], [0.5, 0.5]
    for (design, observed), (free, x, y) in zip(data, unit[2:].reshape(count, 3, -1), strict=True):
        rows += [free / 2, (x - m - c) / 0.5, y - free + m, *design @ [c, free, x, y]]
        targets += [0, 0, 0, *observed]
    covariance = np.linalg.inv(np.transpose(rows) @ rows)
    means = covariance @ np.transpose(rows) @ targets
    found = [samples.shared.draws[name] for name in ("m", "c")]
    found += [place.draws[name] for place in samples.places for name in ("free", "x", "y")]
    for draws, mean, variance in zip(found, means, np.diag(covariance), strict=True):
        assert_moments(draws, mean, math.sqrt(variance))


def test_with_everything_shared_the_places_are_one_data_set():
    data = [(np.array([[2.0]]), np.array([observed])) for observed in (1.0, 2.0, 6.0)]
    samples = pooled({"c": "normal(0, 1)"}, ["c"], [], ["c"], data)
    assert_moments(samples.shared.draws["c"], 18 / 13, 13**-0.5)
