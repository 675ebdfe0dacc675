"""A table is built once, and is then written as text for the terminal, as HTML, or as a CSV file.

Its HTML renderer is the macro `table` in templates/parts.html.
"""

import csv
import enum
import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from calibrate.core.language import MISSING, Language

_PLAIN_SIGNS = str.maketrans(f"⁻⁰¹²³⁴⁵⁶⁷⁸⁹−{MISSING}", "-0123456789--")
_NARROWEST_HEADING = 10


class Medium(enum.Flag):
    """A medium is a place where a table is shown. Each column names those that have room for it."""

    TERMINAL = enum.auto()
    PAGE = enum.auto()
    FILE = enum.auto()
    SCREENS = TERMINAL | PAGE
    REPORT = PAGE | FILE
    ALL = TERMINAL | PAGE | FILE


@dataclass(frozen=True)
class NumberCell:
    """A number has a rounded text for the reader, and its full value for the CSV file and for sorting."""

    text: str
    value: float | None


@dataclass(frozen=True)
class CodeCell:
    """This cell holds text from a config, which a page sets as code."""

    text: str


Cell = str | NumberCell | CodeCell
NO_NUMBER = NumberCell(MISSING, None)


@dataclass(frozen=True)
class Column:
    """A column has a heading, a cell for each row, and the media that show it."""

    heading: str
    cells: Sequence[Cell]
    media: Medium = Medium.ALL

    @classmethod
    def from_numbers(
        cls, heading: str, values: Iterable[float | None], language: Language, digits: int = 3
    ) -> Self:
        """Return a column of numbers rounded to `digits` significant digits. None and NaN become dashes."""
        return cls(heading, [NumberCell(language.format_number(value, digits), value) for value in values])

    @classmethod
    def from_decimals(
        cls, heading: str, values: Iterable[float | None], language: Language, decimals: int
    ) -> Self:
        """Return a column of numbers rounded to `decimals` decimal places. None and NaN become dashes."""
        return cls(heading, [NumberCell(language.format_fixed(value, decimals), value) for value in values])

    @classmethod
    def from_shares(cls, heading: str, shares: Iterable[float]) -> Self:
        """Return a column of shares between 0 and 1, which screens show as whole percentages."""
        return cls(heading, [NumberCell(f"{share:.0%}", share) for share in shares])

    @property
    def is_numeric(self) -> bool:
        return any(isinstance(cell, NumberCell) for cell in self.cells)

    def limit_to(self, media: Medium) -> Self:
        """Return the column for only those of its media that are among `media`."""
        return replace(self, media=self.media & media)


@dataclass(frozen=True)
class Table:
    """A report keeps this table in `tables/<name>.csv`, with all its rows."""

    name: str
    columns: Sequence[Column]
    #: The indices of the rows that the terminal and the page show. None stands for all.
    shown_rows: Sequence[int] | None = None

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        """Return every row, with the cells of every column."""
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def on_page(self) -> "Table":
        """Return the table with only the columns that an HTML page shows."""
        return self.select(Medium.PAGE)

    def select(self, medium: Medium) -> "Table":
        """Return a table of just the columns and the rows that one medium shows."""
        columns = [column for column in self.columns if medium in column.media]
        if self.shown_rows is not None and medium != Medium.FILE:
            columns = [
                replace(column, cells=[column.cells[row] for row in self.shown_rows]) for column in columns
            ]
        return Table(self.name, columns)

    def to_text(self, width: float = math.inf) -> str:
        """Return the lines for the terminal, with text aligned to the left and numbers to the right.

        A table wider than `width` has its headings wrapped. The columns that still do not fit follow in
        further blocks, each of which repeats the first column.
        """
        columns = self.select(Medium.TERMINAL).columns
        if _measure(lines := _align(columns)) <= width:
            return "\n".join(lines)
        blocks = [list(columns[:2])]
        for column in columns[2:]:
            if _measure(_align([*blocks[-1], column], wrap_headings=True)) <= width:
                blocks[-1].append(column)
            else:
                blocks.append([columns[0], column])
        filled = [blocks[0], *(block for block in blocks[1:] if any(any(each.cells) for each in block[1:]))]
        return "\n\n".join("\n".join(_align(block, wrap_headings=True)) for block in filled)

    def to_csv(self) -> str:
        """Return the CSV file. Numbers have ten digits, and no text can run as a spreadsheet's formula."""
        from calibrate.storage.exports import (
            defuse_formula,
        )  # it imports pandas, which printing does not need

        def write(cell: Cell) -> str:
            if isinstance(cell, NumberCell):
                return "" if cell.value is None or math.isnan(cell.value) else f"{cell.value:.10g}"
            return str(defuse_formula(cell if isinstance(cell, str) else cell.text))

        table, text = self.select(Medium.FILE), io.StringIO()
        lines = [[column.heading for column in table.columns], *table.rows]
        csv.writer(text, lineterminator="\n").writerows(map(write, line) for line in lines)
        return text.getvalue()


def _measure(lines: Sequence[str]) -> int:
    """Return the length of the longest line."""
    return max(map(len, lines), default=0)


def _align(columns: Sequence[Column], wrap_headings: bool = False) -> list[str]:
    """Return the lines of columns side by side. A wrapped heading is about as narrow as its cells."""
    cells = [list(map(_write_for_terminal, column.cells)) for column in columns]
    headings = [
        textwrap.wrap(column.heading, max(_measure(texts), _NARROWEST_HEADING), break_long_words=False)
        if wrap_headings
        else [column.heading]
        for column, texts in zip(columns, cells, strict=True)
    ]
    height, aligned = max(map(len, headings), default=0), []
    for column, heading, body in zip(columns, headings, cells, strict=True):
        texts = [*[""] * (height - len(heading)), *heading, *body]
        width = _measure(texts)
        aligned.append([text.rjust(width) if column.is_numeric else text.ljust(width) for text in texts])
    return ["  ".join(line).rstrip() for line in zip(*aligned, strict=True)]


def _write_for_terminal(cell: Cell) -> str:
    """Return a cell's text. A number such as −3×10⁻⁷ becomes -3e-7, which can be pasted into a config."""
    if not isinstance(cell, NumberCell):
        return cell if isinstance(cell, str) else cell.text
    text = re.sub(r"10(?=[⁻⁰¹²³⁴-⁹])", "1e", cell.text.replace("×10", "e"))
    return text.translate(_PLAIN_SIGNS)
