"""Entries become a Series here: their periods are checked, and running totals become new cases."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.core.arrays import Mask
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.ingest import gaps, running_totals
from calibrate.ingest.cells.labels import CALENDARS, Label, find_span
from calibrate.ingest.cells.words import names_new, names_population, names_running_total
from calibrate.ingest.entries import (
    Entry,
    Period,
    find_next_start,
    find_overlap,
    is_counted_from_one_start,
    make_no_values_error,
    refuse_censored,
)
from calibrate.ingest.known import KnownSource
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask, preview_cells
from calibrate.series.censoring import parse_bounds
from calibrate.series.series import Series, find_stops, format_exactly, take_rows


def _starts_a_year(day: Any) -> bool:
    """Return whether a day is 1 January, or the first day of week 1 in either calendar of weeks."""
    if not isinstance(day, dt.date):
        return False
    year = (day + dt.timedelta(4)).year
    first_weeks = [find_span(Label("week", year, 1), calendar)[0] for calendar in CALENDARS]
    return day in (dt.date(year, 1, 1), *first_weeks)


def _measure_length(period: Period) -> float:
    """Return a period's length in days, or in its own unit. A single moment counts as 1."""
    length = find_next_start(period[1]) - period[0]
    return length.days if isinstance(length, dt.timedelta) else float(length) or 1.0


def _convert_to_new_cases(entries: Sequence[Entry], notes: Notes) -> list[Entry]:
    """Return the new cases behind running totals. They add up to the last total before each restart."""
    known = [entry for entry in entries if not math.isnan(entry.value)]
    totals = np.array([entry.value for entry in known])
    if is_counted_from_one_start(known):
        restarts = [i for i in range(1, len(known)) if known[i].period[0] != known[i - 1].period[0]]
    else:
        restarts = running_totals.find_restarts(totals, [_starts_a_year(entry.period[0]) for entry in known])
    stretches = list(map(running_totals.make_monotone, np.split(totals, restarts)))
    rises = np.concatenate([np.diff(stretch, prepend=0) for stretch in stretches])
    if len(changed := np.flatnonzero(np.concatenate(stretches) != totals)):
        notes.say_counted(
            "{count} running total, on line {line:d}, disagrees with later ones. The rise around it was "
            "shared evenly among its periods.",
            "{count} running totals disagree with later ones, the first on line {line:d}. The rise around "
            "each was shared evenly among its periods.",
            count=len(changed),
            line=int(known[changed[0]].line),
        )
    if restarts:
        notes.say(
            "The count starts again from zero on {day}.", day=[str(known[i].period[0]) for i in restarts[:5]]
        )
    # After a gap, the rise belongs to the whole stretch since the last known total.
    starts = [
        entry.period[0] if index in (0, *restarts) else find_next_start(known[index - 1].period[1])
        for index, entry in enumerate(known)
    ]
    increments = [
        Entry((start, entry.period[1]), rise, entry.line)
        for start, entry, rise in zip(starts, known, rises, strict=True)
    ]
    rates = [entry.value / _measure_length(entry.period) for entry in increments]
    # A total that starts with the year has no earlier cases, so its first period may be the largest.
    margin = 1.0
    if _starts_a_year(increments[0].period[0]):
        margin = math.inf if restarts else 3
    if len(increments) > 1 and rates[0] / margin > np.nanmax([0, *rates[1:]]):
        notes.say("The first running total holds cases from before the table, so its period is missing.")
        increments[0] = replace(increments[0], value=math.nan)
    notes.say("The values are running totals, and were turned into new cases per period.")
    return increments


def _note_missing(series: Series, notes: Notes) -> None:
    """Note how many gaps, missing values and censored values the series has."""
    if count := int(np.sum(series.start[1:] > find_stops(series)[:-1])):
        notes.say_counted(
            "There is {count} gap between periods. It counts as missing, not as zero.",
            "There are {count} gaps between periods. They count as missing, not as zero.",
            count=count,
        )
    if count := int(np.sum(~series.is_known)):
        notes.say_counted(
            "{count} of the {total} values is missing.",
            "{count} of the {total} values are missing.",
            count=count,
            total=len(series),
        )
    if count := int(series.is_censored.sum()):
        notes.say_counted(
            "{count} of the {total} values is censored: only its range is known.",
            "{count} of the {total} values are censored: only their ranges are known.",
            count=count,
            total=len(series),
        )


def take_rows_with_notes(series: Series, keep: Mask) -> Series:
    """Return the rows `keep` of a series. Its notes on gaps and missing values then describe that part."""
    part, old, new = take_rows(series, keep), Notes(), Notes()
    _note_missing(series, old)
    _note_missing(part, new)
    return replace(part, notes=(*(note for note in series.notes if note not in old.all()), *new.all()))


