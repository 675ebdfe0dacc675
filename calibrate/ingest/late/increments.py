"""A line list, or a table by onset and report: each row adds cases."""

from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.core.arrays import Mask
from calibrate.ingest.assembly import no_values, not_addable
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.late.times import length_of, tiled
from calibrate.ingest.notes import Notes
from calibrate.series.reports import Arrivals, counted
from calibrate.series.series import Series, label, plain

_DAY = np.timedelta64(1, "D")


def _last_report(rows: ReportedRows) -> Any:
    """Return the last time of report in the whole file. A table's empty cells are reports still to come."""
    times, known_by = rows.times.distinct.end, rows.times.known_by
    times = times[~np.isin(times, np.setdiff1d(known_by[~rows.has_value], known_by[rows.has_value]))]
    return times[-1]


def _note_faults(rows: ReportedRows, last: Any, is_latest: bool, notes: Notes) -> None:
    def details(faulty: Mask) -> dict[str, str]:
        count, lines = plain(rows.values[faulty].sum()), rows.first_lines(faulty)
        return {"name": rows.times.name, "count": count, "lines": lines}

    is_beyond = rows.onset > last
    if (undated := rows.has_cases & ~rows.is_dated & ~is_beyond).any() and is_latest:
        notes.say(
            'Cases with no time in "{name}": {count} (lines {lines}). They are counted, but say nothing of '
            "the delays.",
            **details(undated),
        )
    elif undated.any():
        notes.say(
            'Cases with no time in "{name}": {count} (lines {lines}). They may not have been known yet, and '
            "were left out.",
            **details(undated),
        )
    if (empty := ~rows.has_value & ~rows.is_early & (rows.times.known_by <= last)).any():
        notes.say(
            "Reports with no value: {count} (lines {lines}). They add nothing, so their periods may be too "
            "low.",
            count=int(empty.sum()),
            lines=rows.first_lines(empty),
        )
    if (early := rows.has_cases & rows.is_early & ~is_beyond).any():
        notes.say(
            'Cases whose "{name}" is before their onset: {count} (lines {lines}). One of the two dates is '
            "wrong. They were taken as known at their onset.",
            **details(early),
        )
    if (beyond := rows.has_cases & is_beyond).any():
        notes.say(
            'Cases whose onset is after the last time in "{name}": {count} (lines {lines}). They were left '
            "out.",
            **details(beyond),
        )


def from_increments(rows: ReportedRows, as_of: Any, notes: Notes) -> Series:
    """The periods with their counts and reports. The latest counts hold the cases with no time of report."""
    if rows.beside:
        raise not_addable(next(iter(rows.beside)))
    if not (rows.is_dated & rows.has_value).any():
        raise no_values(rows.times.name)
    last, exact = _last_report(rows), rows.times.exact
    _note_faults(rows, last, as_of is None, notes)
    kept = rows.has_value & (rows.onset <= last)
    if not kept.any():
        raise rows.nothing_known(last)
    with_rows = tiled(rows.periods(kept), rows.start[kept][0])
    # A file may be exported a little after its last entry. Of later times it says nothing.
    reach = last + 2 * length_of(with_rows) if exact else last
    time = as_of if as_of is not None and as_of <= reach else last
    periods = tiled(with_rows, time)
    grid = periods if exact else tiled(rows.times.distinct, last)
    arrivals = Arrivals(
        np.searchsorted(periods.start, rows.start[kept & rows.is_dated]),
        np.maximum(rows.times.known_by, rows.onset)[kept & rows.is_dated],
        rows.values[kept & rows.is_dated],
        np.append(grid.start[0] - _DAY if grid.dated else grid.start[0], grid.end),
        exact,
    )
    periods = with_rows if as_of is None else periods
    reports = counted(periods.start, periods.end, arrivals, time)
    if not len(reports.start):
        raise rows.nothing_known(time)
    notes.say(
        'The counts are those known by {day}, as "{name}" says.',
        day=label(reports.times[-1]),
        name=rows.times.name,
    )
    if as_of is not None:
        return Series("", reports.start, reports.end, reports.latest(reports.counts), reports=reports)
    if last >= periods.end[-1] + length_of(periods):
        notes.say(
            "The last period with a case ends on {end}. If the later ones have had none so far, set the "
            "option as_of to {day}.",
            end=label(periods.end[-1]),
            day=label(last),
        )
    values = np.bincount(np.searchsorted(periods.start, rows.start[kept]), rows.values[kept], len(periods))
    return replace(periods, value=values.astype(float), reports=reports)
