"""A posterior predictive forecast runs each draw of the posterior on past the data, and adds noise."""

from dataclasses import dataclass

import numpy as np

from calibrate.analysis.positivity import NegativeCompartment
from calibrate.core.arrays import Floats, Mask, Values
from calibrate.core.errors import InputError
from calibrate.inference.observed import Prediction
from calibrate.inference.problem import Problem
from calibrate.model.model import count_draws, take_draws
from calibrate.probability.observation_models import Binomial


@dataclass(frozen=True)
class Paths:
    """Each series has expected values and noisy counts as `[period, draw]`, for the draws that were solved.

    `is_solved` marks those among all of the posterior's draws. `negative` names a state that falls below
    zero, if one does.
    """

    means: list[Floats]
    counts: list[Floats]
    is_solved: Mask
    negative: NegativeCompartment | None

    @property
    def lost(self) -> float:
        """Return the share of the draws that could not be solved."""
        return float(1 - self.is_solved.mean())


@dataclass(frozen=True)
class Season:
    """Each draw gives a season its total, the index of its peak's period, and the height of that peak.

    `paths` is `[period, draw]`, with the data so far and then each draw's counts.
    """

    totals: Floats
    peaks: Floats
    heights: Floats
    paths: Floats


def draw_future_knots(problem: Problem, draws: Values, rng: np.random.Generator) -> dict[str, Floats]:
    """Return the draws with values from the prior for the knots of a curve that lie beyond the data."""
    count = count_draws(draws)
    unknown = [name for name in problem.priors if name not in draws]
    return {**draws, **{name: problem.priors[name].quantile(rng.random(count)) for name in unknown}}


def solve_each_draw(problem: Problem, values: Values) -> tuple[Prediction, Mask]:
    """Return the prediction, and a mask of the draws for which it is finite. Raise if there are none."""
    prediction = problem.predictor.predict(
        values, problem.predictor.choose_first_step(take_draws(values, slice(None, None, 128)))
    )
    usable = np.all([np.isfinite(mean).all(axis=0) for mean in prediction.means], axis=0)
    if not usable.any():
        raise InputError(
            "the model could not be solved that far for any draw. Try a shorter time.", "unsolvable"
        )
    return prediction, usable


def project(problem: Problem, draws: Values, rng: np.random.Generator) -> Paths:
    """Return each draw's forecast. `problem` has the periods to forecast as missing values after its data."""
    values = draw_future_knots(problem, draws, rng)
    prediction, usable = solve_each_draw(problem, values)
    counts = problem.observations.simulate_future(values, prediction, rng)
    for observed, means in zip(problem.observed, prediction.means, strict=True):
        if observed.tested is not None:
            usable = usable & Binomial.is_probability(means).all(axis=0)
    if not usable.any():
        raise InputError(
            "the predicted probability is outside 0 to 1 in every draw. Try a shorter time.", "unsolvable"
        )
    return Paths(
        [mean[:, usable] for mean in problem.observations.compute_expected(prediction)],
        [series_counts[:, usable] for series_counts in counts],
        usable,
        problem.find_negative_state(values),
    )


def complete_season(data: Floats, counts: Floats) -> Season:
    """Return the season over the periods of `data`, with each draw's `counts` wherever `data` is NaN."""
    whole = np.where(np.isnan(data)[:, None], counts, data[:, None])
    return Season(whole.sum(axis=0), whole.argmax(axis=0).astype(float), whole.max(axis=0), whole)
