"""The regression's predictors describe recent growth, earlier years, depletion and the other series.

Arrays are `[period, series]`. A level is log(1 + count), and growth is a difference of levels. A step is a
period, or a week where periods are shorter, so that the days of the week cancel.
"""

import datetime as dt
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy

from calibrate.core.arrays import Floats
from calibrate.series.future import join_series, make_next_periods
from calibrate.series.series import Series, find_stops

LAGS = (0, 1, 2, 4, 8)  # steps
# At this count per step, the slopes are half way from those of small counts to those of large ones.
_LARGE_COUNT = 100
# An epidemic's own turns can explain this much variance in a week's level.
_SMOOTH_VARIANCE = 0.1
# These days from Easter take in Carnival and Holy Week, which move by a month from year to year.
_MOVABLE_HOLIDAYS = (-63, 21)
# Growth beyond this in a step is a backlog or a gap in reporting, and does not go on.
_MOST_GROWTH = 1.5


def measure_period_days(periods: Series) -> float:
    """Return the median length of the periods in days. A series without dates is taken as weekly."""
    return float(np.median((find_stops(periods) - periods.start).astype(float))) if periods.dated else 7.0


def count_periods_in_step(days: float) -> int:
    """Return how many periods of this many days make a step: about a week's, and at least one."""
    return max(round(7 / days), 1)


def chance_variance(count: Floats) -> Floats:
    """Return the variance that chance gives the level of a count, which is about twice a Poisson count's."""
    return 2 / (count + 3)


def shift_back(values: Floats, periods: int) -> Floats:
    """Return each row's value so many `periods` earlier. The first row stands in for those before it."""
    return values[np.maximum(np.arange(len(values)) - periods, 0)]


def _shift_ahead(values: Floats, periods: int) -> Floats:
    """Return for each row the value so many `periods` later, or NaN past the last row."""
    return np.concatenate([values, np.full((periods, *values.shape[1:]), np.nan)])[periods:]


def _trailing_mean(values: Floats, count: int, apart: int = 1) -> Floats:
    """Return for each row the mean of `count` values that end with it, and are `apart` rows apart."""
    return np.asarray(np.mean([shift_back(values, back * apart) for back in range(count)], axis=0))


def recent_mean(values: Floats, memory: float, prior_weight: float = 0.0) -> Floats:
    """Return for each row the mean of the values so far, with weights that fade over `memory` periods.

    Missing values have no weight. `prior_weight` shrinks the mean towards zero.
    """
    known, fading = ~np.isnan(values), [1, 1 / max(memory, 1) - 1]
    sums, weights = (scipy.signal.lfilter([1], fading, x, axis=0) for x in (np.nan_to_num(values), known))
    return np.asarray(sums / np.maximum(weights + prior_weight, 1e-12))


def interpolate_gaps(counts: Floats) -> Floats:
    """Return the counts with each missing one interpolated, as if growth were steady across the gap."""
    counts, rows = counts.copy(), np.arange(len(counts))
    for column in np.flatnonzero(np.isnan(counts).any(axis=0)):
        gap = np.isnan(counts[:, column])
        counts[gap, column] = np.expm1(np.interp(rows[gap], rows[~gap], np.log1p(counts[~gap, column])))
    return counts


def _cap_growth(level: Floats, before: Floats, steps: int) -> Floats:
    """Return the growth from the level `before` to `level`, limited to what is credible in so many steps."""
    return np.asarray(np.clip(level - before, -_MOST_GROWTH * steps**0.5, _MOST_GROWTH * steps**0.5))


@cache
def _find_easter(year: int) -> np.datetime64:
    return np.datetime64((dt.datetime(year, 1, 1) + pd.offsets.Easter()).date())


def _count_days_back(periods: Series) -> tuple[Floats, Floats]:
    """Return two arrays `[years back, period]` of the days from each period back to an earlier year.

    The first leads to the same date. The second leads to the same day counted from Easter, and is NaN for
    periods that are not near Easter.
    """
    if not periods.dated:
        return np.zeros((0, len(periods))), np.zeros((0, len(periods)))
    years = periods.start.astype("datetime64[Y]").astype(int) + 1970
    back = np.arange(1, years[-1] - years[0] + 1)[:, None]
    easters = np.array([_find_easter(year) for year in range(years[0], years[-1] + 1)]).astype(float)
    easter, then = easters[years - years[0]], years - years[0] - back
    since = periods.start.astype(float) - easter
    is_near = (since >= _MOVABLE_HOLIDAYS[0]) & (since < _MOVABLE_HOLIDAYS[1]) & (then >= 0)
    return 365.25 * back * np.ones(len(periods)), np.where(is_near, easter - easters[then], np.nan)


