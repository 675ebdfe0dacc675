"""In a table with periods down the rows: which columns give each row's time, checked against each other."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from calibrate.core.errors import InputError, quote_names
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import CALENDARS, Label, span
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, Question, ask
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_columns import TimeColumn, is_named_as_time, time_column, whole

_BUDDHIST_YEAR = re.compile(r"(?<!\d)2(?:5\d\d|60\d)(?!\d)")
# Two columns tell the same time if this share of their pairs agrees. InfoDengue has some wrong dates.
_AGREEING = 0.6
# It bounds the search in a table of hundreds of columns.
_MOST_ENDS_TRIED = 30


@dataclass(frozen=True)
class TimeAxis:
    """`main` is completed by the columns of its `year`, its `day` of the month, or its `end`.

    `weeks` and `date_is` have what other columns show of those options.
    """

    main: TimeColumn
    year: TimeColumn | None = None
    day: int | None = None
    end: TimeColumn | None = None
    weeks: str | None = None
    date_is: str | None = None

    @property
    def columns(self) -> list[int]:
        parts = [part.index for part in (self.main, self.year, self.end) if part]
        return parts if self.day is None else [*parts, self.day]

    def read(self, cells: Sequence[str]) -> Label | None:
        """`cells` are those of `columns`."""
        label = self.main.read(cells[0])
        if label and self.main.kind == "day" and label.kind == "month" and label.year is None:
            return None  # "January" among dates
        if label and self.year:
            year = self.year.read(cells[1])
            label = label._replace(year=year.year) if year and year.kind == "year" else None
        if label and self.day is not None:
            day = whole(cells[-1])
            label = label._replace(kind="day", day=day) if day else None
        return label


def _pairs(table: Table, one: TimeAxis, other: TimeAxis) -> set[tuple[Label, Label]]:
    rows = {
        (*(row[c] for c in one.columns), "|", *(row[c] for c in other.columns)) for row in table.plain_rows
    }
    size = len(one.columns)
    return {(a, b) for row in rows if (a := one.read(row[:size])) and (b := other.read(row[size + 1 :]))}


def _days(label: Label) -> list[dt.date]:
    """Both readings of a date such as 03/04/2024."""
    orders = [(label.number, label.day), *[(label.day, label.number)] * (label.kind == "either day")]
    days = []
    for month, day in orders:
        try:
            days.append(dt.date(label.year or 0, month, day))
        except ValueError:
            continue
    return days


def _offset(date: Label, period: Label, kind: str, calendar: str = "sinan") -> int | None:
    """How many days into the period the date lies. The year may be that of the date, or a season's."""
    for day in _days(date):
        for year in (day.year, day.year - 1, day.year + 1) if kind != "year" else (period.year,):
            try:
                first, last = span(period._replace(kind=kind, year=year), calendar)  # type: ignore[arg-type]
            except InputError:
                continue
            slack = dt.timedelta(7 * (kind != "week"))  # a week's month and year are those of any of its days
            if first - slack <= day <= last + slack and abs((period.year or day.year) - day.year) <= 1:
                return (day - first).days
    return None


def _is_week(column: TimeColumn) -> bool:
    return column.kind == "week" or (column.kind == "week or month" and column.unit != "month")


