"""The rows of a table with periods down: the needed columns only, and the rows that the user chose."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from calibrate.core.arrays import Integers, Mask
from calibrate.core.errors import InputError, suggest_name
from calibrate.core.messages import say
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables.places import cells_with, code_of, find_place
from calibrate.ingest.tables.table import Table

# Rows that are held as text at a time.
_CHUNK = 2000


@dataclass(frozen=True)
class Column:
    """Each distinct text once, and for each row the index of its own: a few bytes for a cell."""

    texts: list[str]
    codes: Integers

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def among(self, texts: Sequence[str]) -> Mask:
        wanted = set(texts)
        return np.asarray(np.array([text in wanted for text in self.texts], dtype=bool)[self.codes])

    def carried_down(self, least_blank: float) -> "Column | None":
        """With merged cells filled, if each text stands once, at the head of a block of empty cells."""
        blank = self.among([""])
        if blank[0] or blank.mean() <= least_blank or np.count_nonzero(~blank) != len(self.texts) - 1:
            return None
        return Column(
            self.texts, self.codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))]
        )

    def present(self, rows: Mask | Integers) -> list[str]:
        return [self.texts[code] for code in np.unique(self.codes[rows])]


@dataclass(frozen=True)
class Records:
    """`filled` counts each row's cells that are not empty, in all of the table's columns."""

    lines: Integers
    filled: Integers
    columns: dict[int, Column]

    def combinations(self, columns: Sequence[int], rows: Integers) -> tuple[Integers, Integers]:
        """The first of `rows` with each distinct set of cells in `columns`, and for each row its set."""
        key = np.zeros(len(rows), dtype=np.int64)
        for column in columns:
            cells = self.columns[column]
            key = np.unique(key * len(cells.texts) + cells.codes[rows], return_inverse=True)[1]
        _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
        return rows[first], inverse


def _rows(table: Table, needed: list[int]) -> Iterator[tuple[int, int, Sequence[str]]]:
    """Each row's line, how many cells it fills, and those that are needed."""
    if table.sheet.fields:
        return ((line, len(table.header), cells) for line, cells in table.sheet.fields(needed))
    return ((line, len(cells) - cells.count(""), [cells[i] for i in needed]) for line, cells in table.rows())


def load(table: Table, needed: Sequence[int]) -> Records:
    known: dict[int, dict[str, int]] = {column: {} for column in needed}
    parts: dict[int, list[np.ndarray]] = {column: [] for column in known}
    lines, filled, rows = [], [], _rows(table, list(known))
    while chunk := list(islice(rows, _CHUNK)):
        lines.append(np.array([row[0] for row in chunk]))
        filled.append(np.array([row[1] for row in chunk], dtype=np.int32))
        for (column, codes), cells in zip(
            known.items(), zip(*(row[2] for row in chunk), strict=True), strict=True
        ):
            parts[column].append(
                np.array([codes.setdefault(cell, len(codes)) for cell in cells], dtype=np.int32)
            )
    columns = {column: Column(list(codes), np.concatenate(parts[column])) for column, codes in known.items()}
    return Records(np.concatenate(lines), np.concatenate(filled), columns)


def _check_one_place(
    table: Table, records: Records, chosen: Mask, column: int, wanted: str, options: Options
) -> None:
    """Two places of one name differ in their code, or in their state."""
    cells = records.columns[column].present(chosen)
    if is_number(wanted):
        return
    if len({words.fold(cell) for cell in cells}) > 1:
        answers = (Answer({"where": {table.name(column): code_of(cell) or cell}}, cell) for cell in cells)
        raise ask(
            say('"{wanted}" names {count} places, each with its IBGE code.', wanted=wanted, count=len(cells)),
            *answers,
        )
    for index, other in records.columns.items():
        is_telling = words.names_place_code(table.header[index]) and words.names_town(table.header[column])
        if is_telling and index != column and index not in map(table.find, [*options.add, *options.where]):
            codes = {text[:6]: text for text in other.present(chosen) if not words.is_missing(text)}
            if len(codes) > 1:
                answers = (Answer({"where": {table.name(index): code}}) for code in codes.values())
                raise ask(
                    say('"{wanted}" names {count} places.', wanted=wanted, count=len(codes)),
                    *answers,
                    Answer({"add": table.name(index)}, say("all of them")),
                )


def _meeting(table: Table, records: Records, options: Options, notes: Notes) -> Mask:
    chosen = np.ones(len(records.lines), dtype=bool)
    for name, wanted in options.where.items():
        column = records.columns[table.find(name)]
        present = column.present(chosen)
        cells = {value: cells_with(present, name, value, notes) for value in wanted}
        if not any(cells.values()):
            raise InputError(
                'no row that is left has "{wanted}" in "{name}". {hint}',
                "unknown-name",
                wanted=wanted[0],
                name=name,
                hint=suggest_name(wanted[0], filter(None, present)),
            )
        for value in (value for value, texts in cells.items() if not texts):
            notes.say('No row has "{value}" in "{name}".', value=value, name=name)
        chosen &= column.among([text for texts in cells.values() for text in texts])
    return chosen


def select(table: Table, records: Records, places: Sequence[int], options: Options, notes: Notes) -> Mask:
    """The rows that meet `where` and `row`. `places` are the columns in which to look for the latter."""
    chosen = _meeting(table, records, options, notes)
    named = [(table.find(name), wanted[0]) for name, wanted in options.where.items() if len(wanted) == 1]
    if (
        options.row is not None
        and not words.is_grand_total(options.row)
        and options.row not in [place for _, place in named]
    ):

        def pairs(one: int, other: int) -> set[tuple[str, str]]:
            firsts = records.combinations([one, other], np.flatnonzero(chosen))[0]
            return {(records.columns[one][row], records.columns[other][row]) for row in firsts}

        present = {index: records.columns[index].present(chosen) for index in places}
        index, cells = find_place(options.row, table, present, pairs, notes)
        notes.say('The rows with "{value}" in "{name}" were read.', value=cells[0], name=table.name(index))
        chosen &= records.columns[index].among(cells)
        named.append((index, options.row))
    for index, place in named:
        _check_one_place(table, records, chosen, index, place, options)
    return chosen
