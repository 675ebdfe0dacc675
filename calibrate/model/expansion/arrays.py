"""The vectors and matrices of keys with indices: as nested lists, or from CSV files."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from calibrate.core.documents import read_document
from calibrate.core.errors import InputError, at, quote_names, suggest_name
from calibrate.core.limits import LONGEST_MODEL
from calibrate.core.lookup import find
from calibrate.core.messages import say
from calibrate.model.symbolic.indices import Binding, Key, Labels, Strata, spell_label

Rows = list[list[str]]
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def by_stratum(key: Key, value: Any, strata: Strata) -> dict[str, tuple[Any, Binding]]:
    """The value of each member of `key`, and its indices. One that is not a list serves them all."""
    if not isinstance(value, list):
        return {key.name_member(labels): (value, binding) for labels, binding in key.strata.items()}
    _check_shape(value, key.ranges, strata)
    values = {}
    for labels, binding in key.strata.items():
        entry = value
        for axis in key.axes:
            entry = entry[strata.dimensions[key.dimensions[axis]].index(labels[axis])]
        values[key.name_member(labels)] = entry, binding
    return values


def _check_shape(value: Any, dimensions: Sequence[str], strata: Strata, row: int | None = None) -> None:
    if not dimensions:
        if isinstance(value, list):
            raise InputError(
                "it has more levels of lists than the key has dimensions. Give a key such as C[age, age].",
                "invalid-value",
            )
        return
    count, wanted = len(value) if isinstance(value, list) else 1, len(strata.dimensions[dimensions[0]])
    if count != wanted or not isinstance(value, list):
        raise InputError(
            '{what:term} has a length of {count}, and "{dimension}" has {wanted} labels. Give a list with an '
            "entry for each.",
            "invalid-value",
            what=say("the list") if row is None else say("row {row}", row=row),
            count=count,
            dimension=dimensions[0],
            wanted=wanted,
        )
    for number, entry in enumerate(value, 1):
        _check_shape(entry, dimensions[1:], strata, number)


def read_array(key: Key, file: str, column: str | None, strata: Strata, beside: Path) -> list[Any]:
    """In the order of the dimensions' labels. Names in the file decide, where it has them."""
    if len(key.ranges) not in (1, 2) or (column is not None and len(key.ranges) == 2):
        raise InputError(
            'a file gives a vector, as for "N[age]", or a matrix, as for "C[age, age]". Only a vector takes '
            'a "column".',
            "invalid-value",
        )
    path = find(file, "observations", beside)
    with at(file):
        rows, separator = _rows(path)
        labels = {dimension: strata.dimensions[dimension] for dimension in key.ranges}
        if len(key.ranges) == 1:
            return _numbers([_vector(rows, column, key.ranges[0], labels)], separator)[0]
        return _numbers(_matrix(rows, key.ranges, labels), separator)


def _rows(path: Path) -> tuple[Rows, str]:
    text = read_document(path) if path.stat().st_size < 10 * LONGEST_MODEL else "\0"
    lines = [line for line in text.split("\n") if line.strip(" \t,;") and not line.startswith("#")]
    separator = next((mark for mark in "\t;," if lines and mark in lines[-1]), " ")
    if separator == " " and not all(map(_NUMBER.fullmatch, "".join(lines[-1:]).split())):
        separator = ","
    try:
        rows = (
            [line.split() for line in lines]
            if separator == " "
            else list(csv.reader(lines, delimiter=separator))
        )
    except csv.Error:
        rows = []
    if not rows or "\0" in text:
        raise InputError(
            "it is not a small table of text. Save the numbers alone, as a CSV file.", "unreadable-file"
        )
    rows = [[cell.strip() for cell in row] for row in rows]
    if len(rows[-1]) == 1 < len(rows[0]) and separator == " ":  # a title of several words
        rows[0] = [" ".join(rows[0])]
    return ([row[:-1] for row in rows] if not any(row[-1] for row in rows) else rows), separator


def _folded(label: str) -> str:
    return spell_label(label).casefold()


def _order(names: Sequence[str], dimension: str, labels: Labels) -> list[int]:
    """Where the file has each label."""
    fold = _folded if len(set(map(_folded, labels))) == len(labels) else spell_label
    found, wanted = list(map(fold, names)), list(map(fold, labels))
    if sorted(found) != sorted(wanted):
        raise InputError(
            'it has the names {names}, and "{dimension}" has {labels}. Make them agree, or remove the names '
            "to have the numbers read in order.",
            "invalid-data",
            names=quote_names(names),
            dimension=dimension,
            labels=quote_names(labels),
        )
    return list(map(found.index, wanted))


