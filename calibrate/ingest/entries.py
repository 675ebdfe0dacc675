"""A value with its period, on the way from a table's cell to a Series."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

#: A first and a last day, or two plain numbers.
Period = tuple[Any, Any]


@dataclass(frozen=True, slots=True)
class Entry:
    """A censored value is NaN. `censored` then has its range, and `cell` the same as the table writes it.

    `beside` has the row's numbers in the other columns that were asked for.
    """

    period: Period
    value: float
    line: int
    censored: str = ""
    cell: str = ""
    beside: tuple[float, ...] = ()

    @property
    def is_known(self) -> bool:
        return bool(self.censored) or not math.isnan(self.value)


def after(moment: Any) -> Any:
    """The start of the period that follows one with this end."""
    return moment + dt.timedelta(1) if isinstance(moment, dt.date) else moment
