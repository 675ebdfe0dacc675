"""The local shape of the posterior, from the sensitivities of the predictions, and climbing by it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibrate.core.arrays import Floats, Integers
from calibrate.inference.problem import Problem
from calibrate.probability.joint_prior import JointPrior, unbounded

_DIFFERENCE = 1e-3
_DAMPINGS = np.array([0.0, 0.0, 1.0, 10.0, 100.0, 1e4])
_LENGTHS = np.array([1.0, 0.3, 1.0, 1.0, 1.0, 1.0])


def finite(values: ArrayLike) -> Floats:
    return np.asarray(np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0))


class Stencil:
    """Each of `points` with its neighbours along every axis: one batch for all central differences."""

    def __init__(self, points: Floats, step: float = _DIFFERENCE) -> None:
        self._count, self._size, self._step = *points.shape, step
        offsets = step * np.concatenate([np.zeros((1, self._size)), np.eye(self._size), -np.eye(self._size)])
        self.points = (points[:, None] + offsets).reshape(-1, self._size)

    def _split(self, rows: Floats) -> list[Floats]:
        stacked = rows.reshape(len(rows), self._count, 2 * self._size + 1).swapaxes(0, 1)
        return np.split(stacked, [1, self._size + 1], axis=-1)

    def centre(self, rows: Floats) -> Floats:
        """From `[row, neighbour]` to `[point, row, 1]`. The slopes are `[point, row, axis]`."""
        return self._split(rows)[0]

    def slope(self, rows: Floats) -> Floats:
        _, above, below = self._split(rows)
        return finite((above - below) / (2 * self._step))

    def bend(self, rows: Floats) -> Floats:
        centre, above, below = self._split(rows)
        return finite((above + below - 2 * centre) / self._step**2)


@dataclass(frozen=True)
class Shape:
    gradient: Floats
    curvature: Floats


class Surface:
    """The log posterior over the unbounded space. `climbers` says whose points they are, for subclasses."""

    def __init__(self, problem: Problem, first_step: float | None) -> None:
        self.problem, self.first_step = problem, first_step
        self.space = JointPrior(problem.priors, unbounded)

    def log_likelihood(self, points: Floats) -> Floats:
        values = self.space.values(points)
        return self.problem.likelihood(values, self.problem.predict(values, self.first_step)).total

    def pull(self, points: Floats, climbers: Integers) -> Floats:
        """What is added to the log likelihood."""
        return self.space.log_prior(points)

    def pull_shape(self, stencil: Stencil, climbers: Integers) -> Shape:
        log_prior = self.pull(stencil.points, climbers)[None]
        # The floor keeps a peak's width finite where a prior is flat in these coordinates.
        own = np.clip(-stencil.bend(log_prior), 0.1, 1e12)
        return Shape(stencil.slope(log_prior)[:, 0], own * np.eye(len(self.space)))

    def log_posterior(self, points: Floats, climbers: Integers) -> Floats:
        return np.asarray(
            np.nan_to_num(
                self.log_likelihood(points) + self.pull(points, climbers), nan=-np.inf, neginf=-np.inf
            )
        )

    def shape(self, points: Floats, climbers: Integers) -> Shape:
        """The curvature is Fisher's information, so never negative."""
        problem, stencil = self.problem, Stencil(points)
        values = self.space.values(stencil.points)
        prediction = problem.predict(values, self.first_step)
        with np.errstate(all="ignore"):
            scores = stencil.slope(problem.likelihood(values, prediction).stacked)
            sensitivities = finite(
                stencil.slope(problem.predicted(prediction))
                / stencil.centre(problem.spreads(values, prediction))
            )
            of_noise = np.where(
                np.isin(list(problem.priors), problem.fitted_names), 0.0, np.sum(scores**2, axis=1)
            )
            pull, identity = self.pull_shape(stencil, climbers), np.eye(len(self.space))
            curvature = (sensitivities.mT @ sensitivities + of_noise[:, None] * identity + pull.curvature) * (
                1 + 1e-10 * identity
            )
            usable = np.asarray((np.abs(curvature) < 1e100).all(axis=(1, 2), keepdims=True))
        gradient = finite(scores.sum(axis=1) + pull.gradient)
        return Shape(np.where(usable[:, 0], gradient, 0.0), np.where(usable, curvature, identity))


def gauss_newton(surface: Surface, points: Floats, rounds: int = 25) -> tuple[Floats, Floats]:
    """Damped Gauss-Newton from each of `points` to a peak. Returns the ends and their heights."""
    points, size = points.copy(), points.shape[1]
    log_posterior = surface.log_posterior(points, np.arange(len(points)))
    active = np.flatnonzero(np.isfinite(log_posterior))
    for _ in range(rounds):
        if not len(active):
            break
        local = surface.shape(points[active], active)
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
        active = active[gain > 0.005]
    return points, log_posterior
