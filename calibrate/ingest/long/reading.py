"""This module reads a long table, which has a row for each period or for each of its strata."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import quote_names
from calibrate.core.messages import say, say_counted
from calibrate.ingest.assembly import assemble
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import NumberParser
from calibrate.ingest.entries import (
    Entry,
    Period,
    add_absent_parts,
    find_overlap,
    is_counted_from_one_start,
    keep_replicates,
    make_not_addable_error,
    note_unplaced,
    sum_by_period,
)
from calibrate.ingest.late import signs
from calibrate.ingest.late.rows import ReportedRows, stack_edges
from calibrate.ingest.late.series import assemble_reported, check_exact
from calibrate.ingest.late.times import collect_periods, read_report_times
from calibrate.ingest.long.line_lists import read_line_list
from calibrate.ingest.long.table import LongTable
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables.records import load_records
from calibrate.ingest.tables.source_rules import fill_in_zeros
from calibrate.ingest.tables.strata import Strata
from calibrate.ingest.tables.table import Table
from calibrate.ingest.totals import adds_up, make_total_error
from calibrate.series.series import Series


def _check_overlap(long: LongTable, entries: list[Entry]) -> None:
    """Raise a question if periods overlap and another column tells their rows apart."""
    if not (overlap := find_overlap(entries)) or is_counted_from_one_start(entries):
        return
    one, other = (int(np.searchsorted(long.records.lines, entry.line)) for entry in overlap)
    rest = [index for index in range(len(long.table.header)) if index not in (*long.axis.columns, long.value)]
    columns = load_records(long.table, rest).columns if rest else {}
    if telling := [index for index in rest if columns[index][one] != columns[index][other]]:
        index = min(telling, key=lambda index: len(columns[index].list_distinct(long.chosen)))
        cells = Counter(columns[index][row] for row in np.flatnonzero(long.chosen).tolist()).most_common()
        problem = say(
            "the periods of {place} and {other_place} overlap. The rows differ in {names}.",
            place=long.describe_row(one),
            other_place=long.describe_row(other),
            names=quote_names(map(long.table.name, telling)),
        )
        name = long.table.name(index)
        answers = (
            Answer({"where": {name: cell}}, say_counted("{count} row", "{count} rows", count=count))
            for cell, count in cells
        )
        raise ask(problem, *answers, typed="where")


def _check_totals(long: LongTable, values: dict[int, float], totals: Integers, parse: NumberParser) -> None:
    """Compare a grand total with all rows, and a period's total with its rows. Raise an error if one is off.

    `values` maps each row of data to its value, and `totals` are the rows of totals.
    """
    assert long.value is not None
    if long.options.totals == "ignore" or long.options.cumulative or parse.ranges or not len(totals):
        return

    def get_time(row: int) -> tuple[str, ...]:
        cells = [long.records.columns[index][row] for index in long.reported]
        return *long.get_time_cells(row), *(cell for cell in cells if not words.is_total(cell))

    by_time: dict[tuple[str, ...], list[float]] = {}
    for row, value in values.items():
        by_time.setdefault(get_time(row), []).append(value)
    times = Counter(map(get_time, totals))
    for row in totals:
        cells, line = get_time(row), long.records.lines[row]
        marks = [long.records.columns[index][row] for index in (*long.axis.columns, *long.labels)]
        is_grand = not long.is_timed(row) and all(not mark or words.is_grand_total(mark) for mark in marks)
        parts = list(values.values()) if is_grand else by_time.get(cells)
        if parts and times[cells] == 1:
            total = parse(long.records.columns[long.value][row], line)
            if not adds_up(parts, total):
                raise make_total_error(line, parts, total)
    long.notes.say("Rows of totals were not taken as data.")


def _read_numbers_beside(long: LongTable, rows: Integers) -> list[tuple[float, ...]]:
    """Return each row's numbers in the other columns that were asked for."""
    parsers = []
    for name, index in long.beside.items():
        column, is_count = long.records.columns[index], name not in long.unaddable
        parse = NumberParser(
            column.list_distinct(rows), long.options, long.notes, is_count, long.table.is_tabnet
        )
        parsers.append((column, parse))
    return [tuple(parse(column[row], long.records.lines[row]) for column, parse in parsers) for row in rows]


def _combine_parts(long: LongTable, parts: list[Entry]) -> list[Entry]:
    """Return an entry for each replicate, or else for each period's sum, in time order."""
    options = long.options
    if options.has_replicates:
        return keep_replicates(parts, long.notes)
    if long.beside and (options.cumulative or options.gaps == "accumulate"):
        raise make_not_addable_error(next(iter(long.beside)))
    if long.unaddable and len({entry.period for entry in parts}) < len(parts):
        raise make_not_addable_error(long.unaddable[0])
    return sum_by_period(add_absent_parts(parts) if options.cumulative else parts, long.notes)


