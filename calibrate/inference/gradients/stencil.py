"""A stencil gives the central differences of many points from one batch of evaluations."""

import numpy as np
from numpy.typing import ArrayLike

from calibrate.core.arrays import Floats

# A prior's coordinates are of order 1, so this step is large beside a solver's error and small beside a peak.
_STEP = 1e-3


def zero_non_finite(values: ArrayLike) -> Floats:
    """Return the values with each NaN and each infinity replaced by zero."""
    return np.asarray(np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0))


class Stencil:
    """A stencil's `points` are the given centres, each followed by its two neighbours along every axis.

    Its methods take `rows[row, stencil point]`, which are any number of quantities evaluated at those points.
    """

    def __init__(self, points: Floats, step: float = _STEP) -> None:
        self._count, self._size, self._step = *points.shape, step
        offsets = step * np.concatenate([np.zeros((1, self._size)), np.eye(self._size), -np.eye(self._size)])
        self.points = (points[:, None] + offsets).reshape(-1, self._size)

    def _split(self, rows: Floats) -> list[Floats]:
        """Return the rows at the centres, above them and below them, each as `[centre, row, axis]`."""
        stacked = rows.reshape(len(rows), self._count, 2 * self._size + 1).swapaxes(0, 1)
        return np.split(stacked, [1, self._size + 1], axis=-1)

    def centre(self, rows: Floats) -> Floats:
        """Return the rows at the centres, as `[centre, row, 1]`."""
        return self._split(rows)[0]

    def slope(self, rows: Floats) -> Floats:
        """Return the first derivatives as `[centre, row, axis]`, with zero for any that is not finite."""
        _, above, below = self._split(rows)
        return zero_non_finite((above - below) / (2 * self._step))

    def second_derivative(self, rows: Floats) -> Floats:
        """Return the second derivative along each axis, in the same form as `slope`."""
        centre, above, below = self._split(rows)
        return zero_non_finite((above + below - 2 * centre) / self._step**2)
