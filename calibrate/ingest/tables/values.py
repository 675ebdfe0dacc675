"""This module finds the column of cases. Its name and its values must both fit, or the reader asks."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, quote_names
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import guess_number, is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.running_totals import may_be_running
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_axis import TimeAxis

# Fewer values than this show no pattern.
_FEWEST = 5
# A table under a line list's names may have been counted already, if it is no wider than this.
_NARROW = 6


def is_numeric(table: Table, index: int) -> bool:
    """Return whether at least half of a column's distinct cells in the sample are numbers."""
    cells = list(dict.fromkeys(table.get_sample(index)))
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


@dataclass(frozen=True)
class _Candidate:
    """A candidate is a column of numbers that may hold the cases.

    Attributes:
        is_repeated: Whether the table has several rows for a time.
        sums: The column's sum at each time, in the table's order.
        is_stem: Whether other headings start with this one, as "casos_est" starts with "casos".
    """

    index: int
    name: str
    cells: list[str]
    is_repeated: bool
    sums: Floats
    is_stem: bool

    @cached_property
    def numbers(self) -> np.ndarray:
        """Return the column's cells that are numbers, or one NaN if there are none."""
        return np.array([guess_number(cell) for cell in self.cells if is_number(cell)] or [math.nan])

    @property
    def has_fractions(self) -> bool:
        return bool(np.any(self.numbers % 1 > 0))

    @property
    def is_constant(self) -> bool:
        return len(set(self.cells)) == 1 and len(self.cells) > 1

    @property
    def is_identifier(self) -> bool:
        """Return whether the column numbers the rows or the days, or has codes of one length."""
        if len(self.cells) < _FEWEST:
            return False
        steps = {later - earlier for earlier, later in pairwise(self.numbers)}
        is_padded = len(set(map(len, self.cells))) == 1 and all(map(str.isdecimal, self.cells))
        is_coded = is_padded and (
            any(cell[0] == "0" != cell for cell in self.cells) or len(self.cells[0]) > 5
        )
        return is_coded or (min(steps, default=0) > 0 and len(steps) <= 2 and not self.has_fractions)

    @property
    def cannot_be_cases(self) -> bool:
        """Return whether the column's name says that it is something else, and its values agree."""
        if words.names_rate(self.name) and self.has_fractions:
            return True
        if words.names_count(self.name):
            return False
        is_code = self.is_constant or self.is_identifier or self.is_repeated
        is_row_number = (
            self.index == 0 and not self.name and (self.is_identifier or len(self.cells) < _FEWEST)
        )
        return (
            is_row_number
            or ((words.names_code(self.name) or words.names_place(self.name)) and is_code)
            or (words.names_population(self.name) and self.numbers.min() >= 100)
        )

    @property
    def is_unlike_cases(self) -> bool:
        """Return whether the column has fractions, is constant or is an identifier, as counts seldom are."""
        return self.has_fractions or self.is_constant or self.is_identifier

    @property
    def variation(self) -> float:
        """Return the coefficient of variation."""
        return float(np.nan_to_num(self.numbers.std() / (np.abs(self.numbers).mean() + 1e-300)))

    @property
    def merit(self) -> tuple[float, ...]:
        """Return a sort key that is highest for the likeliest column of cases.

        Cases come in waves, while denominators hardly move.
        """
        is_running = words.names_running_total(self.name) or may_be_running(self.sums)
        return (
            not (self.is_unlike_cases or self.cannot_be_cases),
            not (words.names_outcome(self.name) or words.names_ratio(self.name)),
            self.variation > 0.1 or len(self.cells) < _FEWEST,
            not is_running,
            words.names_cases(self.name),
            words.mentions_cases(self.name),
            words.says_cases(self.name),
            words.names_count(self.name),
            self.is_stem,
            self.variation > 0.3,
            len(set(self.cells)),  # months and codes have few values
        )


def _make_candidate(
    table: Table, index: int, moments: Sequence[tuple[str, ...]], is_repeated: bool
) -> _Candidate:
    """Return a column as a candidate. `moments` has the time cells of each row of the sample."""
    sums: dict[tuple[str, ...], float] = defaultdict(float)
    for moment, row in zip(moments, table.data_rows, strict=True):
        sums[moment] += guess_number(row[index]) if is_number(row[index]) else 0
    name = table.header[index]
    is_stem = any(other != name and other.startswith(name) for other in table.header)
    return _Candidate(index, name, table.get_sample(index), is_repeated, np.array([*sums.values()]), is_stem)


