"""An entry is a value with its period, on the way from a table's cell to a Series."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.ingest.notes import Notes
from calibrate.ingest.questions import Answer, ask

#: A period is a first and a last day, or two plain numbers.
Period = tuple[Any, Any]


@dataclass(frozen=True, slots=True)
class Entry:
    """An entry holds one value, its period and its line in the file.

    Attributes:
        value: The number, or NaN if it is missing or censored.
        censored: The range of a censored value, such as "<5". It is empty for any other.
        cell: The value as the table writes it.
        beside: The row's numbers in the other columns that were asked for.
    """

    period: Period
    value: float
    line: int
    censored: str = ""
    cell: str = ""
    beside: tuple[float, ...] = ()

    @property
    def is_known(self) -> bool:
        return bool(self.censored) or not math.isnan(self.value)


def find_next_start(end: Any) -> Any:
    """Return the start of the period that follows one with this end."""
    return end + dt.timedelta(1) if isinstance(end, dt.date) else end


def make_no_values_error(name: str) -> InputError:
    """Return the error for a column or a row in which every value is missing."""
    return InputError(
        '"{name}" has no values. Check the column and the rows that you chose.', "invalid-data", name=name
    )


def make_not_addable_error(column: str) -> InputError:
    """Return the error for a column, such as a standard error, that cannot be combined over rows."""
    return InputError(
        'the column "{name}" belongs to single rows, and here rows are added up or subtracted. Give a table '
        "with one row for each observation, or choose the rows with {option:where}.",
        "conflict",
        name=column,
    )


def note_unplaced(cases: float, notes: Notes) -> None:
    """Note how many cases were left out for want of a period, if there are any."""
    if cases:
        notes.say_counted(
            "{count:.12g} case has no valid period, and was left out.",
            "{count:.12g} cases have no valid period, and were left out.",
            count=float(cases),
        )


def refuse_censored(entries: Iterable[Entry], use: str) -> None:
    """Raise a question if any entry is censored. `use` is a clause that says what a range cannot do."""
    if censored := [entry for entry in entries if entry.censored]:
        texts = list(dict.fromkeys(entry.cell for entry in censored))
        problem = say(
            'line {line:d}: "{cell}" is censored, so {use}.', line=censored[0].line, cell=texts[0], use=use
        )
        raise ask(problem, Answer({"missing": texts[:10]}, say("such periods are missing")))


def sum_by_period(entries: Iterable[Entry], notes: Notes) -> list[Entry]:
    """Return one entry for each period, in time order. A period with a missing part is missing."""
    groups: dict[Period, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.period, []).append(entry)
    refuse_censored(
        (entry for group in groups.values() if len(group) > 1 for entry in group),
        say("it cannot be added to the other rows of its period"),
    )
    partly_missing = sum(
        0 < sum(math.isnan(entry.value) for entry in group) < len(group) for group in groups.values()
    )
    if partly_missing:
        notes.say_counted(
            "{count} period is missing, because one of its rows has no value.",
            "{count} periods are missing, because each has a row with no value.",
            count=partly_missing,
        )
    return [
        replace(
            group[0],
            value=math.fsum(entry.value for entry in group),
            beside=tuple(map(math.fsum, zip(*(entry.beside for entry in group), strict=True))),
        )
        for group in map(groups.__getitem__, sorted(groups))
    ]


def keep_replicates(entries: Sequence[Entry], notes: Notes) -> list[Entry]:
    """Return the entries in time order, without adding up those of one period."""
    notes.say_counted(
        "The values were kept apart as replicates: {values} in {count} period.",
        "The values were kept apart as replicates: {values} in {count} periods.",
        values=len(entries),
        count=len({entry.period for entry in entries}),
    )
    return sorted(entries, key=lambda entry: entry.period)


def add_absent_parts(entries: Sequence[Entry]) -> list[Entry]:
    """Add a NaN entry to each period that has fewer rows than an earlier period of its year.

    A running total that lacks a place then becomes missing, and does not seem to fall.
    """
    absent, most, previous_year = [], 0, None
    for period, parts in sorted(Counter(entry.period for entry in entries).items()):
        year = getattr(period[1], "year", None)
        # Where the count starts again each year, a place may have no row until its first case.
        most, previous_year = max(parts, most if year == previous_year else 0), year
        if parts < most:
            absent.append(Entry(period, math.nan, 0))
    return [*entries, *absent]


def find_overlap(entries: Sequence[Entry]) -> tuple[Entry, Entry] | None:
    """Return the first two neighbours whose periods overlap, or None. Replicates do not count."""
    for one, other in pairwise(entries):
        if one.period != other.period and (
            other.period[0] < one.period[1]
            or (other.period[0] == one.period[1] and isinstance(one.period[1], dt.date))
        ):
            return one, other
    return None


def is_counted_from_one_start(entries: Sequence[Entry]) -> bool:
    """Return whether the periods share their first day and end ever later, as Project Tycho's totals do."""
    overlaps = [pair for pair in pairwise(entries) if find_overlap(pair)]
    share_start = all(one.period[0] == other.period[0] for one, other in overlaps)
    return bool(overlaps) and share_start and 2 * len(overlaps) >= len(entries)
