"""The files of a PEtab problem of format 1, as rows of text."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.limits import LONGEST_EXPRESSION
from calibrate.core.messages import Message, say
from calibrate.exchange.libraries import library
from calibrate.exchange.sbml_file import read_bytes
from calibrate.exchange.trees import Node, from_sympy, name, unsupported
from calibrate.model.symbolic.expressions import Expr, symbol

# For each kind of table: the columns that it needs, and the others that are read. Any other is a note.
_COLUMNS = {
    "parameter": (
        ("parameterId", "estimate"),
        (
            *("parameterName", "parameterScale", "lowerBound", "upperBound", "nominalValue"),
            *("objectivePriorType", "objectivePriorParameters"),
        ),
    ),
    "observable": (
        ("observableId", "observableFormula", "noiseFormula"),
        ("observableName", "observableTransformation", "noiseDistribution"),
    ),
    "measurement": (
        ("observableId", "simulationConditionId", "time", "measurement"),
        ("preequilibrationConditionId", "observableParameters", "noiseParameters"),
    ),
    "condition": (("conditionId",), None),
}


def is_identifier(text: str) -> bool:
    return re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", text) is not None


@dataclass(frozen=True)
class Row:
    """`cells` has only those that are filled."""

    place: str
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        if column not in self.cells:
            raise InputError('"{name}" is empty. Fill it in.', "missing", name=column)
        return self.cells[column]

    def number(self, column: str) -> float:
        return as_number(self[column])

    def _parsed(self, column: str, evaluate: bool) -> Expr:
        """By PEtab's own grammar, which runs no code."""
        text, parser = self[column], library("petab.v1.math")
        try:
            if len(text) > LONGEST_EXPRESSION:
                raise ValueError(say("it is too long"))
            return parser.sympify_petab(text, evaluate=evaluate)
        except (ValueError, TypeError, AssertionError) as error:
            raise InputError(
                "cannot read the {name} `{text}`: {reason}",
                "syntax",
                name=column,
                text=text[:200],
                reason=error,
            ) from None

    def formula(self, column: str) -> Node:
        return _as_node(self._parsed(column, False))

    def formula_with(self, column: str, part: str, called: str) -> Node:
        """With a name in place of the formula in the column `part`."""
        return _as_node(self._parsed(column, True).subs(self._parsed(part, True), symbol(called)))


def _as_node(term: Expr) -> Node:
    return from_sympy(term, lambda part: name(part.name) if part.is_Symbol else None)


def as_number(text: str) -> float:
    try:
        if "_" not in text and not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError('"{text}" is not a number. Correct it.', "invalid-data", text=text)


def _decoded(path: Path) -> str:
    try:
        return read_bytes(path).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("it is not text in UTF-8. Save it as that.", "unreadable-file") from None


def _rows(path: Path, kind: str, notes: list[Message]) -> list[Row]:
    needed, optional = _COLUMNS[kind]
    with at(path.name):
        try:
            lines = [
                [cell.strip() for cell in cells]
                for cells in csv.reader(io.StringIO(_decoded(path), newline=""), delimiter="\t")
            ]
        except csv.Error as error:
            raise InputError("cannot be read ({strerror}).", "unreadable-file", strerror=error) from None
        header = lines[0] if lines else []
        if wrong := [column for column in (*needed, *filter(None, header)) if header.count(column) != 1]:
            raise InputError(
                'it needs one column "{name}", with tabs between the columns.', "invalid-data", name=wrong[0]
            )
    rows = []
    for number, cells in enumerate(lines[1:], 2):
        place = say("{file}, line {line:d}", file=path.name, line=number)
        if any(
            cell and not column for column, cell in zip([*header, *[""] * len(cells)], cells, strict=False)
        ):
            raise InputError("it has a cell under no column. Remove it.", "invalid-data", place)
        filled = {
            key: cell for key, cell in zip(header, cells, strict=False) if cell.lower() not in ("", "nan")
        }
        rows += [Row(place, filled)] if filled else []
    used = {column for row in rows for column in row.cells}
    if optional and (unread := sorted(used - {*needed, *optional})):
        notes.append(
            say(
                "{file}: {names} are no part of the posterior, and were left out.",
                file=path.name,
                names=quote_names(unread),
            )
        )
    return rows


@dataclass(frozen=True)
class PetabFiles:
    model: Path
    parameters: dict[str, Row]
    observables: dict[str, Row]
    conditions: dict[str, Row]
    measurements: list[Row]


def _paths(table: dict[str, Any], key: str, beside: Path) -> list[Path]:
    entries: list[Any] = table[key] if isinstance(table.get(key), list) else [table.get(key)]
    if not entries or not all(isinstance(entry, str) and "\0" not in entry for entry in entries):
        raise InputError("this key is required. Add it.", "missing", key)
    if addresses := [entry for entry in entries if "://" in entry]:
        raise InputError(
            "{address} is an address. Download the file, and name it here.",
            "invalid-value",
            key,
            address=addresses[0],
        )
    return [beside / entry for entry in entries]


def _by_identifier(rows: list[Row], column: str) -> dict[str, Row]:
    by_key: dict[str, Row] = {}
    for row in rows:
        with at(row.place):
            if not is_identifier(key := row[column]) or by_key.setdefault(key, row).cells != row.cells:
                raise InputError(
                    '"{name}" is no valid identifier, or is there twice. Change it.', "invalid-data", name=key
                )
    return by_key


def _description(path: Path) -> dict[str, Any]:
    yaml = library("yaml")
    try:
        content = yaml.safe_load(_decoded(path))
    except yaml.YAMLError:
        content = None
    if not isinstance(content, dict) or not isinstance(
        version := content.get("format_version"), str | int | float
    ):
        raise InputError(
            "it is not a PEtab problem: it needs to be YAML, with a format_version.", "unreadable-file"
        )
    if str(version).split(".")[0] != "1":
        raise unsupported(say("format {version} of PEtab", version=str(version)), say("Give it in format 1."))
    if content.get("extensions"):
        raise unsupported(say("an extension of PEtab"))
    return content


def read_petab(path: Path, notes: list[Message]) -> PetabFiles:
    content = _description(path)
    problems = content.get("problems")
    if not (isinstance(problems, list) and problems and isinstance(problem := problems[0], dict)):
        raise InputError("this key is required. Add it.", "missing", "problems")
    models = _paths(problem, "sbml_files", path.parent)
    if len(problems) > 1 or len(models) > 1:
        raise unsupported(say("several models"), say("Import one at a time."))
    if problem.get("mapping_files"):
        raise unsupported(say("a mapping table"))
    if problem.get("visualization_files"):
        notes.append(say("The visualization tables were left out: a report draws every series."))

    def rows(kind: str) -> list[Row]:
        table, key = (content, "parameter_file") if kind == "parameter" else (problem, f"{kind}_files")
        return [row for file in _paths(table, key, path.parent) for row in _rows(file, kind, notes)]

    parameters, observables, conditions = (
        _by_identifier(rows(kind), f"{kind}Id") for kind in ("parameter", "observable", "condition")
    )
    return PetabFiles(models[0], parameters, observables, conditions, rows("measurement"))
