"""The observed series of a problem are held here, with their likelihood given a prediction."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from calibrate.core.arrays import Floats, Mask, Values
from calibrate.core.python_objects import PythonObject
from calibrate.inference.log_density import Likelihood
from calibrate.inference.notification import Notification
from calibrate.model.symbolic.expressions import Expr, collect_names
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
    text: str | PythonObject
    expression: Expr
    noise: ObservationCall
    begin: Floats
    finish: Floats
    patch: int | None = None  # None: the sum over all patches
    inputs: Mapping[str, Floats] = field(default_factory=dict)
    notification: Notification | None = None

    def select_patch(self, values: Floats) -> Floats:
        """Return `[time, draw]` from `values[time, patch, draw]`: this series' patch, or the sum of all."""
        if self.patch is None and values.shape[1] > 1:
            return np.asarray(values.sum(axis=1))
        return values[:, self.patch or 0]

    @cached_property
    def errors(self) -> SeriesNoise:
        """Return the observation model applied to this series, with its censoring and correlation."""
        return SeriesNoise(self.noise, self.series, (self.begin + self.finish) / 2, self.inputs)

    @property
    def present(self) -> Mask:
        """Return which periods have an observation, censored or not."""
        return self.errors.present

    @property
    def data(self) -> Floats:
        """Return the observations that are not missing. A censored one has a stand-in from its range."""
        return self.errors.data

    @property
    def tested(self) -> Floats | None:
        """Return the number tested in each period if the prediction is a probability, and otherwise None."""
        return self.inputs.get(TESTED.name)

    @property
    def counts_cases(self) -> bool:
        """Return whether the series is incidence, whose sum over periods means something."""
        return self.kind == "total" and self.tested is None

    @property
    def intervals(self) -> tuple[Floats, Floats]:
        """Return the beginnings and ends of the intervals to read: the periods, or a delay's finer grid."""
        return self.notification.intervals if self.notification else (self.begin, self.finish)

    @property
    def predicted_from(self) -> set[str]:
        """Return the names that the series' prediction depends on."""
        return collect_names(self.expression, *(self.notification.expressions if self.notification else ()))

    def scale_to_data(self, means: Floats) -> Floats:
        """Return `means[period, draw]` on the scale of the data: a probability times the number tested."""
        return means if self.tested is None else means * self.tested[:, None]

    def compute_residuals(self, expected: Floats) -> Floats:
        """Return `expected[observation, draw]` minus each value, or minus the nearest in its range."""
        if not self.errors.censored.any():
            return expected - self.data[:, None]
        return expected - np.clip(expected, *self.errors.ranges.T[:, :, None])

    def with_values(self, values: Floats) -> "ObservedSeries":
        """Return the series with other values, as in a simulation study.

        A missing period stays missing, and a censored row hides a new value that is in its range.
        """
        series, hidden = self.series, np.zeros(len(values), dtype=bool)
        lower, upper = self.errors.ranges.T
        hidden[self.present] = (
            self.errors.censored & (lower <= values[self.present]) & (values[self.present] <= upper)
        )
        censored = None if series.censored is None else np.where(hidden, series.censored, "")
        value = np.where(self.present & ~hidden, values, np.nan)
        return replace(self, series=replace(series, value=value, censored=censored))

    def select_present(self, rows: Floats) -> Floats:
        """Return the `rows[period, …]` of the periods that have an observation."""
        return rows if len(self.data) == len(rows) else rows[self.present]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, item.name) for item in fields(self))


@dataclass(frozen=True)
class Prediction:
    """A Prediction has `means[period, draw]` for each series, missing periods included.

    A draw that failed has NaN. For a binomial series the means are probabilities, which
    `ObservedSeries.expected` turns into counts.
    """

    means: list[Floats]
    solution: Solution
    retried: int = 0  # draws that the chosen method could not solve, and that `auto` took over


def _stack_series(parts: list[Floats], prediction: Prediction) -> Floats:
    """Return the arrays `[observation, draw]` of all series as one, even if there is no series."""
    draws = len(prediction.solution.outcome)
    return parts[0] if len(parts) == 1 else np.concatenate([np.zeros((0, draws)), *parts])


