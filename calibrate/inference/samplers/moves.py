"""emcee moves that update many walkers in a few array operations."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import emcee
import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.inference.samplers.mixture import Mixture


class MetropolisMove(emcee.moves.Move):
    """It adds to `proposed` and `accepted` under its `name`, which is a key in `summary.json`."""

    name: str

    def __init__(self, rng: np.random.Generator, proposed: Counter[str], accepted: Counter[str]) -> None:
        self.rng, self._proposed, self._accepted = rng, proposed, accepted

    def accept_or_reject(
        self,
        model: Any,
        state: emcee.State,
        walkers: Integers,
        proposal: Floats,
        log_hastings: Floats | float,
    ) -> Mask:
        """`log_hastings` is the log density of proposing the way back, less that of the way there."""
        # emcee's compute_log_prob would loop over the results in Python, at more than the cost of the ODE.
        log_prob = model.log_prob_fn.f(proposal)  # emcee's wrapper prints a traceback when time runs out
        with np.errstate(invalid="ignore"):
            log_ratio = log_prob - state.log_prob[walkers] + log_hastings
            accept = -self.rng.exponential(size=len(walkers)) < log_ratio
        taken = accept.nonzero()[0]
        state.coords[walkers[taken]] = proposal.take(taken, axis=0)
        state.log_prob[walkers[taken]] = log_prob[taken]
        self._proposed[self.name] += len(walkers)
        self._accepted[self.name] += len(taken)
        return np.asarray(accept)


class DifferenceMove(MetropolisMove):
    """Differential evolution (ter Braak 2006): step along the difference of two walkers of the other half.

    Lengths vary over two decades, for curved ridges. One step in ten takes the whole difference,
    which carries a walker from one mode to another.
    """

    name = "differential_evolution"

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        rng, (count, dimensions) = self.rng, state.coords.shape
        accepted = np.zeros(count, dtype=bool)
        halves = np.array_split(rng.permutation(count), 2)
        for walkers, others in (halves, halves[::-1]):
            first = rng.integers(len(others), size=len(walkers))
            second = (first + rng.integers(1, len(others), size=len(walkers))) % len(others)
            length = 2.38 / np.sqrt(2 * dimensions) * 10 ** rng.triangular(-2, -0.2, 0.1, len(walkers))
            length[rng.random(len(walkers)) < 0.1] = 1.0
            difference = state.coords[others[first]] - state.coords[others[second]]
            proposal = state.coords[walkers] + length[:, None] * difference
            accepted[walkers] = self.accept_or_reject(model, state, walkers, proposal, 0.0)
        return state, accepted


class MixtureMove(MetropolisMove):
    """Proposals that leave a fixed mixture unchanged, corrected to the posterior by Metropolis.

    Half are fresh draws from the whole mixture, which jump between modes. The others are
    Crank-Nicolson steps (Cotter et al. 2013) within the walker's own component, which follow the
    local shape. The walkers are split evenly among `mixtures`, in order.
    """

    name = "mixture"

    def __init__(
        self,
        mixtures: Sequence[Mixture],
        rng: np.random.Generator,
        proposed: Counter[str],
        accepted: Counter[str],
    ) -> None:
        super().__init__(rng, proposed, accepted)
        self.mixtures = mixtures

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        parts = np.array_split(state.coords, len(self.mixtures))
        proposals, ratios = zip(*map(self._proposal, self.mixtures, parts), strict=True)
        walkers = np.arange(len(state.coords))
        return state, self.accept_or_reject(
            model, state, walkers, np.concatenate(proposals), np.concatenate(ratios)
        )

    def _proposal(self, mixture: Mixture, points: Floats) -> tuple[Floats, Floats]:
        rng, count = self.rng, len(points)
        responsibilities, before = mixture.responsibilities(points)
        fresh = rng.random(count) < 0.5
        step_size = np.where(fresh, 1.0, np.exp(np.log(10) * rng.triangular(-1.5, 0, 0, count)))
        proposal = mixture.moved(points, responsibilities, fresh, step_size, rng)
        return proposal, before - mixture.responsibilities(proposal)[1]
