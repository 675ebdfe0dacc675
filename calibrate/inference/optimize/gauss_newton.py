"""Damped Gauss-Newton climbs to the nearest peak of a log density, from many points in one batch."""

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.inference.gradients.stencil import Stencil, zero_non_finite
from calibrate.inference.log_density import Derivatives, LogDensity, differentiate_likelihood
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.transforms import choose_unbounded_transform

# Every round tries these steps at once: Newton's own, a shorter one, and ever more damped ones.
_DAMPINGS = np.array([0.0, 0.0, 1.0, 10.0, 100.0, 1e4])
_LENGTHS = np.array([1.0, 0.3, 1.0, 1.0, 1.0, 1.0])
# A smaller gain in the log posterior ends a search. It puts a point within a tenth of an sd of its peak.
_LEAST_GAIN = 0.005
# The floor keeps a peak's width finite where a prior is flat in these coordinates.
_PRIOR_CURVATURES = 0.1, 1e12
_JITTER = 1e-10  # The diagonal grows by this share, so that rounding leaves no matrix singular.


class Surface:
    """A surface is the log likelihood plus a penalty, in unbounded coordinates. By default that is the prior.

    `searches` says which search each point belongs to, for a subclass that gives each search a penalty of its
    own.
    """

    def __init__(self, density: LogDensity, coordinates: JointPrior | None = None) -> None:
        self.density, self.coordinates = (
            density,
            coordinates or JointPrior(density.prior.priors, choose_unbounded_transform),
        )

    def log_likelihood(self, points: Floats) -> Floats:
        return self.density.log_likelihood(self.coordinates.values(points)).total

    def penalty(self, points: Floats, searches: Integers) -> Floats:
        """Return what is added to the log likelihood at each point."""
        return self.coordinates.log_prior(points)

    def penalty_derivatives(self, stencil: Stencil, searches: Integers) -> Derivatives:
        """Return the penalty's gradient and curvature at the centres of a stencil."""
        log_prior = self.penalty(stencil.points, searches)[None]
        diagonal = np.clip(-stencil.second_derivative(log_prior), *_PRIOR_CURVATURES)
        return Derivatives(stencil.slope(log_prior)[:, 0], diagonal * np.eye(len(self.coordinates)))

    def log_posterior(self, points: Floats, searches: Integers) -> Floats:
        """Return the height of the surface at each point, which is minus infinity where it is undefined."""
        total = self.log_likelihood(points) + self.penalty(points, searches)
        return np.asarray(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))

    def derivatives(self, points: Floats, searches: Integers) -> Derivatives:
        """Return the surface's gradient and curvature. A point where they overflow gets no gradient."""
        likelihood = differentiate_likelihood(self.density, self.coordinates, points)
        identity = np.eye(len(self.coordinates))
        with np.errstate(all="ignore"):
            penalty = self.penalty_derivatives(Stencil(points), searches)
            curvature = (likelihood.curvature + penalty.curvature) * (1 + _JITTER * identity)
            usable = np.asarray((np.abs(curvature) < 1e100).all(axis=(1, 2), keepdims=True))
        gradient = zero_non_finite(likelihood.gradient + penalty.gradient)
        return Derivatives(np.where(usable[:, 0], gradient, 0.0), np.where(usable, curvature, identity))


def hold_coordinates(derivatives: Derivatives, held: Mask) -> Derivatives:
    """Return the derivatives with which a Newton step leaves the `held` coordinates where they are."""
    is_free = np.outer(~held, ~held)
    return Derivatives(
        derivatives.gradient * ~held, np.where(is_free, derivatives.curvature, np.eye(len(held)))
    )


def gauss_newton(surface: Surface, points: Floats, rounds: int = 25) -> tuple[Floats, Floats]:
    """Return the peak that each of `points` leads to in so many rounds, and the surface's height there."""
    points, size = points.copy(), points.shape[1]
    log_posterior = surface.log_posterior(points, np.arange(len(points)))
    active = np.flatnonzero(np.isfinite(log_posterior))
    for _ in range(rounds):
        if not len(active):
            break
        local = surface.derivatives(points[active], active)
        damped = local.curvature[:, None] + _DAMPINGS[:, None, None] * np.eye(size)
        steps = _LENGTHS[:, None] * zero_non_finite(
            np.linalg.solve(damped, local.gradient[:, None, :, None])[..., 0]
        )
        steps /= np.maximum(np.abs(steps).max(axis=-1, keepdims=True), 1.0)
        trials = points[active, None] + steps
        searches = np.repeat(active, len(_LENGTHS))
        reached = surface.log_posterior(trials.reshape(-1, size), searches).reshape(len(active), -1)
        gain = reached.max(axis=1) - log_posterior[active]
        better = gain > 0
        points[active[better]] = trials[np.arange(len(active)), reached.argmax(axis=1)][better]
        log_posterior[active[better]] += gain[better]
        active = active[gain > _LEAST_GAIN]
    return points, log_posterior
