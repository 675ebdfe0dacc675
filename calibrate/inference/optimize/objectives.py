"""A fit optimises one of these objectives, and climbs the likelihood or the posterior as a surface."""

from typing import Literal, cast, get_args

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError, quote_names
from calibrate.inference.gradients.stencil import Stencil
from calibrate.inference.log_density import Derivatives, LogDensity
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton

Objective = Literal["least-squares", "likelihood", "posterior"]

# This floor keeps a step finite along a direction that nothing determines.
_LEAST_CURVATURE = 1e-3
# Beyond these points of its prior a coordinate may be saturated: moving it then hardly changes its value.
_INTERIOR = np.array([0.02, 0.98])
# Gauss-Newton stops at one small gain, which along a curved ridge may be the first of many.
_RESTARTS, _LEAST_GAIN = 8, 5e-4


def parse_objective(name: str) -> Objective:
    """Return `name` as an Objective. Raise InputError if there is no such objective."""
    if name not in get_args(Objective):
        raise InputError(
            'there is no objective "{name}". Choose from {names}.',
            "unknown-name",
            name=str(name),
            names=quote_names(get_args(Objective)),
        )
    return cast(Objective, name)


class ObjectiveSurface(Surface):
    """This surface is the log likelihood, plus for "posterior" the log prior density of the parameters.

    It has no Jacobian, so its peak does not depend on the coordinates in which the peak is sought.
    """

    def __init__(self, density: LogDensity, objective: Objective) -> None:
        super().__init__(density)
        self.objective = objective
        self.interior = self.coordinates.points(
            {name: prior.quantile(_INTERIOR) for name, prior in self.coordinates.priors.items()}
        )

    def log_prior(self, points: Floats) -> Floats:
        """Return the log prior density of each point's parameter values, or zeros for the likelihood."""
        if self.objective != "posterior":
            return np.zeros(len(points))
        jacobians = self.coordinates.log_abs_det_jacobians(points).sum(axis=1)
        return np.asarray(self.coordinates.log_prior(points) - jacobians)

    def value(self, points: Floats) -> Floats:
        """Return the objective at each point, without any penalty that a subclass adds."""
        total = self.log_likelihood(points) + self.log_prior(points)
        return np.asarray(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))

    def penalty(self, points: Floats, searches: Integers) -> Floats:
        return self.log_prior(points)

    def penalty_derivatives(self, stencil: Stencil, searches: Integers) -> Derivatives:
        """Return the gradient and the diagonal curvature of the log prior, where the objective has one."""
        log_prior = self.log_prior(stencil.points)[None]
        diagonal = np.maximum(-stencil.second_derivative(log_prior), _LEAST_CURVATURE)
        return Derivatives(stencil.slope(log_prior)[:, 0], diagonal * np.eye(len(self.coordinates)))

    def derivatives(self, points: Floats, searches: Integers) -> Derivatives:
        """Return the gradient and the curvature, with a term for the coordinates that run towards a bound.

        There the surface levels off exponentially, so its curvature equals its slope. Fisher's information
        lacks that term, and without it one such coordinate would take the whole step.
        """
        gradient, curvature = super().derivatives(points, searches)
        outward = np.sign(points - np.clip(points, *self.interior))
        levelling = np.maximum(outward * gradient, 0.0)
        return Derivatives(gradient, curvature + levelling[:, None] * np.eye(len(self.coordinates)))

    def move_off_bounds(self, points: Floats) -> Floats:
        """Return the points moved away from the bounds, at which a coordinate has no slope to leave by."""
        return np.asarray(np.clip(points, *self.interior))


def _climb_until_level(surface: Surface, points: Floats) -> tuple[Floats, Floats]:
    """Return the peaks and their heights, after restarting Gauss-Newton for as long as any point gains."""
    reached = np.full(len(points), -np.inf)
    for _ in range(_RESTARTS):
        before, (points, reached) = reached, gauss_newton(surface, points)
        if not (reached > before + _LEAST_GAIN).any():
            break
    return points, reached


def find_local_maxima(surface: ObjectiveSurface, points: Floats) -> tuple[Floats, Floats]:
    """Return the peak that each of `points` leads to, and its height. A peak at a bound is tried again."""
    peaks, heights = _climb_until_level(surface, points)
    if ((inside := surface.move_off_bounds(peaks)) == peaks).all():
        return peaks, heights
    others, other_heights = _climb_until_level(surface, inside)
    return np.where((other_heights > heights)[:, None], others, peaks), np.maximum(other_heights, heights)
