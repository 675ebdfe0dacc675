"""When the cases of a series became known: the reporting triangle, and the series as it stood at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.series.series import Series, subset

#: Periods times the times of report, in one triangle: 80 MB.
MOST_REPORTED_COUNTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Increments: `counts[i]` cases of the period `rows[i]` became known at `times[i]`.

    `edges` are the ends of the periods of entry, from the one before the first. Unless the times are `exact`,
    nothing is known of what happened between two edges.
    """

    rows: Integers
    times: NDArray[Any]
    counts: Floats
    edges: NDArray[Any]
    exact: bool

    def times_until(self, time: Any) -> NDArray[Any]:
        """One in each period of entry, and all equally far into it, so that their delays compare."""
        passed = self.edges[self.edges <= time]
        if not self.exact or not len(passed) or passed[-1] == time:
            return passed[1:]
        return np.append(np.minimum(passed[:-1] + (time - passed[-1]), passed[1:]), time)


@dataclass(frozen=True, eq=False)
class Reports:
    """The counts of each period, as they stood at each of the times at which the data were seen.

    `start` and `end` are the periods, as in a `Series`. `times` increase, and are days or numbers as the
    periods are: the downloads, or one time in each period of entry. `counts[period, time]` is cumulative
    over the times, and can fall. It is NaN where the count is unknown: before the period began, and in a
    download that lacks the period.

    Downloads can have other `columns`, laid out as `counts` is. `listed` tells a row without a value from no
    row. A line list or a table of increments has `arrivals` instead, from which the rest is counted.
    """

    start: NDArray[Any]
    end: NDArray[Any]
    times: NDArray[Any]
    counts: Floats
    columns: Mapping[str, Floats] = field(default_factory=dict)
    listed: Mask | None = None
    arrivals: Arrivals | None = None
    is_rounded: bool = False

    @property
    def is_listed(self) -> Mask:
        return ~np.isnan(self.counts) if self.listed is None else self.listed

    def latest(self, cells: Floats) -> Floats:
        """Of `counts` or one of `columns`: each period's cell at the last time that lists it."""
        last = len(self.times) - 1 - np.argmax(self.is_listed[:, ::-1], axis=1)
        return np.asarray(cells[np.arange(len(last)), last])

    def rounded(self) -> "Reports":
        """As counts: whole, and unknown where they are negative."""
        counts = np.where(self.counts < 0, np.nan, np.round(self.counts))
        return replace(self, counts=counts, listed=self.is_listed, is_rounded=True)

    def until(self, time: Any) -> "Reports":
        """With no trace of what came later. It has no periods if nothing was known yet."""
        if self.arrivals is not None:
            reports = counted(self.start, self.end, self.arrivals, time)
            return reports.rounded() if self.is_rounded else reports
        seen = self.times <= time
        rows = self.is_listed[:, seen].any(axis=1)
        cells = np.ix_(rows, seen)
        return Reports(
            self.start[rows],
            self.end[rows],
            self.times[seen],
            self.counts[cells],
            {name: column[cells] for name, column in self.columns.items()},
            self.is_listed[cells],
        )


def has_begun(start: NDArray[Any], time: Any) -> Mask:
    """A day as a time stands for its end, and a number for that very moment."""
    return np.asarray(start <= time if start.dtype.kind == "M" else start < time)


def counted(start: NDArray[Any], end: NDArray[Any], arrivals: Arrivals, time: Any) -> Reports:
    """The triangle of what had arrived by `time`. One that would be too large has only its latest times."""
    times = arrivals.times_until(time)
    arrived = arrivals.times <= times[-1] if len(times) else np.zeros(len(arrivals.times), dtype=bool)
    if not arrived.any():
        return Reports(start[:0], end[:0], times[:0], np.zeros((0, 0)))
    first = int(arrivals.rows[arrived].min())
    stop = max(int(has_begun(start, times[-1]).sum()), int(arrivals.rows[arrived].max()) + 1)
    start, end = start[first:stop], end[first:stop]
    times = times[has_begun(start[:1], times) | (times == times[-1])]
    times = times[-max(MOST_REPORTED_COUNTS // len(start), 1) :]
    arrivals = Arrivals(
        arrivals.rows[arrived] - first,
        arrivals.times[arrived],
        arrivals.counts[arrived],
        arrivals.edges[arrivals.edges <= time],
        arrivals.exact,
    )
    counts = np.zeros((len(start), len(times)))
    np.add.at(counts, (arrivals.rows, np.searchsorted(times, arrivals.times)), arrivals.counts)
    np.cumsum(counts, axis=1, out=counts)
    counts[~has_begun(start[:, None], times) & (counts == 0)] = np.nan
    return Reports(start, end, times, counts, arrivals=arrivals)


def as_of(series: Series, time: Any) -> Series:
    """The values and the reports as they stood at `time`, for the periods that were over and on record.

    A series without reports is only cut.
    """
    if series.reports is None:
        return subset(series, series.end <= time)
    reports = series.reports.until(time)
    if not len(reports.start):
        return replace(subset(series, np.zeros(len(series), dtype=bool)), reports=None, completeness=None)
    part = subset(series, np.isin(series.start, reports.start) & (series.end <= reports.times[-1]))
    rows = np.searchsorted(reports.start, part.start)
    return replace(
        part,
        value=reports.latest(reports.counts)[rows],
        columns={name: reports.latest(column)[rows] for name, column in reports.columns.items()},
        reports=reports,
        completeness=None,
    )