class _EarlierYears:
    """This averages over the periods at the same point of earlier years, or within `reach` periods of it.

    Only the first `known` of the `periods` have values, and the rest are those to forecast.
    """

    def __init__(self, periods: Series, known: int, days_back: Floats, reach: int = 0) -> None:
        starts, ends = periods.start.astype(float), find_stops(periods).astype(float)
        middles = np.nan_to_num((starts + ends) / 2 - days_back, nan=-np.inf)
        same = np.searchsorted(starts, middles, "right") - 1
        offsets = np.arange(-reach, reach + 1)[:, None, None]
        weights, rows, columns = np.broadcast_arrays(
            (reach + 1 - np.abs(offsets)) / (reach + 1) ** 2, np.arange(len(periods)), same + offsets
        )
        inside = (same >= 0) & (columns >= 0) & (columns < known)
        self._weights = scipy.sparse.csr_array(
            (weights[inside], (rows[inside], columns[inside])), shape=(len(periods), known)
        )

    def mean(self, values: Floats, weights: Floats | float = 1.0, prior_weight: float = 1.0) -> Floats:
        """Return each period's mean in earlier years, shrunk as if by `prior_weight` more years of zeros."""
        weights = weights * ~np.isnan(values)
        sums = self._weights @ (weights * np.nan_to_num(values))
        return np.asarray(sums / np.maximum(self._weights @ weights + prior_weight, 1e-12))


@dataclass(frozen=True)
class Recent:
    """A series' latest counts give its level at each of the `LAGS`, and its mean count in the last step."""

    levels: list[Floats]
    mean_count: Floats

    @classmethod
    def from_counts(cls, counts: Floats, step: int) -> "Recent":
        """Return the levels and the mean count at every period, for steps of `step` periods."""
        mean_count = _trailing_mean(counts, step)
        level = np.log1p(step * mean_count)
        return cls([shift_back(level, lag * step) for lag in LAGS], mean_count)

    def take_last(self) -> "Recent":
        """Return the same for the last period alone."""
        return Recent([level[-1] for level in self.levels], self.mean_count[-1])


def build_terms(recent: Recent, context: dict[str, Floats]) -> dict[str, Floats]:
    """Return the regression's terms by name, from a series' own latest counts and from their context."""
    others, level = dict(context), dict(zip(LAGS, recent.levels, strict=True))
    excess = np.clip(level[0] - others.pop("usual level"), -4, 4) * others.pop("trust in earlier years")
    trend = _cap_growth(level[0], (level[2] + level[4]) / 2, 3)
    return {
        "constant": np.ones_like(excess),
        **{f"growth, steps {a} to {b}": _cap_growth(level[a], level[b], b - a) for a, b in pairwise(LAGS)},
        "size of the last change": np.abs(_cap_growth(level[0], level[1], 1)),
        "excess over the usual level": excess,
        "excess, in the rising season": excess * np.tanh(2 * others["usual growth ahead"]),
        "trend, in a year of excess": trend * np.tanh(excess / 2),
        **others,
    }


