"""This module finds the column that says when each row became known, and reads its cells as times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Integers
from calibrate.core.errors import InputError
from calibrate.core.messages import name_options, say, say_counted
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import parse_label
from calibrate.ingest.cells.numbers import NumberParser, is_number
from calibrate.ingest.late.strays import find_last_sound_time
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.periods import add_calendar_hints, settle_labels
from calibrate.ingest.tables.records import Records
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_columns import TimeColumn, detect_time_column, detect_time_columns
from calibrate.series.future import fill_gaps, join_series, make_next_periods
from calibrate.series.series import Series, find_stops, format_moment, take_rows

_DAY, _SATURDAY = np.timedelta64(1, "D"), 5
# The reader's calendar has fewer days than this, so only a mistyped plain number can exceed it.
_MOST_PERIODS = 300_000
_LINES_NAMED = 3


@dataclass(frozen=True)
class ReportTimes:
    """These are the times of report in the column `name`.

    Attributes:
        known_by: Each row's time, or NaN. A day stands for its end, and a week for the end of its last day.
        distinct: The days or periods of report in the whole file, including those of other places.
    """

    name: str
    known_by: NDArray[Any]
    distinct: Series

    @property
    def exact(self) -> bool:
        """Return whether the times are single days or moments, and not longer periods."""
        return bool(np.all(self.distinct.start == self.distinct.end))


def guess_report_column(table: Table, options: Options) -> str | None:
    """Return the heading of the likely column of report times, or None.

    It is the one that the table's known source names, or else the only one that is named as such.
    """
    taken = [table.find(name) for name in (options.time, options.column) if name and table.has(name)]
    if known := next(filter(table.has, table.source.report_time), None):
        index = table.find(known)
        return table.name(index) if table.get_sample(index) and index not in taken else None
    if table.source.name:  # InfoDengue's versao_modelo is when a week was last revised
        return None
    named = [
        name
        for index, name in enumerate(table.header)
        if words.names_report_time(name) and index not in taken and detect_time_column(table, index, options)
    ]
    if len(named) != 1:
        return None
    has_others = (
        len(detect_time_columns(table, options)) > 1 or sum(map(bool, map(parse_label, table.header))) > 1
    )
    return table.name(table.find(named[0])) if has_others else None


def list_lines(lines: Integers) -> str:
    """Return "line 7", or the first few line numbers as "lines 7, 9, 12, …"."""
    lines = np.unique(lines)
    listed = ", ".join(map(str, lines[:_LINES_NAMED])) + (", …" if len(lines) > _LINES_NAMED else "")
    return say_counted("line {lines}", "lines {lines}", lines=listed, count=len(lines))


def collect_periods(start: NDArray[Any], end: NDArray[Any]) -> Series:
    """Return the distinct periods in time order, as a Series of zeros."""
    starts, firsts = np.unique(start, return_index=True)
    return Series("", starts, end[firsts], np.zeros(len(starts)))


def measure_last_period(periods: Series) -> Any:
    """Return the length of the last period, as a number of days or in the unit of plain times."""
    return find_stops(periods)[-1] - periods.start[-1]


def tile_periods(periods: Series, time: Any) -> Series:
    """Return the periods with their gaps filled, and extended until one ends at `time` or later."""
    length = measure_last_period(periods) or np.diff(make_next_periods(periods, 2).start)[0]
    if (max(time, periods.end[-1]) - periods.start[0]) / length > _MOST_PERIODS:
        raise InputError(
            "the times reach from {first} to {last}, which is over {limit:,} periods. One may be mistyped.",
            "too-large",
            first=format_moment(periods.start[0]),
            last=format_moment(max(time, periods.end[-1])),
            limit=_MOST_PERIODS,
        )
    periods = fill_gaps(periods)
    count = len(periods)
    while periods.end[-1] < time:
        periods = join_series(periods, make_next_periods(periods, len(periods)))
    return take_rows(periods, np.arange(max(int(np.searchsorted(periods.end, time)) + 1, count)))


def parse_report_cells(
    table: Table, index: int, lines: Mapping[str, int], dated: bool, options: Options, notes: Notes
) -> dict[str, tuple[Any, Any]]:
    """Return the start and end of each cell that is a time. `lines` maps the cells to their lines."""
    if not dated:
        numbers = [cell for cell in lines if is_number(cell)]
        parse = NumberParser(numbers, options, Notes(), False, False)
        return {cell: (parse(cell, lines[cell]),) * 2 for cell in numbers}
    options = add_calendar_hints(replace(options, period=None), table.header[index])
    column = detect_time_column(table, index, options, asked=True) or TimeColumn(index, options)
    labels = {cell: time for cell in lines if (time := column.read(cell)) and time.year}
    places = {
        time: say('line {line:d} ("{names}")', line=lines[cell], names=cell) for cell, time in labels.items()
    }
    spans = settle_labels(places, column.unit, options, notes)
    return {cell: spans[time] for cell, time in labels.items()}


def _find_period_ends(
    name: str, days: NDArray[Any], periods: Series, meets_onset: bool
) -> NDArray[Any] | None:
    """Return the end of the period that each of `days` starts, or None if they stand only for themselves.

    A Sunday can stand for its week, for example. `meets_onset` says that some row has the very time of its
    cases, which cannot all have been known so soon.
    """
    if meets_onset and np.any(periods.start != periods.end):
        grid = tile_periods(periods, days.max() + measure_last_period(periods))
        if np.isin(days[days >= grid.start[0]], grid.start).all():
            return np.where(days >= grid.start[0], grid.end[np.searchsorted(grid.start, days)], days)
    if not periods.dated:
        return None
    weekdays, months = {day.weekday() for day in days.tolist()}, days.astype("datetime64[M]")
    if words.names_week(name) and len(weekdays) == 1 and _SATURDAY not in weekdays:
        return np.asarray(days + 6 * _DAY)
    if words.names_month(name) and np.all(months == days):
        return np.asarray((months + 1).astype(days.dtype) - _DAY)
    return None


def _forget_strays(
    name: str, codes: Integers, lines: Integers, first: NDArray[Any], last: NDArray[Any], notes: Notes
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the first and last day of each text in the column, with mistyped times taken as unknown."""
    known = ~np.isnan(first)
    sound = find_last_sound_time(last[known], np.bincount(codes, minlength=len(last))[known])
    if not (is_stray := last > sound).any():
        return first, last
    notes.say(
        '"{name}" has {time} ({lines}), long after all other entries stop on {day}. It was taken for a '
        "mistyped time, and ignored. Correct it, or if it is right, give {option:as_of}.",
        name=name,
        time=format_moment(last[is_stray].max()),
        lines=list_lines(lines[is_stray[codes]]),
        day=format_moment(sound),
    )
    unknown = np.array(None, dtype=first.dtype)
    return np.where(is_stray, unknown, first), np.where(is_stray, unknown, last)


