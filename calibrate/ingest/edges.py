"""An edge list: a table with a row for each link from one place to another."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.limits import MOST_LINKS
from calibrate.core.messages import say
from calibrate.ingest.cells.numbers import NumberParser, is_number
from calibrate.ingest.cells.words import fold, is_grand_total, is_total
from calibrate.ingest.formats import from_file
from calibrate.ingest.formats.sheet import Row
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.tables.table import SAMPLE, tidy
from calibrate.model.symbolic.expressions import constant

#: From which place, to which place, and the weight.
Edge = tuple[str, str, float]

_HEADINGS = {
    "from": ("from", "origin", "source", "origem", "origen", "de"),
    "to": ("to", "destination", "target", "destino", "para"),
    "weight": ("weight", "peso"),
}


def _header(rows: Iterator[Row]) -> tuple[list[str], dict[str, int]]:
    """It leaves `rows` after the header, past any titles."""
    for _, cells in islice(rows, SAMPLE):
        folded = list(map(fold, cells))
        columns = {
            role: folded.index(word)
            for role, words in _HEADINGS.items()
            for word in words[::-1]
            if word in folded
        }
        if {"from", "to"} <= columns.keys():
            if twice := [cells[column] for column in columns.values() if folded.count(folded[column]) > 1]:
                raise InputError(
                    'two columns are named "{twice}". Remove one.', "ambiguous-data", twice=twice[0]
                )
            return cells, columns
    raise InputError(
        'no row has the headings "from" and "to". Add them, and "weight" if the links differ.', "invalid-data"
    )


def _weights(cells: list[str], notes: Notes) -> Callable[[str, int], float]:
    numbers = [cell for cell in cells if is_number(cell)]
    try:
        number = NumberParser(numbers, Options(), notes, False, False)
    except InputError:
        mark = "," if any("," in cell for cell in numbers) else "."
        number = NumberParser(numbers, Options(decimal=mark), notes, False, False)
        notes.say('"{mark}" was read as the decimal mark. If it marks thousands, remove it.', mark=mark)

    def weight(cell: str, line: int) -> float:
        if is_number(cell):
            return number(cell, line)
        with at(say("line {line:d}", line=line)):
            if not cell:
                raise InputError("the weight is missing. Give a number from 0 up.", "missing")
            return constant(cell.replace(",", "."))

    return weight


def _check_unweighted(header: list[str], rows: list[Row], columns: dict[str, int]) -> None:
    others = [index for index, name in enumerate(header) if name and index not in columns.values()]
    if numeric := [header[index] for index in others if any(is_number(cells[index]) for _, cells in rows)]:
        raise InputError(
            '{names} may hold the weights. Rename it to "weight", or remove it.',
            "ambiguous-data",
            names=quote_names(numeric),
        )


def _edges(path: Path, options: Options, notes: Notes) -> list[Edge]:
    rest = tidy(from_file(path, options, notes).rows())
    header, columns = _header(rest)
    rows = [
        (line, [*cells, *[""] * (len(header) - len(cells))]) for line, cells in islice(rest, MOST_LINKS + 1)
    ]
    if len(rows) > MOST_LINKS:
        raise InputError("it has over {limit:,} links. Leave out the weakest.", "too-large", limit=MOST_LINKS)
    if "weight" not in columns:
        _check_unweighted(header, [row for row in rows if row[1][columns["to"]]], columns)
    weight = _weights([cells[columns["weight"]] for _, cells in rows], notes) if "weight" in columns else None
    edges: list[Edge] = []
    for line, cells in rows:
        origin, target = (cells[columns[end]].removesuffix(".0") for end in ("from", "to"))
        filled = list(filter(None, cells))
        if not (origin and target) and is_total(filled[0]):
            stated, added = cells[columns.get("weight", 0)], sum(edge[2] for edge in edges)
            if weight and stated and not math.isclose(weight(stated, line), added, rel_tol=0.01):
                raise InputError(
                    "line {line:d} states a total of {stated}, and the links add up to {added:g}.",
                    "invalid-data",
                    line=line,
                    stated=stated,
                    added=added,
                )
            notes.say("Line {line} is a total, and was left out.", line=str(line))
        elif is_grand_total(origin) or is_grand_total(target):
            notes.say("Rows of totals were not taken as data.")
        elif len(filled) == 1 and ":" in filled[0]:  # a note, such as "Source: the census"
            continue
        elif not (origin and target) or origin == target or any(cells[len(header) :]):
            raise InputError(
                "line {line:d}: `{names}` is not a link. Give {count} cells, with two different patches.",
                "invalid-data",
                line=line,
                names=",".join(cells),
                count=len(header),
            )
        else:
            edges.append((origin, target, weight(cells[columns["weight"]], line) if weight else 1.0))
            if edges[-1][2] < 0:
                raise InputError(
                    "line {line:d}: the weight is {edge:g}. Weights are 0 or more.",
                    "invalid-data",
                    line=line,
                    edge=edges[-1][2],
                )
    if repeated := [link for link, count in Counter(edge[:2] for edge in edges).items() if count > 1]:
        if others := [name for index, name in enumerate(header) if name and index not in columns.values()]:
            raise InputError(
                'the link from "{repeated}" to "{other_repeated}" has several rows, which may differ in '
                "{names}. Keep one row for each link.",
                "invalid-data",
                repeated=repeated[0][0],
                other_repeated=repeated[0][1],
                names=quote_names(others),
            )
        notes.say("Links that have several rows were added up: {count}.", count=len(repeated))
    return edges


def read_edges(path: Path, options: Options) -> list[Edge]:
    with at(str(path)):
        edges = _edges(path, options, notes := Notes())
    for note in notes.all():
        warnings.warn(say("{path}: {note}", path=path, note=note), stacklevel=2)
    return edges
