"""A system's compiled kernels, made when first needed, and the arrays that they work on."""

from functools import cached_property
from typing import Any

import numpy as np

from calibrate.arrays import Floats, Integers
from calibrate.solvers import cache
from calibrate.solvers.generate import LANES, block_rows, slope_source, stepping_source
from calibrate.solvers.grid import Grid
from calibrate.solvers.system import Batch, System
from calibrate.solvers.tableaux import TABLEAUX

# Patches times draws that the staged loops take at once: few enough to stay in the cache.
_UNITS = 256


def _aligned(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


class Kernels:
    def __init__(self, system: System) -> None:
        self.system = system
        self._stepping: dict[str, int] = {}

    @cached_property
    def _slope(self) -> int:
        return int(cache.load(slope_source(self.system)).kernel.address)

    @cached_property
    def _links(self) -> tuple[Integers, Integers, Floats, Integers]:
        model = self.system.model
        coupling = model.network.coupling
        movers = np.array([model.states.index(state) for state in model.network.rates], dtype=np.int64)
        return coupling.row.astype(np.int64), coupling.col.astype(np.int64), coupling.data, movers

    def march(self, method: str, batch: Batch, grid: Grid, keep: Integers) -> tuple[Floats, int]:
        """The kept variables on a fixed grid, and the evaluations that they took."""
        if method in TABLEAUX and len(self.system.model.network) == 1:
            return self._march_lanes(method, batch, grid, keep)
        return self._march_staged(method, batch, grid, keep)

    def _march_staged(self, method: str, batch: Batch, grid: Grid, keep: Integers) -> tuple[Floats, int]:
        loops = cache.load_loops("staged")
        march = loops.march_runge_kutta if method in TABLEAUX else loops.march_adams
        table = TABLEAUX.get(method, TABLEAUX["rk4"]).matrix()
        out, evaluations = np.empty((grid.n_times, len(keep), batch.size)), 0
        together = max(_UNITS // len(self.system.model.network), 1)
        for first in range(0, batch.size, together):
            draws = np.arange(first, min(first + together, batch.size))
            rhs, y = self.pack(batch.take(draws))
            part = np.full((grid.n_times, len(keep), len(draws)), np.nan)
            evaluations += len(draws) * march(
                rhs, table, y, grid.edges, grid.counts, grid.slots, grid.switches, keep, part
            )
            out[:, :, first : first + together] = part
        return out, evaluations

    def _march_lanes(self, method: str, batch: Batch, grid: Grid, keep: Integers) -> tuple[Floats, int]:
        system, tableau = self.system, TABLEAUX[method]
        if method not in self._stepping:
            self._stepping[method] = cache.load(stepping_source(system, tableau)).kernel.address
        block = _aligned((block_rows(system, len(tableau.c)), LANES))
        out = np.empty((grid.n_times, len(keep), batch.size))
        steps = cache.load_loops("lanes").march(
            self._stepping[method],
            block,
            batch.rows[:, 0],
            len(system.states),
            system.n_variables,
            batch.shared_forcing,
            grid.edges,
            grid.counts,
            grid.slots,
            keep,
            out,
        )
        return out, steps * len(tableau.b)

    def pack(self, batch: Batch) -> tuple[Any, Floats]:
        """The right-hand side as the staged loops take it, and the flat initial state."""
        system = self.system
        rows = batch.rows.reshape(len(batch.rows), -1)
        units = rows.shape[1]
        n_blocks = -(-units // LANES)
        blocks = np.zeros((n_blocks, block_rows(system, 1), LANES))
        for index, block in enumerate(blocks):
            part = rows[:, index * LANES : (index + 1) * LANES]
            block[: part.shape[0], : part.shape[1]] = part
        links = (*self._links, batch.migration.reshape(-1, units))
        rhs = (self._slope, int(batch.shared_forcing), blocks, len(system.states), units, batch.size, *links)
        return rhs, rows[: system.n_variables].flatten()
