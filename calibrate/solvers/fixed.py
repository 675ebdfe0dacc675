"""Fixed-step methods: at a given step, or at one that each draw has shown to be fine enough."""

import numpy as np

from calibrate.arrays import Integers
from calibrate.solvers import cache
from calibrate.solvers.grid import Grid
from calibrate.solvers.kernels import Kernels
from calibrate.solvers.solution import Outcome, Solution
from calibrate.solvers.system import Batch
from calibrate.solvers.tableaux import TABLEAUX

ORDERS = {name: tableau.order for name, tableau in TABLEAUX.items()} | {"abm4": 4}

# Below this share of a variable's peak, its error is measured against the peak.
_FLOOR = 1e-3


def at_step(kernels: Kernels, method: str, batch: Batch, grid: Grid, keep: Integers) -> Solution:
    values, evaluations = kernels.march(method, batch, grid, keep)
    outcome = np.where(np.isfinite(values).all(axis=(0, 1)), Outcome.DONE, Outcome.DIVERGED)
    return Solution(values, outcome, np.full(batch.size, grid.steps), evaluations)


def checked(
    kernels: Kernels, method: str, batch: Batch, grid: Grid, keep: Integers, rtol: float, most_steps: int
) -> Solution:
    """Halve the step for each draw until two solutions in a row agree within `rtol`.

    A draw's result does not depend on the others in its batch, so a sampler sees one fixed function.
    """
    extrapolate = cache.load_loops("lanes").extrapolate
    gain = 1 / (2 ** ORDERS[method] - 1)
    coarse, evaluations = kernels.march(method, batch, grid, keep)
    solution = Solution(
        coarse, np.zeros(batch.size, dtype=np.int64), np.zeros(batch.size, dtype=np.int64), evaluations
    )
    pending = np.arange(batch.size)
    while True:
        grid = grid.halved()
        fine, evaluations = kernels.march(method, batch, grid, keep)
        error = np.zeros(batch.size)
        extrapolate(coarse, fine, gain, _FLOOR, np.empty(batch.size), error)
        if coarse is not solution.values:
            solution.values[:, :, pending] = coarse
        solution.steps[pending] = grid.steps
        solution.evaluations += evaluations
        # What still blows up at an eighth of the budget is stiff or unbounded: more halving is waste.
        blown = np.isnan(error)
        spent = ~(error <= rtol) & (2 * grid.steps > np.where(blown, most_steps / 8, most_steps))
        solution.outcome[pending[spent]] = np.where(blown[spent], Outcome.DIVERGED, Outcome.OVER_BUDGET)
        solution.values[:, :, pending[spent]] = np.nan
        again = np.flatnonzero(~(error <= rtol) & ~spent)
        if not len(again):
            return solution
        pending, batch, coarse = pending[again], batch.take(again), np.take(fine, again, axis=-1)
