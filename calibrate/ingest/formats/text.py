"""Text files: delimited tables, and JSON."""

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
from calibrate.ingest.formats.sheet import Row, Sheet, from_values
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options

_SEPARATORS = ("\t", ";", "|", ",")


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
                'line {line:d} opens a quotation mark (") that swallows the rows below. Remove or close it.',
                "unreadable-file",
                line=line + 1,
            ) from None


def _from_json(text: str) -> Sheet:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            "the JSON is damaged ({error}). Download it again.", "unreadable-file", error=error
        ) from None
    if isinstance(content, dict) and "error_message" in content:
        raise InputError(
            "the file holds an error from the server instead of data: {error_message}",
            "unreadable-file",
            error_message=content["error_message"],
        )
    if isinstance(content, dict):
        content = next((value for value in content.values() if isinstance(value, list)), None)
    if not isinstance(content, list) or not all(isinstance(record, dict) for record in content):
        raise InputError(
            "the JSON is not a list of records. Give InfoDengue's JSON, or a CSV file.", "unreadable-file"
        )
    header = list(dict.fromkeys(key for record in content for key in record))
    return from_values(lambda: iter([header, *([record.get(key) for key in header] for record in content)]))


def from_text(path: Path, options: Options, notes: Notes) -> Sheet:
    encoding = decoding.find_encoding(path, options.encoding, notes)
    with decoding.open_text(path, encoding) as file:
        start = file.read(200).lstrip()
        file.seek(0)
        if re.match(r'\[\s*[{\]]|\{\s*"', start):
            if len(text := file.read(MOST_WORKBOOK_BYTES + 1)) > MOST_WORKBOOK_BYTES:
                raise decoding.too_large(
                    say("has over {limit:g} GB of JSON", limit=MOST_WORKBOOK_BYTES / 1000000000.0)
                )
            return _from_json(text)
        if start.startswith("[EE]"):
            raise InputError(
                "the file holds an error from the server instead of data: {error_message}",
                "unreadable-file",
                error_message=start.splitlines()[0],
            )
        if re.match(r"<(!doctype|html|table|\?xml)", start, re.IGNORECASE):
            raise InputError(
                "this is a web page, not a table. Download the file itself, as CSV or xlsx.",
                "unreadable-file",
            )
        lines = [line[:60_000] for line in islice((line for line in file if line.strip()), 400)]
    try:
        separator = _separator(lines)
    except csv.Error:
        separator = max(_SEPARATORS, key="".join(lines).count)
    return Sheet(lambda: _delimited(path, encoding, separator))
