"""A forecast can learn from the series of other places, which are read and aligned here."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, at
from calibrate.core.python_objects import PythonObject
from calibrate.ingest.cells import words
from calibrate.ingest.counts import round_to_counts
from calibrate.ingest.listing import list_value_columns
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.reader import TableSource, open_table, read
from calibrate.ingest.tables.table import Table
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series, average_replicates
from calibrate.spec.series import ObserveSection
from calibrate.study.inputs.inputs import Inputs, name_observe_table
from calibrate.study.inputs.nowcasting import nowcast_once
from calibrate.study.inputs.sources import locate_table, make_reader_options
from calibrate.study.inputs.stored import STORED_OTHERS, is_stored, read_stored_others

_FEWEST_PLACES = 4
_SHARE_OF_A_COPY = 0.6  # of the periods with any case, in which the counts are the same
_MOST_OTHERS = 60  # more would cost time and teach little


def _names_a_measure(name: str) -> bool:
    """Return whether a heading says what its column measures, such as deaths, and so names no place."""
    kinds = (words.names_count, words.names_outcome, words.names_rate, words.names_population)
    return any(is_kind(name) for is_kind in (*kinds, words.is_sex, words.is_disease, words.is_status))


def _is_plain(table: Table, name: str) -> bool:
    """Return whether a column has only whole numbers, which fall too often to be taken for running totals."""
    index = table.find(name)
    cells = [row[index] for row in table.data_rows]
    if words.names_running_total(name) or not all(map(str.isdecimal, cells)):
        return False
    steps = np.diff(np.array(cells, dtype=float))
    return bool(3 * min(np.sum(steps < 0), np.sum(steps > 0)) > np.count_nonzero(steps))


def has_a_column_per_place(source: TableSource, options: Options) -> bool:
    """Return whether a table has the counts of several places side by side, the chosen column among them.

    Every column must be readable. Reading each takes seconds in all, so a plain column is taken to read as
    the chosen one does, unless the table has totals to check, or repeats a period.
    """
    with open_table(source, options, Notes()) as table:
        names = list_value_columns(table, options)
        if table.source.name or options.column not in names or len(names) < _FEWEST_PLACES:
            return False
        row_count = sum(1 for _ in table.rows())
    if any(map(_names_a_measure, names)):
        return False
    labels = [table.get_sample(index) for index, name in enumerate(table.header) if name not in names]
    is_simple = any(len(set(cells)) == row_count for cells in labels)
    try:
        for name in names:
            if options.cumulative or not (is_simple and _is_plain(table, name)):
                read(source, replace(options, column=name))
    except InputError:
        return False
    return True


def _read_others(source: TableSource, options: Options) -> list[Series]:
    """Return a series of counts from each column of numbers that is not named for what it measures."""
    with open_table(source, options, Notes()) as table:
        if not (names := [name for name in list_value_columns(table, options) if not _names_a_measure(name)]):
            raise InputError(
                "it has no column of cases. Give a table with a column for each place.", "invalid-data"
            )
    return [round_to_counts(read(source, replace(options, column=name))) for name in names]


def read_named_others(file: str | PythonObject, first: ObserveSection, path: Path) -> list[Series]:
    """Return the series in the file of [outlook] others. If `first` names it too, it is read in that way."""
    with at(path, "[outlook] others"):
        if file == first.file:
            return _read_others(locate_table(file, first.sha256, path.parent), make_reader_options(first))
        source = locate_table(file, None, path.parent)
        if file == STORED_OTHERS and is_stored(source):
            return [round_to_counts(other) for other in read_stored_others(source)]
        return _read_others(source, Options())


def _look_up_counts(series: Series, other: Series) -> Floats:
    """Return the count of `other` in each period of `series`, or NaN where it has no such period."""
    other = average_replicates(other)
    if other.dated != series.dated or not len(other):
        return np.full(len(series), np.nan)
    rows = np.minimum(np.searchsorted(other.start, series.start), len(other) - 1)
    is_same = (other.start[rows] == series.start) & (other.end[rows] == series.end)
    return np.where(is_same, other.value[rows], np.nan)


def _is_copy(counts: Floats, original: Floats) -> bool:
    """Return whether two series agree in most periods, as two downloads for the same place do."""
    compared = counts + original > 0
    return bool(compared.any() and np.mean(counts[compared] == original[compared]) > _SHARE_OF_A_COPY)


def align_others(inputs: Inputs, history: Series, others: Sequence[Series]) -> list[Series]:
    """Return the other places' counts in the periods of `history`, with nowcasts if `history` has one.

    Places without cases in those periods are left out, as is any copy of `history` itself.
    """
    if get_nowcast(history) is not None:
        with at(inputs.path, f"{name_observe_table(0)} nowcast"):
            others = [other if get_nowcast(other) else nowcast_once(other) for other in others]
    # A run folder has dealt with the others' incomplete counts at its own date, and at no earlier one.
    are_checked = inputs.spec.outlook.others == STORED_OTHERS and history.end[-1] >= inputs.history.end[-1]
    history = average_replicates(history)
    nowcast = get_nowcast(history)
    is_late, known = (nowcast.is_rough, nowcast.known) if nowcast else (False, history.value)
    usable = []
    for other in others:
        counts = _look_up_counts(history, other)
        if not (are_checked or get_nowcast(other)):  # it is taken to be as incomplete as `history`
            counts = np.where(is_late, np.nan, counts)
        if np.nansum(counts) > 0 and not (_is_copy(counts, known) or _is_copy(counts, history.value)):
            usable.append(Series(other.name, history.start, history.end, counts))
    largest = np.argsort([-np.nansum(other.value) for other in usable], kind="stable")[:_MOST_OTHERS]
    return [usable[index] for index in sorted(largest)]
