"""These functions tell running totals from new cases, and repair totals that were corrected."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError

# Running totals fall in at most this share of steps. New cases fall in about half, except during a rise.
_CORRECTIONS = 0.15
# New cases often rise for up to the first number of periods, but hardly ever for the second.
_SUSPECT_RISES, _CERTAIN_PERIODS = 8, 60
# A fall to below this share, with no rebound, starts the count again.
_RESTART = 0.5
# With fewer rises than this, over a tenth of real series that are rising never fall either.
_FEWEST_RISES = 7
# Most corrections take away less than the first share of a total. Larger ones are at most the second share
# of all steps, and so none in a short series.
_SMALL_FALL, _LARGE_CORRECTIONS = 0.03, 0.05
# The standard deviations that new cases may have on a log scale: around their trend, beyond Poisson's law,
# and in the change of their growth rate from one period to the next.
_SCATTERS, _BENDS = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.8]), np.array([0.01, 0.03, 0.1, 0.3])
# Values with under this share of Poisson's variance were not counted. They come from a model or a smoother.
_SMOOTH = 0.1


def _measure_share_of_falls(values: Floats) -> float:
    """Return the share of falls among the steps at which the value changes."""
    steps = np.diff(values)
    return int(np.sum(steps < 0)) / max(int(np.count_nonzero(steps)), 1)


def may_be_running(values: Floats) -> bool:
    """Return whether values without NaN rise often and seldom fall. A yearly restart is allowed for."""
    rises = int(np.sum(np.diff(values) > 0))
    return rises >= _SUSPECT_RISES and _measure_share_of_falls(values) <= _CORRECTIONS


def _log_likelihood_as_new_cases(counts: Floats, given: int) -> float:
    """Return the log density, up to a constant for each count, of the counts after the first `given`.

    The logarithms of new cases scatter around a trend whose slope is a random walk, so their second
    differences are jointly normal. The density is averaged over the sizes of the scatter and of the walk.
    """
    counts = np.maximum(counts, 0) + 0.5
    differencing = np.diff(np.eye(len(counts)), 2, axis=0)
    variances = 1 / counts + _SCATTERS[:, None, None, None] ** 2
    bends = _BENDS[:, None, None] ** 2 * np.eye(len(differencing))
    factors = np.linalg.cholesky((differencing * variances) @ differencing.T + bends)
    surprises = np.linalg.solve(factors, differencing @ np.log(counts))
    terms = -(surprises**2) / 2 - np.log(factors.diagonal(axis1=-2, axis2=-1) * counts[2:])
    joint, first = (
        np.logaddexp.reduce(part.sum(axis=-1), axis=None) for part in (terms, terms[..., : given - 2])
    )
    return float(joint - first)


def _is_smooth_rise(values: Floats) -> bool:
    """Return whether the values are still rising, with too little noise for their rises to be counts."""
    rises = np.maximum(np.diff(values), 0)
    # Twice the root of a Poisson count has the variance 1, and its third differences have the variance 20.
    roughness = np.mean(np.diff(2 * np.sqrt(rises), 3) ** 2) / 20
    return bool(roughness < _SMOOTH and rises[-1] > rises.max() / 2)


def hardly_falls(values: Floats) -> bool:
    """Return whether the values rise often enough, and fall seldom enough, for that to be remarkable."""
    steps = np.diff(values)
    large_falls = np.sum(steps < -_SMALL_FALL * values[:-1])
    is_seldom = _measure_share_of_falls(values) <= _CORRECTIONS and large_falls <= _LARGE_CORRECTIONS * len(
        steps
    )
    return bool(is_seldom and np.sum(steps > 0) >= _FEWEST_RISES)


def is_too_long_for_a_rise(values: Floats) -> bool:
    """Return whether the values hardly fall over more periods than any epidemic rises for."""
    rises = int(np.sum(np.diff(values) > 0))
    return may_be_running(values) and rises >= _CERTAIN_PERIODS / 2 and len(values) >= _CERTAIN_PERIODS


def is_likelier_running(values: Floats) -> bool:
    """Return whether the values are likelier as running totals than as the new cases of a rise.

    Adding up smooths a series, so running totals are steadier than new cases of their size could be.
    """
    counts = np.trim_zeros(values, "f")[-_CERTAIN_PERIODS:]
    if not hardly_falls(counts) or np.any(counts % 1) or _is_smooth_rise(counts):
        return False
    # A total that is counted from the table's start soon doubles. One that is carried over needs more rises.
    if counts[-1] < 2 * counts[0] and not may_be_running(counts):
        return False
    return _log_likelihood_as_new_cases(np.diff(counts), 2) > _log_likelihood_as_new_cases(counts, 3)


def find_restarts(values: Floats, starts_a_year: Sequence[bool]) -> list[int]:
    """Return the indices at which a running total begins again from zero.

    These are the deep falls that last, and every start of a year if the total is counted by year.
    """
    falls = [i for i in range(1, len(values)) if values[i] < _RESTART * values[i - 1]]
    is_yearly = any(starts_a_year[index] for index in falls) or all(starts_a_year)
    lasting = [
        index
        for index in falls
        if len(values[index:]) > 2
        and values[index : index + 3].max() < _RESTART * np.median(values[max(index - 3, 0) : index])
        # Reports that are lacking are sometimes written as 0, after which the count goes on.
        and next((later for later in values[index:] if later != values[index]), 0) < values[index - 1]
    ]
    return sorted({*lasting, *(i for i in range(1, len(values)) if is_yearly and starts_a_year[i])})


def _find_longest_rising(values: Floats) -> list[int]:
    """Return the indices of the longest subsequence that never falls and ends with the last value."""
    lowest: list[float] = []  # for each length, the least value in which such a subsequence ends
    lengths = []
    for value in values:
        lengths.append(length := bisect.bisect_right(lowest, value))
        lowest[length : length + 1] = [value]
    kept = [len(values) - 1]
    for index in range(len(values) - 2, -1, -1):
        if lengths[index] == lengths[kept[-1]] - 1 and values[index] <= values[kept[-1]]:
            kept.append(index)
    return kept[::-1]


def make_monotone(values: Floats) -> Floats:
    """Return totals that never fall, changing as few as possible by interpolating between the others.

    A last total under half of the one before becomes NaN, since nothing shows whether it is a restart.
    """
    if len(values) > 2 and values[-1] < _RESTART * values[-2]:
        return np.append(make_monotone(values[:-1]), math.nan)
    kept = _find_longest_rising(values)
    if len(kept) < 0.6 * len(values) and _measure_share_of_falls(values) > 2 * _CORRECTIONS:
        raise InputError(
            "the values fall too often to be running totals. Leave out {option:cumulative}.", "invalid-data"
        )
    filled = np.interp(np.arange(len(values)), [-1, *kept], [0, *values[kept]])
    return np.round(filled) if np.all(values % 1 == 0) else filled
