"""A key with indices takes a vector or a matrix, written as nested lists or read from a CSV file."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from calibrate.core.documents import read_document
from calibrate.core.errors import InputError, at, quote_names, suggest_name
from calibrate.core.limits import LONGEST_MODEL
from calibrate.core.lookup import find
from calibrate.core.messages import say, say_counted
from calibrate.model.symbolic.dimensions import Binding, Labels, spell_label
from calibrate.model.symbolic.indices import Key, Strata

Rows = list[list[str]]
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def distribute_value(key: Key, value: Any, strata: Strata) -> dict[str, tuple[Any, Binding]]:
    """Return the value of each member of `key`, with the indices in force there.

    Nested lists have an entry for each member. Any other value serves all the members.
    """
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
    """Raise unless `value` has one level of lists for each dimension, with an entry for each label."""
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
    """Return the vector or the matrix for `key` from a CSV file, as lists in the order of the labels.

    Where the file names its rows or columns, those names decide the order. `column` picks a vector's column.
    """
    if len(key.ranges) not in (1, 2) or (column is not None and len(key.ranges) == 2):
        raise InputError(
            'a file gives a vector, as for "N[age]", or a matrix, as for "C[age, age]". Only a vector takes '
            'a "column".',
            "invalid-value",
        )
    path = find(file, "observations", beside)
    with at(file):
        rows, separator = _read_rows(path)
        labels = {dimension: strata.dimensions[dimension] for dimension in key.ranges}
        if len(key.ranges) == 1:
            return _parse_numbers([_extract_vector(rows, column, key.ranges[0], labels)], separator)[0]
        return _parse_numbers(_extract_matrix(rows, key.ranges, labels), separator)


def _read_rows(path: Path) -> tuple[Rows, str]:
    """Return the cells of a small table of text, and the separator that was found between them."""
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


def _fold_label(label: str) -> str:
    """Return a label in the form in which it is compared, without case or punctuation."""
    return spell_label(label).casefold()


def _find_order(names: Sequence[str], dimension: str, labels: Labels) -> list[int]:
    """Return the position of each of `labels` among the file's `names`, or raise if the two sets differ."""
    fold = _fold_label if len(set(map(_fold_label, labels))) == len(labels) else spell_label
    given, wanted = list(map(fold, names)), list(map(fold, labels))
    if sorted(given) != sorted(wanted):
        raise InputError(
            'it has the names {names}, and "{dimension}" has {labels}. Make them agree, or remove the names '
            "to have the numbers read in order.",
            "invalid-data",
            names=quote_names(names),
            dimension=dimension,
            labels=quote_names(labels),
        )
    return list(map(given.index, wanted))


def _are_numbers(cells: Sequence[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def _refuse_shape(rows: Rows, wanted: Sequence[int]) -> InputError:
    """Return the error for a table that does not have the `wanted` numbers of rows and columns."""
    message = say_counted(
        "it has {count} row of {widths} cells, and the key needs {shape} numbers, with or without their "
        "names. Correct the file, or the dimensions.",
        "it has {count} rows of {widths} cells, and the key needs {shape} numbers, with or without their "
        "names. Correct the file, or the dimensions.",
        count=len(rows),
        widths=sorted(set(map(len, rows))),
        shape=" × ".join(map(str, wanted)),
    )
    return InputError(message, "invalid-data")


def _extract_vector(
    rows: Rows, column: str | None, dimension: str, labels: Mapping[str, Labels]
) -> list[str]:
    """Return the cells of a vector in the order of its labels. The file may have it across or down."""
    wanted, count = labels[dimension], len(labels[dimension])
    if len(set(map(len, rows))) > 1:
        raise _refuse_shape(rows, [count])
    if column is None and len(rows[0]) == count:
        if len(rows) == 1:
            return rows[0]
        is_down = count == 2 and {_fold_label(row[0]) for row in rows} == set(map(_fold_label, wanted))
        if len(rows) == 2 and not is_down:
            return [rows[1][place] for place in _find_order(rows[0], dimension, wanted)]
    has_header = column is not None or not _are_numbers(rows[0][-1:])
    header, body = rows[0], rows[has_header:]
    if len(body) != count:
        raise _refuse_shape(rows, [count])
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
    named = [cells for cells in columns if set(map(_fold_label, cells)) == set(map(_fold_label, wanted))]
    # A column of row numbers may look like labels too.
    names = min(named or columns, key=_are_numbers)
    return [values[place] for place in _find_order(names, dimension, wanted)]


def _extract_matrix(rows: Rows, dimensions: Sequence[str], labels: Mapping[str, Labels]) -> Rows:
    """Return the cells of a matrix in the order of its labels. The file may name its rows and columns."""
    down, across = dimensions
    height, width = len(labels[down]), len(labels[across])
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # R leaves out the corner
        rows = [["", *rows[0]], *rows[1:]]
    if len(set(map(len, rows))) > 1:
        raise _refuse_shape(rows, [height, width])
    rows_named, columns_named = (set(map(_fold_label, labels[dimension])) for dimension in dimensions)
    if (
        rows_named != columns_named
        and set(map(_fold_label, rows[0][1:])) == rows_named
        and {_fold_label(row[0]) for row in rows[1:]} == columns_named
    ):  # the names on both sides leave no doubt
        rows = list(map(list, zip(*rows, strict=True)))
    top, left = len(rows) - height, len(rows[0]) - width
    if top not in (0, 1) or left not in (0, 1):
        raise _refuse_shape(rows, [height, width])
    header, margin = rows[0][left:], [row[0] for row in rows[top:]]

    def order_side(names: list[str], dimension: str) -> list[int]:
        if _are_numbers(names) and not _are_numbers(labels[dimension]):
            raise _refuse_shape(rows, [height, width])
        return _find_order(names, dimension, labels[dimension])

    columns = order_side(header, across) if top else list(range(width))
    lines = order_side(margin, down) if left else list(range(height))
    if rows_named == columns_named and top != left and columns != lines:
        raise InputError(
            'only one side has names, and they are not in the order of "{dimension}", so the order of the '
            "other side is in doubt. Name both the rows and the columns.",
            "ambiguous-data",
            dimension=down,
        )
    return [[rows[top + line][left + column] for column in columns] for line in lines]


def _parse_numbers(rows: Rows, separator: str) -> list[list[float]]:
    """Return the cells as numbers, with either decimal mark. Raise if a mark may separate thousands."""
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
