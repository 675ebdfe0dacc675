"""A config names one of these observation models in `noise`. A new one goes in OBSERVATION_MODELS."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from calibrate.codegen import maths
from calibrate.codegen.builder import Value
from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError, suggest_name
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.model.symbolic.expressions import Call, Expr, parse, parse_call, symbol
from calibrate.model.symbolic.indices import IndexedText
from calibrate.probability.compiled_likelihood import CompiledObservationModel
from calibrate.probability.observation_model import (
    NEGLIGIBLY_NEGATIVE,
    Fault,
    ObservationModel,
    SeriesLikelihood,
)
from calibrate.probability.user_models import wrap_user_noise

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# A mean of exactly zero would make every draw that has died out equally impossible.
_TINY = 1e-300
_LARGEST_COUNT = 1e17  # NumPy refuses a Poisson mean much above this
# Above this, the log-gamma terms of a k or of degrees of freedom cancel to rounding noise.
_LARGEST_SHAPE = 1e9

#: What a noise's arguments may use beside parameters. No user's name has a space.
PREDICTED, TESTED = symbol("predicted value"), symbol("number tested")


def _compute_log_tails(family: Any, limit: float, *arguments: Floats) -> tuple[Floats, Floats]:
    """Return the log probabilities up to `limit` and above it, under one of scipy's distributions."""
    return family.logcdf(limit, *arguments), family.logsf(limit, *arguments)


class Poisson(CompiledObservationModel):
    """The counts have a variance that equals their mean."""

    discrete = True

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        """Return the Poisson log probability of each count."""
        return np.asarray(
            observed * np.log(np.maximum(predicted, _TINY)) - predicted + self.data_term(observed)
        )

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        return rng.poisson(np.clip(np.nan_to_num(predicted), 0, _LARGEST_COUNT)).astype(float)

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        return np.sqrt(self.clip(predicted))

    def widen(self, variance: Floats, predicted: Floats, *arguments: Floats) -> tuple[Any, ...]:
        return NegativeBinomial(), 1 / variance

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats]:
        return _compute_log_tails(scipy.stats.poisson, limit, np.maximum(predicted, _TINY))

    def joint_term(self, observed: Value, predicted: Value, argument: Value) -> Value:
        return observed * maths.log_of_positive(maths.maximum(predicted, _TINY)) - predicted

    def data_term(self, observed: Floats) -> Floats:
        return np.asarray(-scipy.special.gammaln(observed + 1))


class NegativeBinomial(Poisson):
    """The counts are overdispersed, with the variance mean + mean² / k."""

    arguments = positive = ("k",)
    largest_argument = _LARGEST_SHAPE

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        """Return the log probability of each count, given its mean and the dispersion k in `arguments`."""
        k = np.minimum(arguments[0], self.largest_argument)
        ratio, log_gamma = np.maximum(predicted / k, _TINY), scipy.special.gammaln
        choices = log_gamma(observed + k) - log_gamma(k) - log_gamma(observed + 1)
        return np.asarray(choices + observed * np.log(ratio) - (observed + k) * np.log1p(ratio))

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        k = np.clip(arguments[0], _TINY, self.largest_argument)
        return super().draw(rng, predicted * rng.gamma(k, 1 / k, predicted.shape))

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        return np.sqrt(self.clip(predicted) + predicted**2 / arguments[0])

    def widen(self, variance: Floats, predicted: Floats, *arguments: Floats) -> tuple[Any, ...]:
        return self, 1 / (1 / arguments[0] + variance)

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats]:
        k = np.minimum(arguments[0], self.largest_argument)
        return _compute_log_tails(scipy.stats.nbinom, limit, k, k / (k + predicted))

    def joint_term(self, observed: Value, predicted: Value, argument: Value) -> Value:
        ratio = maths.maximum(predicted / argument, _TINY)
        return (
            maths.log_gamma(observed + argument)
            + observed * maths.log_of_positive(ratio)
            - (observed + argument) * maths.log1p_of_positive(ratio)
        )

    def argument_term(self, argument: Value) -> Value:
        return -maths.log_gamma(argument)


class Normal(CompiledObservationModel):
    """The errors are normal, with the standard deviation `sd`."""

    arguments = positive = ("sd",)
    signed = True

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        """Return the normal log density of each observation, given the sd in `arguments`."""
        errors = self.standardise(observed, predicted, arguments[0])
        return np.asarray(
            -0.5 * errors**2 - np.log(arguments[0]) - _LOG_ROOT_TWO_PI + self.data_term(observed)
        )

    def standardise(self, observed: Floats | float, predicted: Floats, sd: Floats) -> Floats:
        """Return the errors in units of `sd`, which are standard normal."""
        return (observed - predicted) / sd

    def with_errors(self, errors: Floats, predicted: Floats, sd: Floats) -> Floats:
        """Return the observations that have these standard normal errors."""
        return predicted + sd * errors

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats]:
        errors = self.standardise(limit, predicted, arguments[0])
        return scipy.special.log_ndtr(errors), scipy.special.log_ndtr(-errors)

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        return rng.normal(predicted, arguments[0])

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        return np.broadcast_to(arguments[0], predicted.shape)

    def widen(self, variance: Floats, predicted: Floats, *arguments: Floats) -> tuple[Any, ...]:
        return self, np.sqrt(arguments[0] ** 2 + variance * predicted**2)

    def joint_term(self, observed: Value, predicted: Value, argument: Value) -> Value:
        score = (observed - predicted) / argument
        return -0.5 * score * score

    def argument_term(self, argument: Value) -> Value:
        return -maths.log(argument) - _LOG_ROOT_TWO_PI


