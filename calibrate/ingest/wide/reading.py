"""This module reads a wide table: one row for each place, or a grid of years by weeks or months."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from calibrate.core.errors import InputError
from calibrate.core.messages import join_messages, say, say_counted
from calibrate.ingest.assembly import assemble
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, count_weeks
from calibrate.ingest.entries import (
    Entry,
    keep_replicates,
    make_no_values_error,
    note_unplaced,
    sum_by_period,
)
from calibrate.ingest.late.rows import ReportedRows, stack_edges
from calibrate.ingest.late.series import assemble_reported, check_exact
from calibrate.ingest.late.times import collect_periods, read_report_times
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.layout import Layout
from calibrate.ingest.tables.periods import add_calendar_hints, add_years, find_periods
from calibrate.ingest.tables.records import Column, Records
from calibrate.ingest.tables.table import Table
from calibrate.ingest.totals import adds_up, make_total_error
from calibrate.ingest.wide.choice import choose_rows
from calibrate.ingest.wide.rows import (
    WideRow,
    drop_misplaced_total,
    drop_totals,
    find_row_times,
    read_wide_rows,
)
from calibrate.series.series import Series


def _check_row_totals(rows: list[WideRow], chosen: list[WideRow], notes: Notes) -> None:
    """Raise an error if a chosen row, or most rows, do not add up to their totals. Note any others."""
    wrong = [row for row in rows if not row.matches_total]
    blocking = wrong if 2 * len(wrong) > len(rows) else [row for row in chosen if not row.matches_total]
    if blocking:
        more = say_counted(
            " No other row has this fault.",
            " {count} of the {rows} rows do not add up.",
            count=len(wrong),
            rows=len(rows),
        )
        shifted = sum(
            math.isclose(sum(row.values[:-1]) + row.unplaced, row.values[-1], rel_tol=0.2) for row in wrong
        )
        if shifted > len(wrong) / 3:
            more = join_messages(more, say("The cells seem to be shifted by one column."))
        first = blocking[0]
        raise make_total_error(first.line, [*first.values, first.unplaced], first.total, more)
    if wrong:
        notes.say_counted(
            "{count} other row, on line {line:d}, does not add up to its total.",
            "{count} other rows do not add up to their totals, the first on line {line:d}.",
            count=len(wrong),
            line=wrong[0].line,
        )


def _check_column_totals(rows: list[WideRow], chosen: list[WideRow], layout: Layout, notes: Notes) -> None:
    """Compare each period's sum with the row of totals. It must agree only if all rows are used."""
    stated = [row for row in rows if any(words.is_grand_total(row.cells[column]) for column in layout.names)]
    leaves = drop_totals(rows, layout)
    if len(stated) != 1 or not leaves:
        return
    for index, total in enumerate(stated[0].values):
        if adds_up(parts := [row.values[index] for row in leaves], total):
            continue
        if len(chosen) == len(leaves) > 1:
            more = say(" This is column {column}.", column=list(layout.periods)[index] + 1)
            raise make_total_error(stated[0].line, parts, total, more)
        notes.say(
            "The rows do not add up to the total on line {line:d}, so the table may be incomplete.",
            line=stated[0].line,
        )


