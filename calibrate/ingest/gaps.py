"""The cases of days without a report may be in the next report, as Monday's holds the weekend's."""

import datetime as dt
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from calibrate.ingest.entries import Entry, find_next_start
from calibrate.ingest.notes import Notes

# A day that also holds the day before has about twice the next day's cases. This ratio is the threshold.
_HOLDS_MORE = 1.6


def _guess_first_start(entries: Sequence[Entry]) -> object:
    """Return the first entry's start, assuming it covers as many days as later entries on its weekday."""
    first, last = entries[0].period
    if first != last or not isinstance(first, dt.date):
        return first
    alike = [
        end - start for start, end in (entry.period for entry in entries[1:]) if (end - last).days % 7 == 0
    ]
    return last - statistics.median_low(alike) if alike else first


def accumulate_gaps(entries: Sequence[Entry], notes: Notes) -> list[Entry]:
    """Return the entries with each value's period extended back to the end of the previous value's."""
    known = [entry for entry in entries if entry.is_known]
    widened = [known[0]]
    for previous, entry in pairwise(known):
        widened.append(replace(entry, period=(find_next_start(previous.period[1]), entry.period[1])))
    widened[0] = replace(known[0], period=(_guess_first_start(widened), known[0].period[1]))
    notes.say_counted(
        "{count} value also holds the cases of the gap before it.",
        "{count} values also hold the cases of the gap before them.",
        count=sum(old.period != new.period for old, new in zip(known, widened, strict=True)),
    )
    return [*widened, *(entry for entry in entries if entry.period > known[-1].period)]


def note_held_days(entries: Sequence[Entry], notes: Notes) -> None:
    """Add a note if, in a daily series, the Mondays after a short gap stand well above the Tuesdays."""
    known = [entry for entry in entries if not math.isnan(entry.value)]
    if not all(
        isinstance(entry.period[0], dt.date) and entry.period[0] == entry.period[1] for entry in known
    ):
        return
    resumed = [
        (entry, following)
        for before, entry, following in zip(known, known[1:], known[2:], strict=False)
        if 1 < (entry.period[0] - before.period[0]).days < 5
        and following.period[0] == find_next_start(entry.period[0])
    ]
    mondays = [pair for pair in resumed if pair[0].period[0].weekday() == 0]
    held, usual = (sum(pair[side].value for pair in mondays) for side in (0, 1))
    if held > _HOLDS_MORE * usual + 2 * math.sqrt(abs(held)):
        notes.say(
            "Mondays follow a gap, and are far above Tuesdays. If they hold the weekend's cases, say "
            "{option:gaps=accumulate}."
        )
