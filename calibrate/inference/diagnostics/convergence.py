"""R-hat and ESS are taken across independent ensembles. Walkers of one ensemble never count as chains.

The verdict that a run has converged is made from these in `samplers/posterior_samples.py`.
"""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.inference.diagnostics.chain_statistics import (
    normal_scores,
    ranks,
    split_ess,
    split_r_hat,
    tail_ess,
)

#: This limit is that of Vehtari et al. 2021.
R_HAT_LIMIT = 1.01
#: One sample in this many is kept as a draw. All of them serve the ESS of the ensembles' means.
KEPT_EVERY = 4
#: Walkers that never move would pass every other test, so each must be worth this many draws.
DRAWS_PER_WALKER = 3


@dataclass(frozen=True)
class Diagnosis:
    """A diagnosis says how well one quantity has been sampled.

    `within_walker_ess` is the bulk ESS before the course of the ensembles' means is allowed for.
    """

    ess_bulk: float
    ess_tail: float
    r_hat: float
    within_walker_ess: float

    @property
    def ess(self) -> float:
        """Return the smaller of the bulk and the tail ESS."""
        return min(self.ess_bulk, self.ess_tail)


def thin_to_draws(samples: Floats) -> Floats:
    """Return the kept samples of `[ensemble, sample, walker, …]` as ArviZ's `[chain, draw, …]`.

    Each ensemble is one chain, in which the draws of each walker lie together.
    """
    thinned = samples[:, (samples.shape[1] - 1) % KEPT_EVERY :: KEPT_EVERY]
    return thinned.swapaxes(1, 2).reshape(len(samples), -1, *samples.shape[3:])


def diagnose(samples: Floats) -> Diagnosis | None:
    """Return R-hat and ESS of a quantity's `[ensemble, sample, walker]`, or None if it is constant or NaN."""
    if np.isnan(samples).any() or np.allclose(samples, samples.flat[0], rtol=1e-12, atol=0):
        return None
    draws = thin_to_draws(np.clip(samples, -1e300, 1e300))
    scores, folded = normal_scores(draws), normal_scores(np.abs(draws - np.median(draws)))
    # Split by time, the halves of a chain show a drift; split by walker, they show stranded walkers.
    by_time = [
        rows.reshape(len(draws), samples.shape[2], -1).swapaxes(1, 2).reshape(draws.shape)
        for rows in (scores, folded)
    ]
    with np.errstate(all="ignore"):
        within_walker_ess, r_hat = split_ess(scores), max(map(split_r_hat, [scores, folded, *by_time]))
        bulk = min(within_walker_ess, _estimate_ess_from_means(ranks(samples)))
        return Diagnosis(bulk, tail_ess(draws), r_hat, within_walker_ess)


def _estimate_ess_from_means(samples: Floats) -> float:
    """Return the ESS that the course of each ensemble's mean implies (Goodman & Weare 2010).

    It allows for walkers that depend on each other, and falls sharply when the ensembles differ.
    """
    means = samples.mean(axis=2)
    return float(split_ess(means) * samples.var() / means.var())


def shares_agree(modes: Integers, draws_each: float) -> bool:
    """Return whether the ensembles' shares of each mode agree as those of `draws_each` draws would."""
    shares = np.mean(modes == np.unique(modes)[:, None, None], axis=2)
    pooled = shares.mean(axis=1)
    return bool(np.all(np.ptp(shares, axis=1) <= 4.5 * np.sqrt(pooled * (1 - pooled) / draws_each)))
