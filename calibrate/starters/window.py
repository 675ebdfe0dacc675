"""A starter analyses one season of a long file, which is chosen here."""

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.series.series import Series, take_rows

_YEAR, _LONGEST_PERIOD = np.timedelta64(380, "D"), 92
# A season's troughs are looked for this far to each side of its peak.
_REACH = np.timedelta64(210, "D")
# The season that is going on has lasted at least this long, so that its growth shows.
_SHORTEST_SEASON = np.timedelta64(112, "D")
# A season that ends this near the file's end takes in the remaining periods.
_NEAR_THE_END = np.timedelta64(56, "D")
_SMOOTHING_DAYS, _FEWEST_RECENT_CASES = 35, 10


def _compute_daily_rates(series: Series) -> Floats:
    """Return the cases per day in each period."""
    return np.asarray(series.value / ((series.end - series.start).astype(float) + 1))


def _find_largest_outbreak(series: Series) -> Series:
    """Return the periods from the trough before the highest peak to the trough after it."""
    rates = _compute_daily_rates(series)
    peak = series.start[np.nanargmax(rates)]
    before = np.where((series.start >= peak - _REACH) & (series.start <= peak), rates, np.nan)
    after = np.where((series.start <= peak + _REACH) & (series.start >= peak), rates, np.nan)
    first, last = len(series) - 1 - np.nanargmin(before[::-1]), int(np.nanargmin(after))
    if series.end[series.is_known][-1] - series.end[last] <= _NEAR_THE_END:
        last = len(series) - 1
    return take_rows(series, np.arange(first, last + 1))


def _find_current_season(series: Series) -> Series:
    """Return the periods from the deepest trough of the last year to the end of the file."""
    rates, age = _compute_daily_rates(series), series.end[-1] - series.start
    candidates = np.flatnonzero((age <= _YEAR) & (age >= _SHORTEST_SEASON) & ~np.isnan(rates))
    if not len(candidates):
        return take_rows(series, age <= _YEAR)
    distances = np.abs((series.start - series.start[candidates, None]).astype(float))
    levels = np.nanmean(np.where(distances <= _SMOOTHING_DAYS / 2, rates, np.nan), axis=1)
    return take_rows(series, np.arange(candidates[np.argmin(levels)], len(series)))


def _has_recent_cases(series: Series) -> bool:
    """Return whether the last weeks have enough cases for a season to be going on."""
    is_recent = series.end > series.end[-1] - _NEAR_THE_END
    return bool(np.nansum(series.value[is_recent]) >= _FEWEST_RECENT_CASES)


def choose_season(series: Series, is_current: bool) -> Series:
    """Return the season that is going on, if the file `is_current` and one is, or else the largest outbreak.

    A file of a year or less, or of yearly counts, is analysed whole.
    """
    if (
        not series.dated
        or series.end[-1] - series.start[0] <= _YEAR
        or np.median(series.end - series.start).astype(int) > _LONGEST_PERIOD
    ):
        return series
    is_going_on = is_current and _has_recent_cases(series)
    return _find_current_season(series) if is_going_on else _find_largest_outbreak(series)
