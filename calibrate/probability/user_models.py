"""Observation models that users write in Python: a function that gives scipy distributions, or a subclass."""

from typing import Any

import numpy as np
import scipy

from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError
from calibrate.core.python_objects import PythonObject, checked_output, parameters_of, reference_to
from calibrate.probability.observation_model import ObservationModel

_QUARTILES_APART = 1.349  # of a normal distribution, in standard deviations


class UserDistribution(ObservationModel):
    def __init__(self, function: PythonObject) -> None:
        self._function, self.arguments = function, function.parameters
        self.discrete, self.signed = function.is_discrete, not function.is_discrete

    def _distribution(self, predicted: Floats, arguments: tuple[Floats, ...]) -> Any:
        parameters = {name: value.copy() for name, value in zip(self.arguments, arguments, strict=True)}
        distribution = self._function.call(self.clipped(predicted).copy(), **parameters)
        for argument in (*distribution.args, *distribution.kwds.values()):
            if any(
                size not in (1, wanted)
                for size, wanted in zip(np.shape(argument)[::-1], predicted.shape[::-1], strict=False)
            ):
                checked_output(argument, predicted.shape, self._function.name)
        return distribution

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        distribution = self._distribution(predicted, arguments)
        terms = distribution.logpmf(observed) if self.discrete else distribution.logpdf(observed)
        return np.broadcast_to(terms, predicted.shape)

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        """scipy refuses a whole batch for one invalid draw, where its quantiles only give NaN."""
        distribution = self._distribution(predicted, arguments)
        try:
            return np.asarray(distribution.rvs(predicted.shape, random_state=rng), dtype=float)
        except ValueError:
            return np.asarray(distribution.ppf(rng.random(predicted.shape)), dtype=float)

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        distribution = self._distribution(predicted, arguments)
        if not np.isfinite(spread := distribution.std()).all():  # heavy tails
            robust = (distribution.ppf(0.75) - distribution.ppf(0.25)) / _QUARTILES_APART
            spread = np.where(np.isfinite(spread), spread, robust)
        return np.broadcast_to(spread, predicted.shape)

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats]:
        distribution, limits = self._distribution(predicted, arguments), np.full(predicted.shape, limit)
        return distribution.logcdf(limits), distribution.logsf(limits)


class UserObservationModel(ObservationModel):
    """A user's subclass. It gets copies, which it may change, and the shape of what it returns is checked."""

    def __init__(self, model: ObservationModel) -> None:
        self._model = model
        self.arguments, self.positive = tuple(model.arguments), tuple(model.positive)
        self.discrete, self.signed = model.discrete, model.signed

    def _checked(self, output: Any, predicted: Floats, method: str) -> Floats:
        return checked_output(output, predicted.shape, f"{type(self._model).__name__}.{method}")

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        terms = self._model.pointwise(*map(np.copy, (observed, predicted, *arguments)))
        return self._checked(terms, predicted, "pointwise")

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        draws = self._model.draw(rng, *map(np.copy, (self.clipped(predicted), *arguments)))
        return self._checked(draws, predicted, "draw")

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        spread = self._model.spread(*map(np.copy, (self.clipped(predicted), *arguments)))
        is_by_draw = np.shape(spread) in ((), predicted.shape[1:])
        return (
            np.broadcast_to(spread, predicted.shape)
            if is_by_draw
            else self._checked(spread, predicted, "spread")
        )

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats] | None:
        if (tails := self._model.log_tails(limit, *map(np.copy, (predicted, *arguments)))) is None:
            return None
        return self._checked(tails[0], predicted, "log_tails"), self._checked(
            tails[1], predicted, "log_tails"
        )

    def accepts(self, observed: Floats) -> Mask:
        return self._model.accepts(observed)

    @property
    def support(self) -> str:
        return self._model.support


def noise_reference(given: Any) -> PythonObject:
    """For an ObservationModel or a function. A function is called once, to see what kind it gives."""
    if isinstance(given, type) and issubclass(given, ObservationModel):
        if missing := sorted(given.__abstractmethods__):
            raise InputError(
                "{name} lacks the methods {methods}. Write them.",
                "python-function",
                name=given.__name__,
                methods=missing,
            )
        given = given()
    if isinstance(given, ObservationModel):
        return reference_to(given, given.arguments, given.discrete)
    names = parameters_of(given, leading=1)
    with np.errstate(all="ignore"):
        distribution = getattr(given(np.ones((1, 1)), **dict.fromkeys(names, np.ones(1))), "dist", None)
    if not isinstance(distribution, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(
            "the function should return a frozen scipy distribution, such as stats.poisson(predicted). For "
            "any other density, subclass calibrate.ObservationModel.",
            "python-function",
        )
    return reference_to(given, names, isinstance(distribution, scipy.stats.rv_discrete))


def from_python(reference: PythonObject) -> ObservationModel:
    if isinstance(reference.target, ObservationModel):
        return UserObservationModel(reference.target)
    return UserDistribution(reference)
