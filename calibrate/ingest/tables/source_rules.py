"""Some known sources have rules of their own: for discarded cases, and for empty cells that mean zero."""

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.messages import name_options
from calibrate.ingest.cells import words
from calibrate.ingest.cells.numbers import guess_number, is_number
from calibrate.ingest.notes import Notes
from calibrate.ingest.tables.records import Records
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_columns import parse_whole_number


def find_discard_columns(table: Table) -> list[int]:
    """Return a line list's column of classification and then that of the disease, where it has them."""
    rule = table.source.discarded
    if rule is None or not table.has(rule.column):
        return []
    return [table.find(name) for name in (rule.column, rule.disease_column) if name and table.has(name)]


def note_discarded(table: Table, records: Records, rows: Integers, notes: Notes) -> None:
    """Note how many of a line list's `rows` are discarded cases, and how to leave them out."""
    if not (rule := table.source.discarded) or not (indices := find_discard_columns(table)):
        return
    classes, *diseases = (records.columns[index] for index in indices)
    named = {
        table.source.standardise_disease(cell)
        for column in diseases
        for cell in column.list_distinct(rows)
        if cell
    }
    code_sets = {tuple(rule.by_disease.get(disease, ())) for disease in named} or {tuple(rule.codes)}
    if len(code_sets) > 1:
        return
    codes = set(map(int, code_sets.pop()))
    kept = sorted(cell for cell in classes.list_distinct(rows) if parse_whole_number(cell) not in codes)
    if count := int(np.sum(~classes.mark(kept)[rows])):
        notes.say_counted(
            "{count} of the rows is a discarded case, and was counted. To leave it out, say {answer}.",
            "{count} of the rows are discarded cases, and were counted. To leave them out, say {answer}.",
            count=count,
            answer=name_options({"where": {table.name(indices[0]): kept}}),
        )


def find_specimen_columns(table: Table, value: int) -> list[int]:
    """Return the columns that count the specimens behind the column `value`, if the source has any."""
    rule = table.source.specimens
    if rule is None or not any(words.is_same_name(table.header[value], name) for name in rule.positive):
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
    if not (columns := [records.columns[index] for index in find_specimen_columns(table, value)]):
        return counts
    is_tested = ~np.isnan(counts)
    for column in columns:
        positive = [text for text in column.texts if is_number(text) and guess_number(text) > 0]
        is_tested |= column.mark(positive)[rows]
    is_zero = records.columns[value].mark([""])[rows] & np.isin(periods, periods[is_tested])
    if is_zero.any():
        notes.say_counted(
            '{count} empty cell of "{name}" was read as 0, since its period has specimens.',
            '{count} empty cells of "{name}" were read as 0, since their periods have specimens.',
            name=table.name(value),
            count=int(is_zero.sum()),
        )
    return np.where(is_zero, 0.0, counts)