def _find_evident(candidates: list[_Candidate], is_only_number: bool) -> _Candidate | None:
    """Return the one candidate that is clearly the cases, or None if the reader should ask."""
    named = [c for c in candidates if words.names_count(c.name) or words.is_disease(c.name)]
    if len(named) == 1 and not named[0].has_fractions:
        others = [candidate for candidate in candidates if candidate is not named[0]]
        if any(np.array_equal(np.diff(named[0].sums), other.sums[1:]) for other in others):
            return None  # it is the running total of another
        if words.names_cases(named[0].name) and not (named[0].is_identifier and named[0].is_repeated):
            return named[0]
        if words.names_amount(named[0].name) and all(other.is_unlike_cases for other in others):
            return named[0]
    if len(candidates) == 1 and (
        words.names_cases(candidates[0].name) or words.names_amount(candidates[0].name)
    ):
        return candidates[0]
    if len(candidates) != 1 or candidates[0].is_repeated:
        return None
    is_other_thing = candidates[0].has_fractions or words.names_outcome(candidates[0].name)
    return candidates[0] if is_only_number or not is_other_thing else None


def _may_be_counted(table: Table, times: Sequence[int], numeric: list[_Candidate]) -> bool:
    """Return whether a table may hold counts: one row for each time and stratum, and a number that varies."""
    varying = [c.index for c in numeric if not c.is_unlike_cases]
    keys = [
        index
        for index in range(len(table.header))
        if index in times
        or (index not in varying and len(set(table.get_sample(index))) < len(table.data_rows))
    ]
    strata = {tuple(row[index] for index in keys) for row in table.data_rows}
    return bool(varying) and len(strata) == len(table.data_rows)


def _looks_like_line_list(table: Table, times: Sequence[int], candidates: list[_Candidate]) -> bool:
    """Return whether no column looks like counts, and the times have very different numbers of rows."""
    moments = ["|".join(row[index] for index in times) for row in table.data_rows]
    sizes = np.unique(moments, return_counts=True)[1]
    has_counts = any(
        (words.names_count(c.name) and c.numbers.max() > 9) or (c.variation > 1 and len(set(c.cells)) > 20)
        for c in candidates
        if not c.is_unlike_cases
    )
    return not has_counts and bool(sizes.std() > 0.25 * sizes.mean())


def find_value_column(
    table: Table, axis: TimeAxis, times: Sequence[int], options: Options, notes: Notes
) -> int | None:
    """Return the index of the column of values, or None for a line list. Ask if it is not evident.

    `times` are all the columns of times, and any others that have a use already.
    """
    if options.column is not None and options.count:
        raise InputError(
            "{option:count} is for a line list, which has no column of values. Leave out {option:count} or "
            "{option:column}.",
            "conflict",
        )
    if options.column is not None or options.count:
        return None if options.column is None else table.find(options.column)
    moments = [tuple(row[index] for index in axis.columns) for row in table.data_rows]
    is_repeated = len(set(moments)) <= 0.8 * len(moments) and not options.has_replicates
    others = [index for index in range(len(table.header)) if index not in times]
    numeric = [
        _make_candidate(table, index, moments, is_repeated or table.source.line_list)
        for index in others
        if is_numeric(table, index)
    ]
    is_alone = len(others) == len(numeric) == 1 and not (is_repeated or table.source.line_list)
    candidates = (
        numeric if is_alone else [candidate for candidate in numeric if not candidate.cannot_be_cases]
    )
    is_whole_list = len(table.header) > _NARROW or any(map(table.has, table.source.of_each_case))
    if table.source.line_list and (is_whole_list or not candidates):
        return None
    for index in others:
        if words.names_cases(table.header[index]) and not any(words.names_count(c.name) for c in candidates):
            if table.get_sample(index):
                return index  # it has too few numbers, and reading it will say where
            answers = (
                Answer({"column": c.name or str(c.index + 1)}, table.preview(c.index)) for c in candidates
            )
            raise ask(
                say('the column "{column}" is empty.', column=table.name(index)), *answers, typed="column"
            )
    if chosen := _find_evident(candidates, len(numeric) == 1):
        if len(others) > 1:
            notes.say(
                'The column "{name}" was read. Use {option:column} to choose another.',
                name=table.name(chosen.index),
            )
        return chosen.index
    may_be_counted = any(c.has_fractions for c in numeric) or _may_be_counted(table, axis.columns, numeric)
    if not candidates and len(set(moments)) < len(moments) and not (may_be_counted or options.has_replicates):
        return None
    ranked = sorted(candidates or numeric, key=lambda candidate: candidate.merit, reverse=True)
    columns = [Answer({"column": table.name(c.index)}, table.preview(c.index)) for c in ranked]
    is_list = _looks_like_line_list(table, axis.columns, candidates)
    names = quote_names((table.name(candidate.index) for candidate in ranked), 8)
    problem = say("no column clearly holds numbers of cases.")
    if candidates:
        problem = say("the cases may be in {names}.", names=names)
    if axis.main.kind not in ("year", "number"):
        unit = "month" if axis.main.kind == "month" else axis.main.unit or "week"
        columns.insert(0 if is_list else len(columns), Answer({"count": unit}, say("each row is one case")))
    raise ask(problem, *columns, typed="column")
