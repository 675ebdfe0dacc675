"""These kernels take one series' log likelihood back to the solution and to the parameters."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from calibrate.codegen import autodiff, maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, WHOLES, Memory, Operand, Value
from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.python_objects import PythonObject
from calibrate.inference.gradients.series_slopes import SeriesSlopes
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.predictor import Predictor
from calibrate.model.symbolic.expressions import collect_names, symbol
from calibrate.model.symbolic.formula import compile_function
from calibrate.probability import nowcast_errors
from calibrate.probability.compiled_likelihood import CompiledObservationModel
from calibrate.probability.observation_models import NegativeBinomial
from calibrate.solvers.adjoint import Adjoint, assign_parameter_rows
from calibrate.solvers.kernels.adjoint_block import LANES, AdjointBlock
from calibrate.solvers.kernels.compiled import BlockKernel
from calibrate.solvers.system import System


def _gather_adjoints(value: Value, adjoint: Memory) -> Value:
    """Return `value` as an input of differentiation, whose adjoints add up in the variable `adjoint`."""
    return autodiff.mark_as_input(value, lambda share: adjoint.set(adjoint.get() + share))


class _SeriesKernel:
    """This class writes one kernel for one series into `block`, by whichever `write_…` method is called.

    The kernel takes `(data, moments, slots, count, first_patch, last_patch, solution, parameters)`, and then
    the adjoints of the last two. Row i is the sum of what the series reads over the patches, and over the
    slots of the solution from `slots[2·i]` up to `slots[2·i + 1]`. The solution has the variables in `kept`.
    """

    def __init__(
        self, system: System, estimated: Sequence[str], kept: list[int], series: ObservedSeries
    ) -> None:
        kinds = (REALS, REALS, WHOLES, WHOLE, WHOLE, WHOLE, REALS, REALS, REALS, REALS)
        self.block = block = AdjointBlock(system, frozenset(estimated), *kinds)
        self._data, self._moments, self._slots, self._count, *self._patches = block.arguments[:6]
        self._solution, self._parameters = block.arguments[6:8]
        self._solution_adjoints, self._parameter_adjoints = block.arguments[8:]
        self._kept, self._series, self._rows = kept, series, assign_parameter_rows(system.model, estimated)

    def _load_argument(self, lane: Value, default: float, largest: float) -> Value:
        """Return the observation model's argument, at most `largest`, or `default` if it takes none."""
        arguments, width = self._series.noise.arguments, self.block.width
        names = sorted(collect_names(*arguments))
        noise = compile_function(arguments, list(map(symbol, names)), maths.FUNCTIONS)
        values = (
            autodiff.load(self._parameters, self._parameter_adjoints, lane + self._rows[name] * LANES, width)
            for name in names
        )
        return maths.minimum(self.block.code.value(next(iter(noise(*values)), default), width=width), largest)

    def write_likelihood_adjoint(self) -> None:
        """Write code that adds a compiled observation model's share to the adjoints. `data` is observed."""
        block, code, model = self.block, self.block.code, self._series.noise.model
        assert isinstance(model, CompiledObservationModel)
        with block.vectors(LANES) as lane:
            argument = self._load_argument(lane, 1.0, model.largest_argument)
            argument_adjoint = code.variable(0.0, REAL, block.width)
            as_input = _gather_adjoints(argument, argument_adjoint)
            with code.count(self._count) as observation:
                mean, mean_adjoint = self._sum_terms(observation, lane), list[Value]()
                observed = code.value(self._data.get(observation), width=block.width)
                term = model.joint_term(observed, autodiff.mark_as_input(mean, mean_adjoint.append), as_input)
                autodiff.back_propagate([term], [code.value(1.0, width=block.width)])
                self._visit_terms(
                    observation, lane, lambda term: autodiff.back_propagate([term], mean_adjoint)
                )
            times = code.value(self._count.real(), width=block.width)
            autodiff.back_propagate(
                [argument, model.argument_term(argument)], [argument_adjoint.get(), times]
            )

    def write_nowcast_adjoint(self) -> None:
        """Write code that adds the share of the incomplete periods. `data[row]` has a median and its log sd.

        One pass sums their evidence on the shared error, and a backward pass takes each row's evidence out
        again.
        """
        code, largest = self.block.code, NegativeBinomial.largest_argument

        def load_nowcast(row: Value) -> tuple[Value, Value]:
            median, sd = self._data.get(2 * row), self._data.get(2 * row + 1)
            return code.value(median, width=self.block.width), code.value(sd, width=self.block.width)

        with self.block.vectors(LANES) as lane:
            k, width = self._load_argument(lane, largest, largest), self.block.width
            k_adjoint, *variables = (code.variable(0.0, REAL, width) for _ in range(5))
            sums, sum_adjoints = variables[:2], variables[2:]
            with code.count(self._count) as row:
                shares = nowcast_errors.emit_evidence(
                    *load_nowcast(row), self._sum_terms(row, lane), k.link()
                )
                for total, share in zip(sums, shares, strict=True):
                    total.set(total.get() + share)
            with code.count(self._count) as from_last:
                row, mean_adjoint = self._count - 1 - from_last, list[Value]()
                mean = autodiff.mark_as_input(self._sum_terms(row, lane), mean_adjoint.append)
                inputs = *load_nowcast(row), mean, _gather_adjoints(k, k_adjoint)
                shares = nowcast_errors.emit_evidence(*inputs)
                for total, share in zip(sums, shares, strict=True):
                    total.set(total.get() - share.link())
                earlier = map(_gather_adjoints, [total.get() for total in sums], sum_adjoints)
                autodiff.back_propagate(
                    [nowcast_errors.emit_nowcast_term(*inputs, *earlier), *shares],
                    [code.value(1.0, width=width), *(adjoint.get() for adjoint in sum_adjoints)],
                )
                self._visit_terms(row, lane, lambda term: autodiff.back_propagate([term], mean_adjoint))
            autodiff.back_propagate([k], [k_adjoint.get()])

    def write_rows(self) -> None:
        """Write code that fills `data[row, lane]` with the rows that the series reads from the solution."""
        with self.block.vectors(LANES) as lane, self.block.code.count(self._count) as row:
            self._data.put(row * LANES + lane, self._sum_terms(row, lane), self.block.width)

    def write_rows_adjoint(self) -> None:
        """Write code that takes the adjoints of the rows, in `data[row, lane]`, back to the solution."""
        with self.block.vectors(LANES) as lane, self.block.code.count(self._count) as row:
            adjoint = self._data.get(row * LANES + lane, self.block.width)
            self._visit_terms(row, lane, lambda term: autodiff.back_propagate([term], [adjoint]))

    def _sum_terms(self, row: Value, lane: Value) -> Value:
        """Return one row, which is the sum of its terms over its slots and patches."""
        total = self.block.code.variable(0.0, REAL, self.block.width)
        self._visit_terms(row, lane, lambda term: total.set(total.get() + term))
        return total.get()

    def _visit_terms(self, observation: Value, lane: Value, use: Callable[[Operand], None]) -> None:
        """Write loops over one row's slots and patches, in which `use` is given each term."""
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
            use(self._evaluate_term(variables, self._moments.get(observation), block.cell(patch, lane)))

    def _evaluate_term(self, variables: dict[int, Value], t: Value, cell: Value) -> Operand:
        """Return what the series reads in one slot and patch: a total's increment, or a level at time `t`."""
        block, system, expression = self.block, self.block.system, self._series.expression
        if self._series.kind == "total":
            return variables[len(system.states) + system.totals.index(expression)]
        names = [*system.states, *system.constants.values(), *system.forcings.values()]
        level = compile_function([system.levels[expression]], names, maths.FUNCTIONS)
        states = map(variables.get, range(len(system.states)))
        return level(*states, *block.load_constants(cell), *block.forcings(t, cell))[0]


