"""How a covariate may stray from the rule for its future, judged by the rule's errors in its own past."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.series.future import filled
from calibrate.series.series import Series, stops, subset

_YEAR = 365.25
_FEWEST_ERRORS = 8
_MOST_ERRORS = 1100  # the latest: three years of days
# Errors within so many days of a time of year give its spread, beside this many of the whole year's size.
_SAME_SEASON, _WEIGHT_OF_YEAR = 30, 2


@dataclass(frozen=True)
class FutureValues:
    """In each period ahead the value is normal, or its root is, and is then held within `bounds`.

    The deviations from `centres` are in proportion to an AR(1) process that starts at zero, and keeps the
    share `kept` from one period to the next.
    """

    centres: Floats
    spreads: Floats
    kept: float
    of_roots: bool
    bounds: tuple[float, float]


def _middles(series: Series) -> Floats:
    return (series.start.astype(float) + stops(series).astype(float)) / 2


def _apart_in_year(days: Floats, other_days: Floats) -> Floats:
    return np.abs((days[:, None] - other_days + _YEAR / 2) % _YEAR - _YEAR / 2)


def _bounds(values: Floats) -> tuple[float, float]:
    """Amounts stay positive, and shares and percentages stay such."""
    if (least := float(np.nanmin(values))) < 0:
        return -np.inf, np.inf
    return least / 2, next(most for most in (1.0, 100.0, np.inf) if np.nanmax(values) <= most)


def _autocorrelation(deviations: Floats) -> float:
    """At a lag of one period. A negative one counts as none."""
    products = deviations[1:] * deviations[:-1]
    if np.isnan(products).all():
        return 0.0
    return float(np.clip(np.nanmean(products) / np.nanmean(deviations**2), 0.0, 0.999))


def _seasonal_errors(past: Series, values: Floats) -> Floats:
    """Each of the latest values, less the mean of that time of year in the other years."""
    days, is_known = _middles(past), ~np.isnan(values)
    latest, reach = days[-_MOST_ERRORS:], np.median(np.diff(days)) / 2 + 0.5
    alike = (_apart_in_year(latest, days) <= reach) & (np.abs(latest[:, None] - days) > _YEAR / 2) & is_known
    with np.errstate(invalid="ignore"):
        return np.asarray(values[-_MOST_ERRORS:] - alike @ np.nan_to_num(values) / alike.sum(axis=1))


def _past(series: Series) -> tuple[Series, Floats, bool]:
    """Up to the last value. Amounts such as rain vary more where they are larger, and their roots do not."""
    past = filled(subset(series, np.arange(len(series)) <= np.flatnonzero(~np.isnan(series.value))[-1]))
    of_roots = bool(np.nanmin(past.value) >= 0)
    return past, np.sqrt(past.value) if of_roots else past.value, of_roots


def is_uncertain(series: Series, rule: str) -> bool:
    """Whether the rule has a record of errors. A series of two values is a switch, which does not drift."""
    if len(np.unique(series.value[~np.isnan(series.value)])) <= 2 or (rule != "last" and not series.dated):
        return False
    past, values, _ = _past(series)
    errors = np.diff(values) if rule == "last" else _seasonal_errors(past, values)
    errors = errors[~np.isnan(errors)]
    return len(errors) >= _FEWEST_ERRORS and bool(np.abs(errors).max() > 1e-9 * np.nanmax(np.abs(values)))


def _around_last(values: Floats, count: int) -> tuple[Floats, Floats, float]:
    """The spread at each horizon is that of the past changes over so many periods."""
    kept, squares = _autocorrelation(values - np.nanmean(values)), list[float]()
    for horizon in range(1, min(count, len(values) // 2) + 1):
        changes = values[horizon:] - values[:-horizon]
        squares.append(squares[-1] if np.isnan(changes).all() else float(np.nanmean(changes**2)))
    # Beyond half of the record, it grows as the AR(1) process does.
    growth = 1 - kept ** (2 * np.arange(len(squares), count + 1))
    variances = np.append(squares, squares[-1] * growth[1:] / growth[0])
    return np.full(count, values[-1]), np.sqrt(variances), kept


def _around_season(
    past: Series, values: Floats, later: Series, of_roots: bool
) -> tuple[Floats, Floats, float]:
    """The latest anomaly fades, while the spread grows to that of the time of year."""
    errors = _seasonal_errors(past, values)
    days, is_known = _middles(past)[-len(errors) :], ~np.isnan(errors)

    def usual_spread(wanted: Floats) -> Floats:
        near, squares = _apart_in_year(wanted, days[is_known]) <= _SAME_SEASON, errors[is_known] ** 2
        return np.sqrt(
            (near @ squares + _WEIGHT_OF_YEAR * squares.mean()) / (near.sum(axis=1) + _WEIGHT_OF_YEAR)
        )

    anomalies, usual = errors / usual_spread(days), usual_spread(_middles(later))
    left = (kept := _autocorrelation(anomalies)) ** np.arange(1, len(later) + 1)
    # The mean of a square is the square of the mean plus the variance.
    centres = np.sqrt(np.maximum(later.value - usual**2, 0)) if of_roots else later.value
    return centres + usual * left * np.nan_to_num(anomalies[-1]), usual * np.sqrt(1 - left**2), kept


def future_values(series: Series, rule: str, later: Series) -> FutureValues:
    """Of a series that `is_uncertain`. `later` has the rule's values for the periods that follow it."""
    past, values, of_roots = _past(series)
    if rule == "last":
        centres, spreads, kept = _around_last(values, len(later))
    else:
        centres, spreads, kept = _around_season(past, values, later, of_roots)
    return FutureValues(centres, spreads, kept, of_roots, _bounds(past.value))
