"""A chain ladder (Mack 1993) that favours the latest reports estimates how counts grow with their age.

The constants were chosen on the data named in docs/methods/nowcasts.md.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Mask
from calibrate.forecasting.nowcasts.triangle import Triangle

# A report's weight in the factors, and in their errors, halves in this many periods, or weeks for daily data.
_HALF_LIFE, _HALF_LIFE_OF_ERRORS = 2.5, 12.0
# A factor's long-run value counts as this many cases.
_PRIOR_CASES = 3.0
# A log factor grows as this power of the number of cases, since an epidemic causes a backlog.
_LOAD_POWER = 0.1
# Before any error is seen, a log factor is taken to err by this share of itself. That prior counts as this
# many steps.
_PRIOR_ERROR, _PRIOR_STEPS = 0.35, 6.0
# It counts as this many steps for all ages together, since real systems err by more than that prior. Drift is
# looked for in this many of the latest steps.
_PRIOR_STEPS_IN_ALL, _LATEST_STEPS = 2.0, 4
# Errors persist, so a whole nowcast has this many times the summed variance of its steps.
_PERSISTENCE = 1.5
# The delays may change for all periods at once. That change has these standard deviations, per unit of the
# log factor and of its square root.
_DRIFT, _ROOT_DRIFT = 0.2, 0.2
_CORRELATION_OF_NEIGHBOURS = 0.5
# Beyond the oldest age that was seen, log factors fall as this power of the age.
_TAIL_POWER = 2.5
# A step is a break in the data if the typical older count moves by this much, and by 5 times the usual.
_BREAK, _YOUNG_AGES = 0.1, 4


@dataclass(frozen=True, eq=False)
class Development:
    """Each age but the last has a log factor, which is the log of the final count over the known count.

    `covariance` is that of the log factors' errors. `ages_seen` is the greatest age to which any period was
    followed. `breaks` marks the steps that were left out as faulty.
    """

    log_factors: Floats
    covariance: Floats
    ages_seen: int
    breaks: Mask


def _find_breaks(before: Floats, after: Floats, weights: Floats) -> Mask:
    """Return a mask of the steps at which all older counts moved.

    The cause is a faulty download, or a new case definition.
    """
    ratios = np.where((weights > 0) & (before + after >= 20), np.log((after + 1) / (before + 1)), np.nan)
    ratios = np.sort(ratios[:, _YOUNG_AGES:], axis=1)
    sizes = np.sum(~np.isnan(ratios), axis=1)
    moves = np.where(sizes >= 5, np.abs(ratios[np.arange(len(ratios)), sizes // 2]), 0.0)
    if np.sum(sizes >= 5) < 3:
        return np.zeros(len(moves), dtype=bool)
    return np.asarray(moves > max(_BREAK, 5 * np.quantile(moves[sizes >= 5], 0.5, method="lower")))


def _weigh_earlier_steps(steps: int, cycle: int) -> Floats:
    """Return weights `[step, earlier step]` that fade with time. A day learns only from the same weekday."""
    lags = np.subtract.outer(np.arange(steps), np.arange(steps))
    return np.where((lags >= 0) & (lags % cycle == 0), 0.5 ** (np.abs(lags) / (cycle * _HALF_LIFE)), 0.0)


def _estimate_step_variances(
    before: Floats, after: Floats, weights: Floats, factors: Floats, log_factors: Floats, cycle: int
) -> tuple[Floats, float]:
    """Return each age's variance of the log error in predicting the next count, and the delays' unrest.

    The variance is that beyond the chance variation of counts. The unrest is 1 for most real systems, and
    less where the delays have proved steady.
    """
    prior = (_PRIOR_ERROR * log_factors) ** 2 + 1e-12
    expected = before[cycle:] * factors[:-cycle] + 0.5
    squares = np.log((after[cycle:] + 0.5) / expected) ** 2
    counting_variance = (np.abs(factors[:-cycle] - 1) * expected + 0.25) / expected**2
    was_predicted = weights[cycle:] * (weights.cumsum(axis=0)[:-cycle] > 0)
    fading = 0.5 ** (np.arange(len(squares))[::-1, None] / (cycle * _HALF_LIFE_OF_ERRORS))
    evidence = was_predicted * fading * (prior / (prior + counting_variance)) ** 2
    excess, evidence = np.sum(evidence * (squares - counting_variance), axis=0), evidence.sum(axis=0)
    unrest = (_PRIOR_STEPS_IN_ALL + max(np.sum(excess / prior), 0)) / (_PRIOR_STEPS_IN_ALL + evidence.sum())
    # Delays that begin to drift give small errors, but all of one sign.
    latest = slice(-_LATEST_STEPS * cycle, None)
    misses = np.sum((was_predicted * (after[cycle:] + 0.5 - expected))[latest])
    chi_square = misses**2 / (np.sum((was_predicted * counting_variance * expected**2)[latest]) + 1)
    prior *= (unrest := min(max(float(unrest), (chi_square - 4) / 12), 1.0))  # from 2 to 4 standard errors
    return np.maximum((_PRIOR_STEPS * prior + excess) / (_PRIOR_STEPS + evidence), prior / 10), unrest


def _measure_excess_load(
    known: Floats, ahead: Floats, before: Floats, after: Floats, weights: Floats, cycle: int
) -> Floats:
    """Return `[age now, age]`: the log of a period's cases over those from which each factor was learned."""
    multipliers = np.exp(ahead.sum(axis=1))
    load = np.log(known * multipliers + 10)
    load[:cycle] = load[min(cycle, len(load) - 1)]
    load = np.convolve(np.pad(load, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    earlier, later = (np.sum(weights * counts, axis=0) for counts in (before, after))
    if cycle > 1:  # the factors of today's weekday do not suit a mean over all days
        multipliers = np.cumprod(((later + 0.5) / (earlier + 0.5))[::-1])[::-1]
    taught = np.log(earlier / (weights.sum(axis=0) + 1e-9) * multipliers + 10)
    return np.asarray(np.clip(load[:, None] - taught, -3, 3))


def estimate_development(triangle: Triangle) -> Development:
    """Return the factors by which the triangle's latest counts will still grow, with their errors."""
    cycle, counts = triangle.cycle, np.nan_to_num(triangle.counts)
    before, after = counts[:-1, :-1], counts[1:, 1:]
    weights = np.minimum(triangle.weights[:-1, :-1], triangle.weights[1:, 1:])
    weights[breaks := _find_breaks(before, after, weights)] = 0.0
    steps, ages = before.shape
    is_seen, age = weights.any(axis=0), np.arange(ages)

    # `factors[step, age]` has the factors as they were estimated at each step. Without the root of the
    # volume, the weeks of a peak would outweigh the later ones for months.
    volume = np.sqrt(counts[1:, : 5 * cycle].mean(axis=1) + 5)
    memory = _weigh_earlier_steps(steps, cycle if steps >= cycle else 1) * volume[:, None] / volume
    long_run = (np.cumsum(weights * after, axis=0) + 0.5) / (np.cumsum(weights * before, axis=0) + 0.5)
    exposure = memory @ (weights * before)
    factors = (memory @ (weights * after) + _PRIOR_CASES * long_run) / (exposure + _PRIOR_CASES)

    # `ahead[age now, age]` has the log factors that each period has still to go through.
    wait = age - age[:, None]
    source = steps - cycle + wait % cycle if steps >= cycle else np.full_like(wait, steps - 1)
    ahead = np.log(factors)[source, age]
    ages_seen = int(np.flatnonzero(is_seen)[-1]) + 1 if is_seen.any() else 0
    if 0 < ages_seen < ages:
        last = ahead[:, max(ages_seen - 2 * cycle, ages_seen // 2) : ages_seen].mean()
        ahead[:, ages_seen:] = last * (ages_seen / (age[ages_seen:] + 1)) ** _TAIL_POWER
    typical = np.abs(ahead).mean(axis=0)
    variances, unrest = _estimate_step_variances(before, after, weights, factors, typical, cycle)
    ahead = np.triu(ahead)

    excess = _measure_excess_load(
        counts[-1, :-1], ahead, before, after, memory[-cycle:].sum(axis=0)[:, None] * weights, cycle
    )
    ahead *= np.where((ahead > 0) & is_seen, np.exp(_LOAD_POWER * unrest * excess), 1.0)

    log_factors = ahead.sum(axis=1)
    variances *= _PERSISTENCE * (1 + 1 / np.maximum(weights.sum(axis=0), 0.5))
    single = np.sqrt(np.cumsum(variances[::-1])[::-1])
    guessed = ahead[:, ages_seen:].sum(axis=1)
    drift = (_DRIFT * log_factors) ** 2 + _ROOT_DRIFT**2 * np.abs(ahead).sum(axis=1)
    shared = np.sqrt(unrest * drift + guessed**2)
    covariance = np.outer(single, single) * _CORRELATION_OF_NEIGHBOURS ** np.abs(wait / cycle)
    return Development(log_factors, covariance + np.outer(shared, shared), ages_seen, breaks)