def _ask_if_running_totals(
    name: str, entries: Sequence[Entry], source: KnownSource, options: Options, notes: Notes
) -> None:
    """Raise a question if the values seem to be running totals, or add a note if they only may be."""
    values = np.array([entry.value for entry in entries if not math.isnan(entry.value)])
    is_yearly = all(_starts_a_year(entry.period[0]) for entry in entries)
    is_unknown = source.running_totals is None and not names_new(name) and not names_population(name)
    # Late reports are read as they stood on many days, and on some of those a rise looks like totals.
    has_reports = bool(options.report_time or options.reports)
    reason = None
    if names_running_total(name):
        reason = say("is named as a running total")
    elif is_counted_from_one_start(entries):
        reason = say("has periods that all start on one day, as running totals do")
    elif source.running_totals and not is_yearly:
        reason = say("is from {name}, which gives running totals", name=source.name)
    elif is_unknown and (
        running_totals.is_too_long_for_a_rise(values)
        or (not has_reports and running_totals.is_likelier_running(values))
    ):
        reason = say("hardly ever falls, so it looks like running totals")
    if reason:
        problem = say(
            '"{name}" {reason} ({first_values} {value}).',
            name=name,
            reason=reason,
            first_values=preview_cells(map(format_exactly, values)),
            value=format_exactly(values[-1]),
        )
        answers = [Answer({"cumulative": True}, say("to get new cases"))]
        if not find_overlap(entries):
            answers.append(Answer({"cumulative": False}, say("to keep the values")))
        raise ask(problem, *answers)
    is_remarkable = running_totals.may_be_running(values) and len(values) > 12
    if is_remarkable or (is_unknown and running_totals.hardly_falls(values)):
        notes.say("The values hardly ever fall. If they are running totals, say {option:cumulative=true}.")


def _check_stray_dates(entries: Sequence[Entry], notes: Notes) -> None:
    """Note a first or last period that lies much further from the others than they reach.

    It is an error if that row stands among the others in the file, since its year is then likely mistyped.
    """
    if len(entries) < 6 or not isinstance(entries[0].period[0], dt.date):
        return
    for stray, near, far in ((entries[0], entries[1], entries[-1]), (entries[-1], entries[-2], entries[0])):
        distance, reach = (abs(entry.period[0] - near.period[0]).days for entry in (stray, far))
        if distance > max(2 * reach, 300):
            lines = [entry.line for entry in entries]
            if min(lines) < stray.line < max(lines):
                raise InputError(
                    "line {line:d} is dated {first}, years from the rows around it, so {year:d} may be "
                    "mistyped. Correct it, or remove the row.",
                    "invalid-data",
                    line=stray.line,
                    first=stray.period[0],
                    year=stray.period[0].year,
                )
            notes.say("{day} is far from the other dates, and may be mistyped.", day=str(stray.period[0]))


def _narrow_ranges(entries: Sequence[Entry], source: KnownSource, notes: Notes) -> list[str]:
    """Return each entry's censored range, or "" for none. "<5" becomes ">0 <5" if the table shows its zeros.

    A table that shows its zeros, and hides all other values below a limit, hides no zero.
    """
    values = np.array([entry.value for entry in entries])
    ranges = {entry.censored: entry.censored for entry in entries}
    if np.any(values == 0) and not np.any(values < 0) and not source.exact_ranges:
        for text in (text for text in ranges if text.startswith("<")):
            if parse_bounds(text, whole=True)[1] >= 1 and not np.any(
                (values > 0) & (values < parse_bounds(text)[1])
            ):
                ranges[text] = f">0 {text}"
                notes.say('The table shows its zeros, so "{cell}" was read as above 0.', cell=text)
    return [ranges[entry.censored] for entry in entries]


def assemble(
    name: str,
    entries: Sequence[Entry],
    source: KnownSource,
    options: Options,
    notes: Notes,
    beside: Sequence[str] = (),
) -> Series:
    """Return the checked Series of `entries`, which are in time order, one for each period or replicate.

    `beside` names the entries' other numbers, which become the series' columns.
    """
    if not any(entry.is_known for entry in entries):
        raise make_no_values_error(name)
    if options.cumulative:
        refuse_censored(entries, say("it cannot be part of a running total"))
    elif options.cumulative is None and not all(math.isnan(entry.value) for entry in entries):
        _ask_if_running_totals(name, entries, source, options, notes)
    if (overlap := find_overlap(entries)) and not (options.cumulative and is_counted_from_one_start(entries)):
        one, other = overlap
        raise InputError(
            "the periods of line {line:d} ({first} to {last}) and line {other_line:d} ({other_first} to "
            "{other_last}) overlap. Correct the date, or choose another time column with {option:time}.",
            "invalid-data",
            line=one.line,
            first=one.period[0],
            last=one.period[1],
            other_line=other.line,
            other_first=other.period[0],
            other_last=other.period[1],
        )
    _check_stray_dates(entries, notes)
    if options.cumulative:
        entries = _convert_to_new_cases(entries, notes)
    elif options.gaps == "accumulate":
        entries = gaps.accumulate_gaps(entries, notes)
    elif options.gaps is None:
        gaps.note_held_days(entries, notes)
    dtype = "datetime64[D]" if isinstance(entries[0].period[0], dt.date) else "float64"
    start, end = np.array([entry.period for entry in entries], dtype=dtype).T
    series = Series(name, start, end, np.array([entry.value for entry in entries]))
    if any(entry.censored for entry in entries):
        series = replace(series, censored=np.array(_narrow_ranges(entries, source, notes)))
    columns = {column: np.array([entry.beside[i] for entry in entries]) for i, column in enumerate(beside)}
    _note_missing(series, notes)
    if np.any(series.value < 0):
        notes.say("Some values are negative. If such a value means missing, empty its cell.")
    return replace(series, columns=columns, notes=notes.all())
