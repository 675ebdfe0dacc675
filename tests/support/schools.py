"""The eight schools (Rubin 1981): a normal hierarchy whose posterior needs only a sum over tau."""

import numpy as np
from scipy import stats

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
PRIORS = {"mu": "normal(0, 10)", "tau": "halfnormal(10)"}


def exact_moments(effects, errors):
    """The mean and sd of mu, of log tau and of the first effect (Gelman et al. 2013, section 5.4)."""
    log_tau = np.linspace(-12, 5, 4000)
    tau = np.exp(log_tau)
    variances = errors[:, None] ** 2 + tau**2
    variance = 1 / (1 / 100 + np.sum(1 / variances, axis=0))
    mu = variance * np.sum(effects[:, None] / variances, axis=0)
    log_weights = stats.norm.logpdf(effects[:, None], mu, np.sqrt(variances)).sum(axis=0)
    log_weights += stats.norm.logpdf(mu, 0, 10) + 0.5 * np.log(variance) - 0.5 * (tau / 10) ** 2 + log_tau
    weights = np.exp(log_weights - log_weights.max())
    shrinkage = errors[0] ** 2 / variances[0]

    def moments(means, within):
        mean = np.average(means, weights=weights)
        return mean, np.sqrt(np.average(within + (means - mean) ** 2, weights=weights))

    return {
        "mu": moments(mu, variance),
        "log tau": moments(log_tau, 0.0),
        "first": moments(
            shrinkage * mu + (1 - shrinkage) * effects[0], shrinkage * tau**2 + shrinkage**2 * variance
        ),
    }
