"""From dated values to a Series: adding up strata, checking totals and periods, undoing a running total."""

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from calibrate.arrays import Floats, Mask
from calibrate.data.labels import Label, span
from calibrate.data.notes import Notes
from calibrate.data.options import Options, option
from calibrate.data.series import Series, plain, stops, subset
from calibrate.data.words import names_running_total
from calibrate.errors import InputError

#: A first and a last day, or two plain numbers.
Period = tuple[Any, Any]


@dataclass(frozen=True, slots=True)
class Entry:
    period: Period
    value: float
    line: int


def adds_up(parts: Iterable[float], total: float) -> bool:
    """True also where the total is not stated. Decimals may have been rounded."""
    known = [part for part in parts if not math.isnan(part)]
    rounding = 0.0 if all(value % 1 == 0 for value in (*known, total)) else 0.002 * abs(total)
    return math.isnan(total) or abs(math.fsum(known) - total) <= rounding


def wrong_total(line: int, parts: Iterable[float], total: float, more: str = "") -> InputError:
    return InputError(
        f"line {line}: the values do not add up to the stated total: they make "
        f"{plain(float(np.nansum(list(parts))))}, not {plain(total)}.{more} Export the table again, or if "
        f"its totals are known not to be sums, say {option('totals', 'ignore')}."
    )


def unnamed_total(strata: Floats) -> int | None:
    """Among `strata[stratum, period]`, one that is always the sum of the others, as Brazil of its regions."""
    known = np.nan_to_num(strata)
    if np.count_nonzero(known.any(axis=1)) < 3 or (known.shape[1] < 2 and len(known) < 5):
        return None
    found = np.flatnonzero(np.all(2 * known == known.sum(axis=0), axis=1))
    return int(found[0]) if len(found) else None


def summed(entries: Iterable[Entry], notes: Notes) -> list[Entry]:
    """One entry for each period, in order. A period with a missing part is missing."""
    groups: dict[Period, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.period, []).append(entry)
    partly = sum(
        0 < sum(math.isnan(entry.value) for entry in group) < len(group) for group in groups.values()
    )
    if partly:
        notes.say("{count} periods are missing, because one of the rows that make them up is.", count=partly)
    return [
        Entry(period, math.fsum(entry.value for entry in groups[period]), groups[period][0].line)
        for period in sorted(groups)
    ]


def first_overlap(entries: Sequence[Entry]) -> tuple[Entry, Entry] | None:
    for one, other in pairwise(entries):
        if other.period[0] < one.period[1] or (
            other.period[0] == one.period[1] and isinstance(one.period[1], dt.date)
        ):
            return one, other
    return None


def _starts_a_year(day: Any) -> bool:
    if not isinstance(day, dt.date):
        return False
    year = (day + dt.timedelta(4)).year
    return day in (dt.date(year, 1, 1), span(Label("week", year, 1))[0])


def _increments(entries: Sequence[Entry], notes: Notes) -> list[Entry]:
    """New cases from a running total, which may start again with each year."""
    known = [entry for entry in entries if not math.isnan(entry.value)]
    pairs = list(pairwise(known))
    yearly = any(b.value < a.value and _starts_a_year(b.period[0]) for a, b in pairs) or all(
        _starts_a_year(e.period[0]) for e in known
    )
    found = known[:1]
    for before, entry in pairs:
        if yearly and _starts_a_year(entry.period[0]):
            found.append(entry)
            continue
        # After a gap, the rise belongs to the whole stretch since the last known total.
        start = (
            before.period[1] + dt.timedelta(1) if isinstance(before.period[1], dt.date) else before.period[1]
        )
        rise = entry.value - before.value
        if rise < 0:
            notes.say(
                "The running total falls on line {line}, so that period is missing.", line=str(entry.line)
            )
        found.append(Entry((start, entry.period[1]), rise if rise >= 0 else math.nan, entry.line))
    if (
        len(found) > 1
        and not _starts_a_year(found[0].period[0])
        and found[0].value > np.nanmax([0, *(e.value for e in found[1:])])
    ):
        notes.say("The first running total holds cases from before the table, so its period is missing.")
        found[0] = replace(found[0], value=math.nan)
    notes.say("The values are running totals, and were turned into new cases per period.")
    return found


def _note_holes(series: Series, notes: Notes) -> None:
    if gaps := int(np.sum(series.start[1:] > stops(series)[:-1])):
        notes.say("Gaps between periods: {count}. They count as missing, not as zero.", count=gaps)
    if missing := int(np.isnan(series.value).sum()):
        notes.say("Missing values: {count} of {total}.", count=missing, total=len(series))


def window(series: Series, keep: Mask) -> Series:
    """A part of `series`, with notes on its own gaps in place of those on the whole."""
    part, before, after = subset(series, keep), Notes(), Notes()
    _note_holes(series, before)
    _note_holes(part, after)
    return replace(part, notes=(*(note for note in series.notes if note not in before.all()), *after.all()))


def assemble(name: str, entries: Sequence[Entry], options: Options, notes: Notes) -> Series:
    """`entries` are in order, one for each period."""
    if all(math.isnan(entry.value) for entry in entries):
        raise InputError(f'"{name}" has no values. Check the column and the rows that you chose.')
    if overlap := first_overlap(entries):
        one, other = overlap
        raise InputError(
            f"the periods of line {one.line} ({one.period[0]} to {one.period[1]}) and line {other.line} "
            f"({other.period[0]} to {other.period[1]}) overlap. Correct the date, or choose another time "
            f"column with --time."
        )
    if options.cumulative is None and names_running_total(name):
        raise InputError(
            f'"{name}" is named as a running total. Turn it into new cases with --cumulative (in a config, '
            "cumulative = true), or keep it as it is with --no-cumulative."
        )
    entries = _increments(entries, notes) if options.cumulative else entries
    dtype = "datetime64[D]" if isinstance(entries[0].period[0], dt.date) else "float64"
    start, end = np.array([entry.period for entry in entries], dtype=dtype).T
    series = Series(name, start, end, np.array([entry.value for entry in entries]))
    _note_holes(series, notes)
    if np.any(series.value < 0):
        notes.say("Some values are negative. If such a value means missing, empty its cell.")
    rises = np.diff(series.value[~np.isnan(series.value)])
    if options.cumulative is None and len(rises) > 11 and np.all(rises >= 0) and np.any(rises > 0):
        notes.say("The values never fall. If they are running totals, set the option cumulative.")
    return replace(series, notes=notes.all())
