"""Reading a series."""

from collections.abc import Mapping
from pathlib import Path

from calibrate.data import reader
from calibrate.data.download import locate
from calibrate.data.series import Series


def read_series(
    file: str | Path,
    *,
    column: str | None = None,
    time: str | None = None,
    where: Mapping[str, str] | None = None,
) -> Series:
    """The series in a file, or in a bundled one of that name."""
    return reader.read_series(locate(str(file)), column, time, where)
