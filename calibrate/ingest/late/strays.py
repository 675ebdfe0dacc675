"""A stray is a time of report that lies so far after all the others that it must be mistyped.

The last time of report is taken for the present. A single wrong year would therefore make every count pass
for complete, and a growing epidemic would seem to have turned.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Integers

# A gap is long if it is `_LONGER` times the longest of the latest earlier gaps, given enough of those.
_LONGER, _EARLIER_GAPS, _FEWEST_GAPS = 3, 20, 5
_SHORTEST_DAYS, _YEAR = 7, 366
# Entries have stopped abruptly if there were so many rows in the fortnight before a gap. After the last
# case of an outbreak they taper off instead.
_BUSY_ROWS, _FORTNIGHT = 10, 14
# The rows after a gap are strays if there are at most this many, or this share of that fortnight's rows.
_FEW_ROWS, _FEW_SHARE = 2, 0.1


def find_last_sound_time(times: NDArray[Any], rows: Integers) -> Any:
    """Return the last of the `times` that is not a stray. `rows` has the number of rows with each time."""
    distinct, places = np.unique(times, return_inverse=True)
    is_dated, moments = distinct.dtype.kind == "M", distinct.astype(float)
    gaps, rows_so_far = np.diff(moments), np.cumsum(np.bincount(places, rows))
    rows_after = rows_so_far[-1] - rows_so_far[:-1]
    for index in np.flatnonzero(rows_after <= max(_FEW_ROWS, _FEW_SHARE * rows_so_far[-1])):
        earlier = gaps[max(index - _EARLIER_GAPS, 0) : index]
        if len(earlier) < _FEWEST_GAPS:
            continue
        if gaps[index] <= max(_LONGER * earlier.max(), _SHORTEST_DAYS if is_dated else 0):
            continue
        reach = max(2 * np.median(earlier), _FORTNIGHT if is_dated else 0)
        before = rows_so_far[index] - rows_so_far[moments <= moments[index] - reach].max(initial=0)
        is_abrupt = before >= _BUSY_ROWS or (is_dated and gaps[index] > _YEAR)
        if is_abrupt and rows_after[index] <= max(_FEW_ROWS, _FEW_SHARE * before):
            return distinct[index]
    return distinct[-1]
