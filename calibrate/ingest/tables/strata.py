"""Whether the rows of one period are parts of a whole. They are added up only across what is understood."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.errors import quote_names
from calibrate.core.messages import say
from calibrate.ingest.assembly import unnamed_total
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import parse_label
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, Question, ask
from calibrate.ingest.tables.records import Records, load
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_axis import TimeAxis
from calibrate.ingest.tables.time_columns import whole

# Strata times periods: 400 MB of sums.
_MOST_CELLS = 50_000_000
_AGE_RANGE = re.compile(r"\D*?(\d{1,3}) ?(?:[-–_]|a|to) ?[A-Za-z]?(\d{1,3})\D*")
_OPEN_AGES = re.compile(r"< ?(?P<under>\d{1,2})\D*|(?P<over>\d{1,3}) ?(?:e |y )?\+\D*")
_REPLICATE = re.compile(r"\b(rep|repl\w*|repeti\w*|samples?|amostras?|wells?)\b")
# A stratum this near to the sum of the others, period by period, may be their total with a few cases more.
_NEARLY = 0.03


def _ages(cell: str) -> tuple[float, float] | None:
    if match := _AGE_RANGE.fullmatch(cell):
        return int(match[1]), int(match[2])
    if match := _OPEN_AGES.fullmatch(cell):
        return (0, int(match["under"])) if match["under"] else (int(match["over"]), math.inf)
    return None


def _may_overlap(cells: Sequence[str]) -> bool:
    ages = sorted(filter(None, map(_ages, cells)))
    regions = sum(map(words.is_brazilian_region, cells))
    return (
        any(later[0] < earlier[1] for earlier, later in pairwise(ages))
        or any(map(words.holds_other_places, cells))
        or (regions > 0 and any(map(words.is_brazilian_state, cells)))
    )


def is_approved(table: Table, index: int, options: Options) -> bool:
    return index in map(table.find, [*options.add, *options.where])


def is_understood(table: Table, index: int, cells: Sequence[str]) -> bool:
    """As places, sexes, ages or the like: by the source, by its name, or by its values."""
    name = table.header[index]
    if table.source.strata is not None:
        return any(words.same(name, stratum) for stratum in table.source.strata)
    known = [
        words.is_sex(cell) or words.is_brazilian_state(cell) or bool(_AGE_RANGE.fullmatch(cell))
        for cell in cells
    ]
    return words.names_stratum(name) or words.names_only_place(name) or sum(known) >= max(0.6 * len(cells), 2)


def other_kinds(name: str, cells: Sequence[str]) -> str | None:
    """Why rows with these cells are no parts of one total, whatever the column is."""
    if words.names_disease(name) or len(words.diseases_in(cells)) > 1:
        return say("seem to be different diseases")
    if words.names_download(name) and all(map(parse_label, cells)):
        return say("seem to be repeated downloads")
    measures = [c for c in cells if words.names_outcome(c) or words.names_cases(c) or words.is_status(c)]
    if words.names_measure(name) or len(measures) > 1:
        return say("may count different things")
    if _may_overlap(cells):
        return say("may overlap")
    return None


def _as_replicates() -> Answer:
    return Answer({"repeats": "replicates"}, say("each is a measurement of its own"))


def which_rows(name: str, cells: Sequence[str], doubt: str, can_add: bool = True) -> Question:
    answers = [Answer({"where": {name: cell}}) for cell in cells]
    answers[3:3] = [Answer({"add": name}, say("they are parts of one total"))] * can_add
    if words.names_report_time(name) and all(map(parse_label, cells)):
        answers.insert(0, Answer({"report_time": name}, say("it says when each row became known")))
    if _REPLICATE.search(words.fold(name)):
        answers.insert(0, _as_replicates())
    return ask(
        say(
            'the rows of one period differ in "{name}" ({names}), and {doubt}.',
            name=name,
            names=quote_names(cells, 6),
            doubt=doubt,
        ),
        *answers,
        typed="where",
    )


def names_diseases(table: Table, index: int) -> bool:
    """A line list's other columns may tell kinds of one disease apart, which all count."""
    return words.names_disease(table.header[index]) or len(words.diseases_in(table.cells(index))) > 1


