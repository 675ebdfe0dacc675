"""This module finds the columns that give each row's time in a long table, and compares them."""

import datetime as dt
import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from calibrate.core.errors import InputError, quote_names
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import CALENDARS, Label, find_span
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, Question, ask
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_columns import (
    TimeColumn,
    detect_time_column,
    is_named_as_time,
    parse_whole_number,
)

_BUDDHIST_YEAR = re.compile(r"(?<!\d)2(?:5\d\d|60\d)(?!\d)")
# Two columns tell the same time if this share of their pairs agrees. InfoDengue has some wrong dates.
_AGREEING = 0.6
# Only this many columns are tried as a period's end, since a table can have hundreds.
_MOST_ENDS_TRIED = 30


@dataclass(frozen=True)
class TimeAxis:
    """A time axis is the `main` time column, and any columns of its `year`, `day` of the month or `end`.

    `weeks` and `date_is` are what the table's other columns imply for those two options.
    """

    main: TimeColumn
    year: TimeColumn | None = None
    day: int | None = None
    end: TimeColumn | None = None
    weeks: str | None = None
    date_is: str | None = None

    @property
    def columns(self) -> list[int]:
        """Return the indices of the axis' columns, starting with the main one."""
        parts = [part.index for part in (self.main, self.year, self.end) if part]
        return parts if self.day is None else [*parts, self.day]

    def read(self, cells: Sequence[str]) -> Label | None:
        """Return the time that a row's cells in the axis' `columns` give, or None if they give none."""
        label = self.main.read(cells[0])
        if label and self.main.kind == "day" and label.kind == "month" and label.year is None:
            return None  # "January" among dates
        if label and self.year:
            year = self.year.read(cells[1])
            label = label._replace(year=year.year) if year and year.kind == "year" else None
        if label and self.day is not None:
            day = parse_whole_number(cells[-1])
            label = label._replace(kind="day", day=day) if day else None
        return label


def _pair_times(table: Table, one: TimeAxis, other: TimeAxis) -> set[tuple[Label, Label]]:
    """Return the distinct pairs of times that two axes give for the same row of the sample."""
    rows = {
        (*(row[c] for c in one.columns), "|", *(row[c] for c in other.columns)) for row in table.data_rows
    }
    size = len(one.columns)
    return {(a, b) for row in rows if (a := one.read(row[:size])) and (b := other.read(row[size + 1 :]))}


def _list_possible_days(label: Label) -> list[dt.date]:
    """Return the valid days that a label may be. A date such as 03/04/2024 has two."""
    orders = [(label.number, label.day)]
    if label.kind == "either day":
        orders.append((label.day, label.number))
    days = []
    for month, day in orders:
        try:
            days.append(dt.date(label.year or 0, month, day))
        except ValueError:
            continue
    return days


@functools.lru_cache(maxsize=1 << 14)  # a table with a column for each place is read once for each
def _find_offset(date: Label, period: Label, kind: str, calendar: str = "sinan") -> int | None:
    """Return how many days into a week, month or year the date lies, or None if it lies outside.

    The period's year may differ from the date's by one, since it may be that of a season.
    """
    for day in _list_possible_days(date):
        for year in (day.year, day.year - 1, day.year + 1) if kind != "year" else (period.year,):
            try:
                first, last = find_span(period._replace(kind=kind, year=year), calendar)  # type: ignore[arg-type]
            except InputError:
                continue
            slack = dt.timedelta(7 * (kind != "week"))  # a week's month and year are those of any of its days
            if first - slack <= day <= last + slack and abs((period.year or day.year) - day.year) <= 1:
                return (day - first).days
    return None


def _is_week(column: TimeColumn) -> bool:
    return column.kind == "week" or (column.kind == "week or month" and column.unit != "month")