class LogNormal(Normal):
    """The prediction is the median, and `sd` is that of the logarithm."""

    signed = False

    def standardise(self, observed: Floats | float, predicted: Floats, sd: Floats) -> Floats:
        return super().standardise(np.log(observed), np.log(np.maximum(predicted, _TINY)), sd)

    def with_errors(self, errors: Floats, predicted: Floats, sd: Floats) -> Floats:
        return predicted * np.exp(sd * errors)

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        return predicted * rng.lognormal(0, arguments[0], predicted.shape)

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        return predicted * arguments[0]

    def widen(self, variance: Floats, predicted: Floats, *arguments: Floats) -> tuple[Any, ...]:
        return self, np.sqrt(arguments[0] ** 2 + variance)

    def accepts(self, observed: Floats) -> Mask:
        return observed > 0

    @property
    def support(self) -> str:
        return say("values above 0. For counts use negbin(k=…)")

    def joint_term(self, observed: Value, predicted: Value, argument: Value) -> Value:
        log = maths.log_of_positive
        return super().joint_term(log(observed), log(maths.maximum(predicted, _TINY)), argument)

    def data_term(self, observed: Floats) -> Floats:
        return -np.log(observed)


class StudentT(ObservationModel):
    """The errors have heavier tails than the normal's, so that an outlier counts for less."""

    arguments = positive = ("df", "scale")
    signed = True

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        """Return the log density of each observation, given the df and the scale in `arguments`."""
        df, scale = np.minimum(arguments[0], _LARGEST_SHAPE), arguments[1]
        height = -scipy.special.betaln(df / 2, 0.5) - 0.5 * np.log(df) - np.log(scale)
        return np.asarray(height - (df + 1) / 2 * np.log1p(((observed - predicted) / scale) ** 2 / df))

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        df = np.clip(arguments[0], _TINY, _LARGEST_SHAPE)
        return predicted + arguments[1] * rng.standard_t(df, predicted.shape)

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        """Return a spread from Fisher's information, which is finite even where the variance is not."""
        return np.broadcast_to(arguments[1] * np.sqrt(1 + 2 / (arguments[0] + 1)), predicted.shape)

    def widen(self, variance: Floats, predicted: Floats, *arguments: Floats) -> tuple[Any, ...]:
        return self, arguments[0], np.sqrt(arguments[1] ** 2 + variance * predicted**2)

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats]:
        errors, df = (limit - predicted) / arguments[1], arguments[0]
        return np.log(scipy.special.stdtr(df, errors)), np.log(scipy.special.stdtr(df, -errors))


class Binomial(ObservationModel):
    """The observation is the number positive among n tested, and the prediction is a probability.

    `spread` is that of the count.
    """

    arguments: tuple[str, ...] = ("n",)
    discrete = True

    @staticmethod
    def is_probability(predicted: Floats) -> Mask:
        """Return which predictions lie between 0 and 1, allowing for the solver's error."""
        return np.asarray(np.abs(predicted - 0.5) <= 0.5 + NEGLIGIBLY_NEGATIVE)

    def clip(self, predicted: Floats) -> Floats:
        return np.asarray(np.clip(predicted, _TINY, np.nextafter(1.0, 0.0)))

    @staticmethod
    def _log_choices(observed: Floats, n: Floats) -> Floats:
        """Return the logarithm of the binomial coefficient, n choose `observed`."""
        n = n[:, :1] if n.ndim > 1 else n  # the same in every draw
        return np.asarray(-np.log1p(n) - scipy.special.betaln(observed + 1, n - observed + 1))

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        """Return the log probability of each count of positives, given the number tested in `arguments`."""
        n, p = arguments[0], self.clip(predicted)
        return np.asarray(
            self._log_choices(observed, n) + observed * np.log(p) + (n - observed) * np.log1p(-p)
        )

    def _draw_probabilities(self, rng: np.random.Generator, p: Floats, *arguments: Floats) -> Floats:
        """Return each survey's probability of a positive test, which here is the prediction itself."""
        return p

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        p = self._draw_probabilities(rng, self.clip(np.nan_to_num(predicted)), *arguments)
        counts = rng.binomial(np.asarray(arguments[0], dtype=np.int64), np.nan_to_num(p))
        return np.where(self.is_probability(predicted), counts, np.nan)

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        p = self.clip(predicted)
        return np.sqrt(arguments[0] * p * (1 - p))

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats] | None:
        return _compute_log_tails(scipy.stats.binom, limit, arguments[0], predicted)

    def _likelihood(self, observed: Floats, predicted: Floats, *arguments: Floats) -> SeriesLikelihood:
        terms, total, faults = super()._likelihood(observed, predicted, *arguments)
        faults[~self.is_probability(predicted).all(axis=0) & (faults != Fault.NOT_FINITE)] = (
            Fault.NOT_PROBABILITY
        )
        return SeriesLikelihood(terms, np.where(faults == 0, total, -np.inf), faults)


