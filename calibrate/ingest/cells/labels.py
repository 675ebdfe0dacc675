"""A label is one cell read as a time. `tables.periods` settles what a single cell leaves open."""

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
#: A span is a first and a last day.
Span = tuple[dt.date, dt.date]

#: SINAN's weeks start on Sunday and ISO's on Monday. In both, week 1 has at least four days of its year.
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
_ARTICLES = {"de", "del", "of", "the"}
_ORDINALS = {"a", "o", "n", "no", "st", "nd", "rd", "th"}
_FILLERS = {"epi", "epid", "epidem", "epidemiologica", "epidemiological", *_ARTICLES, *_ORDINALS}
_WEEKDAYS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun|seg|ter|qua|qui|sex|s[aá]b|dom|lun|mi[eé]|jue|vie|martes)[\w-]*\.?,? +",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:T|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AaPp]\.?[Mm]\.?)? ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?)?$"
)


class Label(NamedTuple):
    """A label is a time as one cell gives it, which may lack its year or be ambiguous.

    `number` is the week or the month. The kind "either day" is a date such as 03/04/2024, whose `number` and
    `day` are in the order written. The kind "week or month" is a time such as 2024-03.
    """

    kind: Kind
    year: int | None
    number: int = 0
    day: int = 0


def _parse_year(digits: str) -> int | None:
    """Return the year that two or four digits stand for, or None if they are not a plausible year."""
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 69 else 2000)
    return int(digits) if len(digits) == 4 and 1500 <= int(digits) <= 2200 else None


def _parse_digits(text: str) -> Label | None:
    """Return the label of digits such as 2024, 202414 or 20240331, or None if they are not a time."""
    year = _parse_year(text[:4]) if len(text) in (4, 6, 8) else None
    if year is None:
        return None
    if len(text) == 4:
        return Label("year", year)
    number = int(text[4:6])
    if len(text) == 6:
        return Label("week or month", year, number) if 1 <= number <= 53 else None
    day = int(text[6:])
    return Label("day", year, number, day) if 1 <= number <= 12 and 1 <= day <= 31 else None


def _parse_beside_word(kind: Kind, numbers: list[str], month: int) -> Label | None:
    """Return the label of the `numbers` beside a word for week or the name of `month`, or else None."""
    long = [text for text in numbers if len(text) == 4]
    short = [text for text in numbers if len(text) <= 2]
    if kind == "week" and len(numbers) == 1 and len(numbers[0]) == 6:
        long, short = [numbers[0][:4]], [numbers[0][4:]]
    elif len(long) + len(short) != len(numbers):
        return None
    if not long and len(short) == (2 if kind == "week" or len(short) == 2 else 1) and len(short[-1]) == 2:
        long = [short.pop()]
    year = _parse_year(long[0]) if long else None
    if len(long) > 1 or (long and year is None) or len(short) > 1:
        return None
    if kind == "week":
        return Label("week", year, int(short[0])) if short else None
    if not short:
        return Label("month", year, month)
    return Label("day", year, month, int(short[0])) if year else None


@functools.lru_cache(maxsize=1 << 17)
def parse_label(text: str) -> Label | None:
    """Return the time that a cell states, or None. A bare number such as 14 is not a time by itself."""
    text = _CLOCK.sub("", _WEEKDAYS.sub("", " ".join(text.split()).lstrip("'").rstrip("*")))
    if len(text) > 48 or not text.isprintable():
        return None
    if whole := re.fullmatch(r"([0-9]+)(?:[.,]0{1,2})?", text):
        return _parse_digits(whole[1])
    if match := re.fullmatch(r"([0-9]{1,4}) ?([-/._ ]) ?([0-9]{1,2}) ?\2 ?([0-9]{1,4})", text):
        first, _, middle, last = match.groups()
        if len(first) == 4:
            return Label("day", _parse_year(first), int(middle), int(last)) if _parse_year(first) else None
        return Label("either day", _parse_year(last), int(first), int(middle)) if _parse_year(last) else None
    if match := re.fullmatch(r"([0-9]{4}) ?[-/_ ] ?([0-9]{1,2})|([0-9]{1,2}) ?[-/_] ?([0-9]{4})", text):
        year = _parse_year(match[1] or match[4])
        return Label("week or month", year, int(match[2] or match[3])) if year else None
    tokens = re.findall(r"[0-9]+|[^\W\d]+", fold(text))
    numbers = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit() and token not in _FILLERS]
    if len(words) == 1 and words[0] in MONTHS:
        return _parse_beside_word("month", numbers, MONTHS[words[0]])
    if len(words) == 1 and words[0] in _WEEK_WORDS:
        return _parse_beside_word("week", numbers, 0)
    if words == ["m"] and [len(number) for number in numbers] == [4, 2]:
        return Label("month", _parse_year(numbers[0]), int(numbers[1]))
    return None


def rewrite_time(cell: str, options: Options) -> str:
    """Return a cell with its year in the common era, and in a standard form if it fits the option `dates`."""
    if options.era == "buddhist":
        cell = re.sub(r"(?<!\d)2[4-6]\d\d(?!\d)", lambda year: str(int(year[0]) - 543), cell)
    if options.dates and "%" in options.dates:
        with contextlib.suppress(ValueError, re.error):
            day = dt.datetime.strptime(cell, options.dates).date()
            return day.isoformat() if re.search("%[dejaAuw]", options.dates) else f"{day:%Y}M{day:%m}"
    return cell


@functools.cache
def count_weeks(year: int, calendar: str = "sinan") -> int:
    """Return the number of weeks that a year has in the calendar, which is 52 or 53."""
    return int(Year(year, CALENDARS[calendar]).totalweeks())


def find_span(label: Label, calendar: str = "sinan") -> Span:
    """Return the first and last day of a label that has a year and is not ambiguous."""
    assert label.year is not None
    if label.kind == "week" and not 1 <= label.number <= count_weeks(label.year, calendar):
        raise InputError(
            "{year:d} has {weeks} epidemiological weeks, so there is no week {number}. Correct it.",
            "invalid-data",
            year=label.year,
            weeks=count_weeks(label.year, calendar),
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


def parse_period(text: str, calendar: str = "sinan") -> Span:
    """Return the first and last day of a time in a config or an option, which must be clear by itself.

    202414 is a week, and 2024-03 is a month.
    """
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
    return find_span(label, calendar)
