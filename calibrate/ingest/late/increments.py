"""In a line list, or a table by onset and report, each row adds cases at its time of report."""

from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.ingest.entries import make_no_values_error, make_not_addable_error
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.late.times import measure_last_period, tile_periods
from calibrate.ingest.notes import Notes
from calibrate.series.reports import Arrivals, count_arrivals
from calibrate.series.series import Series, format_moment

_DAY = np.timedelta64(1, "D")


def _find_last_report(rows: ReportedRows) -> Any:
    """Return the last time of report in the whole file. A table's empty cells are reports still to come."""
    times, known_by = rows.times.distinct.end, rows.times.known_by
    times = times[~np.isin(times, np.setdiff1d(known_by[~rows.has_value], known_by[rows.has_value]))]
    return times[-1]


def _note_faults(rows: ReportedRows, last: Any, is_latest: bool, notes: Notes) -> None:
    """Note the rows that lack a time of report or a value, or whose two dates cannot both be right.

    `last` is the file's last time of report, and `is_latest` says that no earlier time was asked for.
    """
    is_beyond = rows.onset > last
    if (undated := rows.has_cases & ~rows.is_dated & ~is_beyond).any() and is_latest:
        notes.say_counted(
            '{count:.12g} case has no time in "{name}" ({lines}). It is counted, but says nothing of the '
            "delays.",
            '{count:.12g} cases have no time in "{name}" ({lines}). They are counted, but say nothing of the '
            "delays.",
            **rows.describe_cases(undated),
        )
    elif undated.any():
        notes.say_counted(
            '{count:.12g} case has no time in "{name}" ({lines}). It may not have been known yet, and was '
            "left out.",
            '{count:.12g} cases have no time in "{name}" ({lines}). They may not have been known yet, and '
            "were left out.",
            **rows.describe_cases(undated),
        )
    if (empty := ~rows.has_value & ~rows.is_early & (rows.times.known_by <= last)).any():
        notes.say_counted(
            "{count} report has no value ({lines}). It adds nothing, so its period may be too low.",
            "{count} reports have no value ({lines}). They add nothing, so their periods may be too low.",
            **rows.describe_rows(empty),
        )
    if (early := rows.has_cases & rows.is_early & ~is_beyond).any():
        notes.say_counted(
            '{count:.12g} case has its "{name}" before its onset ({lines}), so one of the two dates is '
            "wrong. It was taken as known at its onset.",
            '{count:.12g} cases have their "{name}" before their onset ({lines}), so one of the two dates is '
            "wrong. They were taken as known at their onset.",
            **rows.describe_cases(early),
        )
    if (beyond := rows.has_cases & is_beyond).any():
        notes.say_counted(
            '{count:.12g} case has its onset after the last time in "{name}" ({lines}), and was left out.',
            '{count:.12g} cases have their onset after the last time in "{name}" ({lines}), and were left '
            "out.",
            **rows.describe_cases(beyond),
        )


def count_increments(rows: ReportedRows, as_of: Any, notes: Notes) -> Series:
    """Return the series, with its reporting triangle, as it stood at `as_of`, or at the end if that is None.

    Only the counts at the end include the cases that have no time of report.
    """
    if rows.beside:
        raise make_not_addable_error(next(iter(rows.beside)))
    if not (rows.is_dated & rows.has_value).any():
        raise make_no_values_error(rows.times.name)
    last, exact = _find_last_report(rows), rows.times.exact
    _note_faults(rows, last, as_of is None, notes)
    kept = rows.has_value & (rows.onset <= last)
    if not kept.any():
        raise rows.make_too_early_error(last)
    with_rows = tile_periods(rows.list_periods(kept), rows.start[kept][0])
    # A file may be exported a little after its last entry. It says nothing of later times.
    reach = last + 2 * measure_last_period(with_rows) if exact else last
    time = as_of if as_of is not None and as_of <= reach else last
    periods = tile_periods(with_rows, time)
    grid = periods if exact else tile_periods(rows.times.distinct, last)
    arrivals = Arrivals(
        np.searchsorted(periods.start, rows.start[kept & rows.is_dated]),
        np.maximum(rows.times.known_by, rows.onset)[kept & rows.is_dated],
        rows.values[kept & rows.is_dated],
        np.append(grid.start[0] - _DAY if grid.dated else grid.start[0], grid.end),
        exact,
    )
    periods = with_rows if as_of is None else periods
    reports = count_arrivals(periods.start, periods.end, arrivals, time)
    if not len(reports.start):
        raise rows.make_too_early_error(time)
    notes.say(
        'The counts are those known by {day}, as "{name}" says.',
        day=format_moment(reports.times[-1]),
        name=rows.times.name,
    )
    if as_of is not None:
        return Series("", reports.start, reports.end, reports.take_latest(reports.counts), reports=reports)
    if last >= periods.end[-1] + measure_last_period(periods):
        notes.say(
            "The last period with a case ends on {end}. If the later ones have had none so far, say "
            "{option:as_of={day}}.",
            end=format_moment(periods.end[-1]),
            day=format_moment(last),
        )
    values = np.bincount(np.searchsorted(periods.start, rows.start[kept]), rows.values[kept], len(periods))
    return replace(periods, value=values.astype(float), reports=reports)