def read_report_times(
    table: Table,
    records: Records,
    rows: Integers,
    onset: NDArray[Any],
    periods: Series,
    options: Options,
    notes: Notes,
) -> ReportTimes:
    """Return the time of report of each of `rows`, from the column that the option `report_time` names.

    `onset` has each row's onset, and `periods` are the series' distinct periods.
    """
    name = table.name(index := table.find(options.report_time or ""))
    column, lines = records.columns[index], records.lines
    codes, firsts = np.unique(column.codes, return_index=True)
    written = {
        cell: int(lines[first])
        for cell, first in zip(map(column.texts.__getitem__, codes), firsts, strict=True)
        if not (words.is_missing(cell) or words.is_undated(cell) or cell in options.missing)
    }
    spans = parse_report_cells(table, index, written, periods.dated, options, notes)
    if (is_wrong := column.mark([cell for cell in written if cell not in spans])[rows]).any():
        raise InputError(
            'line {line:d}: "{cell}" in "{name}" is not {what:term}. Correct it, or choose another column '
            "with {option:report_time}. If it means that the time is not known, say {answer}.",
            "invalid-data",
            line=lines[row := rows[np.argmax(is_wrong)]],
            cell=column[row],
            answer=name_options({"missing": column[row]}),
            name=name,
            what=say("a date, or a week or month with its year") if periods.dated else say("a number"),
        )
    if not column.mark(list(spans))[rows].any():
        raise InputError(
            '"{name}" is empty in the rows that were chosen. Name another column with {option:report_time}.',
            "invalid-data",
            name=name,
        )
    first, last = np.array([spans.get(cell, (None, None)) for cell in column.texts], dtype=onset.dtype).T
    if options.as_of is None:
        first, last = _forget_strays(name, column.codes, lines, first, last, notes)
    known, row_codes = ~np.isnan(first), column.codes[rows]
    if np.all(first[known] == last[known]) and options.date_is != "end" and not words.names_end(name):
        ends = _find_period_ends(name, first[known], periods, bool(np.any(first[row_codes] == onset)))
        if ends is not None:
            last[known] = ends
            notes.say('Each time in "{name}" starts a period, by whose end the row was known.', name=name)
    return ReportTimes(name, last[row_codes], collect_periods(first[known], last[known]))
