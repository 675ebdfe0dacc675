"""The files of a PEtab problem of format 1 are read here as rows of text.

The petab library's own readers are not used. They fetch any URL that a problem names, keep no line numbers,
and silently shift the columns of a table whose rows have a cell too many.
"""

import csv
import io
import math
import re
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.limits import LONGEST_EXPRESSION
from calibrate.core.messages import say
from calibrate.exchange.files import import_library, read_bytes
from calibrate.exchange.trees import Node, convert_sympy, name, refuse_feature
from calibrate.ingest.notes import Notes
from calibrate.model.symbolic.expressions import Expr, symbol

# Each kind of table has columns that it needs, and optional ones that are read. Any other column gets a note,
# except in a condition table, where every column is read.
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
    """A row of a table knows its file and line, and holds only the cells that are filled."""

    place: str
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        if column not in self.cells:
            raise InputError('"{name}" is empty. Fill it in.', "missing", name=column)
        return self.cells[column]

    def get_number(self, column: str) -> float:
        return parse_number(self[column])

    def _parse(self, column: str, evaluate: bool) -> Expr:
        """Return a cell's formula by PEtab's own grammar, which runs no code. `evaluate` simplifies it."""
        text, parser = self[column], import_library("petab.v1.math")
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

    def parse_formula(self, column: str) -> Node:
        return _make_node(self._parse(column, False))

    def parse_formula_with(self, column: str, part: str, called: str) -> Node:
        """Return a cell's formula, with the name `called` in place of the formula in the column `part`."""
        return _make_node(self._parse(column, True).subs(self._parse(part, True), symbol(called)))


def _make_node(term: Expr) -> Node:
    """Return a sympy expression as a formula tree."""
    return convert_sympy(term, lambda part: name(part.name) if part.is_Symbol else None)


def parse_number(text: str) -> float:
    """Return the number in a cell. Raise for NaN, and for underscores, which Python alone would accept."""
    try:
        if "_" not in text and not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError('"{text}" is not a number. Correct it.', "invalid-data", text=text)


def _read_text(path: Path) -> str:
    """Return the text of a file, which must be in UTF-8."""
    try:
        return read_bytes(path).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("it is not text in UTF-8. Save it as that.", "unreadable-file") from None


def _read_rows(path: Path, kind: str, notes: Notes) -> list[Row]:
    """Return the rows that are not empty in one table of this `kind`. Raise if its header is wrong."""
    needed, optional = _COLUMNS[kind]
    with at(path.name):
        try:
            lines = [
                [cell.strip() for cell in cells]
                for cells in csv.reader(io.StringIO(_read_text(path), newline=""), delimiter="\t")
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
        if any(cell and not column for column, cell in zip_longest(header, cells)):
            raise InputError("it has a cell under no column. Remove it.", "invalid-data", place)
        filled = {
            key: cell for key, cell in zip(header, cells, strict=False) if cell.lower() not in ("", "nan")
        }
        if filled:
            rows.append(Row(place, filled))
    used = {column for row in rows for column in row.cells}
    if optional and (unread := sorted(used - {*needed, *optional})):
        notes.say_counted(
            "{file}: the column {names} is no part of the posterior, and was left out.",
            "{file}: the columns {names} are no part of the posterior, and were left out.",
            count=len(unread),
            file=path.name,
            names=quote_names(unread),
        )
    return rows


@dataclass(frozen=True)
class PetabFiles:
    """A PEtab problem has an SBML file, three tables whose rows have identifiers, and measurements."""

    model: Path
    parameters: dict[str, Row]
    observables: dict[str, Row]
    conditions: dict[str, Row]
    measurements: list[Row]


def _list_paths(table: dict[str, Any], key: str, beside: Path) -> list[Path]:
    """Return the files that a `key` of the YAML file names, from the folder `beside`. Raise for a URL."""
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


def _index_rows(rows: list[Row], column: str) -> dict[str, Row]:
    """Return the rows by their identifier in `column`. A row may be repeated only if it is identical."""
    by_key: dict[str, Row] = {}
    for row in rows:
        with at(row.place):
            if not is_identifier(key := row[column]) or by_key.setdefault(key, row).cells != row.cells:
                raise InputError(
                    '"{name}" is no valid identifier, or is there twice. Change it.', "invalid-data", name=key
                )
    return by_key


def _read_yaml(path: Path) -> dict[str, Any]:
    """Return the content of a problem's YAML file. Raise unless it has format 1 and no extensions."""
    yaml = import_library("yaml")
    try:
        content = yaml.safe_load(_read_text(path))
    except yaml.YAMLError:
        content = None
    if not isinstance(content, dict) or not isinstance(
        version := content.get("format_version"), str | int | float
    ):
        raise InputError(
            "it is not a PEtab problem: it needs to be YAML, with a format_version.", "unreadable-file"
        )
    if str(version).split(".")[0] != "1":
        raise refuse_feature(
            say("format {version} of PEtab", version=str(version)), say("Give it in format 1.")
        )
    if content.get("extensions"):
        raise refuse_feature(say("an extension of PEtab"))
    return content


def read_petab(path: Path, notes: Notes) -> PetabFiles:
    """Return the tables of the problem that the YAML file at `path` describes."""
    content = _read_yaml(path)
    problems = content.get("problems")
    if not (isinstance(problems, list) and problems and isinstance(problem := problems[0], dict)):
        raise InputError("this key is required. Add it.", "missing", "problems")
    models = _list_paths(problem, "sbml_files", path.parent)
    if len(problems) > 1 or len(models) > 1:
        raise refuse_feature(say("several models"), say("Import one at a time."))
    if problem.get("mapping_files"):
        raise refuse_feature(say("a mapping table"))
    if problem.get("visualization_files"):
        notes.say("The visualization tables were left out: a report draws every series.")

    def read_tables(kind: str) -> list[Row]:
        table, key = (content, "parameter_file") if kind == "parameter" else (problem, f"{kind}_files")
        return [row for file in _list_paths(table, key, path.parent) for row in _read_rows(file, kind, notes)]

    parameters, observables, conditions = (
        _index_rows(read_tables(kind), f"{kind}Id") for kind in ("parameter", "observable", "condition")
    )
    return PetabFiles(models[0], parameters, observables, conditions, read_tables("measurement"))
