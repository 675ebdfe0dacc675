"""This module reads text files: delimited tables, and JSON."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_WORKBOOK_BYTES
from calibrate.core.messages import say
from calibrate.ingest.formats import decoding
from calibrate.ingest.formats.sheet import Row, Sheet, wrap_values
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options

_SEPARATORS = ("\t", ";", "|", ",")


def _choose_separator(lines: list[str]) -> str:
    """Return the separator that splits the most lines into equally many cells.

    A comma may be a decimal mark, so it is the last choice among separators that do about as well.
    """
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
        return declared[1]

    def score(separator: str) -> float:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
        return max((count * (1 + min(width, 20) / 10) for width, count in widths.items()), default=0)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = next(separator for separator in _SEPARATORS if scores[separator] >= 0.7 * max(scores.values()))
    has_numbers = sum(bool(re.search(r"\S +[\d.,-]+\s*$", line)) for line in lines) > len(lines) / 2
    return " " if has_numbers and scores[best] < len(lines) / 2 else best


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Return whether a quoted cell holds a line that looks like a row: a separator and then a number."""
    pattern = re.compile(rf'[\r\n][^\r\n]*{re.escape(separator)}"?-?[0-9]')
    return any(map(pattern.search, row))


def _read_delimited(path: Path, encoding: str, separator: str) -> Iterator[Row]:
    """Yield the rows of a delimited file, each with the line on which it starts."""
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
                'line {line:d} opens a quotation mark (") that swallows the rows below. Remove or close it.',
                "unreadable-file",
                line=line + 1,
            ) from None


def _make_server_error(text: object) -> InputError:
    """Return the error for a saved file that holds a server's error message."""
    return InputError(
        "the file holds an error from the server instead of data: {error_message}",
        "unreadable-file",
        error_message=text,
    )


def _parse_json(text: str) -> Sheet:
    """Return a JSON list of records as a sheet. The list may be a value of an outer object."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            "the JSON is damaged ({error}). Download it again.", "unreadable-file", error=error
        ) from None
    if isinstance(content, dict):
        if "error_message" in content:
            raise _make_server_error(content["error_message"])
        content = next((value for value in content.values() if isinstance(value, list)), None)
    if not isinstance(content, list) or not all(isinstance(record, dict) for record in content):
        raise InputError(
            "the JSON is not a list of records. Give InfoDengue's JSON, or a CSV file.", "unreadable-file"
        )
    header = list(dict.fromkeys(key for record in content for key in record))
    return wrap_values(lambda: iter([header, *([record.get(key) for key in header] for record in content)]))


def open_text_table(path: Path, options: Options, notes: Notes) -> Sheet:
    """Return the sheet of a delimited or JSON file, after finding its encoding and its separator."""
    encoding = decoding.find_encoding(path, options.encoding, notes)
    with decoding.open_text(path, encoding) as file:
        start = file.read(200).lstrip()
        file.seek(0)
        if re.match(r'\[\s*[{\]]|\{\s*"', start):
            if len(text := file.read(MOST_WORKBOOK_BYTES + 1)) > MOST_WORKBOOK_BYTES:
                raise decoding.make_size_error(
                    say("has over {limit:g} GB of JSON", limit=MOST_WORKBOOK_BYTES / 1e9)
                )
            return _parse_json(text)
        if start.startswith("[EE]"):
            raise _make_server_error(start.splitlines()[0])
        if re.match(r"<(!doctype|html|table|\?xml)", start, re.IGNORECASE):
            raise InputError(
                "this is a web page, not a table. Download the file itself, as CSV or xlsx.",
                "unreadable-file",
            )
        lines = [line[:60_000] for line in islice((line for line in file if line.strip()), 400)]
    try:
        separator = _choose_separator(lines)
    except csv.Error:
        separator = max(_SEPARATORS, key="".join(lines).count)
    return Sheet(lambda: _read_delimited(path, encoding, separator))
