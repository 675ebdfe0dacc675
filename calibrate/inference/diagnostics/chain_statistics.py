"""These are the rank-normalised R-hat and ESS of `draws[chain, draw]` (Vehtari et al. 2021).

ArviZ has them too, and a test holds these to it. But ArviZ takes longer to import than a small run takes to
sample, and ten times as long for each of hundreds of parameters.
"""

import functools

import numpy as np
from scipy import fft, special

from calibrate.core.arrays import Floats


def ranks(values: Floats) -> Floats:
    """Return the rank of each value, from 1 and in the shape of `values`. Ties share their mean rank."""
    order = np.argsort(values, axis=None)
    ordered = values.ravel()[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    result = np.empty(values.size)
    result[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return result.reshape(values.shape)


@functools.lru_cache(maxsize=4)
def _tabulate_scores(count: int) -> Floats:
    """Return the normal score of each whole or half rank among `count` values, indexed by twice the rank."""
    return np.asarray(special.ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)))


def normal_scores(values: Floats) -> Floats:
    """Return the standard normal quantile of each value's rank, in the shape of `values`."""
    return _tabulate_scores(values.size)[(2 * ranks(values)).astype(np.int64)]


def _split_chains(draws: Floats) -> Floats:
    """Return the first and the second half of each chain as chains of their own."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def split_r_hat(draws: Floats) -> float:
    """Return R-hat over the halves of the chains. It is near 1 if they all agree."""
    halves = _split_chains(draws)
    length, between = halves.shape[1], halves.mean(axis=1).var(ddof=1)
    return float(np.sqrt(between / halves.var(axis=1, ddof=1).mean() + (length - 1) / length))


def split_ess(draws: Floats) -> float:
    """Return the effective sample size of the mean, by Geyer's initial monotone sequence over half chains."""
    halves = _split_chains(draws).astype(float)
    length, means = halves.shape[1], halves.mean(axis=1)
    if np.ptp(halves) < np.finfo(float).resolution:
        return float(halves.size)
    spectrum = fft.rfft(halves - means[:, None], padded := fft.next_fast_len(2 * length), axis=1)
    covariances = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0), padded)[:length] / length
    within = covariances[0] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1.0
    pairs = correlations[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    count = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    last = correlations[2 * count]  # Half of the pair that ends the sum lowers the estimate's variance.
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1
    if last > 0 or pairs[count] >= 0:
        time += last
    return float(halves.size / max(time, 1 / np.log10(halves.size)))


def tail_ess(draws: Floats) -> float:
    """Return the smaller of the effective sample sizes of the 5% and the 95% quantile."""
    return min(split_ess(draws <= quantile) for quantile in np.quantile(draws, [0.05, 0.95]))
