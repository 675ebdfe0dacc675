"""The kernels that take one series' log likelihood back to the solution and to the parameters."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from calibrate.codegen import autodiff, maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, WHOLES, Operand, Value
from calibrate.core.arrays import Floats
from calibrate.core.python_objects import PythonObject
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.predictor import Predictor
from calibrate.inference.series_slopes import SeriesSlopes
from calibrate.model.expressions import names_in, symbol
from calibrate.model.formula import as_function
from calibrate.probability.compiled_likelihood import CompiledObservationModel
from calibrate.solvers.adjoint import Adjoint, parameter_rows
from calibrate.solvers.kernels.adjoint_block import LANES, AdjointBlock
from calibrate.solvers.kernels.compiled import BlockKernel
from calibrate.solvers.system import System


class _SeriesKernel:
    """`kernel(data, moments, slots, count, first_patch, last_patch, solution, parameters, their adjoints…)`.

    Row i is the sum of what the series reads over the patches, and over the slots of the solution from
    `slots[2·i]` up to `slots[2·i + 1]`. The solution has the variables in `kept`.
    """

    def __init__(
        self, system: System, estimated: Sequence[str], kept: list[int], series: ObservedSeries
    ) -> None:
        kinds = (REALS, REALS, WHOLES, WHOLE, WHOLE, WHOLE, REALS, REALS, REALS, REALS)
        self.block = block = AdjointBlock(system, frozenset(estimated), *kinds)
        self._data, self._moments, self._slots, self._count, *self._patches = block.arguments[:6]
        self._solution, self._parameters, self._solution_adjoints, self._parameter_adjoints = block.arguments[
            6:
        ]
        self._kept, self._series, self._rows = kept, series, parameter_rows(system.model, estimated)

    def likelihood_adjoint(self) -> None:
        """It adds the share of a compiled observation model to the adjoints. `data` has the observations."""
        block, series = self.block, self._series
        code, model = block.code, series.noise.model
        assert isinstance(model, CompiledObservationModel)
        names = sorted(names_in(*series.noise.arguments))
        noise = as_function(series.noise.arguments, list(map(symbol, names)), maths.FUNCTIONS)
        with block.vectors(LANES) as lane:
            values = (
                autodiff.load(
                    self._parameters, self._parameter_adjoints, lane + self._rows[name] * LANES, block.width
                )
                for name in names
            )
            given = code.value(next(iter(noise(*values)), 1.0), width=block.width)
            argument, its_adjoint = (
                maths.minimum(given, model.largest_argument),
                code.variable(0.0, REAL, block.width),
            )
            as_input = autodiff.as_input(argument, lambda share: its_adjoint.set(its_adjoint.get() + share))
            with code.count(self._count) as observation:
                mean, of_mean = self._sum(observation, lane), list[Value]()
                observed = code.value(self._data.get(observation), width=block.width)
                term = model.joint_term(observed, autodiff.as_input(mean, of_mean.append), as_input)
                autodiff.back_propagate([term], [code.value(1.0, width=block.width)])
                self._each_term(observation, lane, lambda term: autodiff.back_propagate([term], of_mean))
            times = code.value(self._count.real(), width=block.width)
            autodiff.back_propagate([argument, model.argument_term(argument)], [its_adjoint.get(), times])

    def read(self) -> None:
        """It fills `data[row, lane]` with the rows."""
        with self.block.vectors(LANES) as lane, self.block.code.count(self._count) as row:
            self._data.put(row * LANES + lane, self._sum(row, lane), self.block.width)

    def read_adjoint(self) -> None:
        """It takes the adjoints of the rows, in `data[row, lane]`, back to the solution."""
        with self.block.vectors(LANES) as lane, self.block.code.count(self._count) as row:
            adjoint = self._data.get(row * LANES + lane, self.block.width)
            self._each_term(row, lane, lambda term: autodiff.back_propagate([term], [adjoint]))

    def _sum(self, row: Value, lane: Value) -> Value:
        total = self.block.code.variable(0.0, REAL, self.block.width)
        self._each_term(row, lane, lambda term: total.set(total.get() + term))
        return total.get()

    def _each_term(self, observation: Value, lane: Value, use: Callable[[Operand], None]) -> None:
        block, (first_patch, last_patch) = self.block, self._patches
        first, last = self._slots.get(2 * observation), self._slots.get(2 * observation + 1)
        with (
            block.code.count(last, start=first) as slot,
            block.code.count(last_patch, start=first_patch) as patch,
        ):
            variables = {
                variable: autodiff.load(
                    self._solution,
                    self._solution_adjoints,
                    ((slot * len(self._kept) + index) * block.patches + patch) * LANES + lane,
                    block.width,
                )
                for index, variable in enumerate(self._kept)
            }
            use(self._read(variables, self._moments.get(observation), block.cell(patch, lane)))

    def _read(self, variables: dict[int, Value], t: Value, cell: Value) -> Operand:
        block, system, expression = self.block, self.block.system, self._series.expression
        if self._series.kind == "total":
            return variables[len(system.states) + system.totals.index(expression)]
        names = [*system.states, *system.constants.values(), *system.forcings.values()]
        level = as_function([system.levels[expression]], names, maths.FUNCTIONS)
        states = map(variables.get, range(len(system.states)))
        return level(*states, *block.load_constants(cell), *block.forcings(t, cell))[0]


def is_differentiable(series: ObservedSeries) -> bool:
    return not isinstance(series.noise.text, PythonObject) and not isinstance(series.text, PythonObject)


def _is_compiled(series: ObservedSeries) -> bool:
    is_plain = series.errors.is_plain and series.notification is None
    return is_plain and isinstance(series.noise.model, CompiledObservationModel)


class _Calls:
    """Each kernel is compiled once, for all the series that differ only in their data."""

    def __init__(
        self, system: System, adjoint: Adjoint, estimated: Sequence[str], predictor: Predictor
    ) -> None:
        self._system, self._adjoint, self._estimated, self._predictor = system, adjoint, estimated, predictor
        self._kernels: dict[object, BlockKernel] = {}

    def _block(self, write: Callable[[_SeriesKernel], None], series: ObservedSeries) -> AdjointBlock:
        write(kernel := _SeriesKernel(self._system, self._estimated, self._predictor.kept, series))
        return kernel.block

    def _bound(
        self, write: Callable[[_SeriesKernel], None], series: ObservedSeries, data: Floats
    ) -> Callable[[], None]:
        if (kind := (write, series.kind, series.expression, series.noise)) not in self._kernels:
            self._kernels[kind] = BlockKernel(partial(self._block, write, series))
        adjoint, rows = self._adjoint, slice(None) if series.notification else series.present
        first, last = self._predictor.slots(series)[:, rows]
        slots = np.column_stack([first + (series.kind == "total"), last + 1]).astype(np.int64)
        everywhere = 0, len(self._system.model.network)
        patches = everywhere if series.patch is None else (series.patch, series.patch + 1)
        periods = data, series.intervals[1][rows].astype(float), slots, len(slots)
        arrays = adjoint.solution, adjoint.parameters, adjoint.solution_adjoints, adjoint.parameter_adjoints
        return adjoint.bound(self._kernels[kind], *periods, *patches, *arrays)

    def of(self, series: ObservedSeries) -> Callable[[], None]:
        if _is_compiled(series):
            return self._bound(_SeriesKernel.likelihood_adjoint, series, series.data)
        rows = np.zeros((len(series.intervals[0] if series.notification else series.data), LANES))
        read, reverse = (
            self._bound(write, series, rows) for write in (_SeriesKernel.read, _SeriesKernel.read_adjoint)
        )
        slopes, adjoint = SeriesSlopes(series, self._estimated), self._adjoint
        places = parameter_rows(self._system.model, self._estimated)

        def add_adjoints() -> None:
            read()
            rows[:], by_name = slopes({name: adjoint.parameters[places[name]] for name in slopes.names}, rows)
            for name, slope in by_name.items():
                adjoint.parameter_adjoints[places[name]] += slope
            reverse()

        return add_adjoints


def series_adjoints(
    system: System,
    adjoint: Adjoint,
    observed: Sequence[ObservedSeries],
    estimated: Sequence[str],
    predictor: Predictor,
) -> list[Callable[[], None]]:
    """For each series, a call that adds its share to the adjoints of the solution and of the parameters."""
    return list(map(_Calls(system, adjoint, estimated, predictor).of, observed))
