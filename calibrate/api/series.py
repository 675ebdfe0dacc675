"""Reading a series."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.data import reader
from calibrate.data.download import locate
from calibrate.data.options import Options, conditions
from calibrate.data.series import Series

if TYPE_CHECKING:
    import pandas as pd


def read_series(
    file: "str | Path | pd.DataFrame",
    *,
    column: str | None = None,
    time: str | None = None,
    where: Mapping[str, Any] | None = None,
    row: str | int | None = None,
    sheet: str | int | None = None,
    year: int | None = None,
    count: str | None = None,
    period: str | None = None,
    cumulative: bool | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    dash: str | None = None,
    totals: str | None = None,
    repeats: str | None = None,
    sha256: str | None = None,
) -> Series:
    """The series in a file, a bundled file, a URL (with its `sha256`) or a DataFrame.

    The options are those of `calibrate data`. Its `notes` say what was assumed.
    """
    column, time, row, sheet = (None if name is None else str(name) for name in (column, time, row, sheet))
    options = Options(
        column,
        time,
        conditions(where),
        row,
        sheet,
        year,
        count,
        period,
        cumulative,
        dates,
        decimal,
        dash,
        totals,
        repeats,
    )
    if isinstance(file, str | Path):
        return reader.read_file(locate(str(file), sha256), options)
    return reader.read_frame(file, options)
