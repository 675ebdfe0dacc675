"""Any source as a sheet: numbered rows of text cells, which can be read more than once."""

import csv
import datetime as dt
import json
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.data import decoding
from calibrate.data.notes import Notes
from calibrate.data.options import Options, option
from calibrate.data.series import plain
from calibrate.data.words import same
from calibrate.errors import InputError, listing, suggestion
from calibrate.limits import MOST_CELLS, MOST_FILE_BYTES, MOST_WORKBOOK_BYTES

Row = tuple[int, list[str]]
_SEPARATORS = ("\t", ";", "|", ",")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]
    name: str = ""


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


def _from_values(rows: Sequence[Sequence[Any]], name: str = "") -> Sheet:
    return Sheet(
        lambda: ((line, [cell_text(value) for value in row]) for line, row in enumerate(rows, 1)), name
    )


def from_frame(frame: Any) -> Sheet:
    """A pandas DataFrame or Series. An index that has names or dates becomes columns."""
    frame = frame if frame.ndim == 2 else frame.to_frame(frame.name or "value")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(
            names=[name or f"label {level}" for level, name in enumerate(frame.index.names)],
            allow_duplicates=True,
        )
    return _from_values([list(frame.columns), *frame.itertuples(index=False, name=None)])


def _separator(lines: list[str]) -> str:
    """The one that splits the most lines into equally many cells. A comma may be decimal, so it is last."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
        return declared[1]

    def agreement(separator: str) -> float:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
        return max((count * (1 + min(width, 20) / 10) for width, count in widths.items()), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = next(separator for separator in _SEPARATORS if scores[separator] >= 0.7 * max(scores.values()))
    has_numbers = sum(bool(re.search(r"\S +[\d.,-]+\s*$", line)) for line in lines) > len(lines) / 2
    return " " if has_numbers and scores[best] < len(lines) / 2 else best


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines has one that looks like a row, with a separator and then a number."""
    pattern = re.compile(rf'[\r\n][^\r\n]*{re.escape(separator)}"?-?[0-9]')
    return any(map(pattern.search, row))


def _delimited(path: Path, encoding: str, separator: str) -> Iterator[Row]:
    with decoding.open_text(path, encoding) as file:
        lines: Iterable[str] = (line.strip() for line in file) if separator == " " else file
        reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t"), 0
        try:
            for row in reader:
                if reader.line_num > line + 1 and _swallows_rows(row, separator):
                    raise csv.Error
                yield line + 1, row
                line = reader.line_num
        except csv.Error:
            raise InputError(
                f'line {line + 1} opens a quotation mark (") that swallows the rows below. '
                f"Remove or close it."
            ) from None


def _from_json(text: str) -> Sheet:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the JSON is damaged ({error}). Download it again.") from None
    if isinstance(content, dict) and "error_message" in content:
        raise InputError(
            f"the file holds an error from the server instead of data: {content['error_message']}"
        )
    if isinstance(content, dict):
        content = next((value for value in content.values() if isinstance(value, list)), None)
    if not isinstance(content, list) or not all(isinstance(record, dict) for record in content):
        raise InputError("the JSON is not a list of records. Give InfoDengue's JSON, or a CSV file.")
    header = list(dict.fromkeys(key for record in content for key in record))
    return _from_values([header, *([record.get(key) for key in header] for record in content)])


def _from_text(path: Path, notes: Notes) -> Sheet:
    encoding = decoding.find_encoding(path, notes)
    with decoding.open_text(path, encoding) as file:
        start = file.read(200).lstrip()
        file.seek(0)
        if re.match(r'\[\s*[{\]]|\{\s*"', start):
            if len(text := file.read(MOST_WORKBOOK_BYTES + 1)) > MOST_WORKBOOK_BYTES:
                raise decoding.too_large(f"has over {MOST_WORKBOOK_BYTES / 1e9:g} GB of JSON")
            return _from_json(text)
        if start.startswith("[EE]"):
            raise InputError(
                f"the file holds an error from the server instead of data: {start.splitlines()[0]}"
            )
        if re.match(r"<(!doctype|html|table|\?xml)", start, re.IGNORECASE):
            raise InputError("this is a web page, not a table. Download the file itself, as CSV or xlsx.")
        lines = [line[:60_000] for line in islice((line for line in file if line.strip()), 400)]
    try:
        separator = _separator(lines)
    except csv.Error:
        separator = max(_SEPARATORS, key="".join(lines).count)
    return Sheet(lambda: _delimited(path, encoding, separator))


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
            raise decoding.too_large(f"unpacks to over {MOST_WORKBOOK_BYTES / 1e9:g} GB")
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            if (
                corner
                and int(corner[2]) * sum(26**i * (c - 64) for i, c in enumerate(corner[1][::-1])) > MOST_CELLS
            ):
                raise decoding.too_large(f"has a sheet of over {MOST_CELLS:,} cells")


def _from_workbook(path: Path, options: Options, notes: Notes) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            _check_archive(path)
        with path.open("rb") as file:  # by its content, whatever its name ends in
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        wanted = options.sheet or (str(options.year) if str(options.year) in names else None)
        if wanted is not None:
            found = [name for name in names if name == wanted] or [
                name for name in names if same(name, wanted)
            ]
            if not found:
                raise InputError(f'there is no sheet "{wanted}". {suggestion(wanted, names)}')
        else:
            # A sheet of one column or one row is a cover or a note, unless there is nothing else.
            sizes = {name: min((sheet := book.get_sheet_by_name(name)).height, sheet.width) for name in names}
            found = (
                [name for name in names if sizes[name] > 1]
                or [name for name in names if sizes[name]]
                or names[:1]
            )
            if len(found) > 1:
                raise InputError(
                    f"the workbook has the sheets {listing(found)}. Choose one with "
                    f"{option('sheet', found[0])}."
                )
            if len(names) > 1:
                notes.say('The sheet "{name}" was read, as the only one with a table.', name=found[0])
        return _from_values(book.get_sheet_by_name(found[0]).to_python(skip_empty_area=False), found[0])
    except (CalamineError, zipfile.BadZipFile, IndexError):
        raise InputError(
            "this is a damaged or locked workbook, or a zip archive. Unpack it, or save it again "
            "as xlsx or CSV."
        ) from None


def from_file(path: Path, options: Options, notes: Notes) -> Sheet:
    size = path.stat().st_size
    if size > MOST_FILE_BYTES:
        raise decoding.too_large(f"has {size / 1e9:.1f} GB, over {MOST_FILE_BYTES / 1e9:g} GB")
    with path.open("rb") as file:
        is_workbook = file.read(4) in (b"PK\x03\x04", _OLD_EXCEL)
    if is_workbook and size > MOST_WORKBOOK_BYTES:
        raise decoding.too_large(f"is a workbook of over {MOST_WORKBOOK_BYTES / 1e9:g} GB")
    if is_workbook:
        return _from_workbook(path, options, notes)
    if options.sheet is not None:
        raise InputError(f'this is a text file, so it has no sheet "{options.sheet}". Leave that option out.')
    return _from_text(path, notes)
