"""What derived quantities need of the solution: a value at a time, or a total over a period."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibrate.analysis.next_generation import CONVENTIONS, NextGeneration
from calibrate.core.arrays import Floats, Values
from calibrate.model.model import OdeModel, count_draws, take_draws
from calibrate.model.symbolic.expressions import Expr, names_in, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.solvers.integrator import Integrator, Solver

#: What stands for each reproduction number in a derived quantity. No user's name has a space.
NUMBERS = {name: symbol(f"number {name}") for name in CONVENTIONS}
_VALUES_AT_ONCE = 4_000_000
# Tighter than a fit's, since profiles take differences of what is read.
_RTOL = 1e-6


@dataclass(frozen=True)
class Reading:
    """A level is `expression` at `time`, and a total its integral from `first` (None: the start) to `time`.

    Both are summed over the patches, unless `patch` picks one. A number is one of NUMBERS at `time`.
    """

    kind: Literal["level", "total", "number"]
    expression: Expr
    time: float
    first: float | None = None
    patch: int | None = None


class SolutionReader:
    """One solution for each draw serves all the readings. A draw that fails gives NaN."""

    def __init__(
        self, model: OdeModel, readings: Mapping[str, Reading], rtol: float, numbers: NextGeneration | None
    ) -> None:
        self._model, self._readings, self._numbers = model, readings, numbers
        self._solver, each = Solver(rtol=min(rtol, _RTOL)), readings.values()
        self._totals = list(dict.fromkeys(reading.expression for reading in each if reading.kind == "total"))
        self._levels = {one.expression: Formula([one.expression]) for one in each if one.kind == "level"}
        self._integrator = Integrator(model, self._totals, in_bulk=True)
        self._times = np.unique([time for one in each for time in (one.first, one.time) if time is not None])

    def __call__(self, values: Values) -> dict[str, Floats]:
        size = len(self._times) * self._integrator.system.n_variables * len(self._model.network)
        together = max(_VALUES_AT_ONCE // max(size, 1), 1)
        parts = [
            self._read_all(take_draws(values, slice(first, first + together)))
            for first in range(0, count_draws(values), together)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in self._readings}

    def _read_all(self, values: Values) -> dict[str, Floats]:
        solution = self._integrator.solve(values, self._times, self._solver)
        by_patch, known = (
            solution.by_patch(len(self._model.network)),
            self._model.broadcast_parameters(values),
        )
        return {
            name: np.where(solution.failed, np.nan, self._read(reading, values, known, by_patch))
            for name, reading in self._readings.items()
        }

    def _read(self, reading: Reading, values: Values, known: Values, solution: Floats) -> Floats:
        """From `solution[time, variable, patch, draw]`."""
        names, last = self._model.states, int(np.searchsorted(self._times, reading.time))
        states = solution[last, : len(names)]
        if reading.kind == "total":
            first = 0 if reading.first is None else int(np.searchsorted(self._times, reading.first)) + 1
            amounts = solution[first : last + 1, len(names) + self._totals.index(reading.expression)].sum(
                axis=0
            )
        elif reading.kind == "level":
            used = names_in(reading.expression)
            now = {name: state for name, state in zip(names, states, strict=True) if name in used}
            amounts = self._levels[reading.expression]({**known, **now, "t": reading.time}, states.shape[1:])[
                0
            ]
        else:
            assert self._numbers is not None
            if reading.expression in (NUMBERS["R0"], NUMBERS["R0_host"]):
                numbers = self._numbers.basic_at(values, reading.time)
            else:
                numbers = self._numbers.effective(values, reading.time, states.reshape(-1, states.shape[-1]))
            is_host = reading.expression in (NUMBERS["R0_host"], NUMBERS["R_effective_host"])
            return numbers.host if is_host else numbers.generation
        return np.asarray(amounts.sum(axis=0) if reading.patch is None else amounts[reading.patch])
