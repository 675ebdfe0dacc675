"""The one way to integrate a model: any method, for a batch of draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Floats, Integers, Values
from calibrate.errors import InputError, suggestion
from calibrate.modeling.expressions import Expr
from calibrate.modeling.model import Model
from calibrate.solvers import adaptive, fixed
from calibrate.solvers.grid import Grid, make_grid
from calibrate.solvers.kernels import Kernels
from calibrate.solvers.solution import Outcome, Solution
from calibrate.solvers.system import Batch, System

ADAPTIVE = ("rk45", "lsoda")
METHODS = (*fixed.ORDERS, *ADAPTIVE, "auto")

MOST_STEPS = 50_000_000
_MOST_CHECKED_STEPS = 8_000_000
# What `auto` spends on the lanes, and then on stability-limited steps, before it moves on.
_LANE_STEPS = 64_000
_PATIENCE = 3_000
# Two coarse solutions can agree by both missing something, so the check never starts coarser.
FEWEST_STEPS = 12


@dataclass(frozen=True)
class Solver:
    """How to integrate. A `step` is taken as given; without one, the step is chosen to meet `rtol`."""

    method: str = "auto"
    step: float | None = None
    rtol: float = 1e-7

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f'unknown method "{self.method}". {suggestion(self.method, METHODS)}')
        if self.step is not None and not 0 < self.step < math.inf:
            raise InputError(
                f"the step is {self.step}. Give a number above 0, or leave it out to have it chosen."
            )
        if self.step is not None and self.method in ADAPTIVE:
            raise InputError(
                f"{self.method} chooses its own steps. Leave out the step, and set rtol instead."
            )
        if not 1e-13 <= self.rtol <= 0.1:
            raise InputError(f"rtol is {self.rtol}. Give a number from 1e-13 to 0.1.")

    def overridden(
        self, method: str | None = None, step: float | None = None, rtol: float | None = None
    ) -> "Solver":
        """With the settings that are given. A method that takes no step does not inherit one."""
        inherited = None if method in (*ADAPTIVE, "auto") else self.step
        return Solver(
            method or self.method, inherited if step is None else step, self.rtol if rtol is None else rtol
        )


class Integrator:
    """A model's states, and the integral of each of `totals` between one time and the next."""

    def __init__(self, model: Model, totals: Sequence[Expr] = ()) -> None:
        self.system = System(model, totals)
        self.kernels = Kernels(self.system)

    def solve(
        self,
        values: Values,
        times: Floats,
        solver: Solver,
        keep: Integers | None = None,
        first_step: float | None = None,
    ) -> Solution:
        """The variables in `keep` (default: all) at the increasing `times`, from the start at t = 0.

        `first_step` is where the search for a step begins. It changes the cost, not the tolerance.
        """
        keep = self.system.positions(range(self.system.n_variables)) if keep is None else keep
        span = float(times[-1]) or 1.0
        step = solver.step or min(first_step or span / 64, span / FEWEST_STEPS)
        if span / step > MOST_STEPS:
            raise InputError(
                f"a step of {step:g} up to t = {span:g} makes over {MOST_STEPS:,} steps. Use a larger one."
            )
        batch = self.system.batch(values)
        usable = self.system.can_start(batch)
        if usable.all() and np.all(batch.breakpoints == batch.breakpoints[:, :1]):
            return self._solve(batch, make_grid(times, batch.breakpoints[:, 0], step), solver, keep)
        solution = Solution.empty(len(times), len(keep), batch.size, Outcome.BAD_START)
        _, group_of = np.unique(np.nan_to_num(batch.breakpoints), axis=1, return_inverse=True)
        for group in np.unique(group_of.ravel()[usable]):
            draws = np.flatnonzero((group_of.ravel() == group) & usable)
            grid = make_grid(times, batch.breakpoints[:, draws[0]], step)
            solution.update(draws, self._solve(batch.take(draws), grid, solver, keep))
        return solution

    def _solve(self, batch: Batch, grid: Grid, solver: Solver, keep: Integers) -> Solution:
        if solver.method == "rk45":
            return adaptive.dormand_prince(self.kernels, batch, grid, keep, solver.rtol)
        if solver.method == "lsoda":
            return adaptive.lsoda(self.kernels, batch, grid, keep, solver.rtol)
        if solver.step is not None:
            method = "rk4" if solver.method == "auto" else solver.method
            return fixed.at_step(self.kernels, method, batch, grid, keep)
        if solver.method == "auto":
            return self._automatic(batch, grid, keep, solver.rtol)
        return fixed.checked(self.kernels, solver.method, batch, grid, keep, solver.rtol, _MOST_CHECKED_STEPS)

    def _automatic(self, batch: Batch, grid: Grid, keep: Integers, rtol: float) -> Solution:
        """Checked RK4 in the lanes; Dormand-Prince for the draws that it cannot do; LSODA for stiff ones."""
        solution = fixed.checked(
            self.kernels, "rk4", batch, grid, keep, rtol, max(_LANE_STEPS, 8 * grid.steps)
        )
        # An adaptive method controls each step's error, where the check above controls the result's.
        local = max(rtol / 100, min(rtol, 1e-8))
        if len(hard := np.flatnonzero(solution.failed)):
            solution.update(
                hard, adaptive.dormand_prince(self.kernels, batch.take(hard), grid, keep, local, _PATIENCE)
            )
        if len(stiff := np.flatnonzero(np.isin(solution.outcome, (Outcome.STIFF, Outcome.OVER_BUDGET)))):
            solution.update(stiff, adaptive.lsoda(self.kernels, batch.take(stiff), grid, keep, local))
        return solution
