"""A passage from the prior to the posterior by sequential Monte Carlo (Del Moral, Doucet & Jasra 2006).

Walkers that start from it are in each mode in proportion to its mass, which a start at the best
fit cannot give. The passage also yields the evidence.
"""

import time
from dataclasses import dataclass

import emcee
import numpy as np
from scipy.special import logsumexp

from calibrate.arrays import Floats, Integers
from calibrate.errors import InputError
from calibrate.inference.mixture import fit_mixture
from calibrate.inference.problem import Problem
from calibrate.inference.target import Tally, Target, walk

_KEPT_SHARE = 0.5
_FEWEST_MOVES, _MOST_MOVES = 3, 24
_FORGOTTEN = 0.25
_SCOUTS = 32


@dataclass(frozen=True)
class Passage:
    """`log_evidence` is None if time ran out on the way: the points are then no posterior sample."""

    points: Floats
    scouts: Floats  # a few particles from each heat, from which to look for peaks
    log_evidence: float | None
    at_prior: Tally
    tally: Tally


def temper(problem: Problem, particles: int, rng: np.random.Generator, deadline: float) -> Passage:
    target = Target(problem)
    points = problem.space.draw(particles, rng)
    target.tune(points)
    with np.errstate(invalid="ignore"):
        log_likelihood = np.nan_to_num(target(points) - target.log_prior(points), nan=-np.inf, neginf=-np.inf)
    at_prior = target.tally
    if np.isfinite(log_likelihood).sum() <= 2 * points.shape[1]:
        cause = next(iter(at_prior.failures.most_common(1)), ("the data are impossible under the noise", 0))[
            0
        ]
        raise InputError(
            f"almost no draw from the priors has a likelihood: {cause}. Check the priors and the "
            f"[[observe]] expression."
        )
    heat, log_evidence = 0.0, 0.0
    visited = []
    while heat < 1:
        if time.time() > deadline:
            return Passage(points[np.isfinite(log_likelihood)], points[:0], None, at_prior, target.tally)
        rise = _next_rise(log_likelihood, 1 - heat)
        heat = target.heat = 1.0 if rise == 1 - heat else heat + rise
        log_evidence += float(logsumexp(rise * log_likelihood)) - np.log(particles)
        chosen = _resample(rise * log_likelihood, rng)
        points = points[chosen]
        target.tune(points)
        # Evaluated afresh: a likelihood that is recovered from a barely heated one has few digits.
        points = _spread_out(target, points, rng, deadline)
        visited.append(rng.permutation(points)[:_SCOUTS])
        target.heat = 1.0
        log_likelihood = target(points) - target.log_prior(points)
    return Passage(
        points,
        rng.permutation(np.concatenate(visited))[:_SCOUTS],
        float(log_evidence),
        at_prior,
        target.tally,
    )


def _next_rise(log_likelihood: Floats, most: float) -> float:
    """The largest rise in heat that keeps an effective half of the particles that have a likelihood."""
    relative = log_likelihood[np.isfinite(log_likelihood)] - log_likelihood.max()

    def keeps_enough(rise: float) -> bool:
        weights = np.exp(rise * relative)
        return bool(weights.sum() ** 2 >= _KEPT_SHARE * len(weights) * np.sum(weights**2))

    if keeps_enough(most):
        return most
    low, high = -700.0, float(np.log(most))
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_enough(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _resample(log_weights: Floats, rng: np.random.Generator) -> Integers:
    """Systematic resampling. The result is sorted, so the copies of a particle lie together."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    positions = (rng.random() + np.arange(len(cumulative))) / len(cumulative) * cumulative[-1]
    return np.searchsorted(cumulative, positions).astype(np.int64)


def _spread_out(target: Target, points: Floats, rng: np.random.Generator, deadline: float) -> Floats:
    """Move the particles until they have forgotten where they were."""
    # Each half moves by a mixture fitted to the other: one fitted to itself would bias the evidence.
    mixtures = [fit_mixture(half, rng).widened() for half in np.array_split(points, 2)[::-1]]
    before = _standardised(points)
    states = walk(target, emcee.State(points, log_prob=target(points)), mixtures, rng)
    for moves in range(1, _MOST_MOVES + 1):
        points = next(states).coords
        memory = np.mean(before * _standardised(points), axis=0).max()
        if (moves >= _FEWEST_MOVES and memory < _FORGOTTEN) or time.time() > deadline:
            break
    return points


def _standardised(points: Floats) -> Floats:
    return np.asarray((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300))
