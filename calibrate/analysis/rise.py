"""The rise of an epidemic in a curve of incidence, and when its effective number fell below 1."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats

# The rise is the climb between these shares of the way from trough to peak, as an engineer's rise time is.
# The ends are left out since the foot has few cases, and the peak's date is poorly determined.
_FOOT, _SHOULDER = 0.1, 0.9
# A clear rise at least doubles the median, and this share of the draws climbs at all.
_LEAST_RATIO, _LEAST_PROBABILITY = 2.0, 0.975
# A fall by this share of the peak so far parts one wave from the next.
_DEEP_DIP = 1 / 3
# Fine enough to date a rise to the day over a decade.
_GRID_POINTS = 4096


@dataclass(frozen=True)
class Rise:
    """`half_peak_time` is when incidence has fallen to half its peak, or else the end of the curve."""

    start: float
    end: float
    half_peak_time: float
    growth_rate: Floats  # of each draw, from start to end


def _at(times: Floats, curves: Floats, t: float) -> Floats:
    """Linear interpolation in `curves[time, draw]`."""
    after = int(np.clip(np.searchsorted(times, t), 1, len(times) - 1))
    share = (t - times[after - 1]) / (times[after] - times[after - 1])
    return np.asarray((1 - share) * curves[after - 1] + share * curves[after])


def _largest_climb(curve: Floats) -> tuple[int, int]:
    """Its trough and its peak. A shallow dip is part of a climb, and a deep one parts two waves."""
    climbs, trough, peak = [], 0, 0
    for index, height in enumerate(curve):
        if height < max(curve[trough], (1 - _DEEP_DIP) * curve[peak]):
            climbs.append((trough, peak))
            trough = peak = index
        elif height > curve[peak]:
            peak = index
    return max([*climbs, (trough, peak)], key=lambda climb: curve[climb[1]] - curve[climb[0]])


def find_rise(times: Floats, incidence: Floats) -> Rise | None:
    """The largest climb of the median of `incidence[time, draw]`. None if there is no clear one."""
    if len(times) < 2 or not np.isfinite(incidence).all():
        return None
    logs = np.log(np.maximum(incidence, 1e-300))
    grid = np.linspace(times[0], times[-1], _GRID_POINTS)
    median = np.exp(np.interp(grid, times, np.median(logs, axis=1)))
    trough, peak = _largest_climb(median)
    if median[peak] <= _LEAST_RATIO * median[trough]:
        return None
    climbed = (median - median[trough]) / (median[peak] - median[trough])
    end = trough + int(np.argmax(climbed[trough:] >= _SHOULDER))
    start = int(np.flatnonzero(climbed[:end] <= _FOOT)[-1])
    growth = (_at(times, logs, grid[end]) - _at(times, logs, grid[start])) / (grid[end] - grid[start])
    if np.mean(growth > 0) < _LEAST_PROBABILITY:
        return None
    halved = np.flatnonzero(median[peak:] < median[peak] / 2)
    return Rise(grid[start], grid[end], grid[peak + halved[0] if len(halved) else -1], growth)


def time_below_one(times: Floats, effective: Floats) -> Floats:
    """For each draw of `effective[time, draw]`, the fall through 1 that ends its net growth.

    A dip that later growth makes up for does not count. It is infinite for a draw that has not fallen yet,
    and minus infinity for one that was never above 1.
    """
    logs, draws = np.log(np.maximum(effective, 1e-300)), np.arange(effective.shape[1])
    last = np.argmax(np.cumsum(logs, axis=0), axis=0)
    following = np.minimum(last + 1, len(times) - 1)
    above, below = np.maximum(logs[last, draws], 0), logs[following, draws]
    with np.errstate(invalid="ignore", divide="ignore"):
        crossing = times[last] + (times[following] - times[last]) * np.nan_to_num(above / (above - below))
    return np.where(logs.max(axis=0) <= 0, -np.inf, np.where(following > last, crossing, np.inf))
