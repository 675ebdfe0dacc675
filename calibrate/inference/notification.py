"""A notification process turns incidence into each period's reports, by a delay and day-of-week effects."""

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


def _compute_overlaps(begin: Floats, finish: Floats, width: float, count: int) -> sparse.csr_array:
    """Return the matrix `[piece, interval]` of the share of each interval that lies in each piece.

    There are `count` intervals of equal `width` from 0. The pieces reach from `begin` to `finish`.
    """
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
        """Return the weights of the weekdays, and then the delay's mean and standard deviation."""
        return (*self.weights, *((self.delay.mean, self.delay.sd) if self.delay else ()))

    @property
    def _width(self) -> float:
        return float(np.ptp(self.edges)) / (len(self.edges) - 1)

    @cached_property
    def intervals(self) -> tuple[Floats, Floats]:
        """Return the beginnings and the ends of the intervals whose incidence `compute_reports` needs."""
        return (self.edges[:-1], self.edges[1:]) if self.delay else (self.begin, self.finish)

    @cached_property
    def _formula(self) -> Formula:
        return Formula(self.expressions)

    @cached_property
    def _to_pieces(self) -> sparse.csr_array:
        """Return the matrix that turns reports by interval into reports by piece."""
        return _compute_overlaps(
            self.begin - self.edges[0], self.finish - self.edges[0], self._width, len(self.edges) - 1
        )

    @cached_property
    def _from_pieces(self) -> sparse.csr_array:
        return self._to_pieces.T.tocsr()

    @cached_property
    def _first_pieces(self) -> Integers:
        """Return the index of each period's first piece."""
        return np.flatnonzero(np.diff(self.period, prepend=-1))

    def _compute_weekday_factors(self, arguments: Floats) -> Floats:
        """Return the day-of-week factors `[piece, draw]`.

        A week's factors average to 1, so that they move cases and add none. A negative weight gives NaN.
        """
        weights = np.where(arguments[: len(self.weights)] >= 0, arguments[: len(self.weights)], np.nan)
        with np.errstate(all="ignore"):
            return np.asarray((weights / weights.mean(axis=0))[self.weekday])

    def _compute_delay_shares(self, arguments: Floats) -> Floats:
        """Return `[lag, draw]`: the share of an interval's infections that is reported so much later."""
        assert self.delay is not None
        return self.delay.compute_shares(self._width, len(self.edges) - 1, *arguments[-2:])

    def compute_reports(self, known: Values, incidence: Floats) -> Floats:
        """Return the expected reports `[period, draw]` of the `incidence[interval, draw]`.

        Nobody was infected before the start.
        """
        arguments = self._formula(known, incidence.shape[1:])
        if self.delay:
            incidence = self._to_pieces @ convolve(self._compute_delay_shares(arguments), incidence)
        return (
            np.add.reduceat(incidence * self._compute_weekday_factors(arguments), self._first_pieces)
            if self.weights
            else incidence
        )

    def reverse(self, known: Values, adjoints: Floats) -> Floats:
        """Return the adjoints of the incidence, given those of the reports.

        It is the transpose of `compute_reports`.
        """
        arguments = self._formula(known, adjoints.shape[1:])
        if self.weights:
            adjoints = adjoints[self.period] * self._compute_weekday_factors(arguments)
        if self.delay:
            return convolve(self._compute_delay_shares(arguments), (self._from_pieces @ adjoints)[::-1])[::-1]
        return adjoints

    def share_from_before_start(self, known: Values, period: int) -> float:
        """Return the share of a period's reports whose infections would predate t = 0.

        It assumes that incidence had always been the same.
        """
        if self.delay is None:
            return 0.0
        ends = np.array([[self.begin[self.period == period][0]], [self.finish[self.period == period][-1]]])
        first, last = self.delay.excess(np.maximum(ends, 1e-9 * ends[1]), *self._formula(known, (1,))[-2:])
        return float((first - last)[0] / np.ptp(ends))
