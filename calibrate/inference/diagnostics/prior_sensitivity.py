"""How much of a posterior is the prior's doing."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats

# The power at which the sensitivity, a derivative, is taken (Kallioinen et al. 2024).
_NUDGE = 1.01
#: The priors are made this much stronger and weaker to show the effect in plain numbers.
POWER = 1.25


def posterior_contraction(prior: Floats, posterior: Floats) -> float:
    """By what share the 90% interval is shorter than the prior's. Positive quantities count by ratio."""
    ends = np.array(
        [np.nanquantile(draws, [0.05, 0.95], method="inverted_cdf") for draws in (prior, posterior)]
    )
    with np.errstate(all="ignore"):
        before, after = np.diff(np.log(ends) if ends.min() > 0 else ends)[:, 0]
        return float(1 - after / before)


@dataclass(frozen=True)
class PowerScaling:
    """Kallioinen et al. 2024. A sensitivity above 0.05 is the paper's limit for one that matters."""

    prior: float
    likelihood: float
    weaker: Floats  # the 2.5%, 50% and 97.5% points under weaker priors
    stronger: Floats


def _shares(log_density: Floats, power: float) -> Floats:
    """The cumulative weights of draws when one factor of the posterior is raised to `power`."""
    logs = (power - 1) * log_density
    weights = np.exp(logs - logs.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    return np.asarray(np.cumsum(weights) / weights.sum())


def _distance(gaps: Floats, one: Floats, other: Floats) -> float:
    """The cumulative Jensen-Shannon distance between two distribution functions, from 0 to 1."""
    one, other = np.maximum(one[:-1], 1e-300), np.maximum(other[:-1], 1e-300)
    divergence = one * np.log2(2 * one / (one + other)) + other * np.log2(2 * other / (one + other))
    return float(np.sqrt(np.maximum(gaps @ divergence, 0) / (gaps @ (one + other))))


def power_scaling(draws: Floats, log_prior: Floats, log_likelihood: Floats) -> PowerScaling:
    order = np.argsort(draws)
    gaps, plain = np.diff(draws[order]), np.arange(1, len(draws) + 1) / len(draws)

    def sensitivity(log_density: Floats) -> float:
        scaled = [_shares(log_density[order], power) for power in (_NUDGE, 1 / _NUDGE)]
        distances = [
            max(_distance(gaps, plain, weighted), _distance(gaps, 1 - plain, 1 - weighted))
            for weighted in scaled
        ]
        return float(np.mean(distances) / np.log2(_NUDGE))

    points = [
        np.interp([0.025, 0.5, 0.975], _shares(log_prior[order], power), draws[order])
        for power in (1 / POWER, POWER)
    ]
    return PowerScaling(sensitivity(log_prior), sensitivity(log_likelihood), *points)
