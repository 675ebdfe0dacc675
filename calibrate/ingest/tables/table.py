"""This module finds the table in a sheet: the titles above it, its header, and its rows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, islice, pairwise

from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.messages import Message, say
from calibrate.ingest.cells.labels import parse_label
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.cells.words import (
    is_missing,
    is_same_name,
    is_total,
    is_undated,
    names_amount,
    names_cases,
)
from calibrate.ingest.formats.sheet import Row, Sheet
from calibrate.ingest.known import UNKNOWN, KnownSource, recognise
from calibrate.ingest.questions import preview_cells

#: The meaning of each column is judged from this many rows. Every row is then checked against it.
SAMPLE = 5000


def tidy(rows: Iterator[Row]) -> Iterator[Row]:
    """Yield the rows that are not empty, with white space and invisible marks stripped from their cells."""
    for line, cells in rows:
        stripped = [cell.strip(" \t\r\n\u00a0\ufeff\u200b\x1a") for cell in cells]
        if any(stripped):
            yield line, stripped


@dataclass(frozen=True)
class Table:
    """A table is the part of a sheet that holds data.

    Attributes:
        above: The rows before the header, as they are written.
        header: The heading of each column. All are empty if the table has no header.
        sample: The first rows below the header, each with its line number.
    """

    sheet: Sheet
    above: list[list[str]]
    header: list[str]
    sample: list[Row]

    @property
    def titles(self) -> list[str]:
        """Return each row above the header as one text."""
        return [" ".join(filter(None, row)) for row in self.above]

    def rows(self) -> Iterator[Row]:
        """Yield every row below the header, as wide as the header, including any notes under the table."""
        width, first = len(self.header), self.sample[0][0]
        for line, cells in tidy(dropwhile(lambda row: row[0] < first, self.sheet.rows())):
            if len(cells) != width:
                if any(cells[width:]) and is_data(cells):
                    raise InputError(
                        'line {line:d} has {count} cells, and the table has only {width}: "{cell}" is left '
                        "over. A number or a name may hold the separator. Put it in quotes, or save the file "
                        "with semicolons.",
                        "invalid-data",
                        line=line,
                        count=len(cells),
                        width=width,
                        cell=cells[-1],
                    )
                cells = [*cells, *[""] * width][:width]
            if cells != self.header:
                yield line, cells

    @contextmanager
    def name_column_in_errors(self) -> Iterator[None]:
        """Give an error that quotes a cell of some line the name of that cell's column."""
        try:
            yield
        except InputError as error:
            arguments = error.message.arguments if isinstance(error.message, Message) else {}
            if (line := arguments.get("line")) and "cell" in arguments:
                with suppress(InputError, OSError, ValueError, StopIteration):
                    cells = next(cells for number, cells in tidy(self.sheet.rows()) if number == line)
                    index = cells.index(arguments["cell"])
                    error.column = self.name(index) if index < len(self.header) else str(index + 1)
            raise

    def get_sample(self, column: int) -> list[str]:
        """Return a column's cells in the sample, without notes, totals and missing values."""
        return self._columns[column]

    @cached_property
    def _columns(self) -> list[list[str]]:
        """Return the cells of `data_rows` by column, without the missing ones."""
        return [
            [cell for cell in column if not is_missing(cell)] for column in zip(*self.data_rows, strict=True)
        ]

    @cached_property
    def data_rows(self) -> list[list[str]]:
        """Return the rows of the sample without notes and totals, each as wide as the header."""
        rows, width = [row for _, row in self.sample if row != self.header], len(self.header)
        is_list = width == 1 or 2 * sum(map(is_data, rows)) < len(rows)
        rows = [row for row in rows if is_list or is_data(row)]
        rows = [
            row for row in rows if not (is_total(first := next(filter(None, row))) or is_undated(first))
        ] or rows
        return [[*row, *[""] * width][:width] for row in rows] or [[""] * width]

    def find(self, name: str) -> int:
        """Return the index of the column with this heading, or with this number counted from 1."""
        matching = [i for i, heading in enumerate(self.header) if heading == name] or [
            i for i, heading in enumerate(self.header) if is_same_name(heading, name)
        ]
        if not matching and name.isdecimal() and 1 <= int(name) <= len(self.header):
            return int(name) - 1
        if not matching:
            hint = say("The table has no header: give the column's number.")
            if any(self.header):
                hint = suggest_name(name, filter(None, self.header))
            raise InputError('there is no column "{name}". {hint}', "unknown-name", name=name, hint=hint)
        if len(matching) > 1:
            raise InputError(
                'the columns {names} are all named "{name}". Give the number of one instead.',
                "ambiguous-data",
                names=quote_names(i + 1 for i in matching),
                name=name,
            )
        return matching[0]

    def name(self, column: int) -> str:
        """Return a column's heading, or its number counted from 1 if it has none."""
        return self.header[column] or str(column + 1)

    def preview(self, column: int) -> str:
        """Return the first few cells of a column, for a message."""
        return preview_cells(self.get_sample(column))

    def has(self, name: str) -> bool:
        """Return whether a column has this heading, whatever its capitals and accents."""
        return any(is_same_name(heading, name) for heading in self.header)

    @cached_property
    def source(self) -> KnownSource:
        """Return the table's known source, or UNKNOWN, as also for counts made from a line list."""
        rows = [row for _, row in self.sample]
        labels = [row[0] for row in rows if not is_data(row) or is_total(row[0])]
        source = recognise(self.header, [*self.titles, *self.header, *labels], rows)
        is_counted = any(names_cases(name) or names_amount(name) for name in self.header)
        return UNKNOWN if source.line_list and is_counted else source

    @property
    def place_columns(self) -> list[int]:
        """Return the columns of places that the table's known source names, if any."""
        groups = ([self.find(name) for name in group if self.has(name)] for group in self.source.place)
        return next(filter(None, groups), [])

    @property
    def is_tabnet(self) -> bool:
        return self.source.options.get("dash") == "zero"


