"""Cells as numbers. Whether a point or a comma is the decimal mark is settled by all the cells together."""

import math
import re
from collections.abc import Iterable

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.ingest.cells.words import is_missing
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.series import censoring
from calibrate.series.series import plain

DASHES = ("-", "–", "—")
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:\{mark}[0-9]*)?|\{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?:\{other}[0-9]{{3}})+(?:\{mark}[0-9]*)?)"
    )
    for mark, other in (".,", ",.")
}


def _tidy(cell: str) -> str:
    return _SPACED.sub(
        "", str(int(cell)) if cell.isdecimal() and len(cell) < 99 else cell.lstrip("'")
    ).replace("−", "-")


def _value(cell: str, mark: str) -> float | None:
    text = _tidy(cell)
    if not _FORMS[mark].fullmatch(text):
        return None
    value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return cell.isdecimal() or _value(cell, ".") is not None or _value(cell, ",") is not None


def is_censored(cell: str) -> bool:
    limits = censoring.limits_in(cell) if cell[:1] in "<>≤≥" else []
    return bool(limits) and all(is_number(limit.number) for limit in limits)


def rough_value(cell: str) -> float:
    """Of a number, before its column's decimal mark is settled: a whole reading comes first."""
    readings = [value for mark in ".," if (value := _value(cell, mark)) is not None]
    return max(readings, key=float.is_integer)


def _decimal_mark(cells: Iterable[str], counts: bool | None, notes: Notes) -> str:
    """`counts` is what the column's name says of it: True, False, or None for nothing."""
    readings = {cell: (_value(cell, "."), _value(cell, ",")) for cell in cells}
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
            number=f"{_value(doubtful[0], mark):.0f}",
        )
        return mark
    # Whole values beside it make a thousands mark the likelier.
    order = sorted(".,", key=lambda mark: (mark in marks) == bool(whole and counts is not False))
    answers = (
        Answer({"decimal": mark}, say("it is {value:g}", value=_value(doubtful[0], mark))) for mark in order
    )
    raise ask(
        say('"{doubtful}" may have a decimal mark or a thousands mark.', doubtful=doubtful[0]), *answers
    )


class NumberParser:
    """Reads the cells that it was made from. A missing cell is NaN.

    So is a censored one, if it is among the cells in `may_be_censored`. `ranges` then has it.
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
        distinct |= dict.fromkeys(limit.number for cell in censored for limit in censoring.limits_in(cell))
        self._mark = options.decimal or _decimal_mark(distinct, counts, notes)
        self._dash = 0.0 if (options.dash or ("zero" if tabnet else "missing")) == "zero" else math.nan
        self.ranges = {
            cell: censoring.written(cell, lambda number: plain(_value(number, self._mark) or 0.0))
            for cell in censored
            if all(_value(limit.number, self._mark) is not None for limit in censoring.limits_in(cell))
        }
        self._known = dict.fromkeys([*options.missing, *self.ranges], math.nan)
        if options.dash is None and any(dash in distinct for dash in DASHES):
            if tabnet:
                notes.say('"-" was read as zero, as TabNet means it. The option dash changes that.')
            else:
                notes.say('"-" was read as missing. If it means zero, set the option dash to zero.')

    def __call__(self, cell: str, line: int) -> float:
        if cell not in self._known:
            value = (
                self._dash if cell in DASHES else math.nan if is_missing(cell) else _value(cell, self._mark)
            )
            if value is None:
                raise InputError(
                    'line {line:d}: "{cell}" is not a number. Correct it, or if the value is missing say '
                    '{option:missing="{cell}"} (in a config, missing = "{cell}").',
                    "invalid-data",
                    line=line,
                    cell=cell,
                )
            self._known[cell] = value
        return self._known[cell]
