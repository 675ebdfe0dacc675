"""The rows of a table with periods down: the needed columns only, and the rows that the user chose."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from calibrate.arrays import Integers, Mask
from calibrate.data import words
from calibrate.data.notes import Notes
from calibrate.data.options import Options, option
from calibrate.data.places import find_place, matches, two_places
from calibrate.data.table import Table
from calibrate.errors import InputError, suggestion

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

    def present(self, rows: Mask) -> list[str]:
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
            own = self.columns[column]
            key = np.unique(key * len(own.texts) + own.codes[rows], return_inverse=True)[1]
        _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
        return rows[first], inverse


def load(table: Table, needed: Sequence[int]) -> Records:
    known: dict[int, dict[str, int]] = {column: {} for column in needed}
    parts: dict[int, list[np.ndarray]] = {column: [] for column in known}
    lines, filled, rows = [], [], table.rows()
    while chunk := list(islice(rows, _CHUNK)):
        lines.append(np.array([line for line, _ in chunk]))
        filled.append(np.array([len(cells) - cells.count("") for _, cells in chunk], dtype=np.int32))
        for column, codes in known.items():
            parts[column].append(
                np.array([codes.setdefault(cells[column], len(codes)) for _, cells in chunk], dtype=np.int32)
            )
    columns = {column: Column(list(codes), np.concatenate(parts[column])) for column, codes in known.items()}
    return Records(np.concatenate(lines), np.concatenate(filled), columns)


def _check_one_place(table: Table, records: Records, chosen: Mask, column: int, wanted: str) -> None:
    """Two places of one name differ in their code, or in their state."""
    cells = records.columns[column].present(chosen)
    if len({words.fold(cell) for cell in cells}) > 1:
        raise two_places(wanted, [[cell] for cell in cells], "its IBGE code")
    for index, other in records.columns.items():
        if (
            index != column
            and words.names_place_code(table.header[index])
            and words.names_town(table.header[column])
        ):
            counts = Counter(text[:6] for text in other.present(chosen) if text)
            if len(counts) > 1:
                way = option("where", f"{table.name(index)}={other.present(chosen)[0]}")
                raise two_places(wanted, [[cells[0], text] for text in other.present(chosen)], way)


def select(table: Table, records: Records, labels: Sequence[int], options: Options, notes: Notes) -> Mask:
    """The rows that meet `where` and `row`. `labels` are the columns in which to look for a place."""
    chosen = np.ones(len(records.lines), dtype=bool)
    named: list[tuple[int, str]] = []
    for name, wanted in options.where.items():
        column = records.columns[table.find(name)]
        present = column.present(chosen)
        found = {own: [text for text in present if matches(text, own)] for own in wanted}
        if not any(found.values()):
            raise InputError(
                f'no row that is left has "{wanted[0]}" in "{name}". '
                f"{suggestion(wanted[0], filter(None, present))}"
            )
        for own in (own for own, texts in found.items() if not texts):
            notes.say('No row has "{value}" in "{name}".', value=own, name=name)
        chosen &= column.among([text for texts in found.values() for text in texts])
        named += [(table.find(name), wanted[0])] if len(wanted) == 1 else []
    if options.row is not None and not words.is_grand_total(options.row):
        index, cells = find_place(
            options.row, {label: records.columns[label].present(chosen) for label in labels}
        )
        chosen &= records.columns[index].among(cells)
        named.append((index, options.row))
    for index, place in named:
        _check_one_place(table, records, chosen, index, place)
    return chosen
