"""Cells are read as numbers here. All the cells of a column together settle its decimal mark."""

import math
import re
from collections.abc import Iterable

from calibrate.core.errors import InputError
from calibrate.core.messages import name_options, say
from calibrate.ingest.cells.words import is_missing
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.series import censoring
from calibrate.series.series import format_exactly

DASHES = ("-", "–", "—")
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:\{mark}[0-9]*)?|\{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:\{other}[0-9]{{3}})+(?:\{mark}[0-9]*)?)"
    )
    for mark, other in (".,", ",.")
}


def _parse_number(cell: str, mark: str) -> float | None:
    """Return the finite number in a cell whose decimal mark is `mark`, or None if it holds none."""
    text = str(int(cell)) if cell.isdecimal() and len(cell) < 99 else cell.lstrip("'")
    text = _SPACED.sub("", text).replace("−", "-")
    if not _FORMS[mark].fullmatch(text):
        return None
    value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    return cell.isdecimal() or _parse_number(cell, ".") is not None or _parse_number(cell, ",") is not None


def is_censored(cell: str) -> bool:
    """Return whether a cell is a range of numbers, such as "<5"."""
    limits = censoring.parse_limits(cell) if cell[:1] in "<>≤≥" else []
    return bool(limits) and all(is_number(limit.number) for limit in limits)


def guess_number(cell: str) -> float:
    """Return a cell's number before its column's decimal mark is known. A whole reading is preferred."""
    readings = [value for mark in ".," if (value := _parse_number(cell, mark)) is not None]
    return max(readings, key=float.is_integer)


def _find_decimal_mark(cells: Iterable[str], counts: bool | None, notes: Notes) -> str:
    """Return the decimal mark of the cells, or raise a question if a cell such as 1.218 leaves it open.

    `counts` says whether the column is named as counts, and is None if its name does not tell.
    """
    readings = {cell: (_parse_number(cell, "."), _parse_number(cell, ",")) for cell in cells}
    proofs = {
        ".,"[point is None]: cell
        for cell, (point, comma) in readings.items()
        if (point is None) != (comma is None)
    }
    if len(proofs) == 2:
        raise InputError(
            '"{with_point}" and "{with_comma}" use different decimal marks. Correct one; '
            '{option:decimal=","} shows the line.',
            "ambiguous-data",
            with_point=proofs["."],
            with_comma=proofs[","],
        )
    doubtful = [
        cell for cell, (point, comma) in readings.items() if None not in (point, comma) and point != comma
    ]
    whole = [point for point, comma in readings.values() if point == comma and point and point.is_integer()]
    marks = {"." if "." in cell else "," for cell in doubtful}
    # A spreadsheet that took 1.210 for a decimal saves it as 1.21, which then looks like proof.
    fractions = sum(
        value is not None and not value.is_integer() for pair in readings.values() for value in pair
    )
    mangled = counts and marks == set(proofs) and len(whole) > fractions - len(doubtful) > 0
    if not doubtful or (proofs and not mangled):
        return next(iter(proofs), ".")
    # Where thousands are marked, no plain number reaches 1000; where decimals are, few numbers are plain.
    unnamed_counts = counts is None and len(whole) > 1 and max(whole) < 1000
    named_counts = counts and (whole or not all(cell.endswith("000") for cell in doubtful))
    if len(marks) == 1 and not mangled and (named_counts or unnamed_counts):
        mark = "," if "." in marks else "."
        notes.say(
            '"{text}" was read as {number}: in counts, that is a thousands mark.',
            text=doubtful[0],
            number=f"{_parse_number(doubtful[0], mark):.0f}",
        )
        return mark
    # If other cells are whole numbers, the thousands mark is the likelier answer.
    order = sorted(".,", key=lambda mark: (mark in marks) == bool(whole and counts is not False))
    answers = (
        Answer({"decimal": mark}, say("it is {value:g}", value=_parse_number(doubtful[0], mark)))
        for mark in order
    )
    raise ask(
        say('"{doubtful}" may have a decimal mark or a thousands mark.', doubtful=doubtful[0]), *answers
    )


class NumberParser:
    """A parser reads the cells of one column, with the decimal mark that they show together.

    Call it with a cell and its line. It returns NaN for a missing cell, and for a censored cell that is among
    `may_be_censored`. `ranges` maps each such censored cell to its range. `counts` says whether the column is
    named as counts, or is None. A dash is zero in a `tabnet` table.
    """

    def __init__(
        self,
        cells: Iterable[str],
        options: Options,
        notes: Notes,
        counts: bool | None,
        tabnet: bool,
        may_be_censored: Iterable[str] = (),
    ) -> None:
        distinct = dict.fromkeys(cell for cell in cells if cell not in options.missing)
        censored = [cell for cell in may_be_censored if is_censored(cell) and cell not in options.missing]
        distinct |= dict.fromkeys(limit.number for cell in censored for limit in censoring.parse_limits(cell))
        self._mark = options.decimal or _find_decimal_mark(distinct, counts, notes)
        self._dash = 0.0 if (options.dash or ("zero" if tabnet else "missing")) == "zero" else math.nan
        self.ranges = {
            cell: censoring.rewrite_range(
                cell, lambda number: format_exactly(_parse_number(number, self._mark) or 0.0)
            )
            for cell in censored
            if all(
                _parse_number(limit.number, self._mark) is not None for limit in censoring.parse_limits(cell)
            )
        }
        self._known = dict.fromkeys([*options.missing, *self.ranges], math.nan)
        if options.dash is None and any(dash in distinct for dash in DASHES):
            if tabnet:
                notes.say(
                    '"-" was read as zero, as TabNet means it. If it means missing, say '
                    "{option:dash=missing}."
                )
            else:
                notes.say('"-" was read as missing. If it means zero, say {option:dash=zero}.')

    def __call__(self, cell: str, line: int) -> float:
        if cell not in self._known:
            value = math.nan if is_missing(cell) else _parse_number(cell, self._mark)
            if value is None:
                raise InputError(
                    'line {line:d}: "{cell}" is not a number. Correct it, or if the value is missing say '
                    "{answer}.",
                    "invalid-data",
                    line=line,
                    cell=cell,
                    answer=name_options({"missing": cell}),
                )
            self._known[cell] = self._dash if cell in DASHES else value
        return self._known[cell]
