"""Tables with periods down the rows: one row per period, several strata per period, or one row per case."""

import datetime as dt
import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from calibrate.arrays import Integers, Mask
from calibrate.data import roles, words
from calibrate.data.assembly import Entry, Period, adds_up, assemble, first_overlap, summed, wrong_total
from calibrate.data.labels import Label, add_months, span
from calibrate.data.notes import Notes
from calibrate.data.numbers import Numbers, is_number
from calibrate.data.options import Options, option
from calibrate.data.periods import iso_week, settle, spans_of, with_years
from calibrate.data.records import load, select
from calibrate.data.series import Series, plain
from calibrate.data.strata import Strata
from calibrate.data.table import Table
from calibrate.errors import InputError, listing


class _Reader:
    def __init__(self, table: Table, options: Options, notes: Notes) -> None:
        found = roles.time_columns(table, options)
        if options.column is not None:
            named = table.find(options.column)
            if any(c.index == named and c.kind == "day" for c in found):
                options = replace(
                    options, column=None, time=options.time or options.column, count=options.count or "week"
                )
            else:
                found = [column for column in found if column.index != named]
        self.table, self.options, self.notes = table, options, notes
        self.axis = roles.find_time(table, found, options, notes)
        times = [*self.axis.columns, *(column.index for column in found)]
        self.value = roles.find_values(table, times, options, notes)
        others = [index for index in range(len(table.header)) if index not in times and index != self.value]
        #: The columns that tell strata and places apart.
        self.labels = [
            index
            for index in others
            if table.cells(index)
            and (not roles.is_numeric(table, index) or words.names_code(table.header[index]))
        ]
        if self.value is None:
            self.labels = [
                i
                for i in self.labels
                if words.names_town(table.header[i]) or words.names_place_code(table.header[i])
            ]
        needed = [
            0,
            *self.axis.columns,
            *self.labels,
            *map(table.find, options.where),
            *([] if self.value is None else [self.value]),
        ]
        self.records = load(table, needed)
        if self.value is not None:
            year = [self.axis.year.index] if self.axis.year else []
            for index in (*year, self.axis.main.index, *self.labels):
                if filled := self.records.columns[index].carried_down(0.0 if index in year else 0.45):
                    self.records.columns[index] = filled
                    notes.say(
                        'Empty cells of "{name}" were filled from above, as merged cells are.',
                        name=table.name(index),
                    )
        self.chosen = select(table, self.records, self.labels, options, notes)

    def _cells(self, row: int) -> list[str]:
        return [self.records.columns[column][row] for column in self.axis.columns]

    def _place(self, row: int) -> str:
        return (
            f'line {self.records.lines[row]} ("{" ".join(self._cells(row)[: 2 if self.axis.year else 1])}")'
        )

    def _is_timed(self, row: int) -> bool:
        cells = self._cells(row)
        return is_number(cells[0]) if self.axis.main.kind == "number" else self.axis.read(cells) is not None

    def _marked_total(self) -> Mask:
        """Rows that say "Total" where a time or a stratum should be, unless the user chose just those."""
        marked = np.zeros(len(self.chosen), dtype=bool)
        for index in dict.fromkeys((0, *self.axis.columns, *self.labels)):
            column = self.records.columns[index]
            own = column.among([text for text in column.texts if words.is_total(text)]) & self.chosen
            timed = index in self.labels and self._all_alike(own)
            marked |= own & (not timed)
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
                "no row that was chosen has a time. Check the time column and the rows that you chose."
            )
        unplaced = []
        for row in rows[~timed]:
            cell = self._cells(row)[0]
            has_value = (
                self.records.filled[row] > 1
                if self.value is None
                else is_number(self.records.columns[self.value][row])
            )
            blank = any(words.is_missing(own) or words.is_unplaced(own) for own in self._cells(row))
            looks_like_time = cell[:1].isdigit() and len(cell) <= 12 and " " not in cell
            if blank and has_value:
                unplaced.append(row)
            elif not blank and (
                looks_like_time or (has_value and (self.value is not None or row < rows[timed][-1]))
            ):
                raise InputError(
                    f"{self._place(row)} is not a time like those of the other rows. Correct it, or "
                    f"remove the row."
                )
        return rows[timed], np.flatnonzero(totals), np.array(unplaced, dtype=np.int64)

    def _labels(self, firsts: Integers) -> list[Label]:
        order = np.argsort(firsts)
        labels = [self.axis.read(self._cells(row)) for row in firsts[order]]
        dated = with_years([label for label in labels if label], self.table, self.options, self.notes)
        return [dated[index] for index in np.argsort(order)]

    def _plain_periods(self, firsts: Integers) -> list[Period]:
        read = Numbers(
            (cell for row in firsts for cell in self._cells(row)), self.options, Notes(), False, False
        )
        times = np.array(
            [[read(cell, self.records.lines[row]) for cell in self._cells(row)] for row in firsts]
        )
        if self.axis.end:
            return [(first, last) for first, last in times]
        starts = np.unique(times)
        length = float(f"{np.diff(starts).min():.12g}") if len(starts) > 1 else 1.0
        following = {a: b for a, b in pairwise(starts) if math.isclose(b - a, length)}
        self.notes.say(
            "The times are plain numbers in the model's unit, each the start of a period of {length}.",
            length=length,
        )
        return [(start, following.get(start, start + length)) for start in times[:, 0]]

    def _periods(self, firsts: Integers) -> list[Period]:
        """The period of each of the rows `firsts`, which have distinct times."""
        axis, options, notes = self.axis, self.options, self.notes
        if axis.main.kind == "number":
            return self._plain_periods(firsts)
        labels = self._labels(firsts)
        places = {label: self._place(row) for label, row in zip(labels, firsts, strict=True)}
        if axis.main.unit == "week" and words.names_iso(self.table.header[axis.main.index]):
            notes.say("Weeks are ISO weeks, from Monday to Sunday.")
            return [iso_week(label, places[label]) for label in labels]
        if axis.end:
            ends = [axis.end.read(self._cells(row)[1]) for row in firsts]
            places |= {label: self._place(row) for label, row in zip(ends, firsts, strict=True) if label}
            days = settle(places, None, options, notes)
            for row, first, last in zip(firsts, labels, ends, strict=True):
                if last is None or days[last][1] < days[first][0]:
                    raise InputError(
                        f'{self._place(row)} ends on "{self._cells(row)[1]}", which is not a later '
                        f"date. Correct it."
                    )
            return [(days[first][0], days[last][1]) for first, last in zip(labels, ends, strict=True) if last]
        if self.value is None:
            days = settle(places, axis.main.unit, options, notes)
            return [days[label] for label in labels]
        spans = spans_of(
            places, axis.main.unit, words.names_end(self.table.header[axis.main.index]), options, notes
        )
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
        return [spans[label] for label in labels]

    def _check_overlap(self, entries: list[Entry]) -> None:
        if not (overlap := first_overlap(entries)):
            return
        one, other = (int(np.searchsorted(self.records.lines, entry.line)) for entry in overlap)
        telling = [i for i in self.labels if self.records.columns[i][one] != self.records.columns[i][other]]
        if telling:
            index = min(telling, key=lambda i: len(self.records.columns[i].present(self.chosen)))
            way = option("where", f"{self.table.name(index)}={self.records.columns[index][one]}")
            names = listing(self.table.name(i) for i in telling)
            raise InputError(
                f"the periods of {self._place(one)} and {self._place(other)} overlap. The rows differ in "
                f"{names}: choose one kind, as with {way}."
            )

    def _check_totals(self, values: dict[int, float], totals: Integers, read: Numbers) -> None:
        """A grand total against all rows, and a period's total against the rows of that period."""
        assert self.value is not None
        if self.options.totals == "ignore" or self.options.cumulative or not len(totals):
            return
        by_time: dict[tuple[str, ...], list[float]] = {}
        for row, value in values.items():
            by_time.setdefault(tuple(self._cells(row)), []).append(value)
        times = Counter(tuple(self._cells(row)) for row in totals)
        for row in totals:
            cells, line = tuple(self._cells(row)), self.records.lines[row]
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

    def counts(self) -> Series:
        assert self.value is not None
        rows, totals, unplaced = self._sort_rows()
        column, name, lines = (
            self.records.columns[self.value],
            self.table.header[self.value],
            self.records.lines,
        )
        is_count = False if words.names_rate(name) else words.names_count(name) or None
        read = Numbers(column.texts, self.options, self.notes, is_count, self.table.is_tabnet)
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
        periods = self._periods(firsts)
        distinct = {period: index for index, period in enumerate(dict.fromkeys(periods))}
        strata = Strata(self.table, self.records, self.labels, self.axis.columns, self.options, self.notes)
        of_period = np.array([distinct[period] for period in periods])[groups]
        addable = strata.addable(rows, of_period, np.array([values[row] for row in rows]))
        rows, groups = rows[addable], groups[addable]
        entries = summed(
            (Entry(periods[group], values[row], lines[row]) for row, group in zip(rows, groups, strict=True)),
            self.notes,
        )
        self._check_overlap(entries)
        return assemble(name or "cases", entries, self.options, self.notes)

    def line_list(self) -> Series:
        unit = (
            self.options.count
            or (self.axis.main.kind if self.axis.main.kind == "month" else self.axis.main.unit)
            or "week"
        )
        if self.axis.main.kind == "number":
            raise InputError(
                "a line list needs dates, and these times are plain numbers. Name the column of values "
                "with --column."
            )
        rows, _, unplaced = self._sort_rows()
        firsts, groups = self.records.combinations(self.axis.columns, rows)
        counts: Counter[Period] = Counter()
        for row, (first, last), size in zip(firsts, self._periods(firsts), np.bincount(groups), strict=True):
            if last > (period := _period_around(first, unit))[1]:
                raise InputError(
                    f"{self._place(row)} is longer than one {unit}, so it cannot be counted that way. "
                    f"Choose a column of dates with --time."
                )
            counts[period] += int(size)
        entries, period, last = [], min(counts), max(counts)
        while period <= last:
            entries.append(Entry(period, float(counts[period]), 0))
            period = _period_around(period[1] + dt.timedelta(1), unit)
        self.notes.say(
            'Each of the {count} rows is one case, counted by "{name}". The option count sets the period.',
            count=len(rows),
            name=self.table.name(self.axis.main.index),
        )
        self.notes.say(
            "The last periods of a line list are usually incomplete, since cases are reported late."
        )
        if len(unplaced):
            self.notes.say(
                "{count} cases have no valid period, and were left out.", count=plain(len(unplaced))
            )
        if len(entries) > 4 * len(counts) and (last[0] - min(counts)[0]).days > 3650:
            self.notes.say(
                "The dates reach from {first} to {last}, and most periods are empty. Some dates "
                "may be mistyped.",
                first=str(min(counts)[0]),
                last=str(last[1]),
            )
        return assemble("cases", entries, self.options, self.notes)


def _period_around(day: dt.date, unit: str) -> Period:
    if unit == "month":
        return add_months(day, 0), add_months(day, 1) - dt.timedelta(1)
    sunday = day - dt.timedelta((day.weekday() + 1) % 7)
    return (day, day) if unit == "day" else (sunday, sunday + dt.timedelta(6))


def read_down(table: Table, options: Options, notes: Notes) -> Series:
    reader = _Reader(table, options, notes)
    return reader.line_list() if reader.value is None else reader.counts()
