"""Days without a report, whose cases the next report may hold, as Monday's holds the weekend."""

import datetime as dt
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from calibrate.ingest.entries import Entry, after
from calibrate.ingest.notes import Notes

# A day that holds one more has about twice the next day's cases.
_HOLDS_MORE = 1.6


def _first_start(entries: Sequence[Entry]) -> object:
    """Nothing is before the first row, so it covers what later rows on its day of the week do."""
    first, last = entries[0].period
    if first != last or not isinstance(first, dt.date):
        return first
    alike = [
        end - start for start, end in (entry.period for entry in entries[1:]) if (end - last).days % 7 == 0
    ]
    return last - statistics.median_low(alike) if alike else first


def accumulated(entries: Sequence[Entry], notes: Notes) -> list[Entry]:
    """Each value's period starts where the last one with a value ended."""
    known = [entry for entry in entries if entry.is_known]
    widened = [
        known[0],
        *(replace(entry, period=(after(last.period[1]), entry.period[1])) for last, entry in pairwise(known)),
    ]
    widened[0] = replace(known[0], period=(_first_start(widened), known[0].period[1]))
    notes.say(
        "Values that also hold the cases of the gap before them: {count}.",
        count=sum(old.period != new.period for old, new in zip(known, widened, strict=True)),
    )
    return [*widened, *(entry for entry in entries if entry.period > known[-1].period)]


def note_held_days(entries: Sequence[Entry], notes: Notes) -> None:
    """For daily rows in which the value after each short gap stands well above the next."""
    known = [entry for entry in entries if not math.isnan(entry.value)]
    if not all(
        isinstance(entry.period[0], dt.date) and entry.period[0] == entry.period[1] for entry in known
    ):
        return
    resumed = [
        (entry, following)
        for before, entry, following in zip(known, known[1:], known[2:], strict=False)
        if 1 < (entry.period[0] - before.period[0]).days < 5 and following.period[0] == after(entry.period[0])
    ]
    mondays = [pair for pair in resumed if pair[0].period[0].weekday() == 0]
    held, usual = (sum(pair[side].value for pair in mondays) for side in (0, 1))
    if held > _HOLDS_MORE * usual + 2 * math.sqrt(abs(held)):
        notes.say(
            "Mondays follow a gap, and are far above Tuesdays. If they hold the weekend's cases, set the "
            "option gaps to accumulate."
        )
