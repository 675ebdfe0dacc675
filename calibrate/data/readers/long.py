"""Tables with periods down the rows: one row per period, several strata per period, or one row per case."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.errors import InputError, listing
from calibrate.core.messages import say
from calibrate.data.readers import discarded, words
from calibrate.data.readers.assembly import (
    adds_up,
    as_replicates,
    assemble,
    first_overlap,
    is_counted_from_one_start,
    not_addable,
    summed,
    with_absent_parts,
    wrong_total,
)
from calibrate.data.readers.entries import Entry, Period
from calibrate.data.readers.labels import Label, span
from calibrate.data.readers.late import signs
from calibrate.data.readers.late.rows import ReportedRows, edges_of
from calibrate.data.readers.late.series import check_exact, reported_series
from calibrate.data.readers.late.times import likely_column, periods_of, read_report_times
from calibrate.data.readers.line_lists import count_cases, note_mostly_empty
from calibrate.data.readers.notes import Notes
from calibrate.data.readers.numbers import NumberParser, is_number
from calibrate.data.readers.options import Options
from calibrate.data.readers.periods import lengths_of, settle, spans_of, with_hints, with_years
from calibrate.data.readers.questions import Answer, ask
from calibrate.data.readers.records import load, select
from calibrate.data.readers.strata import Strata, check_one_disease, names_diseases
from calibrate.data.readers.table import Table
from calibrate.data.readers.time_axis import find_time
from calibrate.data.readers.time_columns import time_columns
from calibrate.data.readers.values import find_values, is_numeric
from calibrate.data.series import Series, plain


class _Reader:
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
                say(
                    'report_time is "{name}", which holds the periods or the values. Name another column.',
                    name=table.name(self.reported[0]),
                ),
                "conflict",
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

    def _cells(self, row: int) -> list[str]:
        return [self.records.columns[column][row] for column in self.axis.columns]

    def _place(self, row: int) -> str:
        return say(
            'line {line:d} ("{names}")',
            line=self.records.lines[row],
            names=" ".join(self._cells(row)[: 2 if self.axis.year else 1]),
        )

    def _is_timed(self, row: int) -> bool:
        cells = self._cells(row)
        return is_number(cells[0]) if self.axis.main.kind == "number" else self.axis.read(cells) is not None

    def _is_blank(self, cell: str) -> bool:
        return words.is_missing(cell) or words.is_undated(cell) or cell in self.options.missing

    def _not_a_time(self, row: int, untimed: Integers) -> InputError:
        problem = say(
            "{place} is not a time like those of the other rows. Correct it, or remove the row.",
            place=self._place(row),
        )
        if self.value is not None or self._cells(row)[0][:1].isdigit():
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
        return bool(len(shared) and shared.mean() < 0.5) and self._is_timed(int(np.flatnonzero(totals)[0]))

    def _sort_rows(self) -> tuple[Integers, Integers, Integers]:
        """The rows with a time, those of totals, and those of cases without a time. Notes are dropped."""
        totals = self._marked_total()
        rows = np.flatnonzero(self.chosen & ~totals)
        firsts, groups = self.records.combinations(self.axis.columns, rows)
        timed = np.array([self._is_timed(row) for row in firsts], dtype=bool)[groups]
        if not timed.any():
            raise InputError(
                say("no row that was chosen has a time. Check the time column and the rows that you chose."),
                "invalid-data",
            )
        unplaced = []
        for row in rows[~timed]:
            cell = self._cells(row)[0]
            has_value = (
                self.records.filled[row] > 1
                if self.value is None
                else is_number(self.records.columns[self.value][row])
            )
            blank = any(map(self._is_blank, self._cells(row)))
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
        labels = [self.axis.read(self._cells(row)) for row in firsts[order]]
        dated = with_years([label for label in labels if label], self.table, self.options, self.notes)
        return [dated[index] for index in np.argsort(order)]

    def _plain_periods(self, firsts: Integers) -> list[Period]:
        read = NumberParser(
            (cell for row in firsts for cell in self._cells(row)), self.options, Notes(), False, False
        )
        times = np.array(
            [[read(cell, self.records.lines[row]) for cell in self._cells(row)] for row in firsts]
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

    def _periods(self, firsts: Integers, sizes: Floats | Integers) -> Sequence[Period | None]:
        """The period of each of the rows `firsts`, which have distinct times and so many cases.

        It is None for an empty week 53 that the calendar lacks.
        """
        axis, options, notes = self.axis, self.options, self.notes
        if axis.main.kind == "number":
            return self._plain_periods(firsts)
        labels = self._labels(firsts)
        places = {label: self._place(row) for label, row in zip(labels, firsts, strict=True)}
        if axis.end:
            ends = [axis.end.read(self._cells(row)[1]) for row in firsts]
            places |= {label: self._place(row) for label, row in zip(ends, firsts, strict=True) if label}
            days = settle(places, None, options, notes)
            for row, first, last in zip(firsts, labels, ends, strict=True):
                if last is None or days[last][1] < days[first][0]:
                    raise InputError(
                        say(
                            '{place} ends on "{cell}", which is not a later date. Correct it.',
                            place=self._place(row),
                            cell=self._cells(row)[1],
                        ),
                        "invalid-data",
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
                "There is one week for each year, so each value was read as that year's total "
                "up to that week."
            )
            return [(span(label._replace(number=1))[0], spans[label][1]) for label in labels]
        return [spans.get(label) for label in labels]

    def _check_overlap(self, entries: list[Entry]) -> None:
        if not (overlap := first_overlap(entries)) or is_counted_from_one_start(entries):
            return
        one, other = (int(np.searchsorted(self.records.lines, entry.line)) for entry in overlap)
        rest = [
            index for index in range(len(self.table.header)) if index not in (*self.axis.columns, self.value)
        ]
        columns = load(self.table, rest).columns if rest else {}
        if telling := [index for index in rest if columns[index][one] != columns[index][other]]:
            index = min(telling, key=lambda index: len(columns[index].present(self.chosen)))
            cells = Counter(columns[index][row] for row in np.flatnonzero(self.chosen).tolist()).most_common()
            raise ask(
                say(
                    "the periods of {place} and {other_place} overlap. The rows differ in {names}.",
                    place=self._place(one),
                    other_place=self._place(other),
                    names=listing(map(self.table.name, telling)),
                ),
                *(
                    Answer({"where": {self.table.name(index): cell}}, say("{count:,} rows", count=count))
                    for cell, count in cells
                ),
                typed="where",
            )

    def _check_totals(self, values: dict[int, float], totals: Integers, read: NumberParser) -> None:
        """A grand total against all rows, and a period's total against the rows of that period."""
        assert self.value is not None
        if self.options.totals == "ignore" or self.options.cumulative or read.ranges or not len(totals):
            return

        def time_of(row: int) -> tuple[str, ...]:
            cells = [self.records.columns[index][row] for index in self.reported]
            return *self._cells(row), *(cell for cell in cells if not words.is_total(cell))

        by_time: dict[tuple[str, ...], list[float]] = {}
        for row, value in values.items():
            by_time.setdefault(time_of(row), []).append(value)
        times = Counter(map(time_of, totals))
        for row in totals:
            cells, line = time_of(row), self.records.lines[row]
            marks = [self.records.columns[index][row] for index in (*self.axis.columns, *self.labels)]
            is_grand = not self._is_timed(row) and all(
                not mark or words.is_grand_total(mark) for mark in marks
            )
            parts = list(values.values()) if is_grand else by_time.get(cells)
            if (
                parts
                and times[cells] == 1
                and not adds_up(parts, total := read(self.records.columns[self.value][row], line))
            ):
                raise wrong_total(line, parts, total)
        self.notes.say("Rows of totals were not taken as data.")

    def _numbers_beside(self, rows: Integers) -> list[tuple[float, ...]]:
        parsers = []
        for name, index in self.beside.items():
            column, is_count = self.records.columns[index], name not in self.unaddable
            read = NumberParser(
                column.present(rows), self.options, self.notes, is_count, self.table.is_tabnet
            )
            parsers.append((column, read))
        return [tuple(read(column[row], self.records.lines[row]) for column, read in parsers) for row in rows]

    def _combined(self, parts: list[Entry]) -> list[Entry]:
        """In order of time: each replicate, or else each period's sum."""
        if self.options.has_replicates:
            return as_replicates(parts, self.notes)
        is_summed = len({entry.period for entry in parts}) < len(parts)
        is_changed = self.options.cumulative or self.options.gaps == "accumulate"
        if names := list(self.beside) if is_changed else self.unaddable if is_summed else []:
            raise not_addable(names[0])
        return summed(with_absent_parts(parts) if self.options.cumulative else parts, self.notes)

    def _reported_cases(
        self, rows: Integers, onset: NDArray[Any], entries: list[Entry], options: Options, notes: Notes
    ) -> ReportedRows:
        edges = edges_of([entry.period for entry in entries])
        start, end = edges[:, np.searchsorted(edges[0], onset, side="right") - 1]
        times = read_report_times(self.table, self.records, rows, onset, periods_of(*edges), options, notes)
        return ReportedRows(self.records.lines[rows], start, end, onset, times, np.ones(len(rows)))

    def counts(self) -> Series:
        assert self.value is not None
        rows, totals, unplaced = self._sort_rows()
        column, name, lines = (
            self.records.columns[self.value],
            self.table.header[self.value],
            self.records.lines,
        )
        is_count = False if words.names_rate(name) else words.names_count(name) or None
        read = NumberParser(
            column.texts, self.options, self.notes, is_count, self.table.is_tabnet, column.present(rows)
        )
        values = {int(row): read(column[row], lines[row]) for row in (*rows, *unplaced)}
        # A last row with no time and the sum of the others is a total that lacks its label.
        if (
            len(unplaced)
            and unplaced[-1] > rows[-1]
            and adds_up(list(values.values())[:-1], values[int(unplaced[-1])])
        ):
            del values[int(unplaced[-1])]
            totals, unplaced = np.append(totals, unplaced[-1]), unplaced[:-1]
        self._check_totals(values, totals, read)
        if left_out := sum(values[int(row)] for row in unplaced):
            self.notes.say("{count} cases have no valid period, and were left out.", count=plain(left_out))
        firsts, groups = self.records.combinations(self.axis.columns, rows)
        is_ranged = column.among(list(read.ranges))[rows]
        periods = self._periods(
            firsts, np.bincount(groups, np.nan_to_num([abs(values[row]) for row in rows]) + is_ranged)
        )
        is_real = np.array([period is not None for period in periods])[groups]
        rows, groups = rows[is_real], groups[is_real]
        distinct = {period: index for index, period in enumerate(dict.fromkeys(filter(None, periods)))}
        strata = Strata(
            self.table, self.records, self.labels, self.axis, self.value, self.options, self.notes
        )
        of_period = np.array([distinct[period] if period else -1 for period in periods])[groups]
        for index in self.reported:
            column_of_reports = self.records.columns[index]
            pairs = of_period * len(column_of_reports.texts) + column_of_reports.codes[rows]
            of_period = np.unique(pairs, return_inverse=True)[1]
        numbers = np.array([values[row] for row in rows])
        addable, across = strata.addable(rows, of_period, numbers)
        rows, groups = rows[addable], groups[addable]
        if self.reported:
            censored = rows[column.among(list(read.ranges))[rows]]
            check_exact(
                Entry((0, 0), math.nan, lines[row], read.ranges[column[row]], column[row]) for row in censored
            )
            if across and self.unaddable:
                raise not_addable(self.unaddable[0])
            beside = zip(*self._numbers_beside(rows), strict=True) if self.beside else ()
            start, end = edges_of(periods)[:, groups]
            distinct_periods = periods_of(start, end)
            reported = ReportedRows(
                lines[rows],
                start,
                end,
                start,
                read_report_times(
                    self.table, self.records, rows, start, distinct_periods, self.options, self.notes
                ),
                numbers[addable],
                None if self.options.repeats == "sum" else self.records.combinations(across, rows)[1],
                dict(zip(self.beside, map(np.array, beside), strict=True)),
            )
            return reported_series(name or "cases", reported, self.table.source, self.options, self.notes)
        parts = [
            Entry(period, values[row], lines[row], read.ranges.get(column[row], ""), column[row], beside)
            for row, group, beside in zip(rows, groups, self._numbers_beside(rows), strict=True)
            if (period := periods[group])
        ]
        entries = self._combined(parts)
        self._check_overlap(entries)
        table, options, start = self.table, self.options, edges_of(periods)[0, groups]
        series = assemble(name or "cases", entries, table.source, options, self.notes, list(self.beside))
        completeness = signs.of_counts(
            table, self.records, self.value, self.axis.columns, rows, start, numbers[addable], options
        )
        return replace(series, completeness=completeness)

    def line_list(self) -> Series:
        unit = (
            self.options.count
            or (self.axis.main.kind if self.axis.main.kind == "month" else self.axis.main.unit)
            or "week"
        )
        if self.axis.main.kind == "number":
            raise InputError(
                say(
                    "a line list needs dates, and these times are plain numbers. Name the column of values "
                    "with --column."
                ),
                "invalid-data",
            )
        rows, _, unplaced = self._sort_rows()
        check_one_disease(self.table, self.records, rows, self.diseases, self.options)
        discarded.note_discarded(self.table, self.records, rows, self.notes)
        firsts, groups = self.records.combinations(self.axis.columns, rows)
        sizes = np.bincount(groups)
        periods = [period for period in self._periods(firsts, sizes.astype(float)) if period]
        entries = count_cases(
            periods, sizes, unit, self.options.weeks, lambda index: self._place(firsts[index])
        )
        self.notes.say(
            'Each of the {count} rows is one case, counted by "{name}". The option count sets the period.',
            count=len(rows),
            name=self.table.name(self.axis.main.index),
        )
        self.notes.say(
            "The last periods of a line list are usually incomplete, since cases are reported late."
        )
        if self.entered:
            self.notes.say(
                '"{name}" says when each case became known. To allow for late reports, name it in the option '
                "report_time.",
                name=self.entered,
            )
        if len(unplaced):
            self.notes.say(
                "{count} cases have no valid period, and were left out.", count=plain(len(unplaced))
            )
        note_mostly_empty(entries, self.notes)
        if self.reported:
            cases = self._reported_cases(
                rows, edges_of(periods)[0, groups], entries, self.options, self.notes
            )
            return reported_series("cases", cases, self.table.source, self.options, self.notes, True)
        series = assemble(
            "cases", entries, self.table.source, replace(self.options, cumulative=False), self.notes
        )
        if self.entered:
            with suppress(InputError):
                options, onset = replace(self.options, report_time=self.entered), edges_of(periods)[0, groups]
                cases = self._reported_cases(rows, onset, entries, options, Notes())
                return replace(series, completeness=signs.of_cases(cases))
        return series


def read_long(table: Table, options: Options, notes: Notes, beside: Mapping[str, bool]) -> Series:
    reader = _Reader(table, options, notes, beside)
    return reader.line_list() if reader.value is None else reader.counts()
