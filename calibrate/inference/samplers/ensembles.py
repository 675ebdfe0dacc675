"""One ensemble of emcee walkers: the tasks that a worker does for it."""

import copy
from dataclasses import dataclass, replace
from itertools import islice

import emcee
import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.mixture import Mixture
from calibrate.inference.samplers.proposal import learn_proposal, sheared_proposal
from calibrate.inference.samplers.smc import SMCState
from calibrate.inference.samplers.tempered_posterior import EvaluationStats, TemperedLogPosterior, walk
from calibrate.inference.samplers.transport import Shear, fit_shear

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

    def target(self, problem: Problem) -> TemperedLogPosterior:
        return TemperedLogPosterior(problem, self.first_step, self.shear)


@dataclass(frozen=True)
class ChainSegment:
    """`samples[ensemble, snapshot, walker, parameter]`, taken `thin` steps apart with fixed proposals."""

    samples: Floats
    thin: int
    stats: EvaluationStats

    def __len__(self) -> int:
        return self.samples.shape[1]

    def followed_by(self, later: "ChainSegment") -> "ChainSegment":
        return ChainSegment(
            np.concatenate([self.samples, later.samples], axis=1), self.thin, self.stats + later.stats
        )


def _tuned(problem: Problem, cloud: Floats) -> TemperedLogPosterior:
    target = TemperedLogPosterior(problem)
    target.tune(cloud)
    return target


def start(problem: Problem, smc_state: SMCState, walkers: int, hints: Floats) -> Ensemble:
    """`hints` are more points near which a peak may lie, such as the least-squares fit."""
    rng, cloud = copy.deepcopy(smc_state.rng), smc_state.points[np.isfinite(smc_state.log_likelihood)]
    scouts = np.concatenate(
        [rng.permutation(smc_state.scouts)[:_SCOUTS], np.where(np.isnan(hints), cloud[0], hints)]
    )
    target, points = _tuned(problem, cloud), rng.choice(cloud, walkers, replace=len(cloud) < walkers)
    ensemble = Ensemble(points, rng, learn_proposal(target, cloud, scouts, rng), target.first_step)
    # The passage underweights a narrow mode, and walkers would take many steps to even that out, all
    # ensembles alike and so unseen. As far as importance sampling can, it deals them out afresh.
    fresh = ensemble.mixture.draw(_FRESH_PER_WALKER * walkers, rng)
    log_weights = target(fresh) - ensemble.mixture.responsibilities(fresh)[1]
    if np.isfinite(log_weights).any():
        weights = np.exp(log_weights - log_weights.max())
        count = min(walkers, int(4 * weights.sum() ** 2 / np.sum(weights**2)))
        points[:count] = rng.choice(fresh, count, p=weights / weights.sum())
    return advance(problem, replace(ensemble, points=points), 1, _WARM_UP)[0]


def adapt(problem: Problem, ensemble: Ensemble, samples: Floats) -> Ensemble:
    """With proposals learnt from `samples`."""
    cloud, rng = samples.reshape(-1, samples.shape[-1]), copy.deepcopy(ensemble.rng)
    target = _tuned(problem, cloud)
    target.shear = fit_shear(cloud)
    scouts = ensemble.target(problem).bent(ensemble.mixture.means)
    learn = sheared_proposal if target.shear else learn_proposal
    mixture = learn(target, target.straightened(cloud), target.straightened(scouts), rng)
    return Ensemble(ensemble.points, rng, mixture, target.first_step, target.shear)


def advance(
    problem: Problem, ensemble: Ensemble, count: int, thin: int
) -> tuple[Ensemble, Floats, EvaluationStats]:
    """`count` more snapshots."""
    target, rng = ensemble.target(problem), copy.deepcopy(ensemble.rng)
    points = target.straightened(ensemble.points)
    states = walk(target, emcee.State(points, log_prob=target(points)), [ensemble.mixture], rng)
    taken = []
    for step, state in enumerate(islice(states, count * thin), 1):
        if step % thin == 0:
            taken.append(target.bent(state.coords).copy())
    return replace(ensemble, points=taken[-1], rng=rng), np.array(taken), target.stats
