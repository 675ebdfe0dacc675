"""The season's peak is described here, as far as a forecast's draws allow."""

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.forecasting.predictors import count_periods_in_step, measure_period_days
from calibrate.forecasting.scores import PERCENTS, quantile
from calibrate.results.summaries.present import AS_FACT
from calibrate.results.summaries.projections import Peak, PeakStatus
from calibrate.series.series import Series, format_moment

# Flat counts rise in half of the draws. This is three standard errors more, with a thousand draws.
_RISING = 0.55


def _is_rising_at_end(paths: Floats, step: int) -> bool:
    """Return whether the last `step` periods of `paths[period, draw]` tend to exceed those before them."""
    if len(paths) < 2 * step:
        return False
    return bool(np.mean(paths[-step:].sum(axis=0) > paths[-2 * step : -step].sum(axis=0)) > _RISING)


def _choose_status(has_passed: float, at_end: float, is_rising: bool) -> PeakStatus:
    """Return the peak's status, from the probabilities that it has passed and that it is at the very end."""
    if has_passed < 0.5:
        return "perhaps-later" if at_end >= 1 - AS_FACT else "ahead"
    if is_rising:
        return "rising-again"
    return "passed" if has_passed >= AS_FACT else "perhaps-passed"


def describe_peak(series: Series, paths: Floats, peaks: Integers, added: int) -> Peak:
    """Describe the peak from `peaks`, the row of `series` in which each draw is highest.

    The last `added` rows are forecast, and `paths[period, draw]` end where `series` does. Daily counts are
    compared by whole weeks at their end.
    """
    step, chances = count_periods_in_step(measure_period_days(series)), np.bincount(peaks) / len(peaks)
    has_passed = float(np.mean(peaks < len(series) - added))
    at_end = float(np.mean(peaks >= len(series) - min(step, added)))
    status = _choose_status(has_passed, at_end, _is_rising_at_end(paths, step))
    dates = {
        f"q{level:g}": format_moment(series.start[int(quantile(peaks.astype(float), level / 100))])
        for level in PERCENTS
    }
    likeliest = format_moment(series.start[chances.argmax()])
    return Peak(
        **dates,
        has_passed=has_passed,
        in_last_period=float(np.mean(peaks == len(series) - 1)),
        status=status,
        date=likeliest if status in ("passed", "ahead") and chances.max() >= AS_FACT else None,
        not_before=dates["q10"],
        likeliest=likeliest,
        chance_of_likeliest=float(chances.max()),
    )


def describe_unknown_peak(season: Series, added: int) -> Peak:
    """Describe the peak of a season whose last counts may be incomplete, so that their fall means nothing."""
    highest = int(np.nan_to_num(season.value[:-added], nan=-np.inf).argmax()) if len(season) > added else 0
    unknown = dict.fromkeys([*(f"q{level:g}" for level in PERCENTS), "has_passed", "in_last_period", "date"])
    return Peak.model_validate(
        unknown | {"status": "unknown", "not_before": format_moment(season.start[highest])}
    )
