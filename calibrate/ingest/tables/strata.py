"""The rows of one period are added up only across strata that are known to be parts of a whole."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.errors import quote_names
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import parse_label
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, Question, ask
from calibrate.ingest.tables.records import Records, load_records
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_axis import TimeAxis
from calibrate.ingest.tables.time_columns import parse_whole_number
from calibrate.ingest.totals import find_unnamed_total

# The search for an unnamed total is skipped above this many strata times periods, which take 400 MB.
_MOST_CELLS = 50_000_000
_AGE_RANGE = re.compile(r"\D*?(\d{1,3}) ?(?:[-–_]|a|to) ?[A-Za-z]?(\d{1,3})\D*")
_OPEN_AGES = re.compile(r"< ?(?P<under>\d{1,2})\D*|(?P<over>\d{1,3}) ?(?:e |y )?\+\D*")
_REPLICATE = re.compile(r"\b(rep|repl\w*|repeti\w*|samples?|amostras?|wells?)\b")
# A stratum this near to the sum of the others, period by period, may be their total with a few cases more.
_NEARLY = 0.03


def _parse_ages(cell: str) -> tuple[float, float] | None:
    """Return the lowest and highest age of a cell such as "5-9", "<1" or "60+", or None for any other."""
    if match := _AGE_RANGE.fullmatch(cell):
        return int(match[1]), int(match[2])
    if match := _OPEN_AGES.fullmatch(cell):
        return (0, int(match["under"])) if match["under"] else (int(match["over"]), math.inf)
    return None


def _may_overlap(cells: Sequence[str]) -> bool:
    """Return whether some strata may contain others: overlapping ages, or a region beside its parts."""
    ages = sorted(filter(None, map(_parse_ages, cells)))
    regions = sum(map(words.is_brazilian_region, cells))
    return (
        any(later[0] < earlier[1] for earlier, later in pairwise(ages))
        or any(map(words.holds_other_places, cells))
        or (regions > 0 and any(map(words.is_brazilian_state, cells)))
    )


def is_approved(table: Table, index: int, options: Options) -> bool:
    """Return whether the user allowed adding up across a column, by naming it in `add` or `where`."""
    return index in map(table.find, [*options.add, *options.where])


def is_understood(table: Table, index: int, cells: Sequence[str]) -> bool:
    """Return whether a column's source, name or cells show that it holds places, sexes, ages or the like."""
    name = table.header[index]
    if table.source.strata is not None:
        return any(words.is_same_name(name, stratum) for stratum in table.source.strata)
    known = [
        words.is_sex(cell) or words.is_brazilian_state(cell) or bool(_AGE_RANGE.fullmatch(cell))
        for cell in cells
    ]
    return words.names_stratum(name) or words.names_only_place(name) or sum(known) >= max(0.6 * len(cells), 2)


def find_reason_not_to_add(name: str, cells: Sequence[str]) -> str | None:
    """Return a clause on why rows with these cells are not parts of one total, or None if nothing says so."""
    if words.names_disease(name) or len(words.find_diseases(cells)) > 1:
        return say("seem to be different diseases")
    if words.names_download(name) and all(map(parse_label, cells)):
        return say("seem to be repeated downloads")
    measures = [c for c in cells if words.names_outcome(c) or words.names_cases(c) or words.is_status(c)]
    if words.names_measure(name) or len(measures) > 1:
        return say("may count different things")
    if _may_overlap(cells):
        return say("may overlap")
    return None


def _offer_replicates() -> Answer:
    """Return the answer that takes the rows of one period as repeated measurements."""
    return Answer({"repeats": "replicates"}, say("each is a measurement of its own"))


def ask_which_rows(name: str, cells: Sequence[str], doubt: str, can_add: bool = True) -> Question:
    """Return the question of which rows to keep among those that differ in the column `name`.

    `doubt` is a clause that says why the rows were not simply added up.
    """
    answers = [Answer({"where": {name: cell}}) for cell in cells]
    if can_add:
        answers.insert(3, Answer({"add": name}, say("they are parts of one total")))
    if words.names_report_time(name) and all(map(parse_label, cells)):
        answers.insert(0, Answer({"report_time": name}, say("it says when each row became known")))
    if _REPLICATE.search(words.fold(name)):
        answers.insert(0, _offer_replicates())
    problem = say(
        'the rows of one period differ in "{name}" ({names}), and {doubt}.',
        name=name,
        names=quote_names(cells, 6),
        doubt=doubt,
    )
    return ask(problem, *answers, typed="where")


def names_diseases(table: Table, index: int) -> bool:
    """Return whether a column tells diseases apart, and not the kinds of one disease, which all count."""
    return words.names_disease(table.header[index]) or len(words.find_diseases(table.get_sample(index))) > 1


