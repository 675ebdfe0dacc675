"""An ObservationModel says how a series scatters around the model's prediction."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.core.messages import say

#: A prediction below zero by less than this share of its peak is only the solver's error.
NEGLIGIBLY_NEGATIVE = 1e-6
# Counts in a censored range whose probabilities are summed, since that stays exact far out in a tail.
_FEW_COUNTS = 12


class Fault(enum.IntEnum):
    """A Fault says why a draw that was solved still has no likelihood."""

    NOT_FINITE = 1
    NEGATIVE = 2
    BAD_ARGUMENT = 3
    UNDEFINED = 4
    NOT_PROBABILITY = 5
    BAD_CORRELATION = 6


FAULTS = {
    Fault.NOT_FINITE: say("the prediction is not a finite number"),
    Fault.NEGATIVE: say("the predicted value is negative"),
    Fault.BAD_ARGUMENT: say("a value of the noise is not above 0"),
    Fault.UNDEFINED: say("the observation model is undefined there"),
    Fault.NOT_PROBABILITY: say("the predicted probability is outside 0 to 1"),
    Fault.BAD_CORRELATION: say("the correlation ar1 is not between −1 and 1"),
}


class SeriesLikelihood(NamedTuple):
    """A series' log likelihood has `pointwise[observation, draw]` terms, and a `total` for each draw.

    The total is the sum of the terms, or minus infinity where `faults` is not 0.
    """

    pointwise: Floats
    total: Floats
    faults: Floats


def _subtract_in_logs(larger: Floats | float, smaller: Floats) -> Floats:
    """Return log(exp(larger) − exp(smaller)), without leaving the logarithms."""
    with np.errstate(all="ignore"):
        rest = np.log(-np.expm1(np.minimum(smaller - larger, 0.0)))
    return np.asarray(larger + np.where(smaller == -np.inf, 0.0, rest))


class ObservationModel(ABC):
    """The distribution of a series, given its prediction. Plain NumPy is enough to write one.

    In each method `predicted` is `[observation, draw]`. After it comes an array with a value for each draw,
    for each of `arguments`. The prediction is on the scale of the data. `pointwise` gets only the periods
    that were observed, with no gaps marked; `draw` gets all periods, and not the data.

    Attributes:
        arguments: The names of its own parameters, such as `("sd",)`.
        positive: Those among them that must be above 0.
        discrete: Whether it gives probabilities of counts. These cannot be compared with densities.
        signed: Whether a prediction may be negative.
    """

    arguments: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    discrete: bool = False
    signed: bool = False

    @abstractmethod
    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        """Return the log density `[observation, draw]` of `observed[observation, 1]`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        """Return simulated observations. Under wide priors some predictions are huge or NaN: do not raise."""

    @abstractmethod
    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        """Return roughly each observation's standard deviation, to scale residuals and guide optimisers."""

    def accepts(self, observed: Floats) -> Mask:
        """Return which of the observed values this distribution can produce."""
        return np.asarray(
            (observed >= 0) & (observed == np.round(observed)) if self.discrete else np.isfinite(observed)
        )

    @property
    def support(self) -> str:
        """Return the values that it accepts in words, for an error message."""
        if self.discrete:
            return say("whole numbers from 0 up. For other values use normal(sd=…)")
        return say("finite numbers")

    def widen(self, variance: Floats, predicted: Floats, *arguments: Floats) -> tuple[Any, ...] | None:
        """Return a model and its arguments for values that have a further error of that `variance` in logs.

        A nowcast needs this. None means that the model cannot take a nowcast.
        """
        return None

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats] | None:
        """Return the log probabilities of a value up to `limit` and of one above it, for censored values.

        A discrete model may return None: its probabilities are then summed.
        """
        return None

    def log_between(self, lower: float, upper: float, predicted: Floats, *arguments: Floats) -> Floats:
        """Return the log probability of a value from `lower` to `upper`, both included."""
        is_few = self.discrete and upper - lower < _FEW_COUNTS
        log_probability = None if is_few else self._subtract_tails(lower, upper, predicted, *arguments)
        if log_probability is not None and not self.discrete:
            return log_probability

        def term(count: float) -> Floats:
            return self.pointwise(np.full((len(predicted), 1), float(count)), predicted, *arguments)

        if log_probability is not None:  # where a tail underflows, its nearest count has nearly all of it
            if (lost := log_probability == -np.inf).any():
                nearest = np.maximum(term(lower), term(upper if upper < math.inf else lower))
                return np.where(lost, nearest, log_probability)
            return log_probability
        if upper == math.inf:
            return _subtract_in_logs(0.0, self.log_between(0, lower - 1, predicted, *arguments))
        terms = map(term, np.arange(lower, upper + 1))
        return np.asarray(reduce(np.logaddexp, terms, np.full(predicted.shape, -np.inf)))

    def _subtract_tails(
        self, lower: float, upper: float, predicted: Floats, *arguments: Floats
    ) -> Floats | None:
        """Return the log probability of a range from `log_tails`, or None if the model has no tails."""
        if lower == (-math.inf if self.signed and not self.discrete else 0):
            tails = self.log_tails(upper, predicted, *arguments)
            return None if tails is None else tails[0]
        if (at_lower := self.log_tails(lower - self.discrete, predicted, *arguments)) is None:
            return None
        if upper == math.inf:
            return at_lower[1]
        at_upper = self.log_tails(upper, predicted, *arguments)
        assert at_upper is not None
        (below, from_lower), (up_to_upper, above) = at_lower, at_upper
        # The smaller tail is the one that is known to full precision.
        return np.where(
            up_to_upper < from_lower,
            _subtract_in_logs(up_to_upper, below),
            _subtract_in_logs(from_lower, above),
        )

    def make_likelihood(self, observed: Floats) -> Callable[..., SeriesLikelihood]:
        """Return the likelihood of these observations, as a function of `predicted` and the arguments.

        A subclass may return a compiled function.
        """
        return partial(self._likelihood, observed[:, None])

    def _likelihood(self, observed: Floats, predicted: Floats, *arguments: Floats) -> SeriesLikelihood:
        """Return the terms of `pointwise`, their total, and the Fault of each draw without a likelihood."""
        with np.errstate(all="ignore"):
            terms = np.array(self.pointwise(observed, self.clip(predicted), *arguments), dtype=float)
            total = terms.sum(axis=0)
        faults = np.where(np.isnan(total), float(Fault.UNDEFINED), 0.0)
        for name, value in zip(self.arguments, arguments, strict=True):
            if name in self.positive:
                faults[~np.atleast_2d(value > 0).all(axis=0)] = Fault.BAD_ARGUMENT
        if not self.signed:
            faults[predicted.min(axis=0) < -NEGLIGIBLY_NEGATIVE * predicted.max(axis=0)] = Fault.NEGATIVE
        faults[~np.isfinite(predicted).all(axis=0)] = Fault.NOT_FINITE
        return SeriesLikelihood(terms, np.where((faults == 0) & np.isfinite(total), total, -np.inf), faults)

    def clip(self, predicted: Floats) -> Floats:
        """Return the prediction without the solver's tiny negative values, unless it may be negative."""
        return predicted if self.signed else np.maximum(predicted, 0.0)
