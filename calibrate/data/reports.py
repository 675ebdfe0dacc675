"""When the cases of a series became known: the reporting triangle."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from calibrate.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Reports:
    """The counts of each period, as they stood at each of the times at which the data were seen.

    `start` and `end` are the periods, as in a `Series`. `times` increase, and are days or numbers as the
    periods are: the downloads, or the last day of each period of entry. `counts[period, time]` is cumulative
    over the times, and can fall. It is NaN where the count is unknown: before the period began, and in a
    download that lacks the period.
    """

    start: NDArray[Any]
    end: NDArray[Any]
    times: NDArray[Any]
    counts: Floats
