"""These functions list the series that one table holds: by column, by place, or by a column's cells."""

from calibrate.core.errors import InputError
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.reader import add_report_time
from calibrate.ingest.tables.layout import find_layout
from calibrate.ingest.tables.places import match_condition
from calibrate.ingest.tables.table import Table, is_data
from calibrate.ingest.tables.time_columns import detect_time_column
from calibrate.ingest.wide.rows import drop_totals, read_wide_rows


def select_data_rows(table: Table, options: Options) -> list[tuple[int, list[str]]]:
    """Return the line number and the cells of each row of data that meets the option `where`."""
    rows = [(line, cells) for line, cells in table.rows() if is_data(cells)]
    for name, wanted in options.where.items():
        column = table.find(name)
        present = sorted({cells[column] for _, cells in rows})
        kept = {cell for value in wanted for cell in match_condition(present, name, value, Notes())}
        rows = [(line, cells) for line, cells in rows if cells[column] in kept]
    return rows


def list_value_columns(table: Table, options: Options) -> list[str]:
    """Return the names of the columns of numbers that are not times, codes or totals."""
    taken = (options.time, options.report_time, *options.where)
    return [
        name
        for index, name in enumerate(table.header)
        if name
        and not (words.names_code(name) or words.is_total(name) or name in taken)
        and not (
            (time := detect_time_column(table, index, options)) and (time.kind != "number" or index == 0)
        )
        and 2 * sum(map(is_number, table.get_sample(index))) >= len(table.get_sample(index))
    ]


def list_wide_places(table: Table, options: Options) -> list[list[str]]:
    """Return the names and codes of each place in a table whose periods run across.

    Each place's cells start with the one from the column that best tells the places apart.
    """
    options = add_report_time(table, options, Notes())
    layout = find_layout(table, options, Notes())
    if layout is None or not layout.names:
        raise InputError(
            'it has no row for each place. Use columns = "all", or by = "the column of places".',
            "invalid-data",
        )
    allowed = {line for line, _ in select_data_rows(table, options)}
    leaves = drop_totals(read_wide_rows(table, layout, options, Notes()), layout)
    rows = [row.cells for row in leaves if row.line in allowed]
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


def list_distinct_cells(table: Table, column: str, options: Options) -> list[str]:
    """Return each distinct cell of a column in the rows that meet `where`, without blanks and totals."""
    index = table.find(column)
    cells = dict.fromkeys(row[index] for _, row in select_data_rows(table, options))
    return [cell for cell in cells if cell and not words.is_total(cell)]
