"""The kernel that takes one series' log likelihood back to the solution and to the parameters."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from calibrate.codegen import autodiff, maths
from calibrate.codegen.builder import REAL, REALS, WHOLE, WHOLES, Operand, Value
from calibrate.core.python_objects import PythonObject
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.predictor import Predictor
from calibrate.model.expressions import names_in, symbol
from calibrate.model.formula import as_function
from calibrate.probability.compiled_likelihood import CompiledObservationModel
from calibrate.solvers.adjoint import Adjoint, parameter_rows
from calibrate.solvers.kernels.adjoint_block import LANES, AdjointBlock
from calibrate.solvers.kernels.compiled import BlockKernel
from calibrate.solvers.system import System


class SeriesAdjoint:
    """`kernel(data, moments, slots, count, first_patch, last_patch, solution, parameters, their adjoints…)`.

    It adds one series' share to the adjoints. Observation i is the sum of what the series reads over the
    patches, and over the slots of the solution from `slots[2·i]` up to `slots[2·i + 1]`. The solution has
    the variables in `kept`.
    """

    def __init__(
        self, system: System, estimated: Sequence[str], kept: list[int], series: ObservedSeries
    ) -> None:
        kinds = (REALS, REALS, WHOLES, WHOLE, WHOLE, WHOLE, REALS, REALS, REALS, REALS)
        self.block = block = AdjointBlock(system, frozenset(estimated), *kinds)
        data, self._moments, self._slots, count, *self._patches = block.arguments[:6]
        self._solution, parameters, self._solution_adjoints, parameter_adjoints = block.arguments[6:]
        self._kept, self._series = kept, series
        rows = parameter_rows(system.model, estimated)
        code, model = block.code, series.noise.model
        assert isinstance(model, CompiledObservationModel)
        names = sorted(names_in(*series.noise.arguments))
        noise = as_function(series.noise.arguments, list(map(symbol, names)), maths.FUNCTIONS)
        with block.vectors(LANES) as lane:
            values = (
                autodiff.load(parameters, parameter_adjoints, lane + rows[name] * LANES, block.width)
                for name in names
            )
            given = code.value(next(iter(noise(*values)), 1.0), width=block.width)
            argument, its_adjoint = (
                maths.minimum(given, model.largest_argument),
                code.variable(0.0, REAL, block.width),
            )
            as_input = autodiff.as_input(argument, lambda share: its_adjoint.set(its_adjoint.get() + share))
            with code.count(count) as observation:
                mean, of_mean = code.variable(0.0, REAL, block.width), list[Value]()
                self._each_term(observation, lane, lambda term: mean.set(mean.get() + term))
                observed = code.value(data.get(observation), width=block.width)
                term = model.joint_term(observed, autodiff.as_input(mean.get(), of_mean.append), as_input)
                autodiff.back_propagate([term], [code.value(1.0, width=block.width)])
                self._each_term(observation, lane, lambda term: autodiff.back_propagate([term], of_mean))
            times = code.value(count.real(), width=block.width)
            autodiff.back_propagate([argument, model.argument_term(argument)], [its_adjoint.get(), times])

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
    return isinstance(series.noise.model, CompiledObservationModel) and not isinstance(
        series.text, PythonObject
    )


def _series_block(*arguments: Any) -> AdjointBlock:
    return SeriesAdjoint(*arguments).block


def series_adjoints(
    system: System,
    adjoint: Adjoint,
    observed: Sequence[ObservedSeries],
    estimated: Sequence[str],
    predictor: Predictor,
) -> list[Callable[[], None]]:
    """For each series, a call that adds its share to the adjoints of the solution and of the parameters."""
    arrays = adjoint.solution, adjoint.parameters, adjoint.solution_adjoints, adjoint.parameter_adjoints
    kernels: dict[object, BlockKernel] = {}
    calls = []
    for series in observed:
        if (kind := (series.kind, series.expression, series.noise)) not in kernels:
            kernels[kind] = BlockKernel(partial(_series_block, system, estimated, predictor.kept, series))
        first, last = np.searchsorted(predictor.times, [series.begin, series.finish])[:, series.present]
        slots = np.column_stack([first + (series.kind == "total"), last + 1]).astype(np.int64)
        patches = (0, len(system.model.network)) if series.patch is None else (series.patch, series.patch + 1)
        periods = series.data, series.finish[series.present].astype(float), slots, len(slots)
        calls.append(adjoint.bound(kernels[kind], *periods, *patches, *arrays))
    return calls
