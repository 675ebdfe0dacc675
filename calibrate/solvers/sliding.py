"""Fixed steps solve a model that slides along a switch on a state (Filippov 1988).

Every adaptive method stalls there. Fixed steps hop from one side to the other, with an error of about one
hop. Two step sizes can agree by chance at a few times, so they are compared at many, and in every variable.
"""

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.solvers.grid import Grid, make_grid
from calibrate.solvers.kernels.compiled import Kernels
from calibrate.solvers.solution import Outcome, Solution
from calibrate.solvers.system import Batch

#: As a share of each variable's peak.
TOLERANCE = 1e-4
_COMPARED = 128  # times, beside those asked for
# The first grid is about as fine as the tolerance needs. The last takes seconds for a draw.
_FEWEST_STEPS, _MOST_STEPS, _MOST_IN_PATCHES = 2**14, 2**25, 2**22


def _measure_error(coarse: Floats, fine: Floats, states: int) -> Floats:
    """Return each draw's largest gap between two solutions, as a share of each variable's peak.

    The first `states` variables are states. Totals count from the start, since the total of a short period is
    all hops.
    """
    coarse, fine = (
        np.concatenate([values[:, :states], values[:, states:].cumsum(axis=0)], axis=1)
        for values in (coarse, fine)
    )
    before, peak = np.abs(coarse).max(axis=0), np.abs(fine).max(axis=0)
    # A state that is held at zero has no size of its own: its peak is a hop, and shrinks with the step.
    scale = np.where(peak < 0.75 * before, peak[:states].max(axis=0), peak)
    with np.errstate(invalid="ignore"):
        return np.asarray((np.abs(fine - coarse).max(axis=0) / (scale + 1e-300)).max(axis=0))


def solve_sliding(kernels: Kernels, batch: Batch, grid: Grid, keep: Integers) -> Solution:
    """Return the solution at the times of `grid`, halving RK4's step until two solutions agree.

    A draw that would need too many steps ends as OVER_BUDGET.
    """
    system, asked, span = kernels.system, grid.edges[grid.slots >= 0], np.ptp(grid.edges)
    times = np.union1d(asked, np.linspace(grid.edges[0], grid.edges[-1], _COMPARED + 1))
    rows, states = np.searchsorted(times, asked), len(system.model.labels)
    everything = system.find_positions(range(system.n_variables))
    solution = Solution.empty(len(asked), len(keep), batch.size, Outcome.OVER_BUDGET)
    dense = make_grid(times, grid.edges[grid.switches], span / _FEWEST_STEPS, grid.start)
    pending = np.arange(batch.size)
    coarse, solution.evaluations = kernels.solve_with_fixed_step("rk4", batch, dense, everything)
    while len(pending):
        dense = dense.halved
        fine, evaluations = kernels.solve_with_fixed_step("rk4", batch.take(pending), dense, everything)
        error = _measure_error(coarse, fine, states)
        good = fine[:, :, error <= TOLERANCE]
        totals = np.add.reduceat(good[:, states:], np.append(0, rows[:-1] + 1), axis=0)
        values = np.concatenate([good[rows, :states], totals], axis=1)[:, keep]
        solution.update(
            pending[error <= TOLERANCE],
            Solution(values, np.array(Outcome.DONE), np.array(dense.steps), evaluations),
        )
        most = _MOST_STEPS if len(system.model.network) == 1 else _MOST_IN_PATCHES
        has_hope = (error > TOLERANCE) & (dense.steps * np.maximum(error / TOLERANCE / 2, 2) <= most)
        pending, coarse = pending[has_hope], fine[:, :, has_hope]
    return solution