class Observations:
    """This class treats all the series together.

    Its arrays are `[observation, draw]`, in the order of `data`, unless a method says otherwise.
    """

    def __init__(self, series: tuple[ObservedSeries, ...], defaults: Mapping[str, float]) -> None:
        self._series, self._defaults = series, defaults
        #: The observations that are not missing, of all series in turn.
        self.data: Floats = np.concatenate([[], *(observed.data for observed in series)])

    def __len__(self) -> int:
        return len(self.data)

    def add_defaults(self, values: Values) -> Values:
        """Return the value of every parameter: those in `values`, and the defaults of the others."""
        return {**self._defaults, **values}

    def _by_series(self, prediction: Prediction) -> Iterator[tuple[ObservedSeries, Floats]]:
        return zip(self._series, prediction.means, strict=True)

    def compute_expected(self, prediction: Prediction) -> list[Floats]:
        """Return each series' `[period, draw]` on the scale of its data, missing periods included."""
        return [observed.scale_to_data(means) for observed, means in self._by_series(prediction)]

    def stack_expected(self, prediction: Prediction) -> Floats:
        """Return the expected value of each observation that is not missing."""
        pairs = zip(self._series, self.compute_expected(prediction), strict=True)
        return _stack_series([observed.select_present(expected) for observed, expected in pairs], prediction)

    def residuals(self, prediction: Prediction) -> Floats:
        """Return the expected minus the observed values. A predicted probability outside 0 to 1 gives NaN."""
        parts = []
        for observed, means in self._by_series(prediction):
            if observed.tested is not None:
                means = np.where(Binomial.is_probability(means), means, np.nan)
            parts.append(observed.compute_residuals(observed.select_present(observed.scale_to_data(means))))
        return _stack_series(parts, prediction)

    def spreads(self, values: Values, prediction: Prediction) -> Floats:
        """Return the standard deviation of the noise around each value of `stack_expected`."""
        spreads = [
            observed.errors.spreads(self.add_defaults(values), means[observed.present])
            for observed, means in self._by_series(prediction)
        ]
        return _stack_series(spreads, prediction)

    def decorrelate(self, values: Values, slopes: Floats) -> Floats:
        """Turn slopes `[draw, observation, axis]` of standardised errors into those of independent ones."""
        if all(observed.noise.correlation is None for observed in self._series):
            return slopes
        parts = np.split(slopes, np.cumsum([len(observed.data) for observed in self._series])[:-1], axis=1)
        pairs, known = zip(self._series, parts, strict=True), self.add_defaults(values)
        return np.concatenate([observed.errors.decorrelate(known, part) for observed, part in pairs], axis=1)

    def likelihood(self, values: Values, prediction: Prediction) -> Likelihood:
        """Return each draw's log likelihood, its terms, and the causes of failed draws.

        The terms add up to the total. For correlated errors they are not those of `leave_one_out`.
        """
        outcome, known = prediction.solution.outcome, self.add_defaults(values)
        parts = [
            observed.errors.likelihood(known, observed.select_present(means))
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
        return Likelihood(total, _stack_series([part.pointwise for part in parts], prediction), failures)

    def leave_one_out(self, values: Values, prediction: Prediction) -> Floats:
        """Return the log density of each observation given all the others, from which LOO is estimated."""
        terms = [
            observed.errors.leave_one_out(self.add_defaults(values), observed.select_present(means))
            for observed, means in self._by_series(prediction)
        ]
        return _stack_series(terms, prediction)

    def replicate(self, values: Values, prediction: Prediction, rng: np.random.Generator) -> list[Floats]:
        """Return simulated data `[period, draw]` for each series, missing periods included."""
        with np.errstate(all="ignore"):
            return [
                observed.errors.replicate(self.add_defaults(values), means, rng)
                for observed, means in self._by_series(prediction)
            ]

    def simulate_future(
        self, values: Values, prediction: Prediction, rng: np.random.Generator
    ) -> list[Floats]:
        """Return simulated data for a forecast, in which correlated errors go on from the observed ones."""
        with np.errstate(all="ignore"):
            return [
                observed.errors.simulate_future(self.add_defaults(values), means, rng)
                for observed, means in self._by_series(prediction)
            ]
