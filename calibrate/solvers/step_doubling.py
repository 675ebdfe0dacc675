"""Fixed-step methods run here at a given step, or at one that each draw has shown to be fine enough."""

import functools
from dataclasses import replace

import numpy as np

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, Builder
from calibrate.codegen.compiler import Kernel, vector_width
from calibrate.core.arrays import Integers
from calibrate.solvers.grid import Grid
from calibrate.solvers.kernels.compiled import Kernels
from calibrate.solvers.solution import Outcome, Solution
from calibrate.solvers.system import Batch
from calibrate.solvers.tableaux import TABLEAUX

ORDERS = {name: tableau.order for name, tableau in TABLEAUX.items()} | {"abm4": 4}

# Below this share of a variable's peak, its error is measured against the peak.
_FLOOR = 1e-3


def solve_at_step(kernels: Kernels, method: str, batch: Batch, grid: Grid, keep: Integers) -> Solution:
    """Return the solution with exactly the steps of `grid`, and no check of its error."""
    values, evaluations = kernels.solve_with_fixed_step(method, batch, grid, keep)
    outcome = np.where(np.isfinite(values).all(axis=(0, 1)), Outcome.DONE, Outcome.DIVERGED)
    return Solution(values, outcome, np.full(batch.size, grid.steps), evaluations)


@functools.cache
def _compile_extrapolation() -> Kernel:
    """Return the kernel of Richardson's extrapolation.

    It is called as `kernel(coarse, fine, times, variables, draws, gain, peak, error)`. `coarse` becomes the
    better values, and `error` each draw's worst relative error of `fine`, which is NaN if the draw failed.
    """
    code = Builder(REALS, REALS, WHOLE, WHOLE, WHOLE, REAL, REALS, REALS)
    coarse, fine, times, variables, draws, gain, peak, error = code.arguments
    with code.count(variables) as variable:
        for draw, width in code.across(draws, vector_width()):
            peak.put(draw, 1e-290, width)
        with code.count(times) as node:
            first = (node * variables + variable) * draws
            for draw, width in code.across(draws, vector_width()):
                peak.put(draw, maths.maximum(peak.get(draw, width), abs(fine.get(first + draw, width))))
        with code.count(times) as node:
            first = (node * variables + variable) * draws
            for draw, width in code.across(draws, vector_width()):
                new = fine.get(first + draw, width)
                correction = (new - coarse.get(first + draw, width)) * gain
                relative, worst = (
                    abs(correction) / (abs(new) + _FLOOR * peak.get(draw, width)),
                    error.get(draw, width),
                )
                error.put(draw, ((relative > worst) | relative.differs(relative)).choose(relative, worst))
                coarse.put(first + draw, new + correction)
    return Kernel(code)


def solve(
    kernels: Kernels, method: str, batch: Batch, grid: Grid, keep: Integers, rtol: float, most_steps: int
) -> Solution:
    """Return the solution, halving each draw's step until two solutions in a row agree within `rtol`.

    A draw's result does not depend on the others in its batch, so a sampler sees one fixed function.
    """
    gain = 1 / (2 ** ORDERS[method] - 1)
    if method == "abm4":  # its first three steps are RK4's, and both solutions must be mostly its own
        grid = replace(grid, counts=np.where(grid.counts, np.maximum(grid.counts, 8), 0))
    coarse, evaluations = kernels.solve_with_fixed_step(method, batch, grid, keep)
    solution = Solution(
        coarse, np.zeros(batch.size, dtype=np.int64), np.zeros(batch.size, dtype=np.int64), evaluations
    )
    pending = np.arange(batch.size)
    while True:
        grid = grid.halved
        fine, evaluations = kernels.solve_with_fixed_step(method, batch, grid, keep)
        error = np.zeros(batch.size)
        _compile_extrapolation()(coarse, fine, *fine.shape, gain, np.empty(batch.size), error)
        if coarse is not solution.values:
            solution.values[:, :, pending] = coarse
        solution.steps[pending] = grid.steps
        solution.evaluations += evaluations
        if error.max(initial=0.0) <= rtol:
            return solution
        # What still blows up at an eighth of the budget is stiff or unbounded: more halving is waste.
        blown = np.isnan(error)
        spent = ~(error <= rtol) & (2 * grid.steps > np.where(blown, most_steps / 8, most_steps))
        solution.outcome[pending[spent]] = np.where(blown[spent], Outcome.DIVERGED, Outcome.OVER_BUDGET)
        solution.values[:, :, pending[spent]] = np.nan
        again = np.flatnonzero(~(error <= rtol) & ~spent)
        if not len(again):
            return solution
        pending, batch, coarse = pending[again], batch.take(again), np.take(fine, again, axis=-1)
