"""A model has to beat these simple forecasts. Each returns draws, or none if the history is too short."""

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.series.future import make_next_periods, select_same_season
from calibrate.series.series import Series

_MEMORY = 104  # periods


def forecast_by_persistence(history: Series, horizon: int) -> Floats:
    """Return draws around the last value, for the period that lies `horizon` periods after `history`.

    They differ from it by the recent errors of such a forecast, as likely up as down. The errors are taken as
    ratios of the counts plus one, so that the spread grows with the counts.
    """
    known = np.flatnonzero(~np.isnan(history.value))
    if not len(known):
        return np.zeros(0)
    ahead, is_count = horizon + len(history) - 1 - known[-1], np.nanmin(history.value) >= 0
    scaled = np.log1p(history.value) if is_count else history.value
    misses = (scaled[ahead:] - scaled[:-ahead])[-_MEMORY:]
    misses = misses[~np.isnan(misses)]
    draws = scaled[known[-1]] + np.concatenate([misses, -misses, np.zeros(min(len(misses), 1))])
    return np.asarray(np.maximum(np.expm1(draws), 0) if is_count else draws)


def forecast_by_season(history: Series, horizon: int) -> Floats:
    """Return as draws the values of every earlier year within about two weeks of the forecast's date."""
    if not history.dated:
        return np.zeros(0)
    later = make_next_periods(history, horizon)
    return select_same_season(history, later.start[-1] + (later.end[-1] - later.start[-1]) // 2, 17.5)


BASELINES = {"persistence": forecast_by_persistence, "seasonal": forecast_by_season}
