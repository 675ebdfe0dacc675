"""In a file of repeated downloads, each row is a period's count as it stood at the time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.errors import InputError
from calibrate.core.messages import say_counted
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.notes import Notes
from calibrate.series.reports import MOST_REPORTED_COUNTS, Reports
from calibrate.series.series import Series, format_moment

# A wait of this many times the usual one has skipped a download.
_SKIPPED = 1.5


class _TriangleCells:
    """This places each row in the reporting triangle, given the numbers of its period, download and stratum.

    A stratum that has no row in a download keeps its last value.
    """

    def __init__(self, periods: Integers, times: Integers, strata: Integers) -> None:
        self.listed = np.zeros((periods.max() + 1, size := times.max() + 1), dtype=bool)
        self.listed[periods, times] = True
        histories = np.unique(strata * len(self.listed) + periods, return_inverse=True)[1]
        _, firsts, self._row_cells = np.unique(
            histories * size + times, return_index=True, return_inverse=True
        )
        self._place = periods[firsts], times[firsts]
        self._goes_on = np.append(False, np.diff(histories[firsts]) == 0)
        self._is_single = bool(np.all(strata == strata[0]))
        present = np.unique(strata * (size + 1) + times)
        #: This marks each download that has no row at all for a stratum of the download before.
        self.lacks_a_stratum = np.isin(np.arange(size), np.setdiff1d(present + 1, present) % (size + 1))

    def _sum_latest(self, values: Floats) -> Floats:
        """Return the sum `[period, download]` of each stratum's latest value, given those of the cells."""
        changes = np.zeros(self.listed.shape)
        np.add.at(changes, self._place, values - self._goes_on * np.roll(values, 1))
        return np.cumsum(changes, axis=1)

    def sum_rows(self, values: Floats) -> Floats:
        """Return the rows' `values` summed over strata as `[period, download]`, with NaN where unknown."""
        values = np.bincount(self._row_cells, values).astype(float)
        if self._is_single:  # a running sum would add rounding errors to fractions
            sums = np.full(self.listed.shape, np.nan)
            sums[self._place] = values
            return sums
        is_new = self.listed & (np.cumsum(self.listed, axis=1) == 1)
        is_missing = (self._sum_latest(np.isnan(values) * 1.0) > 0) | (is_new & self.lacks_a_stratum)
        return np.where(self.listed & ~is_missing, self._sum_latest(np.nan_to_num(values)).round(6), np.nan)


def _mark_usable(rows: ReportedRows, notes: Notes) -> Mask:
    """Return a mask of the rows that belong to a download, and whose period had begun by then."""
    if (undated := rows.has_value & ~rows.is_dated).any():
        message = say_counted(
            '{count} row has no time in "{name}" ({lines}), so it belongs to no download. Fill in the time, '
            "or remove the row.",
            '{count} rows have no time in "{name}" ({lines}), so they belong to no download. Fill in the '
            "times, or remove the rows.",
            **rows.describe_rows(undated),
        )
        raise InputError(message, "invalid-data")
    if (early := rows.has_cases & rows.is_early).any():
        notes.say_counted(
            '{count} row was left out because its "{name}" is before its period ({lines}). One of the two '
            "dates is wrong.",
            '{count} rows were left out because their "{name}" is before their period ({lines}). One of the '
            "two dates is wrong.",
            **rows.describe_rows(early),
        )
    return rows.is_dated & ~rows.is_early


def _note_skipped(times: NDArray[Any], lines: Integers, notes: Notes) -> None:
    """Note any downloads that seem to have been skipped. `lines` has the first line of each download."""
    if len(waits := np.diff(times).astype(float)) < 2:
        return
    usual = np.sort(waits)[(len(waits) - 1) // 2]
    if len(gaps := np.flatnonzero(waits > _SKIPPED * usual)):
        notes.say_counted(
            "{count} download was skipped, between {before} (line {line:d}) and {after} (line "
            "{other_line:d}). Until the next download, the counts stay as they last stood.",
            "{count} downloads were skipped, the first between {before} (line {line:d}) and {after} (line "
            "{other_line:d}). Until the next download, the counts stay as they last stood.",
            count=int(np.sum(np.round(waits[gaps] / usual) - 1)),
            before=format_moment(times[gaps[0]]),
            line=lines[gaps[0]],
            after=format_moment(times[gaps[0] + 1]),
            other_line=lines[gaps[0] + 1],
        )


def count_downloads(rows: ReportedRows, as_of: Any, notes: Notes) -> Series:
    """Return the series, with its reporting triangle, from the downloads up to `as_of`, or all if None."""
    kept = _mark_usable(rows, notes) & (as_of is None or rows.times.known_by <= as_of)
    if not kept.any():
        raise rows.make_too_early_error(rows.times.distinct.end[-1] if as_of is None else as_of)
    periods = rows.list_periods(kept)
    times, firsts, row_times = np.unique(rows.times.known_by[kept], return_index=True, return_inverse=True)
    if len(periods) * len(times) > MOST_REPORTED_COUNTS:
        raise InputError(
            "{periods:,} periods in {count:,} downloads make over {limit:,} counts. Keep fewer downloads, or "
            "choose one with {option:where}.",
            "too-large",
            periods=len(periods),
            count=len(times),
            limit=MOST_REPORTED_COUNTS,
        )
    notes.say_counted(
        'Each row is the count as it stood at its "{name}". There is {count} download, of {first}. If the '
        "rows add cases instead, say {option:reports=increments}.",
        'Each row is the count as it stood at its "{name}". There are {count} downloads, from {first} to '
        "{last}, and a period has the count of the last one that lists it. If the rows add cases instead, "
        "say {option:reports=increments}.",
        name=rows.times.name,
        count=len(times),
        first=format_moment(times[0]),
        last=format_moment(times[-1]),
    )
    _note_skipped(times, lines := rows.lines[kept][firsts], notes)
    strata = np.zeros_like(row_times) if rows.strata is None else rows.strata[kept]
    cells = _TriangleCells(np.searchsorted(periods.start, rows.start[kept]), row_times, strata)
    if len(short := np.flatnonzero(cells.lacks_a_stratum)):
        notes.say_counted(
            "{count} download, of {day} (line {line:d}), lacks a place or stratum of the one before. That "
            "stratum keeps its last counts, and the periods that are new in the download are missing.",
            "{count} downloads lack a place or stratum of the one before, the first on {day} (line "
            "{line:d}). That stratum keeps its last counts, and the periods that are new in those downloads "
            "are missing.",
            count=len(short),
            day=format_moment(times[short[0]]),
            line=lines[short[0]],
        )
    columns = {name: cells.sum_rows(column[kept]) for name, column in rows.beside.items()}
    counts = cells.sum_rows(rows.values[kept])
    reports = Reports(periods.start, periods.end, times, counts, columns, cells.listed)
    latest = {name: reports.take_latest(column) for name, column in columns.items()}
    return Series(
        "", periods.start, periods.end, reports.take_latest(counts), columns=latest, reports=reports
    )
