"""The index file of a batch or a backtest says whether the work in its folder is finished."""

import json
from pathlib import Path

from calibrate.core.atomic import write_text
from calibrate.storage.replacement import stage_replacement
from calibrate.storage.written_files import read_json


def is_unfinished(path: Path) -> bool:
    """Return whether the index at `path` is the stub of a batch or a backtest that was stopped."""
    return bool(read_json(path).get("unfinished"))


def mark_unfinished(path: Path) -> None:
    """Replace an index and its report by a stub, before the results that they describe begin to change.

    A command that is stopped then leaves no stale numbers, and can go on in the same folder.
    """
    if not is_unfinished(path):
        with stage_replacement(path.parent) as staging:
            write_text(staging / path.name, json.dumps({"format": 1, "unfinished": True}))