def _are_numbers(cells: Sequence[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def _wrong_shape(rows: Rows, wanted: Sequence[int]) -> InputError:
    return InputError(
        "it has {rows} rows of {widths} cells, and the key needs {shape} numbers, with or without their "
        "names. Correct the file, or the dimensions.",
        "invalid-data",
        rows=len(rows),
        widths=sorted(set(map(len, rows))),
        shape=" × ".join(map(str, wanted)),
    )


def _vector(rows: Rows, column: str | None, dimension: str, labels: Mapping[str, Labels]) -> list[str]:
    own, count = labels[dimension], len(labels[dimension])
    if len(set(map(len, rows))) > 1:
        raise _wrong_shape(rows, [count])
    if column is None and len(rows[0]) == count:
        if len(rows) == 1:
            return rows[0]
        is_down = count == 2 and {_folded(row[0]) for row in rows} == set(map(_folded, own))
        if len(rows) == 2 and not is_down:
            return [rows[1][place] for place in _order(rows[0], dimension, own)]
    has_header = column is not None or not _are_numbers(rows[0][-1:])
    header, body = rows[0], rows[has_header:]
    if len(body) != count:
        raise _wrong_shape(rows, [count])
    if (column is None and len(header) > 2) or (column is not None and header.count(column) != 1):
        raise InputError(
            'say which column has the values, with column = "…". {hint}',
            "ambiguous-data",
            hint=suggest_name(column or "", header),
        )
    columns = list(map(list, zip(*body, strict=True)))
    values = columns.pop(-1 if column is None else header.index(column))
    if not columns:
        return values
    named = [cells for cells in columns if set(map(_folded, cells)) == set(map(_folded, own))]
    # A column of row numbers may look like labels too.
    names = min(named or columns, key=_are_numbers)
    return [values[place] for place in _order(names, dimension, own)]


def _matrix(rows: Rows, dimensions: Sequence[str], labels: Mapping[str, Labels]) -> Rows:
    down, across = dimensions
    height, width = len(labels[down]), len(labels[across])
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # R leaves out the corner
        rows = [["", *rows[0]], *rows[1:]]
    if len(set(map(len, rows))) > 1:
        raise _wrong_shape(rows, [height, width])
    rows_named, columns_named = (set(map(_folded, labels[dimension])) for dimension in dimensions)
    if (
        rows_named != columns_named
        and set(map(_folded, rows[0][1:])) == rows_named
        and {_folded(row[0]) for row in rows[1:]} == columns_named
    ):  # the names on both sides leave no doubt
        rows = list(map(list, zip(*rows, strict=True)))
    top, left = len(rows) - height, len(rows[0]) - width
    if top not in (0, 1) or left not in (0, 1):
        raise _wrong_shape(rows, [height, width])
    header, margin = rows[0][left:], [row[0] for row in rows[top:]]
    columns, lines = list(range(width)), list(range(height))
    for is_there, names, dimension, order in ((top, header, across, columns), (left, margin, down, lines)):
        if is_there and _are_numbers(names) and not _are_numbers(labels[dimension]):
            raise _wrong_shape(rows, [height, width])
        order[:] = _order(names, dimension, labels[dimension]) if is_there else order
    if rows_named == columns_named and top != left and columns != lines:
        raise InputError(
            'only one side has names, and they are not in the order of "{dimension}", so the order of the '
            "other side is in doubt. Name both the rows and the columns.",
            "ambiguous-data",
            dimension=down,
        )
    return [[rows[top + line][left + column] for column in columns] for line in lines]


def _numbers(rows: Rows, separator: str) -> list[list[float]]:
    cells = [cell for row in rows for cell in row]
    for cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise InputError(
                '"{cell}" is not a number. Fill every cell, with no thousands mark.',
                "invalid-data",
                cell=cell,
            )
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    for mark, having in marked.items():
        may_group = mark == "," or separator == ";" or marked[","]
        if having and may_group and all(map(_THOUSANDS.fullmatch, having)):
            raise InputError(
                '"{cell}" may have a decimal mark or a thousands mark. Save the file with commas between '
                "cells, decimal points and no thousands marks.",
                "ambiguous-data",
                cell=having[0],
            )
    return [[float(cell.replace(",", ".")) for cell in row] for row in rows]
