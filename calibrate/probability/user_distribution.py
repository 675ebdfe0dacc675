"""An observation model from a user's function, which gives a scipy distribution for each prediction."""

from typing import Any

import numpy as np
from scipy import stats

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject, parameters_of, reference_to
from calibrate.probability.observation_model import ObservationModel

_QUARTILES_APART = 1.349  # of a normal distribution, in standard deviations


class UserDistribution(ObservationModel):
    def __init__(self, function: PythonObject) -> None:
        self._function, self.arguments = function, function.parameters
        self.discrete, self.signed = function.is_discrete, not function.is_discrete

    def _distribution(self, predicted: Floats, arguments: tuple[Floats, ...]) -> Any:
        return self._function.call(
            self.clipped(predicted), **dict(zip(self.arguments, arguments, strict=True))
        )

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


def noise_reference(given: Any) -> PythonObject:
    """For an ObservationModel or a function. A function is called once, to see what kind it gives."""
    if isinstance(given, type) and issubclass(given, ObservationModel):
        given = given()
    if isinstance(given, ObservationModel):
        return reference_to(given, given.arguments, given.discrete)
    names = parameters_of(given, leading=1)
    with np.errstate(all="ignore"):
        distribution = getattr(given(np.ones((1, 1)), **dict.fromkeys(names, np.ones(1))), "dist", None)
    if not isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            say(
                "the function should return a frozen scipy distribution, such as stats.poisson(predicted). "
                "For any other density, subclass calibrate.ObservationModel."
            ),
            "python-function",
        )
    return reference_to(given, names, isinstance(distribution, stats.rv_discrete))


def from_python(reference: PythonObject) -> ObservationModel:
    return reference.target if isinstance(reference.target, ObservationModel) else UserDistribution(reference)
