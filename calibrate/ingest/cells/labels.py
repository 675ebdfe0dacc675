"""One cell as a time. What a cell alone leaves open, `periods` settles from the whole axis."""

import contextlib
import datetime as dt
import functools
import re
from typing import Literal, NamedTuple

from epiweeks import Week, Year

from calibrate.core.errors import InputError
from calibrate.ingest.cells.words import fold
from calibrate.ingest.options import Options
from calibrate.series.calendars import add_months

Kind = Literal["day", "either day", "week", "month", "week or month", "year"]
Span = tuple[dt.date, dt.date]

#: Weeks start on Sunday or on Monday, and the first of a year has four of its days.
CALENDARS = {"sinan": "cdc", "iso": "iso"}

_MONTH_NAMES = (
    "janeiro enero january",
    "fevereiro febrero february",
    "marco marzo march",
    "abril april",
    "maio mayo may",
    "junho junio june",
    "julho julio july",
    "agosto august",
    "setembro septiembre setiembre september sept",
    "outubro octubre october",
    "novembro noviembre november",
    "dezembro diciembre december",
)
MONTHS = {
    form: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for form in (name, name[:3])
}
_WEEK_WORDS = {"se", "s", "sem", "semana", "w", "wk", "week", "ew", "epiweek"}
_FILLERS = {
    "de",
    "del",
    "of",
    "the",
    "epi",
    "epid",
    "epidem",
    "epidemiologica",
    "epidemiological",
    "a",
    "o",
    "n",
    "no",
    "st",
    "nd",
    "rd",
    "th",
}
_WEEKDAYS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun|seg|ter|qua|qui|sex|s[aá]b|dom|lun|mi[eé]|jue|vie|martes)[\w-]*\.?,? +",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:T|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AaPp]\.?[Mm]\.?)? ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?)?$"
)


class Label(NamedTuple):
    """`number` is the week or the month. For "either day", it and `day` are the two in the order written."""

    kind: Kind
    year: int | None
    number: int = 0
    day: int = 0


def _year(digits: str) -> int | None:
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 69 else 2000)
    return int(digits) if len(digits) == 4 and 1500 <= int(digits) <= 2200 else None


def _digits_only(text: str) -> Label | None:
    year = _year(text[:4]) if len(text) in (4, 6, 8) else None
    if year is None:
        return None
    if len(text) == 4:
        return Label("year", year)
    if len(text) == 6:
        return Label("week or month", year, int(text[4:])) if 1 <= int(text[4:]) <= 53 else None
    return (
        Label("day", year, int(text[4:6]), int(text[6:]))
        if 1 <= int(text[4:6]) <= 12 and 1 <= int(text[6:]) <= 31
        else None
    )


def _with_word(kind: Kind, numbers: list[str], month: int) -> Label | None:
    """`numbers` are what stands beside a word for week, or the name of a month."""
    long = [text for text in numbers if len(text) == 4]
    short = [text for text in numbers if len(text) <= 2]
    if kind == "week" and len(numbers) == 1 and len(numbers[0]) == 6:
        long, short = [numbers[0][:4]], [numbers[0][4:]]
    elif len(long) + len(short) != len(numbers):
        return None
    if not long and len(short) == (2 if kind == "week" or len(short) == 2 else 1) and len(short[-1]) == 2:
        long = [short.pop()]
    year = _year(long[0]) if long else None
    if len(long) > 1 or (long and year is None) or len(short) > 1:
        return None
    if kind == "week":
        return Label("week", year, int(short[0])) if short else None
    return (
        (Label("day", year, month, int(short[0])) if year else None) if short else Label("month", year, month)
    )


