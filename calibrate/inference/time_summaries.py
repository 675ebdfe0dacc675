"""A curve that is known on a grid of times gives its peak, the time of that peak, and its mean.

Times and curves are arrays `[point, draw]`, since each draw has its own breakpoints.
"""

from collections.abc import Callable

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.model.events import step_back


def make_time_grids(first: float, last: float, intervals: int, shared: Floats, by_draw: Floats) -> Floats:
    """Return increasing times `[point, draw]` from `first` to `last`, with both sides of each breakpoint.

    A curve may jump or bend at a breakpoint, and often peaks there. All draws have the `shared` breakpoints,
    and each has its row of `by_draw[draw, breakpoint]`. Those outside the period become repeats of `last`.
    """
    breakpoints = np.hstack([np.broadcast_to(shared, (len(by_draw), len(shared))), by_draw])
    is_inside = (breakpoints > first) & (breakpoints <= last)
    breakpoints = np.where(is_inside, breakpoints, last)[:, is_inside.any(axis=0)]
    even = np.broadcast_to(np.linspace(first, last, intervals + 1), (len(by_draw), intervals + 1))
    return np.sort(np.hstack([even, np.maximum(step_back(breakpoints), first), breakpoints])).T


def average_over_time(times: Floats, curves: Floats) -> Floats:
    """Return each draw's mean over time, by the trapezoid rule."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.trapezoid(curves, times, axis=0) / (times[-1] - times[0]))


def locate_peak(times: Floats, curves: Floats) -> tuple[Floats, Floats]:
    """Return the first time of each draw's highest value, and that value.

    Where the curve is smooth, a parabola through the highest point and its neighbours finds the peak between
    the times of the grid. The curve counts as smooth if its curvature at those three points is alike.
    """
    highest, draws = curves.argmax(axis=0), np.arange(curves.shape[1])
    around = np.clip(highest + np.arange(-2, 3)[:, None], 0, len(times) - 1)
    near_times, near_values = times[around, draws], curves[around, draws]
    with np.errstate(all="ignore"):  # a repeated time, as at either end, gives NaN and so is not smooth
        slopes = np.diff(near_values, axis=0) / np.diff(near_times, axis=0)
        curvatures = np.diff(slopes, axis=0) / (near_times[2:] - near_times[:-2])
        is_smooth = (curvatures.max(axis=0) < 0) & (curvatures.min(axis=0) > 2 * curvatures.max(axis=0))
        slope = slopes[1] + curvatures[1] * (near_times[2] - near_times[1])
        shift = np.where(is_smooth, -slope / (2 * curvatures[1]), 0.0)
        peak = near_values[2] + np.where(is_smooth, slope * shift / 2, 0.0)
    return np.where(np.isnan(peak), np.nan, near_times[2] + shift), peak


#: Each key of [derive] that summarises a period has a function of the times and the curves.
SUMMARIES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "peak": lambda times, curves: locate_peak(times, curves)[1],
    "peak_time": lambda times, curves: locate_peak(times, curves)[0],
    "mean": average_over_time,
}
