"""An Adjoint solves a model with fixed steps, and takes the solution's adjoints back to the parameters."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.model.model import OdeModel
from calibrate.solvers.grid import Grid, make_grid
from calibrate.solvers.kernels.adjoint_block import LANES, AdjointBlock
from calibrate.solvers.kernels.adjoint_inputs import list_input_names, write_inputs_block
from calibrate.solvers.kernels.adjoint_knots import Field, count_gains
from calibrate.solvers.kernels.adjoint_rk import BackwardSweep, ForwardSweep
from calibrate.solvers.kernels.compiled import BlockKernel
from calibrate.solvers.system import System

# The fewest steps before t = 0 where starts differ, and the most. A draw that starts even earlier gets the
# gradient of one that starts there, which costs HMC a rejection and no more.
_SHORTEST_LEAD, _LONGEST_LEAD = 4, 2**15

#: The forward and the backward sweep of each part of a grid.
_Segments = list[tuple[Callable[[], None], Callable[[], None]]]


def assign_parameter_rows(model: OdeModel, estimated: Sequence[str]) -> dict[str, int]:
    """Return the row of each parameter in `Adjoint.parameters`. The estimated ones come first."""
    return {name: row for row, name in enumerate(dict.fromkeys([*estimated, *model.parameters]))}


class Adjoint:
    """An Adjoint gives the gradient for `LANES` draws at a time, in arrays that it keeps.

    Put the draws in the first rows of `parameters`, which are those of `estimated`, and call `solve`. Then
    fill `solution_adjoints` and call `reverse`. The gradient is in the same rows of `parameter_adjoints`. The
    knots of curves go through `knot_fields` instead, in the order of `knots`.
    """

    def __init__(self, system: System, estimated: Sequence[str], keep: Integers, n_times: int) -> None:
        model, moving = system.model, frozenset(estimated)
        rows = assign_parameter_rows(model, estimated)
        self.parameters = np.array([[model.get_default(name)] * LANES for name in rows], dtype=float)
        self.parameter_adjoints = np.zeros_like(self.parameters)
        self.solution, self.solution_adjoints = np.zeros((2, n_times, len(keep), LANES))
        self._curves = list(system.curves.values())
        self.knots = [knot for curve in self._curves for knot in curve.knots]
        self.gains = np.zeros((len(self.knots), count_gains(system)))
        self.offsets = np.zeros(len(system.states))
        self.knot_fields = np.zeros((Field.STATE + count_gains(system), len(self.knots), LANES))

        self._forward = BlockKernel(lambda: ForwardSweep(system, moving).block)
        self._backward = BlockKernel(lambda: BackwardSweep(system, moving).block)
        self._block, layout = self._forward.allocate_block(), AdjointBlock(system, moving)
        self._variables = self._block[:, : system.n_variables]
        self._to_clear = (
            self._block[:, layout.coefficients.start : layout.tape.start],
            self.knot_fields[Field.SHIFT : Field.SIZE],
            self.solution_adjoints,
            self.parameter_adjoints,
        )
        self._segment, self._keep = layout.segment, self._forward.find_rows(keep)
        self._keep_adjoints = self._keep + layout.variable_adjoints.start

        names, patches = list_input_names(system), len(model.network)
        in_patches = zip(model.network.label_patches(names), np.repeat(names, patches), strict=True)
        sources = np.array([rows.get(label, rows[name]) for label, name in in_patches], dtype=np.int64)
        arrays = sources.reshape(-1, patches).T.copy(), self.parameters, self.parameter_adjoints
        self._fill_inputs, self._reverse_inputs = (
            self.bind(BlockKernel(partial(write_inputs_block, system, moving, back)), *arrays)
            for back in (False, True)
        )
        self._system, self._has_lead_in = system, layout.has_lead_in
        self._gap = min((rows.event.shortest_gap for rows in system.delayed_events), default=math.inf)
        self._segments: _Segments = []
        self._by_lead: dict[int, _Segments] = {}
        self._checkpoints: list[Floats] = []

    def bind(self, kernel: BlockKernel, *arguments: Any) -> Callable[[], None]:
        """Return a call without arguments of any kernel that was written on this system's AdjointBlock."""
        return kernel.bind(self._block, *kernel.links, *arguments)

    def use_grid(self, grid: Grid) -> None:
        """Take the steps of `grid` from now on.

        With events, or a start that differs among draws, only the grid's times and its step are used.
        """
        self._grid, self._by_lead = grid, {}
        if not self._has_lead_in:
            self._segments = self._make_segments(grid)

    def _make_segments_with_lead_in(self) -> _Segments:
        """Return the segments of a grid that has whole steps back from t = 0, past every lane's start.

        So no lane's steps depend on the other lanes.
        """
        system, grid, lead = self._system, self._grid, 1
        times, step = grid.edges[grid.slots >= 0], min(grid.step, self._gap)
        if system.start_row is not None:
            earliest = np.fmin.reduce(self._block[0, system.start_row], initial=0.0)
            lead = 2 ** int(np.clip(-earliest / step, _SHORTEST_LEAD - 1, _LONGEST_LEAD - 1)).bit_length()
        lead = max(lead, int(-times[0] / step) + 2 * (times[0] < 0))
        if lead not in self._by_lead:
            span = -lead * step, times[-1]
            stops = [-step * np.arange(lead), system.find_fixed_stops(*span)]
            stops += [system.find_usual_switches(*span)] if system.has_curved_switches else []
            self._by_lead[lead] = self._make_segments(make_grid(times, np.concatenate(stops), step, span[0]))
        return self._by_lead[lead]

    def _make_segments(self, grid: Grid) -> _Segments:
        """Cut a grid into parts that fit on the tape, and return the forward and backward call of each."""
        intervals = zip(pairwise(grid.edges), grid.counts[1:], strict=True)
        edges = np.concatenate(
            [grid.edges[:1], *(np.linspace(*ends, count + 1)[1:] for ends, count in intervals)]
        )
        slots = np.full(len(edges), -1, dtype=np.int64)
        slots[np.cumsum(grid.counts)] = grid.slots
        steps, n_keep = (edges, slots, np.zeros_like(slots)), len(self._keep)
        # A knot's time is an edge, unless it lies outside the grid.
        due = np.array(
            [np.searchsorted(curve.times, [-np.inf, *edges[:-1] + 1e-9]) for curve in self._curves],
            dtype=np.int64,
        )
        knots = self.knot_fields, self.gains, self.offsets, due.T.copy()
        cuts = set(range(0, max(grid.steps, 1), self._segment))
        if self._gap < math.inf:  # the tape has room for only a few repeats of a delayed event
            cuts |= set(np.searchsorted(edges, np.arange(edges[0], edges[-1], self._gap)).tolist()) - {
                grid.steps
            }
        return [
            (
                self.bind(self._forward, *steps, *ends, self._keep, n_keep, self.solution, *knots),
                self.bind(
                    self._backward, *steps, *ends, self._keep_adjoints, n_keep, self.solution_adjoints, *knots
                ),
            )
            for ends in pairwise([*sorted(cuts), grid.steps])
        ]

    def solve(self) -> None:
        """Solve the model for `parameters`, fill `solution`, and set every adjoint to zero."""
        for array in self._to_clear:
            array.fill(0.0)
        self._fill_inputs()
        if self._has_lead_in:
            self._segments = self._make_segments_with_lead_in()
        self._checkpoints.clear()
        for forward, _ in self._segments:
            self._checkpoints.append(self._variables.copy())
            forward()

    def reverse(self) -> None:
        """Take `solution_adjoints` back to `parameter_adjoints`, solving earlier segments again."""
        for number, (forward, backward) in reversed(list(enumerate(self._segments))):
            if number < len(self._segments) - 1:  # the tape holds only the last one
                self._variables[:] = self._checkpoints[number]
                forward()
            backward()
        self._reverse_inputs()
