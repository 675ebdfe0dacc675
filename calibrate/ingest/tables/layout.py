"""A table is wide if its periods run across the columns. This module finds the roles of those columns."""

from collections.abc import Sequence
from dataclasses import dataclass

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, parse_label, rewrite_time
from calibrate.ingest.cells.numbers import NumberParser, is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables.table import Table, is_data
from calibrate.ingest.totals import adds_up


@dataclass(frozen=True)
class Layout:
    """A layout gives the role of each column of a wide table, by its index.

    Attributes:
        periods: The time in the heading of each column of values.
        totals: The columns of totals.
        unplaced: The columns of cases whose period is not known.
        names: The columns that name or describe each row.
    """

    periods: dict[int, Label]
    totals: list[int]
    unplaced: list[int]
    names: list[int]


def _label_numbered_columns(
    columns: Sequence[int], numbers: Sequence[int], table: Table, options: Options, notes: Notes
) -> dict[int, Label]:
    """Return the week or month of each of the columns that are only numbered 1, 2, 3…, or ask which it is."""
    text = " ".join([*table.titles, *table.header])
    named = [
        unit for unit, names in (("week", words.names_week), ("month", words.names_month)) if names(text)
    ]
    unit = options.period or ("week" if max(numbers) in (52, 53) else named[0] if len(named) == 1 else None)
    if unit not in ("week", "month"):
        units = ["week"]
        if max(numbers) <= 12:
            units.insert(0 if max(numbers) == 12 else 1, "month")
        answers = (Answer({"period": unit}) for unit in units)
        raise ask(
            say("the {count} columns of values do not say what they are.", count=len(columns)), *answers
        )
    if unit == "week":
        notes.say("The {count} columns of values were read as weeks.", count=len(columns))
    else:
        notes.say("The {count} columns of values were read as months.", count=len(columns))
    return {
        column: Label("week" if unit == "week" else "month", None, number)
        for column, number in zip(columns, numbers, strict=True)
    }


def _find_headerless_layout(table: Table, options: Options, notes: Notes) -> Layout | None:
    """Return the layout of a table without a header, or None unless it ends in 12 or more numeric columns."""
    width = len(table.header)
    texts = [column for column in range(width) if not all(map(is_number, table.get_sample(column)))]
    first = max(texts, default=0) + 1
    if width - first < 12 or any(all(map(parse_label, table.get_sample(column))) for column in texts):
        return None
    rows = [(line, [*row, *[""] * width][first:width]) for line, row in table.sample if is_data(row)]
    parse = NumberParser((cell for _, row in rows for cell in row), options, Notes(), True, False)
    sums = [
        adds_up([parse(cell, line) for cell in row[:-1]], parse(row[-1], line))
        for line, row in rows
        if row[-1] and parse(row[-1], line)
    ]
    totals = [width - 1] if 2 * sum(sums) > len(sums) else []
    if totals:
        notes.say("The last column is the sum of the others, and was used only as a check.")
    columns = range(first, width - len(totals))
    return Layout(
        _label_numbered_columns(columns, range(1, len(columns) + 1), table, options, notes),
        totals,
        [],
        list(range(first)),
    )


def find_layout(table: Table, options: Options, notes: Notes) -> Layout | None:
    """Return the layout of a wide table, or None if the periods do not run across."""
    if not any(table.header):
        return _find_headerless_layout(table, options, notes)
    periods = {
        column: label
        for column, name in enumerate(table.header)
        if (label := parse_label(rewrite_time(name, options)))
    }
    counted = {
        column: int(name)
        for column, name in enumerate(table.header)
        if name.isdecimal() and 1 <= int(name) <= 53
    }
    if len(counted) >= 6 and len(counted) > len(periods):
        periods = _label_numbered_columns(list(counted), list(counted.values()), table, options, notes)
    if len(periods) < 2 and not (periods and words.is_total(table.header[-1])):
        return None
    others = [column for column in range(len(table.header)) if column not in periods]
    inside = [c for c in others if min(periods) < c < max(periods) and table.get_sample(c)]
    totals = [column for column in others if words.is_total(table.header[column])]
    unplaced = [column for column in others if words.is_undated(table.header[column])]
    if strays := [column for column in inside if column not in totals + unplaced]:
        raise InputError(
            'the heading "{column}" stands among the periods, but is not one. Correct it.',
            "invalid-data",
            column=table.name(strays[0]),
        )
    reported = [table.find(options.report_time)] if options.report_time else []
    names = [column for column in others if column not in totals + unplaced + reported]
    return Layout(_add_years_from_above(periods, table), totals, unplaced, names)


def _add_years_from_above(periods: dict[int, Label], table: Table) -> dict[int, Label]:
    """Return the labels with the years of a two-row header, each above its first week or month."""
    above = table.above[-1] if table.above else []
    years = {
        column: label.year
        for column, cell in enumerate(above)
        if (label := parse_label(cell)) and label.kind == "year"
    }
    if not years or min(years) != min(periods):
        return periods
    return {
        c: label._replace(year=label.year or years[max(first for first in years if first <= c)])
        for c, label in periods.items()
    }
