"""Final counts are estimated from the known ones, and each period borrows from the trend around it.

The log of a period's expected final count follows a damped local linear trend, with noise. Its known count is
Poisson, and is short of that by an uncertain factor. The posterior is Laplace's approximation (Rasmussen &
Williams 2006, section 3.4).
"""

from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats, Integers

# The variances are those of one period, and the damping is the share of a slope that lasts to the next.
_SLOPE_VARIANCE, _LEVEL_VARIANCE, _NOISE_VARIANCE, _DAMPING = 0.007, 0.01, 0.01, 0.8
_FIRST_LEVEL_VARIANCE = 9.0
# The series' own roughness scales those variances, which count as this many periods of the series.
_PRIOR_PERIODS = 20.0
# A factor's error has heavy tails, since a system can be down for a week.
_DEGREES_OF_FREEDOM = 4.0
#: Standard deviations are widened by this, since Laplace's approximation takes the constants as known.
WIDENING = 1.25
_MOST_ITERATIONS, _TOLERANCE = 40, 1e-3


class FinalCounts(NamedTuple):
    """Each curve of delays gives an estimate of the final counts and its sd, both as `[curve, period]`.

    `log_evidence` is the log probability of the known counts, up to a constant that all curves share.
    """

    estimate: Floats
    sd: Floats
    log_evidence: Floats


def measure_roughness(known: Floats, log_factors: Floats) -> float:
    """Return the variance of the second differences, beyond that of counting, over the usual variance."""
    if len(known) < 3:
        return 1.0
    implied = 2 * _SLOPE_VARIANCE / (1 + _DAMPING) + 2 * _LEVEL_VARIANCE + 6 * _NOISE_VARIANCE
    counting_variance = np.convolve(1 / (known + 1), [1, 4, 1], "valid")
    excess = np.diff(np.log(known + 0.5) + log_factors, 2) ** 2 - counting_variance
    weights = (implied / (implied + counting_variance)) ** 2
    return max(float((_PRIOR_PERIODS + weights @ excess / implied) / (_PRIOR_PERIODS + weights.sum())), 1.0)


def trend_covariance(
    ages: Integers, roughness: float, noise: float | None = None, length: float = 1.0
) -> Floats:
    """Return the prior covariance of the log expected counts at these `ages`, in periods before the newest.

    `roughness` multiplies the usual variances. `noise` replaces the variance of each period around the trend.
    `length` is the length of a period, in units of the periods for which the constants were chosen.
    """
    every = np.arange(ages[-1] + 1)
    slopes = (
        length**2
        * _SLOPE_VARIANCE
        / (1 - _DAMPING**2)
        * _DAMPING ** (length * np.abs(every - every[:, None]))
    )
    sums = (every >= ages[:, None]).astype(float)
    levels = sums @ (slopes + length * _LEVEL_VARIANCE * np.eye(len(every))) @ sums.T
    noise = roughness * _NOISE_VARIANCE if noise is None else noise
    return np.asarray(roughness * levels + noise * np.eye(len(ages)) + _FIRST_LEVEL_VARIANCE)


def _multiply(matrices: Floats, vectors: Floats) -> Floats:
    """Return the product of each matrix in a stack with its own vector."""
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
