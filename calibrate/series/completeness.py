"""A file's times of report, or its own nowcast, show how complete its last counts are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats
from calibrate.series.reports import Reports

#: A count is incomplete below this share of its final value.
COMPLETE = 0.8
# The share is estimated for this many latest periods, from this many earlier times of report.
_LATEST_PERIODS, _EARLIER_TIMES = 60, 26
# Fewer cases than this show no share.
_FEWEST_CASES = 10


@dataclass(frozen=True, eq=False)
class Completeness:
    """This holds what a file shows of how complete its counts are. It has periods of its own.

    Attributes:
        downloaded: The time of the download or of the last report, or None if the file does not say.
        column: The heading of the column from which the shares come.
        remedy: A line of a config that would correct the counts, or "" if there is none.
        start: The start of each period that has a share.
        shares: The share of each period's final count that is known, or NaN.
    """

    downloaded: Any = None
    column: str = ""
    remedy: str = ""
    start: NDArray[Any] | None = None
    shares: Floats | None = None

    def look_up_shares(self, start: NDArray[Any]) -> Floats:
        """Return the known share of each period that begins at `start`, or NaN where the file gives none."""
        if self.start is None or self.shares is None:
            return np.full(len(start), np.nan)
        rows = np.minimum(np.searchsorted(self.start, start), len(self.start) - 1)
        return np.where(self.start[rows] == start, self.shares[rows], np.nan)


def estimate_known_shares(reports: Reports) -> Floats:
    """Return the share of each period's final count that is known, or NaN if too few cases show it.

    The share is the count that earlier periods had at the same reporting delay, divided by their latest
    count. Those periods have not all finished either, so the shares are on the high side.
    """
    latest, shares = reports.take_latest(reports.counts), np.full(len(reports.start), np.nan)
    earlier = np.arange(len(reports.times) - 1)[-_EARLIER_TIMES:]
    for row in range(len(latest))[-_LATEST_PERIODS:]:
        ends = reports.times[earlier] - (reports.times[-1] - reports.end[row])
        alike = (
            np.searchsorted(reports.start, ends - (reports.end[row] - reports.start[row]) / 2, "right") - 1
        )
        then, now = reports.counts[alike, earlier], latest[alike]
        usable = (alike >= 0) & (alike < row) & ~np.isnan(then + now)
        if now[usable].sum() >= _FEWEST_CASES:
            shares[row] = then[usable].sum() / now[usable].sum()
    return shares
