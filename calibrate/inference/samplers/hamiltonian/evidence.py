"""Bridge sampling between the draws and a normal distribution gives the evidence (Meng & Wong 1996)."""

import copy
import math

import numpy as np
from scipy.special import expit

from calibrate.core.arrays import Floats
from calibrate.inference.diagnostics.convergence import thin_to_draws
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.hamiltonian.chains import Chains
from calibrate.inference.samplers.hamiltonian.target import WhitePosterior

_MOST_DRAWS = 512  # Each side of the bridge has at most so many.
# So many draws must be plausible on both sides. With fewer, the estimate rests on the tails of both.
_LEAST_OVERLAP = 10.0
# The search reaches this far, in logs, from the draws' median ratio. Beyond that there would be no overlap.
_REACH, _BISECTIONS = 100.0, 40


def estimate_log_evidence(density: LogDensity, chains: Chains, samples: Floats) -> float:
    """Return the log evidence from one ensemble's samples, or NaN if they are too far from a normal's."""
    target, rng = WhitePosterior(density, chains.chart), copy.deepcopy(chains.rng)
    draws = rng.permutation(thin_to_draws(samples[None])[0])[:_MOST_DRAWS]
    white = np.concatenate([target.whiten(target.from_samples(draws)), rng.standard_normal(draws.shape)])
    log_normal = -0.5 * (np.sum(white**2, axis=1) + white.shape[1] * math.log(math.tau))
    log_ratios = target(white) + np.linalg.slogdet(chains.chart.metric.root)[1] - log_normal
    # With equal numbers, the best bridge is where half of all the points are credited to the posterior.
    typical = np.median(log_ratios[: len(draws)])
    low, high = typical - _REACH, typical + _REACH
    for _ in range(_BISECTIONS):
        shares = expit(log_ratios - (middle := (low + high) / 2))
        low, high = (middle, high) if shares.mean() > 0.5 else (low, middle)
    return float(middle) if np.sum(shares * (1 - shares)) >= _LEAST_OVERLAP else math.nan
