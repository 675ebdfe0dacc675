"""An edge list is a table with a row for each link from one place to another."""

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
from calibrate.ingest.formats import open_file
from calibrate.ingest.formats.sheet import Row
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import spell_errors_for_config
from calibrate.ingest.tables.table import SAMPLE, tidy
from calibrate.model.symbolic.expressions import parse_constant

#: An edge is the place of origin, the place of destination and the weight.
Edge = tuple[str, str, float]

_HEADINGS = {
    "from": ("from", "origin", "source", "origem", "origen", "de"),
    "to": ("to", "destination", "target", "destino", "para"),
    "weight": ("weight", "peso"),
}


def _find_header(rows: Iterator[Row]) -> tuple[list[str], dict[str, int]]:
    """Return the header and the columns of "from", "to" and any "weight". `rows` is consumed up to it."""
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


def _make_weight_parser(cells: list[str], notes: Notes) -> Callable[[str, int], float]:
    """Return a function that reads one of these cells, given its line, as a number or a formula like 1/3."""
    numbers = [cell for cell in cells if is_number(cell)]
    try:
        number = NumberParser(numbers, Options(), notes, False, False)
    except InputError:
        mark = "," if any("," in cell for cell in numbers) else "."
        number = NumberParser(numbers, Options(decimal=mark), notes, False, False)
        notes.say('"{mark}" was read as the decimal mark. If it marks thousands, remove it.', mark=mark)

    def parse_weight(cell: str, line: int) -> float:
        if is_number(cell):
            return number(cell, line)
        with at(say("line {line:d}", line=line)):
            if not cell:
                raise InputError("the weight is missing. Give a number from 0 up.", "missing")
            return parse_constant(cell.replace(",", "."))

    return parse_weight


def _check_unweighted(header: list[str], rows: list[Row], columns: dict[str, int]) -> None:
    """Raise an error if a table without a "weight" has a column of numbers, which may be the weights."""
    others = [index for index, name in enumerate(header) if name and index not in columns.values()]
    if numeric := [header[index] for index in others if any(is_number(cells[index]) for _, cells in rows)]:
        raise InputError(
            'the weights may be in {names}. Rename that column to "weight", or remove it.',
            "ambiguous-data",
            names=quote_names(numeric),
        )


def _parse_edges(path: Path, options: Options, notes: Notes) -> list[Edge]:
    """Return the links of a file, leaving out its totals and notes. A link may occur more than once."""
    rest = tidy(open_file(path, options, notes).rows())
    header, columns = _find_header(rest)
    rows = [
        (line, [*cells, *[""] * (len(header) - len(cells))]) for line, cells in islice(rest, MOST_LINKS + 1)
    ]
    if len(rows) > MOST_LINKS:
        raise InputError("it has over {limit:,} links. Leave out the weakest.", "too-large", limit=MOST_LINKS)
    if "weight" not in columns:
        _check_unweighted(header, [row for row in rows if row[1][columns["to"]]], columns)
    parse_weight = (
        _make_weight_parser([cells[columns["weight"]] for _, cells in rows], notes)
        if "weight" in columns
        else None
    )
    edges: list[Edge] = []
    for line, cells in rows:
        origin, target = (cells[columns[end]].removesuffix(".0") for end in ("from", "to"))
        filled = list(filter(None, cells))
        if not (origin and target) and is_total(filled[0]):
            stated, added = cells[columns.get("weight", 0)], sum(edge[2] for edge in edges)
            if parse_weight and stated and not math.isclose(parse_weight(stated, line), added, rel_tol=0.01):
                raise InputError(
                    "line {line:d} states a total of {stated}, and the links add up to {added:g}.",
                    "invalid-data",
                    line=line,
                    stated=stated,
                    added=added,
                )
            notes.say("Line {line:d} is a total, and was left out.", line=line)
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
            edges.append(
                (origin, target, parse_weight(cells[columns["weight"]], line) if parse_weight else 1.0)
            )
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
        notes.say_counted(
            "{count} link has several rows, which were added up.",
            "{count} links have several rows, which were added up.",
            count=len(repeated),
        )
    return edges


def read_edges(path: Path, options: Options) -> list[Edge]:
    """Return the links of an edge list that a config names. What the reader assumed becomes warnings."""
    with at(str(path)), spell_errors_for_config():
        edges = _parse_edges(path, options, notes := Notes())
    for note in notes.all():
        warnings.warn(say("{path}: {note}", path=path, note=note), stacklevel=2)
    return edges
