"""Sequential Monte Carlo with tempering, from the prior to the posterior (Del Moral, Doucet & Jasra 2006).

Walkers that start from its particles are in each mode in proportion to its mass, which a start at the best
fit cannot give. It also yields the evidence.
"""

import contextlib
import copy
import time
from dataclasses import dataclass

import emcee
import numpy as np
from scipy.special import logsumexp

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.timing import OutOfTime
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.mixture import fit_mixture
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.inference.samplers.tempered_posterior import TemperedLogPosterior, walk

# The effective share of the particles that each stage keeps: the usual choice (Jasra et al. 2011).
_KEPT_SHARE = 0.5
# Resampled particles are moved until their correlation with where they were is below _FORGOTTEN. The cap on
# the moves bounds a stage's cost; the MCMC that follows mends what is left.
_FEWEST_MOVES, _MOST_MOVES = 3, 24
_FORGOTTEN = 0.25
# Particles kept from each stage. Checkpoints count the stages by them, so a change needs a migration.
_SCOUTS = 8
_BISECTIONS = 24  # of the logarithm of an increment, which leave it good to four digits


@dataclass(frozen=True)
class SMCState:
    """All that is needed to go on. At an inverse temperature of 1, `points` are from the posterior."""

    points: Floats
    log_likelihood: Floats
    scouts: Floats  # a few particles from each stage, from which to look for peaks
    rng: np.random.Generator
    at_prior: EvaluationStats
    stats: EvaluationStats
    inverse_temperature: float = 0.0
    log_evidence: float = 0.0

    @property
    def stages(self) -> int:
        return len(self.scouts) // _SCOUTS


def _log_likelihood(target: TemperedLogPosterior, points: Floats) -> Floats:
    target.inverse_temperature = 1.0
    with np.errstate(invalid="ignore"):
        return np.asarray(
            np.nan_to_num(target(points) - target.log_prior(points), nan=-np.inf, neginf=-np.inf)
        )


def begin(density: LogDensity, particles: int, rng: np.random.Generator) -> SMCState:
    target = TemperedLogPosterior(density)
    points = density.prior.draw(particles, rng)
    target.tune(points)
    log_likelihood = _log_likelihood(target, points)
    if np.isfinite(log_likelihood).sum() <= min(2 * points.shape[1], particles // 4):
        cause = next(
            iter(target.stats.failures.most_common(1)), (say("the data are impossible under the noise"), 0)
        )[0]
        raise InputError(
            "almost no draw from the priors has a likelihood: {cause:term}. Check the priors and the "
            "[[observe]] expression.",
            "unsolvable",
            cause=cause,
        )
    return SMCState(points, log_likelihood, points[:0], rng, target.stats, target.stats)


def proceed(density: LogDensity, smc_state: SMCState, seconds: float) -> SMCState:
    """Whole stages, for about `seconds`. One that runs out of time is dropped: no clock sways a result."""
    pause = time.time() + seconds
    with contextlib.suppress(OutOfTime):
        while smc_state.inverse_temperature < 1 and time.time() < pause:
            smc_state = _stage(density, smc_state)
    return smc_state


def _stage(density: LogDensity, smc_state: SMCState) -> SMCState:
    target, rng = TemperedLogPosterior(density), copy.deepcopy(smc_state.rng)
    increment = _next_increment(smc_state.log_likelihood, 1 - smc_state.inverse_temperature)
    inverse_temperature = target.inverse_temperature = (
        1.0 if increment == 1 - smc_state.inverse_temperature else smc_state.inverse_temperature + increment
    )
    log_weights = increment * smc_state.log_likelihood
    points = smc_state.points[_resample(log_weights, rng)]
    target.tune(points)
    moved = _rejuvenate(target, points, rng)
    # Evaluated afresh: a likelihood that is recovered from a strongly tempered one has few digits.
    log_likelihood = _log_likelihood(target, moved)
    scouts = np.concatenate([smc_state.scouts, rng.permutation(moved)[:_SCOUTS]])
    log_evidence = smc_state.log_evidence + float(logsumexp(log_weights) - np.log(len(points)))
    return SMCState(
        moved,
        log_likelihood,
        scouts,
        rng,
        smc_state.at_prior,
        smc_state.stats + target.stats,
        inverse_temperature,
        log_evidence,
    )


def _next_increment(log_likelihood: Floats, most: float) -> float:
    """The largest step in inverse temperature that keeps an effective half of the possible particles."""
    relative = log_likelihood[np.isfinite(log_likelihood)] - log_likelihood.max()

    def keeps_enough(increment: float) -> bool:
        weights = np.exp(increment * relative)
        return bool(weights.sum() ** 2 >= _KEPT_SHARE * len(weights) * np.sum(weights**2))

    if keeps_enough(most):
        return most
    low, high = -700.0, float(np.log(most))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_enough(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _resample(log_weights: Floats, rng: np.random.Generator) -> Integers:
    """Systematic resampling. The result is sorted, so the copies of a particle lie together."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    positions = (rng.random() + np.arange(len(cumulative))) / len(cumulative) * cumulative[-1]
    return np.searchsorted(cumulative, positions).astype(np.int64)


def _rejuvenate(target: TemperedLogPosterior, points: Floats, rng: np.random.Generator) -> Floats:
    """Move the particles until they have forgotten where they were."""
    # Each half moves by a mixture fitted to the other: one fitted to itself would bias the evidence.
    mixtures = [fit_mixture(half, rng).widened() for half in np.array_split(points, 2)[::-1]]
    before = _standardised(points)
    states = walk(target, emcee.State(points, log_prob=target(points)), mixtures, rng)
    for moves in range(1, _MOST_MOVES + 1):
        points = next(states).coords
        memory = np.mean(before * _standardised(points), axis=0).max()
        if moves >= _FEWEST_MOVES and memory < _FORGOTTEN:
            break
    return points


def _standardised(points: Floats) -> Floats:
    return np.asarray((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300))
