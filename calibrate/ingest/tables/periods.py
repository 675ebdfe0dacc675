"""From all the labels of a time axis to the first and last day of each."""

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
from calibrate.ingest.cells.labels import Label, Span, span, weeks_in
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


def stated_year(table: Table, options: Options, notes: Notes) -> int:
    """The year of a table whose weeks or months do not have one."""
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
            notes.say("The year {year} was taken from the table's title.", year=str(years[0]))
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


def with_years(labels: Sequence[Label], table: Table, options: Options, notes: Notes) -> list[Label]:
    """Labels in the table's order, each with a year. A season that passes December goes on in the next."""
    if all(label.year for label in labels):
        return list(labels)
    year, numbers = stated_year(table, options, notes), [label.number for label in labels]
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
                Answer({"year": first}, say("into {first:d}", first=first + 1)) for first in (year - 1, year)
            )
            raise ask(
                say("the table runs from one year into the next. In which does it start?"),
                *answers,
                typed="year",
            )
        notes.say("The table runs from {year} into the next year.", year=str(year))
        return [
            label._replace(year=label.year or year + (index >= turns[0]))
            for index, label in enumerate(labels)
        ]
    return [label._replace(year=label.year or year) for label in labels]


def _evenness(days: list[dt.date]) -> float:
    days = sorted(set(days))
    gaps = Counter(
        30 if 28 <= (b - a).days <= 31 and a.day == b.day else (b - a).days for a, b in pairwise(days)
    )
    return max(gaps.values(), default=0) / max(len(days) - 1, 1)


def _day_order(labels: Mapping[Label, str], options: Options, notes: Notes) -> str:
    """Whether 03/04/2024 has its day first. `labels` maps each to where it stands, for messages."""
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
        day_first = _evenness([dt.date(label.year or 1, label.day, label.number) for label in labels])
        month_first = _evenness([dt.date(label.year or 1, label.number, label.day) for label in labels])
    except ValueError:
        return "dmy"
    if len(labels) > 3 and max(day_first, month_first) == 1 and min(day_first, month_first) < 1:
        if day_first == 1:
            notes.say("The dates were read with the day first, since only then are they evenly spaced.")
        else:
            notes.say("The dates were read with the month first, since only then are they evenly spaced.")
        return "dmy" if day_first == 1 else "mdy"
    example = next(place for label, place in labels.items() if label.number != label.day)
    answers = [Answer({"dates": "dmy"}, say("the day")), Answer({"dates": "mdy"}, say("the month"))]
    raise ask(
        say("{example} may have its day or its month first.", example=example),
        *answers[:: 1 if day_first >= month_first else -1],
    )


