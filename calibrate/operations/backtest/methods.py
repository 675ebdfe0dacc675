"""Each method forecasts from an origin, and sees only that origin's history and other places."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.core.messages import Message, say
from calibrate.forecasting import regression
from calibrate.forecasting.baselines import BASELINES
from calibrate.forecasting.combination import Weights, combine_forecasts
from calibrate.forecasting.depletion import Population
from calibrate.operations.backtest.origin import Origin
from calibrate.operations.projection import find_population
from calibrate.probability.observation_models import Binomial
from calibrate.results.summaries.many_fits import ENSEMBLE, MODEL, REGRESSION
from calibrate.series.future import make_next_periods
from calibrate.series.series import Series, average_replicates
from calibrate.study.loading import Config


@dataclass(frozen=True)
class Combination:
    """A combination has the draws `[horizon, draw]` of the regression, and of its ensemble with the model.

    `weights` has the model's weight at each horizon that the regression reaches. `obstacle` says why there is
    no regression, in which case the ensemble is the model alone.
    """

    regression: Floats
    ensemble: Floats
    weights: Floats
    obstacle: Message | None


def combine_with_regression(
    config: Config,
    history: Series,
    others: Sequence[Series],
    population: Population | None,
    model: Floats,
    weights: Weights,
) -> Combination:
    """Return the regression's forecast, and its ensemble with the draws `model`, as `[horizon, draw]`."""
    noise = config.spec.observe[0].noise_model
    obstacle = (
        say("it counts positive tests") if isinstance(noise, Binomial) else regression.find_obstacle(history)
    )
    if obstacle:
        return Combination(np.zeros((0, 1)), model, np.zeros(0), obstacle)
    rng = np.random.default_rng(config.spec.seed)
    paths = regression.draw_forecast_paths(history, others, len(model), rng)
    if population:
        paths = population.deplete(paths, rng)
    by_horizon = weights.estimate_weights(history, len(paths))
    ensemble = combine_forecasts(model, paths, by_horizon, rng)
    return Combination(paths, population.cap(ensemble) if population else ensemble, by_horizon, None)


@dataclass(frozen=True)
class Forecasts:
    """These are the forecasts of all methods from one origin.

    Attributes:
        ahead: The periods that are forecast.
        targets: As `[horizon, row]`, the rows of the whole series that each period is scored against.
        draws: Each method's draws for each horizon, by the name of the method.
        combination: The regression and the ensemble, or None if the config does not combine forecasts.
    """

    ahead: Series
    targets: Mask
    draws: dict[str, Sequence[Floats] | Floats]
    combination: Combination | None


def _find_targets(whole: Series, ahead: Series) -> Mask:
    """Return `[horizon, row]`, which is true where a row of `whole` is an outcome of that period `ahead`."""
    targets = (whole.start == ahead.start[:, None]) & (whole.end == ahead.end[:, None])
    if whole.has_replicates:
        for column in whole.columns.values():  # the forecast is for the first replicate's
            targets &= column == column[targets.argmax(axis=1), None]
    return np.asarray(targets)


def _scale_to_tested(history: Series, tested: Floats, target: Mask) -> Series:
    """Return the history of positive tests, scaled to the number that is tested in the `target` rows."""
    if not target.any():
        return history
    scale = tested[target][0] / np.where(tested > 0, tested, np.nan)
    return replace(history, value=scale[: len(history)] * history.value)


def forecast_with_all_methods(origin: Origin, model: Floats, weights: Weights) -> Forecasts:
    """Return every method's forecast from an origin, given the model's draws `[horizon, draw]`.

    `weights` belong to the origin's series. They learn from this forecast, for the origins after it.
    """
    history = origin.recall_history()
    ahead = make_next_periods(history, len(model))
    targets = _find_targets(origin.whole, ahead)
    if population := find_population(origin.config, 0, history):
        model = population.cap(model)
    draws: dict[str, Sequence[Floats] | Floats] = {MODEL: model}
    combined_forecast = None
    if origin.config.spec.outlook.combine:
        combined_forecast = combine_with_regression(
            origin.config, history, origin.recall_others(), population, model, weights
        )
        weights.add(ahead, model, combined_forecast.regression)
        draws |= {REGRESSION: combined_forecast.regression, ENSEMBLE: combined_forecast.ensemble}
    if origin.tested is None:
        seen = [average_replicates(history)] * len(ahead)
    else:
        seen = [average_replicates(_scale_to_tested(history, origin.tested, target)) for target in targets]
    for name, baseline in BASELINES.items():
        draws[name] = [baseline(series, horizon) for horizon, series in enumerate(seen, 1)]
    return Forecasts(ahead, targets, draws, combined_forecast)
