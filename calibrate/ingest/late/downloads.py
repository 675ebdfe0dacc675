"""Repeated downloads: each row is a period's count as it stood."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.errors import InputError
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.notes import Notes
from calibrate.series.reports import MOST_REPORTED_COUNTS, Reports
from calibrate.series.series import Series, label

# A wait of this many times the usual one has skipped a download.
_SKIPPED = 1.5


class _Cells:
    """Where each row goes in the triangle. A stratum without a row keeps its last value."""

    def __init__(self, periods: Integers, times: Integers, strata: Integers) -> None:
        self.listed = np.zeros((periods.max() + 1, size := times.max() + 1), dtype=bool)
        self.listed[periods, times] = True
        histories = np.unique(strata * len(self.listed) + periods, return_inverse=True)[1]
        _, firsts, self._of_row = np.unique(histories * size + times, return_index=True, return_inverse=True)
        self._place = periods[firsts], times[firsts]
        self._goes_on = np.append(False, np.diff(histories[firsts]) == 0)
        self._is_single = bool(np.all(strata == strata[0]))
        present = np.unique(strata * (size + 1) + times)
        #: For each download, whether it has no row at all of a stratum that the one before has.
        self.lacks_a_stratum = np.isin(np.arange(size), np.setdiff1d(present + 1, present) % (size + 1))

    def _running_sum(self, values: Floats) -> Floats:
        changes = np.zeros(self.listed.shape)
        np.add.at(changes, self._place, values - self._goes_on * np.roll(values, 1))
        return np.cumsum(changes, axis=1)

    def summed(self, values: Floats) -> Floats:
        values = np.bincount(self._of_row, values).astype(float)
        if self._is_single:  # spares fractions the rounding errors of a running sum
            sums = np.full(self.listed.shape, np.nan)
            sums[self._place] = values
            return sums
        is_new = self.listed & (np.cumsum(self.listed, axis=1) == 1)
        is_missing = (self._running_sum(np.isnan(values) * 1.0) > 0) | (is_new & self.lacks_a_stratum)
        return np.where(self.listed & ~is_missing, self._running_sum(np.nan_to_num(values)).round(6), np.nan)


def _usable(rows: ReportedRows, notes: Notes) -> Mask:
    if (undated := rows.has_value & ~rows.is_dated).any():
        raise InputError(
            'rows with no time in "{name}": {count} (lines {lines}). They belong to no download. Fill it in, '
            "or remove them.",
            "invalid-data",
            name=rows.times.name,
            count=int(undated.sum()),
            lines=rows.first_lines(undated),
        )
    if (early := rows.has_cases & rows.is_early).any():
        notes.say(
            'Rows whose "{name}" is before their period: {count} (lines {lines}). One of the two dates is '
            "wrong. They were left out.",
            name=rows.times.name,
            count=int(early.sum()),
            lines=rows.first_lines(early),
        )
    return rows.is_dated & ~rows.is_early


def _note_skipped(times: NDArray[Any], lines: Integers, notes: Notes) -> None:
    """`lines` has the first of each download."""
    if len(waits := np.diff(times).astype(float)) < 2:
        return
    usual = np.sort(waits)[(len(waits) - 1) // 2]
    if len(gaps := np.flatnonzero(waits > _SKIPPED * usual)):
        notes.say(
            "Skipped downloads: {count}, the first between {before} (line {line:d}) and {after} (line "
            "{other_line:d}). Until the next one, the counts stay as they last stood.",
            count=int(np.sum(np.round(waits[gaps] / usual) - 1)),
            before=label(times[gaps[0]]),
            line=lines[gaps[0]],
            after=label(times[gaps[0] + 1]),
            other_line=lines[gaps[0] + 1],
        )


def from_downloads(rows: ReportedRows, as_of: Any, notes: Notes) -> Series:
    """The periods with their counts and reports."""
    kept = _usable(rows, notes) & (as_of is None or rows.times.known_by <= as_of)
    if not kept.any():
        raise rows.nothing_known(rows.times.distinct.end[-1] if as_of is None else as_of)
    periods = rows.periods(kept)
    times, firsts, of_row = np.unique(rows.times.known_by[kept], return_index=True, return_inverse=True)
    if len(periods) * len(times) > MOST_REPORTED_COUNTS:
        raise InputError(
            "{periods:,} periods in {count:,} downloads make over {limit:,} counts. Keep fewer downloads, or "
            "choose one with where.",
            "too-large",
            periods=len(periods),
            count=len(times),
            limit=MOST_REPORTED_COUNTS,
        )
    notes.say(
        'Each row is the count as it stood at its "{name}". Downloads: {count}, from {first} to {last}. A '
        "period has the count of the last one that lists it. The option reports changes that.",
        name=rows.times.name,
        count=len(times),
        first=label(times[0]),
        last=label(times[-1]),
    )
    _note_skipped(times, lines := rows.lines[kept][firsts], notes)
    strata = np.zeros_like(of_row) if rows.strata is None else rows.strata[kept]
    cells = _Cells(np.searchsorted(periods.start, rows.start[kept]), of_row, strata)
    if len(short := np.flatnonzero(cells.lacks_a_stratum)):
        notes.say(
            "Downloads that lack a place or stratum of the one before: {count}, the first of {day} (line "
            "{line:d}). It keeps its last counts, and the periods that are new there are missing.",
            count=len(short),
            day=label(times[short[0]]),
            line=lines[short[0]],
        )
    columns = {name: cells.summed(column[kept]) for name, column in rows.beside.items()}
    counts = cells.summed(rows.values[kept])
    reports = Reports(periods.start, periods.end, times, counts, columns, cells.listed)
    latest = {name: reports.latest(column) for name, column in columns.items()}
    return Series("", periods.start, periods.end, reports.latest(counts), columns=latest, reports=reports)