class _Finder:
    def __init__(self, table: Table, columns: list[TimeColumn], options: Options, notes: Notes) -> None:
        self.table, self.columns, self.options, self.notes = table, columns, options, notes

    def _name(self, column: TimeColumn) -> str:
        return self.table.name(column.index)

    def _question(self, problem: str, columns: Sequence[TimeColumn], option: str = "time") -> Question:
        answers = (Answer({option: self._name(c)}, self.table.preview(c.index)) for c in columns)
        return ask(problem, *answers, typed=option)

    def _one(self, candidates: list[TimeColumn], option: str = "time") -> TimeColumn:
        if all(self.table.cells(c.index) == self.table.cells(candidates[0].index) for c in candidates):
            return candidates[0]
        named = [column for column in candidates if is_named_as_time(self._name(column))]
        for is_telling in (
            words.names_onset,
            lambda name: words.fold(name) in ("date", "data", "fecha", "se"),
            lambda name: len(named) == 1 and is_named_as_time(name) and not words.names_other_event(name),
        ):
            if len(chosen := [column for column in candidates if is_telling(self._name(column))]) == 1:
                self.notes.say(
                    'The times are those of the column "{name}". The option time changes that.',
                    name=self._name(chosen[0]),
                )
                return chosen[0]
        likeliest = sorted(candidates, key=lambda c: (words.names_other_event(self._name(c)), c not in named))
        raise self._question(
            say("the columns {names} all hold times.", names=quote_names(map(self._name, candidates))),
            likeliest,
            option,
        )

    def _end_of(self, start: TimeColumn) -> TimeColumn | None:
        """Named as the end of that start; or always a whole period after it, up to the next start."""
        if start.kind == "number":
            has_end = self.table.has("end") and words.names_start(self._name(start))
            return TimeColumn(self.table.find("end"), self.options) if has_end else None
        others = [c for c in self.columns if c.kind == start.kind == "day" and c.index != start.index]
        ends = [c for c in others if words.names_start(self._name(start)) and words.names_end(self._name(c))]
        for column in others[:_MOST_ENDS_TRIED] if not ends else ():
            pairs = [(_days(a), _days(b)) for a, b in _pairs(self.table, TimeAxis(start), TimeAxis(column))]
            starts = {day for days, _ in pairs for day in days}
            tiling = [
                any(
                    a < b and b + dt.timedelta(1) in starts and (b - a).days in (6, 27, 28, 29, 30)
                    for a in first
                    for b in last
                )
                for first, last in pairs
            ]
            ends += [column] * (sum(tiling) >= max(0.8 * (len(pairs) - 1), 2))
        return ends[0] if len(ends) == 1 else None

    def _year_of(self, main: TimeColumn) -> TimeColumn | None:
        table, options = self.table, self.options
        if options.year_column is not None:
            column = time_column(table, index := table.find(options.year_column), options, asked=True)
            if column is None or column.kind != "year":
                raise self._not_times(index, say("years"))
            return column
        if main.has_year:
            return None
        if named := [column for column in self.columns if column.kind == "year"]:
            return self._one(named, "year_column")
        for index in range(len(table.header)):
            if options.era is None and words.names_year(table.header[index]) and table.cells(index):
                self._check_era(index)
        unnamed = [
            column
            for index in range(len(table.header))
            if (options.column is None or index != table.find(options.column))
            and (column := time_column(table, index, options, asked=True))
            and column.kind == "year"
            and 2 * len(set(table.cells(index))) <= len(table.cells(index))
        ]
        if unnamed and options.year is not None:
            if set(table.cells(unnamed[0].index)) == {str(options.year)}:
                return None
            problem = say(
                '"{column}" holds years, and {option:year} gives all rows one.', column=self._name(unnamed[0])
            )
            raise self._question(problem, unnamed, "year_column")
        if unnamed:
            self.notes.say(
                'The years are those of the column "{name}".',
                name=self._name(self._one(unnamed, "year_column")),
            )
        return self._one(unnamed, "year_column") if unnamed else None

    def completed(self, main: TimeColumn) -> TimeAxis:
        if main.kind in ("day", "number"):
            return TimeAxis(main, end=self._end_of(main))
        year = None if main.kind == "year" else self._year_of(main)
        days = [c.index for c in self.columns if c.kind == "number" and words.names_day(self._name(c))]
        return TimeAxis(main, year, days[0] if days and year and main.kind == "month" else None)

    def _check_era(self, index: int) -> None:
        cells = self.table.cells(index)
        if cells and 2 * sum(bool(_BUDDHIST_YEAR.search(cell)) for cell in cells) > len(cells):
            year = int(next(filter(None, map(_BUDDHIST_YEAR.search, cells)))[0])
            raise ask(
                say('"{column}" has the year {year:d}.', column=self.table.name(index), year=year),
                Answer(
                    {"era": "buddhist"}, say("{year:d} is {other_year:d}", year=year, other_year=year - 543)
                ),
            )

    def _not_times(self, index: int, what: str) -> InputError:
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

    def _calendar(self, date: TimeColumn, week: TimeColumn) -> tuple[str | None, list[int]] | None:
        """The calendar in which the dates lie in their weeks, and how far in. None if there is no such."""
        pairs = _pairs(self.table, TimeAxis(date), TimeAxis(week))
        inside = {
            calendar: [offset for a, b in pairs if (offset := _offset(a, b, "week", calendar)) is not None]
            for calendar in CALENDARS
        }
        # Mondays lie in the weeks of both calendars, and so do Saturdays. They are the edge of one only.
        merit = {
            name: (len(offsets), max(offsets.count(0), offsets.count(6))) for name, offsets in inside.items()
        }
        best = max(merit, key=merit.__getitem__)
        if len(inside[best]) < _AGREEING * len(pairs) or not pairs:
            return None
        return best if len(set(merit.values())) > 1 else None, inside[best]

    def _disagreement(self, date: TimeColumn, other: TimeColumn) -> Question:
        answers = [Answer({"time": self._name(c)}, self.table.preview(c.index)) for c in (other, date)]
        problem = say(
            'the dates in "{column}" lie outside the periods in "{other_column}".',
            column=self._name(date),
            other_column=self._name(other),
        )
        swapped = replace(date, options=replace(self.options, dates="%Y-%d-%m"))
        if self.options.dates is None and _is_week(other) and self._calendar(swapped, other):
            answers.insert(0, Answer({"dates": "%Y-%d-%m"}, say("the day and the month are swapped")))
        return ask(problem, *answers, typed="time")

    def _with_evidence(self, axis: TimeAxis) -> TimeAxis:
        """A column of weeks shows which day of its period a date is, and dates show the weeks' calendar."""
        for other in self.columns:
            date, week = (axis.main, other) if axis.main.kind == "day" else (other, axis.main)
            if date.kind == "day" and _is_week(week) and (agreement := self._calendar(date, week)):
                usual, count = Counter(agreement[1]).most_common(1)[0]
                edge = {0: "start", 6: "end"}.get(usual) if count > _AGREEING * len(agreement[1]) else None
                return replace(axis, weeks=agreement[0], date_is=edge)
        return axis

    def _by_dates(self, dates: list[TimeColumn]) -> TimeColumn:
        """A week's code is more reliable than a date in that week, unless the rows are daily."""
        weeks = [column for column in self.columns if _is_week(column)]
        coded = [week for week in weeks if week.has_year and not self.options.count]
        for week in coded if len(coded) == 1 else ():
            agreeing = [date for date in dates if self._calendar(date, week)]
            spreads = [_pairs(self.table, TimeAxis(date), TimeAxis(week)) for date in agreeing]
            if agreeing and all(len(pairs) <= 1.2 * len({b for _, b in pairs}) for pairs in spreads):
                return week
        date = self._one(dates)
        if words.names_onset(self._name(date)):  # other columns may be about the notification
            return date
        for other in (column for column in self.columns if column.kind != "day"):
            pairs, kind = (
                _pairs(self.table, TimeAxis(date), TimeAxis(other)),
                other.kind.replace("week or ", ""),
            )
            inside = (
                sum(_offset(a, b, kind) is not None for a, b in pairs) if kind in ("month", "year") else 0
            )
            agrees = inside > _AGREEING * len(pairs) or (_is_week(other) and self._calendar(date, other))
            # Dates under an unknown name may be anything, such as those of the reports within a week.
            if not is_named_as_time(self._name(date)) and is_named_as_time(self._name(other)):
                raise self._question(
                    say(
                        '"{column}" and "{other_column}" both hold times.',
                        column=self._name(other),
                        other_column=self._name(date),
                    ),
                    [other, date],
                )
            if not agrees and other.kind not in ("year", "number"):
                raise self._disagreement(date, other)
        return date

    def _chosen(self) -> TimeColumn:
        table = self.table
        if self.options.time is not None:
            if main := time_column(table, index := table.find(self.options.time), self.options, asked=True):
                return main
            raise self._not_times(index, say("times"))
        dates = [column for column in self.columns if column.kind == "day"]
        # One date throughout is that of the export, or the start of running totals.
        varied = [c for c in dates if len(set(table.cells(c.index))) > 1 or self._end_of(c)]
        dates = varied if varied or len(dates) < len(self.columns) else dates
        if starts := [column for column in dates if self._end_of(column)]:
            return self._one(starts)
        if dates:
            return self._by_dates(dates)
        for kinds in (("week",), ("month", "week or month"), ("year",), ("number",)):
            fitting = [
                c for c in self.columns if c.kind in kinds or (c.unit == "week" and kinds == ("week",))
            ]
            if fitting:
                return self._one(fitting)
        for index in range(len(table.header)) if self.options.era is None else ():
            if is_named_as_time(table.header[index]) or index == 0:
                self._check_era(index)
        digits = [i for i in range(len(table.header)) if any(map(str.isdecimal, "".join(table.cells(i)[:9])))]
        answers = (Answer({"time": table.name(index)}, table.preview(index)) for index in digits)
        raise ask(say("no column clearly holds dates, weeks, months or years."), *answers, typed="time")

    def axis(self) -> TimeAxis:
        return self._with_evidence(self.completed(self._chosen()))


def find_time(table: Table, columns: list[TimeColumn], options: Options, notes: Notes) -> TimeAxis:
    """Of the ways in which a table gives its time, the one that is least open to error."""
    return _Finder(table, columns, options, notes).axis()
