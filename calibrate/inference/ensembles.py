"""One ensemble of emcee walkers: the tasks that a worker does for it."""

import copy
from dataclasses import dataclass, replace
from itertools import islice

import emcee
import numpy as np

from calibrate.arrays import Floats
from calibrate.inference.mixture import Mixture
from calibrate.inference.problem import Problem
from calibrate.inference.proposal import learn_proposal, sheared_proposal
from calibrate.inference.target import Tally, Target, walk
from calibrate.inference.tempering import Passage
from calibrate.inference.transport import Shear, fit_shear

_SCOUTS = 32
_FRESH_PER_WALKER = 48
_WARM_UP = 48


@dataclass(frozen=True)
class Ensemble:
    """All that one ensemble needs to go on, in any process. No task changes the one that it is given."""

    points: Floats
    rng: np.random.Generator
    mixture: Mixture
    first_step: float | None
    shear: Shear | None = None  # `mixture` is of straightened points, and `points` are plain ones

    def target(self, problem: Problem) -> Target:
        return Target(problem, self.first_step, self.shear)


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


def _tuned(problem: Problem, cloud: Floats) -> Target:
    target = Target(problem)
    target.tune(cloud)
    return target


def start(problem: Problem, passage: Passage, walkers: int, hints: Floats) -> Ensemble:
    """`hints` are more points near which a peak may lie, such as the least-squares fit."""
    rng, cloud = copy.deepcopy(passage.rng), passage.points[np.isfinite(passage.log_likelihood)]
    scouts = np.concatenate(
        [rng.permutation(passage.scouts)[:_SCOUTS], np.where(np.isnan(hints), cloud[0], hints)]
    )
    target, points = _tuned(problem, cloud), rng.choice(cloud, walkers, replace=len(cloud) < walkers)
    ensemble = Ensemble(points, rng, learn_proposal(target, cloud, scouts, rng), target.first_step)
    # The passage underweights a narrow mode, and walkers would take many steps to even that out, all
    # ensembles alike and so unseen. As far as importance sampling can, it deals them out afresh.
    fresh = ensemble.mixture.draw(_FRESH_PER_WALKER * walkers, rng)
    log_weights = target(fresh) - ensemble.mixture.shares(fresh)[1]
    if np.isfinite(log_weights).any():
        weights = np.exp(log_weights - log_weights.max())
        count = min(walkers, int(4 * weights.sum() ** 2 / np.sum(weights**2)))
        points[:count] = rng.choice(fresh, count, p=weights / weights.sum())
    return advance(problem, replace(ensemble, points=points), 1, _WARM_UP)[0]


def adapt(problem: Problem, ensemble: Ensemble, snapshots: Floats) -> Ensemble:
    """With proposals learnt from `snapshots`."""
    cloud, rng = snapshots.reshape(-1, snapshots.shape[-1]), copy.deepcopy(ensemble.rng)
    target = _tuned(problem, cloud)
    target.shear = fit_shear(cloud)
    scouts = ensemble.target(problem).bent(ensemble.mixture.means)
    learn = sheared_proposal if target.shear else learn_proposal
    mixture = learn(target, target.straightened(cloud), target.straightened(scouts), rng)
    return Ensemble(ensemble.points, rng, mixture, target.first_step, target.shear)


def advance(problem: Problem, ensemble: Ensemble, count: int, thin: int) -> tuple[Ensemble, Floats, Tally]:
    """`count` more snapshots."""
    target, rng = ensemble.target(problem), copy.deepcopy(ensemble.rng)
    points = target.straightened(ensemble.points)
    states = walk(target, emcee.State(points, log_prob=target(points)), [ensemble.mixture], rng)
    taken = []
    for step, state in enumerate(islice(states, count * thin), 1):
        if step % thin == 0:
            taken.append(target.bent(state.coords).copy())
    return replace(ensemble, points=taken[-1], rng=rng), np.array(taken), target.tally
