"""The cells and the name of a column show whether it holds times."""

import datetime as dt
import re
from dataclasses import dataclass
from itertools import pairwise

from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, parse_label, rewrite_time
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.options import Options
from calibrate.ingest.tables.table import Table

_EXCEL_DAY_ZERO = dt.date(1899, 12, 30)
_UNITS = {"week": words.names_week, "month": words.names_month}
# This matches 202414 and 20240331. No column of counts or IBGE codes has that form in every row.
_CODED_TIME = re.compile(r"(19[5-9]|20[0-4])\d(\d\d){1,2}")


def parse_whole_number(cell: str) -> int | None:
    """Return the whole number in a cell such as "14" or "14.0", or None if it holds none."""
    digits = cell.removesuffix(".0").removesuffix(",0")
    return int(digits) if digits.isdecimal() and len(digits) < 15 else None


def _parse_serial(cell: str) -> int | None:
    """Return the whole part of a spreadsheet's serial date, whose fraction is the time of day."""
    return parse_whole_number(cell.replace(",", ".").partition(".")[0])


def _label_day(day: dt.date) -> Label:
    return Label("day", day.year, day.month, day.day)


@dataclass(frozen=True)
class TimeColumn:
    """A time column knows how to read its cells.

    Attributes:
        kind: The kind of most of its labels, or "number" if the times are plain numbers.
        unit: "week" or "month", if the column's name says so.
        may_be_serial: Whether a large number may be a day, as a spreadsheet counts them.
        is_named: Whether the column is named as weeks, months or years.
    """

    index: int
    options: Options
    kind: str = "number"
    unit: str | None = None
    has_year: bool = True
    may_be_serial: bool = False
    is_named: bool = False

    def read(self, cell: str) -> Label | None:
        """Return the time in a cell, read with the help of the column's name, or None if it holds none."""
        cell = rewrite_time(cell, self.options)
        if self.is_named and re.fullmatch(r"\d{1,3}[., \u00a0\u202f]\d{3}", cell):
            cell = re.sub(r"\D", "", cell)  # a spreadsheet marked the thousands of 202401
        if self.is_named and re.fullmatch(r"\d[.,]\d+[eE]\+?0?[0-5]", cell):
            cell = f"{float(cell.replace(',', '.')):.10g}"
        if label := parse_label(cell):
            return label
        if self.may_be_serial and is_number(cell) and (days := _parse_serial(cell)):
            if 10_000 < days < 80_000:
                return _label_day(_EXCEL_DAY_ZERO + dt.timedelta(days))
            if 10**11 < days < 10**13:  # InfoDengue's JSON counts milliseconds
                return _label_day(dt.date(1970, 1, 1) + dt.timedelta(days // 86_400_000))
        if self.unit and (number := parse_whole_number(cell)) is not None and number < 100:
            return Label("week" if self.unit == "week" else "month", None, number)
        return None


def is_named_as_time(name: str) -> bool:
    """Return whether a heading has any word for a time, such as week, date or onset."""
    tests = (words.names_year, words.names_date, words.names_time, words.names_onset, words.names_end)
    return any(names(name) for names in (*_UNITS.values(), *tests))


def detect_time_column(table: Table, index: int, options: Options, asked: bool = False) -> TimeColumn | None:
    """Return a column as a TimeColumn, or None if it does not hold times.

    Less evidence is needed if the user `asked` for this column as one of times.
    """
    name, cells = table.header[index], list(dict.fromkeys(table.get_sample(index)))
    unit = next((unit for unit, names in _UNITS.items() if names(name)), None)
    if asked and options.period in _UNITS and not words.names_date(name):
        unit = options.period
    is_first = index == 0 and not words.names_code(name) and not words.names_count(name)
    # A spreadsheet would read the code 35001 as a day in 1995, but codes are not spaced as dates are.
    is_serial = (
        asked or words.names_date(name) or (is_first and not words.names_place(name) and _are_near(cells))
    )
    is_named = bool(unit or words.names_year(name)) and not words.names_count(name)
    reader = TimeColumn(index, options, "", unit, True, is_serial, is_named)
    labels = [label for cell in cells if (label := reader.read(cell))]
    # Counts under a name such as "current week" are small, but go past the last week's number.
    is_too_large = 10 * sum(label.year is None and label.number > 53 for label in labels) > len(labels)
    if labels and ((2 * len(labels) > len(cells) and not is_too_large) or (asked and unit)):
        kinds = ["day" if label.kind == "either day" else label.kind for label in labels]
        # Counts and codes can look like years or weeks, so a number needs a fitting name, or to come first.
        if (
            not is_number(cells[0])
            or asked
            or (is_named_as_time(name) and not words.names_count(name))
            or (is_first and len(labels) == len(cells))
            or (len(labels) == len(cells) > 3 and all(map(_CODED_TIME.fullmatch, cells)))
        ):
            kind, has_year = max(dict.fromkeys(kinds), key=kinds.count), all(label.year for label in labels)
            return TimeColumn(index, options, kind, unit, has_year, is_serial, is_named)
    is_plain = asked or (words.names_time(name) and not words.names_count(name))
    return TimeColumn(index, options) if is_plain and cells and all(map(is_number, cells)) else None


def _are_near(cells: list[str]) -> bool:
    """Return whether most of the numbers are a day, a week, a month or a year apart, as serial dates are."""
    days = sorted(filter(None, map(_parse_serial, cells)))
    gaps = [later - earlier for earlier, later in pairwise(days)]
    return 2 * sum(gap in (1, 7, 14, 28, 29, 30, 31, 365, 366) or gap > 10**7 for gap in gaps) > len(gaps)


def detect_time_columns(table: Table, options: Options) -> list[TimeColumn]:
    """Return every column of the table that holds times."""
    return [
        column for index in range(len(table.header)) if (column := detect_time_column(table, index, options))
    ]
