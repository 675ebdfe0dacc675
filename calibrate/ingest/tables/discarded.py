"""The rows of a known source's line list that turned out not to be cases."""

import numpy as np

from calibrate.core.arrays import Integers
from calibrate.ingest.notes import Notes
from calibrate.ingest.tables.records import Records
from calibrate.ingest.tables.table import Table
from calibrate.ingest.tables.time_columns import whole


def columns(table: Table) -> list[int]:
    """That of the classification, and then that of the disease."""
    rule = table.source.discarded
    if rule is None or not table.has(rule.column):
        return []
    return [table.find(name) for name in (rule.column, rule.disease_column) if name and table.has(name)]


def note_discarded(table: Table, records: Records, rows: Integers, notes: Notes) -> None:
    if not (rule := table.source.discarded) or not (indices := columns(table)):
        return
    classes, *diseases = (records.columns[index] for index in indices)
    named = {
        table.source.standardise_disease(cell) for column in diseases for cell in column.present(rows) if cell
    }
    own_codes = {tuple(rule.by_disease.get(disease, ())) for disease in named} or {tuple(rule.codes)}
    if len(own_codes) > 1:
        return
    codes = set(map(int, own_codes.pop()))
    kept = sorted(cell for cell in classes.present(rows) if whole(cell) not in codes)
    if count := int(np.sum(~classes.among(kept)[rows])):
        flags = " ".join(f'--where "{table.name(indices[0])}={cell}"' for cell in kept)
        notes.say(
            "{count} of the rows are discarded cases, and were counted. To leave them out, say {flags}.",
            count=count,
            flags=flags,
        )
