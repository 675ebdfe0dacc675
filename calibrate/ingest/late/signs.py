"""Columns that were not asked for, and show that the last counts are incomplete.

They only feed a warning, so a fault in one of them is no error.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import NumberParser
from calibrate.ingest.late.increments import from_increments
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.late.times import spans_of_cells
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.records import Records
from calibrate.ingest.tables.table import Table
from calibrate.series.completeness import Completeness, known_shares

# What follows the name of a nowcast's column in those of its interval.
_INTERVALS = {"casos_est": ("_min", "_max"), "nowcast": ("_low", "_high")}


def _estimate(table: Table, value: int) -> int | None:
    """The column with an estimate of the final counts."""
    names = [f"{table.header[value]}_est", *["nowcast"] * words.names_cases(table.header[value])]
    return next((table.header.index(name) for name in names if name in table.header), None)


def _download(table: Table, taken: list[int]) -> int | None:
    named = (index for index, name in enumerate(table.header) if words.names_download(name))
    return next((index for index in named if index not in taken), None)


def columns(table: Table, value: int, taken: list[int]) -> list[int]:
    return [index for index in (_estimate(table, value), _download(table, taken)) if index is not None]


def _downloaded(table: Table, records: Records, index: int, rows: Integers, options: Options) -> Any:
    with suppress(InputError):
        cells = dict.fromkeys(records.columns[index].present(rows), 0)
        if spans := spans_of_cells(table, index, cells, True, options, Notes()):
            return np.datetime64(max(last for _, last in spans.values()))
    return None


def of_counts(
    table: Table,
    records: Records,
    value: int,
    taken: list[int],
    rows: Integers,
    start: Any,
    values: Floats,
    options: Options,
) -> Completeness | None:
    """`start` and `values` are those of `rows`. `taken` are the columns of times."""
    download, estimate = _download(table, taken), _estimate(table, value)
    is_dated = download is not None and start.dtype.kind == "M"
    downloaded = _downloaded(table, records, download or 0, rows, options) if is_dated else None
    if estimate is not None and not options.cumulative:
        with suppress(InputError):
            column, name = records.columns[estimate], table.header[estimate]
            read = NumberParser(column.present(rows), options, Notes(), False, False)
            final = np.array([read(column[row], 0) for row in rows])
            starts, of_row = np.unique(start, return_inverse=True)
            known, expected = (np.bincount(of_row, x) for x in (values, np.fmax(final, values)))
            # A source may make no estimate for a small place, so one that equals the count says nothing.
            shares = np.where(expected > known, (known + 1) / (np.abs(expected) + 1), np.nan)
            has_interval = name in _INTERVALS and all(table.has(name + end) for end in _INTERVALS[name])
            return Completeness(downloaded, name, "nowcast = true" * has_interval, starts, shares)
    return None if downloaded is None else Completeness(downloaded)


def of_cases(rows: ReportedRows) -> Completeness:
    """Of a line list, by its dates of entry."""
    reports, name = from_increments(rows, None, Notes()).reports, rows.times.name
    assert reports is not None
    remedy = f'report_time = "{name}"'
    return Completeness(reports.times[-1], name, remedy, reports.start, known_shares(reports))
