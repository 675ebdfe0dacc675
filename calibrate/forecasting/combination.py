"""The model's forecast and the regression's are combined by a weighted mean of their quantiles.

The quantiles are those of the level, which is log(1 + count).
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.forecasting import scores
from calibrate.series.series import Series, average_replicates

#: The model has this weight before any forecast has been scored, and the prior counts as this many forecasts.
PRIOR_WEIGHT, _PRIOR_COUNT = 0.3, 3
#: The weights are learned from this many of the latest origins.
MEMORY = 26
_WEIGHTS = np.linspace(0.025, 0.975, 20)


def _take_logs(counts: Floats) -> Floats:
    """Return log(1 + count), with a negative count taken as 0."""
    return np.log1p(np.maximum(counts, 0))


def _resample(ordered: Floats, count: int) -> Floats:
    """Return `count` evenly spaced columns of an array whose columns are in order."""
    return ordered[:, ((np.arange(count) + 0.5) * ordered.shape[1] / count).astype(int)]


def _sort_by_total(paths: Floats, horizons: int) -> Floats:
    """Return `paths[horizon, draw]` with its draws in the order of their totals over the first `horizons`."""
    return paths[:, np.argsort(paths[:horizons].sum(axis=0), kind="stable")]


def combine_forecasts(model: Floats, regression: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    """Return joint draws of the combined forecast as `[horizon, draw]`, from each method's own such draws.

    `weights` has the model's weight at each horizon of `regression`. Each draw belongs to the model's draw in
    the same column, so that a scenario can act on it. Where the model goes further than the regression, the
    last correction to its quantiles fades over as many periods again.
    """
    if not (reach := len(regression)):
        return model
    are_whole, count = not np.any(regression % 1), model.shape[1]
    model, regression, weights = _take_logs(model), _take_logs(regression), weights[:reach, None]
    quantiles = np.sort(model)
    corrections = (1 - weights) * (_resample(np.sort(regression), count) - quantiles[:reach])
    fading = np.maximum(1 - np.arange(1, len(model) - reach + 1) / (reach + 1), 0)
    quantiles = np.sort(quantiles + np.concatenate([corrections, np.outer(fading, corrections[-1])]))
    # The quantiles are dealt out in the order of the two methods' mean paths, paired by their totals.
    guide = _sort_by_total(model, reach) + 1e-9 * rng.random(model.shape)
    guide[:reach] += (1 - weights) * (_resample(_sort_by_total(regression, reach), count) - guide[:reach])
    model_ranks = np.argsort(model[:reach].sum(axis=0), kind="stable").argsort()
    ranks = guide[:, model_ranks].argsort().argsort()
    counts = np.expm1(np.maximum(np.take_along_axis(quantiles, ranks, axis=1), 0))
    return np.asarray(counts.round() if are_whole else counts)


@dataclass(frozen=True)
class _PastForecast:
    """Both methods forecast these quantiles of the level, for the period that begins at `start`."""

    start: Any
    model: Floats
    regression: Floats


@dataclass
class Weights:
    """The model's weight is learned from one series' forecasts, which are added in order of their origins."""

    _by_horizon: dict[int, list[_PastForecast]] = field(default_factory=dict)

    def add(self, ahead: Series, model: Floats, regression: Floats) -> None:
        """Record both methods' draws, each as `[horizon, draw]`, for the periods `ahead` of one origin."""
        if len(regression):
            both = [scores.quantile(_take_logs(draws), scores.LEVELS).T for draws in (model, regression)]
            for horizon, forecast in enumerate(zip(ahead.start, *both, strict=False), 1):
                self._by_horizon.setdefault(horizon, []).append(_PastForecast(*forecast))

    def estimate_weights(self, history: Series, horizons: int) -> Floats:
        """Return the model's weight at each horizon, from the forecasts whose outcomes `history` has."""
        history = average_replicates(history)
        return np.array([self._estimate_at(horizon, history) for horizon in range(1, horizons + 1)])

    def _estimate_at(self, horizon: int, history: Series) -> float:
        """Return the posterior mean of the model's weight at one horizon.

        The prior is a beta distribution. The likelihood takes the WIS of the combined forecast for the
        negative logarithm of an asymmetric Laplace density.
        """
        past = [
            forecast for forecast in self._by_horizon.get(horizon, []) if forecast.start <= history.start[-1]
        ]
        if not (past := past[-MEMORY:]):
            return PRIOR_WEIGHT
        rows = np.searchsorted(history.start, np.array([forecast.start for forecast in past]))
        if not (known := ~np.isnan(history.value[rows])).any():
            return PRIOR_WEIGHT
        model = np.array([forecast.model for forecast in past])[known]
        regression = np.array([forecast.regression for forecast in past])[known]
        mixed = regression + _WEIGHTS[:, None, None] * (model - regression)
        loss = scores.quantile_score(_take_logs(history.value[rows[known]]), mixed).mean(axis=1) + 1e-6
        # Forecasts whose horizons overlap are not independent.
        independent = 1 + np.minimum(np.diff(rows[known]) / horizon, 1).sum()
        prior = _PRIOR_COUNT * (PRIOR_WEIGHT * np.log(_WEIGHTS) + (1 - PRIOR_WEIGHT) * np.log(1 - _WEIGHTS))
        log_density = prior - np.log(_WEIGHTS * (1 - _WEIGHTS)) - independent * np.log(loss)
        return float(np.average(_WEIGHTS, weights=np.exp(log_density - log_density.max())))
