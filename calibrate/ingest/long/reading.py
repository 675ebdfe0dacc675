"""Tables with periods down the rows: one row per period, or several strata per period."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Integers
from calibrate.core.errors import quote_names
from calibrate.core.messages import say
from calibrate.ingest.assembly import (
    adds_up,
    as_replicates,
    assemble,
    first_overlap,
    is_counted_from_one_start,
    not_addable,
    summed,
    with_absent_parts,
    wrong_total,
)
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import NumberParser
from calibrate.ingest.entries import Entry
from calibrate.ingest.late import signs
from calibrate.ingest.late.rows import ReportedRows, edges_of
from calibrate.ingest.late.series import check_exact, reported_series
from calibrate.ingest.late.times import periods_of, read_report_times
from calibrate.ingest.long.line_lists import read_line_list
from calibrate.ingest.long.table import LongTable
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables import specimens
from calibrate.ingest.tables.records import load
from calibrate.ingest.tables.strata import Strata
from calibrate.ingest.tables.table import Table
from calibrate.series.series import Series, plain


def _check_overlap(long: LongTable, entries: list[Entry]) -> None:
    if not (overlap := first_overlap(entries)) or is_counted_from_one_start(entries):
        return
    one, other = (int(np.searchsorted(long.records.lines, entry.line)) for entry in overlap)
    rest = [index for index in range(len(long.table.header)) if index not in (*long.axis.columns, long.value)]
    columns = load(long.table, rest).columns if rest else {}
    if telling := [index for index in rest if columns[index][one] != columns[index][other]]:
        index = min(telling, key=lambda index: len(columns[index].present(long.chosen)))
        cells = Counter(columns[index][row] for row in np.flatnonzero(long.chosen).tolist()).most_common()
        raise ask(
            say(
                "the periods of {place} and {other_place} overlap. The rows differ in {names}.",
                place=long.place(one),
                other_place=long.place(other),
                names=quote_names(map(long.table.name, telling)),
            ),
            *(
                Answer({"where": {long.table.name(index): cell}}, say("{count:,} rows", count=count))
                for cell, count in cells
            ),
            typed="where",
        )


def _check_totals(long: LongTable, values: dict[int, float], totals: Integers, read: NumberParser) -> None:
    """A grand total against all rows, and a period's total against the rows of that period."""
    assert long.value is not None
    if long.options.totals == "ignore" or long.options.cumulative or read.ranges or not len(totals):
        return

    def time_of(row: int) -> tuple[str, ...]:
        cells = [long.records.columns[index][row] for index in long.reported]
        return *long.cells(row), *(cell for cell in cells if not words.is_total(cell))

    by_time: dict[tuple[str, ...], list[float]] = {}
    for row, value in values.items():
        by_time.setdefault(time_of(row), []).append(value)
    times = Counter(map(time_of, totals))
    for row in totals:
        cells, line = time_of(row), long.records.lines[row]
        marks = [long.records.columns[index][row] for index in (*long.axis.columns, *long.labels)]
        is_grand = not long.is_timed(row) and all(not mark or words.is_grand_total(mark) for mark in marks)
        parts = list(values.values()) if is_grand else by_time.get(cells)
        if (
            parts
            and times[cells] == 1
            and not adds_up(parts, total := read(long.records.columns[long.value][row], line))
        ):
            raise wrong_total(line, parts, total)
    long.notes.say("Rows of totals were not taken as data.")


def _numbers_beside(long: LongTable, rows: Integers) -> list[tuple[float, ...]]:
    parsers = []
    for name, index in long.beside.items():
        column, is_count = long.records.columns[index], name not in long.unaddable
        read = NumberParser(column.present(rows), long.options, long.notes, is_count, long.table.is_tabnet)
        parsers.append((column, read))
    return [tuple(read(column[row], long.records.lines[row]) for column, read in parsers) for row in rows]


def _combined(long: LongTable, parts: list[Entry]) -> list[Entry]:
    """In order of time: each replicate, or else each period's sum."""
    if long.options.has_replicates:
        return as_replicates(parts, long.notes)
    is_summed = len({entry.period for entry in parts}) < len(parts)
    is_changed = long.options.cumulative or long.options.gaps == "accumulate"
    if names := list(long.beside) if is_changed else long.unaddable if is_summed else []:
        raise not_addable(names[0])
    return summed(with_absent_parts(parts) if long.options.cumulative else parts, long.notes)


