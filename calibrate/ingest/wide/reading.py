"""Tables with periods across: one row per place, or a grid of years by weeks or months."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.ingest.assembly import (
    adds_up,
    as_replicates,
    assemble,
    no_values,
    summed,
    wrong_total,
)
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, weeks_in
from calibrate.ingest.entries import Entry
from calibrate.ingest.late.rows import ReportedRows, edges_of
from calibrate.ingest.late.series import check_exact, reported_series
from calibrate.ingest.late.times import periods_of, read_report_times
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.layout import Layout
from calibrate.ingest.tables.periods import spans_of, with_hints, with_years
from calibrate.ingest.tables.records import Column, Records
from calibrate.ingest.tables.table import Table
from calibrate.ingest.wide.choice import choose_rows
from calibrate.ingest.wide.rows import WideRow, leaves_of, read_lines, row_axis, without_misplaced_total
from calibrate.series.series import Series, plain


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
            "this table has its periods across, so it has no column to choose. Choose a place with "
            "{option:row}.",
            "conflict",
        )
    lines = read_lines(table, layout, options, notes)
    if not lines:
        raise InputError("the table has a header and no values. Export it again.", "invalid-data")
    chosen = choose_rows(lines, table, layout, options, notes)
    _check(lines, chosen, layout, options, notes)
    axis = row_axis(leaves_of(lines, layout), table, layout)
    across = (
        list(layout.periods.values())
        if axis
        else with_years(list(layout.periods.values()), table, options, notes)
    )
    if not axis and (twice := [label for label, count in Counter(across).items() if count > 1]):
        raise InputError(
            'the heading "{column}" stands twice. Correct one of them.',
            "ambiguous-data",
            column=table.name(list(layout.periods)[across.index(twice[0])]),
        )
    places: dict[Label, str] = {}
    cells: list[tuple[Label, float, Entry]] = []
    left_out = sum(line.unplaced for line in chosen)
    empty_from: dict[Label, bool] = {}
    for line in chosen:
        # The newest count of a download stands where older ones are empty, and may be a sum by chance.
        line = line if options.report_time else without_misplaced_total(line, lines, layout, notes)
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
