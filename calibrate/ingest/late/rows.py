"""Rows that each have a period and a time of report, whatever the table's shape."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.errors import InputError
from calibrate.ingest.entries import Period
from calibrate.ingest.late.times import ReportTimes, list_lines, periods_of
from calibrate.series.series import Series, label


@dataclass(frozen=True)
class ReportedRows:
    """Each array has an item for each row.

    `onset` is the day of a line list's case, and otherwise the start of the period. Rows of one period and
    time differ in their `strata`.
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
        return np.asarray(~np.isnan(self.times.known_by))

    @property
    def is_early(self) -> Mask:
        return np.asarray(self.times.known_by < self.onset)

    @property
    def has_value(self) -> Mask:
        return np.asarray(~np.isnan(self.values))

    @property
    def has_cases(self) -> Mask:
        return np.asarray(self.has_value & (self.values != 0))

    def periods(self, rows: Mask) -> Series:
        return periods_of(self.start[rows], self.end[rows])

    def first_lines(self, rows: Mask) -> str:
        return list_lines(self.lines[rows])

    def nothing_known(self, time: Any) -> InputError:
        return InputError(
            'no whole period was known at {time}: the first time in "{name}" is {first}. Give a later as_of.',
            "invalid-data",
            time=label(time),
            name=self.times.name,
            first=label(self.times.known_by[self.is_dated].min()),
        )


def edges_of(periods: Sequence[Period | None]) -> NDArray[Any]:
    """The starts and the ends, as two rows."""
    dtype = "datetime64[D]" if isinstance(next(filter(None, periods))[0], dt.date) else "float64"
    return np.array([period or (None, None) for period in periods], dtype=dtype).T
