"""A LogDensity is all that samplers, local optimisers and convergence checks must know of a problem.

A density may also follow any of the optional protocols here, which make those algorithms faster.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.inference.gradients.stencil import Stencil
from calibrate.probability.joint_prior import JointPrior

#: A tuning makes a density cheap to evaluate in some region. Algorithms store it, and never look into it.
Tuning = float | None


@dataclass(frozen=True)
class Likelihood:
    """A batch has the log likelihoods `total[draw]`, never NaN, with terms `pointwise[observation, draw]`.

    `failures` counts the draws that have no likelihood, by cause.
    """

    total: Floats
    pointwise: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    failures: Counter[str] = field(default_factory=Counter)


class Derivatives(NamedTuple):
    """These are `gradient[point, axis]` and `curvature[point, axis, axis]`: minus the Hessian, or near it."""

    gradient: Floats
    curvature: Floats


class LogDensity(Protocol):
    """A density is a prior and a likelihood for batches of draws. A subclass needs to write only those two.

    A draw's likelihood must not depend on the others in its batch. The object must be picklable, since it is
    sent to other processes.
    """

    @property
    def prior(self) -> JointPrior:
        """Return the joint prior, which also draws points and maps them to parameter values."""

    def log_likelihood(self, values: Values) -> Likelihood:
        """Return the log likelihood of each draw. `values` has an array of draws for each parameter."""

    def derived_quantities(self, values: Values) -> dict[str, Floats]:
        """Return what follows from the parameters, such as R0. Convergence is judged on these too."""
        return {}

    def tune(self, values: Values) -> Tuning:
        """Return the tuning for draws like `values`. It must follow from them alone, never from a clock."""
        return None

    def apply_tuning(self, tuning: Tuning) -> "LogDensity":
        """Return the same density, within its tolerance, at the cost that `tuning` gives it."""
        return self


@runtime_checkable
class HasGradient(Protocol):
    """Such a density has a better way to its gradient than central differences."""

    def gradient(self, coordinates: JointPrior, points: Floats) -> Floats:
        """Return the gradient of the log posterior by the coordinates, as `[point, axis]`."""


@runtime_checkable
class HasCurvature(Protocol):
    """Such a density has a better way to its curvature than differences of its gradient."""

    def derivatives(self, coordinates: JointPrior, points: Floats) -> Derivatives:
        """Return the log likelihood's gradient, and a curvature that has no negative eigenvalue."""


@runtime_checkable
class HasGuide(Protocol):
    """Such a density has a *guide*: a cheaper density near it, which steers proposals but judges none."""

    @property
    def has_fast_gradient(self) -> bool:
        """Return whether the guide's gradient costs only a few likelihoods, in any number of dimensions."""

    def tune_guide(self, values: Values) -> Tuning:
        """Return the tuning of the cheapest guide that is close at draws like `values`, or else None."""

    def make_guide(self, tuning: Tuning) -> LogDensity:
        """Return the guide with that tuning, which for None is the density itself."""


@runtime_checkable
class HasKnots(Protocol):
    """Such a density has smooth curves. Its guide may follow `feedback.HasRandomWalks` to straighten them."""

    @property
    def knots(self) -> tuple[str, ...]:
        """Return the names of the parameters that only shape a smooth curve."""


def list_knots(density: LogDensity) -> tuple[str, ...]:
    """Return the names of the density's knots, of which it may have none."""
    return density.knots if isinstance(density, HasKnots) else ()


def find_guide_tuning(density: LogDensity, values: Values) -> Tuning:
    """Return the tuning of the density's guide for draws like `values`, or None if it has no such guide."""
    return density.tune_guide(values) if isinstance(density, HasGuide) else None


def choose_guide(density: LogDensity, tuning: Tuning) -> LogDensity:
    """Return the density's guide with that tuning, or the density itself if it has none."""
    return density.make_guide(tuning) if isinstance(density, HasGuide) else density


def choose_gradient(density: LogDensity) -> Callable[[JointPrior, Floats], Floats]:
    """Return the density's own `gradient`, or else a function that gives it by central differences."""
    return density.gradient if isinstance(density, HasGradient) else partial(_difference_posterior, density)


def _difference_posterior(density: LogDensity, coordinates: JointPrior, points: Floats) -> Floats:
    """Return the gradient of the log posterior, `[point, axis]`, by central differences of the likelihood."""
    stencil = Stencil(points)
    with np.errstate(invalid="ignore"):
        slope = stencil.slope(density.log_likelihood(coordinates.values(stencil.points)).total[None])[:, 0]
        return np.asarray(slope + coordinates.slopes(points).of_log_prior.T)


def differentiate_likelihood(density: LogDensity, coordinates: JointPrior, points: Floats) -> Derivatives:
    """Return the log likelihood's gradient and curvature, by the density's own way or else by differences.

    The curvature has no negative eigenvalue, so that a Newton step goes uphill.
    """
    if isinstance(density, HasCurvature):
        return density.derivatives(coordinates, points)
    stencil = Stencil(points)
    gradients = choose_gradient(density)(coordinates, stencil.points).T
    gradients = gradients - coordinates.slopes(stencil.points).of_log_prior
    hessian = stencil.slope(gradients)
    eigenvalues, axes = np.linalg.eigh((hessian + hessian.mT) / 2)
    return Derivatives(stencil.centre(gradients)[..., 0], (axes * np.abs(eigenvalues)[:, None]) @ axes.mT)
