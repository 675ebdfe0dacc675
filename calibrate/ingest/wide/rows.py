"""The rows of a table with periods across: their numbers, their times, and which are totals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from calibrate.core.errors import InputError
from calibrate.ingest.assembly import (
    adds_up,
)
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, parse_label
from calibrate.ingest.cells.numbers import NumberParser, is_censored, is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.layout import Layout
from calibrate.ingest.tables.table import Table, is_data
from calibrate.series.series import plain


@dataclass(frozen=True)
class WideRow:
    number: int
    cells: list[str]
    values: list[float]  # one for each period
    unplaced: float
    total: float
    ranges: Mapping[str, str]  # of the table's censored cells

    @property
    def consistent(self) -> bool:
        return adds_up([*self.values, self.unplaced], self.total)


def read_lines(table: Table, layout: Layout, options: Options, notes: Notes) -> list[WideRow]:
    numeric = [*layout.periods, *layout.unplaced, *layout.totals]
    rows = list(table.rows())
    last = max(
        (
            index
            for index, (_, cells) in enumerate(rows)
            if (any(is_number(cells[c]) or cells[c] == "-" for c in numeric) and is_data(cells))
            or all(is_censored(cells[c]) and cells[c] not in options.missing for c in layout.periods)
        ),
        default=-1,
    )
    rows = [
        (line, cells)
        for line, cells in rows[: last + 1]
        if any(cells[column] for column in numeric) or sum(map(bool, cells)) > 1
    ]
    read = NumberParser(
        (cells[c] for _, cells in rows for c in numeric),
        options,
        notes,
        not words.names_rate(" ".join(table.titles)),
        table.is_tabnet,
        {cells[c] for _, cells in rows for c in numeric},
    )
    # Among several total columns, only one at either end can be that of the whole row.
    whole = [c for c in layout.totals if not min(layout.periods) < c < max(layout.periods)]
    whole = (
        whole
        if len(layout.totals) == 1
        else [
            c
            for c in whole
            if words.is_grand_total(table.header[c]) and table.header.count(table.header[c]) == 1
        ]
    )
    checked = options.totals != "ignore" and not options.cumulative
    return [
        WideRow(
            line,
            cells,
            [read(cells[column], line) for column in layout.periods],
            sum(value for column in layout.unplaced if not math.isnan(value := read(cells[column], line))),
            read(cells[whole[-1]], line)
            if whole and checked and read.ranges.keys().isdisjoint(cells)
            else math.nan,
            read.ranges,
        )
        for line, cells in rows
    ]


def without_misplaced_total(line: WideRow, lines: Sequence[WideRow], layout: Layout, notes: Notes) -> WideRow:
    """A row's total is sometimes typed into its first empty period."""
    filled = [index for index, value in enumerate(line.values) if not math.isnan(value)]
    if (
        len(filled) < 4
        or not line.values[last := filled[-1]]
        or not adds_up(line.values[:last], line.values[last])
    ):
        return line
    others = [other.values[last] for other in lines if other is not line]
    if sum(value > 0 for value in line.values[:last]) < 3 or 2 * sum(map(math.isnan, others)) <= len(others):
        return line
    notes.say(
        "Line {line} has a misplaced total: column {column} holds {value}, the sum of all before it, where "
        "the other rows are empty. It was left out.",
        line=str(line.number),
        column=str(list(layout.periods)[last] + 1),
        value=plain(line.values[last]),
    )
    cells = ["" if column == list(layout.periods)[last] else cell for column, cell in enumerate(line.cells)]
    return replace(
        line, cells=cells, values=[*line.values[:last], math.nan, *line.values[last + 1 :]], total=math.nan
    )


def is_total(line: WideRow, layout: Layout) -> bool:
    return any(words.is_total(line.cells[column]) for column in layout.names)


def leaves_of(lines: Sequence[WideRow], layout: Layout) -> list[WideRow]:
    """Without totals, and without the subtotal that TabNet puts above rows that start with dots."""
    lines = [line for line in lines if not is_total(line, layout)]
    depths = [len(line.cells[0]) - len(line.cells[0].lstrip(".")) for line in lines]
    return [
        line for line, depth, below in zip(lines, depths, [*depths[1:], 0], strict=False) if below <= depth
    ]


def row_axis(lines: Sequence[WideRow], table: Table, layout: Layout) -> dict[int, Label | None]:
    """In a grid, each row's year, or its week or month if the years run across. Otherwise nothing."""
    across = next(iter(layout.periods.values()))
    for column in layout.names if across.kind == "year" or across.year is None else []:
        name, by_label = table.header[column], {}
        for line in lines:
            cell = line.cells[column]
            by_label[line.number] = parse_label(cell)
            if (
                across.kind == "year"
                and cell.isdecimal()
                and (words.names_week(name) or words.names_month(name))
            ):
                by_label[line.number] = Label("week" if words.names_week(name) else "month", None, int(cell))
        fitting = [
            label
            for label in by_label.values()
            if label and (label.year is None if across.kind == "year" else label.kind == "year")
        ]
        if 2 * len(fitting) > len(by_label):
            if wrong := [
                line
                for line in lines
                if by_label[line.number] not in fitting and not words.is_undated(line.cells[column])
            ]:
                raise InputError(
                    'line {number:d}: "{cell}" is not a time like those of the other rows. Correct it.',
                    "invalid-data",
                    number=wrong[0].number,
                    cell=wrong[0].cells[column],
                )
            return by_label
    return {}