def _make_entries(
    rows: list[WideRow], chosen: list[WideRow], table: Table, layout: Layout, options: Options, notes: Notes
) -> list[Entry]:
    """Return an entry for each cell of the `chosen` rows, up to the last period that has a value."""
    times, across = find_row_times(drop_totals(rows, layout), table, layout), list(layout.periods.values())
    if not times:
        across = add_years(across, table, options, notes)
        if twice := [label for label, count in Counter(across).items() if count > 1]:
            raise InputError(
                'the heading "{column}" stands twice. Correct one of them.',
                "ambiguous-data",
                column=table.name(list(layout.periods)[across.index(twice[0])]),
            )
    headings: dict[Label, str] = {}
    cells: list[tuple[Label, Entry]] = []
    left_out = sum(row.unplaced for row in chosen)
    for row in chosen:
        # The newest count of a download stands where older ones are empty, and may be a sum by chance.
        row = row if options.report_time else drop_misplaced_total(row, rows, layout, notes)
        for column, label, value in zip(layout.periods, across, row.values, strict=True):
            if time := times.get(row.line):
                within, year = (time, label.year) if label.kind == "year" else (label, time.year)
                label = within._replace(year=year)
            elif times:
                left_out += 0 if math.isnan(value) else value
                continue
            headings.setdefault(label, f'"{table.name(column)}"')
            cell = row.cells[column]
            cells.append((label, Entry((0, 0), value, row.line, row.ranges.get(cell, ""), cell)))
    # A sum over the towns may have a few cases in a week 53 that the calendar lacks.
    real = {
        label
        for label, entry in cells
        if entry.value > 0 and count_weeks(label.year or 0, "iso") == 53 and not table.is_tabnet
    }
    options = add_calendar_hints(options, " ".join(table.header[column] for column in (0, *layout.periods)))
    periods = find_periods(headings, None, options, notes, lambda label: label not in real)
    left_out += np.nansum([entry.value for label, entry in cells if label not in periods])
    note_unplaced(left_out, notes)
    entries = [replace(entry, period=periods[label]) for label, entry in cells if label in periods]
    # Empty cells after the last value are periods still to come.
    last = max((entry.period for entry in entries if entry.cell), default=None)
    return [entry for entry in entries if last and entry.period <= last]


def _add_report_times(
    entries: list[Entry], rows: list[WideRow], table: Table, layout: Layout, options: Options, notes: Notes
) -> ReportedRows:
    """Return the entries with their rows' times of report. An empty cell is a period that a report lacks."""
    check_exact(entries)
    if not (entries := [entry for entry in entries if entry.cell]):
        raise make_no_values_error(options.row or "cases")
    index = table.find(options.report_time or "")
    texts, codes = np.unique([row.cells[index] for row in rows], return_inverse=True)
    lines = np.array([row.line for row in rows])
    entry_rows = np.searchsorted(lines, [entry.line for entry in entries])
    start, end = stack_edges([entry.period for entry in entries])
    records = Records(lines, np.full(len(rows), len(table.header)), {index: Column(texts.tolist(), codes)})
    times = read_report_times(table, records, entry_rows, start, collect_periods(start, end), options, notes)
    names = ["\n".join(row.cells[column] for column in layout.names) for row in rows]
    is_summed = len(set(zip(start.tolist(), codes[entry_rows].tolist(), strict=True))) < len(entries)
    strata = np.unique(names, return_inverse=True)[1][entry_rows] if is_summed else None
    values = np.array([entry.value for entry in entries])
    return ReportedRows(lines[entry_rows], start, end, start, times, values, strata)


def read_wide(table: Table, layout: Layout, options: Options, notes: Notes) -> Series:
    """Return the series of a table whose periods run across, after checking its stated totals."""
    if options.column or options.time or options.count:
        raise InputError(
            "this table has its periods across, so it has no column to choose. Choose a place with "
            "{option:row}.",
            "conflict",
        )
    if not (rows := read_wide_rows(table, layout, options, notes)):
        raise InputError("the table has a header and no values. Export it again.", "invalid-data")
    chosen, name = choose_rows(rows, table, layout, options, notes), options.row or "cases"
    _check_row_totals(rows, chosen, notes)
    if not (options.totals == "ignore" or options.cumulative or rows[0].ranges):
        _check_column_totals(rows, chosen, layout, notes)
    entries = _make_entries(rows, chosen, table, layout, options, notes)
    if options.report_time is not None:
        reported = _add_report_times(entries, rows, table, layout, options, notes)
        return assemble_reported(name, reported, table.source, options, notes)
    entries = keep_replicates(entries, notes) if options.has_replicates else sum_by_period(entries, notes)
    return assemble(name, entries, table.source, options, notes)