class _AxisFinder:
    """This chooses a table's time axis among its `columns` of times."""

    def __init__(self, table: Table, columns: list[TimeColumn], options: Options, notes: Notes) -> None:
        self.table, self.columns, self.options, self.notes = table, columns, options, notes

    def _get_name(self, column: TimeColumn) -> str:
        return self.table.name(column.index)

    def _ask_which_column(
        self, problem: str, columns: Sequence[TimeColumn], option: str = "time"
    ) -> Question:
        """Return a question that offers each of the columns as the value of `option`."""
        answers = (Answer({option: self._get_name(c)}, self.table.preview(c.index)) for c in columns)
        return ask(problem, *answers, typed=option)

    def _choose_one(self, candidates: list[TimeColumn], option: str = "time") -> TimeColumn:
        """Return the candidate that its name singles out, or any if all are the same. Otherwise ask."""
        if all(
            self.table.get_sample(c.index) == self.table.get_sample(candidates[0].index) for c in candidates
        ):
            return candidates[0]
        named = [column for column in candidates if is_named_as_time(self._get_name(column))]
        for is_telling in (
            words.names_onset,
            lambda name: words.fold(name) in ("date", "data", "fecha", "se"),
            lambda name: len(named) == 1 and is_named_as_time(name) and not words.names_other_event(name),
        ):
            if len(chosen := [column for column in candidates if is_telling(self._get_name(column))]) == 1:
                self.notes.say(
                    'The times are those of the column "{name}". Use {option:time} to choose another.',
                    name=self._get_name(chosen[0]),
                )
                return chosen[0]
        likeliest = sorted(
            candidates, key=lambda c: (words.names_other_event(self._get_name(c)), c not in named)
        )
        problem = say(
            "the columns {names} all hold times.", names=quote_names(map(self._get_name, candidates))
        )
        raise self._ask_which_column(problem, likeliest, option)

    def _find_end_column(self, start: TimeColumn) -> TimeColumn | None:
        """Return the column that ends the periods that `start` begins, or None unless there is just one.

        It is named as an end, or its dates lie a week or a month later, on the day before another start.
        """
        if start.kind == "number":
            has_end = self.table.has("end") and words.names_start(self._get_name(start))
            return TimeColumn(self.table.find("end"), self.options) if has_end else None
        others = [c for c in self.columns if c.kind == start.kind == "day" and c.index != start.index]
        ends = [
            c
            for c in others
            if words.names_start(self._get_name(start)) and words.names_end(self._get_name(c))
        ]
        for column in others[:_MOST_ENDS_TRIED] if not ends else ():
            pairs = [
                (_list_possible_days(a), _list_possible_days(b))
                for a, b in _pair_times(self.table, TimeAxis(start), TimeAxis(column))
            ]
            starts = {day for days, _ in pairs for day in days}
            tiling = [
                any(
                    a < b and b + dt.timedelta(1) in starts and (b - a).days in (6, 27, 28, 29, 30)
                    for a in first
                    for b in last
                )
                for first, last in pairs
            ]
            if sum(tiling) >= max(0.8 * (len(pairs) - 1), 2):
                ends.append(column)
        return ends[0] if len(ends) == 1 else None

    def _find_year_column(self, main: TimeColumn) -> TimeColumn | None:
        """Return the column of years for the weeks or months in `main`, or None if there is none."""
        table, options = self.table, self.options
        if options.year_column is not None:
            column = detect_time_column(table, index := table.find(options.year_column), options, asked=True)
            if column is None or column.kind != "year":
                raise self._make_not_times_error(index, say("years"))
            return column
        if main.has_year:
            return None
        if named := [column for column in self.columns if column.kind == "year"]:
            return self._choose_one(named, "year_column")
        for index in range(len(table.header)):
            if options.era is None and words.names_year(table.header[index]) and table.get_sample(index):
                self._check_era(index)
        unnamed = [
            column
            for index in range(len(table.header))
            if (options.column is None or index != table.find(options.column))
            and (column := detect_time_column(table, index, options, asked=True))
            and column.kind == "year"
            and 2 * len(set(table.get_sample(index))) <= len(table.get_sample(index))
        ]
        if not unnamed:
            return None
        if options.year is not None:
            if set(table.get_sample(unnamed[0].index)) == {str(options.year)}:
                return None
            problem = say(
                '"{column}" holds years, but {option:year} gives all rows the same year.',
                column=self._get_name(unnamed[0]),
            )
            raise self._ask_which_column(problem, unnamed, "year_column")
        chosen = self._choose_one(unnamed, "year_column")
        self.notes.say('The years are those of the column "{name}".', name=self._get_name(chosen))
        return chosen

    def _complete_axis(self, main: TimeColumn) -> TimeAxis:
        """Return the axis of `main`, with the columns of its end, or of its year and day."""
        if main.kind in ("day", "number"):
            return TimeAxis(main, end=self._find_end_column(main))
        year = None if main.kind == "year" else self._find_year_column(main)
        days = [c.index for c in self.columns if c.kind == "number" and words.names_day(self._get_name(c))]
        return TimeAxis(main, year, days[0] if days and year and main.kind == "month" else None)

    def _check_era(self, index: int) -> None:
        """Raise a question if most cells of a column have a year of the Buddhist era."""
        cells = self.table.get_sample(index)
        if cells and 2 * sum(bool(_BUDDHIST_YEAR.search(cell)) for cell in cells) > len(cells):
            year = int(next(filter(None, map(_BUDDHIST_YEAR.search, cells)))[0])
            problem = say('"{column}" has the year {year:d}.', column=self.table.name(index), year=year)
            meaning = say("{year:d} is {other_year:d}", year=year, other_year=year - 543)
            raise ask(problem, Answer({"era": "buddhist"}, meaning))

    def _make_not_times_error(self, index: int, what: str) -> InputError:
        """Return the error for a column that does not hold `what`, or ask if its era is the cause."""
        if self.options.era is None:
            self._check_era(index)
        return InputError(
            'the column "{column}" does not hold {what:term}: it has {preview} Choose another, or give the '
            'pattern of its dates, as in {option:dates="%d.%m.%Y"}.',
            "invalid-data",
            column=self.table.name(index),
            what=what,
            preview=self.table.preview(index),
        )

    def _match_calendar(self, date: TimeColumn, week: TimeColumn) -> tuple[str | None, list[int]] | None:
        """Return the calendar in which the dates lie in their weeks, and how many days into them they lie.

        The calendar is None if both fit equally well. The whole result is None if neither fits.
        """
        pairs = _pair_times(self.table, TimeAxis(date), TimeAxis(week))
        inside = {
            calendar: [
                offset for a, b in pairs if (offset := _find_offset(a, b, "week", calendar)) is not None
            ]
            for calendar in CALENDARS
        }
        # A Monday or a Saturday lies in the week of either calendar, but starts or ends it in only one.
        merit = {
            name: (len(offsets), max(offsets.count(0), offsets.count(6))) for name, offsets in inside.items()
        }
        best = max(merit, key=merit.__getitem__)
        if len(inside[best]) < _AGREEING * len(pairs) or not pairs:
            return None
        return best if len(set(merit.values())) > 1 else None, inside[best]

    def _ask_about_disagreement(self, date: TimeColumn, other: TimeColumn) -> Question:
        """Return the question for dates that lie outside the weeks or months of another column."""
        answers = [Answer({"time": self._get_name(c)}, self.table.preview(c.index)) for c in (other, date)]
        problem = say(
            'the dates in "{column}" lie outside the periods in "{other_column}".',
            column=self._get_name(date),
            other_column=self._get_name(other),
        )
        swapped = replace(date, options=replace(self.options, dates="%Y-%d-%m"))
        if self.options.dates is None and _is_week(other) and self._match_calendar(swapped, other):
            answers.insert(0, Answer({"dates": "%Y-%d-%m"}, say("the day and the month are swapped")))
        return ask(problem, *answers, typed="time")

    def _add_evidence(self, axis: TimeAxis) -> TimeAxis:
        """Return the axis with `weeks` and `date_is`, if a column of dates and one of weeks show them."""
        for other in self.columns:
            date, week = (axis.main, other) if axis.main.kind == "day" else (other, axis.main)
            if date.kind == "day" and _is_week(week) and (agreement := self._match_calendar(date, week)):
                usual, count = Counter(agreement[1]).most_common(1)[0]
                edge = {0: "start", 6: "end"}.get(usual) if count > _AGREEING * len(agreement[1]) else None
                return replace(axis, weeks=agreement[0], date_is=edge)
        return axis

    def _choose_among_dates(self, dates: list[TimeColumn]) -> TimeColumn:
        """Return the main time column of a table with `dates`, after checking it against the other times.

        A week's code is more reliable than a date in that week, so it is chosen unless the rows are daily.
        """
        weeks = [column for column in self.columns if _is_week(column)]
        coded = [week for week in weeks if week.has_year and not self.options.count]
        for week in coded if len(coded) == 1 else ():
            agreeing = [date for date in dates if self._match_calendar(date, week)]
            spreads = [_pair_times(self.table, TimeAxis(date), TimeAxis(week)) for date in agreeing]
            if agreeing and all(len(pairs) <= 1.2 * len({b for _, b in pairs}) for pairs in spreads):
                return week
        date = self._choose_one(dates)
        if words.names_onset(self._get_name(date)):  # other columns may be about the notification
            return date
        for other in (column for column in self.columns if column.kind != "day"):
            pairs = _pair_times(self.table, TimeAxis(date), TimeAxis(other))
            kind = other.kind.replace("week or ", "")
            inside = (
                sum(_find_offset(a, b, kind) is not None for a, b in pairs)
                if kind in ("month", "year")
                else 0
            )
            agrees = inside > _AGREEING * len(pairs) or (
                _is_week(other) and self._match_calendar(date, other)
            )
            # Dates under an unknown name may be anything, such as those of the reports within a week.
            if not is_named_as_time(self._get_name(date)) and is_named_as_time(self._get_name(other)):
                problem = say(
                    '"{column}" and "{other_column}" both hold times.',
                    column=self._get_name(other),
                    other_column=self._get_name(date),
                )
                raise self._ask_which_column(problem, [other, date])
            if not agrees and other.kind not in ("year", "number"):
                raise self._ask_about_disagreement(date, other)
        return date

    def _choose_main(self) -> TimeColumn:
        """Return the column that the option `time` names, or else that of the finest times."""
        table = self.table
        if self.options.time is not None:
            if main := detect_time_column(
                table, index := table.find(self.options.time), self.options, asked=True
            ):
                return main
            raise self._make_not_times_error(index, say("times"))
        dates = [column for column in self.columns if column.kind == "day"]
        # A column with one date throughout holds the day of the export, or the start of running totals.
        varied = [c for c in dates if len(set(table.get_sample(c.index))) > 1 or self._find_end_column(c)]
        dates = varied if varied or len(dates) < len(self.columns) else dates
        if starts := [column for column in dates if self._find_end_column(column)]:
            return self._choose_one(starts)
        if dates:
            return self._choose_among_dates(dates)
        for kinds in (("week",), ("month", "week or month"), ("year",), ("number",)):
            fitting = [
                c for c in self.columns if c.kind in kinds or (c.unit == "week" and kinds == ("week",))
            ]
            if fitting:
                return self._choose_one(fitting)
        for index in range(len(table.header)) if self.options.era is None else ():
            if is_named_as_time(table.header[index]) or index == 0:
                self._check_era(index)
        digits = [
            i for i in range(len(table.header)) if any(map(str.isdecimal, "".join(table.get_sample(i)[:9])))
        ]
        answers = (Answer({"time": table.name(index)}, table.preview(index)) for index in digits)
        raise ask(say("no column clearly holds dates, weeks, months or years."), *answers, typed="time")

    def find_axis(self) -> TimeAxis:
        """Return the columns that together give each row's time, with those that can check it."""
        return self._add_evidence(self._complete_axis(self._choose_main()))


def find_time_axis(table: Table, columns: list[TimeColumn], options: Options, notes: Notes) -> TimeAxis:
    """Return the time axis that is least open to error, among those that the time `columns` can form."""
    return _AxisFinder(table, columns, options, notes).find_axis()
