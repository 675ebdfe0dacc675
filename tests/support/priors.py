"""A prior of each family, with the scipy distribution that it must equal."""

import numpy as np
from scipy import stats

PRIORS = {
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "loguniform(1e-11, 1e5)": stats.loguniform(1e-11, 1e5),
    "normal(1e5, 2e4)": stats.norm(1e5, 2e4),
    "normal(2, 1, lower=0)": stats.truncnorm(-2, np.inf, 2, 1),
    "normal(2, 1, upper=1.5)": stats.truncnorm(-np.inf, -0.5, 2, 1),
    "normal(0, 1, lower=9, upper=10)": stats.truncnorm(9, 10),
    "lognormal(log(500), 1.5)": stats.lognorm(1.5, scale=500),
    "halfnormal(sd=3)": stats.halfnorm(scale=3),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "cauchy(0, 2, lower=0)": stats.halfcauchy(scale=2),
    "exponential(5)": stats.expon(scale=0.2),
    "exponential(5, upper=1/5)": stats.truncexpon(1, scale=0.2),
    "gamma(3, 2)": stats.gamma(3, scale=0.5),
    "beta(1/2, 1/2)": stats.beta(0.5, 0.5),
    "beta(2, 5)": stats.beta(2, 5),
    "scipy_weibull_min(2, 0, 3)": stats.weibull_min(2, scale=3),
}
