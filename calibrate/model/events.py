"""In an event, a share of a compartment moves at one moment, as in a vaccination campaign."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.model.symbolic.expressions import ZERO, Expr

#: Two times that differ by less than this share of their size differ only by rounding. An event that comes so
#: soon after a moment has therefore happened at that moment.
SAME_TIME = 1e-12


def step_back(time: Floats) -> Floats:
    """Return a moment so shortly before `time` that only an event at `time` tells the two apart."""
    return time - 100 * SAME_TIME * (abs(time) + 1.0)


@dataclass(frozen=True)
class Move:
    """A move takes a share of a state, an expression of parameters, to a target or out of the model."""

    origin: str
    target: str | None
    share: Expr


@dataclass(frozen=True)
class Event:
    """An event makes its `moves` at once: each takes its share of what there was just before.

    It happens once, or else at the increasing `times` and again each `period` after those, up to `finish`.
    `delay` is an expression of parameters that shifts all of these.
    """

    moves: tuple[Move, ...]
    times: tuple[float, ...]
    period: float = math.inf
    finish: float = math.inf
    delay: Expr = ZERO

    @property
    def terms(self) -> tuple[Expr, ...]:
        """Return the expressions of parameters in the event: each move's share, and then the delay."""
        return (*(move.share for move in self.moves), self.delay)

    @property
    def shortest_gap(self) -> float:
        """Return the shortest time between two repeats, or infinity if the event happens once."""
        return float(np.diff([*self.times, self.times[0] + self.period]).min())

    def apply_at(self, time: Floats | float, terms: Floats, names: Sequence[str], states: Floats) -> Floats:
        """Return `states[state, patch, draw]` after this event, in the draws where it happens at `time`.

        `terms[term, patch, draw]` has the values of the event's `terms`, and `names` are those of the states.
        """
        *shares, delay = terms
        moment = np.nan_to_num(time - delay)
        margin = SAME_TIME * (np.abs(time) + 1.0 + 0.002 * abs(self.times[0]))
        is_due = np.isfinite(self.list_times(moment - margin, moment + margin)).any(axis=-1)
        after = states.copy()
        for move, share in zip(self.moves, shares, strict=True):
            moved = np.where(is_due, share, 0.0) * states[names.index(move.origin)]
            after[names.index(move.origin)] -= moved
            if move.target:
                after[names.index(move.target)] += moved
        return after

    def list_times(self, first: Floats, last: Floats) -> Floats:
        """Return the times of the event from `first` to `last`, before its delay, along a new last axis.

        The entries of that axis that are not needed are infinity.
        """
        cycle, first, last = np.array(self.times), first[..., None], last[..., None]
        if self.period == math.inf:
            times = cycle
        else:
            past = np.maximum((first - cycle[0]) // self.period, 0)
            numbers = np.searchsorted(cycle, first - past * self.period) - 1
            count = int((last - first).max(initial=0.0) / self.shortest_gap) + 3
            more, place = np.divmod(np.maximum(numbers, 0) + np.arange(count), len(cycle))
            times = (past + more) * self.period + cycle[place]
        return np.where((times >= first) & (times <= last) & (times < self.finish), times, np.inf)
