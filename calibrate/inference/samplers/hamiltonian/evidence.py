"""The evidence by bridge sampling (Meng & Wong 1996), between the draws and a normal distribution."""

import copy
import math

import numpy as np
from scipy.special import expit

from calibrate.core.arrays import Floats
from calibrate.inference.diagnostics.convergence import thinned_draws
from calibrate.inference.log_density import LogDensity
from calibrate.inference.samplers.hamiltonian.chains import Chains
from calibrate.inference.samplers.hamiltonian.target import WhitePosterior

_MOST_DRAWS = 512  # on each side
# Draws that could have come from either side. With fewer, the estimate rests on the tails of both.
_LEAST_OVERLAP = 10.0
# In logs, around the posterior draws' median ratio. An estimate beyond that would have no overlap.
_REACH, _BISECTIONS = 100.0, 40


def by_bridge_sampling(density: LogDensity, chains: Chains, samples: Floats) -> float:
    """In logs. NaN where the posterior is too far from a normal one."""
    target, rng = WhitePosterior(density, chains.chart), copy.deepcopy(chains.rng)
    draws = rng.permutation(thinned_draws(samples[None])[0])[:_MOST_DRAWS]
    white = np.concatenate([target.whitened(target.from_prior(draws)), rng.standard_normal(draws.shape)])
    log_normal = -0.5 * (np.sum(white**2, axis=1) + white.shape[1] * math.log(math.tau))
    log_ratios = target(white) + np.linalg.slogdet(chains.chart.metric.root)[1] - log_normal
    # With equal numbers, the best bridge is where half of all the points are credited to the posterior.
    of_draws = np.median(log_ratios[: len(draws)])
    low, high = of_draws - _REACH, of_draws + _REACH
    for _ in range(_BISECTIONS):
        shares = expit(log_ratios - (middle := (low + high) / 2))
        low, high = (middle, high) if shares.mean() > 0.5 else (low, middle)
    return float(middle) if np.sum(shares * (1 - shares)) >= _LEAST_OVERLAP else math.nan