def check_one_disease(
    table: Table, records: Records, rows: Integers, columns: Sequence[int], options: Options
) -> None:
    """For a line list, in which anything else may differ."""
    for index in columns:
        cells = [cell for cell in records.columns[index].present(rows) if not words.is_missing(cell)]
        diseases = set(map(table.source.standardise_disease, cells))
        if len(diseases) > 1 and not is_approved(table, index, options):
            raise which_rows(table.name(index), cells, say("seem to be different diseases"))


@dataclass(frozen=True)
class Strata:
    """`labels` are the columns of text or codes, and `value` is that of the values."""

    table: Table
    records: Records
    labels: Sequence[int]
    axis: TimeAxis
    value: int
    options: Options
    notes: Notes

    @property
    def _times(self) -> list[int]:
        """With that of the reports, since the rows of two reports are no strata."""
        reported = [self.table.find(self.options.report_time)] if self.options.report_time else []
        return [*self.axis.columns, *reported]

    def addable(self, rows: Integers, periods: Integers, values: Floats) -> tuple[Mask, list[int]]:
        """Which of `rows` to add up, given each one's period, and across which columns.

        A question if that may be wrong.
        """
        keep, sizes = np.ones(len(rows), dtype=bool), np.bincount(periods)
        if sizes.max() == 1:
            return keep, []
        if self.options.has_replicates:
            self._check_one_kind(rows)
            return keep, []
        if self.options.repeats == "once":
            keep = self._without_copies(rows)
            self.notes.say("{count} rows are copies of others, and were left out.", count=int(np.sum(~keep)))
        columns = self.records.columns
        differing = [
            index
            for index in self.labels
            if len(np.unique(periods * len(columns[index].texts) + columns[index].codes[rows])) > len(sizes)
        ]
        differing.sort(key=lambda index: len(columns[index].texts))
        for index in differing:
            keep[keep] = self._without_total(index, rows[keep], periods[keep], values[keep])
        understood = [
            index for index in differing if self._can_add(index, rows[keep], values[keep], differing)
        ]
        self._check_told_apart(rows[keep], periods[keep], understood)
        if np.bincount(periods[keep]).max() == 1:
            return keep, understood
        self._check_counts(rows[keep], values[keep], understood)
        self.notes.say(
            "{rows} rows were added up into {periods} periods, over {names}. The option where chooses among "
            "them.",
            rows=int(keep.sum()),
            periods=len(self.records.combinations(self.axis.columns, rows)[0])
            if self.options.report_time
            else len(sizes),
            names=[self.table.name(index) for index in understood or differing or self.axis.columns[:1]],
        )
        return keep, understood

    def _check_one_kind(self, rows: Integers) -> None:
        """Replicates may have labels of their own, but are of one place and one thing."""
        for index in self.labels:
            name, cells = self.table.header[index], self.records.columns[index].present(rows)
            is_open = len(cells) > 1 and not is_approved(self.table, index, self.options)
            if is_open and (words.names_only_place(name) or other_kinds(name, cells)):
                raise which_rows(name, cells, say("may not be replicates"), can_add=False)

    def _without_copies(self, rows: Integers) -> Mask:
        every_column = range(len(self.table.header))
        return np.isin(rows, load(self.table, every_column).combinations(every_column, rows)[0])

    def _check_counts(self, rows: Integers, values: Floats, across: list[int]) -> None:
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
            cells = self.records.columns[index].present(rows)
            raise which_rows(self.table.name(index), cells, doubt, can_add=not words.names_ratio(name))

    def _without_total(self, index: int, rows: Integers, periods: Integers, values: Floats) -> Mask:
        column = self.records.columns[index]
        codes, strata = np.unique(column.codes[rows], return_inverse=True)
        if len(codes) * (periods.max() + 1) > _MOST_CELLS:
            return np.ones(len(rows), dtype=bool)
        sums = np.zeros((len(codes), periods.max() + 1))
        np.add.at(sums, (strata, periods), np.nan_to_num(values))
        if (total := unnamed_total(sums)) is not None:
            self.notes.say(
                '"{name}" is the sum of the other rows, and was not added to them.',
                name=column.texts[codes[total]],
            )
        elif len(codes) > 2 + (sums.shape[1] < 8) and not is_approved(self.table, index, self.options):
            largest = int(sums.sum(axis=1).argmax())
            if np.abs(2 * sums[largest] - sums.sum(axis=0)).sum() < _NEARLY * sums[largest].sum():
                cells = [column.texts[codes[largest]], *(column.texts[c] for c in np.delete(codes, largest))]
                raise which_rows(
                    self.table.name(index),
                    cells,
                    say('"{cell}" is nearly the sum of the others', cell=cells[0]),
                )
        return np.asarray(strata != total)

    def _can_add(self, index: int, rows: Integers, values: Floats, differing: list[int]) -> bool:
        """False for numbers of unknown meaning, which matter only if nothing else tells the rows apart."""
        table, options, cells = self.table, self.options, self.records.columns[index].present(rows)
        if is_approved(table, index, options) or len(cells) == 1:
            return True
        if doubt := other_kinds(table.header[index], cells):
            raise which_rows(table.name(index), cells, doubt)
        if options.repeats == "sum":
            return True
        if is_understood(table, index, cells):
            unnamed = np.nansum(values[self.records.columns[index].among([""])[rows]])
            if 3 * unnamed > np.nansum(values) and words.names_place(table.header[index]):
                raise which_rows(table.name(index), sorted(cells), say("those without one may be totals"))
            return True
        if all(is_number(cell) or words.is_missing(cell) for cell in cells):
            return False
        for other in differing:  # another name for the same places
            names = self.records.columns[other].present(rows)
            is_known = is_approved(table, other, options) or is_understood(table, other, names)
            if is_known and len(cells) == len(names) == len(
                self.records.combinations([index, other], rows)[0]
            ):
                return True
        if len(differing) == 1 and words.is_grand_total(options.row or ""):
            return True
        raise which_rows(table.name(index), cells, say("may not be parts of one total"))

    def _check_told_apart(self, rows: Integers, periods: Integers, understood: list[int]) -> None:
        table, known = self.table, [*self._times, *understood]
        firsts, groups = self.records.combinations(known, rows)
        is_one_spelling = len(self.records.combinations(self._times, rows)[0]) == len(np.unique(periods))
        if self.options.repeats == "sum" or (len(firsts) == len(rows) and is_one_spelling):
            return
        rest = [index for index in range(len(table.header)) if index not in known and index != self.value]
        records = load(table, [*known, *rest])
        told = {index: len(records.combinations([*known, index], rows)[0]) for index in rest}
        telling = [
            index for index in rest if told[index] - len(firsts) >= max(0.9 * (len(rows) - len(firsts)), 1)
        ]
        for index in sorted(telling, key=lambda index: len(records.columns[index].texts))[:1]:
            name, cells = table.name(index), records.columns[index].present(rows)
            numbers = [whole(cell) or 0 for cell in cells]
            if self.axis.main.kind == "year" and 1 <= min(numbers) < max(numbers) <= 53:
                units = ["week", "month"] if max(numbers) > 12 else ["month", "week"]
                answers = [
                    Answer({"time": name, "period": unit}) for unit in units[: 1 + (max(numbers) <= 12)]
                ]
                problem = say(
                    'the rows of one year differ in "{name}" ({preview}).',
                    name=name,
                    preview=table.preview(index),
                )
                raise ask(problem, *answers, Answer({"add": name}, say("a total for each year")))
            raise which_rows(name, cells, say("may not be parts of one total"))
        repeated = groups if len(firsts) < len(rows) else periods
        pair = rows[repeated == np.bincount(repeated).argmax()][:2]
        one, other = self.records.lines[pair]
        answers = [Answer({"repeats": "sum"}, say("both count")), _as_replicates()]
        if not self._without_copies(pair).all():
            answers.insert(
                0, Answer({"repeats": "once"}, say("a row that is the copy of another is left out"))
            )
        raise ask(
            say(
                "line {other:d} has the same time as line {one:d}, and no stratum tells them apart. If one "
                "is a mistake, remove it.",
                other=other,
                one=one,
            ),
            *answers,
        )
