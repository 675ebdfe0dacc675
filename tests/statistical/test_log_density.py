"""The optimiser and the sampler on a Gaussian, with no ODE in sight."""

import numpy as np
import pytest
from scipy import stats

from calibrate.inference.log_density import Likelihood, LogDensity
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton
from calibrate.inference.samplers.sampler import sample
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import parse_prior

OBSERVED, NOISE = np.array([1.0, -2.0]), np.array([[0.25, 0.45], [0.45, 1.0]])
COVARIANCE = np.linalg.inv(np.linalg.inv(NOISE) + np.eye(2) / 9)
MEAN = COVARIANCE @ np.linalg.solve(NOISE, OBSERVED)


class Gaussian(LogDensity):
    prior = JointPrior(dict.fromkeys("xy", parse_prior("normal(0, 3)")))

    def log_likelihood(self, values):
        points = np.column_stack([values["x"], values["y"]])
        return Likelihood(np.atleast_1d(stats.multivariate_normal(OBSERVED, NOISE).logpdf(points)))

    def derived_quantities(self, values):
        return {"sum": values["x"] + values["y"]}


class WithGradient(Gaussian):
    calls = 0

    def gradient(self, coordinates, points):
        self.calls += 1
        values = np.column_stack(list(coordinates.values(points).values()))
        by_values = (OBSERVED - values) @ np.linalg.inv(NOISE) - values / 9
        return by_values * np.exp(coordinates.log_abs_det_jacobians(points))


@pytest.mark.parametrize(
    ("density", "settings"), [(Gaussian(), {}), (WithGradient(), {"method": "hmc", "ess": 3000})]
)
def test_the_sampler_gives_the_posterior_and_the_evidence(density, settings):
    posterior = sample(density, SamplerSettings(cores=1, **settings), np.random.SeedSequence(0))
    draws = np.array([posterior.draws[name].ravel() for name in "xy"])
    assert posterior.converged
    assert draws.mean(axis=1) == pytest.approx(MEAN, abs=0.04)
    assert np.cov(draws) == pytest.approx(COVARIANCE, rel=0.06)
    assert posterior.draws["sum"].std() == pytest.approx(np.sqrt(COVARIANCE.sum()), rel=0.03)
    evidence = stats.multivariate_normal(cov=NOISE + 9 * np.eye(2)).logpdf(OBSERVED)
    assert np.mean(posterior.log_evidences) == pytest.approx(evidence, abs=0.1)


@pytest.mark.parametrize("density", [Gaussian(), WithGradient()])
def test_gauss_newton_finds_the_mode_with_or_without_a_gradient(density):
    surface = Surface(density)
    ends, _ = gauss_newton(surface, surface.coordinates.draw(5, np.random.default_rng(0)))
    modes = np.column_stack(list(surface.coordinates.values(ends).values()))
    assert modes == pytest.approx(np.tile(MEAN, (5, 1)), abs=1e-4)
    assert getattr(density, "calls", 1) > 0
