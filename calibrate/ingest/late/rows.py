"""Whatever a table's shape, its late reports become rows that each have a period and a time of report."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.errors import InputError
from calibrate.ingest.entries import Period
from calibrate.ingest.late.times import ReportTimes, collect_periods, list_lines
from calibrate.series.series import Series, format_moment


@dataclass(frozen=True)
class ReportedRows:
    """These arrays have an item for each row of a table with times of report.

    Attributes:
        start, end: The row's period.
        onset: The day of a line list's case, and otherwise the start of the period.
        strata: A number that tells apart the rows of one period and time, or None if there are no strata.
        beside: The numbers in the other columns that were asked for.
    """

    lines: Integers
    start: NDArray[Any]
    end: NDArray[Any]
    onset: NDArray[Any]
    times: ReportTimes
    values: Floats
    strata: Integers | None = None
    beside: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def is_dated(self) -> Mask:
        """Mark the rows that have a time of report."""
        return np.asarray(~np.isnan(self.times.known_by))

    @property
    def is_early(self) -> Mask:
        """Mark the rows that were reported before their onset, which cannot be right."""
        return np.asarray(self.times.known_by < self.onset)

    @property
    def has_value(self) -> Mask:
        return np.asarray(~np.isnan(self.values))

    @property
    def has_cases(self) -> Mask:
        return np.asarray(self.has_value & (self.values != 0))

    def list_periods(self, rows: Mask) -> Series:
        """Return the distinct periods of the marked rows, as a Series of zeros."""
        return collect_periods(self.start[rows], self.end[rows])

    def describe_rows(self, rows: Mask) -> dict[str, Any]:
        """Return a message's arguments: the column's `name`, and the marked rows' `count` and `lines`."""
        return {"name": self.times.name, "count": int(rows.sum()), "lines": list_lines(self.lines[rows])}

    def describe_cases(self, rows: Mask) -> dict[str, Any]:
        """Return the same arguments as `describe_rows`, with the number of cases as the `count`."""
        return self.describe_rows(rows) | {"count": float(self.values[rows].sum())}

    def make_too_early_error(self, time: Any) -> InputError:
        """Return the error for a time at which no whole period had been reported yet."""
        return InputError(
            'no whole period was known at {time}: the first time in "{name}" is {first}. Give a later time '
            "in {option:as_of}.",
            "invalid-data",
            time=format_moment(time),
            name=self.times.name,
            first=format_moment(self.times.known_by[self.is_dated].min()),
        )


def stack_edges(periods: Sequence[Period | None]) -> NDArray[Any]:
    """Return an array whose two rows are the periods' starts and ends. A period that is None gives NaN."""
    dtype = "datetime64[D]" if isinstance(next(filter(None, periods))[0], dt.date) else "float64"
    return np.array([period or (None, None) for period in periods], dtype=dtype).T