class BetaBinomial(Binomial):
    """The counts are overdispersed: each survey's probability is drawn from beta(k·p, k·(1 − p))."""

    arguments, positive = ("n", "k"), ("k",)

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        """Return the log probability of each count of positives, given n and k in `arguments`."""
        n, k, p = arguments[0], np.minimum(arguments[1], _LARGEST_SHAPE), self.clip(predicted)
        a, b, log_gamma = np.maximum(k * p, _TINY), k * (1 - p), scipy.special.gammaln
        positives, negatives = (
            log_gamma(observed + a) - log_gamma(a),
            log_gamma(n - observed + b) - log_gamma(b),
        )
        return np.asarray(
            self._log_choices(observed, n) + positives + negatives - log_gamma(n + k) + log_gamma(k)
        )

    def _draw_probabilities(self, rng: np.random.Generator, p: Floats, *arguments: Floats) -> Floats:
        k = np.minimum(arguments[1], _LARGEST_SHAPE)
        return rng.beta(np.maximum(k * p, _TINY), np.maximum(k * (1 - p), _TINY))

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        return super().spread(predicted, *arguments) * np.sqrt(1 + (arguments[0] - 1) / (arguments[1] + 1))

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> None:
        """Return None, since the tails have no closed form."""


OBSERVATION_MODELS: dict[str, ObservationModel] = {
    "poisson": Poisson(),
    "negbin": NegativeBinomial(),
    "normal": Normal(),
    "lognormal": LogNormal(),
    "student_t": StudentT(),
    "binomial": Binomial(),
    "betabinomial": BetaBinomial(),
}


@dataclass(frozen=True)
class ObservationCall:
    """A config's `noise` names an observation model, and gives an expression for each argument.

    `correlation` is that of errors one usual spacing apart, if they follow an AR(1) process.
    """

    text: str | PythonObject
    name: str
    model: ObservationModel
    arguments: tuple[Expr, ...]
    correlation: Expr | None = None

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """Return the expressions of the arguments, and then that of any correlation."""
        return self.arguments if self.correlation is None else (*self.arguments, self.correlation)


def _check_correlation(call: Call, model: ObservationModel) -> None:
    """Refuse `ar1` with errors that are not normal, and a correlation outside −1 to 1."""
    if not isinstance(model, Normal):
        raise InputError(
            "ar1 needs normal or lognormal errors, and not {name}. For counts, use lognormal(sd=…, ar1=…), "
            "or normal(sd=s * sqrt(predicted), ar1=…).",
            "conflict",
            name=call.name,
        )
    if (value := call.keywords["ar1"]).is_number and not abs(value) < 1:
        raise InputError(
            "in `{text}`, ar1 is {value:g}. Give a correlation between −1 and 1.",
            "invalid-value",
            text=call.text,
            value=float(value),
        )


def parse_noise(text: str | IndexedText | PythonObject, scope: Mapping[str, Expr]) -> ObservationCall:
    """Return the observation model and the arguments of a `noise` that may use the names in `scope`."""
    if isinstance(text, PythonObject):
        arguments = tuple(parse(name, scope) for name in text.parameters)
        return ObservationCall(text, text.name, wrap_user_noise(text), arguments)
    call = parse_call(text, scope)
    if call.name not in OBSERVATION_MODELS:
        raise InputError(
            'unknown noise "{name}". {hint}',
            "unknown-name",
            name=call.name,
            hint=suggest_name(call.name, OBSERVATION_MODELS),
        )
    model = OBSERVATION_MODELS[call.name]
    given = call.bind(model.arguments, ("ar1",))
    if "ar1" in given:
        _check_correlation(call, model)
    for name, value in given.items():
        if name in model.positive and value.is_number and not value > 0:
            raise InputError(
                "in `{text}`, {name} is {value:g}. Make it greater than 0.",
                "invalid-value",
                text=call.text,
                name=name,
                value=float(value),
            )
    return ObservationCall(
        call.text, call.name, model, tuple(given[name] for name in model.arguments), given.get("ar1")
    )
