"""In a table with periods down the rows: which columns hold the time, and which the values."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from calibrate.data import words
from calibrate.data.labels import Label, parse_label, span
from calibrate.data.notes import Notes
from calibrate.data.numbers import is_number
from calibrate.data.options import Options, option
from calibrate.data.table import Table
from calibrate.errors import InputError, listing

_EXCEL_DAY_ZERO = dt.date(1899, 12, 30)
_UNITS = {"week": words.names_week, "month": words.names_month}


def _whole(cell: str) -> int | None:
    digits = cell.removesuffix(".0").removesuffix(",0")
    return int(digits) if digits.isdecimal() and len(digits) < 15 else None


def _day(day: dt.date) -> Label:
    return Label("day", day.year, day.month, day.day)


def _reading(cell: str, unit: str | None, serial: bool, named: bool) -> Label | None:
    """A cell as a time, with the help of what its column's name says."""
    if named and re.fullmatch(
        r"\d{1,3}[., \u00a0\u202f]\d{3}", cell
    ):  # a spreadsheet marked the thousands of 202401
        cell = re.sub(r"\D", "", cell)
    if named and re.fullmatch(r"\d[.,]\d+[eE]\+?0?[0-5]", cell):
        cell = f"{float(cell.replace(',', '.')):.10g}"
    label, number = parse_label(cell), _whole(cell)
    if (
        label is None
        and serial
        and is_number(cell)
        and (days := _whole(cell.replace(",", ".").partition(".")[0]))
    ):
        if 10_000 < days < 80_000:
            return _day(_EXCEL_DAY_ZERO + dt.timedelta(days))
        if 10**11 < days < 10**13:  # InfoDengue's JSON counts milliseconds
            return _day(dt.date(1970, 1, 1) + dt.timedelta(days // 86_400_000))
    if label is None and unit and number is not None and number < 100:
        return Label("week" if unit == "week" else "month", None, number)
    return label


@dataclass(frozen=True)
class TimeColumn:
    index: int
    kind: str  # that of most of its labels, or "number" for plain times
    unit: str | None
    has_year: bool
    serial: bool
    named: bool = False  # as weeks, months or years

    def read(self, cell: str) -> Label | None:
        return _reading(cell, self.unit, self.serial, self.named)


@dataclass(frozen=True)
class TimeAxis:
    """`main` is completed by the columns of its `year`, its `day` of the month, or its `end`."""

    main: TimeColumn
    year: TimeColumn | None = None
    day: int | None = None
    end: TimeColumn | None = None

    @property
    def columns(self) -> list[int]:
        parts = [part.index for part in (self.main, self.year, self.end) if part]
        return parts if self.day is None else [*parts, self.day]

    def read(self, cells: Sequence[str]) -> Label | None:
        """`cells` are those of `columns`."""
        label = self.main.read(cells[0])
        if label and self.year:
            year = self.year.read(cells[1])
            label = label._replace(year=year.year) if year and year.kind == "year" else None
        if label and self.day is not None:
            day = _whole(cells[-1])
            label = label._replace(kind="day", day=day) if day else None
        return label


def time_column(table: Table, index: int, options: Options, asked: bool = False) -> TimeColumn | None:
    name, cells = table.header[index], list(dict.fromkeys(table.cells(index)))
    unit = next(
        (unit for unit, names in _UNITS.items() if names(name)),
        options.period if asked and options.period in _UNITS else None,
    )
    serial = (
        asked
        or words.names_date(name)
        or (index == 0 and not words.names_code(name) and not words.names_count(name))
    )
    calendar = bool(unit or words.names_year(name)) and not words.names_count(name)
    labels = [label for cell in cells if (label := _reading(cell, unit, serial, calendar))]
    if cells and 2 * len(labels) > len(cells):
        kinds = [label.kind for label in labels]
        kind = max(dict.fromkeys(kinds), key=kinds.count)
        # Counts and codes can look like years or weeks, so a number needs a fitting name, or to come first.
        named = unit or words.names_year(name) or words.names_date(name) or words.names_time(name)
        if (
            not is_number(cells[0])
            or asked
            or (named and not words.names_count(name))
            or (index == 0 and len(labels) == len(cells) and not words.names_code(name))
        ):
            return TimeColumn(
                index,
                "day" if kind == "either day" else kind,
                unit,
                all(label.year for label in labels),
                serial,
                calendar,
            )
    if (
        cells
        and all(map(is_number, cells))
        and (asked or (words.names_time(name) and not words.names_count(name)))
    ):
        return TimeColumn(index, "number", None, True, False)
    return None


def _one(found: list[TimeColumn], table: Table, notes: Notes) -> TimeColumn:
    if len(found) == 1:
        return found[0]
    names = [table.name(column.index) for column in found]
    for telling in (
        words.names_onset,
        lambda name: words.fold(name) in ("date", "data", "fecha", "se"),
        words.names_start,
    ):
        if (
            len(
                chosen := [
                    column
                    for column, name in zip(found, names, strict=True)
                    if telling(name) and "ini se" not in words.fold(name)
                ]
            )
            == 1
        ):
            notes.say(
                'The times are those of the column "{name}". The option time changes that.',
                name=table.name(chosen[0].index),
            )
            return chosen[0]
    if all(table.cells(column.index) == table.cells(found[0].index) for column in found):
        return found[0]
    raise InputError(
        f"the columns {listing(names)} all hold times. Choose one with {option('time', names[0])}."
    )


def _completed(main: TimeColumn, found: list[TimeColumn], table: Table, notes: Notes) -> TimeAxis:
    others = [column for column in found if column.index != main.index]
    if main.kind in ("day", "number") and words.names_start(table.header[main.index]):
        ends = [c for c in others if c.kind == main.kind and words.names_end(table.header[c.index])]
        if main.kind == "number":
            ends = [
                TimeColumn(i, "number", None, True, False)
                for i, name in enumerate(table.header)
                if words.fold(name) == "end"
            ]
        return TimeAxis(main, end=ends[0] if len(ends) == 1 else None)
    years = [column for column in others if column.kind == "year"]
    if main.has_year or not years:
        return TimeAxis(main)
    days = [
        c.index
        for c in others
        if main.kind == "month" and c.kind == "number" and words.names_day(table.header[c.index])
    ]
    return TimeAxis(main, _one(years, table, notes), days[0] if days else None)


def time_columns(table: Table, options: Options) -> list[TimeColumn]:
    return [column for index in range(len(table.header)) if (column := time_column(table, index, options))]


def find_time(table: Table, found: list[TimeColumn], options: Options, notes: Notes) -> TimeAxis:
    """Of the ways in which a table gives its time, the one that is least open to error."""
    if options.time is not None:
        if (main := time_column(table, table.find(options.time), options, asked=True)) is None:
            example = next(iter(table.cells(table.find(options.time))), "")
            raise InputError(
                f'the column "{options.time}" does not hold times: it has "{example}". Choose another, or '
                f"write dates as 2024-03-31."
            )
        return _completed(main, found, table, notes)
    dates = [column for column in found if column.kind == "day"]
    weeks = [c for c in found if c.kind == "week" or (c.kind == "week or month" and c.unit == "week")]
    finer = bool(dates and weeks) and all(_dates_say_more(table, date, weeks[0]) for date in dates)
    ranks: list[Callable[[TimeColumn], bool]] = [
        lambda c: c in dates and bool(_completed(c, found, table, Notes()).end),
        # A week's number is more reliable than a date beside it: InfoDengue has wrong dates.
        lambda c: c in weeks and c.has_year and not finer and not options.count and not is_sinan(table),
        lambda c: c in dates,
        lambda c: c in weeks,
        lambda c: c.kind in ("month", "week or month"),
        lambda c: c.kind == "year",
        lambda c: c.kind == "number",
    ]
    for rank in ranks:
        if chosen := [column for column in found if rank(column)]:
            return _completed(_one(chosen, table, notes), found, table, notes)
    first = next(iter(table.cells(0)), "")
    raise InputError(
        f'no column holds dates, weeks, months or years (the first starts with "{first}"). '
        f"Name the one with the times: {option('time', table.name(0))}."
    )


def _dates_say_more(table: Table, date: TimeColumn, week: TimeColumn) -> bool:
    """Whether the rows are daily, or the weeks are not SINAN's: most dates then lie outside their week."""
    rows = [row for _, row in table.sample if len(row) > max(date.index, week.index)]
    pairs = {
        (a, b) for row in rows if (a := date.read(row[date.index])) and (b := week.read(row[week.index]))
    }
    if words.names_iso(table.header[week.index]) or len({a for a, _ in pairs}) > 1.2 * len(
        {b for _, b in pairs}
    ):
        return True
    try:
        inside = [
            span(own := b._replace(kind="week"))[0] <= span(a)[0] <= span(own)[1]
            for a, b in pairs
            if a.kind == "day" and b.year
        ]
    except InputError:
        return True
    return 2 * sum(inside) < len(inside)


def is_sinan(table: Table) -> bool:
    return any(map(words.is_sinan_field, table.header))


def is_infodengue(table: Table) -> bool:
    return {"casos", "casos est"} <= set(map(words.fold, table.header))


def is_numeric(table: Table, index: int) -> bool:
    cells = list(dict.fromkeys(table.cells(index)))
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def find_values(table: Table, times: list[int], options: Options, notes: Notes) -> int | None:
    """The column of values, or None for a line list, in which each row is one case."""
    if options.column is not None:
        if options.count:
            raise InputError(
                "count is for a line list, which has no column of values. Leave out one of the two options."
            )
        return table.find(options.column)
    numeric = [index for index in range(len(table.header)) if index not in times and is_numeric(table, index)]
    candidates = [
        i for i in numeric if words.names_count(table.header[i]) or not words.names_code(table.header[i])
    ]
    # A column that only numbers the rows, as R and pandas write it.
    candidates = [i for i in candidates if table.header[i] or i > 0 or not any(table.header)]
    counts = [
        i for i in candidates if words.names_count(table.header[i]) and not words.names_rate(table.header[i])
    ]
    # A narrow table under SINAN's names may have been counted already, in a column of any name.
    if options.count or (is_sinan(table) and not counts and (not candidates or len(table.header) > 6)):
        return None
    named = [
        i
        for i, name in enumerate(table.header)
        if i not in times and words.names_count(name) and not words.names_rate(name)
    ]
    if named and not counts and not (words.names_code(table.header[named[0]]) or table.cells(named[0])):
        raise InputError(
            f'the column "{table.name(named[0])}" is empty. If the cases are in another, name it '
            f"with --column."
        )
    if is_infodengue(table):
        notes.say('The column "casos" was read: notified cases. InfoDengue\'s nowcast is in "casos_est".')
        return table.find("casos")
    if (
        len(candidates) == 1
        and (counts or not is_sinan(table))
        and (counts or len(set(table.cells(times[0]))) > 0.8 * len(table.cells(times[0])))
    ):
        if len(table.header) > len(set(times)) + 1:
            notes.say(
                'The column "{name}" was read. The option column changes that.',
                name=table.name(candidates[0]),
            )
        return candidates[0]
    if len(counts) == 1 and not words.is_grand_total(table.header[counts[0]]):
        notes.say('The column "{name}" was read. The option column changes that.', name=table.name(counts[0]))
        return counts[0]
    if not candidates:
        if named or len(set(table.cells(times[0]))) < len(table.cells(times[0])):
            return named[0] if named else None
        raise InputError(
            f"no column holds numbers of cases. Name one with --column, or if each row is one case, say "
            f"{option('count', 'week')}."
        )
    names = [table.name(index) for index in (counts if len(counts) > 1 else candidates)]
    raise InputError(
        f"the cases may be in {listing(names)}. Choose with {option('column', names[0])}, or if each row "
        f"is one case, say --count week."
    )
