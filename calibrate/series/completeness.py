"""How complete a series' last counts are: by what its file says, or else by their shape."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calibrate.core.arrays import Floats
from calibrate.series.future import filled
from calibrate.series.reports import Reports
from calibrate.series.series import Series, stops

#: A count is incomplete below this share of its final value.
COMPLETE = 0.8
# The latest periods whose share is worked out, and the earlier times that they are compared with.
_LATEST_PERIODS, _EARLIER_TIMES = 60, 26
# Fewer cases than this show no share.
_FEWEST_CASES = 10
# A fall is suspect if it leaves less than this share of the expected count, and is this many standard
# deviations deep. Just after a download, less will do. docs/methods/incomplete-counts.md has their errors.
_SUSPECT, _SUSPECT_IF_FRESH = (0.6, 2.5), (0.75, 1.0)
# Of a daily series, the last days are compared with the same days of earlier weeks.
_LAST_DAYS = 3
# The earlier falls that show a series' scatter. With too few of them it is taken to be at least this.
_MOST_FALLS, _FEWEST_FALLS, _UNKNOWN_SCATTER = 25, 5, 0.25
_MAD_TO_SD = 1.48


@dataclass(frozen=True, eq=False)
class Completeness:
    """What a file says of it. Like `Reports`, it has periods of its own.

    `shares` are of the final counts of the periods that begin at `start`, by the file's `column`. `remedy` is
    a line of a config that would correct them.
    """

    downloaded: Any = None
    column: str = ""
    remedy: str = ""
    start: NDArray[Any] | None = None
    shares: Floats | None = None

    def of(self, series: Series) -> Floats:
        return self.look_up_shares(series.start)

    def look_up_shares(self, start: NDArray[Any]) -> Floats:
        """Return the known share of each period that begins at `start`, or NaN where the file gives none."""
        if self.start is None or self.shares is None:
            return np.full(len(start), np.nan)
        rows = np.minimum(np.searchsorted(self.start, start), len(self.start) - 1)
        return np.where(self.start[rows] == start, self.shares[rows], np.nan)


def known_shares(reports: Reports) -> Floats:
    """For each period: what recent ones had at its age, over what they have now. NaN if they had few cases.

    Those have not all finished either, so the shares are on the high side.
    """
    latest, shares = reports.latest(reports.counts), np.full(len(reports.start), np.nan)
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


def _comparable(series: Series) -> tuple[Floats, float]:
    """The latest counts, as if all periods were as long as the last.

    For days, also the ratio of the rest of the last week to the same days a week before.
    """
    series = filled(series)
    lengths = (stops(series) - series.start).astype(float)
    if np.any(lengths[-7 * 5 :] != 1):
        return np.asarray(series.value / lengths * lengths[-1]), 1.0
    weeks = np.where(lengths == 1, series.value, np.nan)[len(series) % 7 :].reshape(-1, 7)
    before = weeks[-2:, :-_LAST_DAYS].sum(axis=1) + 1
    return weeks[:, -_LAST_DAYS:].sum(axis=1), float(before[1] / before[0]) if len(weeks) > 1 else 1.0


def sudden_fall(series: Series, is_fresh: bool = False) -> tuple[float, float] | None:
    """The last count and the one that the trend led to expect, if it lies suspiciously far below.

    A decline is expected to go on, and a rise only to stop, so that a true peak does not count. The trend
    leaves out the last count but one, which is often incomplete too. Of a final run of zeros, as a table of
    the whole year has, the first is judged, unless only a few cases came before it.
    """
    counts, latest_trend = _comparable(series)
    if len(before_zeros := np.trim_zeros(counts, "b")) and before_zeros[-1] >= _FEWEST_CASES:
        counts = counts[: len(before_zeros) + 1]
    counts = counts[-(_MOST_FALLS + 6) :]
    if len(counts) < 5 or not np.all(counts[-5:] >= 0):
        return None
    oldest, _, older, previous, last = sliding_window_view(np.where(counts < 0, np.nan, counts), 5).T
    expected = previous * np.sqrt(np.minimum((older + 1) / (oldest + 1), 1))
    if latest_trend > 0:  # an outbreak can peak and fall within a week
        expected[-1] = min(expected[-1], previous[-1] * latest_trend)
    falls = np.log((expected + 1) / (last + 1))
    earlier = np.abs(falls[:-2][~np.isnan(falls[:-2])])
    scatter = _MAD_TO_SD * np.median(earlier) if len(earlier) else 0.0
    scatter = scatter if len(earlier) >= _FEWEST_FALLS else max(scatter, _UNKNOWN_SCATTER)
    share, depth = _SUSPECT_IF_FRESH if is_fresh else _SUSPECT
    is_suspect = falls[-1] > max(-np.log(share), depth * np.sqrt(scatter**2 + 1 / (expected[-1] + 1)))
    return (float(last[-1]), float(expected[-1])) if is_suspect else None
