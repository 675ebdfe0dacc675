"""Results as JSON and CSV files."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.core.atomic import write_text
from calibrate.runs.summaries.records import Json, Record, strict


def defused(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_risky else cell


def write_json(path: Path, content: Json | Record) -> None:
    document = content.to_json() if isinstance(content, Record) else strict(content)
    write_text(path, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    texts = {
        name: table[name].map(defused)
        for name in ("series", "scenario", "target", "location")
        if name in table
    }
    write_text(path, table.assign(**texts).to_csv(index=False, float_format="%.12g", lineterminator="\n"))
