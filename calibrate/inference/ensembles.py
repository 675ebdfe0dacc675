"""One ensemble of emcee walkers: the tasks that a worker does for it."""

import copy
import time
from dataclasses import dataclass, replace
from itertools import islice

import emcee
import numpy as np

from calibrate.arrays import Floats
from calibrate.inference.mixture import Mixture
from calibrate.inference.problem import Problem
from calibrate.inference.proposal import learn_proposal
from calibrate.inference.target import Tally, Target, walk
from calibrate.inference.tempering import Passage

_SCOUTS = 32


@dataclass(frozen=True)
class Ensemble:
    """All that one ensemble needs to go on, in any process. No task changes the one that it is given."""

    points: Floats
    rng: np.random.Generator
    mixture: Mixture
    first_step: float | None


@dataclass(frozen=True)
class Stretch:
    """`snapshots[ensemble, snapshot, walker, parameter]`, taken `thin` steps apart with fixed proposals."""

    snapshots: Floats
    thin: int
    tally: Tally

    def __len__(self) -> int:
        return self.snapshots.shape[1]

    def followed_by(self, later: "Stretch") -> "Stretch":
        return Stretch(
            np.concatenate([self.snapshots, later.snapshots], axis=1), self.thin, self.tally + later.tally
        )


def _with_proposal(
    problem: Problem, cloud: Floats, scouts: Floats, points: Floats, rng: np.random.Generator
) -> Ensemble:
    target = Target(problem)
    target.tune(cloud)
    return Ensemble(points, rng, learn_proposal(target, cloud, scouts, rng), target.first_step)


def start(problem: Problem, passage: Passage, walkers: int, hints: Floats) -> Ensemble:
    """`hints` are more points near which a peak may lie, such as the least-squares fit."""
    rng, cloud = copy.deepcopy(passage.rng), passage.points[np.isfinite(passage.log_likelihood)]
    scouts = np.concatenate(
        [rng.permutation(passage.scouts)[:_SCOUTS], np.where(np.isnan(hints), cloud[0], hints)]
    )
    return _with_proposal(
        problem, cloud, scouts, rng.choice(cloud, walkers, replace=len(cloud) < walkers), rng
    )


def adapt(problem: Problem, ensemble: Ensemble, snapshots: Floats) -> Ensemble:
    """With proposals learnt from its own `snapshots`, and from no other ensemble's."""
    cloud = snapshots.reshape(-1, snapshots.shape[-1])
    return _with_proposal(
        problem, cloud, ensemble.mixture.means, ensemble.points, copy.deepcopy(ensemble.rng)
    )


def advance(
    problem: Problem, ensemble: Ensemble, count: int, thin: int, deadline: float
) -> tuple[Ensemble, Floats, Tally] | None:
    """`count` more snapshots. None if the deadline comes first."""
    target, rng = Target(problem, ensemble.first_step), copy.deepcopy(ensemble.rng)
    states = walk(
        target, emcee.State(ensemble.points, log_prob=target(ensemble.points)), [ensemble.mixture], rng
    )
    taken = []
    for step, state in enumerate(islice(states, count * thin), 1):
        if time.time() > deadline:
            return None
        if step % thin == 0:
            taken.append(state.coords.copy())
    return replace(ensemble, points=taken[-1], rng=rng), np.array(taken), target.tally
