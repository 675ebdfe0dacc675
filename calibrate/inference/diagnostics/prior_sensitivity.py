"""These measures say how much of a posterior is the prior's doing."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats

# The sensitivity is a derivative, which is taken at this power (Kallioinen et al. 2024).
_NUDGE = 1.01
#: The priors are made this much stronger and weaker to show the effect in plain numbers.
POWER = 1.25


def posterior_contraction(prior: Floats, posterior: Floats) -> float:
    """Return the share by which the draws' 90% interval is shorter than under the prior.

    The interval of a positive quantity is measured in logarithms.
    """
    ends = np.array(
        [np.nanquantile(draws, [0.05, 0.95], method="inverted_cdf") for draws in (prior, posterior)]
    )
    with np.errstate(all="ignore"):
        before, after = np.diff(np.log(ends) if ends.min() > 0 else ends)[:, 0]
        return float(1 - after / before)


@dataclass(frozen=True)
class PowerScaling:
    """Power scaling gives a quantity's sensitivity to the prior and the likelihood (Kallioinen et al. 2024).

    A sensitivity above 0.05 is the paper's limit for one that matters. `weaker` and `stronger` have the 2.5%,
    50% and 97.5% points under weaker and stronger priors.
    """

    prior: float
    likelihood: float
    weaker: Floats
    stronger: Floats


def _cumulate_weights(log_density: Floats, power: float) -> Floats:
    """Return the cumulative weights of the draws when one factor of the posterior is raised to `power`."""
    logs = (power - 1) * log_density
    weights = np.exp(logs - logs.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    return np.asarray(np.cumsum(weights) / weights.sum())


def _measure_distance(gaps: Floats, one: Floats, other: Floats) -> float:
    """Return the cumulative Jensen-Shannon distance between two distribution functions, from 0 to 1.

    Both are given at sorted draws, which lie `gaps` apart.
    """
    one, other = np.maximum(one[:-1], 1e-300), np.maximum(other[:-1], 1e-300)
    divergence = one * np.log2(2 * one / (one + other)) + other * np.log2(2 * other / (one + other))
    return float(np.sqrt(np.maximum(gaps @ divergence, 0) / (gaps @ (one + other))))


def power_scaling(draws: Floats, log_prior: Floats, log_likelihood: Floats) -> PowerScaling:
    """Return one quantity's sensitivities, from its draws with their log prior and log likelihood."""
    order = np.argsort(draws)
    gaps, unweighted = np.diff(draws[order]), np.arange(1, len(draws) + 1) / len(draws)

    def measure_sensitivity(log_density: Floats) -> float:
        scaled = [_cumulate_weights(log_density[order], power) for power in (_NUDGE, 1 / _NUDGE)]
        distances = [
            max(
                _measure_distance(gaps, unweighted, weighted),
                _measure_distance(gaps, 1 - unweighted, 1 - weighted),
            )
            for weighted in scaled
        ]
        return float(np.mean(distances) / np.log2(_NUDGE))

    points = [
        np.interp([0.025, 0.5, 0.975], _cumulate_weights(log_prior[order], power), draws[order])
        for power in (1 / POWER, POWER)
    ]
    return PowerScaling(measure_sensitivity(log_prior), measure_sensitivity(log_likelihood), *points)
