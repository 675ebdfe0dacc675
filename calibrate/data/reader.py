"""Reading a series from a CSV file with one row per period."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calibrate.data.labels import period
from calibrate.data.series import Series
from calibrate.errors import InputError, at, suggestion


def read_series(
    path: Path, column: str | None = None, time: str | None = None, where: Mapping[str, str] | None = None
) -> Series:
    with at(str(path)), path.open(encoding="utf-8-sig", newline="") as file:
        table = csv.DictReader(file)
        header = list(table.fieldnames or [])
        time, column = time or header[0], column or header[-1]
        for name in (time, column, *(where or {})):
            if name not in header:
                raise InputError(f'there is no column "{name}". {suggestion(name, header)}')
        rows = [row for row in table if all(row[key] == value for key, value in (where or {}).items())]
        value = np.array([float(row[column] or "nan") for row in rows])
        if all(len(row[time]) < 4 for row in rows):
            times = np.array([float(row[time]) for row in rows])
            return Series(column, times, times + np.diff(times).min(), value)
        start, end = np.array([period(row[time]) for row in rows], dtype="datetime64[D]").T
        if "end" in header:
            end = np.array([row["end"] for row in rows], dtype="datetime64[D]")
        return Series(column, start, end, value)