def calendar_of(weeks: Mapping[Label, str], options: Options, notes: Notes) -> str:
    """SINAN's, unless there is a sign of ISO weeks. `weeks` maps each to where it stands."""
    if options.weeks:
        return options.weeks
    iso, sinan = Answer({"weeks": "iso"}, say("from Monday")), Answer({"weeks": "sinan"}, say("from Sunday"))
    years, numbers = {week.year or 0 for week in weeks}, {(week.year, week.number) for week in weeks}
    # Years with 53 weeks in one calendar and 52 in the other.
    longer = {
        year: "iso" if weeks_in(year, "iso") == 53 else "sinan"
        for year in years
        if weeks_in(year, "iso") != weeks_in(year)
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
        if abs((span(first, "iso")[0] - span(first)[0]).days) > 1:
            problem = say(
                "in {year:d} ISO weeks and SINAN's lie six days apart, and {place} may be either.",
                year=week.year,
                place=place,
            )
            raise ask(problem, *([iso, sinan] if is_iso_form else [sinan, iso]))
    notes.say("If they are ISO weeks, which start a day later, set the option weeks to iso.")
    return "sinan"


def settle(
    labels: Mapping[Label, str],
    unit: str | None,
    options: Options,
    notes: Notes,
    is_padding: Callable[[Label], bool] = lambda label: False,
) -> dict[Label, Span]:
    """The span of each label. `unit` is what the column's name says: "week", "month" or nothing.

    A week 53 that the calendar lacks is left out if it `is_padding`: tables often have one for every year.
    """
    doubtful = {label: place for label, place in labels.items() if label.kind == "either day"}
    order = _day_order(doubtful, options, notes) if doubtful else ""
    pairs = {label: place for label, place in labels.items() if label.kind == "week or month"}
    unit = options.period or unit
    if pairs and unit not in ("week", "month"):
        if any(label.number > 12 for label in pairs):
            unit = "week"
        elif len({label.year for label in pairs}) > 1 or re.search(
            r'"\d{4}-\d\d"|"\d\d?/\d{4}"', next(iter(pairs.values()))
        ):
            unit = "month"
            notes.say("The times were read as months, not weeks. The option period changes that.")
        else:
            answers = (Answer({"period": period}) for period in ("week", "month"))
            raise ask(
                say("{example} may be a week or a month.", example=next(iter(pairs.values()))), *answers
            )
    settled = {}
    for label in labels:
        settled[label] = (
            label._replace(kind="week" if unit == "week" else "month") if label in pairs else label
        )
        if label in doubtful:
            month, day = (label.day, label.number) if order == "dmy" else (label.number, label.day)
            settled[label] = Label("day", label.year, month, day)
    calendar = "sinan"
    if weeks := {settled[label]: place for label, place in labels.items() if settled[label].kind == "week"}:
        real = {
            settled[label]: labels[label] for label in labels if label.number != 53 or not is_padding(label)
        }
        calendar = calendar_of(
            {week: place for week, place in real.items() if week in weeks}, options, hints := Notes()
        )
        if calendar == "iso":
            notes.say("Weeks are ISO weeks, from Monday to Sunday.")
        else:
            notes.say("Weeks are epidemiological weeks as SINAN counts them, from Sunday to Saturday.")
        notes.add(hints)
    spans = {}
    for label, place in labels.items():
        week = settled[label]
        if week.kind == "week" and week.number == 53 > weeks_in(week.year or 0, calendar):
            if is_padding(label):
                continue
            if weeks_in(week.year or 0, other := "iso" if calendar == "sinan" else "sinan") == 53:
                raise ask(
                    say(
                        "{place} is a week 53, and {year:d} has 52 in this calendar.",
                        place=place,
                        year=week.year,
                    ),
                    Answer({"weeks": other}),
                )
        with at(place):
            spans[label] = span(week, calendar)
    return spans


def _months(days: Sequence[dt.date], period: str | None) -> int:
    """How many months each row covers, or 0 if the rows are not months."""
    if period:
        return {"month": 1, "year": 12}.get(period, 0)
    gaps = [12 * (b.year - a.year) + b.month - a.month for a, b in pairwise(days)]
    same_day = len({day.day for day in days}) == 1 or all((day + _DAY).day == 1 for day in days)
    return math.gcd(*gaps) if same_day and gaps and (len(days) > 2 or days[0].day == 1) else 0


def lengths_of(gaps: list[int]) -> list[int]:
    """The days that each row covers, from the days between one row and the next."""
    if not gaps:
        return [1]
    usual, times = min(Counter(gaps).items(), key=lambda item: (-item[1], item[0]))
    usual = 7 if all(gap % 7 == 0 for gap in gaps) and 7 in gaps else usual
    if (
        gaps.count(1) < 2
        and usual > 1
        and (all(gap % usual == 0 for gap in gaps) or times >= 0.7 * len(gaps))
    ):
        return [usual] * (len(gaps) + 1)
    # Daily rows, among which a stretch of rows a week apart is weekly.
    weekly = [
        gap == 7 and 7 in (*gaps[max(index - 1, 0) : index], *gaps[index + 1 : index + 2])
        for index, gap in enumerate(gaps)
    ]
    after_week = [index > 0 and weekly[index - 1] and gap >= 7 for index, gap in enumerate([*gaps, 7])]
    return [7 if is_week or after else 1 for is_week, after in zip([*weekly, False], after_week, strict=True)]


def periods_of_days(days: Sequence[dt.date], options: Options, notes: Notes) -> list[Span]:
    """A date may stand for its day, its week, its month or its year. `days` are distinct and in order."""
    ending = options.date_is == "end"
    if months := _months(days, options.period):
        ending = ending or all((day + _DAY).day == 1 for day in days)
        firsts = [add_months(day, 1 - months if ending else 0) for day in days]
        if months == 1:
            notes.say("Each date stands for its calendar month.")
        else:
            notes.say("Each date stands for {months} calendar months.", months=months)
        return [(first, add_months(first, months) - _DAY) for first in firsts]
    gaps = [(b - a).days for a, b in pairwise(days)]
    lengths = lengths_of(gaps[::-1])[::-1] if ending else lengths_of(gaps)
    if options.period or (options.cumulative and len(set(lengths)) > 1):  # uneven reports of a total so far
        lengths = [7 if options.period == "week" else 1] * len(days)
    if options.date_is is None and set(lengths) == {7} and {day.weekday() for day in days} == {_SATURDAY}:
        raise ask(
            say("the dates are Saturdays, on which epidemiological weeks end."),
            Answer({"date_is": "end"}, say("the first week starts on {day}", day=days[0] - 6 * _DAY)),
            Answer({"date_is": "start"}, say("on {day}", day=days[0])),
        )
    if len(set(lengths)) > 1:
        notes.say(
            "The rows are of two kinds: {weekly} weekly and {daily} daily.",
            weekly=lengths.count(7),
            daily=lengths.count(1),
        )
    if max(lengths) > 1 and ending:
        notes.say("Each date is the last day of its period.")
        return [(day - (length - 1) * _DAY, day) for day, length in zip(days, lengths, strict=True)]
    if max(lengths) > 1:
        notes.say("Each date is the first day of its period.")
    if options.date_is is None and set(lengths) == {7} and days[0].weekday() == _SUNDAY:
        notes.say("If these Sundays end ISO weeks instead, set the option date_is to end.")
    return [(day, day + (length - 1) * _DAY) for day, length in zip(days, lengths, strict=True)]


def spans_of(
    labels: Mapping[Label, str],
    unit: str | None,
    options: Options,
    notes: Notes,
    is_padding: Callable[[Label], bool],
) -> dict[Label, Span]:
    """As `settle`, with each date widened to the period that the spacing of the dates implies."""
    spans = settle(labels, unit, options, notes, is_padding)
    days = sorted({first for first, last in spans.values() if first == last})
    widened = dict(zip(days, periods_of_days(days, options, notes), strict=True)) if days else {}
    return {
        label: widened[first] if first == last else (first, last) for label, (first, last) in spans.items()
    }


def with_hints(options: Options, names: str) -> Options:
    """With what the names of the time columns say of the calendar, where the user has not."""
    weeks = "iso" if words.names_iso(names) else "sinan" if words.names_sunday_week(names) else None
    edge = (
        "end"
        if words.names_end(names)
        else "start"
        if words.names_start(names) or words.names_onset(names)
        else None
    )
    return replace(options, weeks=options.weeks or weeks, date_is=options.date_is or edge)
