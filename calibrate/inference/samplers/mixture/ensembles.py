"""A worker does these tasks for one ensemble of the mixture's walkers."""

import copy
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.gaussian_mixture import Mixture
from calibrate.inference.log_density import LogDensity, Tuning
from calibrate.inference.samplers.mixture.proposal import learn_proposal, learn_sheared_proposal
from calibrate.inference.samplers.mixture.shear import Shear, fit_shear
from calibrate.inference.samplers.mixture.smc import SMCState
from calibrate.inference.samplers.mixture.target import TemperedLogPosterior
from calibrate.inference.samplers.stats import EvaluationStats

# From so many particles of all stages, the ensemble looks for peaks that the tempering later lost.
_SCOUTS = 32
# These are the importance draws for each walker's start, and the walkers that one effective draw may serve.
_FRESH_PER_WALKER, _WALKERS_PER_DRAW = 48, 4
_WARM_UP = 48  # So many steps before the first round part the walkers that start as copies.


@dataclass(frozen=True)
class Ensemble:
    """An ensemble has all that its walkers need to go on, in any process.

    `points[walker, coordinate]` are in the prior's coordinates. If there is a `shear`, then `mixture` is a
    distribution of straightened points.
    """

    points: Floats
    rng: np.random.Generator
    mixture: Mixture
    tuning: Tuning
    shear: Shear | None = None

    def make_target(self, density: LogDensity) -> TemperedLogPosterior:
        """Return the log posterior with this ensemble's tuning and shear."""
        return TemperedLogPosterior(density, self.tuning, self.shear)


def start(density: LogDensity, particles: SMCState, walkers: int, hints: Floats) -> Ensemble:
    """Return a warmed-up ensemble whose walkers and first proposal come from SMC's final particles.

    `hints` are more points near which a peak may lie, such as the least-squares fit.
    """
    rng, cloud = copy.deepcopy(particles.rng), particles.possible_points
    hinted = np.where(np.isnan(hints), cloud[0], hints)
    scouts = np.concatenate([rng.permutation(particles.scouts)[:_SCOUTS], hinted])
    (target := TemperedLogPosterior(density)).tune(cloud)
    points = rng.choice(cloud, walkers, replace=len(cloud) < walkers)
    mixture = learn_proposal(target, cloud, scouts, rng)
    # Tempering underweights a narrow mode. Walkers would take many steps to even that out, and since all
    # ensembles err alike, R-hat would not show it. So importance sampling deals out as many as it can afresh.
    fresh = mixture.draw(_FRESH_PER_WALKER * walkers, rng)
    log_weights = target(fresh) - mixture.log_density(fresh)
    if np.isfinite(log_weights).any():
        weights = np.exp(log_weights - log_weights.max())
        count = min(walkers, int(_WALKERS_PER_DRAW * weights.sum() ** 2 / np.sum(weights**2)))
        points[:count] = rng.choice(fresh, count, p=weights / weights.sum())
    return advance(density, Ensemble(points, rng, mixture, target.tuning), 1, _WARM_UP)[0]


def adapt(density: LogDensity, ensemble: Ensemble, samples: Floats) -> Ensemble:
    """Return the ensemble with a tuning, a shear and a mixture that are learnt from `samples`."""
    cloud, rng = samples.reshape(-1, samples.shape[-1]), copy.deepcopy(ensemble.rng)
    (target := TemperedLogPosterior(density, shear=fit_shear(cloud))).tune(cloud)
    scouts = ensemble.make_target(density).unstraighten(ensemble.mixture.means[:_SCOUTS])
    learn = learn_sheared_proposal if target.shear else learn_proposal
    mixture = learn(target, target.straighten(cloud), target.straighten(scouts), rng)
    return Ensemble(ensemble.points, rng, mixture, target.tuning, target.shear)


def advance(
    density: LogDensity, ensemble: Ensemble, count: int, thin: int
) -> tuple[Ensemble, Floats, EvaluationStats]:
    """Return the moved ensemble, its next `[count, walker, coordinate]` samples, and their statistics.

    The samples lie `thin` steps apart.
    """
    target, rng = ensemble.make_target(density), copy.deepcopy(ensemble.rng)
    steps = target.walk(target.straighten(ensemble.points), [ensemble.mixture], rng)
    samples = [target.unstraighten(points).copy() for points in islice(steps, thin - 1, count * thin, thin)]
    return replace(ensemble, points=samples[-1], rng=rng), np.array(samples), target.stats
