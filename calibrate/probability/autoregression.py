"""These standard normal errors have AR(1) correlation, at uneven times. Arrays are `[row, draw]`.

Errors `lag` usual spacings apart have the correlation ρ^lag: an Ornstein-Uhlenbeck process, seen at those
times. Each row's `coefficient` is its correlation with the row before it, and 0 in the first row.
"""

import numpy as np

from calibrate.core.arrays import Floats, Mask


def find_usual_spacing(times: Floats) -> float:
    """Return the lower median of the gaps between the times, which is one of those gaps."""
    steps = np.sort(np.diff(times))
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 1.0


def coefficients(rho: Floats, lags: Floats) -> Floats:
    """Return each row's correlation with the row before, for the `lags` between the rows.

    A negative ρ takes the real part of its power.
    """
    distinct, lag_index = np.unique(lags, return_inverse=True)
    powers = np.abs(rho) ** distinct[:, None] * np.where(rho < 0, np.cos(np.pi * distinct)[:, None], 1.0)
    return np.concatenate([np.zeros((1, len(rho))), powers[lag_index]])


def condition_on_past(errors: Floats, coefficient: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each error, given the errors before it."""
    means = np.zeros_like(errors)
    means[1:] = coefficient[1:] * errors[:-1]
    return means, np.sqrt(1 - coefficient**2)


def condition_on_others(errors: Floats, coefficient: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each error, given all the other errors.

    The precision matrix is tridiagonal (Bürkner, Gabry & Vehtari 2021).
    """
    means, sds = condition_on_past(errors, coefficient)
    precision, weighted = sds**-2, means / sds**2
    precision[:-1] += (coefficient[1:] / sds[1:]) ** 2
    weighted[:-1] += coefficient[1:] * errors[1:] / sds[1:] ** 2
    return weighted / precision, precision**-0.5


def log_ratio(errors: Floats, means: Floats, sds: Floats) -> Floats:
    """Return the log ratio of each error's density under `means` and `sds` to its marginal density."""
    return np.asarray(0.5 * (errors**2 - ((errors - means) / sds) ** 2) - np.log(sds))


def simulate(rng: np.random.Generator, coefficient: Floats) -> Floats:
    """Return standard normal errors `[row, draw]`, each correlated with the one before by `coefficient`."""
    errors = np.sqrt(1 - coefficient**2) * rng.standard_normal(coefficient.shape)
    for row in range(1, len(errors)):
        errors[row] += coefficient[row] * errors[row - 1]
    return np.asarray(errors)


def simulate_given_known(
    rng: np.random.Generator, errors: Floats, known: Mask, coefficient: Floats
) -> Floats:
    """Return simulated errors for every row, given the `errors` of the rows that are `known`.

    A row that is not known is drawn given all the known rows. A known row is drawn anew, given only the past.
    """
    # Of each row: its correlation with the next known one, and that one's error.
    reach, target = np.zeros_like(coefficient), np.zeros_like(coefficient)
    for row in range(len(errors) - 2, -1, -1):
        reach[row] = coefficient[row + 1] * (1.0 if known[row + 1] else reach[row + 1])
        target[row] = errors[row + 1] if known[row + 1] else target[row + 1]
    reach[known] = 0.0
    drawn, previous = rng.standard_normal(coefficient.shape), np.zeros(coefficient.shape[1])
    for row in range(len(errors)):
        mean, variance = coefficient[row] * previous, 1 - coefficient[row] ** 2
        gain = variance * reach[row] / (1 - (coefficient[row] * reach[row]) ** 2)
        drawn[row] *= np.sqrt(variance * (1 - gain * reach[row]))
        drawn[row] += mean + gain * (target[row] - reach[row] * mean)
        previous = errors[row] if known[row] else drawn[row]
    return drawn
