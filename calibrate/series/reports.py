"""A reporting triangle says when the cases of a series became known."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask

#: A triangle has at most this many periods times report times, which take 80 MB.
MOST_REPORTED_COUNTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Arrivals are increments: `counts[i]` cases of the period `rows[i]` became known at `times[i]`.

    `edges` are the ends of the periods of entry, starting with the one before the first. Unless the times are
    `exact`, nothing is known of what happened between two edges.
    """

    rows: Integers
    times: NDArray[Any]
    counts: Floats
    edges: NDArray[Any]
    exact: bool

    def choose_times(self, time: Any) -> NDArray[Any]:
        """Return the report times of a triangle that ends at `time`, one in each period of entry.

        All lie equally far into their periods, so that their delays can be compared.
        """
        passed = self.edges[self.edges <= time]
        if not self.exact or not len(passed) or passed[-1] == time:
            return passed[1:]
        return np.append(np.minimum(passed[:-1] + (time - passed[-1]), passed[1:]), time)


@dataclass(frozen=True, eq=False)
class Reports:
    """A reporting triangle holds each period's count as it stood at each time of report.

    Attributes:
        start, end: The periods, as in a `Series`.
        times: The downloads, or one time in each period of entry. They increase, and are days or numbers as
            the periods are.
        counts: The counts `[period, time]`, which are cumulative over the times and can fall. A count is NaN
            before its period began, and in a download that lacks the period.
        columns: Other numbers that the downloads have, laid out as `counts` is.
        listed: For downloads, the cells that have a row in the file, even one without a value.
        arrivals: For a line list or a table of increments, the increments from which `counts` is summed.
        is_rounded: Whether the counts were made whole, which must be repeated when they are summed again.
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
        """Mark the cells `[period, time]` that the file has a row for."""
        return ~np.isnan(self.counts) if self.listed is None else self.listed

    def take_latest(self, cells: Floats) -> Floats:
        """Return each period's item of `cells[period, time]` at the last time that lists the period."""
        last = len(self.times) - 1 - np.argmax(self.is_listed[:, ::-1], axis=1)
        return np.asarray(cells[np.arange(len(last)), last])

    def round_counts(self) -> "Reports":
        """Return the triangle with whole counts, in which a negative count is unknown."""
        counts = np.where(self.counts < 0, np.nan, np.round(self.counts))
        return replace(self, counts=counts, listed=self.is_listed, is_rounded=True)

    def rewind(self, time: Any) -> "Reports":
        """Return the triangle as it stood at `time`. It has no periods if nothing was known yet."""
        if self.arrivals is not None:
            reports = count_arrivals(self.start, self.end, self.arrivals, time)
            return reports.round_counts() if self.is_rounded else reports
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


def _has_begun(start: NDArray[Any], time: Any) -> Mask:
    """Mark the periods that had begun by `time`. A day stands for its end, and a number for that moment."""
    return np.asarray(start <= time if start.dtype.kind == "M" else start < time)


def count_arrivals(start: NDArray[Any], end: NDArray[Any], arrivals: Arrivals, time: Any) -> Reports:
    """Return the reporting triangle of the cases that had arrived by `time`, in the given periods.

    A triangle that would be too large keeps only its latest times.
    """
    times = arrivals.choose_times(time)
    arrived = arrivals.times <= times[-1] if len(times) else np.zeros(len(arrivals.times), dtype=bool)
    if not arrived.any():
        return Reports(start[:0], end[:0], times[:0], np.zeros((0, 0)))
    first = int(arrivals.rows[arrived].min())
    stop = max(int(_has_begun(start, times[-1]).sum()), int(arrivals.rows[arrived].max()) + 1)
    start, end = start[first:stop], end[first:stop]
    times = times[_has_begun(start[:1], times) | (times == times[-1])]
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
    counts[~_has_begun(start[:, None], times) & (counts == 0)] = np.nan
    return Reports(start, end, times, counts, arrivals=arrivals)
