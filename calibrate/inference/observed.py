"""The observed series of a problem, and their likelihood given a prediction."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from calibrate.core.arrays import Floats, Mask, Values
from calibrate.inference.log_density import Likelihood
from calibrate.inference.notification import Notification
from calibrate.model.symbolic.expressions import Expr, names_in
from calibrate.probability.observation_model import FAULTS, Fault
from calibrate.probability.observation_models import TESTED, Binomial, ObservationCall
from calibrate.probability.series_noise import SeriesNoise
from calibrate.series.series import Series
from calibrate.solvers.solution import CAUSES, Outcome, Solution


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """A series placed in the model's time.

    A total (incidence) is integrated from `begin` to `finish`. A level (prevalence) is read at `finish`.
    Where `text` is a user's simulator, `expression` only lists the parameters that it takes.
    `inputs` has, for each period, what the noise's arguments take from the file.
    """

    series: Series
    kind: Literal["total", "level"]
    text: str
    expression: Expr
    noise: ObservationCall
    begin: Floats
    finish: Floats
    patch: int | None = None  # None: the sum over all patches
    inputs: Mapping[str, Floats] = field(default_factory=dict)
    notification: Notification | None = None

    def in_patch(self, values: Floats) -> Floats:
        """From `[time, patch, draw]` to the `[time, draw]` that this series counts."""
        if self.patch is None and values.shape[1] > 1:
            return np.asarray(values.sum(axis=1))
        return values[:, self.patch or 0]

    @cached_property
    def errors(self) -> SeriesNoise:
        return SeriesNoise(self.noise, self.series, (self.begin + self.finish) / 2, self.inputs)

    @property
    def present(self) -> Mask:
        return self.errors.present

    @property
    def data(self) -> Floats:
        """The observations that are not missing. A censored one has a stand-in, from within its range."""
        return self.errors.data

    @property
    def tested(self) -> Floats | None:
        """In each period, where the prediction is a probability."""
        return self.inputs.get(TESTED.name)

    @property
    def counts_cases(self) -> bool:
        """Whether it is incidence, whose sum over periods means something."""
        return self.kind == "total" and self.tested is None

    @property
    def intervals(self) -> tuple[Floats, Floats]:
        """Over which the model is read: the periods, or the finer ones that `notification` starts from."""
        return self.notification.intervals if self.notification else (self.begin, self.finish)

    @property
    def predicted_from(self) -> set[str]:
        """The names that its prediction depends on."""
        return names_in(self.expression, *(self.notification.expressions if self.notification else ()))

    def expected(self, means: Floats) -> Floats:
        """A prediction `[period, draw]` on the scale of the data: a probability times the number tested."""
        return means if self.tested is None else means * self.tested[:, None]

    def misses(self, expected: Floats) -> Floats:
        """By how much `expected[observation, draw]` exceeds each value, or the nearest in its range."""
        if not self.errors.censored.any():
            return expected - self.data[:, None]
        return expected - np.clip(expected, *self.errors.ranges.T[:, :, None])

    def with_values(self, values: Floats) -> "ObservedSeries":
        """What is missing stays so, and a censored row hides a new value that is in its range."""
        series, hidden = self.series, np.zeros(len(values), dtype=bool)
        lower, upper = self.errors.ranges.T
        hidden[self.present] = (
            self.errors.censored & (lower <= values[self.present]) & (values[self.present] <= upper)
        )
        censored = None if series.censored is None else np.where(hidden, series.censored, "")
        value = np.where(self.present & ~hidden, values, np.nan)
        return replace(self, series=replace(series, value=value, censored=censored))

    def where_present(self, rows: Floats) -> Floats:
        return rows if len(self.data) == len(rows) else rows[self.present]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, item.name) for item in fields(self))


@dataclass(frozen=True)
class Prediction:
    """For each series, `means[period, draw]`: NaN for a draw that failed. Missing periods are included.

    For a binomial series they are probabilities, which `ObservedSeries.expected` turns into counts.
    """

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
        #: The observations that are not missing, of all series in turn.
        self.data: Floats = np.concatenate([[], *(observed.data for observed in series)])

    def __len__(self) -> int:
        return len(self.data)

    def known(self, values: Values) -> Values:
        return {**self._defaults, **values}

    def _by_series(self, prediction: Prediction) -> Iterator[tuple[ObservedSeries, Floats]]:
        return zip(self._series, prediction.means, strict=True)

    def expected(self, prediction: Prediction) -> list[Floats]:
        """For each series, `[period, draw]` on the scale of its data, missing periods included."""
        return [observed.expected(means) for observed, means in self._by_series(prediction)]

    def predicted(self, prediction: Prediction) -> Floats:
        pairs = zip(self._series, self.expected(prediction), strict=True)
        return _stacked([observed.where_present(expected) for observed, expected in pairs], prediction)

    def residuals(self, prediction: Prediction) -> Floats:
        """NaN where a probability is predicted, and is not one."""
        parts = []
        for observed, means in self._by_series(prediction):
            if observed.tested is not None:
                means = np.where(Binomial.is_probability(means), means, np.nan)
            parts.append(observed.misses(observed.where_present(observed.expected(means))))
        return _stacked(parts, prediction)

    def spreads(self, values: Values, prediction: Prediction) -> Floats:
        """The size of the noise on each of `predicted`."""
        spreads = [
            observed.errors.spreads(self.known(values), means[observed.present])
            for observed, means in self._by_series(prediction)
        ]
        return _stacked(spreads, prediction)

    def decorrelated(self, values: Values, slopes: Floats) -> Floats:
        """Slopes `[draw, observation, axis]` of `predicted / spreads`, as those of independent errors."""
        if all(observed.noise.correlation is None for observed in self._series):
            return slopes
        parts = np.split(slopes, np.cumsum([len(observed.data) for observed in self._series])[:-1], axis=1)
        pairs, known = zip(self._series, parts, strict=True), self.known(values)
        return np.concatenate([observed.errors.decorrelated(known, part) for observed, part in pairs], axis=1)

    def likelihood(self, values: Values, prediction: Prediction) -> Likelihood:
        """Its terms add up to its total. For correlated errors they are not those of `leave_one_out`."""
        outcome, known = prediction.solution.outcome, self.known(values)
        parts = [
            observed.errors.likelihood(known, observed.where_present(means))
            for observed, means in self._by_series(prediction)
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

    def leave_one_out(self, values: Values, prediction: Prediction) -> Floats:
        """The log density of each observation given all the others, from which LOO is estimated."""
        terms = [
            observed.errors.leave_one_out(self.known(values), observed.where_present(means))
            for observed, means in self._by_series(prediction)
        ]
        return _stacked(terms, prediction)

    def replicate(self, values: Values, prediction: Prediction, rng: np.random.Generator) -> list[Floats]:
        """For each series, simulated data `[period, draw]`, missing periods included."""
        with np.errstate(all="ignore"):
            return [
                observed.errors.replicate(self.known(values), means, rng)
                for observed, means in self._by_series(prediction)
            ]

    def continued(self, values: Values, prediction: Prediction, rng: np.random.Generator) -> list[Floats]:
        """As `replicate`, for a forecast: correlated errors go on from those that were observed."""
        with np.errstate(all="ignore"):
            return [
                observed.errors.continued(self.known(values), means, rng)
                for observed, means in self._by_series(prediction)
            ]
