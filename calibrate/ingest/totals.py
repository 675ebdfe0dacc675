"""A table's totals are checked against their parts, and never taken as data."""

import math
from collections.abc import Iterable

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.series.series import format_exactly


def adds_up(parts: Iterable[float], total: float) -> bool:
    """Return whether the known parts sum to `total`, allowing for rounded decimals. A NaN total passes."""
    known = [part for part in parts if not math.isnan(part)]
    rounding = 0.0 if all(value % 1 == 0 for value in (*known, total)) else 0.002 * abs(total)
    return math.isnan(total) or abs(math.fsum(known) - total) <= rounding


def make_total_error(line: int, parts: Iterable[float], total: float, more: str = "") -> InputError:
    """Return the error for a wrong total. It is not a question, since the table is most likely damaged."""
    return InputError(
        "line {line:d}: the values do not add up to the stated total: they make {value}, not {stated}.{more} "
        "Export the table again. Only if its totals are known not to be sums, say {option:totals=ignore}.",
        "invalid-data",
        line=line,
        value=format_exactly(float(np.nansum(list(parts)))),
        stated=format_exactly(total),
        more=more,
    )


def find_unnamed_total(strata: Floats) -> int | None:
    """Return the row of `strata[stratum, period]` that is always the sum of the others, or None.

    Brazil beside its regions is such a row. With very few rows or periods the sum may be chance.
    """
    known = np.nan_to_num(strata)
    if np.count_nonzero(known.any(axis=1)) < 3 or (known.shape[1] < 2 and len(known) < 5):
        return None
    total_rows = np.flatnonzero(np.all(2 * known == known.sum(axis=0), axis=1))
    return int(total_rows[0]) if len(total_rows) else None
