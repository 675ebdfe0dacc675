"""Run folders and jobs keep their series in `start,end,value` files, which are read back strictly.

The reader of users' files has to guess at decimal marks, periods and running totals. Nothing is guessed
here, so a change to those guesses cannot change how a stored run is read. `Series.to_csv` writes the files.
"""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.core.documents import read_document
from calibrate.core.errors import InputError
from calibrate.series.censoring import parse_bounds
from calibrate.series.series import Series, format_exactly, format_moment

STORED_OTHERS = "series-others.csv"
#: A stored series has these columns first.
HEADINGS = ("start", "end", "value")
_STORED_NAME = re.compile(r"(series|covariate)-\d+\.csv")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


def name_stored_series(number: int) -> str:
    """Return the name of the file that keeps the series of an [[observe]] table, counted from 0."""
    return f"series-{number + 1}.csv"


def name_stored_covariate(number: int) -> str:
    """Return the name of the file that keeps a covariate, counted from 0."""
    return f"covariate-{number + 1}.csv"


def is_stored(source: object) -> bool:
    """Return whether `source` is a file with both the name and the first line of a stored table."""
    if not isinstance(source, Path) or not (
        source.name == STORED_OTHERS or _STORED_NAME.fullmatch(source.name)
    ):
        return False
    third = "place_1" if source.name == STORED_OTHERS else "value"
    return read_document(source).partition("\n")[0].split(",")[:3] == ["start", "end", third]


def format_others(others: Sequence[Series]) -> str:
    """Return the text that stores other places' series, which have the same periods, in numbered columns."""
    header = ["start", "end", *(f"place_{number}" for number in range(1, len(others) + 1))]
    times = map(format_moment, others[0].start), map(format_moment, others[0].end)
    rows = zip(*times, *(map(format_exactly, other.value) for other in others), strict=True)
    return "".join(",".join(row) + "\n" for row in (header, *rows))


def _refuse_line(path: Path, line: int) -> InputError:
    """Return the error for a line of a stored table that has been edited."""
    return InputError(
        "line {line:d} is not as a run writes it: periods in order, days as 2024-03-31, decimals with a "
        "point, and an empty cell for a missing value. Correct the line, or give the file another name, to "
        "have it read as any other file.",
        "invalid-data",
        path,
        line=line,
    )


def _parse_number(cell: str) -> float:
    """Return a finite number, or NaN for an empty cell. Anything else raises a ValueError."""
    if cell and not math.isfinite(float(cell)):
        raise ValueError(cell)
    return float(cell or "nan")


def _parse_time(cell: str, dated: bool) -> Any:
    """Return a day, or unless `dated` a number. A cell of the other kind raises a ValueError."""
    if not cell or dated != bool(_DAY.fullmatch(cell)):
        raise ValueError(cell)
    return np.datetime64(cell) if dated else _parse_number(cell)


def _read_table(path: Path) -> Series:
    """Return a stored table as a series of its third column, with the later columns beside the values."""
    header, *rows = csv.reader(read_document(path).strip().split("\n"))
    if not rows:
        raise _refuse_line(path, 2)
    dated = bool(rows[0] and _DAY.fullmatch(rows[0][0]))
    periods: list[tuple[Any, Any]] = []
    numbers, ranges = [], []
    for line, cells in enumerate(rows, 2):
        try:
            start, end, value, *beside = cells
            period = _parse_time(start, dated), _parse_time(end, dated)
            ranges.append(value if parse_bounds(value) != (-math.inf, math.inf) else "")
            numbers.append([_parse_number(cell) for cell in ("" if ranges[-1] else value, *beside)])
        except ValueError:
            raise _refuse_line(path, line) from None
        if len(cells) != len(header) or not _may_follow(period, periods[-1] if periods else period, dated):
            raise _refuse_line(path, line)
        periods.append(period)
    starts, ends = np.array(periods).T.copy()
    values, *columns = np.array(numbers).T.copy()
    censored = np.array(ranges) if any(ranges) else None
    return Series(header[2], starts, ends, values, (), censored, dict(zip(header[3:], columns, strict=True)))


def _may_follow(period: tuple[Any, Any], previous: tuple[Any, Any], dated: bool) -> bool:
    """Return whether a period is valid, and either replicates the previous one or comes after it."""
    is_later = period[0] > previous[1] if dated else period[0] >= previous[1]
    return bool(period[0] <= period[1] and (period == previous or is_later))


def read_stored_series(path: Path, columns: Iterable[str] = ()) -> Series:
    """Return a stored series, with those of the named `columns` that its file has."""
    table = _read_table(path)
    kept = {name: table.columns[name] for name in columns if name in table.columns}
    return replace(table, columns=kept)


def read_stored_others(path: Path) -> list[Series]:
    """Return the stored series of other places."""
    table = _read_table(path)
    columns = {table.name: table.value, **table.columns}
    return [Series(name, table.start, table.end, values) for name, values in columns.items()]
