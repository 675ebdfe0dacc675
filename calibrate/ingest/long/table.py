"""A long table's columns get their roles here, and its rows their periods, before any value is read."""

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
from calibrate.ingest.cells.labels import Label, find_span
from calibrate.ingest.cells.numbers import NumberParser, is_number
from calibrate.ingest.entries import Period
from calibrate.ingest.late import signs
from calibrate.ingest.late.times import guess_report_column
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables.periods import (
    add_calendar_hints,
    add_years,
    find_periods,
    infer_lengths,
    note_mixed_lengths,
    settle_labels,
)
from calibrate.ingest.tables.records import load_records, select_records
from calibrate.ingest.tables.source_rules import find_discard_columns, find_specimen_columns
from calibrate.ingest.tables.strata import names_diseases
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_axis import find_time_axis
from calibrate.ingest.tables.time_columns import detect_time_columns
from calibrate.ingest.tables.values import find_value_column, is_numeric


class LongTable:
    """A long table has its periods down the rows. Columns are given by their indices.

    Attributes:
        axis: The columns that give each row's time.
        value: The column of values, or None for a line list.
        labels: The columns that tell strata and places apart.
        diseases: The columns that tell diseases apart.
        beside: The other columns that were asked for, by name. Those in `unaddable` cannot be summed.
        reported: A list that holds the column of report times, if the options name one.
        entered: The heading of a line list's column of report times, if the options do not name it.
        records: The columns that are needed, for all rows.
        chosen: A mask of the rows that meet the options `where` and `row`.
    """

    def __init__(self, table: Table, options: Options, notes: Notes, beside: Mapping[str, bool]) -> None:
        self.beside = {name: table.find(name) for name in beside if table.has(name)}
        self.unaddable = [name for name in self.beside if not beside[name]]
        self.reported = [table.find(options.report_time)] if options.report_time else []
        others = [*self.beside.values(), *self.reported]
        timed = [column for column in detect_time_columns(table, options) if column.index not in others]
        if options.column is not None:
            named = table.find(options.column)
            if any(c.index == named and c.kind == "day" and not is_numeric(table, named) for c in timed):
                # A column of dates cannot be the values, so the table is a line list with those dates.
                options = replace(
                    options, column=None, time=options.time or options.column, count=options.count or "week"
                )
            else:
                timed = [column for column in timed if column.index != named]
        self.table, self.notes = table, notes
        self.axis = axis = find_time_axis(table, timed, options, notes)
        shown = replace(options, weeks=options.weeks or axis.weeks, date_is=options.date_is or axis.date_is)
        self.options = add_calendar_hints(shown, table.header[axis.main.index])
        times = [*axis.columns, *(column.index for column in timed), *others]
        self.value = find_value_column(table, axis, times, options, notes)
        if self.reported and self.reported[0] in (*axis.columns, self.value):
            raise InputError(
                '{option:report_time} is "{name}", which holds the periods or the values. Name another '
                "column.",
                "conflict",
                name=table.name(self.reported[0]),
            )

        self.labels = self._find_labels(times)
        places = table.place_columns or self.labels
        self.diseases = [index for index in self.labels if names_diseases(table, index)]
        if self.value is None:  # a line list may have a hundred labels, of which few are needed
            self.labels = [
                index for index in places if table.place_columns or words.names_place(table.header[index])
            ]

        self.entered = None
        if self.value is None and not self.reported:
            with suppress(InputError):
                self.entered = guess_report_column(table, options)
        self.records = load_records(
            table, self._list_needed_columns([*others, *(places if options.row else [])])
        )
        if self.value is not None:
            self._fill_merged_cells()
        self.chosen = select_records(table, self.records, places, options, notes)

    def _find_labels(self, times: list[int]) -> list[int]:
        """Return the columns of text or codes outside `times`, and any that the option `add` names."""
        table, labels = self.table, []
        for index, name in enumerate(table.header):
            if index in (*self.axis.columns, self.value):
                continue
            if index in map(table.find, self.options.add) or (
                index not in times
                and table.get_sample(index)
                and (not is_numeric(table, index) or words.names_code(name) or words.names_place(name))
            ):
                labels.append(index)
        return labels

    def _list_needed_columns(self, others: list[int]) -> list[int]:
        """Return the columns that must be loaded: `others`, and all that have a role in the table."""
        table = self.table
        needed = [table.find(self.entered)] if self.entered else []
        if self.value is not None:
            needed += signs.find_sign_columns(table, self.value, self.axis.columns)
        needed += [0, *self.axis.columns, *self.labels, *self.diseases, *others]
        needed += map(table.find, self.options.where)
        if self.value is None:
            return [*needed, *find_discard_columns(table)]
        return [*needed, self.value, *find_specimen_columns(table, self.value)]

    def _fill_merged_cells(self) -> None:
        """Fill the empty cells of the times and labels from above, where they seem to be merged cells."""
        year = [self.axis.year.index] if self.axis.year else []
        for index in (*year, self.axis.main.index, *self.labels, *self.reported):
            if column := self.records.columns[index].fill_merged_cells(0.0 if index in year else 0.45):
                self.records.columns[index] = column
                self.notes.say(
                    'Empty cells of "{name}" were filled from above, as merged cells are.',
                    name=self.table.name(index),
                )

    def get_time_cells(self, row: int) -> list[str]:
        """Return a row's cells in the columns of the time axis."""
        return [self.records.columns[column][row] for column in self.axis.columns]

    def describe_row(self, row: int) -> str:
        """Return a row's line and time, as a message quotes them."""
        return say(
            'line {line:d} ("{names}")',
            line=self.records.lines[row],
            names=" ".join(self.get_time_cells(row)[: 2 if self.axis.year else 1]),
        )

    def is_timed(self, row: int) -> bool:
        """Return whether a row has a time that can be read."""
        cells = self.get_time_cells(row)
        return is_number(cells[0]) if self.axis.main.kind == "number" else self.axis.read(cells) is not None

    def _is_blank(self, cell: str) -> bool:
        return words.is_missing(cell) or words.is_undated(cell) or cell in self.options.missing

    def _make_time_error(self, row: int, untimed: Integers) -> InputError:
        """Return the error for a row whose time cannot be read. `untimed` are all the rows without a time.

        In a line list, text in place of a date gets a question, since it may mean that the date is unknown.
        """
        problem = say(
            "{place} is not a time like those of the other rows. Correct it, or remove the row.",
            place=self.describe_row(row),
        )
        if self.value is not None or self.get_time_cells(row)[0][:1].isdigit():
            return InputError(problem, "invalid-data")
        cells = self.records.columns[self.axis.main.index].list_distinct(untimed)
        texts = [cell for cell in cells if not (self._is_blank(cell) or cell[:1].isdigit())]
        return ask(problem, Answer({"missing": texts[:10]}, say("these cases have no date")))

    def _mark_totals(self) -> Mask:
        """Return a mask of the chosen rows that are totals or subtotals.

        They say "Total" where a time or a stratum should be, unless the user chose just those rows.
        """
        marked = np.zeros(len(self.chosen), dtype=bool)
        for index in dict.fromkeys((0, *self.axis.columns, *self.labels, *self.reported)):
            column = self.records.columns[index]
            totals = column.mark([text for text in column.texts if words.is_total(text)]) & self.chosen
            is_description = index in self.labels and self._is_total_a_description(totals)
            marked |= totals & (not is_description)
        # TabNet puts a subtotal above rows that start with dots, such as a year above its months.
        times = self.records.columns[self.axis.main.index]
        depths = np.array(
            [len(text) - len(text.lstrip(".")) if text.strip(".") else 0 for text in times.texts]
        )[times.codes]
        return marked | (self.chosen & (np.append(depths[1:], 0) > depths))

    def _is_total_a_description(self, totals: Mask) -> bool:
        """Return whether "Total" only describes the marked rows, since most are alone in their time."""
        rows = np.flatnonzero(self.chosen)
        groups = self.records.group_rows(self.axis.columns, rows)[1]
        shared = np.isin(groups[totals[rows]], groups[~totals[rows]])
        return bool(len(shared) and shared.mean() < 0.5) and self.is_timed(int(np.flatnonzero(totals)[0]))

    def classify_rows(self) -> tuple[Integers, Integers, Integers]:
        """Return the rows with a time, the rows of totals, and the rows of cases without a time.

        Notes are dropped, and a time that cannot be read is an error.
        """
        totals = self._mark_totals()
        rows = np.flatnonzero(self.chosen & ~totals)
        firsts, groups = self.records.group_rows(self.axis.columns, rows)
        timed = np.array([self.is_timed(row) for row in firsts], dtype=bool)[groups]
        if not timed.any():
            raise InputError(
                "no row that was chosen has a time. Check the time column and the rows that you chose.",
                "invalid-data",
            )
        unplaced = []
        for row in rows[~timed]:
            cell = self.get_time_cells(row)[0]
            if self.value is None:
                has_value = self.records.filled[row] > 1
            else:
                has_value = is_number(self.records.columns[self.value][row])
            blank = any(map(self._is_blank, self.get_time_cells(row)))
            looks_like_time = cell[:1].isdigit() and len(cell) <= 12 and " " not in cell
            if blank and has_value:
                unplaced.append(row)
            elif not blank and (
                looks_like_time or (has_value and (self.value is not None or row < rows[timed][-1]))
            ):
                raise self._make_time_error(row, rows[~timed])
        return rows[timed], np.flatnonzero(totals), np.array(unplaced, dtype=np.int64)

    def _read_labels(self, firsts: Integers) -> list[Label]:
        """Return the time of each of the rows `firsts`. Missing years are added in the order of the file."""
        order = np.argsort(firsts)
        labels = [self.axis.read(self.get_time_cells(row)) for row in firsts[order]]
        dated = add_years([label for label in labels if label], self.table, self.options, self.notes)
        return [dated[index] for index in np.argsort(order)]

    def _find_plain_periods(self, firsts: Integers) -> list[Period]:
        """Return the period of each of the rows `firsts`, whose times are plain numbers."""
        parse = NumberParser(
            (cell for row in firsts for cell in self.get_time_cells(row)), self.options, Notes(), False, False
        )
        times = np.array(
            [[parse(cell, self.records.lines[row]) for cell in self.get_time_cells(row)] for row in firsts]
        )
        if self.axis.end:
            return [(first, last) for first, last in times]
        starts = np.unique(times)
        length = float(f"{np.diff(starts).min():.12g}") if len(starts) > 1 else 1.0
        are_days = length == 1 and np.all(starts % 1 == 0)
        if are_days and 7 in (days := infer_lengths(np.diff(starts).astype(int).tolist())):
            note_mixed_lengths(days, self.notes)
            ends = dict(zip(starts, starts + days, strict=True))
            return [(start, ends[start]) for start in times[:, 0]]
        ends_by_start = {a: b for a, b in pairwise(starts) if math.isclose(b - a, length)}
        self.notes.say(
            "The times are plain numbers in the model's unit, each the start of a period of {length}.",
            length=length,
        )
        return [(start, ends_by_start.get(start, start + length)) for start in times[:, 0]]

    def find_periods(self, firsts: Integers, sizes: Floats | Integers) -> Sequence[Period | None]:
        """Return the period of each of the rows `firsts`, which have distinct times.

        `sizes` has the number of cases at each time. The period is None for an empty week 53 that the
        calendar lacks.
        """
        axis, options, notes = self.axis, self.options, self.notes
        if axis.main.kind == "number":
            return self._find_plain_periods(firsts)
        labels = self._read_labels(firsts)
        places = {label: self.describe_row(row) for label, row in zip(labels, firsts, strict=True)}
        if axis.end:
            ends = [axis.end.read(self.get_time_cells(row)[1]) for row in firsts]
            places |= {
                label: self.describe_row(row) for label, row in zip(ends, firsts, strict=True) if label
            }
            days = settle_labels(places, None, options, notes)
            for row, first, last in zip(firsts, labels, ends, strict=True):
                if last is None or days[last][1] < days[first][0]:
                    raise InputError(
                        '{place} ends on "{cell}", which is not a later date. Correct it.',
                        "invalid-data",
                        place=self.describe_row(row),
                        cell=self.get_time_cells(row)[1],
                    )
            return [(days[first][0], days[last][1]) for first, last in zip(labels, ends, strict=True) if last]
        if self.value is None:
            days = settle_labels(places, axis.main.unit, options, notes)
            return [days[label] for label in labels]
        empty = {label for label, size in zip(labels, sizes, strict=True) if not size}
        spans = find_periods(places, axis.main.unit, options, notes, empty.__contains__)
        has_one_week_a_year = axis.main.kind == "week" and 2 < len(places) == len(
            {label.year for label in places}
        )
        if axis.year and has_one_week_a_year and not options.period:
            notes.say(
                "There is one week for each year, so each value was read as that year's total up to that "
                "week."
            )
            return [(find_span(label._replace(number=1))[0], spans[label][1]) for label in labels]
        return [spans.get(label) for label in labels]
