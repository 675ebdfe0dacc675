"""A gradient is held to central differences of the log posterior."""

import numpy as np

from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.hamiltonian.target import make_coordinates
from calibrate.study.study import read_study

STEP = 0.05
NEAR_ONE = "lognormal(0, 0.1)"
CURVE = {"parameter": "beta", "smooth": {"every": 6, "sd": "0.1 * c", "memory": "20 * d"}}


def differences(function, points, step=1e-5):
    offsets = step * np.eye(points.shape[1])
    around = (points[:, None, None] + np.array([offsets, -offsets])).reshape(-1, points.shape[1])
    above, below = function(around).reshape(len(points), 2, -1).swapaxes(0, 1)
    return (above - below) / (2 * step)


def assert_close(gradient, expected):
    assert (np.abs(expected).max(axis=0) > 1e-6).all()
    assert (
        np.abs(gradient - expected) <= 1e-4 * np.abs(expected).max(axis=0) + 1e-8 * np.abs(expected).max()
    ).all()


def setting(config, step=STEP):
    """19 draws from the prior: a full group of lanes, and part of another."""
    density = ProblemDensity(read_study(config).problem)
    coordinates = make_coordinates(density)

    def log_posterior(points):
        values, log_prior = coordinates.evaluate(points)
        return log_prior + density.log_likelihood(values).total

    assert density.has_fast_gradient
    return (
        density.make_guide(step),
        coordinates,
        coordinates.draw(19, np.random.default_rng(0)),
        log_posterior,
    )


def check(config, step=STEP):
    guide, coordinates, points, log_posterior = setting(config, step)
    assert_close(guide.gradient(coordinates, points), differences(log_posterior, points))
