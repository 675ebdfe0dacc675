"""From incidence to the reports of each period: a delay, and day-of-week effects. Both are linear."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from calibrate.core.arrays import Floats, Integers, Values
from calibrate.model.symbolic.expressions import Expr
from calibrate.model.symbolic.formula import Formula
from calibrate.probability.delays import Delay, convolve


def _overlaps(begin: Floats, finish: Floats, width: float, count: int) -> sparse.csr_array:
    """`[piece, interval]`: the share of each of `count` intervals from 0 that lies in each piece."""
    ends = np.round(np.array([begin, finish]) / width, 9).T
    covered = [np.arange(math.floor(first), min(math.ceil(last), count)) for first, last in ends]
    shares = [
        np.minimum(cells + 1, last) - np.maximum(cells, first)
        for cells, (first, last) in zip(covered, ends, strict=True)
    ]
    pointers = np.cumsum([0, *map(len, covered)])
    return sparse.csr_array((np.concatenate(shares), np.concatenate(covered), pointers), (len(begin), count))


@dataclass(frozen=True, eq=False)
class Notification:
    """The periods are cut into pieces from `begin` to `finish`: days if there are `weights`, or else whole.

    Attributes:
        period: The period that each piece is part of.
        weights: Of the reports on each day of the week from Monday, in any unit. Or none.
        weekday: Of each piece.
        edges: Of equal intervals from the first infection on. A delay takes incidence to be even in each.
    """

    begin: Floats
    finish: Floats
    period: Integers
    weights: tuple[Expr, ...]
    weekday: Integers
    delay: Delay | None
    edges: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return (*self.weights, *((self.delay.mean, self.delay.sd) if self.delay else ()))

    @property
    def _width(self) -> float:
        return float(np.ptp(self.edges)) / (len(self.edges) - 1)

    @cached_property
    def intervals(self) -> tuple[Floats, Floats]:
        """Those whose incidence it needs."""
        return (self.edges[:-1], self.edges[1:]) if self.delay else (self.begin, self.finish)

    @cached_property
    def _formula(self) -> Formula:
        return Formula(self.expressions)

    @cached_property
    def _to_pieces(self) -> sparse.csr_array:
        return _overlaps(
            self.begin - self.edges[0], self.finish - self.edges[0], self._width, len(self.edges) - 1
        )

    @cached_property
    def _from_pieces(self) -> sparse.csr_array:
        return self._to_pieces.T.tocsr()

    @cached_property
    def _firsts(self) -> Integers:
        return np.flatnonzero(np.diff(self.period, prepend=-1))

    def _factors(self, arguments: Floats) -> Floats:
        """`[piece, draw]`. A week's average to 1, so that they move cases and add none."""
        weights = np.where(arguments[: len(self.weights)] >= 0, arguments[: len(self.weights)], np.nan)
        with np.errstate(all="ignore"):
            return np.asarray((weights / weights.mean(axis=0))[self.weekday])

    def _shares(self, arguments: Floats) -> Floats:
        assert self.delay is not None
        return self.delay.shares(self._width, len(self.edges) - 1, *arguments[-2:])

    def reports(self, known: Values, incidence: Floats) -> Floats:
        """From `[interval, draw]` to `[period, draw]`. Nobody was infected before the start."""
        arguments = self._formula(known, incidence.shape[1:])
        if self.delay:
            incidence = self._to_pieces @ convolve(self._shares(arguments), incidence)
        return (
            np.add.reduceat(incidence * self._factors(arguments), self._firsts) if self.weights else incidence
        )

    def reverse(self, known: Values, adjoints: Floats) -> Floats:
        """The transpose of `reports`."""
        arguments = self._formula(known, adjoints.shape[1:])
        if self.weights:
            adjoints = adjoints[self.period] * self._factors(arguments)
        if self.delay:
            return convolve(self._shares(arguments), (self._from_pieces @ adjoints)[::-1])[::-1]
        return adjoints

    def share_from_before_start(self, known: Values, period: int) -> float:
        """Of that period's reports, those of infections before t = 0, had incidence always been the same."""
        if self.delay is None:
            return 0.0
        ends = np.array([[self.begin[self.period == period][0]], [self.finish[self.period == period][-1]]])
        first, last = self.delay.excess(np.maximum(ends, 1e-9 * ends[1]), *self._formula(known, (1,))[-2:])
        return float((first - last)[0] / np.ptp(ends))
