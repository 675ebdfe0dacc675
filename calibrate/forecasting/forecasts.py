"""Posterior predictive forecasts: each draw of the posterior run on past the data, with noise."""

from dataclasses import dataclass

import numpy as np

from calibrate.analysis.positivity import Negative
from calibrate.core.arrays import Floats, Mask, Values
from calibrate.core.errors import InputError
from calibrate.inference.observed import Prediction
from calibrate.inference.problem import Problem
from calibrate.model.model import count_draws, take_draws
from calibrate.probability.observation_models import Binomial


@dataclass(frozen=True)
class Paths:
    """Each series has an array `[period, draw]`, from the posterior's draws that could be solved that far."""

    means: list[Floats]
    counts: list[Floats]
    is_solved: Mask
    negative: Negative | None

    @property
    def lost(self) -> float:
        """The share of the draws that could not be solved."""
        return float(1 - self.is_solved.mean())


@dataclass(frozen=True)
class Season:
    """For each draw, the season's total and the period of its peak: the data so far, and then the draw."""

    totals: Floats
    peaks: Floats
    heights: Floats
    paths: Floats  # [period, draw]


def with_future_knots(problem: Problem, draws: Values, rng: np.random.Generator) -> dict[str, Floats]:
    """With draws from the prior for the knots that lie beyond the data: the curve's unknown future."""
    count = count_draws(draws)
    unknown = [name for name in problem.priors if name not in draws]
    return {**draws, **{name: problem.priors[name].quantile(rng.random(count)) for name in unknown}}


def solved(problem: Problem, values: Values) -> tuple[Prediction, Mask]:
    """The prediction, and which draws have one throughout."""
    prediction = problem.predictor.predict(
        values, problem.predictor.first_step(take_draws(values, slice(None, None, 128)))
    )
    usable = np.all([np.isfinite(mean).all(axis=0) for mean in prediction.means], axis=0)
    if not usable.any():
        raise InputError(
            "the model could not be solved that far for any draw. Try a shorter time.", "unsolvable"
        )
    return prediction, usable


def project(problem: Problem, draws: Values, rng: np.random.Generator) -> Paths:
    """`problem` has the periods to forecast, as missing values after its data."""
    values = with_future_knots(problem, draws, rng)
    prediction, usable = solved(problem, values)
    counts = problem.observations.continued(values, prediction, rng)
    for observed, means in zip(problem.observed, prediction.means, strict=True):
        if (
            observed.tested is not None
            and not (usable := usable & Binomial.is_probability(means).all(axis=0)).any()
        ):
            raise InputError(
                "the predicted probability leaves 0 to 1 in every draw. Try a shorter time.", "unsolvable"
            )
    return Paths(
        [mean[:, usable] for mean in problem.observations.expected(prediction)],
        [series_counts[:, usable] for series_counts in counts],
        usable,
        problem.negative_state(values),
    )


def season(data: Floats, counts: Floats) -> Season:
    """Over the periods of `data`. Where it is NaN, ahead or in a gap, each draw's `counts` stand in."""
    whole = np.where(np.isnan(data)[:, None], counts, data[:, None])
    return Season(whole.sum(axis=0), whole.argmax(axis=0).astype(float), whole.max(axis=0), whole)
