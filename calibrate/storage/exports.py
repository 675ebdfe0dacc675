"""These functions write results as JSON and CSV files that other programs can open safely."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.core.atomic import write_text
from calibrate.results.summaries.records import Json, Record, make_json_safe

_NUMBER = re.compile(r"-[0-9.]+(e[-+]?[0-9]+)?")


def defuse_formula(cell: Any) -> Any:
    """Return a cell with an apostrophe in front if it is text that a spreadsheet would run as a formula."""
    is_risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_risky else cell


def write_json(path: Path, content: Json | Record) -> None:
    """Write a record or a dict as strict JSON, in which NaN and infinity are null."""
    document = content.to_json() if isinstance(content, Record) else make_json_safe(content)
    write_text(path, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def _defuse_unless_number(cell: Any) -> Any:
    """Return a defused cell, or a negative number held as text, such as a time before t = 0, as it is."""
    return cell if isinstance(cell, str) and _NUMBER.fullmatch(cell) else defuse_formula(cell)


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table as CSV, with no text or heading that a spreadsheet would run as a formula."""
    texts = {
        str(name): column.astype(object).map(_defuse_unless_number)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    safe = table.assign(**texts).rename(columns=_defuse_unless_number)
    write_text(path, safe.to_csv(index=False, float_format="%.12g", lineterminator="\n"))
