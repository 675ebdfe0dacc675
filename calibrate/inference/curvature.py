"""The local shape of the posterior, from the sensitivities of the predictions, and climbing by it."""

from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Floats
from calibrate.inference.problem import Problem
from calibrate.inference.space import Space

_DIFFERENCE = 1e-3
_DAMPINGS = np.array([0.0, 0.0, 1.0, 10.0, 100.0, 1e4])
_LENGTHS = np.array([1.0, 0.3, 1.0, 1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Shape:
    """For each point: the slope of the log posterior, and what the data and the priors add to its curvature.

    `sensitivities[point, observation, parameter]` are in units of each observation's noise.
    """

    gradient: Floats
    sensitivities: Floats
    curvature: Floats


def log_posterior(problem: Problem, space: Space, points: Floats, first_step: float | None) -> Floats:
    values = space.values(points)
    return (
        space.log_prior(points, values)
        + problem.likelihood(values, problem.predict(values, first_step)).total
    )


def shape(problem: Problem, space: Space, points: Floats, first_step: float | None) -> Shape:
    """By central differences, all in one batch. The curvature is Fisher's information, so never negative."""
    count, size = points.shape
    offsets = _DIFFERENCE * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    around = (points[:, None] + offsets).reshape(-1, size)
    values = space.values(around)
    prediction = problem.predict(values, first_step)

    def split(rows: Floats) -> tuple[Floats, Floats, Floats]:
        """From `[row, point × offset]` to the centre, above and below, each `[point, row, parameter]`."""
        stacked = rows.reshape(len(rows), count, -1).swapaxes(0, 1)
        return stacked[..., :1], stacked[..., 1 : size + 1], stacked[..., size + 1 :]

    def slope(rows: Floats) -> Floats:
        _, above, below = split(rows)
        return np.asarray(np.nan_to_num((above - below) / (2 * _DIFFERENCE), nan=0.0, posinf=0.0, neginf=0.0))

    with np.errstate(all="ignore"):
        scores = slope(np.concatenate(problem.likelihood(values, prediction).pointwise))
        spreads = split(problem.spreads(values, prediction))[0]
        sensitivities = np.nan_to_num(
            slope(problem.predicted(prediction)) / spreads, nan=0.0, posinf=0.0, neginf=0.0
        )
        log_prior = space.log_prior(around, values)[None]
        centre, above, below = split(log_prior)
        # The floor keeps a component finite where a prior is flat in these coordinates.
        own = np.clip(np.nan_to_num((2 * centre - above - below)[:, 0] / _DIFFERENCE**2), 0.1, 1e12)
        own += np.where(np.isin(list(space.priors), problem.fitted_names), 0.0, np.sum(scores**2, axis=1))
        curvature = sensitivities.mT @ sensitivities + own[:, :, None] * np.eye(size)
        curvature *= 1 + 1e-10 * np.eye(size)
    return Shape(
        scores.sum(axis=1) + slope(log_prior)[:, 0],
        sensitivities,
        np.clip(np.nan_to_num(curvature), -1e100, 1e100),
    )


def climb(
    problem: Problem, space: Space, points: Floats, first_step: float | None, rounds: int = 25
) -> tuple[Floats, Floats]:
    """Damped Gauss-Newton from each of `points` to a peak. Returns the ends and their log posterior."""
    points, heights = points.copy(), log_posterior(problem, space, points, first_step)
    active = np.flatnonzero(np.isfinite(heights))
    for _ in range(rounds):
        if not len(active):
            break
        local = shape(problem, space, points[active], first_step)
        damped = local.curvature[:, None] + _DAMPINGS[:, None, None] * np.eye(len(space))
        steps = _LENGTHS[:, None] * np.linalg.solve(damped, local.gradient[:, None, :, None])[..., 0]
        steps /= np.maximum(np.abs(steps).max(axis=-1, keepdims=True), 1.0)
        trials = points[active, None] + steps
        reached = log_posterior(problem, space, trials.reshape(-1, len(space)), first_step).reshape(
            len(active), -1
        )
        gain = reached.max(axis=1) - heights[active]
        better = gain > 0
        points[active[better]] = trials[np.arange(len(active)), reached.argmax(axis=1)][better]
        heights[active[better]] += gain[better]
        active = active[gain > 0.01]
    return points, heights
