"""Final counts from the known ones, where each period borrows from the trend of those around it.

The log of a period's expected final count follows a damped local linear trend, with noise. Its known count is
Poisson, and is short of that by an uncertain factor. The posterior is Laplace's approximation (Rasmussen &
Williams 2006, section 3.4).
"""

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.forecasting.nowcasts.development import Development

# Variances for one period, and the share of a slope that lasts to the next.
_OF_SLOPE, _OF_LEVEL, _OF_NOISE, _DAMPING = 0.007, 0.01, 0.01, 0.8
_OF_FIRST_LEVEL = 9.0
# The series' own roughness scales those variances, which count as so many periods of it.
_PRIOR_PERIODS = 20.0
# A factor's error has heavy tails, since a system can be down for a week.
_DEGREES_OF_FREEDOM = 4.0
_MOST_ITERATIONS, _TOLERANCE = 40, 1e-3


def _roughness(known: Floats, log_factors: Floats) -> float:
    """The variance of the second differences, beyond that of counting, over what the constants imply."""
    if len(known) < 3:
        return 1.0
    implied = 2 * _OF_SLOPE / (1 + _DAMPING) + 2 * _OF_LEVEL + 6 * _OF_NOISE
    of_counting = np.convolve(1 / (known + 1), [1, 4, 1], "valid")
    excess = np.diff(np.log(known + 0.5) + log_factors, 2) ** 2 - of_counting
    weights = (implied / (implied + of_counting)) ** 2
    return max(float((_PRIOR_PERIODS + weights @ excess / implied) / (_PRIOR_PERIODS + weights.sum())), 1.0)


def _trend_covariance(ages: Integers, roughness: float) -> Floats:
    every = np.arange(ages[-1] + 1)
    slopes = _OF_SLOPE / (1 - _DAMPING**2) * _DAMPING ** np.abs(every - every[:, None])
    sums = (every >= ages[:, None]).astype(float)
    levels = sums @ (slopes + _OF_LEVEL * np.eye(len(every))) @ sums.T
    return np.asarray(roughness * (levels + _OF_NOISE * np.eye(len(ages))) + _OF_FIRST_LEVEL)


def final_counts(known: Floats, ages: Integers, development: Development) -> tuple[Floats, Floats]:
    """The estimate for each of `ages`, and its standard deviation."""
    log_factors, errors = development.log_factors[ages], development.covariance[np.ix_(ages, ages)]
    trend = _trend_covariance(ages, _roughness(known[2:], log_factors[2:]))
    level = np.log(np.mean(known * np.exp(log_factors)) + 0.5)
    offsets, variances = level - log_factors, np.diag(errors) + 1e-12
    logs, outlying = np.log(known + 0.5) - offsets, np.zeros(len(ages))
    for _ in range(_MOST_ITERATIONS):
        expected, joint = np.exp(logs + offsets), trend + errors + np.diag(outlying)
        precision = np.linalg.inv(joint + np.diag(1 / expected + 1e-9))
        pull = precision @ (logs + known / expected - 1)
        step = np.clip(joint @ pull - logs, -2, 2)
        logs += step
        squares = ((joint - trend) @ pull) ** 2
        outlying = np.maximum(squares - variances, 0) / (_DEGREES_OF_FREEDOM + 1)
        if np.abs(step).max() < _TOLERANCE:
            break
    # The final count is the known one, and those still to come: the expected final less the expected known.
    final, expected = np.exp(level + trend @ pull), np.exp(logs + offsets)
    links = final[:, None] * trend - expected[:, None] * joint
    prior = (final - expected) ** 2 * np.diag(trend) + expected**2 * np.diag(joint - trend)
    variance = np.maximum(prior - np.sum(links @ precision * links, axis=1), 0) + np.abs(final - expected)
    return np.maximum(known + final - expected, 0.0), np.sqrt(variance)
