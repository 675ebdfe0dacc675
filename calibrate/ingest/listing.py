"""What a table holds many of: its columns of values, its places, or the values of one column."""

from calibrate.core.errors import InputError
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.reader import with_report_time
from calibrate.ingest.tables.layout import find_layout
from calibrate.ingest.tables.places import cells_with
from calibrate.ingest.tables.table import Table, is_data
from calibrate.ingest.tables.time_columns import time_column
from calibrate.ingest.wide.rows import leaves_of, read_lines


def chosen_rows(table: Table, options: Options) -> list[tuple[int, list[str]]]:
    """The rows of data that meet `where`, with their lines."""
    rows = [(line, cells) for line, cells in table.rows() if is_data(cells)]
    for name, wanted in options.where.items():
        column = table.find(name)
        present = sorted({cells[column] for _, cells in rows})
        kept = {cell for value in wanted for cell in cells_with(present, name, value, Notes())}
        rows = [(line, cells) for line, cells in rows if cells[column] in kept]
    return rows


def value_columns(table: Table, options: Options) -> list[str]:
    """Every column of numbers that is no time, code or total."""
    return [
        name
        for index, name in enumerate(table.header)
        if name
        and not (
            words.names_code(name)
            or words.is_total(name)
            or name in (options.time, options.report_time)
            or name in options.where
        )
        and not ((time := time_column(table, index, options)) and (time.kind != "number" or index == 0))
        and 2 * sum(map(is_number, table.cells(index))) >= len(table.cells(index))
    ]


def places(table: Table, options: Options) -> list[list[str]]:
    """With periods across: the cells that name each row, first the one that best tells it apart."""
    options = with_report_time(table, options, Notes())
    layout = find_layout(table, options, Notes())
    if layout is None or not layout.names:
        raise InputError(
            'it has no row for each place. Use columns = "all", or by = "the column of places".',
            "invalid-data",
        )
    allowed = {line for line, _ in chosen_rows(table, options)}
    lines = leaves_of(read_lines(table, layout, options, Notes()), layout)
    rows = [line.cells for line in lines if line.number in allowed]
    if options.report_time:  # a place has a row in each download
        rows = list({tuple(row[column] for column in layout.names): row for row in rows}.values())
    rows = [row for row in rows if not any(words.is_unplaced(row[column]) for column in layout.names)]
    naming = [
        column
        for column in layout.names
        if column == 0
        or words.names_code(table.header[column])
        or not all(is_number(row[column]) for row in rows)
    ]
    naming.sort(
        key=lambda c: (-len({words.fold(row[c]) for row in rows}), all(is_number(row[c]) for row in rows))
    )
    return [[row[column].strip(". ") for column in naming] for row in rows]


def distinct(table: Table, column: str, options: Options) -> list[str]:
    index = table.find(column)
    distinct = dict.fromkeys(cells[index] for _, cells in chosen_rows(table, options))
    return [cell for cell in distinct if cell and not words.is_total(cell)]
