"""A covariate strays from the rule for its future. The rule's errors in the past show how far."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.series.future import fill_gaps
from calibrate.series.series import Series, find_stops, take_rows

_YEAR = 365.25
_FEWEST_ERRORS = 8
_MOST_ERRORS = 1100  # only the latest are used, which is three years of daily values
# The spread at a time of year comes from the errors within this many days of it. The spread of the whole year
# is mixed in, with the weight of this many errors.
_SAME_SEASON, _WEIGHT_OF_YEAR = 30, 2


@dataclass(frozen=True)
class FutureValues:
    """A covariate's future values are normal in each period, and are then clipped to `bounds`.

    Attributes:
        centres: The mean in each period ahead.
        spreads: The standard deviation in each period ahead.
        kept: The autocorrelation of the deviations, which are in proportion to an AR(1) process that starts
            at zero.
        of_roots: Whether `centres` and `spreads` describe the square root of the value.
    """

    centres: Floats
    spreads: Floats
    kept: float
    of_roots: bool
    bounds: tuple[float, float]


def _find_middles(series: Series) -> Floats:
    """Return the middle of each period, in days since 1970."""
    return (series.start.astype(float) + find_stops(series).astype(float)) / 2


def _count_days_apart(days: Floats, other_days: Floats) -> Floats:
    """Return the distance in days between times of year, as `[day, other day]`, whatever their years."""
    return np.abs((days[:, None] - other_days + _YEAR / 2) % _YEAR - _YEAR / 2)


def _choose_bounds(values: Floats) -> tuple[float, float]:
    """Return limits that keep an amount positive, a share below 1 and a percentage below 100."""
    if (least := float(np.nanmin(values))) < 0:
        return -np.inf, np.inf
    return least / 2, next(most for most in (1.0, 100.0, np.inf) if np.nanmax(values) <= most)


def _autocorrelation(deviations: Floats) -> float:
    """Return the autocorrelation at a lag of one period. A negative one counts as zero."""
    products = deviations[1:] * deviations[:-1]
    if np.isnan(products).all():
        return 0.0
    return float(np.clip(np.nanmean(products) / np.nanmean(deviations**2), 0.0, 0.999))


def _compute_seasonal_errors(past: Series, values: Floats) -> Floats:
    """Return each of the latest values, minus the mean at that time of year in the other years."""
    days, is_known = _find_middles(past), ~np.isnan(values)
    latest, reach = days[-_MOST_ERRORS:], np.median(np.diff(days)) / 2 + 0.5
    alike = (
        (_count_days_apart(latest, days) <= reach) & (np.abs(latest[:, None] - days) > _YEAR / 2) & is_known
    )
    with np.errstate(invalid="ignore"):
        return np.asarray(values[-_MOST_ERRORS:] - alike @ np.nan_to_num(values) / alike.sum(axis=1))


def _prepare_past(series: Series) -> tuple[Series, Floats, bool]:
    """Return the series up to its last value, the values to model, and whether those are square roots.

    An amount such as rain varies more where it is larger, and its square root does not.
    """
    past = fill_gaps(take_rows(series, np.arange(len(series)) <= np.flatnonzero(~np.isnan(series.value))[-1]))
    of_roots = bool(np.nanmin(past.value) >= 0)
    return past, np.sqrt(past.value) if of_roots else past.value, of_roots


def is_uncertain(series: Series, rule: str) -> bool:
    """Return whether the covariate's past shows enough errors of `rule` to give its future a spread.

    `rule` is "last" for holding the last value, and any other repeats the season. A series with only two
    distinct values is a switch, which does not drift.
    """
    if len(np.unique(series.value[~np.isnan(series.value)])) <= 2 or (rule != "last" and not series.dated):
        return False
    past, values, _ = _prepare_past(series)
    errors = np.diff(values) if rule == "last" else _compute_seasonal_errors(past, values)
    errors = errors[~np.isnan(errors)]
    return len(errors) >= _FEWEST_ERRORS and bool(np.abs(errors).max() > 1e-9 * np.nanmax(np.abs(values)))


def _spread_around_last(values: Floats, count: int) -> tuple[Floats, Floats, float]:
    """Return the centres, spreads and autocorrelation for `count` periods that hold the last value.

    The spread at each horizon is that of the past changes over as many periods.
    """
    kept, squares = _autocorrelation(values - np.nanmean(values)), list[float]()
    for horizon in range(1, min(count, len(values) // 2) + 1):
        changes = values[horizon:] - values[:-horizon]
        squares.append(squares[-1] if np.isnan(changes).all() else float(np.nanmean(changes**2)))
    # Beyond half of the record, the variance grows as that of the AR(1) process does.
    growth = 1 - kept ** (2 * np.arange(len(squares), count + 1))
    variances = np.append(squares, squares[-1] * growth[1:] / growth[0])
    return np.full(count, values[-1]), np.sqrt(variances), kept


def _spread_around_season(
    past: Series, values: Floats, later: Series, of_roots: bool
) -> tuple[Floats, Floats, float]:
    """Return the centres, spreads and autocorrelation for the periods `later`, which repeat the season.

    The latest anomaly fades, while the spread grows to the usual one for the time of year.
    """
    errors = _compute_seasonal_errors(past, values)
    days, is_known = _find_middles(past)[-len(errors) :], ~np.isnan(errors)

    def estimate_spread(wanted: Floats) -> Floats:
        near, squares = _count_days_apart(wanted, days[is_known]) <= _SAME_SEASON, errors[is_known] ** 2
        return np.sqrt(
            (near @ squares + _WEIGHT_OF_YEAR * squares.mean()) / (near.sum(axis=1) + _WEIGHT_OF_YEAR)
        )

    anomalies, usual = errors / estimate_spread(days), estimate_spread(_find_middles(later))
    remaining = (kept := _autocorrelation(anomalies)) ** np.arange(1, len(later) + 1)
    # The mean of a square is the square of the mean plus the variance.
    centres = np.sqrt(np.maximum(later.value - usual**2, 0)) if of_roots else later.value
    return centres + usual * remaining * np.nan_to_num(anomalies[-1]), usual * np.sqrt(1 - remaining**2), kept


def describe_future_values(series: Series, rule: str, later: Series) -> FutureValues:
    """Return the distribution of a covariate in the periods `later`, whose values are those of `rule`.

    The series must pass `is_uncertain`.
    """
    past, values, of_roots = _prepare_past(series)
    if rule == "last":
        centres, spreads, kept = _spread_around_last(values, len(later))
    else:
        centres, spreads, kept = _spread_around_season(past, values, later, of_roots)
    return FutureValues(centres, spreads, kept, of_roots, _choose_bounds(past.value))
