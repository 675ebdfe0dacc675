"""Solving a model with fixed steps, and taking the adjoints of the solution back to its parameters."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.model.model import OdeModel
from calibrate.solvers.grid import Grid
from calibrate.solvers.kernels.adjoint_block import LANES, AdjointBlock
from calibrate.solvers.kernels.adjoint_inputs import input_names, inputs_block
from calibrate.solvers.kernels.adjoint_knots import Field, count_gains
from calibrate.solvers.kernels.adjoint_rk import BackwardSweep, ForwardSweep
from calibrate.solvers.kernels.compiled import BlockKernel
from calibrate.solvers.system import System


def parameter_rows(model: OdeModel, estimated: Sequence[str]) -> dict[str, int]:
    return {name: row for row, name in enumerate(dict.fromkeys([*estimated, *model.parameters]))}


class Adjoint:
    """For `LANES` draws at a time, in arrays that it keeps.

    Put the draws in the first rows of `parameters`, which are those of `estimated`, and call `solve`. Then
    fill `solution_adjoints` and call `reverse`. The gradient is in the same rows of `parameter_adjoints`.
    The knots of curves go through `knot_fields` instead, in the order of `knots`.
    """

    def __init__(self, system: System, estimated: Sequence[str], keep: Integers, n_times: int) -> None:
        model, moving = system.model, frozenset(estimated)
        rows = parameter_rows(model, estimated)
        self.parameters = np.array([[model.value_of(name)] * LANES for name in rows], dtype=float)
        self.parameter_adjoints = np.zeros_like(self.parameters)
        self.solution, self.solution_adjoints = np.zeros((2, n_times, len(keep), LANES))
        self._curves = list(system.curves.values())
        self.knots = [knot for curve in self._curves for knot in curve.knots]
        self.gains = np.zeros((len(self.knots), count_gains(system)))
        self.offsets = np.zeros(len(system.states))
        self.knot_fields = np.zeros((Field.STATE + count_gains(system), len(self.knots), LANES))

        self._forward = BlockKernel(lambda: ForwardSweep(system, moving).block)
        self._backward = BlockKernel(lambda: BackwardSweep(system, moving).block)
        self._block, layout = self._forward.block(), AdjointBlock(system, moving)
        self._variables = self._block[:, : system.n_variables]
        self._to_clear = (
            self._block[:, layout.coefficients.start : layout.tape.start],
            self.knot_fields[Field.SHIFT : Field.SIZE],
            self.solution_adjoints,
            self.parameter_adjoints,
        )
        self._segment, self._keep = layout.segment, self._forward.rows_of(keep)
        self._keep_adjoints = self._keep + layout.variable_adjoints.start

        names, patches = input_names(system), len(model.network)
        in_patches = zip(model.network.labels(names), np.repeat(names, patches), strict=True)
        sources = np.array([rows.get(label, rows[name]) for label, name in in_patches], dtype=np.int64)
        arrays = sources.reshape(-1, patches).T.copy(), self.parameters, self.parameter_adjoints
        self._fill_inputs, self._reverse_inputs = (
            self.bound(BlockKernel(partial(inputs_block, system, moving, back)), *arrays)
            for back in (False, True)
        )
        self._segments: list[tuple[Callable[[], None], Callable[[], None]]] = []
        self._checkpoints: list[Floats] = []

    def bound(self, kernel: BlockKernel, *arguments: Any) -> Callable[[], None]:
        """A call of any kernel that was written on an AdjointBlock of this system."""
        return kernel.bound(self._block, *kernel.links, *arguments)

    def use_grid(self, grid: Grid) -> None:
        intervals = zip(pairwise(grid.edges), grid.counts[1:], strict=True)
        edges = np.concatenate([[0.0], *(np.linspace(*ends, count + 1)[1:] for ends, count in intervals)])
        slots = np.full(len(edges), -1, dtype=np.int64)
        slots[np.cumsum(grid.counts)] = grid.slots
        steps, n_keep = (edges, slots, np.zeros_like(slots)), len(self._keep)
        # A knot's time is an edge, unless it lies outside the grid.
        due = np.array(
            [np.searchsorted(curve.times, [-np.inf, *edges[:-1] + 1e-9]) for curve in self._curves],
            dtype=np.int64,
        )
        knots = self.knot_fields, self.gains, self.offsets, due.T.copy()
        self._segments = [
            (
                self.bound(self._forward, *steps, *ends, self._keep, n_keep, self.solution, *knots),
                self.bound(
                    self._backward, *steps, *ends, self._keep_adjoints, n_keep, self.solution_adjoints, *knots
                ),
            )
            for ends in pairwise([*range(0, max(grid.steps, 1), self._segment), grid.steps])
        ]

    def solve(self) -> None:
        """It fills `solution`, and leaves every adjoint at zero."""
        for array in self._to_clear:
            array.fill(0.0)
        self._fill_inputs()
        self._checkpoints.clear()
        for forward, _ in self._segments:
            self._checkpoints.append(self._variables.copy())
            forward()

    def reverse(self) -> None:
        for number, (forward, backward) in reversed(list(enumerate(self._segments))):
            if number < len(self._segments) - 1:  # the tape holds only the last one
                self._variables[:] = self._checkpoints[number]
                forward()
            backward()
        self._reverse_inputs()
