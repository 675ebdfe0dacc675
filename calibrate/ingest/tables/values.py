"""Which column holds the cases. It takes a name and values that both fit, or else the reader asks."""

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
from calibrate.ingest.cells.numbers import is_number, rough_value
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
    cells = list(dict.fromkeys(table.cells(index)))
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


@dataclass(frozen=True)
class _Candidate:
    """A column of numbers. `is_repeated` says that the table has several rows for a time.

    `sums` has its sum at each time, in the table's order. `is_stem` says that other names start with its own.
    """

    index: int
    name: str
    cells: list[str]
    is_repeated: bool
    sums: Floats
    is_stem: bool

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.array([rough_value(cell) for cell in self.cells if is_number(cell)] or [math.nan])

    @property
    def has_fractions(self) -> bool:
        return bool(np.any(self.numbers % 1 > 0))

    @property
    def is_constant(self) -> bool:
        return len(set(self.cells)) == 1 and len(self.cells) > 1

    @property
    def is_identifier(self) -> bool:
        """It numbers the rows or the days, or has codes of one length."""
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
        """Its name says that it is something else, and its values agree."""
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
        return self.has_fractions or self.is_constant or self.is_identifier

    @property
    def variation(self) -> float:
        """The coefficient of variation."""
        return float(np.nan_to_num(self.numbers.std() / (np.abs(self.numbers).mean() + 1e-300)))

    @property
    def merit(self) -> tuple[float, ...]:
        """For the order of the answers. Cases come in waves, and denominators hardly move."""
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


def _candidate(table: Table, index: int, moments: Sequence[tuple[str, ...]], is_repeated: bool) -> _Candidate:
    sums: dict[tuple[str, ...], float] = defaultdict(float)
    for moment, row in zip(moments, table.plain_rows, strict=True):
        sums[moment] += rough_value(row[index]) if is_number(row[index]) else 0
    name = table.header[index]
    is_stem = any(other != name and other.startswith(name) for other in table.header)
    return _Candidate(index, name, table.cells(index), is_repeated, np.array([*sums.values()]), is_stem)


def _evident(candidates: list[_Candidate], is_only_number: bool) -> _Candidate | None:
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
    """One row for each time and stratum, and a number that varies and is no identifier."""
    varying = [c.index for c in numeric if not c.is_unlike_cases]
    keys = [
        index
        for index in range(len(table.header))
        if index in times or (index not in varying and len(set(table.cells(index))) < len(table.plain_rows))
    ]
    return bool(varying) and len({tuple(row[i] for i in keys) for row in table.plain_rows}) == len(
        table.plain_rows
    )


def _looks_like_line_list(table: Table, times: Sequence[int], candidates: list[_Candidate]) -> bool:
    """No column is named or spread as cases are, and the times have very different numbers of rows."""
    sizes = np.unique(
        ["|".join(row[index] for index in times) for row in table.plain_rows], return_counts=True
    )[1]
    has_counts = any(
        (words.names_count(c.name) and c.numbers.max() > 9) or (c.variation > 1 and len(set(c.cells)) > 20)
        for c in candidates
        if not c.is_unlike_cases
    )
    return not has_counts and bool(sizes.std() > 0.25 * sizes.mean())


def find_values(
    table: Table, axis: TimeAxis, times: Sequence[int], options: Options, notes: Notes
) -> int | None:
    """None for a line list. `times` are all the columns of times, and any others that have a use already."""
    if options.column is not None and options.count:
        raise InputError(
            "count is for a line list, which has no column of values. Leave out one of the two options.",
            "conflict",
        )
    if options.column is not None or options.count:
        return None if options.column is None else table.find(options.column)
    moments = [tuple(row[index] for index in axis.columns) for row in table.plain_rows]
    is_repeated = len(set(moments)) <= 0.8 * len(moments) and not options.has_replicates
    others = [index for index in range(len(table.header)) if index not in times]
    numeric = [
        _candidate(table, index, moments, is_repeated or table.source.line_list)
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
            if table.cells(index):
                return index  # it has too few numbers, and reading it will say where
            answers = (
                Answer({"column": c.name or str(c.index + 1)}, table.preview(c.index)) for c in candidates
            )
            raise ask(
                say('the column "{column}" is empty.', column=table.name(index)), *answers, typed="column"
            )
    if chosen := _evident(candidates, len(numeric) == 1):
        if len(others) > 1:
            notes.say(
                'The column "{name}" was read. The option column changes that.', name=table.name(chosen.index)
            )
        return chosen.index
    may_be_counted = any(c.has_fractions for c in numeric) or _may_be_counted(table, axis.columns, numeric)
    if not candidates and len(set(moments)) < len(moments) and not (may_be_counted or options.has_replicates):
        return None
    ranked = sorted(candidates or numeric, key=lambda candidate: candidate.merit, reverse=True)
    columns = [Answer({"column": table.name(c.index)}, table.preview(c.index)) for c in ranked]
    is_list = _looks_like_line_list(table, axis.columns, candidates)
    names = quote_names((table.name(candidate.index) for candidate in ranked), 8)
    problem = (
        say("the cases may be in {names}.", names=names)
        if candidates
        else say("no column clearly holds numbers of cases.")
    )
    if axis.main.kind not in ("year", "number"):
        unit = "month" if axis.main.kind == "month" else axis.main.unit or "week"
        columns.insert(0 if is_list else len(columns), Answer({"count": unit}, say("each row is one case")))
    raise ask(problem, *columns, typed="column")