@functools.lru_cache(maxsize=1 << 17)
def parse_label(text: str) -> Label | None:
    """None if `text` is not a time, or is a bare number that only its column's name could make one."""
    text = _CLOCK.sub("", _WEEKDAYS.sub("", " ".join(text.split()).lstrip("'").rstrip("*")))
    if len(text) > 48 or not text.isprintable():
        return None
    if whole := re.fullmatch(r"([0-9]+)(?:[.,]0{1,2})?", text):
        return _digits_only(whole[1])
    if match := re.fullmatch(r"([0-9]{1,4}) ?([-/._ ]) ?([0-9]{1,2}) ?\2 ?([0-9]{1,4})", text):
        first, _, middle, last = match.groups()
        if len(first) == 4:
            return Label("day", _year(first), int(middle), int(last)) if _year(first) else None
        return Label("either day", _year(last), int(first), int(middle)) if _year(last) else None
    if match := re.fullmatch(r"([0-9]{4}) ?[-/_ ] ?([0-9]{1,2})|([0-9]{1,2}) ?[-/_] ?([0-9]{4})", text):
        year = _year(match[1] or match[4])
        return Label("week or month", year, int(match[2] or match[3])) if year else None
    tokens = re.findall(r"[0-9]+|[^\W\d]+", fold(text))
    numbers, words = (
        [t for t in tokens if t.isdigit()],
        [t for t in tokens if not t.isdigit() and t not in _FILLERS],
    )
    if len(words) == 1 and words[0] in MONTHS:
        return _with_word("month", numbers, MONTHS[words[0]])
    if len(words) == 1 and words[0] in _WEEK_WORDS:
        return _with_word("week", numbers, 0)
    if words == ["m"] and [len(number) for number in numbers] == [4, 2]:
        return Label("month", _year(numbers[0]), int(numbers[1]))
    return None


def rewritten(cell: str, options: Options) -> str:
    """In the common era, and as an ISO date if it has the user's pattern."""
    if options.era == "buddhist":
        cell = re.sub(r"(?<!\d)2[4-6]\d\d(?!\d)", lambda year: str(int(year[0]) - 543), cell)
    if options.dates and "%" in options.dates:
        with contextlib.suppress(ValueError, re.error):
            day = dt.datetime.strptime(cell, options.dates).date()
            return day.isoformat() if re.search("%[dejaAuw]", options.dates) else f"{day:%Y}M{day:%m}"
    return cell


@functools.cache
def weeks_in(year: int, calendar: str = "sinan") -> int:
    return int(Year(year, CALENDARS[calendar]).totalweeks())


def span(label: Label, calendar: str = "sinan") -> Span:
    """The first and last day of a settled label."""
    assert label.year is not None
    if label.kind == "week" and not 1 <= label.number <= weeks_in(label.year, calendar):
        raise InputError(
            "{year:d} has {weeks} epidemiological weeks, so there is no week {number}. Correct it.",
            "invalid-data",
            year=label.year,
            weeks=weeks_in(label.year, calendar),
            number=label.number,
        )
    try:
        if label.kind == "week":
            first = Week(label.year, label.number, CALENDARS[calendar]).startdate()
            return first, first + dt.timedelta(6)
        if label.kind == "day":
            return dt.date(label.year, label.number, label.day), dt.date(label.year, label.number, label.day)
        first = dt.date(label.year, label.number if label.kind == "month" else 1, 1)
    except ValueError:
        raise InputError("the calendar has no such day or month. Correct it.", "invalid-data") from None
    return first, add_months(first, 1 if label.kind == "month" else 12) - dt.timedelta(1)


def period(text: str, calendar: str = "sinan") -> Span:
    """A time in a config, which must say all by itself. 202414 is a week, and 2024-03 a month."""
    label = parse_label(text)
    if label and label.kind == "week or month":
        label = label._replace(kind="week" if text.isdigit() or label.number > 12 else "month")
    if label and label.kind == "either day" and (label.number > 12 or label.number == label.day):
        label = Label("day", label.year, label.day, label.number)
    if label is None or label.year is None or label.kind == "either day":
        raise InputError(
            '"{text}" is not a clear time. Write it as 2024-03-31, "2024-W14", "2024-03" or 2024.',
            "invalid-value",
            text=text,
        )
    return span(label, calendar)
