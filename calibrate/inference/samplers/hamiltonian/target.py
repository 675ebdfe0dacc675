"""HMC samples the log posterior in *white* coordinates, in which it is near a standard normal.

A *chart* maps white points to those of `make_coordinates`, which are just called points here. *Samples* are
in the coordinates of the density's prior, as every sampler stores them.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.inference.feedback import Feedback, find_random_walks, fit_feedback
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.log_density import (
    LogDensity,
    Tuning,
    choose_gradient,
    choose_guide,
    find_guide_tuning,
    list_knots,
)
from calibrate.inference.samplers.hamiltonian.metric import Metric, fit_metric, matrix_power
from calibrate.inference.samplers.particles import log_posterior
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import Linear, choose_softly_bounded_transform

_TUNING_POINTS = 32
# A chart is learnt from at most so many points, and three more for each dimension, to bound time and memory.
_CLOUD = 800
# Draws with this share of the Laplace approximation's spread are so near the peak that the model is linear.
_NEAR = 0.01


def make_coordinates(density: LogDensity) -> JointPrior:
    """Return the density's prior in HMC's coordinates, which map softly onto bounded parameters.

    A knot is its own coordinate, since a bound of its prior is six standard deviations away.
    """
    return JointPrior(
        density.prior.priors,
        choose_softly_bounded_transform,
        dict.fromkeys(list_knots(density), Linear(0.0, 1.0)),
    )


def _compute_log_size_slopes(guide: LogDensity, coordinates: JointPrior, point: Floats) -> Floats:
    """Return the slopes of the logarithm of the size of each knot's walk, as `[knot, coordinate]`."""
    if (walks := find_random_walks(guide)) is None:
        return np.zeros((0, len(point)))
    others = np.setdiff1d(np.arange(len(point)), walks.knots)
    stencil, slopes = Stencil(point[None, others]), np.zeros((len(walks.knots), len(point)))
    points = np.tile(point, (len(stencil.points), 1))
    points[:, others] = stencil.points
    with np.errstate(all="ignore"):
        slopes[:, others] = stencil.slope(np.log(np.abs(walks.states(coordinates, points).sizes)))[0]
    return slopes


def find_sizing_coordinates(guide: LogDensity, coordinates: JointPrior, point: Floats) -> Mask:
    """Return which coordinates the size of any random walk depends on, near `point`."""
    return np.asarray(_compute_log_size_slopes(guide, coordinates, point).any(axis=0))


@dataclass(frozen=True)
class Chart:
    """A chart maps white points by its metric and then its feedback, and tunes the density and its guide."""

    metric: Metric
    feedback: Feedback | None
    tuning: Tuning
    guide_tuning: Tuning


class WhitePosterior:
    """This function is the log posterior of white points, less the metric's constant Jacobian."""

    def __init__(self, density: LogDensity, chart: Chart) -> None:
        self.chart, self.coordinates, self.stats = chart, make_coordinates(density), EvaluationStats()
        self._density, guide = density.apply_tuning(chart.tuning), choose_guide(density, chart.guide_tuning)
        self._walks, self._guide_gradient = find_random_walks(guide), choose_gradient(guide)

    def _restore_knots(self, points: Floats) -> Floats:
        """Return points that have knots, from points that have innovations in their place."""
        if self._walks and self.chart.feedback:
            return self._walks.restore_knots(self.coordinates, points, self.chart.feedback)
        return points

    def unwhiten(self, white: Floats) -> Floats:
        """Return the points that the chart maps white points to."""
        return self._restore_knots(self.chart.metric.unwhiten(white)[0])

    def to_samples(self, white: Floats) -> Floats:
        """Return white points in the coordinates of the density's prior, which stored samples have."""
        return self._density.prior.points(self.coordinates.values(self.unwhiten(white)))

    def from_samples(self, samples: Floats) -> Floats:
        """Return stored samples as points. These are not yet white."""
        return self.coordinates.points(self._density.prior.values(samples))

    def whiten(self, points: Floats) -> Floats:
        """Return the white points that the chart maps to `points`."""
        points = points.copy()
        if (walks := self._walks) and (feedback := self.chart.feedback):
            points[:, walks.knots] -= feedback.shifts(points, walks.states(self.coordinates, points))
        return self.chart.metric.whiten(points)

    def evaluate_prior(self, white: Floats) -> tuple[dict[str, Floats], Floats]:
        """Return the parameter values of white points and their log prior, Jacobian included."""
        points, log_factors = self.chart.metric.unwhiten(white)
        values, log_prior = self.coordinates.evaluate(self._restore_knots(points))
        return values, log_prior + log_factors.sum(axis=1)

    def __call__(self, white: Floats) -> Floats:
        with np.errstate(all="ignore"):
            points, log_factors = self.chart.metric.unwhiten(white)
            log_prob = log_posterior(self._density, self.coordinates, self._restore_knots(points), self.stats)
            return np.asarray(np.where(log_prob > -np.inf, log_prob + log_factors.sum(axis=1), -np.inf))

    def gradient(self, white: Floats) -> Floats:
        """Return the gradient of the guide's log posterior by the white points, as `[point, axis]`."""
        points, log_factors = self.chart.metric.unwhiten(white)
        if self._walks and self.chart.feedback:
            gradient = self._walks.gradient(self.coordinates, points, self.chart.feedback)
        else:
            gradient = self._guide_gradient(self.coordinates, points)
        return self.chart.metric.pull_back(points, log_factors, gradient)


