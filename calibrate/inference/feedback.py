"""Writing knots as innovations is a change of variables that straightens the posterior of a smooth curve.

Transmission acts through its integral. So once the data fix the cases, each knot has to make up for all that
came before it, and the posterior is a thin, curved ridge. But the past acts only through the present state.
Write each knot as its regression on the logarithms of the states at its own time, plus an *innovation*: the
innovations are nearly independent and normal. A knot depends only on earlier ones, so the map keeps volumes.
It is the linear feedback of optimal control, used as a triangular transport map (Parno & Marzouk 2018).
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from calibrate.core.arrays import LEAST_POSITIVE, Floats, Integers, Mask
from calibrate.inference.log_density import LogDensity
from calibrate.probability.joint_prior import JointPrior

# The states are nearly collinear, so the standardised terms have this ridge penalty for each draw.
_PENALTY = 1e-5
# Draws from chains are correlated, and count for this share of their number in a test of significance.
_EFFECTIVE_SHARE = 0.25
# A state that goes below zero is raised by this many times its depth, which makes its logarithm near linear.
_RAISE = 1000.0
# A walk gets no feedback if the logarithm of its size has a larger standard deviation. Such a size may be
# near zero, and a shift that is divided by it would make a funnel there.
_MOST_SIZE_SPREAD = 0.6


class KnotStates(NamedTuple):
    """This is what is known at the time when each knot acts."""

    sizes: Floats  # [knot, point], the size of the knot's walk
    heights: Floats  # [knot, point, 2], the curve's latest coefficients
    states: Floats  # [knot, point, state]

    def stack_terms(self, offsets: Floats | float) -> Floats:
        """Return the terms that each knot is regressed on, as `[knot, point, term]`."""
        return np.concatenate([self.heights, np.log(np.fmax(self.states + offsets, LEAST_POSITIVE))], axis=2)


@dataclass(frozen=True)
class Feedback:
    """Under a feedback, a knot is its innovation plus (`gains` · its terms + its drive) / its size.

    The drives are linear in the coordinates `others`: those that are no knots, and the passive knots.
    """

    gains: Floats  # [knot, term]
    others: Integers
    slopes: Floats  # [knot, other]
    intercepts: Floats
    offsets: Floats | float = 0.0  # These are added to the states before their logarithms are taken.

    def compute_drives(self, points: Floats) -> Floats:
        """Return the part of each knot's step that follows the coordinates `others`, as `[knot, point]`."""
        return np.asarray(self.slopes @ points.T[self.others] + self.intercepts[:, None])

    def shifts(self, points: Floats, states: KnotStates) -> Floats:
        """Return each knot less its innovation, as `[point, knot]`."""
        steps = (states.stack_terms(self.offsets) @ self.gains[:, :, None])[..., 0] + self.compute_drives(
            points
        )
        return np.asarray((steps / states.sizes).T)


class RandomWalks(Protocol):
    """The smooth curves of a LogDensity are random walks. In points here, a knot's coordinate is its value.

    Attributes:
        knots: The knots' indices in a point. Each knot has a standard normal prior.
        steerable: Which knots a feedback may shift.
        passive: Which knots act on no state, as those of a reported share. The data then fix the states only
            up to that curve, so the other knots are regressed on these.
    """

    knots: Integers
    steerable: Mask
    passive: Mask

    def states(self, coordinates: JointPrior, points: Floats) -> KnotStates:
        """Solve the model at points that have knots, and return what is known when each knot acts."""

    def restore_knots(self, coordinates: JointPrior, points: Floats, feedback: Feedback) -> Floats:
        """Return points that have knots, from points that have innovations in their place."""

    def gradient(self, coordinates: JointPrior, points: Floats, feedback: Feedback) -> Floats:
        """Return the gradient of the log posterior of points that have innovations, as `[point, axis]`."""


@runtime_checkable
class HasRandomWalks(Protocol):
    """Such a guide can apply a feedback to its knots while it solves the model."""

    @property
    def random_walks(self) -> RandomWalks | None:
        """Return the guide's smooth curves, or None if it has none."""


def find_random_walks(guide: LogDensity) -> RandomWalks | None:
    """Return the smooth curves of a guide that can straighten them, and otherwise None."""
    return guide.random_walks if isinstance(guide, HasRandomWalks) else None


def fit_feedback(walks: RandomWalks, cloud: Floats, states: KnotStates) -> Feedback:
    """Return a feedback from one regression for each knot. Gains that could be chance shrink to zero."""
    others, count = np.setdiff1d(np.arange(cloud.shape[1]), walks.knots[~walks.passive]), len(cloud)
    shared = np.broadcast_to(cloud[:, others], (len(walks.knots), count, len(others)))
    offsets = _RAISE * np.fmax(-np.quantile(states.states, 0.01, axis=(0, 1)), 0.0)
    known = states.stack_terms(offsets)
    terms, steps = np.concatenate([known, shared], axis=2), states.sizes * cloud.T[walks.knots]
    means, scales = terms.mean(axis=1, keepdims=True), terms.std(axis=1, keepdims=True)
    scales[scales < 1e-9] = np.inf
    terms, deviations = (terms - means) / scales, steps - steps.mean(axis=1, keepdims=True)
    products = terms.mT @ terms + _PENALTY * count * np.eye(terms.shape[2])
    coefficients = np.linalg.solve(products, terms.mT @ deviations[..., None])
    explained = (terms @ coefficients)[..., 0]
    by_chance = (deviations - explained).var(axis=1) * terms.shape[2] / (_EFFECTIVE_SHARE * count)
    steered = walks.steerable & (np.log(np.abs(states.sizes)).std(axis=1) < _MOST_SIZE_SPREAD)
    trust = steered * np.maximum(1 - by_chance / (explained.var(axis=1) + 1e-300), 0.0)  # James-Stein
    coefficients = trust[:, None] * coefficients[..., 0] / scales[:, 0]
    intercepts = steered * steps.mean(axis=1) - np.sum(coefficients * means[:, 0], axis=1)
    gains, slopes = map(np.ascontiguousarray, np.split(coefficients, [known.shape[2]], axis=1))
    return Feedback(gains, others, slopes, intercepts, offsets)
