"""This module finds the rise of an epidemic in a curve of incidence, and when its Rt fell below 1."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats

# The rise is the climb between these shares of the way from trough to peak, as an engineer's rise time is.
# The ends are left out since the foot has few cases, and the peak's date is poorly determined.
_FOOT, _SHOULDER = 0.1, 0.9
# A clear rise at least doubles the median, and this share of the draws climbs at all.
_LEAST_RATIO, _LEAST_PROBABILITY = 2.0, 0.975
# A fall by this share of the peak so far separates one wave from the next.
_DEEP_DIP = 1 / 3
# This grid is fine enough to date a rise to the day over a decade.
_GRID_POINTS = 4096


@dataclass(frozen=True)
class Rise:
    """A rise is the period in which incidence climbs from 10% to 90% of the way from trough to peak."""

    start: float
    end: float
    growth_rate: Floats  # each draw's exponential rate from start to end, per unit of time


def _interpolate(times: Floats, curves: Floats, t: float) -> Floats:
    """Return each draw of `curves[time, draw]` at the time `t`, by linear interpolation."""
    after = int(np.clip(np.searchsorted(times, t), 1, len(times) - 1))
    share = (t - times[after - 1]) / (times[after] - times[after - 1])
    return np.asarray((1 - share) * curves[after - 1] + share * curves[after])


def _find_largest_climb(curve: Floats) -> tuple[int, int]:
    """Return the indices of the trough and the peak of a curve's largest climb.

    A shallow dip is part of a climb, and a deep dip separates two waves.
    """
    climbs, trough, peak = [], 0, 0
    for index, height in enumerate(curve):
        if height < max(curve[trough], (1 - _DEEP_DIP) * curve[peak]):
            climbs.append((trough, peak))
            trough = peak = index
        elif height > curve[peak]:
            peak = index
    return max([*climbs, (trough, peak)], key=lambda climb: curve[climb[1]] - curve[climb[0]])


def find_rise(times: Floats, incidence: Floats) -> Rise | None:
    """Return the largest climb of the median of `incidence[time, draw]`, or None if no rise is clear."""
    if len(times) < 2 or not np.isfinite(incidence).all():
        return None
    logs = np.log(np.maximum(incidence, 1e-300))
    grid = np.linspace(times[0], times[-1], _GRID_POINTS)
    median = np.exp(np.interp(grid, times, np.median(logs, axis=1)))
    trough, peak = _find_largest_climb(median)
    if median[peak] <= _LEAST_RATIO * median[trough]:
        return None
    climbed = (median - median[trough]) / (median[peak] - median[trough])
    end = trough + int(np.argmax(climbed[trough:] >= _SHOULDER))
    start = int(np.flatnonzero(climbed[:end] <= _FOOT)[-1])
    growth = (_interpolate(times, logs, grid[end]) - _interpolate(times, logs, grid[start])) / (
        grid[end] - grid[start]
    )
    if np.mean(growth > 0) < _LEAST_PROBABILITY:
        return None
    return Rise(grid[start], grid[end], growth)


def has_subsided(incidence: Floats) -> bool:
    """Return whether a curve of incidence ends below the share of its peak at which a rise begins."""
    return bool(incidence[-1] < _FOOT * incidence.max())


def find_time_below_one(
    times: Floats, effective: Floats, generation_interval: Floats | float = np.inf
) -> Floats:
    """Return, for each draw of `effective[time, draw]`, the time of the fall through 1 that ends its wave.

    A dip that later growth makes up for does not count, and neither does one that growth has followed by the
    last of the evenly spaced `times`. Once a fall has halved infection, later growth is another wave. The
    time is infinite for a draw that has not fallen yet, and minus infinity for one that never grew.
    """
    logs, draws = np.log(np.maximum(effective, 1e-300)), np.arange(effective.shape[1])
    growth = np.cumsum(logs, axis=0)
    # Each generation multiplies infection by the effective number.
    generations_per_step = (times[1] - times[0]) / generation_interval
    with np.errstate(invalid="ignore"):
        is_halved = (np.maximum.accumulate(growth) - growth) * generations_per_step > np.log(2)
    has_halved = np.logical_or.accumulate(is_halved)
    last = np.argmax(np.where(has_halved, -np.inf, growth), axis=0)
    following = np.minimum(last + 1, len(times) - 1)
    above, below = logs[last, draws], logs[following, draws]
    with np.errstate(invalid="ignore", divide="ignore"):
        crossing = times[last] + (times[following] - times[last]) * np.nan_to_num(above / (above - below))
    is_still_growing = ~has_halved[-1] & (logs[-1] > 0)
    return np.where(is_still_growing, np.inf, np.where(above > 0, crossing, -np.inf))
