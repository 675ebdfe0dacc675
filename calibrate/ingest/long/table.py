"""A table with periods down the rows, before its values are read or its cases counted."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import Label, span
from calibrate.ingest.cells.numbers import NumberParser, is_number
from calibrate.ingest.entries import Period
from calibrate.ingest.late import signs
from calibrate.ingest.late.times import likely_column
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables import discarded, specimens
from calibrate.ingest.tables.periods import lengths_of, settle, spans_of, with_hints, with_years
from calibrate.ingest.tables.records import load, select
from calibrate.ingest.tables.strata import names_diseases
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_axis import find_time
from calibrate.ingest.tables.time_columns import time_columns
from calibrate.ingest.tables.values import find_values, is_numeric


class LongTable:
    """Its columns by role, the rows that were chosen, and the period of each."""

    def __init__(self, table: Table, options: Options, notes: Notes, beside: Mapping[str, bool]) -> None:
        self.beside = {name: table.find(name) for name in beside if table.has(name)}
        self.unaddable = [name for name in self.beside if not beside[name]]
        self.reported = [table.find(options.report_time)] if options.report_time else []
        others = [*self.beside.values(), *self.reported]
        timed = [column for column in time_columns(table, options) if column.index not in others]
        if options.column is not None:
            named = table.find(options.column)
            if any(c.index == named and c.kind == "day" and not is_numeric(table, named) for c in timed):
                options = replace(
                    options, column=None, time=options.time or options.column, count=options.count or "week"
                )
            else:
                timed = [column for column in timed if column.index != named]
        self.table, self.notes = table, notes
        self.axis = axis = find_time(table, timed, options, notes)
        shown = replace(options, weeks=options.weeks or axis.weeks, date_is=options.date_is or axis.date_is)
        self.options = with_hints(shown, table.header[axis.main.index])
        times = [*axis.columns, *(column.index for column in timed), *others]
        self.value = find_values(table, axis, times, options, notes)
        if self.reported and self.reported[0] in (*axis.columns, self.value):
            raise InputError(
                'report_time is "{name}", which holds the periods or the values. Name another column.',
                "conflict",
                name=table.name(self.reported[0]),
            )
        #: The columns that tell strata and places apart.
        self.labels = [
            index
            for index, name in enumerate(table.header)
            if (index not in (*axis.columns, self.value) and index in map(table.find, options.add))
            or (
                index not in (*times, self.value)
                and table.cells(index)
                and (not is_numeric(table, index) or words.names_code(name) or words.names_place(name))
            )
        ]
        places = table.place_columns or self.labels
        self.diseases = [index for index in self.labels if names_diseases(table, index)]
        if self.value is None:  # a line list may have a hundred, of which few are needed
            self.labels = [
                index for index in places if table.place_columns or words.names_place(table.header[index])
            ]
        #: Of a line list, the column of report times that was not asked for.
        self.entered = None
        if self.value is None and not self.reported:
            with suppress(InputError):
                self.entered = likely_column(table, options)
        needed = [
            *([table.find(self.entered)] if self.entered else []),
            *([] if self.value is None else signs.columns(table, self.value, axis.columns)),
            0,
            *axis.columns,
            *self.labels,
            *self.diseases,
            *others,
            *(places if options.row else []),
            *map(table.find, options.where),
            *(discarded.columns(table) if self.value is None else [self.value]),
            *([] if self.value is None else specimens.find_columns(table, self.value)),
        ]
        self.records = load(table, needed)
        if self.value is not None:
            year = [self.axis.year.index] if self.axis.year else []
            for index in (*year, self.axis.main.index, *self.labels, *self.reported):
                if filled := self.records.columns[index].carried_down(0.0 if index in year else 0.45):
                    self.records.columns[index] = filled
                    notes.say(
                        'Empty cells of "{name}" were filled from above, as merged cells are.',
                        name=table.name(index),
                    )
        self.chosen = select(table, self.records, places, options, notes)

    def cells(self, row: int) -> list[str]:
        return [self.records.columns[column][row] for column in self.axis.columns]

    def place(self, row: int) -> str:
        return say(
            'line {line:d} ("{names}")',
            line=self.records.lines[row],
            names=" ".join(self.cells(row)[: 2 if self.axis.year else 1]),
        )

    def is_timed(self, row: int) -> bool:
        cells = self.cells(row)
        return is_number(cells[0]) if self.axis.main.kind == "number" else self.axis.read(cells) is not None

    def _is_blank(self, cell: str) -> bool:
        return words.is_missing(cell) or words.is_undated(cell) or cell in self.options.missing

    def _not_a_time(self, row: int, untimed: Integers) -> InputError:
        problem = say(
            "{place} is not a time like those of the other rows. Correct it, or remove the row.",
            place=self.place(row),
        )
        if self.value is not None or self.cells(row)[0][:1].isdigit():
            return InputError(problem, "invalid-data")
        cells = self.records.columns[self.axis.main.index].present(untimed)
        texts = [cell for cell in cells if not (self._is_blank(cell) or cell[:1].isdigit())]
        return ask(problem, Answer({"missing": texts[:10]}, say("these cases have no date")))

    def _marked_total(self) -> Mask:
        """Rows that say "Total" where a time or a stratum should be, unless the user chose just those."""
        marked = np.zeros(len(self.chosen), dtype=bool)
        for index in dict.fromkeys((0, *self.axis.columns, *self.labels, *self.reported)):
            column = self.records.columns[index]
            totals = column.among([text for text in column.texts if words.is_total(text)]) & self.chosen
            is_description = index in self.labels and self._all_alike(totals)
            marked |= totals & (not is_description)
        # TabNet puts a subtotal above rows that start with dots, such as a year above its months.
        times = self.records.columns[self.axis.main.index]
        depths = np.array(
            [len(text) - len(text.lstrip(".")) if text.strip(".") else 0 for text in times.texts]
        )[times.codes]
        return marked | (self.chosen & (np.append(depths[1:], 0) > depths))

    def _all_alike(self, totals: Mask) -> bool:
        """Whether "Total" is a mere description here: most rows with it are alone in their time."""
        rows = np.flatnonzero(self.chosen)
        groups = self.records.combinations(self.axis.columns, rows)[1]
        shared = np.isin(groups[totals[rows]], groups[~totals[rows]])
        return bool(len(shared) and shared.mean() < 0.5) and self.is_timed(int(np.flatnonzero(totals)[0]))

    def sort_rows(self) -> tuple[Integers, Integers, Integers]:
        """The rows with a time, those of totals, and those of cases without a time. Notes are dropped."""
        totals = self._marked_total()
        rows = np.flatnonzero(self.chosen & ~totals)
        firsts, groups = self.records.combinations(self.axis.columns, rows)
        timed = np.array([self.is_timed(row) for row in firsts], dtype=bool)[groups]
        if not timed.any():
            raise InputError(
                "no row that was chosen has a time. Check the time column and the rows that you chose.",
                "invalid-data",
            )
        unplaced = []
        for row in rows[~timed]:
            cell = self.cells(row)[0]
            has_value = (
                self.records.filled[row] > 1
                if self.value is None
                else is_number(self.records.columns[self.value][row])
            )
            blank = any(map(self._is_blank, self.cells(row)))
            looks_like_time = cell[:1].isdigit() and len(cell) <= 12 and " " not in cell
            if blank and has_value:
                unplaced.append(row)
            elif not blank and (
                looks_like_time or (has_value and (self.value is not None or row < rows[timed][-1]))
            ):
                raise self._not_a_time(row, rows[~timed])
        return rows[timed], np.flatnonzero(totals), np.array(unplaced, dtype=np.int64)

    def _labels(self, firsts: Integers) -> list[Label]:
        order = np.argsort(firsts)
        labels = [self.axis.read(self.cells(row)) for row in firsts[order]]
        dated = with_years([label for label in labels if label], self.table, self.options, self.notes)
        return [dated[index] for index in np.argsort(order)]

    def _plain_periods(self, firsts: Integers) -> list[Period]:
        read = NumberParser(
            (cell for row in firsts for cell in self.cells(row)), self.options, Notes(), False, False
        )
        times = np.array(
            [[read(cell, self.records.lines[row]) for cell in self.cells(row)] for row in firsts]
        )
        if self.axis.end:
            return [(first, last) for first, last in times]
        starts = np.unique(times)
        length = float(f"{np.diff(starts).min():.12g}") if len(starts) > 1 else 1.0
        if (
            length == 1
            and np.all(starts % 1 == 0)
            and 7 in (days := lengths_of(np.diff(starts).astype(int).tolist()))
        ):
            self.notes.say(
                "The rows are of two kinds: {weekly} weekly and {daily} daily.",
                weekly=days.count(7),
                daily=days.count(1),
            )
            ends = dict(zip(starts, starts + days, strict=True))
            return [(start, ends[start]) for start in times[:, 0]]
        following = {a: b for a, b in pairwise(starts) if math.isclose(b - a, length)}
        self.notes.say(
            "The times are plain numbers in the model's unit, each the start of a period of {length}.",
            length=length,
        )
        return [(start, following.get(start, start + length)) for start in times[:, 0]]

    def periods(self, firsts: Integers, sizes: Floats | Integers) -> Sequence[Period | None]:
        """The period of each of the rows `firsts`, which have distinct times and so many cases.

        It is None for an empty week 53 that the calendar lacks.
        """
        axis, options, notes = self.axis, self.options, self.notes
        if axis.main.kind == "number":
            return self._plain_periods(firsts)
        labels = self._labels(firsts)
        places = {label: self.place(row) for label, row in zip(labels, firsts, strict=True)}
        if axis.end:
            ends = [axis.end.read(self.cells(row)[1]) for row in firsts]
            places |= {label: self.place(row) for label, row in zip(ends, firsts, strict=True) if label}
            days = settle(places, None, options, notes)
            for row, first, last in zip(firsts, labels, ends, strict=True):
                if last is None or days[last][1] < days[first][0]:
                    raise InputError(
                        '{place} ends on "{cell}", which is not a later date. Correct it.',
                        "invalid-data",
                        place=self.place(row),
                        cell=self.cells(row)[1],
                    )
            return [(days[first][0], days[last][1]) for first, last in zip(labels, ends, strict=True) if last]
        if self.value is None:
            days = settle(places, axis.main.unit, options, notes)
            return [days[label] for label in labels]
        empty = {label for label, size in zip(labels, sizes, strict=True) if not size}
        spans = spans_of(places, axis.main.unit, options, notes, empty.__contains__)
        if (
            axis.year
            and axis.main.kind == "week"
            and 2 < len(places) == len({label.year for label in places})
            and not options.period
        ):
            notes.say(
                "There is one week for each year, so each value was read as that year's total up to that "
                "week."
            )
            return [(span(label._replace(number=1))[0], spans[label][1]) for label in labels]
        return [spans.get(label) for label in labels]
