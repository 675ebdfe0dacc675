"""Counting the cases of a line list by day, week or month."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Sequence

from calibrate.core.arrays import Integers
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.data.readers.entries import Entry, Period
from calibrate.data.readers.labels import add_months
from calibrate.data.readers.notes import Notes

_MONDAY, _SUNDAY = 0, 6


def _period_around(day: dt.date, unit: str, weekday: int) -> Period:
    if unit == "month":
        return add_months(day, 0), add_months(day, 1) - dt.timedelta(1)
    first = day - dt.timedelta((day.weekday() - weekday) % 7)
    return (day, day) if unit == "day" else (first, first + dt.timedelta(6))


def count_cases(
    times: Sequence[Period], cases: Integers, unit: str, calendar: str | None, place: Callable[[int], str]
) -> list[Entry]:
    """Every period from the first case to the last. `place` says where in the file a time stands."""
    is_weekly = (times[0][1] - times[0][0]).days == 6  # weeks that are given are kept as they are
    weekday = times[0][0].weekday() if is_weekly else _MONDAY if calendar == "iso" else _SUNDAY
    counts: Counter[Period] = Counter()
    for index, ((first, last), count) in enumerate(zip(times, cases, strict=True)):
        if last > (period := _period_around(first, unit, weekday))[1]:
            raise InputError(
                say(
                    "{place} is longer than one {unit}, so it cannot be counted that way. Choose a column of "
                    "dates with --time.",
                    place=place(index),
                    unit=unit,
                ),
                "invalid-data",
            )
        counts[period] += int(count)
    entries, period, last = [], min(counts), max(counts)
    while period <= last:
        entries.append(Entry(period, float(counts[period]), 0))
        period = _period_around(period[1] + dt.timedelta(1), unit, weekday)
    return entries


def note_mostly_empty(entries: Sequence[Entry], notes: Notes) -> None:
    first, last = entries[0].period, entries[-1].period
    if len(entries) > 4 * sum(entry.value > 0 for entry in entries) and (last[0] - first[0]).days > 3650:
        notes.say(
            "The dates reach from {first} to {last}, and most periods are empty. Some dates may be mistyped.",
            first=str(first[0]),
            last=str(last[1]),
        )
