"""An Integrator is the one way to solve a model: by any method, for a batch of draws."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from calibrate.core.arrays import Floats, Integers, Values
from calibrate.core.errors import InputError, suggest_name
from calibrate.core.limits import MOST_STEPS, MOST_VALUES
from calibrate.core.timing import get_deadline
from calibrate.model.model import OdeModel, count_draws
from calibrate.model.symbolic.expressions import Expr
from calibrate.model.time_varying import find_start_time
from calibrate.solvers import lsoda, step_doubling
from calibrate.solvers.grid import Grid, make_grid
from calibrate.solvers.kernels.compiled import STEP_BUDGET, Kernels
from calibrate.solvers.sliding import solve_sliding
from calibrate.solvers.solution import Outcome, Solution
from calibrate.solvers.system import Batch, System
from calibrate.solvers.tableaux import CASH_KARP, DORMAND_PRINCE

ADAPTIVE = ("rk45", "lsoda")
METHODS = (*step_doubling.ORDERS, *ADAPTIVE, "auto")

# Enough for Euler's method to meet a loose tolerance, at under a second for a draw.
_MOST_CHECKED_STEPS = 8_000_000
# The stability-limited steps that `auto` accepts before it hands a draw to LSODA.
_PATIENCE = 3_000
# In full lanes a step costs so little that LSODA pays only much later.
_PATIENCE_IN_BULK = 40_000
# What an evaluation costs with steps of each lane's own, against one with fixed steps.
_ADAPTIVE_COST = 3
# The share of the draws that may have breakpoints of their own, for a fixed step to be tried on all first.
_MOST_SWITCHING = 0.2
# Variables and constants of all the draws that are solved from one look at the clock to the next.
_BETWEEN_CHECKS = 2**17
# Two coarse solutions can agree by both missing something, so the check never starts coarser.
FEWEST_STEPS = 12
# At a switch on a state they can also agree by stalling at one point, within a step of the threshold.
_FEWEST_CROSSING = 2048


@dataclass(frozen=True)
class Solver:
    """A Solver says how to integrate. A `step` is taken as given; without one, it is chosen for `rtol`."""

    method: str = "auto"
    step: float | None = None
    rtol: float = 1e-7

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(
                'unknown method "{method}". {hint}',
                "unknown-name",
                method=self.method,
                hint=suggest_name(self.method, METHODS),
            )
        if self.step is not None and not 0 < self.step < math.inf:
            raise InputError(
                "the step is {step:g}. Give a number above 0, or leave it out to have it chosen.",
                "invalid-value",
                step=self.step,
            )
        if self.step is not None and self.method in ADAPTIVE:
            raise InputError(
                "{method} chooses its own steps. Leave out the step, and set rtol instead.",
                "conflict",
                method=self.method,
            )
        if not 1e-13 <= self.rtol <= 0.1:
            raise InputError(
                "rtol is {rtol:g}. Give a number from 1e-13 to 0.1.", "invalid-value", rtol=self.rtol
            )

    def override(
        self, method: str | None = None, step: float | None = None, rtol: float | None = None
    ) -> "Solver":
        """Return this solver with the settings that are not None. An adaptive method inherits no step."""
        inherited = None if method in (*ADAPTIVE, "auto") else self.step
        return Solver(
            method or self.method, inherited if step is None else step, self.rtol if rtol is None else rtol
        )


def _choose_local_tolerance(rtol: float) -> float:
    """Return the tolerance for each step of an adaptive method, so that the whole result meets `rtol`."""
    return max(rtol / 100, 1e-13)


def _find_stiff(solution: Solution) -> Integers:
    """Return the indices of the draws that proved stiff or ran out of steps."""
    return np.flatnonzero((solution.outcome == Outcome.STIFF) | (solution.outcome == Outcome.OVER_BUDGET))


class Integrator:
    """An Integrator solves for a model's states, and for the integrals of `totals` between times.

    `in_bulk` says that it will solve large batches, as a fit does.
    """

    def __init__(self, model: OdeModel, totals: Sequence[Expr] = (), in_bulk: bool = False) -> None:
        self._patience = _PATIENCE_IN_BULK if in_bulk else _PATIENCE
        self.system = System(model, totals)
        self.kernels = Kernels(self.system)
        self._must_adapt = bool(
            self.system.date_rows or self.system.delayed_events or self.system.state_switches
        )
        self._lead = max(0.0, -find_start_time(model, {}))
        self._last_grid: tuple[object, Grid] | None = None

    def solve(
        self,
        values: Values,
        times: Floats,
        solver: Solver,
        keep: Integers | None = None,
        first_step: float | None = None,
    ) -> Solution:
        """Return the variables in `keep` (default: all) at the increasing `times`, from the model's start.

        Before the start, states have their initial values. The first total is that since the start.
        `first_step` is from the method of that name, and changes the cost but not the tolerance.
        """
        keep = self.system.find_positions(range(self.system.n_variables)) if keep is None else keep
        times = np.asarray(times, dtype=float)
        span = self._measure_span(times) or 1.0
        step = solver.step or min(first_step or span / 64, span / FEWEST_STEPS, self.system.longest_step)
        if not solver.step:
            step = min(step, span / _FEWEST_CROSSING) if self.system.state_switches else step
            step = max(step, span / _MOST_CHECKED_STEPS)
        elif span / step > MOST_STEPS:
            raise InputError(
                "a step of {step:g} up to t = {span:g} makes over {limit:,} steps. Use a larger one.",
                "too-large",
                step=step,
                span=span,
                limit=MOST_STEPS,
            )
        if (size := len(times) * len(keep) * count_draws(values)) > MOST_VALUES:
            raise InputError(
                "the solution would have {size:,} values (times × states × patches × draws), and the limit "
                "is {limit:,}. Ask for fewer times, patches or draws.",
                "too-large",
                size=size,
                limit=MOST_VALUES,
            )
        if not self.system.n_variables:  # a user's simulators do all the work
            return Solution.empty(len(times), 0, count_draws(values), Outcome.DONE)
        batch = self.system.make_batch(values, span)
        obstacles = self.system.find_obstacles(batch, span)
        together = (
            max(_BETWEEN_CHECKS // batch.rows[..., 0].size, 64) if get_deadline() < math.inf else batch.size
        )
        if not obstacles.any() and batch.size <= together:
            return self._solve(batch, times, step, solver, keep, bool(first_step))
        solution = Solution.empty(len(times), len(keep), batch.size, Outcome.BAD_START)
        solution.outcome[:] = obstacles
        for first in range(0, len(chosen := np.flatnonzero(obstacles == 0)), together):
            draws = chosen[first : first + together]
            solution.update(
                draws, self._solve(batch.take(draws), times, step, solver, keep, bool(first_step))
            )
        return solution

    def solve_roughly(self, values: Values, times: Floats) -> Floats:
        """Return `[time, state of a patch, draw]` at a loose tolerance, for checks of a curve's shape."""
        return self.solve(values, times, Solver(rtol=1e-4), np.arange(len(self.system.model.labels))).values

    def _measure_span(self, times: Floats) -> float:
        """Return the length of the integration.

        It is the same for every draw, so none depends on its batch.
        """
        return max(float(times[-1]), 0.0) + self._lead

    def choose_first_step(
        self, values: Values, times: Floats, solver: Solver, keep: Integers
    ) -> float | None:
        """Return a step at which most draws like these pass the error check of a fixed-step method at once.

        Return None where there is no such check, or where adaptive steps cost less.
        """
        span, has_choice = self._measure_span(times), solver.method == "auto"
        if not self.system.n_variables:
            return None
        if solver.step or not span or solver.method in ADAPTIVE or (has_choice and self._must_adapt):
            return None
        batch = self.system.make_batch(values, span)
        batch = batch.take(np.flatnonzero(self.system.find_obstacles(batch, span) == 0))
        if not batch.size:
            return None
        if has_choice and batch.has_switches.mean() > _MOST_SWITCHING:
            return None
        if has_choice:
            return self._find_cheapest_step(batch, times, solver.rtol, keep)
        steps = self._solve(batch, times, span / FEWEST_STEPS, solver, keep, False).steps
        return 2 * span / max(float(np.quantile(steps, 0.6, method="lower")), 1.0)

    def _find_cheapest_step(self, batch: Batch, times: Floats, rtol: float, keep: Integers) -> float | None:
        """Return the RK4 step that solves this batch most cheaply, or None if adaptive steps are cheaper.

        The cost is a count of evaluations and never a time, so that a seed gives the same result again.
        """
        grid = self._make_grid(batch, times, times[:0], times[-1] / FEWEST_STEPS)
        adaptive = self.kernels.solve_adaptively(
            CASH_KARP, batch, grid, keep, _choose_local_tolerance(rtol), self._patience
        )
        each = _ADAPTIVE_COST * adaptive.evaluations / batch.size
        costs: dict[float | None, float] = {None: each}
        # A step of the finer solution takes six evaluations, with its share of the coarser one.
        doubled = step_doubling.solve(self.kernels, "rk4", batch, grid, keep, rtol, int(each / 6))
        steps = np.quantile(np.where(doubled.failed, np.inf, doubled.steps), 0.7, method="lower")
        for share in (1.0, 0.75, 0.625) if steps < np.inf else ():
            step = float(times[-1] / max(share * steps / 2, FEWEST_STEPS))
            grid = self._make_grid(batch, times, times[:0], step)
            doubled = step_doubling.solve(self.kernels, "rk4", batch, grid, keep, rtol, 4 * grid.steps)
            costs[step] = doubled.evaluations / batch.size + each * doubled.failed.mean()
        return min(costs, key=costs.__getitem__)

    def _make_grid(self, batch: Batch, times: Floats, switches: Floats, step: float) -> Grid:
        """Return the grid for these times and switches. The last one is kept, since a sampler repeats it."""
        start = self.system.find_earliest_start(batch)
        key = (times.tobytes(), switches.tobytes(), step, start)
        if self._last_grid is None or self._last_grid[0] != key:
            stops = np.concatenate([self.system.find_fixed_stops(start, times[-1]), switches])
            self._last_grid = key, make_grid(times, stops, step, start)
        return self._last_grid[1]

    def _solve(
        self, batch: Batch, times: Floats, step: float, solver: Solver, keep: Integers, is_tuned: bool
    ) -> Solution:
        """Return the solution of a batch that has no obstacles, by the solver's method.

        If the step `is_tuned`, "auto" tries RK4 first, and adaptive steps only for the draws that it fails
        on.
        """
        if solver.step or solver.method not in ("auto", "rk45"):
            return self._solve_by_grid(
                batch, times, step, keep, partial(self._solve_on_grid, solver=solver, keep=keep)
            )
        grid = self._make_grid(batch, times, times[:0], step)
        if solver.method == "rk45":
            return self.kernels.solve_adaptively(DORMAND_PRINCE, batch, grid, keep, solver.rtol, STEP_BUDGET)
        if not is_tuned or self._must_adapt:
            return self._solve_adaptively(batch, times, step, solver.rtol, keep)
        solution = step_doubling.solve(self.kernels, "rk4", batch, grid, keep, solver.rtol, 4 * grid.steps)
        if len(hard := np.flatnonzero((solution.outcome != 0) | batch.has_switches)):
            solution.update(hard, self._solve_adaptively(batch.take(hard), times, step, solver.rtol, keep))
        return solution

    def _solve_adaptively(
        self, batch: Batch, times: Floats, step: float, rtol: float, keep: Integers
    ) -> Solution:
        """Return the solution by Cash-Karp in the lanes, and by LSODA for the draws that prove stiff."""
        grid, local = self._make_grid(batch, times, times[:0], step), _choose_local_tolerance(rtol)
        solution = self.kernels.solve_adaptively(CASH_KARP, batch, grid, keep, local, self._patience)
        if not solution.outcome.any():
            return solution
        # Dormand-Prince can tell a stiff draw from one that is only fast.
        if len(slow := _find_stiff(solution)) and not self.system.state_switches:
            solution.update(
                slow,
                self.kernels.solve_adaptively(
                    DORMAND_PRINCE, batch.take(slow), grid, keep, local, self._patience
                ),
            )
        if len(stiff := _find_stiff(solution)):
            solve = partial(self._solve_stalled, keep=keep, local=local)
            solution.update(stiff, self._solve_by_grid(batch.take(stiff), times, step, keep, solve))
        return solution

    def _solve_stalled(self, batch: Batch, grid: Grid, keep: Integers, local: float) -> Solution:
        """Return the solution of draws that stall explicit methods, by sliding or by stiffness."""
        if not self.system.state_switches:
            return lsoda.solve(self.kernels, batch, grid, keep, local)
        solution = solve_sliding(self.kernels, batch, grid, keep)
        if len(stiff := _find_stiff(solution)):
            solution.update(stiff, lsoda.solve(self.kernels, batch.take(stiff), grid, keep, local))
        return solution

    def _solve_by_grid(
        self,
        batch: Batch,
        times: Floats,
        step: float,
        keep: Integers,
        solve: Callable[[Batch, Grid], Solution],
    ) -> Solution:
        """Return the solution from calling `solve` on each group of draws that have the same breakpoints."""
        if np.all(batch.switches == batch.switches[0]):
            return solve(batch, self._make_grid(batch, times, batch.switches[0], step))
        solution = Solution.empty(len(times), len(keep), batch.size, Outcome.DONE)
        groups, group_numbers = np.unique(batch.switches, axis=0, return_inverse=True)
        for group, switches in enumerate(groups):
            draws = np.flatnonzero(group_numbers.ravel() == group)
            part = batch.take(draws)
            solution.update(draws, solve(part, self._make_grid(part, times, switches, step)))
        return solution

    def _solve_on_grid(self, batch: Batch, grid: Grid, solver: Solver, keep: Integers) -> Solution:
        """Return the solution by LSODA or a fixed-step method, for draws that share one grid."""
        if solver.method == "lsoda":
            return lsoda.solve(self.kernels, batch, grid, keep, solver.rtol)
        if solver.step is not None:
            method = "rk4" if solver.method == "auto" else solver.method
            return step_doubling.solve_at_step(self.kernels, method, batch, grid, keep)
        return step_doubling.solve(
            self.kernels, solver.method, batch, grid, keep, solver.rtol, _MOST_CHECKED_STEPS
        )
