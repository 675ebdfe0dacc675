"""A starter is written for a table of cases, which is read here with what it says of its population."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from calibrate.core.errors import InputError
from calibrate.forecasting.nowcasts.published import INTERVAL_COLUMNS
from calibrate.ingest.late.series import cut_at_time
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Question
from calibrate.ingest.reader import TableSource, add_report_time, open_table, read
from calibrate.series.series import Series

_POPULATION_COLUMN = "pop"


class Prompter(Protocol):
    """A front end that can ask its user for what the file and the options leave open."""

    def answer(self, question: Question) -> Mapping[str, Any]:
        """Return the reader's options that answer one of its questions."""

    def ask_population(self) -> str:
        """Return the population as the user typed it."""


@dataclass(frozen=True)
class CaseTable:
    """A user's table holds the `series` that `options` read from it, and may have other useful columns.

    `report_column` is the column that says when each case was entered, if there is one. `has_nowcast` says
    that the table has the interval of a nowcast of its own.
    """

    source: TableSource
    options: Options
    series: Series
    report_column: str | None
    has_nowcast: bool
    has_population: bool
    is_from_infodengue: bool


def _read_series(cases: TableSource | Series, options: Options) -> Series:
    """Return the series that a config would read from `cases` with these options."""
    if not isinstance(cases, Series):
        return read(cases, options)
    # The table of a Series has only its latest counts, so its reports are put back.
    series = read(cases.to_frame(), replace(options, as_of=None))
    series = replace(series, name=cases.name, reports=cases.reports, completeness=cases.completeness)
    return series if options.as_of is None else cut_at_time(series, options.as_of)


def read_cases(cases: TableSource | Series, options: Options, prompter: Prompter | None) -> CaseTable:
    """Read the cases, and add the user's answers to the options. Without a prompter a question is raised."""
    while True:
        try:
            series = _read_series(cases, options)
            break
        except Question as question:
            if prompter is None:
                raise
            options = options.merge(prompter.answer(question))
    source = cases.to_frame() if isinstance(cases, Series) else cases
    with open_table(source, options, Notes()) as table:
        report_column = None
        with suppress(InputError):
            report_column = add_report_time(table, options, Notes(), is_wanted=True).report_time
        return CaseTable(
            source,
            options,
            series,
            report_column,
            has_nowcast=any(map(table.has, INTERVAL_COLUMNS)),
            has_population=table.has(_POPULATION_COLUMN),
            is_from_infodengue=table.has("casos_est"),
        )


def read_stated_population(table: CaseTable) -> int | None:
    """Return the last value of the column `pop` in the chosen rows, or None if there is no usable one.

    Rows of one period are added up only in InfoDengue's files, where each row is a town. The strata of
    another table may each repeat the whole population.
    """
    if not table.has_population:
        return None
    options = replace(table.options, cumulative=False, gaps=None)
    try:
        series = read(table.source, options, {_POPULATION_COLUMN: table.is_from_infodengue})
    except InputError:
        return None
    people = series.columns.get(_POPULATION_COLUMN, np.empty(0))
    people = people[people >= 1]
    return int(people[-1]) if len(people) else None


def parse_population(population: float | str) -> int:
    """Return a population as a whole number. Text may have thousands marks, or an exponent as in 1.3e6."""
    text = str(population).strip()
    if not isinstance(population, str):  # so its point is no thousands mark
        if population >= 0 and float(population).is_integer():
            return int(population)
    elif re.fullmatch(r"[0-9]+|[0-9]{1,3}([., _][0-9]{3})+", text):
        return int(re.sub(r"\D", "", text))
    elif re.fullmatch(r"[0-9]+(\.[0-9]+)?[eE]\+?[0-9]", text):
        return round(float(text))
    raise InputError(
        'the population "{text}" is not a whole number. Write it in full, such as 1332845.',
        "invalid-value",
        text=text,
    )


def name_place(table: CaseTable) -> str:
    """Return what a starter's title calls the place: its row, or else its file, or else its column."""
    return table.options.row or (table.source.stem if isinstance(table.source, Path) else table.series.name)
