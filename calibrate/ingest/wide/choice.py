"""This module chooses the rows of a wide table that make the series that was asked for."""

from collections import Counter

import numpy as np

from calibrate.core.errors import InputError, quote_names
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import parse_label
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, Question, ask, preview_cells
from calibrate.ingest.tables.layout import Layout
from calibrate.ingest.tables.places import find_code, find_place, match_condition
from calibrate.ingest.tables.strata import ask_which_rows, find_reason_not_to_add, is_approved, is_understood
from calibrate.ingest.tables.table import Table
from calibrate.ingest.totals import find_unnamed_total
from calibrate.ingest.wide.rows import RowTimes, WideRow, drop_totals, find_row_times, is_total_row
from calibrate.series.series import format_exactly


def _asks_for_place(options: Options) -> bool:
    """Return whether the option `row` names a place, and not the total of all places."""
    return bool(options.row and not words.is_grand_total(options.row))


def _select_place(
    rows: list[WideRow], leaves: list[WideRow], table: Table, layout: Layout, wanted: str, notes: Notes
) -> list[WideRow]:
    """Return the `rows` of the wanted place. Those among `leaves` are preferred to a subtotal of its name."""

    def list_pairs(one: int, other: int) -> set[tuple[str, str]]:
        return {(row.cells[one], row.cells[other]) for row in rows}

    columns = {column: [row.cells[column] for row in rows] for column in layout.names}
    column, cells = find_place(wanted, table, columns, list_pairs, notes)
    chosen = [row for row in rows if row.cells[column] in cells]
    chosen = [row for row in chosen if row in leaves] or chosen
    notes.say('The row "{name}" was read.', name=chosen[0].cells[column].strip(". "))
    return chosen


def _find_differing(rows: list[WideRow], layout: Layout, times: RowTimes) -> dict[int, list[str]]:
    """Return the distinct cells of each column of names in which the rows of one time differ.

    The column with the most cells comes first, and columns of codes come last.
    """
    count = len({times.get(row.line) for row in rows})
    differing = {
        column: list(dict.fromkeys(row.cells[column] for row in rows))
        for column in layout.names
        if len({(times.get(row.line), row.cells[column]) for row in rows}) > count
    }
    return dict(
        sorted(differing.items(), key=lambda item: (all(map(is_number, item[1])), -len(item[1]), -item[0]))
    )


def _ask_which_row(
    rows: list[WideRow], table: Table, differing: dict[int, list[str]], options: Options
) -> Question:
    """Return the question of which row to read, among all rows or among places of the same name."""
    column, cells = next(iter(differing.items()), (0, [""]))
    previews = {row.cells[column]: preview_cells(map(format_exactly, row.values)) for row in rows[::-1]}
    as_reports = [
        Answer({"report_time": table.name(index)}, say("it says when each row became known"))
        for index, texts in differing.items()
        if all((time := parse_label(text)) and time.kind in ("day", "either day") for text in texts)
    ]
    if options.row is None:
        answers = [Answer({"row": cell.strip(". ")}, previews[cell]) for cell in cells if cell]
        answers.insert(3, Answer({"row": "total"}, say("their sum")))
        return ask(say("the table has {count} rows.", count=len(rows)), *as_reports, *answers, typed="row")
    name = table.name(column)
    answers = [Answer({"where": {name: find_code(cell) or cell}}, previews[cell]) for cell in cells]
    answers.insert(3, Answer({"add": name}, say("their sum")))
    problem = say(
        '"{row}" names {count} places, each known by {by}: {names}.',
        row=options.row,
        count=len(rows),
        by=say("its IBGE code") if all(map(find_code, cells)) else f'"{name}"',
        names=quote_names(cells, 6),
    )
    return ask(problem, *as_reports, *answers, typed="where")


def _check_addable(table: Table, differing: dict[int, list[str]], options: Options) -> None:
    """Raise a question unless rows can be added up across each of the `differing` columns."""
    for column, cells in differing.items():
        name = table.name(column)
        if words.names_ratio(" ".join(table.titles).replace(" per ", " ")):
            doubt = say("the title speaks of rates, which cannot be added up")
            raise ask_which_rows(name, cells, doubt, can_add=False)
        if is_approved(table, column, options) or all(map(is_number, filter(None, cells))):
            continue
        if reason := find_reason_not_to_add(name, cells):
            raise ask_which_rows(name, cells, reason)
        if options.row is None and not is_understood(table, column, cells):
            raise ask_which_rows(name, cells, say("may not be parts of one total"))


def _select_parts(
    rows: list[WideRow], table: Table, layout: Layout, times: RowTimes, options: Options, notes: Notes
) -> list[WideRow]:
    """Return those of the user's `rows` that are parts of one total, or ask if that is in doubt."""
    timed = [row for row in rows if not times or times.get(row.line)]
    if options.has_replicates or max(Counter(times.get(row.line) for row in timed).values(), default=0) <= 1:
        return rows
    differing = _find_differing(timed, layout, times)
    is_asked_for = any(table.find(name) in differing for name in options.add)
    if _asks_for_place(options) and not differing:
        raise InputError(
            '"{row}" has several rows, the first on line {line:d}, and no column tells them apart. Keep only '
            "one for each period.",
            "ambiguous-data",
            row=options.row,
            line=timed[0].line,
        )
    if not is_asked_for and (_asks_for_place(options) or not (options.row or options.where)):
        raise _ask_which_row(timed, table, differing, options)
    if (index := find_unnamed_total(np.array([row.values for row in rows]))) is not None:
        total = rows[index]
        name = " ".join(total.cells[column] for column in layout.names)
        notes.say('"{name}" is the sum of the other rows, and was not added to them.', name=name)
        rows = [row for row in rows if row is not total]
        differing = _find_differing([row for row in timed if row is not total], layout, times)
    _check_addable(table, differing, options)
    notes.say("{count} rows were added up.", count=len(rows))
    return rows


def choose_rows(
    rows: list[WideRow], table: Table, layout: Layout, options: Options, notes: Notes
) -> list[WideRow]:
    """Return the rows that the options choose. They are to be added up, or in a grid to be joined."""
    leaves = chosen = drop_totals(rows, layout)
    for name, wanted in options.where.items():
        column = table.find(name)
        present = list(dict.fromkeys(row.cells[column] for row in chosen))
        cells = {cell for value in wanted for cell in match_condition(present, name, value, notes)}
        if not (chosen := [row for row in chosen if row.cells[column] in cells]):
            raise InputError(
                'no row has {names} in "{name}". It has {other_names}.',
                "unknown-name",
                names=quote_names(wanted),
                name=name,
                other_names=quote_names(present),
            )
    times = find_row_times(leaves, table, layout)
    if _asks_for_place(options):
        pool = chosen if options.where else [row for row in rows if not is_total_row(row, layout)]
        chosen = _select_place(pool, leaves, table, layout, options.row or "", notes)
    if options.report_time is None:
        return _select_parts(chosen, table, layout, times, options, notes) or rows[-1:]
    downloads: dict[str, list[WideRow]] = {}
    for row in chosen:
        downloads.setdefault(row.cells[table.find(options.report_time)], []).append(row)
    return [
        row
        for group in downloads.values()
        for row in _select_parts(group, table, layout, times, options, notes)
    ]
