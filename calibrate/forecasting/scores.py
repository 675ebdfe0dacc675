"""Proper scores of a forecast that is given as draws. Lower is better, in the data's units."""

from collections.abc import Sequence

import numpy as np

from calibrate.core.arrays import Floats

#: The central intervals of the weighted interval score, in percent: those of Mosqlimate.
INTERVALS = (50, 80, 90, 95)


def quantile(draws: Floats, level: float | Sequence[float]) -> Floats:
    """Over the last axis. It is one of the draws, so counts stay whole."""
    return np.asarray(np.quantile(draws, level, axis=-1, method="inverted_cdf"))


def interval(draws: Floats, percent: float) -> tuple[Floats, Floats]:
    return quantile(draws, (100 - percent) / 200), quantile(draws, (100 + percent) / 200)


def weighted_interval_score(observed: Floats | float, draws: Floats) -> Floats:
    """Bracher et al. 2021."""
    total = np.abs(observed - quantile(draws, 0.5)) / 2
    for percent in INTERVALS:
        lower, upper = interval(draws, percent)
        outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
        total = total + (100 - percent) / 200 * (upper - lower) + outside
    return np.asarray(total / (len(INTERVALS) + 0.5))


def ranked_probability_score(observed: Floats | float, draws: Floats) -> Floats:
    """The CRPS of the draws' own distribution: E|X - y| - E|X - X'| / 2 (Gneiting & Raftery 2007)."""
    count = draws.shape[-1]
    half_spread = np.sort(draws) @ (2 * np.arange(count) + 1 - count) / count**2
    return np.asarray(np.abs(draws - np.asarray(observed)[..., None]).mean(axis=-1) - half_spread)


def covers(observed: float, draws: Floats, percent: float) -> bool:
    lower, upper = interval(draws, percent)
    return bool(lower <= observed <= upper)
