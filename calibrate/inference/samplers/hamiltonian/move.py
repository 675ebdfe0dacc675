"""Hamiltonian Monte Carlo as an emcee move, with all chains taking their leapfrog steps together."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import emcee
import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.inference.samplers.moves import MetropolisMove
from calibrate.inference.samplers.stats import EvaluationStats

#: As Stan's limit on the depth of a tree allows.
MOST_LEAPFROGS = 1024
# An error in the energy past which a trajectory counts as divergent: Stan's limit.
_DIVERGENT = 1000.0
# This share of trajectories has shorter steps, down to a tenth, so that no chain is trapped in a stiff
# corner.
_SHORT_SHARE, _SHORTEST = 0.15, 0.1


@dataclass(frozen=True)
class Leapfrog:
    """Each trajectory lasts a random time, up to twice `length`."""

    step_size: float
    length: float


class Trajectories(NamedTuple):
    """The latest proposals, as adaptation needs them. Each row is a chain with the full step."""

    start: Floats
    end: Floats
    momentum: Floats
    acceptance: Floats
    divergent: Mask
    duration: float


class _Launched(NamedTuple):
    start: Floats
    end: Floats
    momentum: Floats
    is_lost: Mask
    has_full_step: Mask
    duration: float


class HamiltonianMove(MetropolisMove):
    """Neal 2011, with a unit mass matrix. Any `gradient` is valid, since Metropolis corrects it."""

    name = "hamiltonian"
    latest: Trajectories

    def __init__(
        self,
        rng: np.random.Generator,
        stats: EvaluationStats,
        gradient: Callable[[Floats], Floats],
        leapfrog: Leapfrog,
    ) -> None:
        super().__init__(rng, stats)
        self.gradient, self.leapfrog = gradient, leapfrog

    def _trajectory(
        self, points: Floats, momentum: Floats, sizes: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        momentum = momentum + 0.5 * sizes * self.gradient(points)
        for step in range(1, steps + 1):
            points = points + sizes * momentum
            momentum += (sizes if step < steps else 0.5 * sizes) * self.gradient(points)
        return points, momentum

    def launch(self, start: Floats) -> tuple[Floats, Floats]:
        """The proposals and their Hastings terms. `learn` must follow, once they are judged."""
        rng, step_size, count = self.rng, self.leapfrog.step_size, len(start)
        steps = min(math.ceil(2 * rng.random() * self.leapfrog.length / step_size), MOST_LEAPFROGS)
        is_short = rng.permutation(count) < _SHORT_SHARE * count
        sizes = step_size * np.where(is_short, _SHORTEST ** rng.random(count), 1.0)[:, None]
        before = rng.standard_normal(start.shape)
        with np.errstate(all="ignore"):
            end, after = self._trajectory(start, before, sizes, steps)
            kinetic_loss = 0.5 * np.sum(before**2 - after**2, axis=1)
        # The density at the end of a trajectory that flew off could take very long to solve.
        is_lost = ~(kinetic_loss > -_DIVERGENT)
        end[is_lost], after[is_lost], kinetic_loss[is_lost] = start[is_lost], 0.0, -np.inf
        self.stats.gradients += count * (steps + 1)
        self._launched = _Launched(start.copy(), end.copy(), after, is_lost, ~is_short, steps * step_size)
        return end, kinetic_loss

    def learn(self, log_ratio: Floats) -> None:
        start, end, momentum, is_lost, full, duration = self._launched
        # An end that has no density is past a bound of the model's, which no shorter step would mend.
        is_outside = ~is_lost & (log_ratio == -np.inf)
        divergent = ~(log_ratio > -_DIVERGENT) & ~is_outside
        self.stats.divergences += int(divergent.sum())
        acceptance = np.exp(np.minimum(np.where(np.isnan(log_ratio), -np.inf, log_ratio), 0.0))
        acceptance[is_outside], end[is_outside] = 1.0, start[is_outside]
        self.latest = Trajectories(
            start[full], end[full], momentum[full], acceptance[full], divergent[full], duration
        )

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        accepted = self.accept_or_reject(
            model, state, np.arange(len(state.coords)), *self.launch(state.coords)
        )
        self.learn(self.log_ratio)
        return state, accepted
