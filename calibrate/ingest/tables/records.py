"""Records hold the needed columns of a long table compactly, so that millions of rows fit in memory."""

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
from calibrate.ingest.tables.places import find_code, find_place, match_condition
from calibrate.ingest.tables.table import Table

# Only this many rows are held as text at a time.
_CHUNK = 2000


@dataclass(frozen=True)
class Column:
    """A column stores each distinct text once in `texts`, and each row's index into them in `codes`."""

    texts: list[str]
    codes: Integers

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def mark(self, texts: Sequence[str]) -> Mask:
        """Return a mask of the rows whose cell is one of `texts`."""
        wanted = set(texts)
        return np.asarray(np.array([text in wanted for text in self.texts], dtype=bool)[self.codes])

    def fill_merged_cells(self, least_blank: float) -> "Column | None":
        """Return the column with empty cells filled from above, or None if they are not merged cells.

        They are if each text stands only once, and more than the share `least_blank` of the cells is empty.
        """
        blank = self.mark([""])
        if blank[0] or blank.mean() <= least_blank or np.count_nonzero(~blank) != len(self.texts) - 1:
            return None
        return Column(
            self.texts, self.codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))]
        )

    def list_distinct(self, rows: Mask | Integers) -> list[str]:
        """Return the distinct texts that these rows have."""
        return [self.texts[code] for code in np.unique(self.codes[rows])]


@dataclass(frozen=True)
class Records:
    """Records hold a table's rows, of which only some `columns` are loaded.

    `lines` has each row's line number, and `filled` its number of non-empty cells in the whole table.
    """

    lines: Integers
    filled: Integers
    columns: dict[int, Column]

    def group_rows(self, columns: Sequence[int], rows: Integers) -> tuple[Integers, Integers]:
        """Group `rows` by their cells in `columns`. Return each group's first row, and each row's group."""
        key = np.zeros(len(rows), dtype=np.int64)
        for column in columns:
            cells = self.columns[column]
            key = np.unique(key * len(cells.texts) + cells.codes[rows], return_inverse=True)[1]
        _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
        return rows[first], inverse


def _read_needed_cells(table: Table, needed: list[int]) -> Iterator[tuple[int, int, Sequence[str]]]:
    """Yield each row's line, its number of non-empty cells, and its cells in the `needed` columns."""
    if table.sheet.fields:
        return ((line, len(table.header), cells) for line, cells in table.sheet.fields(needed))
    return ((line, len(cells) - cells.count(""), [cells[i] for i in needed]) for line, cells in table.rows())


def load_records(table: Table, needed: Sequence[int]) -> Records:
    """Read the whole table, and return its records with only the `needed` columns."""
    known: dict[int, dict[str, int]] = {column: {} for column in needed}
    parts: dict[int, list[np.ndarray]] = {column: [] for column in known}
    lines, filled, rows = [], [], _read_needed_cells(table, list(known))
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
    """Raise a question if the chosen rows are of several places named `wanted`, by their codes or states."""
    cells = records.columns[column].list_distinct(chosen)
    if is_number(wanted):
        return
    if len({words.fold(cell) for cell in cells}) > 1:
        answers = (Answer({"where": {table.name(column): find_code(cell) or cell}}, cell) for cell in cells)
        raise ask(
            say('"{wanted}" names {count} places, each with its IBGE code.', wanted=wanted, count=len(cells)),
            *answers,
        )
    for index, other in records.columns.items():
        is_telling = words.names_place_code(table.header[index]) and words.names_town(table.header[column])
        if is_telling and index != column and index not in map(table.find, [*options.add, *options.where]):
            codes = {text[:6]: text for text in other.list_distinct(chosen) if not words.is_missing(text)}
            if len(codes) > 1:
                answers = (Answer({"where": {table.name(index): code}}) for code in codes.values())
                raise ask(
                    say('"{wanted}" names {count} places.', wanted=wanted, count=len(codes)),
                    *answers,
                    Answer({"add": table.name(index)}, say("all of them")),
                )


def _apply_conditions(table: Table, records: Records, options: Options, notes: Notes) -> Mask:
    """Return a mask of the rows that meet the option `where`."""
    chosen = np.ones(len(records.lines), dtype=bool)
    for name, wanted in options.where.items():
        column = records.columns[table.find(name)]
        present = column.list_distinct(chosen)
        cells = {value: match_condition(present, name, value, notes) for value in wanted}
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
        chosen &= column.mark([text for texts in cells.values() for text in texts])
    return chosen


def select_records(
    table: Table, records: Records, places: Sequence[int], options: Options, notes: Notes
) -> Mask:
    """Return a mask of the rows that meet the options `where` and `row`.

    `places` are the columns in which to look for the place that `row` names.
    """
    chosen = _apply_conditions(table, records, options, notes)
    named = [(table.find(name), wanted[0]) for name, wanted in options.where.items() if len(wanted) == 1]
    if options.row is not None and not (
        words.is_grand_total(options.row) or options.row in [place for _, place in named]
    ):

        def list_pairs(one: int, other: int) -> set[tuple[str, str]]:
            firsts = records.group_rows([one, other], np.flatnonzero(chosen))[0]
            return {(records.columns[one][row], records.columns[other][row]) for row in firsts}

        present = {index: records.columns[index].list_distinct(chosen) for index in places}
        index, cells = find_place(options.row, table, present, list_pairs, notes)
        notes.say('The rows with "{value}" in "{name}" were read.', value=cells[0], name=table.name(index))
        chosen &= records.columns[index].mark(cells)
        named.append((index, options.row))
    for index, place in named:
        _check_one_place(table, records, chosen, index, place, options)
    return chosen
