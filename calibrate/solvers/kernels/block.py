"""The array that a kernel works in, and the arithmetic that all kernels share.

Each variable, constant, forcing and slope has a row of numbers, one for each draw, at a fixed
offset. Each stage is a loop of its own over the lanes: a whole step in one loop is a single chain of
dependent operations, too long for the processor to overlap with the next.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from calibrate.codegen import maths
from calibrate.codegen.builder import Memory, Operand, Value
from calibrate.codegen.compiler import vector_width
from calibrate.model.expressions import TIME
from calibrate.model.formula import as_function
from calibrate.solvers.kernels import curves
from calibrate.solvers.system import System


class Block:
    """Its first rows are those of a Batch: the variables, then the constants."""

    def __init__(self, system: System, memory: Memory, lanes: int = 64) -> None:
        self.lanes = lanes
        self.system, self.memory, self.code, self.width = system, memory, memory.code, vector_width()
        self.size = 0
        self.variables = self.rows(system.n_variables)
        self.constants = self.rows(len(system.constants))
        self.inputs = self.size
        constants = list(system.constants.values())
        self._origins: dict[Value, tuple[int, Operand]] = {}
        of_time = {**maths.FUNCTIONS, "spline": self._spline, "lookup": curves.lookup}
        self._forcings = as_function(list(system.forcings), [TIME, *constants], of_time)
        self._terms = as_function(
            system.terms, [*system.states, *constants, *system.forcings.values()], maths.FUNCTIONS
        )

    def rows(self, count: int) -> range:
        self.size += count
        return range(self.size - count, self.size)

    def get(self, row: Operand, lane: Operand, width: int | None = None) -> Value:
        return self.memory.get(lane + row * self.lanes, width or self.width)

    def put(self, row: Operand, lane: Operand, value: Operand, width: int | None = None) -> None:
        self.memory.put(lane + row * self.lanes, value, width or self.width)

    def load(self, rows: Sequence[int], lane: Operand) -> list[Value]:
        return [self.get(row, lane) for row in rows]

    def store(self, rows: Sequence[int], lane: Operand, values: Sequence[Operand]) -> None:
        for row, value in zip(rows, values, strict=True):
            self.put(row, lane, value)

    @contextmanager
    def vectors(self, lanes: Operand) -> Iterator[Value]:
        with self.code.count(lanes, self.width) as lane:
            yield lane

    def forcings(self, t: Value, lane: Operand) -> list[Value]:
        constants = self.load(self.constants, lane)
        self._origins = {value: (row, lane) for value, row in zip(constants, self.constants, strict=True)}
        return list(self._forcings(t, *constants))

    def _spline(self, x: Value, *coefficients: Value) -> Value:
        rows = self.code.table(tuple(float(self._origins[own][0]) for own in coefficients))
        lane = self._origins[coefficients[0]][1]

        def coefficient(index: Value) -> Value:
            row = maths.as_index(rows.gather(index))
            if index.width == 1:  # all lanes are at the same time
                return self.get(row, lane)
            return self.code.vector([self.get(row.lane(own), lane + own, 1) for own in range(self.width)])

        return curves.spline(x, len(coefficients), coefficient)

    def slopes(self, point: Sequence[Value], forcings: Sequence[Value], lane: Value) -> list[Operand]:
        """Each flow is computed once, so what leaves one state is exactly what enters the other."""
        system = self.system
        terms = self._terms(*point[: len(system.states)], *self.load(self.constants, lane), *forcings)
        slopes = terms[: system.n_variables]
        for flow, rate in zip(system.model.flows.values(), terms[system.n_variables :], strict=True):
            if flow.origin:
                slopes[system.model.states.index(flow.origin)] -= rate
            if flow.target:
                slopes[system.model.states.index(flow.target)] += rate
        return list(slopes)


def weighted(weights: Sequence[float], slopes: Sequence[Operand]) -> Operand:
    """Σ weight·slope, with equal weights multiplied once."""
    pairs = list(zip(weights, slopes, strict=True))
    return sum(
        weight * sum(slope for own, slope in pairs if own == weight)
        for weight in dict.fromkeys(weights)
        if weight
    )


def inside(t: Value, start: Value, stop: Value) -> Value:
    """A hair inside the interval, so that a switch at either end is seen from within."""
    hair = 1e-13 * (abs(stop) + 1.0)
    return maths.minimum(maths.maximum(t, start + hair), stop - hair)
