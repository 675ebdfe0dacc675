"""From dated values to a Series: adding up strata, checking totals and periods, undoing a running total."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.ingest import gaps, running_totals
from calibrate.ingest.cells.labels import CALENDARS, Label, span
from calibrate.ingest.cells.words import names_new, names_population, names_running_total
from calibrate.ingest.entries import Entry, Period, after
from calibrate.ingest.known import Source
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask, first_values
from calibrate.series.censoring import bounds
from calibrate.series.series import Series, plain, stops, subset


def adds_up(parts: Iterable[float], total: float) -> bool:
    """True also where the total is not stated. Decimals may have been rounded."""
    known = [part for part in parts if not math.isnan(part)]
    rounding = 0.0 if all(value % 1 == 0 for value in (*known, total)) else 0.002 * abs(total)
    return math.isnan(total) or abs(math.fsum(known) - total) <= rounding


def wrong_total(line: int, parts: Iterable[float], total: float, more: str = "") -> InputError:
    """No question, since the likeliest cause is a damaged table."""
    return InputError(
        "line {line:d}: the values do not add up to the stated total: they make {value}, not {stated}.{more} "
        "Export the table again. Only if its totals are known not to be sums, say {option:totals=ignore} (in "
        'a config, totals = "ignore").',
        "invalid-data",
        line=line,
        value=plain(float(np.nansum(list(parts)))),
        stated=plain(total),
        more=more,
    )


def not_addable(column: str) -> InputError:
    return InputError(
        'the column "{name}" belongs to single rows, and here rows are added up or subtracted. Give a table '
        "with one row for each observation, or choose the rows with where.",
        "conflict",
        name=column,
    )


def no_values(name: str) -> InputError:
    return InputError(
        '"{name}" has no values. Check the column and the rows that you chose.', "invalid-data", name=name
    )


def unnamed_total(strata: Floats) -> int | None:
    """Among `strata[stratum, period]`, one that is always the sum of the others, as Brazil of its regions."""
    known = np.nan_to_num(strata)
    if np.count_nonzero(known.any(axis=1)) < 3 or (known.shape[1] < 2 and len(known) < 5):
        return None
    total_rows = np.flatnonzero(np.all(2 * known == known.sum(axis=0), axis=1))
    return int(total_rows[0]) if len(total_rows) else None


def cannot_use_censored(entries: Iterable[Entry], use: str) -> None:
    if censored := [entry for entry in entries if entry.censored]:
        texts = list(dict.fromkeys(entry.cell for entry in censored))
        raise ask(
            say(
                'line {line:d}: "{cell}" is censored, so {use}.',
                line=censored[0].line,
                cell=texts[0],
                use=use,
            ),
            Answer({"missing": texts[:10]}, say("such periods are missing")),
        )


def summed(entries: Iterable[Entry], notes: Notes) -> list[Entry]:
    """One entry for each period, in order. A period with a missing part is missing."""
    groups: dict[Period, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.period, []).append(entry)
    cannot_use_censored(
        (entry for group in groups.values() if len(group) > 1 for entry in group),
        say("it cannot be added to the other rows of its period"),
    )
    partly = sum(
        0 < sum(math.isnan(entry.value) for entry in group) < len(group) for group in groups.values()
    )
    if partly:
        notes.say("{count} periods are missing, because one of the rows that make them up is.", count=partly)
    return [
        replace(
            group[0],
            value=math.fsum(entry.value for entry in group),
            beside=tuple(map(math.fsum, zip(*(entry.beside for entry in group), strict=True))),
        )
        for group in map(groups.__getitem__, sorted(groups))
    ]


def as_replicates(entries: Sequence[Entry], notes: Notes) -> list[Entry]:
    notes.say(
        "{count} values were kept apart, as replicates in {periods} periods.",
        count=len(entries),
        periods=len({entry.period for entry in entries}),
    )
    return sorted(entries, key=lambda entry: entry.period)


def with_absent_parts(entries: Sequence[Entry]) -> list[Entry]:
    """With a missing part for each period that has fewer than before. A running total needs them all."""
    absent, most, year = [], 0, None
    for period, parts in sorted(Counter(entry.period for entry in entries).items()):
        own_year = getattr(period[1], "year", None)
        # Where the count starts again each year, a place may have no row until its first case.
        most, year = max(parts, most if own_year == year else 0), own_year
        absent += [Entry(period, math.nan, 0)] * (parts < most)
    return [*entries, *absent]


def first_overlap(entries: Sequence[Entry]) -> tuple[Entry, Entry] | None:
    """Replicates, which have the very same period, do not count."""
    for one, other in pairwise(entries):
        if one.period != other.period and (
            other.period[0] < one.period[1]
            or (other.period[0] == one.period[1] and isinstance(one.period[1], dt.date))
        ):
            return one, other
    return None


def _starts_a_year(day: Any) -> bool:
    if not isinstance(day, dt.date):
        return False
    year = (day + dt.timedelta(4)).year
    return day in (
        dt.date(year, 1, 1),
        *(span(Label("week", year, 1), calendar)[0] for calendar in CALENDARS),
    )


def _length(period: Period) -> float:
    length = after(period[1]) - period[0]
    return length.days if isinstance(length, dt.timedelta) else float(length) or 1.0


def is_counted_from_one_start(entries: Sequence[Entry]) -> bool:
    """As Project Tycho has running totals: periods that share their first day, and end ever later."""
    overlaps = [(a, b) for a, b in pairwise(entries) if first_overlap([a, b])]
    return (
        bool(overlaps)
        and all(a.period[0] == b.period[0] for a, b in overlaps)
        and 2 * len(overlaps) >= len(entries)
    )


def _increments(entries: Sequence[Entry], notes: Notes) -> list[Entry]:
    """New cases from a running total. They add up to its last value before each new start."""
    known = [entry for entry in entries if not math.isnan(entry.value)]
    totals = np.array([entry.value for entry in known])
    if is_counted_from_one_start(known):
        restarts = [i for i in range(1, len(known)) if known[i].period[0] != known[i - 1].period[0]]
    else:
        restarts = running_totals.restarts(totals, [_starts_a_year(entry.period[0]) for entry in known])
    stretches = list(map(running_totals.made_monotone, np.split(totals, restarts)))
    rises = np.concatenate([np.diff(stretch, prepend=0) for stretch in stretches])
    if len(changed := np.flatnonzero(np.concatenate(stretches) != totals)):
        notes.say(
            "Running totals that disagree with later ones: {count}, the first on line {line}. The rise "
            "around each was shared evenly among its periods.",
            count=len(changed),
            line=str(known[changed[0]].line),
        )
    if restarts:
        notes.say(
            "The count starts again from zero on {day}.", day=[str(known[i].period[0]) for i in restarts[:5]]
        )
    # After a gap, the rise belongs to the whole stretch since the last known total.
    starts = [
        entry.period[0] if index in (0, *restarts) else after(known[index - 1].period[1])
        for index, entry in enumerate(known)
    ]
    increments = [
        Entry((start, entry.period[1]), rise, entry.line)
        for start, entry, rise in zip(starts, known, rises, strict=True)
    ]
    rates = [entry.value / _length(entry.period) for entry in increments]
    # A count may begin with the year, and then the first period can be the largest, within reason.
    margin = 1 if not _starts_a_year(increments[0].period[0]) else math.inf if restarts else 3
    if len(increments) > 1 and rates[0] / margin > np.nanmax([0, *rates[1:]]):
        notes.say("The first running total holds cases from before the table, so its period is missing.")
        increments[0] = replace(increments[0], value=math.nan)
    notes.say("The values are running totals, and were turned into new cases per period.")
    return increments


def _note_holes(series: Series, notes: Notes) -> None:
    if holes := int(np.sum(series.start[1:] > stops(series)[:-1])):
        notes.say("Gaps between periods: {count}. They count as missing, not as zero.", count=holes)
    if missing := int(np.sum(~series.is_known)):
        notes.say("Missing values: {count} of {total}.", count=missing, total=len(series))
    if censored := int(series.is_censored.sum()):
        notes.say(
            "Censored values, of which only a range is known: {count} of {total}.",
            count=censored,
            total=len(series),
        )


def window(series: Series, keep: Mask) -> Series:
    """A part of `series`, with notes on its own gaps in place of those on the whole."""
    part, old, new = subset(series, keep), Notes(), Notes()
    _note_holes(series, old)
    _note_holes(part, new)
    return replace(part, notes=(*(note for note in series.notes if note not in old.all()), *new.all()))


def _check_running(
    name: str, entries: Sequence[Entry], source: Source, options: Options, notes: Notes
) -> None:
    values = np.array([entry.value for entry in entries if not math.isnan(entry.value)])
    is_yearly = all(_starts_a_year(entry.period[0]) for entry in entries)
    is_unknown = source.running_totals is None and not names_new(name) and not names_population(name)
    # A table of late reports is read as it stood on many days, some of which end a smooth rise.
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
        raise ask(
            say(
                '"{name}" {reason} ({first_values} {value}).',
                name=name,
                reason=reason,
                first_values=first_values(map(plain, values)),
                value=plain(values[-1]),
            ),
            Answer({"cumulative": True}, say("to get new cases")),
            *[Answer({"cumulative": False}, say("to keep the values"))] * (not first_overlap(entries)),
        )
    is_remarkable = running_totals.may_be_running(values) and len(values) > 12
    if is_remarkable or (is_unknown and running_totals.hardly_falls(values)):
        notes.say("The values hardly ever fall. If they are running totals, set the option cumulative.")


def _check_strays(entries: Sequence[Entry], notes: Notes) -> None:
    """A first or last period that is years from all others, and further than they reach."""
    if len(entries) < 6 or not isinstance(entries[0].period[0], dt.date):
        return
    for stray, near, far in ((entries[0], entries[1], entries[-1]), (entries[-1], entries[-2], entries[0])):
        if abs(stray.period[0] - near.period[0]).days > max(
            2 * abs(far.period[0] - near.period[0]).days, 300
        ):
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


def _ranges(entries: Sequence[Entry], source: Source, notes: Notes) -> list[str]:
    """Of each entry. A table that shows its zeros, and hides all else below a limit, hides no zero."""
    values = np.array([entry.value for entry in entries])
    ranges = {entry.censored: entry.censored for entry in entries}
    if np.any(values == 0) and not np.any(values < 0) and not source.exact_ranges:
        for text in (text for text in ranges if text.startswith("<")):
            if bounds(text, whole=True)[1] >= 1 and not np.any((values > 0) & (values < bounds(text)[1])):
                ranges[text] = f">0 {text}"
                notes.say('The table shows its zeros, so "{cell}" was read as above 0.', cell=text)
    return [ranges[entry.censored] for entry in entries]


def assemble(
    name: str,
    entries: Sequence[Entry],
    source: Source,
    options: Options,
    notes: Notes,
    beside: Sequence[str] = (),
) -> Series:
    """`entries` are in order, one for each period or replicate. `beside` names their other numbers."""
    if not any(entry.is_known for entry in entries):
        raise no_values(name)
    if options.cumulative:
        cannot_use_censored(entries, say("it cannot be part of a running total"))
    elif options.cumulative is None and not all(math.isnan(entry.value) for entry in entries):
        _check_running(name, entries, source, options, notes)
    if (overlap := first_overlap(entries)) and not (
        options.cumulative and is_counted_from_one_start(entries)
    ):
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
    _check_strays(entries, notes)
    if options.cumulative:
        entries = _increments(entries, notes)
    elif options.gaps == "accumulate":
        entries = gaps.accumulated(entries, notes)
    elif options.gaps is None:
        gaps.note_held_days(entries, notes)
    dtype = "datetime64[D]" if isinstance(entries[0].period[0], dt.date) else "float64"
    start, end = np.array([entry.period for entry in entries], dtype=dtype).T
    series = Series(
        name,
        start,
        end,
        np.array([entry.value for entry in entries]),
        censored=np.array(_ranges(entries, source, notes))
        if any(entry.censored for entry in entries)
        else None,
        columns={
            column: np.array([entry.beside[index] for entry in entries])
            for index, column in enumerate(beside)
        },
    )
    _note_holes(series, notes)
    if np.any(series.value < 0):
        notes.say("Some values are negative. If such a value means missing, empty its cell.")
    return replace(series, notes=notes.all())