def _read_values(long: LongTable, value: int) -> tuple[Integers, Floats, dict[str, str]]:
    """Return the rows that have a time, their values, and the range of each censored cell.

    The table's totals are checked, and the cases without a time are noted.
    """
    rows, totals, unplaced = long.classify_rows()
    column, name, lines = long.records.columns[value], long.table.header[value], long.records.lines
    is_count = False if words.names_rate(name) else words.names_count(name) or None
    parse = NumberParser(
        column.texts, long.options, long.notes, is_count, long.table.is_tabnet, column.list_distinct(rows)
    )
    values = {int(row): parse(column[row], lines[row]) for row in (*rows, *unplaced)}
    # A last row with no time and the sum of the others is a total that lacks its label.
    is_last_unplaced = len(unplaced) and unplaced[-1] > rows[-1]
    if is_last_unplaced and adds_up(list(values.values())[:-1], values[int(unplaced[-1])]):
        del values[int(unplaced[-1])]
        totals, unplaced = np.append(totals, unplaced[-1]), unplaced[:-1]
    _check_totals(long, values, totals, parse)
    note_unplaced(sum(values[int(row)] for row in unplaced), long.notes)
    return rows, np.array([values[row] for row in rows]), parse.ranges


def _number_periods(
    long: LongTable, rows: Integers, periods: Sequence[Period | None], groups: Integers
) -> Integers:
    """Return a number for each row, from 0, that is shared by the rows of one period and time of report.

    `groups` has each row's index into `periods`.
    """
    distinct = {period: index for index, period in enumerate(dict.fromkeys(filter(None, periods)))}
    numbers = np.array([distinct[period] if period else -1 for period in periods])[groups]
    for index in long.reported:
        reports = long.records.columns[index]
        numbers = np.unique(numbers * len(reports.texts) + reports.codes[rows], return_inverse=True)[1]
    return np.asarray(numbers)


def _read_counts(long: LongTable, value: int) -> Series:
    """Return the series in the column `value`, with the strata of each period added up."""
    table, records, options, notes = long.table, long.records, long.options, long.notes
    column, name, lines = records.columns[value], table.header[value] or "cases", records.lines
    rows, values, ranges = _read_values(long, value)
    is_censored = column.mark(list(ranges))
    firsts, groups = records.group_rows(long.axis.columns, rows)
    periods = long.find_periods(
        firsts, np.bincount(groups, np.nan_to_num(np.abs(values)) + is_censored[rows])
    )
    is_real = np.array([period is not None for period in periods])[groups]
    rows, groups, values = rows[is_real], groups[is_real], values[is_real]
    numbers = _number_periods(long, rows, periods, groups)
    values = fill_in_zeros(table, records, value, rows, numbers, values, notes)
    strata = Strata(table, records, long.labels, long.axis, value, options, notes)
    addable, across = strata.choose_addable(rows, numbers, values)
    rows, groups, values = rows[addable], groups[addable], values[addable]
    if long.reported:
        censored = rows[is_censored[rows]]
        check_exact(Entry((0, 0), math.nan, lines[row], ranges[column[row]], column[row]) for row in censored)
        if across and long.unaddable:
            raise make_not_addable_error(long.unaddable[0])
        beside = zip(*_read_numbers_beside(long, rows), strict=True) if long.beside else ()
        start, end = stack_edges(periods)[:, groups]
        times = read_report_times(table, records, rows, start, collect_periods(start, end), options, notes)
        row_strata = None if options.repeats == "sum" else records.group_rows(across, rows)[1]
        columns = dict(zip(long.beside, map(np.array, beside), strict=True))
        reported = ReportedRows(lines[rows], start, end, start, times, values, row_strata, columns)
        return assemble_reported(name, reported, table.source, options, notes)
    parts = [
        Entry(period, number, lines[row], ranges.get(column[row], ""), column[row], beside)
        for row, group, number, beside in zip(
            rows, groups, values.tolist(), _read_numbers_beside(long, rows), strict=True
        )
        if (period := periods[group])
    ]
    entries = _combine_parts(long, parts)
    _check_overlap(long, entries)
    start = stack_edges(periods)[0, groups]
    series = assemble(name, entries, table.source, options, notes, list(long.beside))
    completeness = signs.assess_counts(table, records, value, long.axis.columns, rows, start, values, options)
    return replace(series, completeness=completeness)


def read_long(table: Table, options: Options, notes: Notes, beside: Mapping[str, bool]) -> Series:
    """Return the series of a table whose periods run down the rows, or of a line list.

    `beside` names other columns to keep, and says whether each can be added up.
    """
    long = LongTable(table, options, notes, beside)
    return read_line_list(long) if long.value is None else _read_counts(long, long.value)
