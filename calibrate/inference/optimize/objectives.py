"""What a fit can optimise, and the likelihood or the posterior density as a surface to climb."""

from typing import Literal, cast, get_args

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError, quote_names
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.log_density import Derivatives, LogDensity
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton

Objective = Literal["least-squares", "likelihood", "posterior"]

# Keeps a step finite along a direction that nothing determines.
_LEAST_CURVATURE = 1e-3
# Beyond these points of its prior a coordinate may be saturated: moving it then hardly changes its value.
_INTERIOR = np.array([0.02, 0.98])
# Gauss-Newton stops at one small gain, which along a curved ridge may be the first of many.
_RESTARTS, _LEAST_GAIN = 8, 5e-4


def parse_objective(name: str) -> Objective:
    if name not in get_args(Objective):
        raise InputError(
            'there is no objective "{name}". Choose from {names}.',
            "unknown-name",
            name=str(name),
            names=quote_names(get_args(Objective)),
        )
    return cast(Objective, name)


class ObjectiveSurface(Surface):
    """The log likelihood; for "posterior", plus the log prior density of the parameters themselves.

    There is no Jacobian, so the peak does not depend on the coordinates in which it is sought.
    """

    def __init__(self, density: LogDensity, objective: Objective) -> None:
        super().__init__(density)
        self.objective = objective
        self.interior = self.coordinates.points(
            {name: prior.quantile(_INTERIOR) for name, prior in self.coordinates.priors.items()}
        )

    def log_prior(self, points: Floats) -> Floats:
        if self.objective != "posterior":
            return np.zeros(len(points))
        jacobians = self.coordinates.log_abs_det_jacobians(points).sum(axis=1)
        return np.asarray(self.coordinates.log_prior(points) - jacobians)

    def value(self, points: Floats) -> Floats:
        """The objective, without any penalty that a subclass adds."""
        total = self.log_likelihood(points) + self.log_prior(points)
        return np.asarray(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))

    def penalty(self, points: Floats, searches: Integers) -> Floats:
        return self.log_prior(points)

    def penalty_derivatives(self, stencil: Stencil, searches: Integers) -> Derivatives:
        log_prior = self.log_prior(stencil.points)[None]
        diagonal = np.maximum(-stencil.bend(log_prior), _LEAST_CURVATURE)
        return Derivatives(stencil.slope(log_prior)[:, 0], diagonal * np.eye(len(self.coordinates)))

    def derivatives(self, points: Floats, searches: Integers) -> Derivatives:
        """Towards a bound the surface levels off exponentially, so its curvature equals its slope.

        Fisher's information lacks that term, and without it one such coordinate would take the whole step.
        """
        gradient, curvature = super().derivatives(points, searches)
        outward = np.sign(points - np.clip(points, *self.interior))
        levelling = np.maximum(outward * gradient, 0.0)
        return Derivatives(gradient, curvature + levelling[:, None] * np.eye(len(self.coordinates)))

    def released(self, points: Floats) -> Floats:
        """Away from the bounds, where a coordinate has no slope by which to leave."""
        return np.asarray(np.clip(points, *self.interior))


def _until_level(surface: Surface, points: Floats) -> tuple[Floats, Floats]:
    reached = np.full(len(points), -np.inf)
    for _ in range(_RESTARTS):
        before, (points, reached) = reached, gauss_newton(surface, points)
        if not (reached > before + _LEAST_GAIN).any():
            break
    return points, reached


def local_maxima(surface: ObjectiveSurface, points: Floats) -> tuple[Floats, Floats]:
    """The peak that each of `points` leads to, and its height. One at a bound is tried from inside too."""
    peaks, heights = _until_level(surface, points)
    if ((inside := surface.released(peaks)) == peaks).all():
        return peaks, heights
    others, other_heights = _until_level(surface, inside)
    return np.where((other_heights > heights)[:, None], others, peaks), np.maximum(other_heights, heights)
