"""Finding the table in a sheet: the titles above it, its header, and its rows."""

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
from calibrate.ingest.cells.words import is_missing, is_total, is_undated, names_amount, names_cases, same
from calibrate.ingest.formats.sheet import Row, Sheet
from calibrate.ingest.known import UNKNOWN, Source, recognise
from calibrate.ingest.questions import first_values

#: The rows from which the meaning of each column is judged. Every row is then checked against it.
SAMPLE = 5000


def tidy(rows: Iterator[Row]) -> Iterator[Row]:
    for line, cells in rows:
        stripped = [cell.strip(" \t\r\n\u00a0\ufeff\u200b\x1a") for cell in cells]
        if any(stripped):
            yield line, stripped


@dataclass(frozen=True)
class Table:
    """`header` is all empty if the table has none. `above` has the rows before it, as written."""

    sheet: Sheet
    above: list[list[str]]
    header: list[str]
    sample: list[Row]

    @property
    def titles(self) -> list[str]:
        return [" ".join(filter(None, row)) for row in self.above]

    def rows(self) -> Iterator[Row]:
        """Every row from the first of data on, as wide as the header. Notes below are among them."""
        width, first = len(self.header), self.sample[0][0]
        for line, cells in tidy(dropwhile(lambda row: row[0] < first, self.sheet.rows())):
            if len(cells) != width:
                if any(cells[width:]) and is_data(cells):
                    raise InputError(
                        'line {line:d} has {count} cells, and the table has {width} columns: "{cell}" is '
                        "left over. A number or a name may hold the separator. Put it in quotes, or save the "
                        "file with semicolons.",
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
    def naming_column(self) -> Iterator[None]:
        """Give an error that quotes a cell of some line the name of that cell's column."""
        try:
            yield
        except InputError as error:
            arguments = error.message.arguments if isinstance(error.message, Message) else {}
            if (line := arguments.get("line", arguments.get("number"))) and "cell" in arguments:
                with suppress(InputError, OSError, ValueError, StopIteration):
                    cells = next(cells for number, cells in tidy(self.sheet.rows()) if number == line)
                    index = cells.index(arguments["cell"])
                    error.column = self.name(index) if index < len(self.header) else str(index + 1)
            raise

    def cells(self, column: int) -> list[str]:
        """The sample of a column, without notes, totals and missing values."""
        return self._columns[column]

    @cached_property
    def _columns(self) -> list[list[str]]:
        return [
            [cell for cell in column if not is_missing(cell)] for column in zip(*self.plain_rows, strict=True)
        ]

    @cached_property
    def plain_rows(self) -> list[list[str]]:
        """The sample without notes and totals, each row as wide as the header."""
        rows, width = [row for _, row in self.sample if row != self.header], len(self.header)
        is_list = width == 1 or 2 * sum(map(is_data, rows)) < len(rows)
        rows = [row for row in rows if is_list or is_data(row)]
        rows = [
            row for row in rows if not (is_total(first := next(filter(None, row))) or is_undated(first))
        ] or rows
        return [[*row, *[""] * width][:width] for row in rows] or [[""] * width]

    def find(self, name: str) -> int:
        matching = [i for i, heading in enumerate(self.header) if heading == name] or [
            i for i, heading in enumerate(self.header) if same(heading, name)
        ]
        if not matching and name.isdecimal() and 1 <= int(name) <= len(self.header):
            return int(name) - 1
        if not matching:
            hint = (
                suggest_name(name, filter(None, self.header))
                if any(self.header)
                else say("The table has no header: give the column's number.")
            )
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
        return self.header[column] or str(column + 1)

    def preview(self, column: int) -> str:
        return first_values(self.cells(column))

    def has(self, name: str) -> bool:
        return any(same(heading, name) for heading in self.header)

    @cached_property
    def source(self) -> Source:
        rows = [row for _, row in self.sample]
        labels = [row[0] for row in rows if not is_data(row) or is_total(row[0])]
        source = recognise(self.header, [*self.titles, *self.header, *labels], rows)
        is_counted = any(names_cases(name) or names_amount(name) for name in self.header)
        return UNKNOWN if source.line_list and is_counted else source

    @property
    def place_columns(self) -> list[int]:
        """Those that its source names, if any."""
        groups = ([self.find(name) for name in group if self.has(name)] for group in self.source.place)
        return next(filter(None, groups), [])

    @property
    def is_tabnet(self) -> bool:
        return self.source.options.get("dash") == "zero"


def _kind(cell: str) -> str:
    return (
        "" if is_missing(cell) else "number" if is_number(cell) else "time" if parse_label(cell) else "text"
    )


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row is no note: it starts with a time, or a later cell is a number, a time or a dash."""
    filled = [cell for cell in cells if cell]
    return _kind(filled[0]) in ("number", "time") or any(_kind(cell) != "text" for cell in filled[1:])


def _alike(one: list[str], other: list[str]) -> bool:
    pairs = [(a, b) for a, b in zip(map(_kind, one), map(_kind, other), strict=False) if a and b]
    return bool(pairs) and sum(a == b for a, b in pairs) >= 0.8 * len(pairs)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _heads_periods(row: list[str]) -> bool:
    """Whether a row's times or numbers are headings: Jan, Feb… or 2007, 2008… or 1, 2, 3…"""
    numbers = [cell for cell in row if _kind(cell) == "number"]
    if _kind(row[0]) == "time" or (
        _kind(row[0]) == "number" and (len(numbers) < 4 or len(numbers) == len(row))
    ):
        return False
    if not numbers:
        return sum(_kind(cell) == "time" for cell in row) > max(1, _filled(row) // 3)
    if len(numbers) < 2 or not all(cell.isdecimal() for cell in numbers):
        return False
    steps = [int(b) - int(a) for a, b in pairwise(numbers)]
    if all(map(parse_label, numbers)):
        return min(steps) > 0 or max(steps) < 0
    return len(numbers) >= 6 and steps.count(1) >= len(steps) - 1 and numbers[0] != "0"


def _first_data_row(rows: list[list[str]], width: int) -> int:
    for index, row in enumerate(rows):
        if (
            index
            and all(is_missing(cell) or _kind(cell) == "text" for cell in row)
            and _gives_units(row)
            and not _heads_periods(rows[index - 1])
        ):
            continue
        if not is_data(row) or not any(_kind(cell) in ("number", "time") or cell == "-" for cell in row):
            continue
        above, below = rows[index - 1] if index else [], rows[index + 1 :]
        under_header = (
            bool(above) and 2 * _filled(above) > min(width, 5) and _filled(above) >= _filled(row) - 1
        )
        if (
            _heads_periods(row)
            and not (under_header and (_heads_periods(above) or not is_data(above)))
            and below
        ):
            continue
        if under_header and (_heads_periods(above) or _kind(row[0]) in ("time", "number")):
            return index
        # A line such as "Exported,2024-05-01" above the header has no likeness to the row below it.
        if 2 * _filled(row) > min(width, 5) and (not any(map(is_data, below)) or _alike(row, below[0])):
            return index
    raise InputError(
        "no table was found: there is no row with a time or a number. Check that this is the right file.",
        "invalid-data",
    )


def _gives_units(row: list[str]) -> bool:
    """A row under the header with cells such as (n), [mm] or -."""
    return 2 * sum(is_missing(cell) or cell[0] in "([%" for cell in row) > len(row) or len(
        set(row)
    ) == 1 < len(row)


def _after_header(rows: list[list[str]], first: int) -> int:
    """Rows with a missing or damaged cell can stand between the header and the first sound row.

    They belong to the table, where a fault is reported. Among the titles they would be lost unseen.
    """
    for index in range(first - 1, -1, -1):
        row = rows[index]
        if _heads_periods(row) or not is_data(row) or (_gives_units(row) and _kind(row[0]) != "time"):
            return index + 1 if _filled(row) >= min(_filled(rows[first]), 5) - (len(row) > 2) else first
    return first


def _is_tags(row: list[str]) -> bool:
    """The Humanitarian Exchange Language has a row such as #date, #affected under the header."""
    return all(re.fullmatch(r"#[a-z]\w*( ?\+\w+)*", cell) for cell in row if cell) and _filled(row) > 1


def find_table(sheet: Sheet, header_line: int | None = None) -> Table:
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
    counts = sorted(_filled(row) for row in cells if is_data(row)) or [1]
    first = _first_data_row(cells, counts[len(counts) * 3 // 4])
    first = _after_header(cells, first)
    if (
        first > 1
        and _gives_units(cells[first - 1])
        and _filled(cells[first - 2]) >= _filled(cells[first - 1])
    ):
        del cells[first - 1], rows[first - 1]
        first -= 1
    body = [row for row in cells[first:] if is_data(row)]
    ends = sorted(max(index for index, cell in enumerate(row) if cell) + 1 for row in body)
    if first and 2 * _filled(cells[first - 1]) >= min(_filled(body[0]), ends[len(ends) // 2]) + (ends[0] > 1):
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
