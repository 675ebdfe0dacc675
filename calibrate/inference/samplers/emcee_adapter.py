"""This adapter runs our moves under emcee, and holds every workaround that emcee needs."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import emcee
import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.inference.gaussian_mixture import Mixture
from calibrate.inference.samplers.stats import EvaluationStats


class MetropolisMove(emcee.moves.Move):
    """A move updates many walkers in a few array operations, and counts its proposals in `stats`.

    A subclass writes `propose`, and is listed in `moves.MOVES` if the mixture sampler is to use it.

    Attributes:
        name: The key of its acceptance rate in `summary.json`.
        weight: How often it is chosen, beside the other moves.
        weight_with_shear: Its weight in the many dimensions that need a shear.
        log_ratio: The log Metropolis-Hastings ratio of each of the latest proposals.
    """

    name: str
    log_ratio: Floats
    weight = weight_with_shear = 0.1

    def __init__(
        self, rng: np.random.Generator, stats: EvaluationStats, mixtures: Sequence[Mixture] = ()
    ) -> None:
        self.rng, self.stats, self.mixtures = rng, stats, mixtures

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        """Update the walkers in `state`, and return it with which of them moved. `model` is emcee's own."""
        raise NotImplementedError

    def accept_or_reject(
        self,
        model: Any,
        state: emcee.State,
        walkers: Integers,
        proposal: Floats,
        log_hastings: Floats | float,
    ) -> Mask:
        """Move each of `walkers` to its row of `proposal` by the Metropolis rule, and return which moved.

        `log_hastings` is the log density of proposing the way back, less that of proposing the way there.
        """
        # emcee's compute_log_prob would loop over the results in Python, at more than the cost of the ODE.
        # Its wrapper around the function would print a traceback when time runs out.
        log_prob = model.log_prob_fn.f(proposal)
        with np.errstate(invalid="ignore"):
            self.log_ratio = log_prob - state.log_prob[walkers] + log_hastings
            accept = -self.rng.exponential(size=len(walkers)) < self.log_ratio
        taken = accept.nonzero()[0]
        state.coords[walkers[taken]] = proposal.take(taken, axis=0)
        state.log_prob[walkers[taken]] = log_prob[taken]
        self.stats.proposed[self.name] += len(walkers)
        self.stats.accepted[self.name] += len(taken)
        return np.asarray(accept)


class MovesInTurn(emcee.moves.Move):
    """This move makes all of `moves` in each step, where emcee would choose one at random."""

    def __init__(self, moves: Sequence[MetropolisMove]) -> None:
        self._moves = moves

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        return state, np.any([move.propose(model, state)[1] for move in self._moves], axis=0)


def run_emcee(
    log_density: Callable[[Floats], Floats],
    start: Floats,
    moves: Sequence[tuple[emcee.moves.Move, float]],
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Yield the walkers' points `[walker, coordinate]` after each step of emcee from `start`, without end.

    Each step makes one of `moves`, chosen by its weight. The next step overwrites the array that was yielded.
    """
    # emcee chooses among the moves with a generator that it would otherwise copy from NumPy's global one.
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    first = emcee.State(start, log_prob=log_density(start), random_state=random_state)
    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
    # Its check of the first state would refuse walkers that are copies, or fewer than the dimensions.
    states = sampler.sample(first, iterations=None, store=False, skip_initial_state_check=True)
    return (state.coords for state in states)