def is_differentiable(series: ObservedSeries) -> bool:
    """Return whether a series uses none of the user's Python, either to predict or as its noise."""
    return not isinstance(series.noise.text, PythonObject) and not isinstance(series.text, PythonObject)


def _is_compiled(series: ObservedSeries) -> bool:
    """Return whether the adjoint of a series' likelihood is compiled, so that it needs no differences."""
    is_plain = series.errors.is_plain and series.notification is None
    if series.errors.nowcast is not None:
        return is_plain and nowcast_errors.is_compiled(series.noise.model)
    return is_plain and isinstance(series.noise.model, CompiledObservationModel)


class _KernelCalls:
    """This class binds kernels to the adjoint's arrays. Series that differ only in their data share one."""

    def __init__(
        self, system: System, adjoint: Adjoint, estimated: Sequence[str], predictor: Predictor
    ) -> None:
        self._system, self._adjoint, self._estimated, self._predictor = system, adjoint, estimated, predictor
        self._kernels: dict[object, BlockKernel] = {}

    def _write_block(self, write: Callable[[_SeriesKernel], None], series: ObservedSeries) -> AdjointBlock:
        write(kernel := _SeriesKernel(self._system, self._estimated, self._predictor.kept, series))
        return kernel.block

    def _bind(
        self,
        write: Callable[[_SeriesKernel], None],
        series: ObservedSeries,
        data: Floats,
        rows: Mask | Integers | slice,
    ) -> Callable[[], None]:
        """Return a call of the kernel that `write` makes, for these `rows` of a series and their `data`."""
        if (kind := (write, series.kind, series.expression, series.noise)) not in self._kernels:
            self._kernels[kind] = BlockKernel(partial(self._write_block, write, series))
        adjoint = self._adjoint
        first, last = self._predictor.locate_intervals(series)[:, rows]
        slots = np.column_stack([first + (series.kind == "total"), last + 1]).astype(np.int64)
        everywhere = 0, len(self._system.model.network)
        patches = everywhere if series.patch is None else (series.patch, series.patch + 1)
        periods = data, series.intervals[1][rows].astype(float), slots, len(slots)
        arrays = adjoint.solution, adjoint.parameters, adjoint.solution_adjoints, adjoint.parameter_adjoints
        return adjoint.bind(self._kernels[kind], *periods, *patches, *arrays)

    def _bind_compiled(self, series: ObservedSeries) -> list[Callable[[], None]]:
        """Return the compiled calls for a series: one for its complete periods, and one for any nowcast."""
        if (nowcast := series.errors.nowcast) is None:
            return [self._bind(_SeriesKernel.write_likelihood_adjoint, series, series.data, series.present)]
        periods, medians = np.flatnonzero(series.present), np.column_stack([nowcast.medians, nowcast.sds])
        complete = np.delete(series.data, nowcast.rows), np.delete(periods, nowcast.rows)
        return [
            self._bind(_SeriesKernel.write_likelihood_adjoint, series, *complete),
            self._bind(_SeriesKernel.write_nowcast_adjoint, series, medians, periods[nowcast.rows]),
        ]

    def bind_series(self, series: ObservedSeries) -> list[Callable[[], None]]:
        """Return the calls that add one series' share to the adjoints, by compiled code or by differences."""
        if _is_compiled(series):
            return self._bind_compiled(series)
        rows = np.zeros((len(series.intervals[0] if series.notification else series.data), LANES))
        periods = slice(None) if series.notification else series.present
        read, reverse = (
            self._bind(write, series, rows, periods)
            for write in (_SeriesKernel.write_rows, _SeriesKernel.write_rows_adjoint)
        )
        slopes, adjoint = SeriesSlopes(series, self._estimated), self._adjoint
        places = assign_parameter_rows(self._system.model, self._estimated)

        def add_adjoints() -> None:
            read()
            rows[:], by_name = slopes({name: adjoint.parameters[places[name]] for name in slopes.names}, rows)
            for name, slope in by_name.items():
                adjoint.parameter_adjoints[places[name]] += slope
            reverse()

        return [add_adjoints]


def bind_series_adjoints(
    system: System,
    adjoint: Adjoint,
    observed: Sequence[ObservedSeries],
    estimated: Sequence[str],
    predictor: Predictor,
) -> list[Callable[[], None]]:
    """Return calls that add each series' share to the adjoints of the solution and of the parameters."""
    calls = _KernelCalls(system, adjoint, estimated, predictor)
    return [call for series in observed for call in calls.bind_series(series)]
