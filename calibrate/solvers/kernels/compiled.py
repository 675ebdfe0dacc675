"""A system's kernels are compiled here when first needed, and called on the arrays that they work in."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.codegen.compiler import Kernel, find_address
from calibrate.core.arrays import Floats, Integers
from calibrate.core.messages import say
from calibrate.core.progress import announce
from calibrate.core.timing import check_time
from calibrate.solvers.grid import Grid
from calibrate.solvers.kernels.adams import AdamsBashforthMoulton
from calibrate.solvers.kernels.block import Block
from calibrate.solvers.kernels.embedded_rk import CURSORS, EmbeddedRK
from calibrate.solvers.kernels.events import write_events_block
from calibrate.solvers.kernels.fixed_step_rk import FixedStepRK
from calibrate.solvers.kernels.rhs import write_rhs_block
from calibrate.solvers.solution import Solution
from calibrate.solvers.system import Batch, System
from calibrate.solvers.tableaux import TABLEAUX, Tableau

#: Attempted steps for one draw: about a second for a small model, and far more than an epidemic needs.
STEP_BUDGET = 10_000_000
_CACHE_LINE = 64  # bytes


class BlockKernel(Kernel):
    """A BlockKernel is the compiled code of a Block, with the layout of its array."""

    @announce(say("Compiling the model"))
    def __init__(self, write: Callable[[], Block]) -> None:
        block = write()
        super().__init__(block.code)
        self.patches, self.rows, self.lanes = block.patches, block.size, block.lanes
        self.links: tuple[Any, ...] = ()
        if self.patches > 1:
            coupling = block.system.model.network.coupling
            origins, targets = coupling.row.astype(np.int64), coupling.col.astype(np.int64)
            self.links = origins, targets, coupling.data, len(origins)

    def allocate_block(self) -> Floats:
        """Return the kernel's array as zeros that start on a cache line, so that no vector straddles two."""
        size = self.patches * self.rows * self.lanes
        raw = np.zeros(size + _CACHE_LINE // 8)
        skip = -find_address(raw) % _CACHE_LINE // 8
        return raw[skip : skip + size].reshape(self.patches, self.rows, self.lanes)

    def find_rows(self, keep: Integers) -> Integers:
        """Return the rows of the whole block for positions in a solution, where the patch varies fastest."""
        return keep if self.patches == 1 else keep % self.patches * self.rows + keep // self.patches

    def run(self, *arguments: Any) -> None:
        """Call the kernel on a new array, with the links between patches and then `arguments`."""
        self(self.allocate_block(), *self.links, *arguments)


class Kernels:
    """This class compiles each of a system's integrators once, and runs it on batches."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._fixed_step: dict[str, BlockKernel] = {}
        self._embedded: dict[Tableau, BlockKernel] = {}

    def solve_adaptively(
        self, tableau: Tableau, batch: Batch, grid: Grid, keep: Integers, rtol: float, patience: int
    ) -> Solution:
        """Return the solution by an embedded Runge-Kutta pair, with a local tolerance of `rtol`.

        A draw that would need more than `patience` steps for stability alone ends as STIFF.
        """
        check_time()
        if tableau not in self._embedded:
            self._embedded[tableau] = BlockKernel(lambda: EmbeddedRK(self.system, tableau).block)
        kernel, size = self._embedded[tableau], batch.size
        out, ends = np.empty((grid.n_times, len(keep), size)), np.empty((3, size))
        cursors = np.zeros((CURSORS, kernel.lanes), dtype=np.int64)
        stride = batch.switches.shape[1] if len(batch.switches) > 1 else 0
        stops = grid.edges, grid.slots, len(grid.edges), batch.switches, stride
        output = kernel.find_rows(keep), len(keep), out, ends
        kernel.run(cursors, batch.rows, size, *stops, *output, rtol, STEP_BUDGET, patience)
        outcome, steps, attempts = ends.astype(np.int64)
        return Solution(out, outcome, steps, int(attempts.sum()) * len(tableau.b))

    def solve_with_fixed_step(
        self, method: str, batch: Batch, grid: Grid, keep: Integers
    ) -> tuple[Floats, int]:
        """Return the kept variables `[time, variable, draw]` on a fixed grid, and the evaluations taken."""
        check_time()
        if method not in self._fixed_step:
            self._fixed_step[method] = BlockKernel(lambda: self._write_fixed_step_method(method).block)
        kernel, shared = self._fixed_step[method], self.system.shares_forcings(batch)
        out, evaluations = np.empty((grid.n_times, len(keep), batch.size)), np.zeros(1, dtype=np.int64)
        stops = grid.edges, grid.counts, grid.slots, grid.jumps, len(grid.edges)
        kernel.run(
            batch.rows, batch.size, shared, *stops, kernel.find_rows(keep), len(keep), out, evaluations
        )
        return out, int(evaluations[0])

    def _write_fixed_step_method(self, method: str) -> FixedStepRK:
        """Write the kernel of the fixed-step method of that name."""
        return (
            AdamsBashforthMoulton(self.system)
            if method == "abm4"
            else FixedStepRK(self.system, TABLEAUX[method])
        )

    @cached_property
    def _events(self) -> BlockKernel:
        return BlockKernel(lambda: write_events_block(self.system))

    def make_event_function(self, batch: Batch) -> Callable[[float, float, Floats], Floats]:
        """Return a function that applies the events to the batch's first draw.

        The function takes the last two stops and the flat state at the second, and returns that state after
        any event.
        """
        if not self.system.events:
            return lambda previous, now, state: state
        kernel = self._events
        block = kernel.allocate_block()
        rows = block[:, :, 0].T
        rows[: len(batch.rows)] = batch.rows[:, :, 0]
        point = rows[: self.system.n_variables]

        def after_events(previous: float, now: float, state: Floats) -> Floats:
            point[:] = state.reshape(point.shape)
            kernel(block, *kernel.links, float(previous), float(now))
            return point.flatten()

        return after_events

    @cached_property
    def _rhs(self) -> BlockKernel:
        return BlockKernel(lambda: write_rhs_block(self.system))

    def make_rhs_function(self, batch: Batch) -> Callable[[float, Floats], Floats]:
        """Return the derivatives of the batch's first draw, as a function of the time and the flat state."""
        kernel, count = self._rhs, self.system.n_variables
        block = kernel.allocate_block()
        rows = block[:, :, 0].T
        rows[: len(batch.rows)] = batch.rows[:, :, 0]
        point, derivatives = rows[:count], rows[-count:]
        if kernel.patches > 1:

            def rhs_of_patches(t: float, state: Floats) -> Floats:
                point[:] = state.reshape(point.shape)
                kernel(block, *kernel.links, t)
                return derivatives.flatten()

            return rhs_of_patches
        flat_point, flat_derivatives, address = point[:, 0], derivatives[:, 0], find_address(block)

        def rhs(
            t: float, state: Floats
        ) -> Floats:  # the call takes longer than the model, so it is kept bare
            flat_point[:] = state
            kernel.unchecked(address, t)
            return flat_derivatives.copy()

        return rhs
