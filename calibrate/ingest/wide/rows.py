"""This module reads the rows of a wide table: their numbers, their times, and which are totals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from calibrate.core.errors import InputError
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, parse_label
from calibrate.ingest.cells.numbers import NumberParser, is_censored, is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.layout import Layout
from calibrate.ingest.tables.table import Table, is_data
from calibrate.ingest.totals import adds_up
from calibrate.series.series import format_exactly

#: In a grid of years by weeks or months, this maps each row's line to its time, or to None if it has none.
RowTimes = Mapping[int, Label | None]


@dataclass(frozen=True)
class WideRow:
    """A row of a wide table has one of its `values` for each period.

    Attributes:
        unplaced: The row's cases whose period is not known.
        total: The row's stated total, or NaN if it has none to check.
        ranges: The range of each censored cell of the whole table.
    """

    line: int
    cells: list[str]
    values: list[float]
    unplaced: float
    total: float
    ranges: Mapping[str, str]

    @property
    def matches_total(self) -> bool:
        return adds_up([*self.values, self.unplaced], self.total)


def _find_total_column(table: Table, layout: Layout) -> int | None:
    """Return the column with the total of each whole row, or None. It cannot stand among the periods."""
    columns = [column for column in layout.totals if not min(layout.periods) < column < max(layout.periods)]
    for column in reversed(columns):
        name = table.header[column]
        if len(layout.totals) == 1 or (words.is_grand_total(name) and table.header.count(name) == 1):
            return column
    return None


def read_wide_rows(table: Table, layout: Layout, options: Options, notes: Notes) -> list[WideRow]:
    """Return the rows of a wide table with their numbers, including totals but not the notes below."""
    numeric = [*layout.periods, *layout.unplaced, *layout.totals]

    def has_values(cells: list[str]) -> bool:
        if any(is_number(cells[column]) or cells[column] == "-" for column in numeric) and is_data(cells):
            return True
        return all(is_censored(cells[c]) and cells[c] not in options.missing for c in layout.periods)

    rows = list(table.rows())
    while rows and not has_values(rows[-1][1]):
        rows.pop()
    rows = [(line, row) for line, row in rows if any(row[c] for c in numeric) or sum(map(bool, row)) > 1]
    texts = [cells[column] for _, cells in rows for column in numeric]
    is_count = not words.names_rate(" ".join(table.titles))
    parse = NumberParser(texts, options, notes, is_count, table.is_tabnet, set(texts))
    is_checked = options.totals != "ignore" and not options.cumulative
    total_column = _find_total_column(table, layout) if is_checked else None
    wide_rows = []
    for line, cells in rows:
        values = [parse(cells[column], line) for column in layout.periods]
        unplaced = sum(value for c in layout.unplaced if not math.isnan(value := parse(cells[c], line)))
        total = math.nan
        if total_column is not None and parse.ranges.keys().isdisjoint(cells):
            total = parse(cells[total_column], line)
        wide_rows.append(WideRow(line, cells, values, unplaced, total, parse.ranges))
    return wide_rows


def drop_misplaced_total(row: WideRow, rows: Sequence[WideRow], layout: Layout, notes: Notes) -> WideRow:
    """Return a row without its last value, if that is the row's total typed into an empty period."""
    filled = [index for index, value in enumerate(row.values) if not math.isnan(value)]
    if len(filled) < 4:
        return row
    last = filled[-1]
    earlier, total = row.values[:last], row.values[last]
    if not total or not adds_up(earlier, total) or sum(value > 0 for value in earlier) < 3:
        return row
    others = [other.values[last] for other in rows if other is not row]
    if 2 * sum(map(math.isnan, others)) <= len(others):
        return row
    column = list(layout.periods)[last]
    notes.say(
        "Line {line:d} has a misplaced total: column {column:d} holds {value}, the sum of all before it, "
        "where the other rows are empty. It was left out.",
        line=row.line,
        column=column + 1,
        value=format_exactly(total),
    )
    cells = [*row.cells[:column], "", *row.cells[column + 1 :]]
    return replace(row, cells=cells, values=[*earlier, math.nan, *row.values[last + 1 :]], total=math.nan)


def is_total_row(row: WideRow, layout: Layout) -> bool:
    return any(words.is_total(row.cells[column]) for column in layout.names)


def drop_totals(rows: Sequence[WideRow], layout: Layout) -> list[WideRow]:
    """Return the rows without totals, and without TabNet's subtotals above rows that start with dots."""
    rows = [row for row in rows if not is_total_row(row, layout)]
    depths = [len(row.cells[0]) - len(row.cells[0].lstrip(".")) for row in rows]
    return [row for row, depth, below in zip(rows, depths, [*depths[1:], 0], strict=False) if below <= depth]


def find_row_times(rows: Sequence[WideRow], table: Table, layout: Layout) -> RowTimes:
    """Return each row's year in a grid, or its week or month if the years run across.

    The result is empty if the table is not a grid of years by weeks or months.
    """
    across = next(iter(layout.periods.values()))
    has_years_across = across.kind == "year"
    for column in layout.names if has_years_across or across.year is None else []:
        name, times = table.header[column], {}
        for row in rows:
            cell = row.cells[column]
            times[row.line] = parse_label(cell)
            if has_years_across and cell.isdecimal() and (words.names_week(name) or words.names_month(name)):
                times[row.line] = Label("week" if words.names_week(name) else "month", None, int(cell))
        labels = filter(None, times.values())
        fitting = [
            label for label in labels if (label.year is None if has_years_across else label.kind == "year")
        ]
        if 2 * len(fitting) <= len(times):
            continue
        for row in rows:
            if times[row.line] not in fitting and not words.is_undated(row.cells[column]):
                raise InputError(
                    'line {line:d}: "{cell}" is not a time like those of the other rows. Correct it.',
                    "invalid-data",
                    line=row.line,
                    cell=row.cells[column],
                )
        return times
    return {}
