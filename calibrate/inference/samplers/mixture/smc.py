"""Sequential Monte Carlo tempers particles from the prior to the posterior (Del Moral, Doucet & Jasra 2006).

Walkers that start from its particles are in each mode in proportion to its mass, which a start at the best
fit cannot give. It also yields the evidence.
"""

import contextlib
import copy
import time
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from calibrate.core.arrays import Floats, Integers
from calibrate.core.timing import OutOfTime
from calibrate.inference.gaussian_mixture import fit_mixture, standardise
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.mixture.target import TemperedLogPosterior
from calibrate.inference.samplers.particles import Particles, evaluate_particles
from calibrate.inference.samplers.stats import EvaluationStats

# Each stage keeps this effective share of the particles, which is the usual choice (Jasra et al. 2011).
_KEPT_SHARE = 0.5
# Resampled particles are moved until their correlation with where they were is below _FORGOTTEN. The cap on
# the moves bounds a stage's cost, and the MCMC that follows mends what is left.
_FEWEST_MOVES, _MOST_MOVES = 3, 24
_FORGOTTEN = 0.25
_SCOUTS = 8  # So many particles are kept from each stage.
_BISECTIONS = 24  # So many bisections of its logarithm leave an increment good to four digits.


@dataclass(frozen=True)
class SMCState(Particles):
    """These particles have been tempered. At an inverse temperature of 1 they are from the posterior.

    `scouts` has a few particles from each stage, to look for peaks from. `stats` counts all evaluations.
    """

    scouts: Floats
    stats: EvaluationStats
    stages: int = 0
    inverse_temperature: float = 0.0
    log_evidence: float = 0.0


def begin(drawn: Particles) -> SMCState:
    """Return the state of SMC before its first stage, with particles that are drawn from the prior."""
    return SMCState(**vars(drawn), scouts=drawn.points[:0], stats=drawn.at_prior)


def temper(density: LogDensity, state: SMCState, seconds: float) -> SMCState:
    """Return the state after as many whole stages as begin within `seconds`.

    A stage that meets the time limit is dropped, so that no clock sways a result.
    """
    pause = time.time() + seconds
    with contextlib.suppress(OutOfTime):
        while state.inverse_temperature < 1 and time.time() < pause:
            state = _run_stage(density, state)
    return state


def _run_stage(density: LogDensity, state: SMCState) -> SMCState:
    """Return the state after raising the inverse temperature, resampling the particles and moving them."""
    target, rng = TemperedLogPosterior(density), copy.deepcopy(state.rng)
    increment = _choose_increment(state.log_likelihood, remaining := 1 - state.inverse_temperature)
    target.inverse_temperature = 1.0 if increment == remaining else state.inverse_temperature + increment
    log_weights = increment * state.log_likelihood
    points = state.points[_resample(log_weights, rng)]
    target.tune(points)
    moved = _rejuvenate(target, points, rng)
    # A likelihood that is recovered from a strongly tempered one has few digits, so it is evaluated afresh.
    log_likelihood = evaluate_particles(target.density, moved, target.stats)
    return SMCState(
        points=moved,
        log_likelihood=log_likelihood,
        rng=rng,
        at_prior=state.at_prior,
        scouts=np.concatenate([state.scouts, rng.permutation(moved)[:_SCOUTS]]),
        stats=state.stats + target.stats,
        stages=state.stages + 1,
        inverse_temperature=target.inverse_temperature,
        log_evidence=state.log_evidence + float(logsumexp(log_weights) - np.log(len(points))),
    )


def _choose_increment(log_likelihood: Floats, most: float) -> float:
    """Return the largest rise of the inverse temperature, up to `most`, that keeps half the ESS."""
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
    """Return the particles' indices by systematic resampling. They are sorted, so copies lie together."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    positions = (rng.random() + np.arange(len(cumulative))) / len(cumulative) * cumulative[-1]
    return np.searchsorted(cumulative, positions).astype(np.int64)


def _rejuvenate(target: TemperedLogPosterior, points: Floats, rng: np.random.Generator) -> Floats:
    """Return the particles after enough steps of MCMC for them to have forgotten where they were."""
    # Each half moves by a mixture that is fitted to the other, since its own would bias the evidence.
    mixtures = [fit_mixture(half, rng).widen() for half in np.array_split(points, 2)[::-1]]
    before, steps = standardise(points), target.walk(points, mixtures, rng)
    for moves in range(1, _MOST_MOVES + 1):
        points = next(steps)
        if moves >= _FEWEST_MOVES and np.mean(before * standardise(points), axis=0).max() < _FORGOTTEN:
            break
    return points
