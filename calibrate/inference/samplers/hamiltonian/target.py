"""The function that HMC samples: the log posterior, in coordinates that make it near a standard normal."""

from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.inference.feedback import Feedback, fit_feedback
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.log_density import LogDensity, Tuning
from calibrate.inference.samplers.hamiltonian.metric import Metric, fitted, matrix_power
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.inference.samplers.tempered_posterior import log_posterior
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import Linear, softly_bounded

_TUNING_POINTS = 32
# The most points that a chart is learnt from, beside three for each dimension. It bounds time and memory.
_CLOUD = 800
# Of the Laplace approximation: draws this close to the peak see a linear model.
_NEAR = 0.01


def coordinates_of(density: LogDensity) -> JointPrior:
    """A knot stays as it is: a bound of its prior is six standard deviations away."""
    return JointPrior(density.prior.priors, softly_bounded, dict.fromkeys(density.knots, Linear(0.0, 1.0)))


def log_size_slopes(guide: LogDensity, coordinates: JointPrior, point: Floats) -> Floats:
    """`[knot, coordinate]`, of the logarithm of the size of the knot's walk."""
    if (walks := guide.random_walks) is None:
        return np.zeros((0, len(point)))
    others = np.setdiff1d(np.arange(len(point)), walks.knots)
    stencil, slopes = Stencil(point[None, others]), np.zeros((len(walks.knots), len(point)))
    points = np.tile(point, (len(stencil.points), 1))
    points[:, others] = stencil.points
    with np.errstate(all="ignore"):
        slopes[:, others] = stencil.slope(np.log(np.abs(walks.states(coordinates, points).sizes)))[0]
    return slopes


@dataclass(frozen=True)
class Chart:
    """The map from white points to those of `coordinates_of`: first the metric, then the feedback."""

    metric: Metric
    feedback: Feedback | None
    tuning: Tuning
    guide_tuning: Tuning


class WhitePosterior:
    def __init__(self, density: LogDensity, chart: Chart) -> None:
        self.chart, self.coordinates, self.stats = chart, coordinates_of(density), EvaluationStats()
        self._density, self._guide = density.tuned(chart.tuning), density.guide(chart.guide_tuning)
        self._walks = self._guide.random_walks

    def _with_knots(self, points: Floats) -> Floats:
        feedback = self.chart.feedback
        return (
            self._walks.with_knots(self.coordinates, points, feedback) if self._walks and feedback else points
        )

    def plain(self, white: Floats) -> Floats:
        return self._with_knots(self.chart.metric.unwhitened(white)[0])

    def in_prior(self, white: Floats) -> Floats:
        """In the coordinates of the density's prior, which stored samples have."""
        return self._density.prior.points(self.coordinates.values(self.plain(white)))

    def from_prior(self, samples: Floats) -> Floats:
        return self.coordinates.points(self._density.prior.values(samples))

    def whitened(self, points: Floats) -> Floats:
        """The inverse of `plain`."""
        points = points.copy()
        if (walks := self._walks) and (feedback := self.chart.feedback):
            points[:, walks.knots] -= feedback.shifts(points, walks.states(self.coordinates, points))
        return self.chart.metric.whitened(points)

    def values_and_log_prior(self, white: Floats) -> tuple[dict[str, Floats], Floats]:
        """For a caller that adds the likelihood itself."""
        points, log_factors = self.chart.metric.unwhitened(white)
        values, log_prior = self.coordinates.evaluate(self._with_knots(points))
        return values, log_prior + log_factors.sum(axis=1)

    def __call__(self, white: Floats) -> Floats:
        """Without the Jacobian of the metric's `root`, which is a constant."""
        with np.errstate(all="ignore"):
            points, log_factors = self.chart.metric.unwhitened(white)
            log_prob = log_posterior(self._density, self.coordinates, self._with_knots(points), self.stats)
            return np.asarray(np.where(log_prob > -np.inf, log_prob + log_factors.sum(axis=1), -np.inf))

    def gradient(self, white: Floats) -> Floats:
        points, log_factors = self.chart.metric.unwhitened(white)
        if self._walks and self.chart.feedback:
            gradient = self._walks.gradient(self.coordinates, points, self.chart.feedback)
        else:
            gradient = self._guide.gradient(self.coordinates, points)
        return self.chart.metric.pulled_back(points, log_factors, gradient)


def straightening(density: LogDensity, cloud: Floats, spread: float) -> tuple[Chart, Floats]:
    """All of a chart but its mass matrix, and the cloud in it. The cloud is `spread` times the posterior."""
    coordinates, size = coordinates_of(density), cloud.shape[1]
    values = coordinates.values(cloud[:: max(len(cloud) // _TUNING_POINTS, 1)])
    guide_tuning = density.tuned(tuning := density.tune(values)).tune_guide(values)
    guide, feedback, log_scales = density.guide(guide_tuning), None, np.zeros((size, size))
    if walks := guide.random_walks:
        states, cloud = walks.states(coordinates, cloud), cloud.copy()
        feedback, slopes = fit_feedback(walks, cloud, states), log_size_slopes(guide, coordinates, cloud[0])
        cloud[:, walks.knots] -= feedback.shifts(cloud, states)
        # The share of an innovation's precision that comes from the data, and not from its prior.
        powers = 1 - np.minimum(cloud[:, walks.knots].var(axis=0) / spread**2, 1.0)
        log_scales[:, walks.knots] = -powers * slopes.T
    sizing = np.flatnonzero(log_scales.any(axis=1))
    metric = Metric(np.zeros(size), np.eye(size), cloud.mean(axis=0)[sizing], sizing, log_scales[sizing])
    return Chart(metric, feedback, tuning, guide_tuning), metric.whitened(cloud)


def _with_mass_matrix(density: LogDensity, chart: Chart, white: Floats, spread: float) -> Chart:
    with np.errstate(all="ignore"):
        gradients = WhitePosterior(density, chart).gradient(white)
    usable = (np.abs(gradients) < 1e100).all(axis=1)
    centre = white.mean(axis=0)
    return replace(
        chart,
        metric=fitted(chart.metric, centre + (white[usable] - centre) / spread, gradients[usable] / spread),
    )


def chart_of_cloud(density: LogDensity, cloud: Floats, rng: np.random.Generator) -> Chart:
    cloud = rng.permutation(cloud)[: _CLOUD + 3 * cloud.shape[1]]
    return _with_mass_matrix(density, *straightening(density, cloud, 1.0), 1.0)


def chart_of_peak(
    density: LogDensity, peak: Floats, curvature: Floats, held: Mask, rng: np.random.Generator
) -> Chart:
    """The coordinates in `held` were fixed in the search for the peak."""
    scales = np.sqrt(np.diag(curvature))
    normals = rng.standard_normal((_CLOUD // 2 + 2 * len(peak), len(peak)))
    offsets = _NEAR * normals @ matrix_power(curvature / np.outer(scales, scales), -0.5) / scales
    chart, white = straightening(density, peak + offsets * ~held, _NEAR)
    return _with_mass_matrix(density, chart, white + 0.1 * offsets * held, _NEAR)
