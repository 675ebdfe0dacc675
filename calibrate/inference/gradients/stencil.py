"""Central differences for many points in one batch."""

import numpy as np
from numpy.typing import ArrayLike

from calibrate.core.arrays import Floats

# In the coordinates of a prior, which are of order 1: large beside a solver's error, and small beside a peak.
_STEP = 1e-3


def finite(values: ArrayLike) -> Floats:
    return np.asarray(np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0))


class Stencil:
    """Each of `points` with its neighbours along every axis: one batch for all central differences."""

    def __init__(self, points: Floats, step: float = _STEP) -> None:
        self._count, self._size, self._step = *points.shape, step
        offsets = step * np.concatenate([np.zeros((1, self._size)), np.eye(self._size), -np.eye(self._size)])
        self.points = (points[:, None] + offsets).reshape(-1, self._size)

    def _split(self, rows: Floats) -> list[Floats]:
        stacked = rows.reshape(len(rows), self._count, 2 * self._size + 1).swapaxes(0, 1)
        return np.split(stacked, [1, self._size + 1], axis=-1)

    def centre(self, rows: Floats) -> Floats:
        """From `[row, neighbour]` to `[point, row, 1]`. The slopes are `[point, row, axis]`."""
        return self._split(rows)[0]

    def slope(self, rows: Floats) -> Floats:
        _, above, below = self._split(rows)
        return finite((above - below) / (2 * self._step))

    def bend(self, rows: Floats) -> Floats:
        centre, above, below = self._split(rows)
        return finite((above + below - 2 * centre) / self._step**2)
