"""The seasonal course of a series is learned from its earlier years and from other places' series.

The constants were chosen on Brazil's states and Rio de Janeiro's towns, from 2015 to 2023.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.series.series import Series, average_replicates, find_stops

_YEAR, _WEEK = 365.25, 7
_TIMES_OF_YEAR = np.arange(104) * _YEAR / 104
_LONGEST_PERIOD = 92  # days
# The latest days are not learned from: a forecast fits them, and their reports may be incomplete.
_RECENT = 84
# The standard deviation of the kernel, in days: with one year of large counts, and with many years.
_WIDEST, _NARROWEST = 20.0, 6.0
# The variance of a week's growth between years. The noise of small counts is weighed against it.
_BETWEEN_YEARS = 0.07
# The weights of the other places' mean and of zero growth, measured in years of the series itself.
_YEARS_OF_OTHERS, _YEARS_OF_NO_GROWTH = 3.0, 0.5


def _median_period_days(series: Series) -> float:
    return float(np.median((find_stops(series) - series.start).astype(float)))


def has_seasons(series: Series) -> bool:
    """Return whether a series can show seasons, which takes dated periods of up to three months."""
    return series.dated and _median_period_days(series) <= _LONGEST_PERIOD


def make_weeks_around(history: Series, since: np.datetime64) -> Series:
    """Return empty weeks from a year before `since` to two years after `history`.

    They are aligned so that one of them ends when `history` does.
    """
    if not has_seasons(history):
        raise InputError(
            "a season can be learned only from dated periods of up to three months. Remove this key.",
            "conflict",
        )
    end, year = find_stops(history)[-1], np.timedelta64(53 * _WEEK, "D")
    before, after = (math.ceil(reach.astype(int) / _WEEK) for reach in (end - since + year, 2 * year))
    start = end + _WEEK * np.arange(-before, after)
    return Series(history.name, start, start + (_WEEK - 1), np.full(len(start), np.nan))


def _sum_into_weeks(periods: Series, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each period's middle, length in days and counts, after adding up shorter periods by week.

    That removes the effect of the day of the week.
    """
    lengths = (find_stops(periods) - periods.start).astype(float)
    middles = periods.start.astype(float) + lengths / 2
    if np.median(lengths) >= _WEEK - 1:
        return middles, lengths, counts
    firsts = np.unique(middles // _WEEK, return_index=True)[1]
    summed = np.add.reduceat(lengths, firsts)
    return np.add.reduceat(middles * lengths, firsts) / summed, summed, np.add.reduceat(counts, firsts)


def _measure_growth(history: Series, others: Sequence[Series]) -> tuple[Floats, Floats, Floats]:
    """Return the day of each step between periods, its growth rate per day, and its weight in weeks.

    The rates and weights are `[step, place]`, with `history` as the first place.
    """
    counts = np.column_stack([history.value, *(other.value for other in others)])
    days, lengths, counts = _sum_into_weeks(history, np.where(counts >= 0, counts, np.nan))
    apart = np.diff(days)[:, None]
    rates = np.diff(np.log((counts + 1) / lengths[:, None]), axis=0) / apart
    weights = apart / _WEEK / (1 + (1 / (counts[1:] + 1) + 1 / (counts[:-1] + 1)) / _BETWEEN_YEARS)
    are_adjacent = apart <= 0.6 * (lengths[1:] + lengths[:-1])[:, None]
    is_used = np.isfinite(rates) & are_adjacent & (days[1:, None] < days[-1] - _RECENT + 1)
    return (days[1:] + days[:-1]) / 2, np.where(is_used, rates, 0.0), np.where(is_used, weights, 0.0)


def _measure_likeness(courses: Floats) -> Floats:
    """Return each other column's squared correlation with the first column, or 0 if it is negative."""
    centred = courses - courses.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    if sizes[0] < 1e-9:  # a series with no earlier season gives all other places the same weight
        return np.ones(len(sizes) - 1)
    return np.asarray(np.maximum(centred[:, 0] @ centred[:, 1:] / (sizes[0] * sizes[1:] + 1e-18), 0) ** 2)


def learn_usual_growth(history: Series, others: Sequence[Series], weeks: Series) -> Series:
    """Return `weeks` with the usual growth rate of the cases, per day, as their values.

    The rate is a weighted mean over the same time of earlier years. It is shrunk towards that of the places
    whose seasons are alike, and towards zero, the more so the fewer cases and years there are. The series of
    the `others` must have the periods of `history`.
    """
    days, rates, weights = _measure_growth(average_replicates(history), others)
    years = weights.sum(axis=0) * _WEEK / _YEAR
    width = _WIDEST / math.sqrt(max(years[0] + min(years[1:].sum(), _YEARS_OF_OTHERS), 1))
    width = max(width, _NARROWEST, _median_period_days(history) / 2)
    apart = (_TIMES_OF_YEAR[:, None] - days + _YEAR / 2) % _YEAR - _YEAR / 2
    kernel = np.exp(-0.5 * (apart / width) ** 2) * _WEEK / (width * math.sqrt(math.tau))
    sums, evidence = kernel @ (weights * rates), kernel @ weights
    likeness = _measure_likeness(sums / (evidence + _YEARS_OF_NO_GROWTH))
    borrowed = evidence[:, 1:] @ likeness
    share = _YEARS_OF_OTHERS / np.maximum(borrowed, _YEARS_OF_OTHERS)
    course = (sums[:, 0] + share * (sums[:, 1:] @ likeness)) / (
        evidence[:, 0] + share * borrowed + _YEARS_OF_NO_GROWTH
    )
    middles = weeks.start.astype(float) + _WEEK / 2
    return replace(weeks, value=np.interp(middles, _TIMES_OF_YEAR, course, period=_YEAR))
