"""All the labels of a time axis together give the first and last day of each period.

Several functions take a mapping from each label to its place in the file, which their messages quote.
"""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, Span, count_weeks, find_span
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables.table import Table
from calibrate.series.calendars import add_months

_DAY, _SATURDAY, _SUNDAY = dt.timedelta(1), 5, 6
_DATE = re.compile(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{4}|\d{4}-\d\d-\d\d")
_ABOUT_THE_FILE = re.compile(
    r"atualiz|actualiz|export|gerad|generat|updated|extra[ií]|extract|emitid|acess|download|copyright",
    re.IGNORECASE,
)


def _find_stated_year(table: Table, options: Options, notes: Notes) -> int:
    """Return the year of a table whose weeks or months have none, from the options or the titles, or ask."""
    if options.year is not None:
        return options.year
    titles = [_DATE.sub("", title) for title in table.titles if not _ABOUT_THE_FILE.search(title)]
    periods = [title for title in titles if re.match(r"\W*(per.odo|ano|year)\b[^:]*:", title, re.IGNORECASE)]
    # In TabNet, a filter on the year of first symptoms says more than "Período", the year of notification.
    exact = [title for title in periods if not re.match(r"\W*per", title, re.IGNORECASE)]
    for texts in (exact, periods, titles, [table.sheet.name], [options.column or ""], table.header):
        years = sorted(
            {int(year) for text in texts for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", text)}
        )
        if len(years) == 1:
            notes.say("The year {year:d} was taken from the table's title.", year=years[0])
            return years[0]
        if years:
            raise InputError(
                "the title names the years {year:d} to {other_year:d}, so each week or month may be a sum "
                "over years, and no series. Export one year at a time, or with the years as rows. Only if "
                "the table is of one season, give the year in which it starts with {option:year}.",
                "invalid-data",
                year=years[0],
                other_year=years[-1],
            )
    raise ask(say("the table does not say which year its weeks or months are in."), typed="year")


def add_years(labels: Sequence[Label], table: Table, options: Options, notes: Notes) -> list[Label]:
    """Return the labels, which are in the table's order, each with a year.

    A season that passes December goes on in the next year.
    """
    if all(label.year for label in labels):
        return list(labels)
    year, numbers = _find_stated_year(table, options, notes), [label.number for label in labels]
    last = 52 if labels[0].kind == "week" else 12
    turns = [index for index, (a, b) in enumerate(pairwise(numbers), 1) if a >= last and b == 1]
    if (
        len(turns) == 1
        and numbers[0] > 1
        and numbers[: turns[0]] == sorted(numbers[: turns[0]])
        and numbers[turns[0] :] == sorted(numbers[turns[0] :])
    ):
        if options.year is None:
            answers = (
                Answer({"year": first}, say("it ends in {first:d}", first=first + 1))
                for first in (year - 1, year)
            )
            raise ask(
                say("the table runs from one year into the next. In which does it start?"),
                *answers,
                typed="year",
            )
        notes.say("The table runs from {year:d} into the next year.", year=year)
        return [
            label._replace(year=label.year or year + (index >= turns[0]))
            for index, label in enumerate(labels)
        ]
    return [label._replace(year=label.year or year) for label in labels]


def _measure_evenness(days: list[dt.date]) -> float:
    """Return the share of the gaps between the days that have the commonest length. Months count as equal."""
    days = sorted(set(days))
    gaps = Counter(
        30 if 28 <= (b - a).days <= 31 and a.day == b.day else (b - a).days for a, b in pairwise(days)
    )
    return max(gaps.values(), default=0) / max(len(days) - 1, 1)


def _find_day_order(labels: Mapping[Label, str], options: Options, notes: Notes) -> str:
    """Return "dmy" or "mdy" for dates such as 03/04/2024, by a day above 12 or by even spacing, or ask."""
    if options.dates in ("dmy", "mdy"):
        return options.dates
    proofs = {
        "dmy" if label.number > 12 else "mdy": place
        for label, place in labels.items()
        if max(label.number, label.day) > 12
    }
    if len(proofs) == 2:
        raise InputError(
            "{dmy} has its day first, and {mdy} its month. Write all dates one way.",
            "ambiguous-data",
            dmy=proofs["dmy"],
            mdy=proofs["mdy"],
        )
    if proofs or all(label.number == label.day for label in labels):
        return next(iter(proofs), "dmy")
    try:
        day_first = _measure_evenness([dt.date(label.year or 1, label.day, label.number) for label in labels])
        month_first = _measure_evenness(
            [dt.date(label.year or 1, label.number, label.day) for label in labels]
        )
    except ValueError:
        return "dmy"
    if len(labels) > 3 and max(day_first, month_first) == 1 and min(day_first, month_first) < 1:
        if day_first == 1:
            notes.say("The dates were read with the day first, since only then are they evenly spaced.")
        else:
            notes.say("The dates were read with the month first, since only then are they evenly spaced.")
        return "dmy" if day_first == 1 else "mdy"
    example = next(place for label, place in labels.items() if label.number != label.day)
    answers = [
        Answer({"dates": "dmy"}, say("the day is first")),
        Answer({"dates": "mdy"}, say("the month is first")),
    ]
    raise ask(
        say("{example} may have its day or its month first.", example=example),
        *answers[:: 1 if day_first >= month_first else -1],
    )


def _choose_calendar(weeks: Mapping[Label, str], options: Options, notes: Notes) -> str:
    """Return "iso" if the weeks show that calendar, and otherwise "sinan".

    Ask if nothing shows the calendar in a year in which the two lie six days apart.
    """
    if options.weeks:
        return options.weeks
    iso, sinan = Answer({"weeks": "iso"}, say("from Monday")), Answer({"weeks": "sinan"}, say("from Sunday"))
    years, numbers = {week.year or 0 for week in weeks}, {(week.year, week.number) for week in weeks}
    # These years have 53 weeks in the calendar that they map to, and 52 in the other.
    longer = {
        year: "iso" if count_weeks(year, "iso") == 53 else "sinan"
        for year in years
        if count_weeks(year, "iso") != count_weeks(year)
    }
    for year, calendar in longer.items():
        if (year, 53) in numbers:
            return calendar
    is_iso_form = all(re.search(r'"\d{4}-?W\d\d"', place) for place in weeks.values())
    for year, calendar in longer.items():
        is_whole_year = {(year, 1), (year, 52)} <= numbers and len(years) == 1 and not is_iso_form
        has_ended = is_whole_year or {(year, 52), (year + 1, 1)} <= numbers
        if has_ended and (calendar == "iso" or is_iso_form):
            return "sinan" if calendar == "iso" else "iso"
    for week, place in weeks.items():
        first = week._replace(number=1)
        if abs((find_span(first, "iso")[0] - find_span(first)[0]).days) > 1:
            problem = say(
                "in {year:d} ISO weeks and SINAN's lie six days apart, and {place} may be either.",
                year=week.year,
                place=place,
            )
            raise ask(problem, *([iso, sinan] if is_iso_form else [sinan, iso]))
    notes.say("If they are ISO weeks, which start a day later, say {option:weeks=iso}.")
    return "sinan"


def _choose_unit(labels: Mapping[Label, str], notes: Notes) -> str:
    """Return whether times such as 2024-03 are in the unit "week" or "month", or ask."""
    example = next(iter(labels.values()))
    if any(label.number > 12 for label in labels):
        return "week"
    if len({label.year for label in labels}) > 1 or re.search(r'"\d{4}-\d\d"|"\d\d?/\d{4}"', example):
        notes.say("The times were read as months. If they are weeks, say {option:period=week}.")
        return "month"
    answers = (Answer({"period": period}) for period in ("week", "month"))
    raise ask(say("{example} may be a week or a month.", example=example), *answers)


def settle_labels(
    labels: Mapping[Label, str],
    unit: str | None,
    options: Options,
    notes: Notes,
    is_padding: Callable[[Label], bool] = lambda label: False,
) -> dict[Label, Span]:
    """Return the first and last day of each label, resolving the ambiguous ones from all of them together.

    `unit` is "week" or "month" if the column's name says so. A week 53 that the calendar lacks is left out if
    it `is_padding`, since tables often have one for every year.
    """
    dates = {label: place for label, place in labels.items() if label.kind == "either day"}
    order = _find_day_order(dates, options, notes) if dates else ""
    numbered = {label: place for label, place in labels.items() if label.kind == "week or month"}
    unit = options.period or unit
    if numbered and unit not in ("week", "month"):
        unit = _choose_unit(numbered, notes)
    settled = {label: label for label in labels}
    for label in numbered:
        settled[label] = label._replace(kind="week" if unit == "week" else "month")
    for label in dates:
        month, day = (label.day, label.number) if order == "dmy" else (label.number, label.day)
        settled[label] = Label("day", label.year, month, day)
    calendar = "sinan"
    if weeks := [label for label in labels if settled[label].kind == "week"]:
        real = {settled[week]: labels[week] for week in weeks if week.number != 53 or not is_padding(week)}
        calendar = _choose_calendar(real, options, hints := Notes())
        if calendar == "iso":
            notes.say("Weeks are ISO weeks, from Monday to Sunday.")
        else:
            notes.say("Weeks are epidemiological weeks as SINAN counts them, from Sunday to Saturday.")
        notes.extend(hints)
    spans = {}
    for label, place in labels.items():
        time = settled[label]
        if time.kind == "week" and time.number == 53 > count_weeks(time.year or 0, calendar):
            if is_padding(label):
                continue
            if count_weeks(time.year or 0, other := "iso" if calendar == "sinan" else "sinan") == 53:
                problem = say(
                    "{place} is a week 53, and {year:d} has 52 in this calendar.", place=place, year=time.year
                )
                raise ask(problem, Answer({"weeks": other}))
        with at(place):
            spans[label] = find_span(time, calendar)
    return spans


def _count_months_covered(days: Sequence[dt.date], period: str | None) -> int:
    """Return how many months each of the dates covers, or 0 if they do not stand for months."""
    if period:
        return {"month": 1, "year": 12}.get(period, 0)
    gaps = [12 * (b.year - a.year) + b.month - a.month for a, b in pairwise(days)]
    same_day = len({day.day for day in days}) == 1 or all((day + _DAY).day == 1 for day in days)
    return math.gcd(*gaps) if same_day and gaps and (len(days) > 2 or days[0].day == 1) else 0


def infer_lengths(gaps: list[int]) -> list[int]:
    """Return the number of days that each row covers, given the days between each row and the next."""
    if not gaps:
        return [1]
    usual, times = min(Counter(gaps).items(), key=lambda item: (-item[1], item[0]))
    usual = 7 if all(gap % 7 == 0 for gap in gaps) and 7 in gaps else usual
    is_regular = usual > 1 and (all(gap % usual == 0 for gap in gaps) or times >= 0.7 * len(gaps))
    if is_regular and gaps.count(1) < 2:
        return [usual] * (len(gaps) + 1)
    # Otherwise the rows are daily, except for any stretch of rows that are a week apart.
    weekly = [
        gap == 7 and 7 in (*gaps[max(index - 1, 0) : index], *gaps[index + 1 : index + 2])
        for index, gap in enumerate(gaps)
    ]
    after_week = [index > 0 and weekly[index - 1] and gap >= 7 for index, gap in enumerate([*gaps, 7])]
    return [7 if is_week or after else 1 for is_week, after in zip([*weekly, False], after_week, strict=True)]


def note_mixed_lengths(lengths: list[int], notes: Notes) -> None:
    """Note how many rows are weekly and how many daily, given the days that each covers."""
    weekly, daily = lengths.count(7), lengths.count(1)
    notes.say("The rows are of two kinds: {weekly} weekly and {daily} daily.", weekly=weekly, daily=daily)


def _widen_days(days: Sequence[dt.date], options: Options, notes: Notes) -> list[Span]:
    """Return the day, week, month or year that each date stands for. `days` are distinct and in order."""
    ending = options.date_is == "end"
    if months := _count_months_covered(days, options.period):
        ending = ending or all((day + _DAY).day == 1 for day in days)
        firsts = [add_months(day, 1 - months if ending else 0) for day in days]
        if months == 1:
            notes.say("Each date stands for its calendar month.")
        else:
            notes.say("Each date stands for {months} calendar months.", months=months)
        return [(first, add_months(first, months) - _DAY) for first in firsts]
    gaps = [(b - a).days for a, b in pairwise(days)]
    lengths = infer_lengths(gaps[::-1])[::-1] if ending else infer_lengths(gaps)
    if options.period or (options.cumulative and len(set(lengths)) > 1):  # uneven reports of a total so far
        lengths = [7 if options.period == "week" else 1] * len(days)
    if options.date_is is None and set(lengths) == {7} and {day.weekday() for day in days} == {_SATURDAY}:
        raise ask(
            say("the dates are Saturdays, on which epidemiological weeks end."),
            Answer({"date_is": "end"}, say("the first week starts on {day}", day=days[0] - 6 * _DAY)),
            Answer({"date_is": "start"}, say("it starts on {day}", day=days[0])),
        )
    if len(set(lengths)) > 1:
        note_mixed_lengths(lengths, notes)
    if max(lengths) > 1 and ending:
        notes.say("Each date is the last day of its period.")
        return [(day - (length - 1) * _DAY, day) for day, length in zip(days, lengths, strict=True)]
    if max(lengths) > 1:
        notes.say("Each date is the first day of its period.")
    if options.date_is is None and set(lengths) == {7} and days[0].weekday() == _SUNDAY:
        notes.say("If these Sundays end ISO weeks instead, say {option:date_is=end}.")
    return [(day, day + (length - 1) * _DAY) for day, length in zip(days, lengths, strict=True)]


def find_periods(
    labels: Mapping[Label, str],
    unit: str | None,
    options: Options,
    notes: Notes,
    is_padding: Callable[[Label], bool],
) -> dict[Label, Span]:
    """Return the period of each label, as `settle_labels` does, with dates widened to fit their spacing."""
    spans = settle_labels(labels, unit, options, notes, is_padding)
    days = sorted({first for first, last in spans.values() if first == last})
    widened = dict(zip(days, _widen_days(days, options, notes), strict=True)) if days else {}
    return {
        label: widened[first] if first == last else (first, last) for label, (first, last) in spans.items()
    }


def add_calendar_hints(options: Options, names: str) -> Options:
    """Return the options with `weeks` and `date_is`, where unset, as the time columns' `names` imply."""
    weeks, date_is = None, None
    if words.names_iso(names):
        weeks = "iso"
    elif words.names_sunday_week(names):
        weeks = "sinan"
    if words.names_end(names):
        date_is = "end"
    elif words.names_start(names) or words.names_onset(names):
        date_is = "start"
    return replace(options, weeks=options.weeks or weeks, date_is=options.date_is or date_is)
