"""A robust regression for each horizon forecasts the coming growth from `predictors`, without a model.

One regression serves a series and the others beside it. Every slope has one value for small counts and
another for large ones, since a change in a small count is mostly chance. A second regression gives the scale
of the errors, which follow Student's t.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import scipy

from calibrate.core.arrays import Floats
from calibrate.core.messages import Message, say
from calibrate.forecasting.predictors import (
    LAGS,
    Predictors,
    Recent,
    build_terms,
    chance_variance,
    count_periods_in_step,
    interpolate_gaps,
    measure_period_days,
    recent_mean,
    shift_back,
)
from calibrate.forecasting.regression_priors import PRIORS, Priors, interpolate_means
from calibrate.series.future import fill_gaps
from calibrate.series.incomplete import draw_final_counts, get_nowcast
from calibrate.series.series import Series, average_replicates, take_rows

DRAWS = 1000
_REACH = 93  # days, since the regression is tested to 13 weeks and to 3 months
_DEGREES_OF_FREEDOM = 5
_MEMORY = 8 * 365  # days, over which the weight of old data falls by a factor of e
_TYPICAL_SD = 0.3  # of a level's error


def _solve_ridge(
    design: Floats, outcomes: Floats, weights: Floats, prior: Floats, precision: Floats
) -> Floats:
    """Return the posterior mean of the slopes under a normal prior. `design` is `[term, observation]`."""
    roots = np.sqrt(weights)
    weighted, residuals = design * roots, (outcomes - prior @ design) * roots
    return prior + np.linalg.solve(weighted @ weighted.T + precision, weighted @ residuals)


def _build_design(by_name: dict[str, Floats], largeness: Floats) -> Floats:
    """Return the design with each term twice: first weighted for small counts, and then for large ones."""
    stacked = np.stack(np.broadcast_arrays(*by_name.values()))
    return np.concatenate([stacked * (1 - largeness), stacked * largeness])


class HorizonFit:
    """The regression at one horizon is fitted to all series together, with that of its errors' scale.

    `scale` is each series' expected absolute error in the level, at the last period. `errors` are the
    residuals as `[period, series]`, each divided by its own scale.
    """

    def __init__(self, predictors: Predictors, horizon: int, priors: Priors) -> None:
        self._horizon, self._step, self._days = horizon, predictors.step, predictors.days
        # The days ahead are counted from the middle of the last step.
        self._days_ahead = predictors.days * (horizon + predictors.step // 2)
        # Outcomes that overlap in time are not independent, so the priors count for more.
        self._overlap = max(horizon / predictors.step, 1)
        context, outcomes = predictors.build_context(horizon), predictors.compute_outcomes(horizon)
        by_name = build_terms(predictors.recent, context)
        age = predictors.days * np.arange(len(outcomes))[::-1, None]
        weights = (~np.isnan(outcomes) * np.exp(-age / _MEMORY) / predictors.step).ravel()
        chance = chance_variance(predictors.size / predictors.step)
        rough_sd = np.sqrt(0.001 * self._days_ahead + chance + predictors.jaggedness)

        design = _build_design(by_name, predictors.largeness) / rough_sd
        self.names = list(by_name)
        self.slopes = self._fit_slopes(design, outcomes / rough_sd, weights, priors)
        errors = outcomes / rough_sd - np.tensordot(self.slopes, design, 1)

        scale_terms = {
            "constant": np.ones_like(rough_sd),
            "rough sd": np.log(rough_sd / _TYPICAL_SD),
            "level": np.log1p(predictors.size) / 2 - 2.5,
            "own recent errors": self._measure_recent_errors(errors),
            "size of the last change": np.log(by_name["size of the last change"] / rough_sd + 0.5),
            "usual growth ahead": by_name["usual growth ahead"],
        }
        self.scale_names = list(scale_terms)
        self.scale_slopes = self._fit_scale(scale_terms, errors, weights, priors)
        factor = np.exp(np.tensordot(self.scale_slopes, list(scale_terms.values()), 1))
        self.scale, self.errors = rough_sd[-1] * factor[-1], errors / factor
        self._context = {name: values[-1].copy() for name, values in context.items()}
        self._largeness = predictors.largeness[-1]

    def _fit_slopes(self, design: Floats, outcomes: Floats, weights: Floats, priors: Priors) -> Floats:
        """Return the slopes after two rounds of reweighting for Student's t, starting from the prior."""
        design, outcomes = design.reshape(len(design), -1), np.nan_to_num(outcomes).ravel()
        slopes = prior = np.concatenate(
            [
                interpolate_means(table, self.names, self._days, self._days_ahead)
                for table in (priors.small, priors.large)
            ]
        )
        # A slope's two values tend to leave their priors together.
        precision = np.kron([[1.5, -0.5], [-0.5, 1.5]], np.eye(len(self.names))) / priors.slope_sd**2
        for _ in range(2):
            robust = 5 / (4 + (outcomes - slopes @ design) ** 2)
            slopes = _solve_ridge(design, outcomes, weights * robust, prior, self._overlap * precision)
        return slopes

    def _measure_recent_errors(self, errors: Floats) -> Floats:
        """Return the mean log size of the errors that were known at each period, less a typical one."""
        sizes = np.log(np.abs(errors) + 0.2) + 0.3
        known_then = shift_back(recent_mean(sizes, 20 * self._step, 3 * self._step), self._horizon)
        known_then[: self._horizon] = 0
        return known_then

    def _fit_scale(
        self, by_name: dict[str, Floats], errors: Floats, weights: Floats, priors: Priors
    ) -> Floats:
        """Return the slopes of a gamma regression of the absolute errors, with a log link.

        Each error is capped at four times its mean.
        """
        design = np.reshape(list(by_name.values()), (len(by_name), -1))
        sizes = np.abs(np.nan_to_num(errors)).ravel()
        slopes = prior = interpolate_means(priors.scale, by_name, self._days, self._days_ahead)
        precision = np.eye(len(design)) * self._overlap / priors.scale_sd**2
        for _ in range(4):
            log_scale = slopes @ design
            working = log_scale + np.minimum(sizes / np.exp(log_scale), 4) - 1
            slopes = _solve_ridge(design, working, weights, prior, precision)
        return slopes

    def predict_median(self, column: int, recent: Recent) -> Floats:
        """Return the median level of the series in `column`, for each draw of its latest counts."""
        context = {name: values[column] for name, values in self._context.items()}
        design = _build_design(build_terms(recent, context), self._largeness[column])
        return np.asarray(np.log1p(recent.mean_count) + self.slopes @ design)