class Predictors:
    """The predictors are computed together for series that have the same periods, with no period skipped.

    `size` is the recent count per step. `jaggedness` is the recent variance of the level beyond what chance
    and an epidemic's turns explain, as where reports come in batches. `largeness` goes from 0 to 1 as a
    change in the count comes to mean more: it grows with the size, unless the series is jagged.
    """

    def __init__(self, periods: Series, counts: Floats, horizons: int) -> None:
        self.days, self._counts, self._known = measure_period_days(periods), counts, ~np.isnan(counts)
        self.step = step = count_periods_in_step(self.days)
        whole, now = interpolate_gaps(counts), slice(len(counts))
        self.recent = Recent.from_counts(whole, step)
        self._level = level = np.where(self._known, self.recent.levels[0], np.nan)
        self.size = step * recent_mean(whole, 2 * step)
        self.jaggedness = self._measure_jaggedness()
        self.largeness = self.size / (self.size + _LARGE_COUNT * (1 + self.size * self.jaggedness / 2))

        timeline = join_series(periods, make_next_periods(periods, horizons))
        by_date, by_easter = _count_days_back(timeline)
        self._season = _EarlierYears(timeline, len(counts), by_date, reach=int(15 / self.days))
        self._holidays = [
            self._measure_dips(_EarlierYears(timeline, len(counts), x)) for x in (by_date, by_easter)
        ]
        self._weekdays = np.log1p(_trailing_mean(whole, 6, step))
        self._similarity = self._measure_similarity()
        trust = self._season.mean(np.where(self._known, 1.0, np.nan))[now]
        self._at_any_horizon = {
            "trust in earlier years": trust,
            "usual level": self._season.mean(level, prior_weight=0)[now],
            "usual growth lately": self._season.mean(level - shift_back(level, 3 * step))[now],
            "depletion": trust * self._measure_depletion(whole),
        }
        if counts.shape[1] > 1:
            levels = dict(zip(LAGS, self.recent.levels, strict=True))
            for lag in (2, 4):
                growth = _cap_growth(levels[0], levels[lag], lag)
                self._at_any_horizon[f"others' growth in {lag} steps"] = self._average_others(growth)

    def _measure_jaggedness(self) -> Floats:
        """Return the recent variance of the level that neither chance nor an epidemic's turns explain."""
        level, step = self._level, self.step
        bends = level - 2 * shift_back(level, step) + shift_back(level, 2 * step)
        bends[: 2 * step] = np.nan
        unexplained = np.minimum(bends**2 / 6, 2) - chance_variance(self.size)
        smooth = _SMOOTH_VARIANCE * self.days * step / 7
        return np.asarray(np.maximum(recent_mean(unexplained, 8 * step, 2 * step) - smooth, 0))

    def _measure_dips(self, years: _EarlierYears) -> Floats:
        """Return how far each period stood above its neighbours in earlier years, pooled over all series."""
        logs = np.log1p(self._counts)
        dips = np.clip(logs - (shift_back(logs, self.step) + _shift_ahead(logs, self.step)) / 2, -1, 1)
        weights = self.largeness * ~np.isnan(dips)
        total = weights.sum(axis=1, keepdims=True)
        pooled = np.nansum(weights * dips, axis=1, keepdims=True) / np.maximum(total, 1e-12)
        return years.mean(pooled, total / (total + 2))

    def _measure_depletion(self, counts: Floats) -> Floats:
        """Return the cases of about 16 weeks as a share of an earlier season's most, less a typical share."""
        lately = recent_mean(counts, 112 / self.days)
        record = np.maximum.accumulate(shift_back(lately, round(182 / self.days)))
        return np.asarray(np.minimum(lately / (record + 1), 1) - 0.3)

    def _measure_similarity(self) -> Floats:
        """Return for each two series the cubed correlation of their growth over four steps, or at least 0."""
        growth = np.nan_to_num(self._level - shift_back(self._level, 4 * self.step))
        growth /= np.maximum(np.linalg.norm(growth, axis=0), 1e-12)
        return np.asarray(np.maximum(growth.T @ growth, 0) ** 3 * (1 - np.eye(growth.shape[1])))

    def _average_others(self, values: Floats) -> Floats:
        """Return the other series' mean, weighted towards the similar and large, or 0 if none is similar."""
        weights = self.largeness * self._known
        return np.asarray((weights * values) @ self._similarity / (weights @ self._similarity + 0.02))

    def compute_outcomes(self, horizon: int) -> Floats:
        """Return the growth over the `horizon` periods after each period, or NaN where it is unknown."""
        growth = _shift_ahead(np.log1p(self._counts), horizon) - np.log1p(self.recent.mean_count)
        growth[: 2 * self.step] = np.nan
        return np.where(self._known, growth, np.nan)

    def build_context(self, horizon: int) -> dict[str, Floats]:
        """Return by name all that the terms need at this horizon, except the series' own latest counts."""
        known, (fixed, movable) = len(self._counts), self._holidays
        usual = self._season.mean(_shift_ahead(self._level, horizon + self.step // 2) - self._level)[:known]
        then = slice(horizon, known + horizon)
        context = self._at_any_horizon | {
            "usual growth ahead": usual,
            "fixed holidays": fixed[then] - fixed[:known] / self.step,
            "movable holidays ahead": movable[then],
            "movable holidays now": movable[:known] / self.step,
        }
        if self._counts.shape[1] > 1:
            context["others' usual growth ahead"] = self._average_others(usual)
        if self.step > 1:
            weekday = shift_back(self._weekdays, -horizon % self.step)
            context["day of the week"] = weekday - _trailing_mean(self._weekdays, self.step)
        return {name: np.broadcast_to(values, self._counts.shape) for name, values in context.items()}
