"""Users write observation models in Python, as a function that gives scipy distributions or a subclass."""

from typing import Any

import numpy as np
import scipy

from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError
from calibrate.core.messages import say_counted
from calibrate.core.python_objects import PythonObject, check_output_shape, list_parameters, refer_to
from calibrate.probability.observation_model import ObservationModel

_QUARTILES_APART = 1.349  # of a normal distribution, in standard deviations


class UserDistribution(ObservationModel):
    """This observation model takes its densities from a user's function, which gives scipy distributions."""

    def __init__(self, function: PythonObject) -> None:
        self._function, self.arguments = function, function.parameters
        self.discrete, self.signed = function.is_discrete, not function.is_discrete

    def _make_distribution(self, predicted: Floats, arguments: tuple[Floats, ...]) -> Any:
        """Return the user's frozen distribution, whose arguments must broadcast to `[period, draw]`."""
        parameters = {name: value.copy() for name, value in zip(self.arguments, arguments, strict=True)}
        distribution = self._function.call(self.clip(predicted).copy(), **parameters)
        for argument in (*distribution.args, *distribution.kwds.values()):
            if any(
                size not in (1, wanted)
                for size, wanted in zip(np.shape(argument)[::-1], predicted.shape[::-1], strict=False)
            ):
                check_output_shape(argument, predicted.shape, self._function.name)
        return distribution

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        distribution = self._make_distribution(predicted, arguments)
        terms = distribution.logpmf(observed) if self.discrete else distribution.logpdf(observed)
        return np.broadcast_to(terms, predicted.shape)

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        distribution = self._make_distribution(predicted, arguments)
        try:
            return np.asarray(distribution.rvs(predicted.shape, random_state=rng), dtype=float)
        except ValueError:  # scipy refuses a whole batch for one invalid draw, but its quantiles give NaN
            return np.asarray(distribution.ppf(rng.random(predicted.shape)), dtype=float)

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        distribution = self._make_distribution(predicted, arguments)
        if not np.isfinite(spread := distribution.std()).all():  # heavy tails
            robust = (distribution.ppf(0.75) - distribution.ppf(0.25)) / _QUARTILES_APART
            spread = np.where(np.isfinite(spread), spread, robust)
        return np.broadcast_to(spread, predicted.shape)

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats]:
        distribution, limits = self._make_distribution(predicted, arguments), np.full(predicted.shape, limit)
        return distribution.logcdf(limits), distribution.logsf(limits)


class UserObservationModel(ObservationModel):
    """This wraps a user's subclass, to give it copies of the arrays and to check its results' shapes."""

    def __init__(self, model: ObservationModel) -> None:
        self._model = model
        self.arguments, self.positive = tuple(model.arguments), tuple(model.positive)
        self.discrete, self.signed = model.discrete, model.signed

    def _check_shape(self, output: Any, predicted: Floats, method: str) -> Floats:
        return check_output_shape(output, predicted.shape, f"{type(self._model).__name__}.{method}")

    def pointwise(self, observed: Floats, predicted: Floats, *arguments: Floats) -> Floats:
        terms = self._model.pointwise(*map(np.copy, (observed, predicted, *arguments)))
        return self._check_shape(terms, predicted, "pointwise")

    def draw(self, rng: np.random.Generator, predicted: Floats, *arguments: Floats) -> Floats:
        draws = self._model.draw(rng, *map(np.copy, (self.clip(predicted), *arguments)))
        return self._check_shape(draws, predicted, "draw")

    def spread(self, predicted: Floats, *arguments: Floats) -> Floats:
        spread = self._model.spread(*map(np.copy, (self.clip(predicted), *arguments)))
        is_by_draw = np.shape(spread) in ((), predicted.shape[1:])
        if is_by_draw:
            return np.broadcast_to(spread, predicted.shape)
        return self._check_shape(spread, predicted, "spread")

    def log_tails(self, limit: float, predicted: Floats, *arguments: Floats) -> tuple[Floats, Floats] | None:
        if (tails := self._model.log_tails(limit, *map(np.copy, (predicted, *arguments)))) is None:
            return None
        below, above = (self._check_shape(tail, predicted, "log_tails") for tail in tails[:2])
        return below, above

    def accepts(self, observed: Floats) -> Mask:
        return self._model.accepts(observed)

    @property
    def support(self) -> str:
        return self._model.support


def refer_to_noise(given: Any) -> PythonObject:
    """Return the reference by which a config holds an ObservationModel, a subclass of it, or a function.

    A function is called once, to see whether its distribution is discrete.
    """
    if isinstance(given, type) and issubclass(given, ObservationModel):
        if missing := sorted(given.__abstractmethods__):
            message = say_counted(
                "{name} lacks the method {methods}. Write it.",
                "{name} lacks the methods {methods}. Write them.",
                count=len(missing),
                name=given.__name__,
                methods=missing,
            )
            raise InputError(message, "python-function")
        given = given()
    if isinstance(given, ObservationModel):
        return refer_to(given, given.arguments, given.discrete)
    names = list_parameters(given, leading=1)
    with np.errstate(all="ignore"):
        distribution = getattr(given(np.ones((1, 1)), **dict.fromkeys(names, np.ones(1))), "dist", None)
    if not isinstance(distribution, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(
            "the function should return a frozen scipy distribution, such as stats.poisson(predicted). For "
            "any other density, subclass calibrate.ObservationModel.",
            "python-function",
        )
    return refer_to(given, names, isinstance(distribution, scipy.stats.rv_discrete))


def wrap_user_noise(reference: PythonObject) -> ObservationModel:
    """Return the observation model that wraps a user's subclass or function."""
    if isinstance(reference.target, ObservationModel):
        return UserObservationModel(reference.target)
    return UserDistribution(reference)