def _factor_correlation(fits: Sequence[HorizonFit]) -> Floats:
    """Return the Cholesky factor of the correlation between the errors at different horizons.

    The correlation is shrunk towards that of a random walk with a little noise.
    """
    errors = np.array([np.clip(np.nan_to_num(fit.errors), -4, 4).ravel() for fit in fits])
    horizons = np.arange(1, len(fits) + 1)
    walk = np.minimum.outer(horizons, horizons) + 0.5 * np.eye(len(fits))
    products = errors @ errors.T + 30 * walk / np.sqrt(np.outer(walk.diagonal(), walk.diagonal()))
    return np.linalg.cholesky(products / np.sqrt(np.outer(products.diagonal(), products.diagonal())))


@dataclass(frozen=True, eq=False)
class _CountTable:
    """A table of `counts[period, series]` equals any other with the same content.

    So the series of a batch share one cached fit at each origin.
    """

    periods: Series
    counts: Floats

    def _to_bytes(self) -> tuple[bytes, ...]:
        """Return the periods and the counts as bytes, by which equal tables are recognised."""
        return self.periods.start.tobytes(), self.periods.end.tobytes(), self.counts.tobytes()

    def __hash__(self) -> int:
        return hash(self.periods.start.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _CountTable) and self._to_bytes() == other._to_bytes()


@lru_cache(maxsize=4)
def _fit_horizons(table: _CountTable, horizons: int, priors: Priors) -> tuple[list[HorizonFit], Floats]:
    """Return the regression at each horizon, and the Cholesky factor of their errors' correlation."""
    predictors = Predictors(table.periods, table.counts, horizons)
    fits = [HorizonFit(predictors, horizon, priors) for horizon in range(1, horizons + 1)]
    return fits, _factor_correlation(fits)


