"""During the warm-up, the leapfrog's step and length are adapted from all the chains of an ensemble."""

import math
from collections.abc import Sequence

import numpy as np

from calibrate.inference.samplers.hamiltonian.move import MOST_LEAPFROGS, Leapfrog, Trajectories

# This is the acceptance rate to aim for, and what a divergence takes from it beside its own rejection. The
# penalty shortens the step where a part of the posterior is much stiffer than the rest.
_TARGET, _DIVERGENCE_PENALTY = 0.8, 10.0
# The logarithms of the step and of the length learn at these rates. A window's first updates are the largest.
_STEP_RATE, _LENGTH_RATE = 1.0, 0.1
# Earlier gradients have this weight in the typical size by which each gradient is divided (RMSProp).
_MEMORY = 0.9
# The criterion is divided by the length to this power, since a longer iteration costs more.
_COST = 0.4
# Times up to a whole turn leave a standard normal uncorrelated. The criterion would often take less, since it
# does not see one slow direction among hundreds.
_SHORTEST_LENGTH = math.pi


def _chees_gradient(latest: Trajectories) -> float:
    """Return the slope of the ChEES criterion by the log of the length (Hoffman, Radul & Sountsov 2021).

    The criterion is the squared change in the distance from the mean, which is zero for white points. The
    paper squares that distance too, which lets a single chain in a long tail set the length.
    """
    before, after = np.linalg.norm(latest.start, axis=1), np.linalg.norm(latest.end, axis=1) + 1e-100
    change, speed = after - before, np.sum(latest.end * latest.momentum, axis=1) / after
    each = 2 * latest.duration * change * speed - _COST * change**2
    return float(latest.acceptance @ each / (latest.acceptance.sum() + 1e-9))


class Adaptation:
    """An adaptation is one window of stochastic approximation (Robbins & Monro 1951)."""

    def __init__(self, leapfrog: Leapfrog) -> None:
        self._history, self._mean_square = [leapfrog], 0.0

    def update(self, latest: Trajectories) -> Leapfrog:
        """Return the leapfrog for the next iteration, given the trajectories of the latest."""
        now, count = self._history[-1], len(self._history)
        success = latest.acceptance.mean() - _DIVERGENCE_PENALTY * latest.divergent.mean()
        step_size = now.step_size * math.exp(_STEP_RATE * max(success - _TARGET, -_TARGET) / count**0.3)
        gradient = _chees_gradient(latest)
        self._mean_square = _MEMORY * self._mean_square + (1 - _MEMORY) * gradient**2
        typical = math.sqrt(self._mean_square / (1 - _MEMORY**count)) + 1e-100
        length = max(now.length * math.exp(_LENGTH_RATE * gradient / typical), _SHORTEST_LENGTH)
        self._history.append(Leapfrog(step_size, min(length, step_size * MOST_LEAPFROGS / 2)))
        return self._history[-1]

    def average_leapfrog(self) -> Leapfrog:
        """Return the geometric mean of the step and of the length over the window's second half."""
        late = [(past.step_size, past.length) for past in self._history[len(self._history) // 2 :]]
        return Leapfrog(*np.exp(np.log(late).mean(axis=0)).tolist())


def median_leapfrog(leapfrogs: Sequence[Leapfrog]) -> Leapfrog:
    """Return the leapfrog with the median step and the median length, both taken in logarithms."""
    logarithms = np.log([(each.step_size, each.length) for each in leapfrogs])
    return Leapfrog(*np.exp(np.median(logarithms, axis=0)).tolist())
