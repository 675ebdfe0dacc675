"""Reports are put on a regular grid of counts by age, in steps of one period back from the last report."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError
from calibrate.series.reports import Reports
from calibrate.series.series import format_moment

# Counts are followed for half a year, within these numbers of periods. Periods without dates count as weeks.
_DAYS_FOLLOWED, _FEWEST_AGES, _MOST_AGES = 182, 12, 91
_WEEKS_OF_REPORTS = 60
# Times within this share of a period count as the same. Months differ in length by less.
_SAME_TIME = 0.12


@dataclass(frozen=True, eq=False)
class Triangle:
    """A triangle has `counts[step, age]`. The last step is the present, and age 0 the newest period.

    Attributes:
        weights: 1 where a count was seen, less where it is interpolated, and 0 where it is unknown.
        rows: The index in the reports of the period that has each age at present, or −1.
        cycle: The steps after which the pattern of reporting repeats: 7 for days, and otherwise 1.
    """

    counts: Floats
    weights: Floats
    rows: Integers
    cycle: int


class Grid:
    """The grid places the reports of a series in time, so that a triangle can be interpolated from them.

    Time is counted in periods from the last report time, and periods are counted back from the newest.
    """

    def __init__(self, reports: Reports) -> None:
        start, times = reports.start.astype(float), reports.times.astype(float)
        is_dated = reports.start.dtype.kind == "M"
        rows = np.flatnonzero(~np.isnan(reports.counts[:, -1]))
        usual = float(np.median(np.diff(start)))
        self.cycle = 7 if is_dated and usual == 1 else 1
        ages = int(np.clip(_DAYS_FOLLOWED // (usual if is_dated else 7), _FEWEST_AGES, _MOST_AGES))
        steps = int(min(_WEEKS_OF_REPORTS * min(self.cycle, 3), (times[-1] - times[0]) / usual + 0.5)) + 1
        rows = np.flatnonzero((start <= start[rows[-1]]) & (start > start[rows[-1]] - (steps + ages) * usual))
        gaps = np.diff(start[rows]) / usual
        if (is_uneven := (np.abs(gaps - gaps.round()) > 2 * _SAME_TIME) | (gaps < 0.5)).any():
            raise InputError(
                "a nowcast needs periods of one length, and the period from {when} differs. Count the cases "
                "by day, week or month.",
                "invalid-data",
                when=format_moment(reports.start[rows[np.argmax(is_uneven)]]),
            )
        length = np.ptp(start[rows]) / gaps.round().sum() if len(gaps) else usual
        back = np.round((start[rows[-1]] - start[rows]) / length).astype(int)
        self._rows = np.full(max(steps + ages, back[0] + 1), -1)
        self._rows[back] = rows
        moments = (times - times[-1]) / length
        first = max(int(np.searchsorted(moments, 1 - steps)) - 1, 0)
        moments = moments[first:]
        self._moments = np.where(np.abs(moments - moments.round()) < _SAME_TIME, moments.round(), moments)
        self._counts = np.where(self._rows[:, None] < 0, np.nan, reports.counts[self._rows, first:].clip(0))
        # A period begins at this age, when it has no case yet.
        self._birth = min((start[rows[-1]] - times[-1] - is_dated) / length, -_SAME_TIME)
        self._now = np.arange(1.0 - steps, 1)[:, None]
        self._periods = (np.arange(ages + 1) - self._now).astype(int)

    def _find_neighbours(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return for each cell the time and the count of its period's last report, and those of its next."""
        size, periods = len(self._moments), self._periods
        columns, is_seen = np.arange(size), ~np.isnan(self._counts)
        earlier = np.maximum.accumulate(np.where(is_seen, columns, -1), axis=1)
        later = np.minimum.accumulate(np.where(is_seen, columns, size)[:, ::-1], axis=1)[:, ::-1]
        up_to = np.searchsorted(self._moments, self._now, side="right") - 1
        before = np.where(up_to < 0, -1, earlier[periods, up_to])
        after = later[periods, np.searchsorted(self._moments, self._now)]
        counts = np.column_stack([self._counts, np.full(len(self._counts), np.nan)])  # at −1 and at `size`
        moments = np.append(self._moments, np.nan)
        birth = self._birth - periods
        # A download on a later weekday than the last one saw its newest period only at a greater age.
        is_first = (before < 0) & (moments[after] - self._now < 1) & (self._now + periods == 0)
        return (
            np.where(is_first, birth, moments[before]),
            np.where(is_first, 0.0, counts[periods, before]),
            moments[after],
            counts[periods, after],
        )

    def build_triangle(self, shares: Floats | None = None) -> Triangle:
        """Return the triangle, with counts interpolated between the reports.

        A count follows `shares`, which are the shares known at each age, or without them a straight line.
        """
        since, first, until, last = self._find_neighbours()
        with np.errstate(all="ignore"):
            part = np.where(until > since, (self._now - since) / (until - since), 0.0)
            if shares is not None:
                ages, curve = np.append(self._birth, np.arange(len(shares))), np.append(0.0, shares)
                low, now, high = (
                    np.interp(t + self._periods, ages, curve) for t in (since, self._now, until)
                )
                part = np.where(np.abs(high - low) > 1e-3, ((now - low) / (high - low)).clip(0, 1), part)
        counts = first + part * (last - first)
        distance = np.minimum(self._now - since, until - self._now)
        weights = np.where(np.isnan(counts), 0.0, 1 / (1 + (3 * distance) ** 2))
        return Triangle(counts, weights, self._rows[: counts.shape[1]], self.cycle)
