"""Choosing rows by a place's name or IBGE code."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.messages import say
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.cells.words import fold, names_place, names_town, same
from calibrate.ingest.notes import Notes
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables.table import Table

_CODED = re.compile(r"(\d{2,7})(?:\s*[-–]\s*|\s+)(\D.*)")
# Of the places in a finer column, this share lies in one region. The others are namesakes.
_NESTED = 0.9


def _parts(cell: str) -> list[str]:
    """A cell such as "431490 PORTO ALEGRE" is a code and a name."""
    match = _CODED.fullmatch(cell)
    return [cell, *match.groups()] if match else [cell]


def code_of(cell: str) -> str | None:
    return next((part for part in _parts(cell) if part.isdecimal()), None)


def _same_code(one: str, other: str) -> bool:
    """A municipality's code has seven digits, of which TabNet and SINAN drop the last."""
    one, other = (re.sub(r"[.,]0+$", "", code) for code in (one, other))
    if not (one.isdecimal() and other.isdecimal()):
        return False
    return int(one) == int(other) or ({len(one), len(other)} == {6, 7} and one[:6] == other[:6])


def matches(cell: str, wanted: str) -> bool:
    """Whatever their accents and capitals."""
    if is_number(wanted):
        return cell == wanted or any(_same_code(part, wanted) for part in _parts(cell))
    return any(same(part, wanted) for part in _parts(cell))


def _spelling(text: str) -> str:
    """With its accents, and without capitals, spaces or signs."""
    return "".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).casefold()))


def matching(cells: Iterable[str], wanted: str, notes: Notes, answer: Callable[[str], Answer]) -> list[str]:
    """The cells that name `wanted`. Accents count only where they tell names apart: Iporá is not Iporã."""
    alike = [cell for cell in dict.fromkeys(cells) if matches(cell, wanted)]
    if is_number(wanted) or len({_spelling(_parts(cell)[-1]) for cell in alike}) < 2:
        return alike
    if not (exact := [cell for cell in alike if _spelling(wanted) in map(_spelling, _parts(cell))]):
        raise ask(
            say('"{wanted}" may be {names}.', wanted=wanted, names=quote_names(alike)), *map(answer, alike)
        )
    notes.say(
        "{names} differs from the chosen name by an accent, and was left out.",
        names=[cell for cell in alike if cell not in exact],
    )
    return exact


def cells_with(cells: Iterable[str], column: str, wanted: str, notes: Notes) -> list[str]:
    """For a condition of `where`."""
    return matching(cells, wanted, notes, lambda cell: Answer({"where": {column: cell}}))


def keys_of(cell: str) -> list[str]:
    """What a cell shares with every other that names the same place: its code, or its name."""
    keys = [part[:6] if part.isdecimal() and len(part) == 7 else fold(part) or part for part in _parts(cell)]
    accented = _spelling(name := _parts(cell)[-1])
    return [*keys, say("{accented} as spelt", accented=accented)] if not name.isdecimal() else keys


def _no_such_place(wanted: str, columns: Mapping[int, Sequence[str]]) -> InputError:
    names = {
        fold(_parts(cell)[-1]): _parts(cell)[-1].strip(". ")
        for cells in columns.values()
        for cell in cells
        if cell and not is_number(cell)
    }
    hint = (
        suggest_name(fold(wanted), names, names)
        if names
        else say("The table has no names of places: give a code.")
    )
    return InputError('there is no row "{wanted}". {hint}', "unknown-name", wanted=wanted, hint=hint)


def find_place(
    wanted: str,
    table: Table,
    columns: Mapping[int, Sequence[str]],
    pairs: Callable[[int, int], set[tuple[str, str]]],
    notes: Notes,
) -> tuple[int, list[str]]:
    """The column that names the place, and the cells there that do. `pairs` gives two columns' cells by row.

    A city often lends its name to its region, and is then what is meant. Two columns that are not nested
    in that way may be residence and notification.
    """
    having = [
        column for column, cells in columns.items() if any(matches(cell, wanted) for cell in set(cells))
    ]
    if not having:
        raise _no_such_place(wanted, columns)
    finest, *others = sorted(having, key=lambda column: (-len(set(columns[column])), -column))
    for other in others:
        regions = Counter(place for place, _ in pairs(finest, other))
        is_spread = any(count > 1 and matches(place, wanted) for place, count in regions.items())
        is_nested = sum(count == 1 for count in regions.values()) >= _NESTED * len(regions)
        if len(set(columns[other])) == 1 < len(regions):  # anything lies within that, so the name must tell
            is_nested = names_place(table.header[other]) and not names_town(table.header[other])
        if not is_nested or (is_spread and len(set(columns[other])) > len(regions) / 2):
            answers = (Answer({"where": {table.name(column): wanted}}) for column in sorted(having))
            raise ask(
                say(
                    '"{wanted}" stands in the columns {names}.',
                    wanted=wanted,
                    names=quote_names(map(table.name, sorted(having))),
                ),
                *answers,
            )
    cells = list(dict.fromkeys(columns[finest]))
    whole = [cell for cell in cells if cell.split() == wanted.split() and len(_parts(cell)) > 1]
    return finest, whole or matching(cells, wanted, notes, lambda cell: Answer({"row": cell}))
