"""A sudden fall at the end of a series suggests that its last count is incomplete."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibrate.core.arrays import Floats
from calibrate.series.future import fill_gaps
from calibrate.series.series import Series, find_stops

# A fall is suspect if it leaves less than this share of the expected count, and is this many standard
# deviations deep. Just after a download, less will do. See docs/methods/incomplete-counts.md.
_SUSPECT, _SUSPECT_IF_FRESH = (0.6, 2.5), (0.75, 1.0)
# A final run of zeros is judged by its first zero if the count before it is at least this.
_FEWEST_CASES = 10
# In a daily series, this many last days are compared with the same days of earlier weeks.
_LAST_DAYS = 3
# The scatter comes from up to 25 earlier falls. With fewer than 5, it is taken to be at least 0.25.
_MOST_FALLS, _FEWEST_FALLS, _UNKNOWN_SCATTER = 25, 5, 0.25
_MAD_TO_SD = 1.48


def _make_comparable(series: Series) -> tuple[Floats, float]:
    """Return counts that can be compared with the last one, and the trend within the last week.

    Counts are scaled to the length of the last period, and the trend is then 1. A daily series instead gives
    the sum of the last days of each week, and the ratio of the last week's other days to those a week before.
    """
    series = fill_gaps(series)
    lengths = (find_stops(series) - series.start).astype(float)
    if np.any(lengths[-7 * 5 :] != 1):
        return np.asarray(series.value / lengths * lengths[-1]), 1.0
    weeks = np.where(lengths == 1, series.value, np.nan)[len(series) % 7 :].reshape(-1, 7)
    before = weeks[-2:, :-_LAST_DAYS].sum(axis=1) + 1
    return weeks[:, -_LAST_DAYS:].sum(axis=1), float(before[1] / before[0]) if len(weeks) > 1 else 1.0


def find_sudden_fall(series: Series, is_fresh: bool = False) -> tuple[float, float] | None:
    """Return the last count and its expected value if it is suspiciously low, or else None.

    A decline is expected to go on, and a rise only to stop, so that a true peak does not count. The trend
    leaves out the last count but one, which is often incomplete too. If ten or more cases are followed only
    by zeros, as in a table laid out for the whole year, the first zero is judged. A smaller fall is enough if
    the file `is_fresh`, which means that it was downloaded just after its last period.
    """
    counts, latest_trend = _make_comparable(series)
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
