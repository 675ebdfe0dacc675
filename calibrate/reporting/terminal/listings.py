"""These functions print the output that programs read, such as JSON and CSV, and the lines around it."""

import csv
import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.core.language import Language
from calibrate.reporting.terminal.printing import print_table
from calibrate.reporting.terminal.streams import get_language, print_note, say, tell

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.core.arrays import Floats
    from calibrate.series.series import Series


def print_notes(notes: Iterable[str]) -> None:
    """Print sentences on what was assumed, to standard error."""
    for sentence in notes:
        print_note(sentence)


def tell_report(path: Path | None) -> None:
    """Print the path of a report to standard error, for a command whose standard output is a table."""
    tell(say("Report: {path}", path=path))


def tell_next_step(config: Path | None) -> None:
    """Tell the user, on standard error, to read the priors of a new config and then to run it."""
    tell(say('Next: read its priors, then {command:run} "{path}"', path=config))


def _spell_for_command(content: Any) -> Any:
    """Return JSON content whose messages are in English, and name options as the command line does."""
    if isinstance(content, dict):
        return {key: _spell_for_command(item) for key, item in content.items()}
    if isinstance(content, list):
        return list(map(_spell_for_command, content))
    return Language().translate(content) if isinstance(content, str) else content


def print_json(content: dict[str, Any]) -> None:
    """Print a result as JSON. It is for programs, so it is never translated."""
    print(json.dumps(_spell_for_command(content), indent=2))


def print_states(table: "pd.DataFrame") -> None:
    """Print a simulation's notes, and its table as CSV. No heading starts as a spreadsheet's formula does."""
    print_notes(table.attrs["notes"])
    headings = [f"({text})" if text.lstrip().startswith(("+", "-")) else text for text in table.columns]
    csv.writer(sys.stdout, lineterminator="\n").writerow(headings)
    line = ",".join(["%.15g"] * len(headings)) + "\n"
    sys.stdout.writelines(line % tuple(row.tolist()) for row in table.to_numpy())


def print_nowcast(series: "Series", columns: "Mapping[str, Floats]") -> None:
    """Print a series' notes, and then its periods with the nowcast's `columns` as CSV."""
    from calibrate.series.series import format_exactly, format_moment

    print_notes(series.notes)
    cells = (map(format_exactly, column) for column in columns.values())
    rows = zip(map(format_moment, series.start), map(format_moment, series.end), *cells, strict=True)
    print(*map(",".join, [("start", "end", *columns), *rows]), sep="\n")


def print_bundled(models: Mapping[str, str], configs: Mapping[str, str], series: Iterable[str]) -> None:
    """Print the names of the bundled files. `models` and `configs` have their English titles by name."""
    for heading, titles in ((say("Models"), models), (say("Configs"), configs)):
        rows = [[f"  {name}", get_language().translate_term(title)] for name, title in titles.items()]
        print_table([heading, ""], rows, 2)
        print()
    print(say("Case series"), *series, sep="\n  ")
