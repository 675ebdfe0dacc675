"""The LogDensity seam: all that samplers, local optimisers and convergence checks know of a problem."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from calibrate.core.arrays import Floats, Values
from calibrate.inference.feedback import RandomWalks
from calibrate.inference.gradients.stencil import Stencil
from calibrate.probability.joint_prior import JointPrior

#: What makes a density cheap to evaluate in some region. Algorithms store it, and never look into it.
Tuning = float | None


@dataclass(frozen=True)
class Likelihood:
    """In logs: `total[draw]`, which is never NaN, and its terms `pointwise[observation, draw]`.

    `failures` counts the draws that have no likelihood, by cause.
    """

    total: Floats
    pointwise: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    failures: Counter[str] = field(default_factory=Counter)


class Derivatives(NamedTuple):
    """`gradient[point, axis]`, and `curvature[point, axis, axis]`: minus the Hessian, or a stand-in."""

    gradient: Floats
    curvature: Floats


class LogDensity(Protocol):
    """A prior and a likelihood, for a batch of draws. A subclass needs only `prior` and `log_likelihood`.

    A draw's likelihood must not depend on the others in its batch. The object must be picklable, since it is
    sent to other processes.
    """

    @property
    def prior(self) -> JointPrior:
        """The log prior, its draws, and the map from points to parameter values."""

    @property
    def has_fast_gradient(self) -> bool:
        """Whether its guide's gradient costs only a few likelihoods, however many parameters there are."""
        return False

    @property
    def knots(self) -> tuple[str, ...]:
        """The parameters that only shape a smooth curve."""
        return ()

    @property
    def random_walks(self) -> RandomWalks | None:
        """Of a guide that has knots."""
        return None

    def log_likelihood(self, values: Values) -> Likelihood:
        """`values` has an array for each parameter, with one entry for each draw."""

    def gradient(self, coordinates: JointPrior, points: Floats) -> Floats:
        """Of the log posterior, `[point, axis]`. By central differences, unless a subclass knows better."""
        stencil = Stencil(points)
        with np.errstate(invalid="ignore"):
            slope = stencil.slope(self.log_likelihood(coordinates.values(stencil.points)).total[None])[:, 0]
            return np.asarray(slope + coordinates.slopes(points).of_log_prior.T)

    def derivatives(self, coordinates: JointPrior, points: Floats) -> Derivatives:
        """Of the log likelihood. The curvature has no negative eigenvalue, so a Newton step goes uphill."""
        stencil = Stencil(points)
        gradients = (
            self.gradient(coordinates, stencil.points).T - coordinates.slopes(stencil.points).of_log_prior
        )
        hessian = stencil.slope(gradients)
        eigenvalues, axes = np.linalg.eigh((hessian + hessian.mT) / 2)
        return Derivatives(stencil.centre(gradients)[..., 0], (axes * np.abs(eigenvalues)[:, None]) @ axes.mT)

    def derived_quantities(self, values: Values) -> dict[str, Floats]:
        """What follows from the parameters, such as R0. Convergence is judged on these too."""
        return {}

    def tune(self, values: Values) -> Tuning:
        """For draws like `values`. It must follow from them alone, and never from a clock."""
        return None

    def tuned(self, tuning: Tuning) -> "LogDensity":
        """The same density within its tolerance, at another cost."""
        return self

    def tune_guide(self, values: Values) -> Tuning:
        """For the cheapest `guide` that is close to this density at draws like `values`."""
        return None

    def guide(self, tuning: Tuning) -> "LogDensity":
        """A cheaper density with nearly this one's shape. It may steer a proposal, and never judges one."""
        return self
