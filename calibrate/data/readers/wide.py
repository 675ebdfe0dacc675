"""Tables with periods across: one row per place, or a grid of years by weeks or months."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.errors import InputError, listing
from calibrate.core.messages import say
from calibrate.data.readers import words
from calibrate.data.readers.assembly import (
    adds_up,
    as_replicates,
    assemble,
    no_values,
    summed,
    unnamed_total,
    wrong_total,
)
from calibrate.data.readers.entries import Entry
from calibrate.data.readers.labels import Label, parse_label, weeks_in
from calibrate.data.readers.late.rows import ReportedRows, edges_of
from calibrate.data.readers.late.series import check_exact, reported_series
from calibrate.data.readers.late.times import periods_of, read_report_times
from calibrate.data.readers.layout import Layout
from calibrate.data.readers.notes import Notes
from calibrate.data.readers.numbers import NumberParser, is_censored, is_number
from calibrate.data.readers.options import Options
from calibrate.data.readers.periods import spans_of, with_hints, with_years
from calibrate.data.readers.places import cells_with, code_of, find_place
from calibrate.data.readers.questions import Answer, Question, ask, first_values
from calibrate.data.readers.records import Column, Records
from calibrate.data.readers.strata import is_approved, is_understood, other_kinds, which_rows
from calibrate.data.readers.table import Table, is_data
from calibrate.data.series import Series, plain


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


def _without_misplaced_total(
    line: WideRow, lines: Sequence[WideRow], layout: Layout, notes: Notes
) -> WideRow:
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


def _is_total(line: WideRow, layout: Layout) -> bool:
    return any(words.is_total(line.cells[column]) for column in layout.names)


def leaves_of(lines: Sequence[WideRow], layout: Layout) -> list[WideRow]:
    """Without totals, and without the subtotal that TabNet puts above rows that start with dots."""
    lines = [line for line in lines if not _is_total(line, layout)]
    depths = [len(line.cells[0]) - len(line.cells[0].lstrip(".")) for line in lines]
    return [
        line for line, depth, below in zip(lines, depths, [*depths[1:], 0], strict=False) if below <= depth
    ]


def _row_axis(lines: Sequence[WideRow], table: Table, layout: Layout) -> dict[int, Label | None]:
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
                    say(
                        'line {number:d}: "{cell}" is not a time like those of the other rows. Correct it.',
                        number=wrong[0].number,
                        cell=wrong[0].cells[column],
                    ),
                    "invalid-data",
                )
            return by_label
    return {}


def _of_place(
    pool: list[WideRow], leaves: list[WideRow], table: Table, layout: Layout, options: Options, notes: Notes
) -> list[WideRow]:
    def pairs(one: int, other: int) -> set[tuple[str, str]]:
        return {(line.cells[one], line.cells[other]) for line in pool}

    columns = {column: [line.cells[column] for line in pool] for column in layout.names}
    column, cells = find_place(options.row or "", table, columns, pairs, notes)
    chosen = [line for line in pool if line.cells[column] in cells]
    chosen = [line for line in chosen if line in leaves] or chosen
    notes.say('The row "{name}" was read.', name=chosen[0].cells[column].strip(". "))
    return chosen


def _differing(
    lines: list[WideRow], layout: Layout, axis: Mapping[int, Label | None]
) -> dict[int, list[str]]:
    """The columns of names in which the rows of one period differ, with their cells. Codes come last."""
    periods = len({axis.get(line.number) for line in lines})
    differing = {
        column: list(dict.fromkeys(line.cells[column] for line in lines))
        for column in layout.names
        if len({(axis.get(line.number), line.cells[column]) for line in lines}) > periods
    }
    return dict(
        sorted(differing.items(), key=lambda item: (all(map(is_number, item[1])), -len(item[1]), -item[0]))
    )


def _which_row(
    lines: list[WideRow], table: Table, differing: dict[int, list[str]], options: Options
) -> Question:
    column, cells = next(iter(differing.items()), (0, [""]))
    starts = {line.cells[column]: first_values(map(plain, line.values)) for line in lines[::-1]}
    as_reports = [
        Answer({"report_time": table.name(index)}, say("it says when each row became known"))
        for index, texts in differing.items()
        if all((time := parse_label(text)) and time.kind in ("day", "either day") for text in texts)
    ]
    if options.row is None:
        answers = [Answer({"row": cell.strip(". ")}, starts[cell]) for cell in cells if cell]
        answers[3:3] = [Answer({"row": "total"}, say("their sum"))]
        answers[:0] = as_reports
        return ask(say("the table has {count} rows.", count=len(lines)), *answers, typed="row")
    name, by = (
        table.name(column),
        say("its IBGE code") if all(map(code_of, cells)) else f'"{table.name(column)}"',
    )
    answers = [Answer({"where": {name: code_of(cell) or cell}}, starts[cell]) for cell in cells]
    answers[3:3] = [Answer({"add": name}, say("their sum"))]
    answers[:0] = as_reports
    return ask(
        say(
            '"{row}" names {count} places, each known by {by}: {names}.',
            row=options.row,
            count=len(lines),
            by=by,
            names=listing(cells, 6),
        ),
        *answers,
        typed="where",
    )


def _check_addable(table: Table, differing: dict[int, list[str]], options: Options) -> None:
    for column, cells in differing.items():
        name = table.name(column)
        if words.names_ratio(" ".join(table.titles).replace(" per ", " ")):
            raise which_rows(
                name, cells, say("the title speaks of rates, which cannot be added up"), can_add=False
            )
        if is_approved(table, column, options) or all(map(is_number, filter(None, cells))):
            continue
        if doubt := other_kinds(name, cells):
            raise which_rows(name, cells, doubt)
        if options.row is None and not is_understood(table, column, cells):
            raise which_rows(name, cells, say("may not be parts of one total"))


def _choose(
    lines: list[WideRow], table: Table, layout: Layout, options: Options, notes: Notes
) -> list[WideRow]:
    """The rows to add up, or in a grid to join."""
    leaves = chosen = leaves_of(lines, layout)
    for name, wanted in options.where.items():
        column = table.find(name)
        present = list(dict.fromkeys(line.cells[column] for line in chosen))
        cells = {cell for value in wanted for cell in cells_with(present, name, value, notes)}
        if not (chosen := [line for line in chosen if line.cells[column] in cells]):
            raise InputError(
                say(
                    'no row has {names} in "{name}". It has {other_names}.',
                    names=listing(wanted),
                    name=name,
                    other_names=listing(present),
                ),
                "unknown-name",
            )
    axis, is_place = _row_axis(leaves, table, layout), options.row and not words.is_grand_total(options.row)
    if is_place:
        pool = chosen if options.where else [line for line in lines if not _is_total(line, layout)]
        chosen = _of_place(pool, leaves, table, layout, options, notes)
    if options.report_time is None:
        return _parts(chosen, table, layout, axis, options, notes) or lines[-1:]
    by_report: dict[str, list[WideRow]] = {}
    for line in chosen:
        by_report.setdefault(line.cells[table.find(options.report_time)], []).append(line)
    return [
        line for lines in by_report.values() for line in _parts(lines, table, layout, axis, options, notes)
    ]


def _parts(
    chosen: list[WideRow],
    table: Table,
    layout: Layout,
    axis: Mapping[int, Label | None],
    options: Options,
    notes: Notes,
) -> list[WideRow]:
    """Of the rows that the user chose, those that are parts of one total. A question if that is in doubt."""
    is_place = options.row and not words.is_grand_total(options.row)
    timed = [line for line in chosen if not axis or axis.get(line.number)]
    is_several = max(Counter(axis.get(line.number) for line in timed).values(), default=0) > 1
    if is_several and not options.has_replicates:
        differing = _differing(timed, layout, axis)
        is_asked_for = any(table.find(name) in differing for name in options.add)
        if not is_asked_for and (is_place or not (options.row or options.where)):
            raise _which_row(timed, table, differing, options)
        if (whole := unnamed_total(np.array([line.values for line in chosen]))) is not None:
            name = " ".join(chosen[whole].cells[column] for column in layout.names)
            notes.say('"{name}" is the sum of the other rows, and was not added to them.', name=name)
            chosen = [*chosen[:whole], *chosen[whole + 1 :]]
            differing = _differing(
                [line for line in chosen if not axis or axis.get(line.number)], layout, axis
            )
        _check_addable(table, differing, options)
        notes.say("{count} rows were added up.", count=len(chosen))
    return chosen


def _check(
    lines: list[WideRow], chosen: list[WideRow], layout: Layout, options: Options, notes: Notes
) -> None:
    wrong = [line for line in lines if not line.consistent]
    blocking = wrong if 2 * len(wrong) > len(lines) else [line for line in chosen if not line.consistent]
    if blocking:
        shifted = (
            sum(
                math.isclose(sum(line.values[:-1]) + line.unplaced, line.values[-1], rel_tol=0.2)
                for line in wrong
            )
            > len(wrong) / 3
        )
        more = say(
            " {count} of the {rows} rows do not add up{ending}",
            count=len(wrong),
            rows=len(lines),
            ending=say("; their cells seem to be shifted by one column.") if shifted else ".",
        )
        raise wrong_total(
            blocking[0].number, [*blocking[0].values, blocking[0].unplaced], blocking[0].total, more
        )
    if wrong:
        notes.say(
            "{count} other rows do not add up to their totals, the first on line {line}.",
            count=len(wrong),
            line=str(wrong[0].number),
        )
    stated = [
        line for line in lines if any(words.is_grand_total(line.cells[column]) for column in layout.names)
    ]
    leaves = leaves_of(lines, layout)
    if len(stated) != 1 or not leaves or options.totals == "ignore" or options.cumulative or lines[0].ranges:
        return
    for index, total in enumerate(stated[0].values):
        if not adds_up(parts := [line.values[index] for line in leaves], total):
            if len(chosen) == len(leaves) > 1:
                raise wrong_total(
                    stated[0].number,
                    parts,
                    total,
                    say(" This is column {column}.", column=list(layout.periods)[index] + 1),
                )
            notes.say(
                "The rows do not add up to the total on line {line}, so the table may be incomplete.",
                line=str(stated[0].number),
            )


def _reported(
    parts: list[Entry], lines: list[WideRow], table: Table, layout: Layout, options: Options, notes: Notes
) -> ReportedRows:
    """An empty cell is a period that the report does not have."""
    check_exact(parts)
    if not (parts := [entry for entry in parts if entry.cell]):
        raise no_values(options.row or "cases")
    index = table.find(options.report_time or "")
    texts, codes = np.unique([line.cells[index] for line in lines], return_inverse=True)
    numbers = np.array([line.number for line in lines])
    rows = np.searchsorted(numbers, [entry.line for entry in parts])
    start, end = edges_of([entry.period for entry in parts])
    records = Records(numbers, np.full(len(lines), len(table.header)), {index: Column(texts.tolist(), codes)})
    times = read_report_times(table, records, rows, start, periods_of(start, end), options, notes)
    names = ["\n".join(line.cells[name] for name in layout.names) for line in lines]
    is_summed = len(set(zip(start.tolist(), codes[rows].tolist(), strict=True))) < len(parts)
    strata = np.unique(names, return_inverse=True)[1][rows] if is_summed else None
    values = np.array([entry.value for entry in parts])
    return ReportedRows(numbers[rows], start, end, start, times, values, strata)


def read_wide(table: Table, layout: Layout, options: Options, notes: Notes) -> Series:
    if options.column or options.time or options.count:
        raise InputError(
            say(
                "this table has its periods across, so it has no column to choose. Choose a place with --row."
            ),
            "conflict",
        )
    lines = read_lines(table, layout, options, notes)
    if not lines:
        raise InputError(say("the table has a header and no values. Export it again."), "invalid-data")
    chosen = _choose(lines, table, layout, options, notes)
    _check(lines, chosen, layout, options, notes)
    axis = _row_axis(leaves_of(lines, layout), table, layout)
    across = (
        list(layout.periods.values())
        if axis
        else with_years(list(layout.periods.values()), table, options, notes)
    )
    if not axis and (twice := [label for label, count in Counter(across).items() if count > 1]):
        raise InputError(
            say(
                'the heading "{column}" stands twice. Correct one of them.',
                column=table.name(list(layout.periods)[across.index(twice[0])]),
            ),
            "ambiguous-data",
        )
    places: dict[Label, str] = {}
    cells: list[tuple[Label, float, Entry]] = []
    left_out = sum(line.unplaced for line in chosen)
    empty_from: dict[Label, bool] = {}
    for line in chosen:
        # The newest count of a download stands where older ones are empty, and may be a sum by chance.
        line = line if options.report_time else _without_misplaced_total(line, lines, layout, notes)
        for column, label, value in zip(layout.periods, across, line.values, strict=True):
            if period := axis.get(line.number):
                label = (
                    period._replace(year=label.year)
                    if label.kind == "year"
                    else label._replace(year=period.year)
                )
            if axis and not period:
                left_out += 0 if math.isnan(value) else value
                continue
            places.setdefault(label, f'"{table.name(column)}"')
            empty_from[label] = empty_from.get(label, True) and not line.cells[column]
            cell = line.cells[column]
            cells.append((label, value, Entry((0, 0), value, line.number, line.ranges.get(cell, ""), cell)))
    # A sum over the towns may have a few cases in a week 53 that the calendar lacks.
    filled = {
        label
        for label, value, _ in cells
        if value > 0 and weeks_in(label.year or 0, "iso") == 53 and not table.is_tabnet
    }
    options = with_hints(
        options, " ".join([table.header[0], *(table.header[column] for column in layout.periods)])
    )
    spans = spans_of(places, None, options, notes, lambda label: label not in filled)
    if left_out := left_out + np.nansum([value for label, value, _ in cells if label not in spans]):
        notes.say("{count} cases have no valid period, and were left out.", count=plain(left_out))
    cells = [cell for cell in cells if cell[0] in spans]
    # Empty cells after the last value are periods still to come.
    last = max(
        (spans[label] for label, empty in empty_from.items() if not empty and label in spans), default=None
    )
    parts = [
        replace(entry, period=spans[label]) for label, _, entry in cells if last and spans[label] <= last
    ]
    if options.report_time is not None:
        reported = _reported(parts, lines, table, layout, options, notes)
        return reported_series(options.row or "cases", reported, table.source, options, notes)
    entries = as_replicates(parts, notes) if options.has_replicates else summed(parts, notes)
    return assemble(options.row or "cases", entries, table.source, options, notes)
