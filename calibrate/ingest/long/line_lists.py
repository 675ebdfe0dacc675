"""Counting the cases of a line list by day, week or month."""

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
from calibrate.ingest.assembly import (
    assemble,
)
from calibrate.ingest.entries import Entry, Period
from calibrate.ingest.late import signs
from calibrate.ingest.late.rows import ReportedRows, edges_of
from calibrate.ingest.late.series import reported_series
from calibrate.ingest.late.times import periods_of, read_report_times
from calibrate.ingest.long.table import LongTable
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables import discarded
from calibrate.ingest.tables.strata import check_one_disease
from calibrate.series.calendars import add_months
from calibrate.series.series import Series, plain

_MONDAY, _SUNDAY = 0, 6


def _period_around(day: dt.date, unit: str, weekday: int) -> Period:
    if unit == "month":
        return add_months(day, 0), add_months(day, 1) - dt.timedelta(1)
    first = day - dt.timedelta((day.weekday() - weekday) % 7)
    return (day, day) if unit == "day" else (first, first + dt.timedelta(6))


def count_cases(
    times: Sequence[Period], cases: Integers, unit: str, calendar: str | None, place: Callable[[int], str]
) -> list[Entry]:
    """Every period from the first case to the last. `place` says where in the file a time stands."""
    is_weekly = (times[0][1] - times[0][0]).days == 6  # weeks that are given are kept as they are
    weekday = times[0][0].weekday() if is_weekly else _MONDAY if calendar == "iso" else _SUNDAY
    counts: Counter[Period] = Counter()
    for index, ((first, last), count) in enumerate(zip(times, cases, strict=True)):
        if last > (period := _period_around(first, unit, weekday))[1]:
            raise InputError(
                "{place} is longer than one {unit:term}, so it cannot be counted that way. Choose a column "
                "of dates with {option:time}.",
                "invalid-data",
                place=place(index),
                unit=unit,
            )
        counts[period] += int(count)
    entries, period, last = [], min(counts), max(counts)
    while period <= last:
        entries.append(Entry(period, float(counts[period]), 0))
        period = _period_around(period[1] + dt.timedelta(1), unit, weekday)
    return entries


def note_mostly_empty(entries: Sequence[Entry], notes: Notes) -> None:
    first, last = entries[0].period, entries[-1].period
    if len(entries) > 4 * sum(entry.value > 0 for entry in entries) and (last[0] - first[0]).days > 3650:
        notes.say(
            "The dates reach from {first} to {last}, and most periods are empty. Some dates may be mistyped.",
            first=str(first[0]),
            last=str(last[1]),
        )


def _reported_cases(
    long: LongTable, rows: Integers, onset: NDArray[Any], entries: list[Entry], options: Options, notes: Notes
) -> ReportedRows:
    edges = edges_of([entry.period for entry in entries])
    start, end = edges[:, np.searchsorted(edges[0], onset, side="right") - 1]
    times = read_report_times(long.table, long.records, rows, onset, periods_of(*edges), options, notes)
    return ReportedRows(long.records.lines[rows], start, end, onset, times, np.ones(len(rows)))


def read_line_list(long: LongTable) -> Series:
    unit = (
        long.options.count
        or (long.axis.main.kind if long.axis.main.kind == "month" else long.axis.main.unit)
        or "week"
    )
    if long.axis.main.kind == "number":
        raise InputError(
            "a line list needs dates, and these times are plain numbers. Name the column of values with "
            "{option:column}.",
            "invalid-data",
        )
    rows, _, unplaced = long.sort_rows()
    check_one_disease(long.table, long.records, rows, long.diseases, long.options)
    discarded.note_discarded(long.table, long.records, rows, long.notes)
    firsts, groups = long.records.combinations(long.axis.columns, rows)
    sizes = np.bincount(groups)
    periods = [period for period in long.periods(firsts, sizes.astype(float)) if period]
    entries = count_cases(periods, sizes, unit, long.options.weeks, lambda index: long.place(firsts[index]))
    long.notes.say(
        'Each of the {count} rows is one case, counted by "{name}". The option count sets the period.',
        count=len(rows),
        name=long.table.name(long.axis.main.index),
    )
    long.notes.say("The last periods of a line list are usually incomplete, since cases are reported late.")
    if long.entered:
        long.notes.say(
            '"{name}" says when each case became known. To allow for late reports, name it in the option '
            "report_time.",
            name=long.entered,
        )
    if len(unplaced):
        long.notes.say("{count} cases have no valid period, and were left out.", count=plain(len(unplaced)))
    note_mostly_empty(entries, long.notes)
    if long.reported:
        cases = _reported_cases(long, rows, edges_of(periods)[0, groups], entries, long.options, long.notes)
        return reported_series("cases", cases, long.table.source, long.options, long.notes, True)
    series = assemble(
        "cases", entries, long.table.source, replace(long.options, cumulative=False), long.notes
    )
    if long.entered:
        with suppress(InputError):
            options, onset = replace(long.options, report_time=long.entered), edges_of(periods)[0, groups]
            cases = _reported_cases(long, rows, onset, entries, options, Notes())
            return replace(series, completeness=signs.of_cases(cases))
    return series
