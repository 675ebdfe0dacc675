"""The cases of a line list are counted by day, week or month here."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Integers
from calibrate.core.errors import InputError
from calibrate.ingest.assembly import assemble
from calibrate.ingest.entries import Entry, Period, note_unplaced
from calibrate.ingest.late import signs
from calibrate.ingest.late.rows import ReportedRows, stack_edges
from calibrate.ingest.late.series import assemble_reported
from calibrate.ingest.late.times import collect_periods, read_report_times
from calibrate.ingest.long.table import LongTable
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.source_rules import note_discarded
from calibrate.ingest.tables.strata import check_one_disease
from calibrate.series.calendars import add_months
from calibrate.series.series import Series

_MONDAY, _SUNDAY = 0, 6


def _find_period_around(day: dt.date, unit: str, weekday: int) -> Period:
    """Return the day, week or month that holds `day`. Weeks start on `weekday`, where Monday is 0."""
    if unit == "month":
        return add_months(day, 0), add_months(day, 1) - dt.timedelta(1)
    first = day - dt.timedelta((day.weekday() - weekday) % 7)
    return (day, day) if unit == "day" else (first, first + dt.timedelta(6))


def _count_cases(
    times: Sequence[Period], cases: Integers, unit: str, calendar: str | None, describe: Callable[[int], str]
) -> list[Entry]:
    """Return an entry for every period from the first case to the last, given the `cases` at each time.

    `describe` says where in the file the time with a given index stands, for an error.
    """
    weekday = _MONDAY if calendar == "iso" else _SUNDAY
    if (times[0][1] - times[0][0]).days == 6:  # weeks that are given are kept as they are
        weekday = times[0][0].weekday()
    counts: Counter[Period] = Counter()
    for index, ((first, last), count) in enumerate(zip(times, cases, strict=True)):
        if last > (period := _find_period_around(first, unit, weekday))[1]:
            raise InputError(
                "{place} is longer than one {unit:term}, so it cannot be counted that way. Choose a column "
                "of dates with {option:time}.",
                "invalid-data",
                place=describe(index),
                unit=unit,
            )
        counts[period] += int(count)
    entries, period, last = [], min(counts), max(counts)
    while period <= last:
        entries.append(Entry(period, float(counts[period]), 0))
        period = _find_period_around(period[1] + dt.timedelta(1), unit, weekday)
    return entries


def _note_mostly_empty(entries: Sequence[Entry], notes: Notes) -> None:
    """Note a list that spans over ten years with few cases in between, as a mistyped date makes it."""
    first, last = entries[0].period, entries[-1].period
    if len(entries) > 4 * sum(entry.value > 0 for entry in entries) and (last[0] - first[0]).days > 3650:
        notes.say(
            "The dates reach from {first} to {last}, and most periods are empty. Some dates may be mistyped.",
            first=str(first[0]),
            last=str(last[1]),
        )


def _add_report_times(
    long: LongTable, rows: Integers, onset: NDArray[Any], entries: list[Entry], options: Options, notes: Notes
) -> ReportedRows:
    """Return the cases in `rows`, each with its time of report and with its period among `entries`."""
    edges = stack_edges([entry.period for entry in entries])
    start, end = edges[:, np.searchsorted(edges[0], onset, side="right") - 1]
    times = read_report_times(long.table, long.records, rows, onset, collect_periods(*edges), options, notes)
    return ReportedRows(long.records.lines[rows], start, end, onset, times, np.ones(len(rows)))


def read_line_list(long: LongTable) -> Series:
    """Return the series of a table in which each row is one case."""
    table, options, notes, main = long.table, long.options, long.notes, long.axis.main
    if main.kind == "number":
        raise InputError(
            "a line list needs dates, and these times are plain numbers. Name the column of values with "
            "{option:column}.",
            "invalid-data",
        )
    unit = options.count or ("month" if main.kind == "month" else main.unit) or "week"
    rows, _, unplaced = long.classify_rows()
    check_one_disease(table, long.records, rows, long.diseases, options)
    note_discarded(table, long.records, rows, notes)
    firsts, groups = long.records.group_rows(long.axis.columns, rows)
    sizes = np.bincount(groups)
    periods = [period for period in long.find_periods(firsts, sizes.astype(float)) if period]
    entries = _count_cases(
        periods, sizes, unit, options.weeks, lambda index: long.describe_row(firsts[index])
    )
    notes.say_counted(
        'The only row is one case, counted by "{name}". Use {option:count} to set the period.',
        'Each of the {count} rows is one case, counted by "{name}". Use {option:count} to set the period.',
        count=len(rows),
        name=table.name(main.index),
    )
    notes.say("The last periods of a line list are usually incomplete, since cases are reported late.")
    if long.entered:
        notes.say(
            '"{name}" says when each case became known. To allow for late reports, name it with '
            "{option:report_time}.",
            name=long.entered,
        )
    note_unplaced(len(unplaced), notes)
    _note_mostly_empty(entries, notes)
    if long.reported:
        cases = _add_report_times(long, rows, stack_edges(periods)[0, groups], entries, options, notes)
        return assemble_reported("cases", cases, table.source, options, notes, is_line_list=True)
    series = assemble("cases", entries, table.source, replace(options, cumulative=False), notes)
    if long.entered:
        with suppress(InputError):
            options, onset = replace(options, report_time=long.entered), stack_edges(periods)[0, groups]
            cases = _add_report_times(long, rows, onset, entries, options, Notes())
            return replace(series, completeness=signs.assess_line_list(cases))
    return series
