"""Censored values, of which only a range is known. They are kept as text: "<5", ">=100" or ">0 <5"."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

_LIMIT = r"=?\s*[-+−]?[\d.,][^<>≤≥]*?"
_RANGE = re.compile(rf"(?:>(?P<lower>{_LIMIT}))?\s*(?:<(?P<upper>{_LIMIT}))?")


class Limit(NamedTuple):
    """`sign` is one of <, <=, > and >=."""

    sign: str
    number: str


def limits_in(cell: str) -> list[Limit]:
    """Empty for a cell that is not written as a range. The numbers are as the cell has them."""
    if not (match := _RANGE.fullmatch(cell.replace("≤", "<=").replace("≥", ">="))):
        return []
    return [
        Limit(sign + "=" * text.startswith("="), text.removeprefix("=").strip())
        for sign, text in ((">", match["lower"]), ("<", match["upper"]))
        if text
    ]


def written(cell: str, number: Callable[[str], str]) -> str:
    return " ".join(limit.sign + number(limit.number) for limit in limits_in(cell))


def bounds(text: str, whole: bool = False) -> tuple[float, float]:
    """The ends of the range. With `whole`, the least and the greatest count in it."""
    lower, upper = 0.0 if whole else -math.inf, math.inf
    for sign, number in limits_in(text):
        limit = float(number)
        if sign[0] == "<":
            upper = (math.floor(limit) if sign == "<=" else math.ceil(limit) - 1) if whole else limit
        else:
            lower = max(math.ceil(limit) if sign == ">=" else math.floor(limit) + 1, 0) if whole else limit
    return float(lower), float(upper)
