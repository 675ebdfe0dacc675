"""The observed series of a problem, and their likelihood given a prediction."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np

from calibrate.core.arrays import Floats, Mask, Values
from calibrate.data.series import Series
from calibrate.inference.log_density import Likelihood
from calibrate.model.expressions import Expr
from calibrate.model.formula import Formula
from calibrate.model.model import count_draws
from calibrate.probability.observation_model import FAULTS, Fault, SeriesLikelihood
from calibrate.probability.observation_models import ObservationCall
from calibrate.solvers.solution import CAUSES, Outcome, Solution


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """A series placed in the model's time.

    A total (incidence) is integrated from `begin` to `finish`. A level (prevalence) is read at `finish`.
    Where `text` is a user's simulator, `expression` only lists the parameters that it takes.
    """

    series: Series
    kind: Literal["total", "level"]
    text: str
    expression: Expr
    noise: ObservationCall
    begin: Floats
    finish: Floats
    patch: int | None = None  # None: the sum over all patches

    def in_patch(self, values: Floats) -> Floats:
        """From `[time, patch, draw]` to the `[time, draw]` that this series counts."""
        if self.patch is None and values.shape[1] > 1:
            return np.asarray(values.sum(axis=1))
        return values[:, self.patch or 0]

    @cached_property
    def present(self) -> Mask:
        return ~np.isnan(self.series.value)

    @cached_property
    def data(self) -> Floats:
        return self.series.value[self.present].astype(float)

    @cached_property
    def likelihood(self) -> Callable[..., SeriesLikelihood]:
        return self.noise.model.likelihood_of(self.data)

    def where_present(self, rows: Floats) -> Floats:
        return rows if len(self.data) == len(rows) else rows[self.present]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, item.name) for item in fields(self))


@dataclass(frozen=True)
class Prediction:
    """For each series, `means[period, draw]`: NaN for a draw that failed. Missing periods are included."""

    means: list[Floats]
    solution: Solution
    retried: int = 0  # draws that the chosen method could not solve, and that `auto` took over


def _stacked(parts: list[Floats], prediction: Prediction) -> Floats:
    draws = len(prediction.solution.outcome)
    return parts[0] if len(parts) == 1 else np.concatenate([np.zeros((0, draws)), *parts])


class Observations:
    """All the series together. Arrays are `[observation, draw]`, in the order of `data`, unless said."""

    def __init__(self, series: tuple[ObservedSeries, ...], defaults: Mapping[str, float]) -> None:
        self._series, self._defaults = series, defaults
        self._arguments = [Formula(observed.noise.arguments) for observed in series]
        #: The observations that are not missing, of all series in turn.
        self.data: Floats = np.concatenate([[], *(observed.data for observed in series)])

    def __len__(self) -> int:
        return len(self.data)

    def _by_series(
        self, values: Values, prediction: Prediction
    ) -> Iterator[tuple[ObservedSeries, Floats, Floats]]:
        """Each series, its means, and the arguments of its observation model."""
        known, shape = {**self._defaults, **values}, (count_draws(values),)
        return zip(
            self._series,
            prediction.means,
            (formula(known, shape) for formula in self._arguments),
            strict=True,
        )

    def predicted(self, prediction: Prediction) -> Floats:
        pairs = zip(self._series, prediction.means, strict=True)
        return _stacked([observed.where_present(means) for observed, means in pairs], prediction)

    def residuals(self, prediction: Prediction) -> Floats:
        return self.predicted(prediction) - self.data[:, None]

    def spreads(self, values: Values, prediction: Prediction) -> Floats:
        """The size of the noise on each of `predicted`."""
        spreads = [
            observed.noise.model.spread(means[observed.present], *arguments)
            for observed, means, arguments in self._by_series(values, prediction)
        ]
        return _stacked(spreads, prediction)

    def likelihood(self, values: Values, prediction: Prediction) -> Likelihood:
        outcome = prediction.solution.outcome
        parts = [
            observed.likelihood(observed.where_present(means), *arguments)
            for observed, means, arguments in self._by_series(values, prediction)
        ]
        total, failures = sum((part.total for part in parts), np.zeros(len(outcome))), Counter[str]()
        if total.min() == -np.inf or outcome.any():
            lost = prediction.solution.failed
            failures.update(CAUSES[Outcome(code)] for code in outcome[lost])
            for part in parts:
                failures.update(FAULTS[Fault(int(code))] for code in part.faults[(part.faults > 0) & ~lost])
                part.pointwise[:, part.faults > 0] = -np.inf
                lost = lost | (part.faults > 0)
        return Likelihood(total, _stacked([part.pointwise for part in parts], prediction), failures)

    def replicate(self, values: Values, prediction: Prediction, rng: np.random.Generator) -> list[Floats]:
        """For each series, simulated data `[period, draw]`, missing periods included."""
        with np.errstate(all="ignore"):
            return [
                observed.noise.model.draw(rng, means, *arguments)
                for observed, means, arguments in self._by_series(values, prediction)
            ]
