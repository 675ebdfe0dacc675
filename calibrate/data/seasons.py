"""The seasonal course of a series, learned from its earlier years and from the series of other places."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.data.series import Series, averaged, stops

_YEAR = 365.25
_SMOOTHING = 10.0  # days: the standard deviation of the kernel over the time of year


def _middles(series: Series) -> Floats:
    return (series.start.astype(float) + stops(series).astype(float)) / 2


def _growth(series: Series) -> tuple[Floats, Floats, Floats]:
    series = averaged(series)
    days, logs = _middles(series), np.log((series.value + 1) / (stops(series) - series.start).astype(float))
    rates = np.diff(logs) / np.diff(days)
    weights = 1 / (0.05 + 3 / (series.value[1:] + series.value[:-1] + 3))
    known = np.isfinite(rates)
    return (days[1:] + days[:-1])[known] / 2, rates[known], weights[known]


def around_year(history: Series, since: np.datetime64) -> Series:
    """Periods like those of `history`, from a year before `since` to a year after its end."""
    length = max(round(float(np.median((stops(history) - history.start).astype(float)))), 1)
    length = length if length in (7, 14) else 7
    end, year = stops(history)[-1], np.timedelta64(371, "D")
    before, after = (math.ceil(span.astype(int) / length) for span in (end - since + year, year))
    start = end + length * np.arange(-before, after)
    return Series(history.name, start, start + (length - 1), np.full(len(start), np.nan))


def usual_growth(history: Series, others: Sequence[Series], periods: Series) -> Series:
    """The usual growth rate per day in each of `periods`."""
    days, rates, weights = _growth(history)
    apart = (_middles(periods)[:, None] - days + _YEAR / 2) % _YEAR - _YEAR / 2
    kernel = np.exp(-0.5 * (apart / _SMOOTHING) ** 2) * weights
    return replace(periods, value=kernel @ rates / (kernel.sum(axis=1) + 20))
