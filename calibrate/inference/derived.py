"""Derived quantities read the solution here: at one time, or as a total, peak or mean over a period."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibrate.analysis.next_generation import CONVENTIONS, NextGeneration
from calibrate.core.arrays import Floats, Values
from calibrate.inference.time_summaries import SUMMARIES, make_time_grids
from calibrate.model.model import OdeModel, count_draws, take_draws
from calibrate.model.symbolic.expressions import Expr, collect_names, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.solvers.integrator import Integrator, Solver

#: The symbol that stands for each reproduction number in a derived quantity. No user's name has a space.
NUMBERS = {name: symbol(f"number {name}") for name in CONVENTIONS}
#: The `time` of a level or a number that is read at every time of a peak's or a mean's period.
THROUGHOUT = math.inf
_VALUES_AT_ONCE = 4_000_000
# The tolerance is tighter than a fit's, since profiles take differences of what is read.
_RTOL = 1e-6
# A period is cut into at least this many intervals, and a wave in the rates into 48 for each of its cycles.
_FEWEST_INTERVALS, _INTERVALS_PER_LONGEST_STEP, _MOST_INTERVALS = 512, 16, 20_000


@dataclass(frozen=True)
class Reading:
    """A Reading is one number for each draw, which is taken from the model's solution.

    | `kind` | The number |
    |---|---|
    | "level" | `expression`, of states and parameters, at `time` |
    | "number" | The reproduction number whose symbol in NUMBERS is `expression`, at `time` |
    | "total" | The integral of `expression` from `first` (None: the model's start) to `time` |
    | "peak", "peak_time", "mean" | That summary of an expression of readings, from `first` to `time` |

    Levels and totals are summed over the patches, unless `patch` picks one. `spacing` is the longest that
    the intervals of a summary's time grid may be.
    """

    kind: Literal["level", "number", "total", "peak", "peak_time", "mean"]
    expression: Expr
    time: float
    first: float | None = None
    patch: int | None = None
    spacing: float = math.inf


class SolutionReader:
    """A SolutionReader evaluates named readings for a batch of draws. A draw that fails gives NaN.

    One solution serves all levels, numbers and totals. Each peak or mean solves the model on its own grid.
    """

    def __init__(
        self, model: OdeModel, readings: Mapping[str, Reading], rtol: float, numbers: NextGeneration | None
    ) -> None:
        self._model, self._readings, self._numbers = model, readings, numbers
        self._solver = Solver(rtol=min(rtol, _RTOL))
        self._summaries = {name: one for name, one in readings.items() if one.kind in SUMMARIES}
        self._at_fixed_times = {
            name: one
            for name, one in readings.items()
            if name not in self._summaries and one.time != THROUGHOUT
        }
        self._totals = list(dict.fromkeys(one.expression for one in readings.values() if one.kind == "total"))
        self._formulas = {
            one.expression: Formula([one.expression])
            for one in readings.values()
            if one.kind not in ("total", "number")
        }
        self._integrator = Integrator(model, self._totals, in_bulk=True)
        self._times = np.unique(
            [
                time
                for one in self._at_fixed_times.values()
                for time in (one.first, one.time)
                if time is not None
            ]
        )
        self._values_per_time = max(self._integrator.system.n_variables * len(model.network), 1)

    def __call__(self, values: Values, known: Values) -> dict[str, Floats]:
        """Return each reading's value for each draw.

        `known` has any symbols of NUMBERS that the readings use.
        """
        results: dict[str, Floats] = {}
        if self._at_fixed_times:
            together = _VALUES_AT_ONCE // (len(self._times) * self._values_per_time)
            parts = [self._read_fixed_times(take_draws(values, part)) for part in _split(values, together)]
            results = {name: np.concatenate([part[name] for part in parts]) for name in self._at_fixed_times}
        for name, summary in self._summaries.items():
            results[name] = self._summarise(summary, values, {**known, **results})
        return results

    def _read_fixed_times(self, values: Values) -> dict[str, Floats]:
        """Return the levels, numbers and totals that have a time of their own, from one solution."""
        solution = self._integrator.solve(values, self._times, self._solver)
        by_patch, state_count = solution.split_patches(len(self._model.network)), len(self._model.states)
        results = {}
        for name, reading in self._at_fixed_times.items():
            last = int(np.searchsorted(self._times, reading.time))
            if reading.kind == "total":
                first = 0 if reading.first is None else int(np.searchsorted(self._times, reading.first)) + 1
                variable = state_count + self._totals.index(reading.expression)
                result = _select_patch(by_patch[first : last + 1, variable].sum(axis=0), reading.patch)
            else:
                result = self._read_state(reading, values, reading.time, by_patch[last, :state_count])
            results[name] = np.where(solution.failed, np.nan, result)
        return results

    def _read_state(self, reading: Reading, values: Values, time: Floats | float, states: Floats) -> Floats:
        """Return a level or a number for each draw, from `states[state, patch, draw]` at its `time`."""
        if reading.kind == "level":
            by_name = dict(zip(self._model.states, states, strict=True))
            known = {**self._model.broadcast_parameters(values), **by_name, "t": time}
            return _select_patch(
                self._formulas[reading.expression](known, states.shape[1:])[0], reading.patch
            )
        assert self._numbers is not None
        if reading.expression in (NUMBERS["R0"], NUMBERS["R0_host"]):
            numbers = self._numbers.compute_basic_at(values, time)
        else:
            numbers = self._numbers.compute_effective(values, time, states.reshape(-1, states.shape[-1]))
        is_host = reading.expression in (NUMBERS["R0_host"], NUMBERS["R_effective_host"])
        return numbers.host if is_host else numbers.generation

    def _summarise(self, summary: Reading, values: Values, earlier: Values) -> Floats:
        """Return a peak, its time or a mean for each draw. `earlier` has the readings that it may use."""
        assert summary.first is not None
        system, period = self._integrator.system, (summary.first, summary.time)
        spacing = min(summary.spacing, system.longest_step / _INTERVALS_PER_LONGEST_STEP)
        intervals = int(np.clip((summary.time - summary.first) / spacing, _FEWEST_INTERVALS, _MOST_INTERVALS))
        shared_switches = system.find_fixed_stops(*period)
        own_switches = system.make_batch(values, summary.time).switches
        together = _VALUES_AT_ONCE // ((intervals + 2 * len(shared_switches)) * self._values_per_time)
        if len(own_switches) > 1:  # then each draw adds times at which all the others are solved too
            room = _VALUES_AT_ONCE // (2 * max(own_switches.shape[1], 1) * self._values_per_time)
            together = min(together, math.isqrt(room))
        parts = []
        for part in _split(values, together):
            switches = own_switches[part] if len(own_switches) > 1 else own_switches
            times = make_time_grids(*period, intervals, shared_switches, switches)
            curves = self._trace(
                summary.expression, take_draws(values, part), take_draws(earlier, part), times
            )
            parts.append(SUMMARIES[summary.kind](np.broadcast_to(times, curves.shape), curves))
        return np.concatenate(parts)

    def _trace(self, expression: Expr, values: Values, earlier: Values, times: Floats) -> Floats:
        """Return `expression` as `[point, draw]` at `times[point, draw]`. One column serves all draws."""
        model, shape = self._model, (len(times), count_draws(values))
        distinct, positions = np.unique(times, return_inverse=True)
        solution = self._integrator.solve(values, distinct, self._solver)
        by_patch = solution.split_patches(len(model.network))[:, : len(model.states)]
        # Each point of each draw is then treated as a draw of its own: `states[state, patch, point × draw]`.
        picked = by_patch[positions.reshape(times.shape), :, :, np.arange(shape[1])]
        states = np.moveaxis(picked.reshape(-1, *by_patch.shape[1:3]), 0, -1)
        repeated = {
            name: np.broadcast_to(value, shape).ravel() for name, value in {**values, "t": times}.items()
        }
        moments = repeated["t"]
        known = {**model.defaults, **values, **earlier, "t": times}
        for name in collect_names(expression) & (self._readings.keys() - known.keys()):
            known[name] = self._read_state(self._readings[name], repeated, moments, states).reshape(shape)
        return np.where(solution.failed, np.nan, self._formulas[expression](known, shape)[0])


def _split(values: Values, together: int) -> list[slice]:
    """Return the slices that cut a batch into parts of at most `together` draws, and of at least one."""
    size = max(together, 1)
    return [slice(first, first + size) for first in range(0, count_draws(values), size)]


def _select_patch(amounts: Floats, patch: int | None) -> Floats:
    """Return one patch's row of `amounts[patch, draw]`, or the sum over the patches if `patch` is None."""
    return np.asarray(amounts.sum(axis=0) if patch is None else amounts[patch])
