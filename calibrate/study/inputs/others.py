"""The series of other places, from which a forecast learns: as one table, and back."""

import csv
import io
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.ingest.cells import words
from calibrate.ingest.counts import as_counts
from calibrate.ingest.listing import value_columns
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.reader import Source, opened, read
from calibrate.series.incomplete import nowcast_of
from calibrate.series.series import Series, averaged, label, plain

#: In a run folder.
STORED_OTHERS = "series-others.csv"
_FEWEST_PLACES = 4
_SHARE_OF_A_COPY = 0.6  # of the periods with any case, in which the counts are the same
_MOST_OTHERS = 60  # more would cost time and teach little


def _names_a_measure(name: str) -> bool:
    kinds = (words.names_count, words.names_outcome, words.names_rate, words.names_population)
    return any(is_kind(name) for is_kind in (*kinds, words.is_sex, words.is_disease, words.is_status))


def has_a_column_per_place(source: Source, options: Options) -> bool:
    """Several columns of counts, the chosen one among them, and none that is named for what it measures."""
    with opened(source, options, Notes()) as table:
        names = value_columns(table, options)
        if table.source.name or options.column not in names or len(names) < _FEWEST_PLACES:
            return False
    if any(_names_a_measure(name) for name in names):
        return False
    try:
        return bool(read_others(source, options))
    except InputError:
        return False


def read_others(source: Source, options: Options) -> list[Series]:
    """One from each column of numbers that is not named for what it measures."""
    with opened(source, options, Notes()) as table:
        if not (names := [name for name in value_columns(table, options) if not _names_a_measure(name)]):
            raise InputError(
                "it has no column of cases. Give a table with a column for each place.", "invalid-data"
            )
    return [as_counts(read(source, replace(options, column=name))) for name in names]


def _in_periods_of(series: Series, other: Series) -> Floats:
    """The counts of `other`, missing where it has no such period."""
    other = averaged(other)
    if other.dated != series.dated or not len(other):
        return np.full(len(series), np.nan)
    rows = np.minimum(np.searchsorted(other.start, series.start), len(other) - 1)
    is_same = (other.start[rows] == series.start) & (other.end[rows] == series.end)
    return np.where(is_same, other.value[rows], np.nan)


def _is_copy(counts: Floats, original: Floats) -> bool:
    """Another download of the same place differs in some periods."""
    compared = counts + original > 0
    return bool(compared.any() and np.mean(counts[compared] == original[compared]) > _SHARE_OF_A_COPY)


def beside(history: Series, others: Sequence[Series], are_checked: bool) -> list[Series]:
    """Those with cases in the periods of `history`, and with nothing later. Its own copy is left out.

    Those of a run folder `are_checked`: their incomplete counts are nowcast or left out already.
    """
    history = averaged(history)
    nowcast = nowcast_of(history)
    is_late, known = (nowcast.is_rough, nowcast.known) if nowcast else (False, history.value)
    usable = []
    for other in others:
        counts = _in_periods_of(history, other)
        if not (are_checked or nowcast_of(other)):  # its reports are taken to be as late as the series'
            counts = np.where(is_late, np.nan, counts)
        if np.nansum(counts) > 0 and not (_is_copy(counts, known) or _is_copy(counts, history.value)):
            usable.append(Series(other.name, history.start, history.end, counts))
    largest = np.argsort([-np.nansum(other.value) for other in usable], kind="stable")[:_MOST_OTHERS]
    return [usable[index] for index in sorted(largest)]


def others_csv(others: Sequence[Series]) -> str:
    """All have the same periods. They are numbered, since a place's name may look like a time or a code."""
    text, first = io.StringIO(), others[0]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["start", "end", *(f"place_{number}" for number in range(1, len(others) + 1))])
    columns = (map(plain, other.value) for other in others)
    writer.writerows(zip(map(label, first.start), map(label, first.end), *columns, strict=True))
    return text.getvalue()