def check_one_disease(
    table: Table, records: Records, rows: Integers, columns: Sequence[int], options: Options
) -> None:
    """Raise a question if a line list's `rows` have several diseases in one of the `columns`."""
    for index in columns:
        cells = [cell for cell in records.columns[index].list_distinct(rows) if not words.is_missing(cell)]
        diseases = set(map(table.source.standardise_disease, cells))
        if len(diseases) > 1 and not is_approved(table, index, options):
            raise ask_which_rows(table.name(index), cells, say("seem to be different diseases"))


@dataclass(frozen=True)
class Strata:
    """This decides which rows of a long table are added up, where a period has several.

    `labels` are the indices of the columns of text or codes, and `value` is that of the column of values.
    """

    table: Table
    records: Records
    labels: Sequence[int]
    axis: TimeAxis
    value: int
    options: Options
    notes: Notes

    @property
    def _time_columns(self) -> list[int]:
        """Return the time columns, including the report time, so that none is treated as a stratum."""
        reported = [self.table.find(self.options.report_time)] if self.options.report_time else []
        return [*self.axis.columns, *reported]

    def choose_addable(self, rows: Integers, periods: Integers, values: Floats) -> tuple[Mask, list[int]]:
        """Return a mask of the `rows` to add up, and the columns across which they are added.

        `periods` numbers each row's period from 0, and `values` has each row's value. Totals are left out,
        and a question is raised if the sum may be wrong.
        """
        keep, sizes = np.ones(len(rows), dtype=bool), np.bincount(periods)
        if sizes.max() == 1:
            return keep, []
        if self.options.has_replicates:
            self._check_one_kind(rows)
            return keep, []
        if self.options.repeats == "once":
            keep = self._mark_originals(rows)
            self.notes.say_counted(
                "{count} row is a copy of another, and was left out.",
                "{count} rows are copies of others, and were left out.",
                count=int(np.sum(~keep)),
            )
        columns = self.records.columns
        differing = [
            index
            for index in self.labels
            if len(np.unique(periods * len(columns[index].texts) + columns[index].codes[rows])) > len(sizes)
        ]
        differing.sort(key=lambda index: len(columns[index].texts))
        for index in differing:
            keep[keep] = self._mark_parts(index, rows[keep], periods[keep], values[keep])
        understood = [
            index for index in differing if self._can_add(index, rows[keep], values[keep], differing)
        ]
        self._check_told_apart(rows[keep], periods[keep], understood)
        if np.bincount(periods[keep]).max() == 1:
            return keep, understood
        self._check_counts(rows[keep], values[keep], understood)
        count = len(sizes)
        if self.options.report_time:
            count = len(self.records.group_rows(self.axis.columns, rows)[0])
        self.notes.say_counted(
            "{rows} rows were added up into {count} period, over {names}. Use {option:where} to choose among "
            "them.",
            "{rows} rows were added up into {count} periods, over {names}. Use {option:where} to choose "
            "among them.",
            rows=int(keep.sum()),
            count=count,
            names=[self.table.name(index) for index in understood or differing or self.axis.columns[:1]],
        )
        return keep, understood

    def _check_one_kind(self, rows: Integers) -> None:
        """Raise a question if replicates differ in their place or in what they measure."""
        for index in self.labels:
            name, cells = self.table.header[index], self.records.columns[index].list_distinct(rows)
            is_open = len(cells) > 1 and not is_approved(self.table, index, self.options)
            if is_open and (words.names_only_place(name) or find_reason_not_to_add(name, cells)):
                raise ask_which_rows(name, cells, say("may not be replicates"), can_add=False)

    def _mark_originals(self, rows: Integers) -> Mask:
        """Return a mask of the `rows` that do not repeat an earlier one in every column."""
        every_column = range(len(self.table.header))
        return np.isin(rows, load_records(self.table, every_column).group_rows(every_column, rows)[0])

    def _check_counts(self, rows: Integers, values: Floats, across: list[int]) -> None:
        """Raise a question if the values seem to be rates or means, which cannot be added up."""
        name = self.table.header[self.value]
        is_estimate = words.names_estimate(name) or any(
            is_approved(self.table, i, self.options) for i in across
        )
        may_be_rate = np.any(values % 1 > 0) or "incidencia" in words.fold(name)
        if words.names_ratio(name) or (may_be_rate and not is_estimate and self.options.repeats != "sum"):
            doubt = say(
                '"{column}" seems to be a rate or a mean, which cannot be added up',
                column=self.table.name(self.value),
            )
            index = (across or self.axis.columns)[-1]
            cells = self.records.columns[index].list_distinct(rows)
            raise ask_which_rows(self.table.name(index), cells, doubt, can_add=not words.names_ratio(name))

    def _mark_parts(self, index: int, rows: Integers, periods: Integers, values: Floats) -> Mask:
        """Return a mask of the `rows`, without any stratum of the column `index` that is the others' sum.

        Raise a question if a stratum is nearly their sum.
        """
        column = self.records.columns[index]
        codes, strata = np.unique(column.codes[rows], return_inverse=True)
        if len(codes) * (periods.max() + 1) > _MOST_CELLS:
            return np.ones(len(rows), dtype=bool)
        sums = np.zeros((len(codes), periods.max() + 1))
        np.add.at(sums, (strata, periods), np.nan_to_num(values))
        if (total := find_unnamed_total(sums)) is not None:
            self.notes.say(
                '"{name}" is the sum of the other rows, and was not added to them.',
                name=column.texts[codes[total]],
            )
        elif len(codes) > 2 + (sums.shape[1] < 8) and not is_approved(self.table, index, self.options):
            largest = int(sums.sum(axis=1).argmax())
            if np.abs(2 * sums[largest] - sums.sum(axis=0)).sum() < _NEARLY * sums[largest].sum():
                cells = [column.texts[codes[largest]], *(column.texts[c] for c in np.delete(codes, largest))]
                doubt = say('"{cell}" is nearly the sum of the others', cell=cells[0])
                raise ask_which_rows(self.table.name(index), cells, doubt)
        return np.asarray(strata != total)

    def _can_add(self, index: int, rows: Integers, values: Floats, differing: list[int]) -> bool:
        """Return True if rows can be added up across a column, or raise a question if that is doubtful.

        Return False for numbers of unknown meaning, which matter only if nothing else tells the rows apart.
        `differing` are all the columns in which the rows of a period differ.
        """
        table, options, cells = self.table, self.options, self.records.columns[index].list_distinct(rows)
        if is_approved(table, index, options) or len(cells) == 1:
            return True
        if doubt := find_reason_not_to_add(table.header[index], cells):
            raise ask_which_rows(table.name(index), cells, doubt)
        if options.repeats == "sum":
            return True
        if is_understood(table, index, cells):
            unnamed = np.nansum(values[self.records.columns[index].mark([""])[rows]])
            if 3 * unnamed > np.nansum(values) and words.names_place(table.header[index]):
                raise ask_which_rows(
                    table.name(index), sorted(cells), say("the rows in which it is empty may be totals")
                )
            return True
        if all(is_number(cell) or words.is_missing(cell) for cell in cells):
            return False
        for other in differing:  # the column may be another name for the same places
            names = self.records.columns[other].list_distinct(rows)
            is_known = is_approved(table, other, options) or is_understood(table, other, names)
            if is_known and len(cells) == len(names) == len(self.records.group_rows([index, other], rows)[0]):
                return True
        if len(differing) == 1 and words.is_grand_total(options.row or ""):
            return True
        raise ask_which_rows(table.name(index), cells, say("may not be parts of one total"))

    def _check_told_apart(self, rows: Integers, periods: Integers, understood: list[int]) -> None:
        """Raise a question if two rows have the same time and the same cells in the `understood` columns."""
        table, known = self.table, [*self._time_columns, *understood]
        firsts, groups = self.records.group_rows(known, rows)
        is_one_spelling = len(self.records.group_rows(self._time_columns, rows)[0]) == len(np.unique(periods))
        if self.options.repeats == "sum" or (len(firsts) == len(rows) and is_one_spelling):
            return
        rest = [index for index in range(len(table.header)) if index not in known and index != self.value]
        records = load_records(table, [*known, *rest])
        told = {index: len(records.group_rows([*known, index], rows)[0]) for index in rest}
        telling = [
            index for index in rest if told[index] - len(firsts) >= max(0.9 * (len(rows) - len(firsts)), 1)
        ]
        for index in sorted(telling, key=lambda index: len(records.columns[index].texts))[:1]:
            name, cells = table.name(index), records.columns[index].list_distinct(rows)
            numbers = [parse_whole_number(cell) or 0 for cell in cells]
            if self.axis.main.kind == "year" and 1 <= min(numbers) < max(numbers) <= 53:
                units = ["week"] if max(numbers) > 12 else ["month", "week"]
                answers = [Answer({"time": name, "period": unit}) for unit in units]
                preview = table.preview(index)
                problem = say(
                    'the rows of one year differ in "{name}" ({preview}).', name=name, preview=preview
                )
                raise ask(problem, *answers, Answer({"add": name}, say("a total for each year")))
            raise ask_which_rows(name, cells, say("may not be parts of one total"))
        repeated = groups if len(firsts) < len(rows) else periods
        pair = rows[repeated == np.bincount(repeated).argmax()][:2]
        one, other = self.records.lines[pair]
        answers = [Answer({"repeats": "sum"}, say("both count")), _offer_replicates()]
        if not self._mark_originals(pair).all():
            answers.insert(
                0, Answer({"repeats": "once"}, say("a row that is the copy of another is left out"))
            )
        problem = say(
            "line {other:d} has the same time as line {one:d}, and no stratum tells them apart. If one is a "
            "mistake, remove it.",
            other=other,
            one=one,
        )
        raise ask(problem, *answers)
