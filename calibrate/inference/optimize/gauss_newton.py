"""Damped Gauss-Newton to the nearest peak of a log density, from many points in one batch."""

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.inference.gradients.stencil import Stencil, finite
from calibrate.inference.log_density import Derivatives, LogDensity
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import unbounded

# Every round tries these steps at once: Newton's own, a shorter one, and ever more damped ones.
_DAMPINGS = np.array([0.0, 0.0, 1.0, 10.0, 100.0, 1e4])
_LENGTHS = np.array([1.0, 0.3, 1.0, 1.0, 1.0, 1.0])
# A smaller gain in the log posterior ends a search. It puts a point within a tenth of an sd of its peak.
_LEAST_GAIN = 0.005
# The floor keeps a peak's width finite where a prior is flat in these coordinates.
_PRIOR_CURVATURES = 0.1, 1e12
_JITTER = 1e-10  # on the diagonal, so that rounding leaves no matrix singular


class Surface:
    """The log likelihood plus a penalty, in unbounded coordinates. Here the penalty is the log prior.

    `searches` says which search each point belongs to, for a subclass that gives each a penalty of its own.
    """

    def __init__(self, density: LogDensity, coordinates: JointPrior | None = None) -> None:
        self.density, self.coordinates = density, coordinates or JointPrior(density.prior.priors, unbounded)

    def log_likelihood(self, points: Floats) -> Floats:
        return self.density.log_likelihood(self.coordinates.values(points)).total

    def penalty(self, points: Floats, searches: Integers) -> Floats:
        return self.coordinates.log_prior(points)

    def penalty_derivatives(self, stencil: Stencil, searches: Integers) -> Derivatives:
        log_prior = self.penalty(stencil.points, searches)[None]
        diagonal = np.clip(-stencil.bend(log_prior), *_PRIOR_CURVATURES)
        return Derivatives(stencil.slope(log_prior)[:, 0], diagonal * np.eye(len(self.coordinates)))

    def log_posterior(self, points: Floats, searches: Integers) -> Floats:
        total = self.log_likelihood(points) + self.penalty(points, searches)
        return np.asarray(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))

    def derivatives(self, points: Floats, searches: Integers) -> Derivatives:
        """Where they overflow, a point gets no gradient, and so stays."""
        of_data, identity = self.density.derivatives(self.coordinates, points), np.eye(len(self.coordinates))
        with np.errstate(all="ignore"):
            of_penalty = self.penalty_derivatives(Stencil(points), searches)
            curvature = (of_data.curvature + of_penalty.curvature) * (1 + _JITTER * identity)
            usable = np.asarray((np.abs(curvature) < 1e100).all(axis=(1, 2), keepdims=True))
        gradient = finite(of_data.gradient + of_penalty.gradient)
        return Derivatives(np.where(usable[:, 0], gradient, 0.0), np.where(usable, curvature, identity))


def gauss_newton(surface: Surface, points: Floats, rounds: int = 25) -> tuple[Floats, Floats]:
    """The peak that each of `points` leads to, and the log posterior there."""
    points, size = points.copy(), points.shape[1]
    log_posterior = surface.log_posterior(points, np.arange(len(points)))
    active = np.flatnonzero(np.isfinite(log_posterior))
    for _ in range(rounds):
        if not len(active):
            break
        local = surface.derivatives(points[active], active)
        damped = local.curvature[:, None] + _DAMPINGS[:, None, None] * np.eye(size)
        steps = _LENGTHS[:, None] * finite(np.linalg.solve(damped, local.gradient[:, None, :, None])[..., 0])
        steps /= np.maximum(np.abs(steps).max(axis=-1, keepdims=True), 1.0)
        trials = points[active, None] + steps
        reached = surface.log_posterior(trials.reshape(-1, size), np.repeat(active, len(_LENGTHS))).reshape(
            len(active), -1
        )
        gain = reached.max(axis=1) - log_posterior[active]
        better = gain > 0
        points[active[better]] = trials[np.arange(len(active)), reached.argmax(axis=1)][better]
        log_posterior[active[better]] += gain[better]
        active = active[gain > _LEAST_GAIN]
    return points, log_posterior
