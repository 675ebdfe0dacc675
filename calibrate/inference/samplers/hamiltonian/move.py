"""Hamiltonian Monte Carlo is an emcee move here, in which all chains take their leapfrog steps together."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import emcee
import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.inference.samplers.emcee_adapter import MetropolisMove
from calibrate.inference.samplers.stats import EvaluationStats

#: A trajectory has at most so many steps, as Stan's limit on the depth of a tree allows.
MOST_LEAPFROGS = 1024
# A trajectory with a larger error in its energy counts as divergent, as it does in Stan.
_DIVERGENT = 1000.0
# This share of the trajectories has shorter steps, down to a tenth, so that no stiff corner traps a chain.
_SHORT_SHARE, _SHORTEST = 0.15, 0.1


@dataclass(frozen=True)
class Leapfrog:
    """The leapfrog takes steps of `step_size`, and a trajectory lasts a random time up to twice `length`."""

    step_size: float
    length: float


class Trajectories(NamedTuple):
    """Adaptation learns from the latest proposals. Each row is a chain that took the full step size."""

    start: Floats
    end: Floats
    momentum: Floats
    acceptance: Floats
    divergent: Mask
    duration: float


class _Launched(NamedTuple):
    """These trajectories have been proposed and not yet judged. One that flew off `is_lost`."""

    start: Floats
    end: Floats
    momentum: Floats
    is_lost: Mask
    has_full_step: Mask
    duration: float


class HamiltonianMove(MetropolisMove):
    """This is HMC with a unit mass matrix (Neal 2011). Any `gradient` is valid, as Metropolis corrects it."""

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

    def _integrate(
        self, points: Floats, momentum: Floats, sizes: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """Return the points and their momenta after so many leapfrog steps, each chain with its own size."""
        momentum = momentum + 0.5 * sizes * self.gradient(points)
        for step in range(1, steps + 1):
            points = points + sizes * momentum
            momentum += (sizes if step < steps else 0.5 * sizes) * self.gradient(points)
        return points, momentum

    def launch(self, start: Floats) -> tuple[Floats, Floats]:
        """Return the ends of new trajectories from `start`, and their Hastings terms.

        `learn` must be called once the ends have been accepted or rejected.
        """
        rng, step_size, count = self.rng, self.leapfrog.step_size, len(start)
        steps = min(math.ceil(2 * rng.random() * self.leapfrog.length / step_size), MOST_LEAPFROGS)
        is_short = rng.permutation(count) < _SHORT_SHARE * count
        sizes = step_size * np.where(is_short, _SHORTEST ** rng.random(count), 1.0)[:, None]
        before = rng.standard_normal(start.shape)
        with np.errstate(all="ignore"):
            end, after = self._integrate(start, before, sizes, steps)
            kinetic_loss = 0.5 * np.sum(before**2 - after**2, axis=1)
        # The density at the end of a trajectory that flew off could take very long to solve.
        is_lost = ~(kinetic_loss > -_DIVERGENT)
        end[is_lost], after[is_lost], kinetic_loss[is_lost] = start[is_lost], 0.0, -np.inf
        self.stats.gradients += count * (steps + 1)
        self._launched = _Launched(start.copy(), end.copy(), after, is_lost, ~is_short, steps * step_size)
        return end, kinetic_loss

    def learn(self, log_ratio: Floats) -> None:
        """Count the divergences, and set `latest` from the trajectories' log Metropolis ratios."""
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
        everyone = np.arange(len(state.coords))
        accepted = self.accept_or_reject(model, state, everyone, *self.launch(state.coords))
        self.learn(self.log_ratio)
        return state, accepted
