"""Every method's forecast from an origin. All that a method sees is the origin's `history` and `others`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.core.messages import Message, say
from calibrate.forecasting import regression
from calibrate.forecasting.baselines import BASELINES
from calibrate.forecasting.combination import Weights, combined
from calibrate.forecasting.depletion import Population
from calibrate.operations.backtest.origins import Origin
from calibrate.operations.projection import find_population, named_noise
from calibrate.probability.observation_models import Binomial
from calibrate.results.summaries.many_fits import ENSEMBLE, MODEL, REGRESSION
from calibrate.series.future import following
from calibrate.series.series import Series, averaged
from calibrate.study.loading import Config


@dataclass(frozen=True)
class Combination:
    """Draws are `[horizon, draw]`. `weights` are the model's, as far as the regression reaches.

    `obstacle` says why there is no regression, and the ensemble is then the model.
    """

    regression: Floats
    ensemble: Floats
    weights: Floats
    obstacle: Message | None


def combination(
    config: Config,
    history: Series,
    others: Sequence[Series],
    population: Population | None,
    model: Floats,
    weights: Weights,
) -> Combination:
    noise = named_noise(config, 0)
    obstacle = (
        say("it counts positive tests") if isinstance(noise, Binomial) else regression.obstacle(history)
    )
    if obstacle:
        return Combination(np.zeros((0, 1)), model, np.zeros(0), obstacle)
    rng = np.random.default_rng(config.spec.seed)
    paths = regression.paths(history, others, len(model), rng)
    if population:
        paths = population.deplete(paths, rng)
    by_horizon = weights.given(history, len(paths))
    ensemble = combined(model, paths, by_horizon, rng)
    return Combination(paths, population.cap(ensemble) if population else ensemble, by_horizon, None)


@dataclass(frozen=True)
class Forecasts:
    """For each period `ahead`: the rows of the whole series that it is about, and each method's draws."""

    ahead: Series
    targets: Mask
    draws: dict[str, Sequence[Floats] | Floats]
    combination: Combination | None


def _targets(whole: Series, ahead: Series) -> Mask:
    targets = (whole.start == ahead.start[:, None]) & (whole.end == ahead.end[:, None])
    if whole.has_replicates:
        for column in whole.columns.values():  # the forecast is for the first replicate's
            targets &= column == column[targets.argmax(axis=1), None]
    return np.asarray(targets)


def _per_tested(history: Series, tested: Floats, target: Mask) -> Series:
    """Numbers positive, scaled to the number tested in the `target` rows."""
    if not target.any():
        return history
    scale = tested[target][0] / np.where(tested > 0, tested, np.nan)
    return replace(history, value=scale[: len(history)] * history.value)


def forecasts_from(origin: Origin, model: Floats, weights: Weights) -> Forecasts:
    """`weights` are of the origin's series, and learn from this forecast for the origins after it."""
    history = origin.history
    ahead = following(history, len(model))
    targets = _targets(origin.whole, ahead)
    if population := find_population(origin.config, 0, history):
        model = population.cap(model)
    draws: dict[str, Sequence[Floats] | Floats] = {MODEL: model}
    both = None
    if origin.config.spec.outlook.combine:
        both = combination(origin.config, history, origin.others, population, model, weights)
        weights.add(ahead, model, both.regression)
        draws |= {REGRESSION: both.regression, ENSEMBLE: both.ensemble}
    if origin.tested is None:
        seen = [averaged(history)] * len(ahead)
    else:
        seen = [averaged(_per_tested(history, origin.tested, target)) for target in targets]
    for name, baseline in BASELINES.items():
        draws[name] = [baseline(series, horizon) for horizon, series in enumerate(seen, 1)]
    return Forecasts(ahead, targets, draws, both)
