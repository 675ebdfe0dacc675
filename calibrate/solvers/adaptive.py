"""Methods that choose their own steps, one draw at a time: Dormand-Prince and LSODA."""

import warnings

import numpy as np

from calibrate.arrays import Floats, Integers
from calibrate.solvers import cache
from calibrate.solvers.grid import Grid
from calibrate.solvers.kernels import Kernels
from calibrate.solvers.solution import Outcome, Solution
from calibrate.solvers.system import Batch, System
from calibrate.solvers.tableaux import DORMAND_PRINCE, DORMAND_PRINCE_ERROR

STEP_BUDGET = 10_000_000
_LSODA_BUDGET = 50_000
_TABLE, _ERROR = DORMAND_PRINCE.matrix(), np.array(DORMAND_PRINCE_ERROR)


def _absolute_tolerance(system: System, y: Floats, rtol: float) -> Floats:
    """Far below the smallest start, so that the error is in effect relative to each state.

    Infected states get much more room: the depth of a trough sets the date of the next outbreak.
    """
    sizes = np.abs(y[y != 0])
    floor = rtol * (sizes.min() if len(sizes) else 1.0)
    shares = [1e-30 if state in system.model.infected else 1e-6 for state in system.model.states]
    per_variable = floor * np.array(shares + [1e-6] * system.n_totals) + 1e-280
    return np.repeat(per_variable, len(y) // system.n_variables)


def dormand_prince(
    kernels: Kernels, batch: Batch, grid: Grid, keep: Integers, rtol: float, patience: int = STEP_BUDGET
) -> Solution:
    """A draw that would need more than `patience` steps for stability alone ends as STIFF."""
    march = cache.load_loops("staged").march_adaptive
    solution = Solution.empty(grid.n_times, len(keep), batch.size, Outcome.DONE)
    for draw in range(batch.size):
        rhs, y = kernels.pack(batch.take(np.array([draw])))
        out = np.full((grid.n_times, len(keep), 1), np.nan)
        atol = _absolute_tolerance(kernels.system, y, rtol)
        solution.outcome[draw], solution.steps[draw], evaluations = march(
            rhs,
            _TABLE,
            _ERROR,
            rtol,
            atol,
            STEP_BUDGET,
            patience,
            y,
            grid.edges,
            grid.slots,
            keep,
            out,
        )
        solution.values[:, :, draw] = out[:, :, 0]
        solution.evaluations += evaluations
    return solution


def lsoda(kernels: Kernels, batch: Batch, grid: Grid, keep: Integers, rtol: float) -> Solution:
    solution = Solution.empty(grid.n_times, len(keep), batch.size, Outcome.DONE)
    for draw in range(batch.size):
        one = np.array([draw])
        solution.update(one, _lsoda_draw(kernels, batch.take(one), grid, keep, rtol))
    return solution


def _lsoda_draw(kernels: Kernels, batch: Batch, grid: Grid, keep: Integers, rtol: float) -> Solution:
    from scipy.integrate import odeint

    loops = cache.load_loops("staged")
    rhs, y = kernels.pack(batch)
    atol = _absolute_tolerance(kernels.system, y, rtol)
    solution = Solution.empty(grid.n_times, len(keep), 1, Outcome.DONE)
    change = np.empty_like(y)

    def slope(state: Floats, elapsed: float, start: float, stop: float) -> Floats:
        loops.slope(rhs, loops.inside(start + elapsed, start, stop), state, change)
        solution.evaluations += 1
        return change

    # A restart at every time keeps a small total from being the difference of two large ones.
    restarts = grid.switches | (kernels.system.n_totals > 0)
    loops.record(rhs, grid.slots[0], y, keep, solution.values)
    first = 0
    for last in range(1, len(grid.edges)):
        if not restarts[last] and last < len(grid.edges) - 1:
            continue
        edges = grid.edges[first : last + 1]
        elapsed = edges - edges[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failure is read from `info` below
            path, info = odeint(
                slope,
                y,
                elapsed,
                args=(edges[0], edges[-1]),
                rtol=rtol,
                atol=atol,
                tcrit=elapsed[-1:],
                mxstep=_LSODA_BUDGET,
                full_output=True,
            )
        if "success" not in info["message"] or not np.isfinite(path).all():
            solution.outcome[0] = (
                Outcome.OVER_BUDGET if "Excess work" in info["message"] else Outcome.DIVERGED
            )
            break
        solution.steps[0] += info["nst"][-1]
        for node, y in enumerate(path[1:], first + 1):
            loops.record(rhs, grid.slots[node], y, keep, solution.values)
        first = last
    return solution
