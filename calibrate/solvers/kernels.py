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

    def march(self, method: str, batch: Batch, grid: Grid, keep: Integers) -> tuple[Floats, int]:
        """The kept variables on a fixed grid, and the evaluations that they took."""
        system, tableau = self.system, TABLEAUX[method]
        if method not in self._stepping:
            self._stepping[method] = cache.load(stepping_source(system, tableau)).kernel.address
        block = _aligned((block_rows(system, len(tableau.c)), LANES))
        out = np.empty((grid.n_times, len(keep), batch.size))
        steps = cache.load_loops("lanes").march(
            self._stepping[method],
            block,
            batch.rows,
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
        rows = batch.rows
        units = rows.shape[1]
        n_blocks = -(-units // LANES)
        blocks = np.zeros((n_blocks, block_rows(system, 1), LANES))
        for index, block in enumerate(blocks):
            part = rows[:, index * LANES : (index + 1) * LANES]
            block[: part.shape[0], : part.shape[1]] = part
        none = np.zeros(0, dtype=np.int64)
        links = (none, none, np.zeros(0), none, np.zeros((0, units)))
        rhs = (self._slope, int(batch.shared_forcing), blocks, len(system.states), units, batch.size, *links)
        return rhs, rows[: system.n_variables].flatten()
