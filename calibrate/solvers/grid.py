"""A Grid has the times at which an integration stops: those asked for, and the model's switches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Grid:
    """A Grid has the times at which an integration stops, and the number of steps between them.

    `counts[i]` equal steps lead up to `edges[i]`. The solution at that edge is written to the row `slots[i]`,
    or nowhere if that slot is -1.
    """

    edges: Floats
    counts: Integers
    slots: Integers
    switches: Mask  # the edges at which the equations or the states jump
    step: float  # that was asked for
    start: float  # no step is taken before it

    @cached_property
    def n_times(self) -> int:
        return int(self.slots[-1]) + 1

    @cached_property
    def steps(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def jumps(self) -> Integers:
        """Return `switches` as the whole numbers that a kernel takes."""
        return self.switches.astype(np.int64)

    @cached_property
    def halved(self) -> "Grid":
        """Return the same edges, with twice as many steps between them."""
        return replace(self, counts=2 * self.counts, step=self.step / 2)


def make_grid(times: Floats, breakpoints: Floats, step: float, start: float = 0.0) -> Grid:
    """Return the grid from `start` through the increasing `times`, with steps of at most `step`.

    It has an edge at each time and each breakpoint, so that each period is integrated exactly to its end.
    """
    inside = breakpoints[(breakpoints > start) & (breakpoints < times[-1])]
    edges = np.unique(np.concatenate([[min(start, times[-1])], times, inside]))
    slots = np.full(len(edges), -1, dtype=np.int64)
    slots[np.searchsorted(edges, times)] = np.arange(len(times))
    counts = np.maximum(np.ceil(np.diff(edges) / step * (1 - 1e-9)), 1) * (edges[1:] > start)
    counts = np.concatenate([[0], counts]).astype(np.int64)
    return Grid(edges, counts, slots, np.isin(edges, inside), step, start)
