"""Every format is read as a sheet: rows of text, each with its line number."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from calibrate.core.errors import InputError
from calibrate.series.series import format_exactly

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """A sheet gives the rows of a file, from the start each time that `rows` is called.

    Attributes:
        name: The name of a workbook's sheet.
        fields: For a format with named fields, a function that yields the records with only the given
            columns. The header of such a format is on line 1.
        header_line: The header's line, where the format knows it and the cells would not show it.
    """

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    fields: Callable[[Sequence[int]], Iterator[Row]] | None = None
    header_line: int | None = None


def format_cell(value: Any) -> str:
    """Return a typed cell, such as a date or a float, as text that cannot be misread."""
    if isinstance(value, str):
        return value
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    if isinstance(value, float | np.floating):
        return format_exactly(float(value))
    return str(value)


def wrap_values(rows: Callable[[], Iterator[Sequence[Any]]], name: str = "") -> Sheet:
    """Return a sheet of the typed cells that `rows` yields, with lines counted from 1."""
    return Sheet(lambda: ((line, list(map(format_cell, row))) for line, row in enumerate(rows(), 1)), name)


def wrap_records(header: list[str], fields: Callable[[Sequence[int]], Iterator[Row]]) -> Sheet:
    """Return the sheet of a format with named fields, whose records `fields` yields."""

    def read_rows() -> Iterator[Row]:
        yield 1, header
        yield from fields(range(len(header)))

    return Sheet(read_rows, fields=fields)


def wrap_frame(frame: Any) -> Sheet:
    """Return a pandas DataFrame or Series as a sheet. A meaningful index becomes its first columns."""
    if not hasattr(frame, "index") or not hasattr(frame, "ndim"):
        raise InputError(
            "an object of the type {given} is no table. Give a file or a pandas DataFrame.",
            "invalid-value",
            given=type(frame).__name__,
        )
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(
            names=[name or f"label {level}" for level, name in enumerate(frame.index.names)],
            allow_duplicates=True,
        )
    # The labels 0, 1, … are pandas' own, and would be read as a row of data.
    is_unlabelled = list(frame.columns) == list(range(frame.shape[1]))
    header = [] if is_unlabelled else list(frame.columns)
    sheet = wrap_values(lambda: iter([header, *frame.itertuples(index=False, name=None)]))
    has_numeric_header = header and all(isinstance(label, Real) for label in header)
    return replace(sheet, header_line=1) if has_numeric_header else sheet