def fit_straightening(density: LogDensity, cloud: Floats, spread: float) -> tuple[Chart, Floats]:
    """Return a chart that is fitted to a cloud in all but its mass matrix, and the cloud in that chart.

    The cloud is `spread` times as wide as the posterior.
    """
    coordinates, size = make_coordinates(density), cloud.shape[1]
    values = coordinates.values(cloud[:: max(len(cloud) // _TUNING_POINTS, 1)])
    guide_tuning = find_guide_tuning(density.apply_tuning(tuning := density.tune(values)), values)
    guide, feedback, log_scales = choose_guide(density, guide_tuning), None, np.zeros((size, size))
    if walks := find_random_walks(guide):
        states, cloud = walks.states(coordinates, cloud), cloud.copy()
        feedback = fit_feedback(walks, cloud, states)
        slopes = _compute_log_size_slopes(guide, coordinates, cloud[0])
        cloud[:, walks.knots] -= feedback.shifts(cloud, states)
        # These are the shares of each innovation's precision that come from the data, and not from its prior.
        powers = 1 - np.minimum(cloud[:, walks.knots].var(axis=0) / spread**2, 1.0)
        log_scales[:, walks.knots] = -powers * slopes.T
    sizing = np.flatnonzero(log_scales.any(axis=1))
    metric = Metric(np.zeros(size), np.eye(size), cloud.mean(axis=0)[sizing], sizing, log_scales[sizing])
    return Chart(metric, feedback, tuning, guide_tuning), metric.whiten(cloud)


def _fit_mass_matrix(density: LogDensity, chart: Chart, white: Floats, spread: float) -> Chart:
    """Return the chart with a mass matrix for a `white` cloud, `spread` times as wide as the posterior."""
    with np.errstate(all="ignore"):
        gradients = WhitePosterior(density, chart).gradient(white)
    usable = (np.abs(gradients) < 1e100).all(axis=1)
    centre = white.mean(axis=0)
    at_full_spread = centre + (white[usable] - centre) / spread
    return replace(chart, metric=fit_metric(chart.metric, at_full_spread, gradients[usable] / spread))


def fit_chart_to_cloud(density: LogDensity, cloud: Floats, rng: np.random.Generator) -> Chart:
    """Return a chart that is learnt from a cloud of points which is roughly a posterior sample."""
    cloud = rng.permutation(cloud)[: _CLOUD + 3 * cloud.shape[1]]
    return _fit_mass_matrix(density, *fit_straightening(density, cloud, 1.0), 1.0)


def fit_chart_to_peak(
    density: LogDensity, peak: Floats, curvature: Floats, held: Mask, rng: np.random.Generator
) -> Chart:
    """Return a chart that is learnt from the Laplace approximation at a peak.

    The coordinates in `held` were fixed in the search for the peak.
    """
    scales = np.sqrt(np.diag(curvature))
    normals = rng.standard_normal((_CLOUD // 2 + 2 * len(peak), len(peak)))
    offsets = _NEAR * normals @ matrix_power(curvature / np.outer(scales, scales), -0.5) / scales
    chart, white = fit_straightening(density, peak + offsets * ~held, _NEAR)
    return _fit_mass_matrix(density, chart, white + 0.1 * offsets * held, _NEAR)
