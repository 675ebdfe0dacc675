"""Final counts from the known ones, where each period borrows from the trend of those around it.

The log of a period's expected final count follows a damped local linear trend, with noise. Its known count is
Poisson, and is short of that by an uncertain factor. The posterior is Laplace's approximation (Rasmussen &
Williams 2006, section 3.4).
"""

from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Integers

# Variances for one period, and the share of a slope that lasts to the next.
_OF_SLOPE, _OF_LEVEL, _OF_NOISE, _DAMPING = 0.007, 0.01, 0.01, 0.8
_OF_FIRST_LEVEL = 9.0
# The series' own roughness scales those variances, which count as so many periods of it.
_PRIOR_PERIODS = 20.0
# A factor's error has heavy tails, since a system can be down for a week.
_DEGREES_OF_FREEDOM = 4.0
#: Standard deviations are widened by this, since Laplace's approximation takes the constants as known.
WIDENING = 1.25
_MOST_ITERATIONS, _TOLERANCE = 40, 1e-3


class FinalCounts(NamedTuple):
    """The estimates `[curve, period]` under each curve of delays, and how well each explains the counts.

    `log_evidence` is the log probability of the known counts, up to a constant that all curves share.
    """

    estimate: Floats
    sd: Floats
    log_evidence: Floats


def measure_roughness(known: Floats, log_factors: Floats) -> float:
    """Return the variance of the second differences, beyond that of counting, over the usual variance."""
    if len(known) < 3:
        return 1.0
    implied = 2 * _OF_SLOPE / (1 + _DAMPING) + 2 * _OF_LEVEL + 6 * _OF_NOISE
    of_counting = np.convolve(1 / (known + 1), [1, 4, 1], "valid")
    excess = np.diff(np.log(known + 0.5) + log_factors, 2) ** 2 - of_counting
    weights = (implied / (implied + of_counting)) ** 2
    return max(float((_PRIOR_PERIODS + weights @ excess / implied) / (_PRIOR_PERIODS + weights.sum())), 1.0)


def trend_covariance(
    ages: Integers, roughness: float, noise: float | None = None, length: float = 1.0
) -> Floats:
    """Return the prior covariance of the log expected counts, so many periods before the newest.

    `roughness` multiplies the usual variances. `noise` replaces the variance of each period around the trend.
    A period lasts `length` of those that the constants are for.
    """
    every = np.arange(ages[-1] + 1)
    slopes = length**2 * _OF_SLOPE / (1 - _DAMPING**2) * _DAMPING ** (length * np.abs(every - every[:, None]))
    sums = (every >= ages[:, None]).astype(float)
    levels = sums @ (slopes + length * _OF_LEVEL * np.eye(len(every))) @ sums.T
    noise = roughness * _OF_NOISE if noise is None else noise
    return np.asarray(roughness * levels + noise * np.eye(len(ages)) + _OF_FIRST_LEVEL)


def _multiply(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def estimate_final_counts(
    known: Floats, log_factors: Floats, errors: Floats, trend: Floats, log_lengths: Floats | float = 0.0
) -> FinalCounts:
    """Estimate the final count of each period, under each of several curves of delays.

    Args:
        known: The counts so far, from the newest period back.
        log_factors: The log of final over known counts, as `[curve, period]`.
        errors: The covariance of their errors, as `[curve, period, period]`.
        trend: What `trend_covariance` gives, for all curves or for each.
        log_lengths: The log of each period's length over the usual one.
    """
    identity = np.eye(len(known))
    level = np.log(np.mean(known * np.exp(log_factors), axis=1, keepdims=True) + 0.5) + log_lengths
    offsets, variances = level - log_factors, np.diagonal(errors, axis1=1, axis2=2) + 1e-12
    logs, outlying = np.log(known + 0.5) - offsets, np.zeros_like(offsets)
    for _ in range(_MOST_ITERATIONS):
        expected, joint = np.exp(logs + offsets), trend + errors + identity * outlying[:, None]
        covariance = joint + identity * (1 / expected + 1e-9)[:, None]
        pull = np.linalg.solve(covariance, (logs + known / expected - 1)[..., None])[..., 0]
        step = np.clip(_multiply(joint, pull) - logs, -2, 2)
        logs += step
        squares = _multiply(joint - trend, pull) ** 2
        outlying = np.maximum(squares - variances, 0) / (_DEGREES_OF_FREEDOM + 1)
        if np.abs(step).max() < _TOLERANCE:
            break
    # The final count is the known one, and those still to come: the expected final less the expected known.
    final, expected = np.exp(level + _multiply(trend, pull)), np.exp(logs + offsets)
    links = final[..., None] * trend - expected[..., None] * joint
    prior = (final - expected) ** 2 * np.diagonal(trend, 0, -2, -1) + expected**2 * (variances + outlying)
    explained = np.sum(links @ np.linalg.inv(covariance) * links, axis=2)
    variance = np.maximum(prior - explained, 0) + np.abs(final - expected)
    terms = (known - 0.5) * (logs + offsets) - expected - logs * pull / 2
    log_evidence = terms.sum(axis=1) - np.linalg.slogdet(covariance)[1] / 2
    return FinalCounts(np.maximum(known + final - expected, 0.0), np.sqrt(variance), log_evidence)
