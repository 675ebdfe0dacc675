"""What every format becomes: rows of text, each with its line number."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from calibrate.core.errors import InputError
from calibrate.series.series import plain

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """A format with named fields has its header on line 1, and can give some `fields` alone."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    fields: Callable[[Sequence[int]], Iterator[Row]] | None = None
    header_line: int | None = None  # where the format says so, and the cells would not show it


def cell_text(value: Any) -> str:
    """A typed cell as text that cannot be misread."""
    if isinstance(value, str):
        return value
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    if isinstance(value, float | np.floating):
        return plain(float(value))
    return str(value)


def from_values(rows: Callable[[], Iterator[Sequence[Any]]], name: str = "") -> Sheet:
    return Sheet(lambda: ((line, list(map(cell_text, row))) for line, row in enumerate(rows(), 1)), name)


def from_records(header: list[str], fields: Callable[[Sequence[int]], Iterator[Row]]) -> Sheet:
    def rows() -> Iterator[Row]:
        yield 1, header
        yield from fields(range(len(header)))

    return Sheet(rows, fields=fields)


def from_frame(frame: Any) -> Sheet:
    """A pandas DataFrame or Series. An index that says something becomes the first columns."""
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
    sheet = from_values(lambda: iter([header, *frame.itertuples(index=False, name=None)]))
    return (
        replace(sheet, header_line=1)
        if header and all(isinstance(label, Real) for label in header)
        else sheet
    )
