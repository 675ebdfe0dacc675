"""A censored value is known only as a range, which is kept as text: "<5", ">=100" or ">0 <5"."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

_LIMIT = r"=?\s*[-+−]?[\d.,][^<>≤≥]*?"
_RANGE = re.compile(rf"(?:>(?P<lower>{_LIMIT}))?\s*(?:<(?P<upper>{_LIMIT}))?")


class Limit(NamedTuple):
    """A limit is one end of a range. `sign` is <, <=, > or >=, and `number` is as the cell writes it."""

    sign: str
    number: str


def parse_limits(cell: str) -> list[Limit]:
    """Return the one or two limits that a cell states, or an empty list if the cell is not a range."""
    if not (match := _RANGE.fullmatch(cell.replace("≤", "<=").replace("≥", ">="))):
        return []
    return [
        Limit(f"{sign}=" if text.startswith("=") else sign, text.removeprefix("=").strip())
        for sign, text in ((">", match["lower"]), ("<", match["upper"]))
        if text
    ]


def rewrite_range(cell: str, number: Callable[[str], str]) -> str:
    """Return a cell's range in the standard form, with each limit's number rewritten by `number`."""
    return " ".join(limit.sign + number(limit.number) for limit in parse_limits(cell))


def parse_bounds(text: str, whole: bool = False) -> tuple[float, float]:
    """Return the lower and upper end of a range, or with `whole` the least and greatest count in it."""
    lower, upper = 0.0 if whole else -math.inf, math.inf
    for sign, number in parse_limits(text):
        limit = float(number)
        if sign[0] == "<":
            upper = (math.floor(limit) if sign == "<=" else math.ceil(limit) - 1) if whole else limit
        else:
            lower = max(math.ceil(limit) if sign == ">=" else math.floor(limit) + 1, 0) if whole else limit
    return float(lower), float(upper)