def _read_counts(long: LongTable) -> Series:
    assert long.value is not None
    rows, totals, unplaced = long.sort_rows()
    column, name, lines = (
        long.records.columns[long.value],
        long.table.header[long.value],
        long.records.lines,
    )
    is_count = False if words.names_rate(name) else words.names_count(name) or None
    read = NumberParser(
        column.texts, long.options, long.notes, is_count, long.table.is_tabnet, column.present(rows)
    )
    values = {int(row): read(column[row], lines[row]) for row in (*rows, *unplaced)}
    # A last row with no time and the sum of the others is a total that lacks its label.
    if (
        len(unplaced)
        and unplaced[-1] > rows[-1]
        and adds_up(list(values.values())[:-1], values[int(unplaced[-1])])
    ):
        del values[int(unplaced[-1])]
        totals, unplaced = np.append(totals, unplaced[-1]), unplaced[:-1]
    _check_totals(long, values, totals, read)
    if left_out := sum(values[int(row)] for row in unplaced):
        long.notes.say("{count} cases have no valid period, and were left out.", count=plain(left_out))
    firsts, groups = long.records.combinations(long.axis.columns, rows)
    is_ranged = column.among(list(read.ranges))[rows]
    periods = long.periods(
        firsts, np.bincount(groups, np.nan_to_num([abs(values[row]) for row in rows]) + is_ranged)
    )
    is_real = np.array([period is not None for period in periods])[groups]
    rows, groups = rows[is_real], groups[is_real]
    distinct = {period: index for index, period in enumerate(dict.fromkeys(filter(None, periods)))}
    strata = Strata(long.table, long.records, long.labels, long.axis, long.value, long.options, long.notes)
    of_period = np.array([distinct[period] if period else -1 for period in periods])[groups]
    for index in long.reported:
        column_of_reports = long.records.columns[index]
        pairs = of_period * len(column_of_reports.texts) + column_of_reports.codes[rows]
        of_period = np.unique(pairs, return_inverse=True)[1]
    numbers = np.array([values[row] for row in rows])
    numbers = specimens.fill_in_zeros(
        long.table, long.records, long.value, rows, of_period, numbers, long.notes
    )
    values.update(zip(rows.tolist(), numbers.tolist(), strict=True))
    addable, across = strata.addable(rows, of_period, numbers)
    rows, groups = rows[addable], groups[addable]
    if long.reported:
        censored = rows[column.among(list(read.ranges))[rows]]
        check_exact(
            Entry((0, 0), math.nan, lines[row], read.ranges[column[row]], column[row]) for row in censored
        )
        if across and long.unaddable:
            raise not_addable(long.unaddable[0])
        beside = zip(*_numbers_beside(long, rows), strict=True) if long.beside else ()
        start, end = edges_of(periods)[:, groups]
        distinct_periods = periods_of(start, end)
        reported = ReportedRows(
            lines[rows],
            start,
            end,
            start,
            read_report_times(
                long.table, long.records, rows, start, distinct_periods, long.options, long.notes
            ),
            numbers[addable],
            None if long.options.repeats == "sum" else long.records.combinations(across, rows)[1],
            dict(zip(long.beside, map(np.array, beside), strict=True)),
        )
        return reported_series(name or "cases", reported, long.table.source, long.options, long.notes)
    parts = [
        Entry(period, values[row], lines[row], read.ranges.get(column[row], ""), column[row], beside)
        for row, group, beside in zip(rows, groups, _numbers_beside(long, rows), strict=True)
        if (period := periods[group])
    ]
    entries = _combined(long, parts)
    _check_overlap(long, entries)
    table, options, start = long.table, long.options, edges_of(periods)[0, groups]
    series = assemble(name or "cases", entries, table.source, options, long.notes, list(long.beside))
    completeness = signs.of_counts(
        table, long.records, long.value, long.axis.columns, rows, start, numbers[addable], options
    )
    return replace(series, completeness=completeness)


def read_long(table: Table, options: Options, notes: Notes, beside: Mapping[str, bool]) -> Series:
    long = LongTable(table, options, notes, beside)
    return read_line_list(long) if long.value is None else _read_counts(long)
