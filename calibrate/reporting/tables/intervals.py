"""These functions make the cells and the columns of medians with their 95% intervals."""

from collections.abc import Sequence

from calibrate.core.language import Language
from calibrate.reporting.tables.table import NO_NUMBER, Column, Medium, NumberCell
from calibrate.reporting.wording.estimates import format_interval, join_interval
from calibrate.results.summaries.records import Interval


def make_interval_cell(interval: Interval | None, language: Language) -> NumberCell:
    """Return a cell such as "2.1 (1.8 to 2.5)", whose value is the median. None gives a dash."""
    if interval is None:
        return NO_NUMBER
    median, low, high = format_interval(interval, language)
    return NumberCell(join_interval(median, low, high, language), interval.median)


def make_interval_columns(
    intervals: Sequence[Interval | None], language: Language, heading: str = "", symbol: str = ""
) -> list[Column]:
    """Return three columns: the medians, and the lower and the upper ends. None gives a row of dashes.

    The medians stand under `heading`, or "Median". The headings of the ends begin with `symbol`.
    """
    rows = [
        list(map(NumberCell, format_interval(interval, language), interval.centre_first))
        if interval
        else [NO_NUMBER] * 3
        for interval in intervals
    ]
    ends = [f"{symbol} {language.localize_decimals(level)}".strip() for level in ("2.5%", "97.5%")]
    headings = [heading or language.say("Median"), *ends]
    return [Column(text, [row[index] for row in rows]) for index, text in enumerate(headings)]


def make_narrow_interval_columns(
    intervals: Sequence[Interval | None], language: Language, heading: str, symbol: str = ""
) -> list[Column]:
    """Return the three columns of `make_interval_columns` for a report, and a single one for the terminal."""
    apart = [
        column.limit_to(Medium.REPORT)
        for column in make_interval_columns(intervals, language, heading, symbol)
    ]
    cells = [make_interval_cell(interval, language) for interval in intervals]
    return [*apart, Column(f"{heading} (95%)", cells, Medium.TERMINAL)]
