"""These functions choose rows by a place's name or IBGE code."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.messages import say
from calibrate.ingest.cells.numbers import is_number
from calibrate.ingest.cells.words import fold, is_same_name, names_place, names_town
from calibrate.ingest.notes import Notes
from calibrate.ingest.questions import Answer, ask
from calibrate.ingest.tables.table import Table

_CODED = re.compile(r"(\d{2,7})(?:\s*[-–]\s*|\s+)(\D.*)")
# A column is nested in another if this share of its places lies in a single region. The rest are namesakes.
_NESTED = 0.9


def _split_place(cell: str) -> list[str]:
    """Return the cell, followed by its code and its name if it has both, as "431490 PORTO ALEGRE" has."""
    match = _CODED.fullmatch(cell)
    return [cell, *match.groups()] if match else [cell]


def find_code(cell: str) -> str | None:
    """Return the numeric code in a place's cell, or None if it has none."""
    return next((part for part in _split_place(cell) if part.isdecimal()), None)


def _is_same_code(one: str, other: str) -> bool:
    """Return whether two codes agree. TabNet and SINAN drop the last of a municipality's seven digits."""
    one, other = (re.sub(r"[.,]0+$", "", code) for code in (one, other))
    if not (one.isdecimal() and other.isdecimal()):
        return False
    return int(one) == int(other) or ({len(one), len(other)} == {6, 7} and one[:6] == other[:6])


def matches(cell: str, wanted: str) -> bool:
    """Return whether a cell has the wanted name or code, whatever its accents and capitals."""
    if is_number(wanted):
        return cell == wanted or any(_is_same_code(part, wanted) for part in _split_place(cell))
    return any(is_same_name(part, wanted) for part in _split_place(cell))


def _fold_keeping_accents(text: str) -> str:
    """Return a name without capitals, spaces or punctuation, but with its accents."""
    return "".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text).casefold()))


def _select_matches(
    cells: Iterable[str], wanted: str, notes: Notes, answer: Callable[[str], Answer]
) -> list[str]:
    """Return the distinct cells that name `wanted`, or ask with an `answer` for each if that is unclear.

    Accents count only where they tell names apart: Iporá is not Iporã.
    """
    alike = [cell for cell in dict.fromkeys(cells) if matches(cell, wanted)]
    if is_number(wanted) or len({_fold_keeping_accents(_split_place(cell)[-1]) for cell in alike}) < 2:
        return alike
    if not (
        exact := [
            cell
            for cell in alike
            if _fold_keeping_accents(wanted) in map(_fold_keeping_accents, _split_place(cell))
        ]
    ):
        raise ask(
            say('"{wanted}" may be {names}.', wanted=wanted, names=quote_names(alike)), *map(answer, alike)
        )
    others = [cell for cell in alike if cell not in exact]
    notes.say_counted(
        "{names} differs from the chosen name by an accent, and was left out.",
        "{names} differ from the chosen name by an accent, and were left out.",
        names=others,
        count=len(others),
    )
    return exact


def match_condition(cells: Iterable[str], column: str, wanted: str, notes: Notes) -> list[str]:
    """Return the distinct cells that meet the condition `column=wanted` of the option `where`."""
    return _select_matches(cells, wanted, notes, lambda cell: Answer({"where": {column: cell}}))


def make_place_keys(cell: str) -> list[str]:
    """Return the keys by which a cell is matched to the same place in another table: its code and name."""
    keys = [
        part[:6] if part.isdecimal() and len(part) == 7 else fold(part) or part for part in _split_place(cell)
    ]
    accented = _fold_keeping_accents(name := _split_place(cell)[-1])
    return [*keys, say("{accented} as spelt", accented=accented)] if not name.isdecimal() else keys


def _make_no_place_error(wanted: str, columns: Mapping[int, Sequence[str]]) -> InputError:
    """Return the error for a place that no column has, with the nearest name as a hint."""
    names = {
        fold(_split_place(cell)[-1]): _split_place(cell)[-1].strip(". ")
        for cells in columns.values()
        for cell in cells
        if cell and not is_number(cell)
    }
    hint = say("The table has no names of places: give a code.")
    if names:
        hint = suggest_name(fold(wanted), names, names)
    return InputError('there is no row "{wanted}". {hint}', "unknown-name", wanted=wanted, hint=hint)


def find_place(
    wanted: str,
    table: Table,
    columns: Mapping[int, Sequence[str]],
    list_pairs: Callable[[int, int], set[tuple[str, str]]],
    notes: Notes,
) -> tuple[int, list[str]]:
    """Return the column that names the wanted place, and the cells in it that do.

    `columns` has the cells of each column to search, and `list_pairs` gives the distinct pairs of cells that
    two columns have in one row. A city often lends its name to its region, and is then what is meant. Two
    columns that are not nested in that way may be residence and notification, so the reader asks.
    """
    having = [
        column for column, cells in columns.items() if any(matches(cell, wanted) for cell in set(cells))
    ]
    if not having:
        raise _make_no_place_error(wanted, columns)
    finest, *others = sorted(having, key=lambda column: (-len(set(columns[column])), -column))
    for other in others:
        regions = Counter(place for place, _ in list_pairs(finest, other))
        is_spread = any(count > 1 and matches(place, wanted) for place, count in regions.items())
        is_nested = sum(count == 1 for count in regions.values()) >= _NESTED * len(regions)
        if (
            len(set(columns[other])) == 1 < len(regions)
        ):  # one region holds all places, so its heading decides
            is_nested = names_place(table.header[other]) and not names_town(table.header[other])
        if not is_nested or (is_spread and len(set(columns[other])) > len(regions) / 2):
            answers = (Answer({"where": {table.name(column): wanted}}) for column in sorted(having))
            names = quote_names(map(table.name, sorted(having)))
            problem = say('"{wanted}" stands in the columns {names}.', wanted=wanted, names=names)
            raise ask(problem, *answers)
    cells = list(dict.fromkeys(columns[finest]))
    whole = [cell for cell in cells if cell.split() == wanted.split() and len(_split_place(cell)) > 1]
    return finest, whole or _select_matches(cells, wanted, notes, lambda cell: Answer({"row": cell}))
