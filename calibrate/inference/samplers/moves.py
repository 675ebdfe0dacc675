"""These emcee moves need no gradient, and update many walkers in a few array operations."""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.inference.gaussian_mixture import Mixture
from calibrate.inference.samplers.emcee_adapter import MetropolisMove
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.probability.joint_prior import JointPrior

#: This is the best scale of a random walk on a Gaussian (Roberts & Rosenthal 2001).
OPTIMAL_SCALE = 2.38
# These are triangular distributions, as least, likeliest and most. Short steps follow narrow ridges.
_LOG10_LENGTHS, _LOG10_STEP_SIZES = (-2, -0.2, 0.1), (-1.5, 0, 0)
# This is a uniform distribution. A step of 1 or more is a fresh draw from the prior.
_LOG10_SCORE_STEPS = (-1.3, 0.7)
# These shares of the proposals can cross from one mode to another. The first is ter Braak's.
_JUMP_SHARE, FRESH_SHARE = 0.1, 0.5


class DifferenceMove(MetropolisMove):
    """Differential evolution steps along the difference of two walkers of the other half (ter Braak 2006).

    Lengths vary over two decades, for curved ridges. One step in ten takes the whole difference, which
    carries a walker from one mode to another.
    """

    name = "differential_evolution"
    # In many dimensions a step along a difference of walkers has to be very short, and is worth less.
    weight, weight_with_shear = 0.3, 0.1

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        rng, (count, dimensions) = self.rng, state.coords.shape
        accepted = np.zeros(count, dtype=bool)
        halves = np.array_split(rng.permutation(count), 2)
        for walkers, others in (halves, halves[::-1]):
            first = rng.integers(len(others), size=len(walkers))
            second = (first + rng.integers(1, len(others), size=len(walkers))) % len(others)
            length = (
                OPTIMAL_SCALE / np.sqrt(2 * dimensions) * 10 ** rng.triangular(*_LOG10_LENGTHS, len(walkers))
            )
            length[rng.random(len(walkers)) < _JUMP_SHARE] = 1.0
            difference = state.coords[others[first]] - state.coords[others[second]]
            proposal = state.coords[walkers] + length[:, None] * difference
            accepted[walkers] = self.accept_or_reject(model, state, walkers, proposal, 0.0)
        return state, accepted


class MixtureMove(MetropolisMove):
    """This move proposes so as to leave a fixed mixture unchanged, and Metropolis corrects for the posterior.

    Half of the proposals are fresh draws from the whole mixture, which jump between modes. The others are
    Crank-Nicolson steps (Cotter et al. 2013) within the walker's own component, which follow the local shape.
    The walkers are split evenly among `mixtures`, in order.
    """

    name = "mixture"
    weight, weight_with_shear = 0.7, 0.9

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        parts = np.array_split(state.coords, len(self.mixtures))
        proposals, ratios = zip(*map(self._propose_from, self.mixtures, parts), strict=True)
        walkers, proposal = np.arange(len(state.coords)), np.concatenate(proposals)
        return state, self.accept_or_reject(model, state, walkers, proposal, np.concatenate(ratios))

    def _propose_from(self, mixture: Mixture, points: Floats) -> tuple[Floats, Floats]:
        """Return a proposal for each of `points` from one mixture, and its Hastings term."""
        rng, count = self.rng, len(points)
        responsibilities, before = mixture.evaluate(points)
        fresh = rng.random(count) < FRESH_SHARE
        step_size = np.where(fresh, 1.0, np.exp(np.log(10) * rng.triangular(*_LOG10_STEP_SIZES, count)))
        proposal = mixture.crank_nicolson(points, responsibilities, fresh, step_size, rng)
        return proposal, before - mixture.log_density(proposal)


class NonCentredMove(MetropolisMove):
    """This move is a Crank-Nicolson step in the normal scores of hierarchical priors, which keeps the prior.

    A parent then carries its children along. That crosses the neck of a funnel, where the data say little and
    the other moves stall (Yu & Meng 2011). `to_points` and `from_points` lead to the coordinates of `prior`
    and back, and must keep volumes.
    """

    name = "non_centred"
    weight = weight_with_shear = 0.4

    def __init__(
        self,
        rng: np.random.Generator,
        stats: EvaluationStats,
        prior: JointPrior,
        to_points: Callable[[Floats], Floats],
        from_points: Callable[[Floats], Floats],
    ) -> None:
        super().__init__(rng, stats)
        self._prior, self._to_points, self._from_points = prior, to_points, from_points
        parents = {parent for name in prior.hierarchy for parent in prior.priors[name].parents}
        self._parents = np.flatnonzero([name in parents for name in prior.hierarchy])

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        rng, prior, points = self.rng, self._prior, self._to_points(state.coords)
        count, size = len(points), len(prior.hierarchy)
        # Half of the walkers move one parent, and the others every score.
        moves = (rng.choice(self._parents, (count, 1)) == np.arange(size)) | (rng.random((count, 1)) < 0.5)
        steps = moves * np.minimum(10 ** rng.uniform(*_LOG10_SCORE_STEPS, (count, 1)), 1.0)
        with np.errstate(all="ignore"):
            scores = np.sqrt(1 - steps**2) * prior.scores(points) + steps * rng.standard_normal(steps.shape)
            proposal = prior.with_scores(points, scores)
            log_hastings = prior.log_prior(points) - prior.log_prior(proposal)
        is_lost = ~(np.isfinite(log_hastings) & np.isfinite(proposal).all(axis=1))
        proposal[is_lost], log_hastings[is_lost] = points[is_lost], -np.inf
        return state, self.accept_or_reject(
            model, state, np.arange(count), self._from_points(proposal), log_hastings
        )


MOVES: list[type[MetropolisMove]] = [MixtureMove, DifferenceMove]
