"""Methods that choose their own steps: Dormand-Prince and LSODA."""

import warnings
from collections.abc import Callable

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.timing import check_time
from calibrate.solvers import cache
from calibrate.solvers.grid import Grid
from calibrate.solvers.kernels.compiled import STEP_BUDGET, Kernels
from calibrate.solvers.solution import Outcome, Solution
from calibrate.solvers.system import Batch, System
from calibrate.solvers.tableaux import DORMAND_PRINCE

_LSODA_BUDGET = 50_000
_TABLE, _ERROR = DORMAND_PRINCE.matrix(), np.array(DORMAND_PRINCE.error)


def _absolute_tolerance(system: System, y: Floats, rtol: float) -> Floats:
    """Far below the smallest start, so that the error is in effect relative to each state."""
    sizes = np.abs(y[y != 0])
    per_variable = rtol * (sizes.min() if len(sizes) else 1.0) * np.array(system.floor_shares) + 1e-280
    return np.repeat(per_variable, len(y) // system.n_variables)


def dormand_prince(
    kernels: Kernels,
    batch: Batch,
    grid: Grid,
    keep: Integers,
    rtol: float,
    patience: int = STEP_BUDGET,
    budget: int = STEP_BUDGET,
) -> Solution:
    """A draw that would need more than `patience` steps for stability alone ends as STIFF."""
    if kernels.in_lanes:
        return kernels.adapt(DORMAND_PRINCE, batch, grid, keep, rtol, patience)
    march = cache.load_loops("staged").march_adaptive
    solution = Solution.empty(grid.n_times, len(keep), batch.size, Outcome.DONE)
    for draw in range(batch.size):
        check_time()
        rhs, y = kernels.pack(batch.take(np.array([draw])))
        out = np.full((grid.n_times, len(keep), 1), np.nan)
        atol = _absolute_tolerance(kernels.system, y, rtol)
        solution.outcome[draw], solution.steps[draw], evaluations = march(
            rhs,
            _TABLE,
            _ERROR,
            rtol,
            atol,
            budget,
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
        check_time()
        one = np.array([draw])
        solution.update(one, _lsoda_draw(kernels, batch.take(one), grid, keep, rtol))
    return solution


def _slopes_of(kernels: Kernels, batch: Batch) -> Callable[[float, Floats], Floats]:
    """For one draw. Each result is overwritten by the next."""
    rhs, y = kernels.pack(batch)
    if not kernels.in_lanes:
        coupled = cache.load_loops("staged").slope

        def of_patches(t: float, state: Floats) -> Floats:
            coupled(rhs, t, state, y)
            return y

        return of_patches
    block = rhs[1][0]
    call, address, point, change = (
        kernels.slope.unchecked,
        block.ctypes.data,
        block[: len(y), 0],
        block[-len(y) :, 0],
    )

    def of_lane(t: float, state: Floats) -> Floats:
        point[:] = state
        call(address, 1, t)
        return change

    return of_lane


def _lsoda_draw(kernels: Kernels, batch: Batch, grid: Grid, keep: Integers, rtol: float) -> Solution:
    from scipy.integrate import odeint

    system, slopes = kernels.system, _slopes_of(kernels, batch)
    y = batch.rows[: system.n_variables].flatten()
    atol = _absolute_tolerance(system, y, rtol)
    solution = Solution.empty(grid.n_times, len(keep), 1, Outcome.DONE)

    def slope(state: Floats, elapsed: float, start: float, stop: float) -> Floats:
        hair = 1e-13 * (stop + 1.0)  # so that a switch at either end is seen from within
        return slopes(min(max(start + elapsed, start + hair), stop - hair), state)

    def record(node: int, state: Floats) -> None:
        if grid.slots[node] >= 0:
            solution.values[grid.slots[node], :, 0] = state[keep]
            state[len(system.model.labels) :] = 0.0

    # A restart at every time keeps a small total from being the difference of two large ones.
    restarts = grid.switches | (kernels.system.n_totals > 0)
    record(0, y)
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
                args=(float(edges[0]), float(edges[-1])),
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
            is_reached = (info["tcur"] >= elapsed[1:]) & np.isfinite(path[1:]).all(axis=1)
            for node in range(first + 1, first + 1 + int(is_reached.argmin())):
                record(node, path[node - first])
            break
        solution.steps[0] += info["nst"][-1]
        solution.evaluations += int(info["nfe"][-1])
        for node, y in enumerate(path[1:], first + 1):
            record(node, y)
        first = last
    return solution
