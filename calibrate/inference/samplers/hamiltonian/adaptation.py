"""Adapting the leapfrog's step and length from all the chains of an ensemble, during warm-up only."""

import math

import numpy as np

from calibrate.inference.samplers.hamiltonian.move import MOST_LEAPFROGS, Leapfrog, Trajectories

# The acceptance rate to aim for, and what a divergence takes from it beside its own rejection. So the step is
# shorter where a part of the posterior is much stiffer than the rest.
_TARGET, _DIVERGENCE_PENALTY = 0.8, 10.0
# Of the logarithms of the step and of the length. A window's first updates are the largest.
_STEP_RATE, _LENGTH_RATE = 1.0, 0.1
# The weight of the earlier gradients in the size by which each is divided (RMSProp).
_MEMORY = 0.9
# The criterion is divided by the length to this power, since a longer iteration costs more.
_COST = 0.4
# Times up to a whole turn leave a standard normal uncorrelated. The criterion would often take less, since it
# does not see one slow direction among hundreds.
_SHORTEST_LENGTH = math.pi


def _chees_gradient(latest: Trajectories) -> float:
    """Of ChEES (Hoffman, Radul & Sountsov 2021), by the logarithm of the length. White points have mean zero.

    It is the squared change in the distance from the mean. The paper squares that distance too, which lets a
    single chain in a long tail set the length.
    """
    before, after = np.linalg.norm(latest.start, axis=1), np.linalg.norm(latest.end, axis=1) + 1e-100
    change, speed = after - before, np.sum(latest.end * latest.momentum, axis=1) / after
    each = 2 * latest.duration * change * speed - _COST * change**2
    return float(latest.acceptance @ each / (latest.acceptance.sum() + 1e-9))


class Adaptation:
    """One window of stochastic approximation (Robbins & Monro 1951)."""

    def __init__(self, leapfrog: Leapfrog) -> None:
        self._history, self._mean_square = [leapfrog], 0.0

    def update(self, latest: Trajectories) -> Leapfrog:
        now, count = self._history[-1], len(self._history)
        success = latest.acceptance.mean() - _DIVERGENCE_PENALTY * latest.divergent.mean()
        step_size = now.step_size * math.exp(_STEP_RATE * max(success - _TARGET, -_TARGET) / count**0.3)
        gradient = _chees_gradient(latest)
        self._mean_square = _MEMORY * self._mean_square + (1 - _MEMORY) * gradient**2
        typical = math.sqrt(self._mean_square / (1 - _MEMORY**count)) + 1e-100
        length = max(now.length * math.exp(_LENGTH_RATE * gradient / typical), _SHORTEST_LENGTH)
        self._history.append(Leapfrog(step_size, min(length, step_size * MOST_LEAPFROGS / 2)))
        return self._history[-1]

    def result(self) -> Leapfrog:
        """The geometric mean over the window's second half."""
        late = [(past.step_size, past.length) for past in self._history[len(self._history) // 2 :]]
        return Leapfrog(*np.exp(np.log(late).mean(axis=0)).tolist())


def median_leapfrog(leapfrogs: list[Leapfrog]) -> Leapfrog:
    logarithms = np.log([(each.step_size, each.length) for each in leapfrogs])
    return Leapfrog(*np.exp(np.median(logarithms, axis=0)).tolist())
