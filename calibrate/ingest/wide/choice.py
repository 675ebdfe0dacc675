"""Which rows of a table with periods across make the series that was asked for."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from calibrate.core.errors import InputError, quote_names
from calibrate.core.messages import say
from calibrate.ingest.assembly import (
    unnamed_total,
)
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, parse_label
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, Question, ask, first_values
from calibrate.ingest.tables.layout import Layout
from calibrate.ingest.tables.places import cells_with, code_of, find_place
from calibrate.ingest.tables.strata import is_approved, is_understood, other_kinds, which_rows
from calibrate.ingest.tables.table import Table
from calibrate.ingest.wide.rows import WideRow, is_total, leaves_of, row_axis
from calibrate.series.series import plain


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
            names=quote_names(cells, 6),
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


def choose_rows(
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
                'no row has {names} in "{name}". It has {other_names}.',
                "unknown-name",
                names=quote_names(wanted),
                name=name,
                other_names=quote_names(present),
            )
    axis, is_place = row_axis(leaves, table, layout), options.row and not words.is_grand_total(options.row)
    if is_place:
        pool = chosen if options.where else [line for line in lines if not is_total(line, layout)]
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