@cache
def _list_error_quantiles() -> Floats:
    """Return `DRAWS` evenly spaced quantiles of Student's t, scaled to a mean absolute value of 1."""
    errors = scipy.special.stdtrit(_DEGREES_OF_FREEDOM, (np.arange(DRAWS) + 0.5) / DRAWS)
    return np.asarray(errors / np.abs(errors).mean())


def _are_counts(values: Floats) -> bool:
    """Return whether no value is negative or between 0 and 0.5.

    Estimates of counts need not be whole, but a rate or a share would be mistaken for a rare event.
    """
    return not np.any((values < 0.5) & (values != 0))


def find_obstacle(history: Series) -> Message | None:
    """Return the reason why the regression cannot forecast this series, or None if it can."""
    values, days = average_replicates(history).value, measure_period_days(history)
    known = np.flatnonzero(~np.isnan(values))
    if not _are_counts(values[known]):
        return say("its values are not counts")
    if days > _REACH:
        return say("its periods are longer than three months")
    if len(known) < max(6, 2 * count_periods_in_step(days)):
        return say("it has too few values")
    if len(values) - known[-1] > _REACH // days:
        return say("its last value is three months old")
    return None


def _build_table(history: Series, others: Sequence[Series]) -> tuple[_CountTable, int]:
    """Return the table of `history` and the usable `others`, and the column that `history` has in it.

    The order of the columns does not depend on which series is forecast, so that they all share one fit.
    """
    columns = np.full((len(others) + 1, len(history)), np.nan)
    for column, series in zip(columns, [history, *others], strict=True):
        # Missing values are not copied, since NaNs of different origin differ in their bytes.
        inside = (series.start <= history.start[-1]) & ~np.isnan(series.value)
        column[np.searchsorted(history.start, series.start[inside])] = series.value[inside]
    totals = np.nansum(columns, axis=1)
    usable = [row for row in range(1, len(columns)) if totals[row] > 0 and _are_counts(columns[row])]
    kept = [0, *usable]
    kept.sort(key=lambda row: columns[row].tobytes())
    return _CountTable(history, np.ascontiguousarray(columns[kept].T)), kept.index(0)


def _draw_recent(history: Series, rng: np.random.Generator) -> Recent:
    """Return the latest levels of `history`, for each draw of its final counts if it has a nowcast."""
    step = count_periods_in_step(measure_period_days(history))
    rows = np.arange(len(history))[-(LAGS[-1] + 1) * step :]
    counts = draw_final_counts(take_rows(history, rows), DRAWS if get_nowcast(history) else 1, rng)
    counts = np.where(np.isnan(counts), interpolate_gaps(history.value[:, None])[rows], counts)
    return Recent.from_counts(counts, step).take_last()


def draw_forecast_paths(
    history: Series,
    others: Sequence[Series],
    horizons: int,
    rng: np.random.Generator,
    priors: Priors = PRIORS,
) -> Floats:
    """Return `DRAWS` joint draws of the counts that follow `history`, as `[horizon, draw]`.

    `others` are series of other places with the periods of `history`. The result has no rows beyond three
    months, and none at all if the regression cannot forecast this series.
    """
    if find_obstacle(history):
        return np.zeros((0, DRAWS))
    history = fill_gaps(average_replicates(history))
    missing = int(np.argmax(~np.isnan(history.value[::-1])))
    history = take_rows(history, np.arange(len(history) - missing))
    table, column = _build_table(history, others)
    fits, root = _fit_horizons(
        table, min(horizons + missing, int(_REACH // measure_period_days(history))), priors
    )
    recent = _draw_recent(history, rng)
    ranks = (root @ rng.standard_normal((len(fits), DRAWS))).argsort().argsort()
    levels = [
        fit.predict_median(column, recent) + fit.scale[column] * errors
        for fit, errors in zip(fits, _list_error_quantiles()[ranks], strict=True)
    ]
    counts = np.expm1(np.maximum(levels[missing:], 0))
    return np.asarray(counts if np.any(history.value % 1 > 0) else counts.round())
