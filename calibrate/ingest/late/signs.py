"""Columns that were not asked for can show that the last counts are incomplete.

They only feed a warning, so a fault in one of them is not an error.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError
from calibrate.core.spelling import CONFIG
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import NumberParser
from calibrate.ingest.late.increments import count_increments
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.late.times import parse_report_cells
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.records import Records
from calibrate.ingest.tables.table import Table
from calibrate.series.completeness import Completeness, estimate_known_shares

# The columns of a nowcast's interval have its name with these endings.
_INTERVALS = {"casos_est": ("_min", "_max"), "nowcast": ("_low", "_high")}


def _find_estimate_column(table: Table, value: int) -> int | None:
    """Return the column that estimates the final counts of the column `value`, or None."""
    names = [f"{table.header[value]}_est"]
    if words.names_cases(table.header[value]):
        names.append("nowcast")
    return next((table.header.index(name) for name in names if name in table.header), None)


def _find_download_column(table: Table, taken: list[int]) -> int | None:
    """Return the first column that is named as a download and is not `taken`, or None."""
    named = (index for index, name in enumerate(table.header) if words.names_download(name))
    return next((index for index in named if index not in taken), None)


def find_sign_columns(table: Table, value: int, taken: list[int]) -> list[int]:
    """Return the columns that must be loaded for `assess_counts`. `taken` are the columns of times."""
    return [
        index
        for index in (_find_estimate_column(table, value), _find_download_column(table, taken))
        if index is not None
    ]


def _read_download_day(table: Table, records: Records, index: int, rows: Integers, options: Options) -> Any:
    """Return the latest day that `rows` have in the column `index`, or None if it cannot be read."""
    with suppress(InputError):
        cells = dict.fromkeys(records.columns[index].list_distinct(rows), 0)
        if spans := parse_report_cells(table, index, cells, True, options, Notes()):
            return np.datetime64(max(last for _, last in spans.values()))
    return None


def assess_counts(
    table: Table,
    records: Records,
    value: int,
    taken: list[int],
    rows: Integers,
    start: Any,
    values: Floats,
    options: Options,
) -> Completeness | None:
    """Return what a table's nowcast and download date show of its completeness, or None if it has neither.

    `start` and `values` have an item for each of `rows`. `taken` are the columns of times.
    """
    download, estimate = _find_download_column(table, taken), _find_estimate_column(table, value)
    is_dated = download is not None and start.dtype.kind == "M"
    downloaded = _read_download_day(table, records, download or 0, rows, options) if is_dated else None
    if estimate is not None and not options.cumulative:
        with suppress(InputError):
            column, name = records.columns[estimate], table.header[estimate]
            parse = NumberParser(column.list_distinct(rows), options, Notes(), False, False)
            final = np.array([parse(column[row], 0) for row in rows])
            starts, row_periods = np.unique(start, return_inverse=True)
            known, expected = (np.bincount(row_periods, x) for x in (values, np.fmax(final, values)))
            # A source may make no estimate for a small place, so one that equals the count says nothing.
            shares = np.where(expected > known, (known + 1) / (np.abs(expected) + 1), np.nan)
            has_interval = name in _INTERVALS and all(table.has(name + end) for end in _INTERVALS[name])
            remedy = "nowcast = true" if has_interval else ""
            return Completeness(downloaded, name, remedy, starts, shares)
    return None if downloaded is None else Completeness(downloaded)


def assess_line_list(rows: ReportedRows) -> Completeness:
    """Return the completeness of a line list's last counts, as its dates of entry show it."""
    reports, name = count_increments(rows, None, Notes()).reports, rows.times.name
    assert reports is not None
    remedy = CONFIG.write_options({"report_time": name})
    return Completeness(reports.times[-1], name, remedy, reports.start, estimate_known_shares(reports))
