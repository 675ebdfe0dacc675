"""Choosing rows by a place's name or IBGE code."""

import re
from collections.abc import Mapping, Sequence

from calibrate.data.numbers import is_number
from calibrate.data.words import fold, same
from calibrate.errors import InputError, listing, suggestion

_CODED = re.compile(r"(\d{2,7})(?:\s*[-–]\s*|\s+)(\D.*)")


def _parts(cell: str) -> list[str]:
    """A cell such as "431490 PORTO ALEGRE" is a code and a name."""
    match = _CODED.fullmatch(cell)
    return [cell, *match.groups()] if match else [cell]


def _same_code(one: str, other: str) -> bool:
    """A municipality's code has seven digits, of which TabNet and SINAN drop the last."""
    one, other = (re.sub(r"[.,]0+$", "", code) for code in (one, other))
    if not (one.isdecimal() and other.isdecimal()):
        return False
    return int(one) == int(other) or ({len(one), len(other)} == {6, 7} and one[:6] == other[:6])


def matches(cell: str, wanted: str) -> bool:
    if is_number(wanted):
        return cell == wanted or any(_same_code(part, wanted) for part in _parts(cell))
    return any(same(part, wanted) for part in _parts(cell))


def keys_of(cell: str) -> list[str]:
    """What a cell shares with every other that names the same place: its code, or its name."""
    return [part[:6] if part.isdecimal() and len(part) == 7 else fold(part) or part for part in _parts(cell)]


def find_place(wanted: str, columns: Mapping[int, Sequence[str]]) -> tuple[int, list[str]]:
    """The column that names the place, and the cells there that do.

    A city often lends its name to its region, so the column with the most distinct names comes first.
    """
    distinct = {column: list(dict.fromkeys(cells)) for column, cells in columns.items()}
    for column in sorted(distinct, key=lambda column: (-len(distinct[column]), -column)):
        cells = distinct[column]
        found = [cell for cell in cells if cell.split() == wanted.split() and len(_parts(cell)) > 1]
        if found := found or [cell for cell in cells if matches(cell, wanted)]:
            return column, found
    names = {
        fold(_parts(cell)[-1]): _parts(cell)[-1].strip(". ")
        for cells in distinct.values()
        for cell in cells
        if not is_number(cell)
    }
    hint = suggestion(fold(wanted), names) if names else "The table has no column of places."
    hint = re.sub(r'"([^"]*)"', lambda match: f'"{names.get(match[1], match[1])}"', hint)
    raise InputError(f'there is no row "{wanted}". {hint}')


def two_places(wanted: str, rows: Sequence[Sequence[str]], way: str) -> InputError:
    described = [" ".join(filter(None, row)) for row in rows]
    return InputError(f'"{wanted}" names {len(rows)} places: {listing(described, 6)}. Choose one with {way}.')
