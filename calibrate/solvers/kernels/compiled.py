"""A system's compiled kernels, made when first needed, and the arrays that they work on."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.codegen.compiler import Kernel, address_of
from calibrate.core.arrays import Floats, Integers
from calibrate.core.timing import announced, check_time
from calibrate.solvers import cache
from calibrate.solvers.grid import Grid
from calibrate.solvers.kernels.block import Block
from calibrate.solvers.kernels.embedded_rk import LANES, PLACES, EmbeddedRK
from calibrate.solvers.kernels.fixed_step_rk import FixedStepRK
from calibrate.solvers.kernels.rhs import slope_block
from calibrate.solvers.solution import Solution
from calibrate.solvers.system import Batch, System
from calibrate.solvers.tableaux import TABLEAUX, Tableau

# Patches times draws that the staged loops take at once: few enough to stay in the cache.
_UNITS = 256
STEP_BUDGET = 10_000_000


class _LaneKernel(Kernel):
    @announced("Compiling the model")
    def __init__(self, write: Callable[[], Block]) -> None:
        block = write()
        super().__init__(block.code)
        self.rows, self.lanes = block.size, block.lanes

    def block(self) -> Floats:
        """Zeros that start on a cache line, so that no vector load straddles two."""
        raw = np.zeros(self.rows * self.lanes + 8)
        skip = -address_of(raw) % 64 // 8
        return raw[skip : skip + self.rows * self.lanes].reshape(self.rows, self.lanes)


class Kernels:
    def __init__(self, system: System) -> None:
        self.system = system
        #: Patches depend on each other within a step, so they are integrated stage by stage instead.
        self.in_lanes = len(system.model.network) == 1
        self._marching: dict[str, _LaneKernel] = {}
        self._adapting: dict[Tableau, _LaneKernel] = {}

    @cached_property
    def slope(self) -> _LaneKernel:
        return _LaneKernel(lambda: slope_block(self.system))

    @cached_property
    def _links(self) -> tuple[Integers, Integers, Floats, Integers]:
        model = self.system.model
        coupling = model.network.coupling
        movers = np.array([model.states.index(state) for state in model.network.rates], dtype=np.int64)
        return coupling.row.astype(np.int64), coupling.col.astype(np.int64), coupling.data, movers

    def adapt(
        self, tableau: Tableau, batch: Batch, grid: Grid, keep: Integers, rtol: float, patience: int
    ) -> Solution:
        """A draw that would need more than `patience` steps for stability alone ends as STIFF."""
        check_time()
        if tableau not in self._adapting:
            self._adapting[tableau] = _LaneKernel(lambda: EmbeddedRK(self.system, tableau).block)
        kernel, size = self._adapting[tableau], batch.size
        out, ends = np.empty((grid.n_times, len(keep), size)), np.empty((3, size))
        room = kernel.block(), np.zeros((PLACES, LANES), dtype=np.int64)
        stride = batch.switches.shape[1] if len(batch.switches) > 1 else 0
        stops = grid.edges, grid.slots, len(grid.edges), batch.switches, stride
        kernel(*room, batch.rows, size, *stops, keep, len(keep), out, ends, rtol, STEP_BUDGET, patience)
        outcome, steps, attempts = ends.astype(np.int64)
        return Solution(out, outcome, steps, int(attempts.sum()) * len(tableau.b))

    def march(self, method: str, batch: Batch, grid: Grid, keep: Integers) -> tuple[Floats, int]:
        """The kept variables on a fixed grid, and the evaluations that they took."""
        check_time()
        if method in TABLEAUX and self.in_lanes:
            return self._march_lanes(method, batch, grid, keep)
        return self._march_staged(method, batch, grid, keep)

    def _march_staged(self, method: str, batch: Batch, grid: Grid, keep: Integers) -> tuple[Floats, int]:
        loops = cache.load_loops("staged")
        march = loops.march_runge_kutta if method in TABLEAUX else loops.march_adams
        table = TABLEAUX.get(method, TABLEAUX["rk4"]).matrix()
        out, evaluations = np.empty((grid.n_times, len(keep), batch.size)), 0
        together = max(_UNITS // len(self.system.model.network), 1)
        for first in range(0, batch.size, together):
            check_time()
            draws = np.arange(first, min(first + together, batch.size))
            rhs, y = self.pack(batch.take(draws))
            part = np.full((grid.n_times, len(keep), len(draws)), np.nan)
            evaluations += len(draws) * march(
                rhs, table, y, grid.edges, grid.counts, grid.slots, grid.switches, keep, part
            )
            out[:, :, first : first + together] = part
        return out, evaluations

    def _march_lanes(self, method: str, batch: Batch, grid: Grid, keep: Integers) -> tuple[Floats, int]:
        if method not in self._marching:
            self._marching[method] = _LaneKernel(lambda: FixedStepRK(self.system, TABLEAUX[method]).block)
        kernel, shared = self._marching[method], self.system.shares_forcings(batch)
        out, steps = np.empty((grid.n_times, len(keep), batch.size)), np.zeros(1, dtype=np.int64)
        stops = grid.edges, grid.counts, grid.slots, len(grid.edges)
        kernel(kernel.block(), batch.rows, batch.size, shared, *stops, keep, len(keep), out, steps)
        return out, int(steps[0]) * len(TABLEAUX[method].b)

    def pack(self, batch: Batch) -> tuple[Any, Floats]:
        """The right-hand side as the staged loops take it, and the flat initial state."""
        system = self.system
        rows = batch.rows.reshape(len(batch.rows), -1)
        units, lanes = rows.shape[1], self.slope.lanes
        blocks = np.zeros((-(-units // lanes), self.slope.rows, lanes))
        for index, block in enumerate(blocks):
            part = rows[:, index * lanes : (index + 1) * lanes]
            block[: part.shape[0], : part.shape[1]] = part
        links = (*self._links, batch.migration.reshape(-1, units))
        rhs = (self.slope.address, blocks, len(system.states), units, batch.size, *links)
        return rhs, rows[: system.n_variables].flatten()