def _classify_cell(cell: str) -> str:
    """Return "number", "time" or "text", or "" for a missing cell."""
    if is_missing(cell):
        return ""
    if is_number(cell):
        return "number"
    return "time" if parse_label(cell) else "text"


def is_data(cells: Sequence[str]) -> bool:
    """Return whether a row is data: it starts with a number or a time, or a later cell is not text."""
    filled = [cell for cell in cells if cell]
    return _classify_cell(filled[0]) in ("number", "time") or any(
        _classify_cell(cell) != "text" for cell in filled[1:]
    )


def _are_alike(one: list[str], other: list[str]) -> bool:
    """Return whether two rows have mostly the same kinds of cell, column by column."""
    pairs = [
        (a, b) for a, b in zip(map(_classify_cell, one), map(_classify_cell, other), strict=False) if a and b
    ]
    return bool(pairs) and sum(a == b for a, b in pairs) >= 0.8 * len(pairs)


def _count_filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _heads_periods(row: list[str]) -> bool:
    """Return whether a row's times or numbers are headings, such as Jan, Feb… or 2007, 2008… or 1, 2, 3…"""
    numbers = [cell for cell in row if _classify_cell(cell) == "number"]
    if _classify_cell(row[0]) == "time" or (
        _classify_cell(row[0]) == "number" and (len(numbers) < 4 or len(numbers) == len(row))
    ):
        return False
    if not numbers:
        return sum(_classify_cell(cell) == "time" for cell in row) > max(1, _count_filled(row) // 3)
    if len(numbers) < 2 or not all(cell.isdecimal() for cell in numbers):
        return False
    steps = [int(b) - int(a) for a, b in pairwise(numbers)]
    if all(map(parse_label, numbers)):
        return min(steps) > 0 or max(steps) < 0
    return len(numbers) >= 6 and steps.count(1) >= len(steps) - 1 and numbers[0] != "0"


def _find_first_data_row(rows: list[list[str]], width: int) -> int:
    """Return the index of the first row that is clearly data. `width` is how many cells such rows fill."""
    for index, row in enumerate(rows):
        is_text = all(_classify_cell(cell) in ("", "text") for cell in row)
        if index and is_text and _gives_units(row) and not _heads_periods(rows[index - 1]):
            continue
        if not is_data(row) or not any(
            _classify_cell(cell) in ("number", "time") or cell == "-" for cell in row
        ):
            continue
        above, below = rows[index - 1] if index else [], rows[index + 1 :]
        under_header = (
            2 * _count_filled(above) > min(width, 5) and _count_filled(above) >= _count_filled(row) - 1
        )
        is_header = _heads_periods(row) and not (
            under_header and (_heads_periods(above) or not is_data(above))
        )
        if is_header and below:
            continue
        if under_header and (_heads_periods(above) or _classify_cell(row[0]) in ("time", "number")):
            return index
        # A line such as "Exported,2024-05-01" above the header has no likeness to the row below it.
        if 2 * _count_filled(row) > min(width, 5) and (
            not any(map(is_data, below)) or _are_alike(row, below[0])
        ):
            return index
    raise InputError(
        "no table was found: there is no row with a time or a number. Check that this is the right file.",
        "invalid-data",
    )


def _gives_units(row: list[str]) -> bool:
    """Return whether a row gives the columns' units, with cells such as (n), [mm] or -."""
    units = sum(is_missing(cell) or cell[0] in "([%" for cell in row)
    return 2 * units > len(row) or len(set(row)) == 1 < len(row)


def _include_damaged_rows(rows: list[list[str]], first: int) -> int:
    """Return the index of the table's first row, given that of its `first` sound row.

    Rows with a missing or damaged cell can stand between the header and the first sound row. They belong to
    the table, where a fault is reported. Among the titles they would be lost unseen.
    """
    for index in range(first - 1, -1, -1):
        row = rows[index]
        if (
            _heads_periods(row)
            or not is_data(row)
            or (_gives_units(row) and _classify_cell(row[0]) != "time")
        ):
            return (
                index + 1
                if _count_filled(row) >= min(_count_filled(rows[first]), 5) - (len(row) > 2)
                else first
            )
    return first


def _is_tags(row: list[str]) -> bool:
    """Return whether a row has tags such as #date, which the Humanitarian Exchange Language puts in."""
    return all(re.fullmatch(r"#[a-z]\w*( ?\+\w+)*", cell) for cell in row if cell) and _count_filled(row) > 1


def find_table(sheet: Sheet, header_line: int | None = None) -> Table:
    """Return the table in a sheet. Its header is found from the cells, unless `header_line` gives it."""
    rows = list(islice(tidy(sheet.rows()), SAMPLE))
    rows = [row for number, row in enumerate(rows) if not (0 < number < 25 and _is_tags(row[1]))]
    if not rows:
        raise InputError("the file is empty. Export it again.", "unreadable-file")
    if header_line := header_line or (1 if sheet.fields else None):
        lines = [line for line, _ in rows]
        if header_line not in lines[:-1]:
            raise InputError(
                "line {header_line:d} is no header with rows below it. Check the file.",
                "invalid-data",
                header_line=header_line,
            )
        place = lines.index(header_line)
        return Table(sheet, [row for _, row in rows[:place]], rows[place][1], rows[place + 1 :])
    cells = [row for _, row in rows]
    counts = sorted(_count_filled(row) for row in cells if is_data(row)) or [1]
    first = _find_first_data_row(cells, counts[len(counts) * 3 // 4])
    first = _include_damaged_rows(cells, first)
    if (
        first > 1
        and _gives_units(cells[first - 1])
        and _count_filled(cells[first - 2]) >= _count_filled(cells[first - 1])
    ):
        del cells[first - 1], rows[first - 1]
        first -= 1
    body = [row for row in cells[first:] if is_data(row)]
    ends = sorted(max(index for index, cell in enumerate(row) if cell) + 1 for row in body)
    if first and 2 * _count_filled(cells[first - 1]) >= min(_count_filled(body[0]), ends[len(ends) // 2]) + (
        ends[0] > 1
    ):
        header = cells[first - 1]
        # R's write.table numbers the rows, and gives those numbers no heading.
        if len(body) > 1 and all(
            len(row) == len(header) + 1 and row[0] == str(n) for n, row in enumerate(body, 1)
        ):
            header = ["", *header]
        named = max(index for index, cell in enumerate(header) if cell) + 1
        return Table(
            sheet, cells[: first - 1], header[: max(named, min(ends[-1], len(header)))], rows[first:]
        )
    return Table(sheet, cells[:first], [""] * ends[-1], rows[first:])
