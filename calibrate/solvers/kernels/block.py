"""A Block is the array that a kernel works in, with the arithmetic that all kernels share.

The array is `[patch, row, lane]`, with one draw in each lane. Each variable, constant, forcing and derivative
has a row. A *cell* is the offset of a lane within one patch; without patches it is the lane itself.

Each stage is a loop of its own over the lanes: a whole step in one loop is a single chain of dependent
operations, too long for the processor to overlap with the next.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from calibrate.codegen import maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, WHOLES, Builder, Operand, Value
from calibrate.codegen.compiler import vector_width
from calibrate.model.symbolic.expressions import TIME
from calibrate.model.symbolic.formula import compile_function
from calibrate.solvers.kernels import curves
from calibrate.solvers.system import System

#: Relative to the time: how far inside an interval its ends are evaluated. Well above rounding.
INSET = 1e-13


class Block:
    """A Block begins a kernel that takes the array, any links between patches, and then `arguments`.

    Its first rows are those of a Batch: the variables, the constants and the curves' coefficients.
    `most_lanes` is shared among the patches, so that a small metapopulation still fits the processor's first
    cache.
    """

    def __init__(self, system: System, most_lanes: int, *arguments: str) -> None:
        self.system, self.width, self.patches = system, vector_width(), len(system.model.network)
        links = (WHOLES, WHOLES, REALS, WHOLE) if self.patches > 1 else ()
        self.code = Builder(REALS, *links, *arguments)
        self._memory, *rest = self.code.arguments
        self._links, self.arguments = rest[: len(links)], rest[len(links) :]
        self.lanes = max(most_lanes // self.patches // self.width, 1) * self.width
        self.size = 0
        self.variables = self.reserve_rows(system.n_variables)
        self.constants = self.reserve_rows(len(system.constants))
        self.coefficients = self.reserve_rows(len(system.coefficients))
        self.inputs = self.size
        self._emigration = self.reserve_rows(len(system.migration_rows))
        constants = list(system.constants.values())
        time_functions = {
            **maths.FUNCTIONS,
            "spline": self._evaluate_spline,
            "pick": self._pick,
            "lookup": curves.lookup,
        }
        self._forcings = compile_function(
            list(system.forcings), [TIME, *constants, *system.coefficients], time_functions
        )
        self._terms = compile_function(
            system.terms, [*system.states, *constants, *system.forcings.values()], maths.FUNCTIONS
        )

    def reserve_rows(self, count: int) -> range:
        """Reserve `count` new rows of the array, and return their numbers."""
        assert not self.code.lines, "the rows set the distance between patches, so they come before any code"
        self.size += count
        return range(self.size - count, self.size)

    def get(self, row: Operand, cell: Operand, width: int | None = None) -> Value:
        """Load one row at `cell`, as a whole vector unless `width` says otherwise."""
        value: Value = self._memory.get(cell + row * self.lanes, width or self.width)
        return value

    def put(self, row: Operand, cell: Operand, value: Operand, width: int | None = None) -> None:
        """Store a value in one row at `cell`, as a whole vector unless `width` says otherwise."""
        self._memory.put(cell + row * self.lanes, value, width or self.width)

    def load(self, rows: Sequence[Operand], cell: Operand) -> list[Value]:
        """Load a vector from each of `rows` at `cell`."""
        return [self.get(row, cell) for row in rows]

    def store(self, rows: Sequence[Operand], cell: Operand, values: Sequence[Operand]) -> None:
        """Store each of `values` in its row at `cell`."""
        for row, value in zip(rows, values, strict=True):
            self.put(row, cell, value)

    @contextmanager
    def vectors(self, lanes: Operand) -> Iterator[Value]:
        """Write a loop over the first `lanes` lanes, and give the first lane of each vector."""
        with self.code.count(lanes, self.width) as lane:
            yield lane

    def cell(self, patch: Operand, lane: Value) -> Value:
        """Return the offset in the array of a lane of a patch."""
        return lane if self.patches == 1 else lane + patch * (self.size * self.lanes)

    @contextmanager
    def each_patch(self) -> Iterator[Operand]:
        """Write a loop over the patches, and give each one's index. A single patch needs no loop."""
        if self.patches == 1:
            yield 0
        else:
            with self.code.count(self.patches) as patch:
                yield patch

    @contextmanager
    def cells(self, lanes: Operand) -> Iterator[Value]:
        """Write a loop over the vectors of every patch, and give each one's cell."""
        with self.each_patch() as patch, self.vectors(lanes) as lane:
            yield self.cell(patch, lane)

    def fold(
        self,
        combine: Callable[[Value, Value], Value],
        identity: float,
        term: Callable[[Value], Value],
        lane: Value,
        width: int | None = None,
    ) -> Value:
        """Return the `term` of this lane in each patch, combined over the patches from `identity` on."""
        if self.patches == 1:
            return term(lane)
        result = self.code.variable(identity, REAL, width or self.width)
        with self.each_patch() as patch:
            result.set(combine(result.get(), term(self.cell(patch, lane))))
        return result.get()

    def constant(self, row: Operand, cell: Operand) -> Value:
        """Load a constant, or a curve's coefficient, from its row."""
        return self.get(row, cell)

    def load_constants(self, cell: Operand) -> list[Value]:
        return [self.constant(row, cell) for row in self.constants]

    def forcings(self, t: Value, cell: Operand) -> list[Value]:
        """Return the value of each of the system's forcings at time `t`."""
        places = [(row, cell) for row in self.coefficients]  # a spline loads only the three that it needs
        return list(self._forcings(t, *self.load_constants(cell), *places))

    def coefficient(self, row: Value, cell: Operand) -> Value:
        """Load a curve's coefficient from a row that may differ from lane to lane."""
        if row.width == 1:  # all lanes are at the same time
            return self.constant(row, cell)
        return self.code.vector([self.get(row.lane(lane), cell + lane, 1) for lane in range(self.width)])

    def _evaluate_spline(self, x: Value, *places: tuple[int, Operand]) -> Value:
        """Return a spline at `x`. `places` has the row and the cell of each of its coefficients."""
        first, cell = places[0]
        return curves.spline(x, len(places), lambda index: self.coefficient(index + first, cell))

    def _pick(self, index: Value, *places: tuple[int, Operand]) -> Value:
        """Return the coefficient with this `index` among `places`, for a curve that changes in steps."""
        first, cell = places[0]
        return self.coefficient(maths.convert_to_index(index) + first, cell)

    def rhs(self, point: Sequence[Value], forcings: Sequence[Value], cell: Value) -> list[Operand]:
        """Return the derivatives of the variables within one patch. `migrate` then adds what arrives.

        Each flow is computed once, so what leaves one state is exactly what enters the other.
        """
        system = self.system
        terms = self._terms(*point[: len(system.states)], *self.load_constants(cell), *forcings)
        derivatives = terms[: system.n_variables]
        for flow, rate in zip(system.model.flows.values(), terms[system.n_variables :], strict=True):
            if flow.origin:
                derivatives[system.model.states.index(flow.origin)] -= rate
            if flow.target:
                derivatives[system.model.states.index(flow.target)] += rate
        self.store(self._emigration, cell, self.emigration(point, cell))
        return list(derivatives)

    def emigration(self, point: Sequence[Value], cell: Value) -> list[Value]:
        """Return each migrating state times its rate of migration, which the links then weigh."""
        return [self.constant(row, cell) * point[state] for state, row in self.system.migration_rows.items()]

    def migrate(self, derivatives: Sequence[Operand], lanes: Operand) -> None:
        """Emit the code that adds what moves along the links to the rows `derivatives`."""
        if self.patches == 1:
            return
        origins, targets, weights, n_links = self._links
        with self.code.count(n_links) as link, self.vectors(lanes) as lane:
            origin, target = self.cell(origins.get(link), lane), self.cell(targets.get(link), lane)
            for row, state in zip(self._emigration, self.system.migration_rows, strict=True):
                arriving = weights.get(link) * self.get(row, origin)
                self.put(derivatives[state], target, self.get(derivatives[state], target) + arriving)


def sum_weighted(weights: Sequence[float], stages: Sequence[Operand]) -> Operand:
    """Return Σ weight·stage, with the stages of equal weights added up before they are multiplied."""
    pairs = list(zip(weights, stages, strict=True))
    return sum(
        distinct * sum(stage for weight, stage in pairs if weight == distinct)
        for distinct in dict.fromkeys(weights)
        if distinct
    )


def hold_inside(t: Value, start: Value, stop: Value) -> Value:
    """Return `t` held just inside an interval, so that a switch at either end is seen from within."""
    inset = INSET * (abs(stop) + 1.0)
    return maths.minimum(maths.maximum(t, start + inset), stop - inset)
