"""LSODA (Petzold 1983) solves one draw at a time, through scipy, with an implicit method where stiff."""

import warnings

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.timing import check_time
from calibrate.solvers.grid import Grid
from calibrate.solvers.kernels.block import INSET
from calibrate.solvers.kernels.compiled import Kernels
from calibrate.solvers.solution import Outcome, Solution
from calibrate.solvers.system import Batch, System

_LSODA_BUDGET = 50_000  # steps between two output times; scipy's default of 500 is too few for a season


def _choose_absolute_tolerance(system: System, y: Floats, rtol: float) -> Floats:
    """Return each variable's absolute tolerance, for the initial values `y`.

    It lies far below the smallest initial value, so that the error is in effect relative to each state.
    """
    sizes = np.abs(y[y != 0])
    per_variable = rtol * (sizes.min() if len(sizes) else 1.0) * np.array(system.floor_shares) + 1e-280
    return np.repeat(per_variable, len(y) // system.n_variables)


def solve(kernels: Kernels, batch: Batch, grid: Grid, keep: Integers, rtol: float) -> Solution:
    """Return the variables in `keep` at the grid's times, solving each draw of the batch in turn."""
    solution = Solution.empty(grid.n_times, len(keep), batch.size, Outcome.DONE)
    for draw in range(batch.size):
        check_time()
        one = np.array([draw])
        solution.update(one, _solve_draw(kernels, batch.take(one), grid, keep, rtol))
    return solution


def _solve_draw(kernels: Kernels, batch: Batch, grid: Grid, keep: Integers, rtol: float) -> Solution:
    """Return the solution of a batch of one draw. LSODA is restarted at each switch and event."""
    from scipy.integrate import odeint

    system, rhs = kernels.system, kernels.make_rhs_function(batch)
    y = batch.rows[: system.n_variables].flatten()
    atol = _choose_absolute_tolerance(system, y, rtol)
    solution = Solution.empty(grid.n_times, len(keep), 1, Outcome.DONE)

    def rhs_inside(state: Floats, elapsed: float, start: float, stop: float) -> Floats:
        inset = INSET * (abs(stop) + 1.0)  # so that a switch at either end is seen from within
        return rhs(min(max(start + elapsed, start + inset), stop - inset), state)

    def record(node: int, state: Floats) -> None:
        if grid.slots[node] >= 0:
            solution.values[grid.slots[node], :, 0] = state[keep]
            state[len(system.model.labels) :] = 0.0

    # A restart at every time keeps a small total from being the difference of two large ones.
    restarts = grid.switches | bool(kernels.system.totals)
    if system.events:  # the edge before an event may differ from it only by rounding
        restarts[:-1] |= grid.switches[1:]
    after_events = kernels.make_event_function(batch)
    first = min(int(np.searchsorted(grid.edges, grid.start)), len(grid.edges) - 1)
    for node in range(first):
        record(node, y)
    record(first, y := after_events(grid.edges[first] - 1.0, grid.edges[first], y))
    for last in range(first + 1, len(grid.edges)):
        if not restarts[last] and last < len(grid.edges) - 1:
            continue
        edges = grid.edges[first : last + 1]
        elapsed = edges - edges[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failure is read from `info` below
            path, info = odeint(
                rhs_inside,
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
        path[-1] = after_events(edges[0], edges[-1], path[-1])
        for node, y in enumerate(path[1:], first + 1):
            record(node, y)
        first = last
    return solution
