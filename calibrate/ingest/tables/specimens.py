"""The counts of a known source that leaves a cell empty where specimens were tested and none was positive."""

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import is_number, rough_value
from calibrate.ingest.notes import Notes
from calibrate.ingest.tables.records import Records
from calibrate.ingest.tables.table import Table


def find_columns(table: Table, value: int) -> list[int]:
    """Return the columns that count the specimens behind the column `value`, if the source has any."""
    rule = table.source.specimens
    if rule is None or not any(words.same(table.header[value], name) for name in rule.positive):
        return []
    return [table.find(name) for name in rule.tested if table.has(name)]


def fill_in_zeros(
    table: Table,
    records: Records,
    value: int,
    rows: Integers,
    periods: Integers,
    counts: Floats,
    notes: Notes,
) -> Floats:
    """Return the `counts` of `rows` with 0 for each empty cell of a period in which anything was tested.

    A row without specimens thus adds nothing to its period. A period with no specimens stays missing.
    """
    if not (columns := [records.columns[index] for index in find_columns(table, value)]):
        return counts
    is_tested = ~np.isnan(counts)
    for column in columns:
        is_tested |= column.among(
            [text for text in column.texts if is_number(text) and rough_value(text) > 0]
        )[rows]
    is_zero = records.columns[value].among([""])[rows] & np.isin(periods, periods[is_tested])
    if is_zero.any():
        notes.say(
            'Empty cells of "{name}" in periods with specimens were read as 0: {count}.',
            name=table.name(value),
            count=int(is_zero.sum()),
        )
    return np.where(is_zero, 0.0, counts)
