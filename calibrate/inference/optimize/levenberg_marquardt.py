"""Levenberg-Marquardt runs from many starts in one batch, and each start tries several dampings at once.

Each step is bent by what its first trial showed of the curvature (after Transtrum & Sethna 2012), so that it
can follow the narrow valleys of a model whose parameters trade off.
"""

from collections.abc import Callable

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.gradients.stencil import Stencil, zero_non_finite

#: A smaller relative gain is solver noise, or a drift along a direction that the data do not fix.
GAIN = 1e-6
# It only has to reach a basin's floor, since lmfit polishes the result.
_ROUNDS = 25
#: This step of central differences is above the solver's error, and small beside a narrow valley.
DIFFERENCE = 1e-4
_DAMPINGS = np.array([1e-3, 0.1, 0.3, 1.0, 5.0, 100.0])  # They multiply the last best damping.


def _limit_steps(steps: Floats) -> Floats:
    """Return `steps[..., coordinate, 1]` as finite rows, shortened so that no coordinate moves by over 1."""
    steps = zero_non_finite(steps[..., 0])
    return np.asarray(steps / np.maximum(np.abs(steps).max(axis=-1, keepdims=True), 1.0))


def _try_steps(
    residuals: Callable[[Floats], Floats], points: Floats, dampings: Floats
) -> tuple[Floats, Floats]:
    """Return where a step with each damping leads, as `[point, damping, coordinate]`, and the cost there."""

    def evaluate(trials: Floats) -> Floats:
        return residuals(trials.reshape(-1, points.shape[1])).T.reshape(*dampings.shape, -1, 1)

    stencil = Stencil(points, DIFFERENCE)
    around = residuals(stencil.points)
    here, slopes = stencil.centre(around)[:, None], stencil.slope(around)[:, None]
    curvature = slopes.mT @ slopes
    sizes = dampings * (np.trace(curvature, axis1=2, axis2=3) + 1e-100)
    inverse = np.linalg.solve(curvature + sizes[..., None, None] * np.eye(points.shape[1]), slopes.mT)
    steps = _limit_steps(-inverse @ here)
    straight = points[:, None] + steps
    reached = evaluate(straight)
    bent = straight + _limit_steps(-inverse @ (reached - here - slopes @ steps[..., None]))
    costs = np.mean(np.stack([reached, evaluate(bent)]) ** 2, axis=(3, 4))
    return np.where((costs[1] < costs[0])[..., None], bent, straight), costs.min(axis=0)


def descend(residuals: Callable[[Floats], Floats], points: Floats) -> tuple[Floats, Floats]:
    """Return where a descent from each of `points` ends, and the mean square of the residuals there.

    `residuals` maps `[point, coordinate]` to `[observation, point]`.
    """
    points, costs = points.copy(), np.mean(residuals(points) ** 2, axis=0)
    dampings, active = np.full(len(points), 1e-3), np.arange(len(points))
    for _ in range(_ROUNDS):
        tried = np.maximum(dampings[active, None] * _DAMPINGS, 1e-13)
        trials, reached = _try_steps(residuals, points[active], tried)
        best = np.arange(len(active)), reached.argmin(axis=1)
        better = reached[best] < costs[active] * (1 - GAIN)
        if not len(active := active[better]):
            break
        points[active], costs[active], dampings[active] = (
            array[best][better] for array in (trials, reached, tried)
        )
    return points, costs
