"""A season of weekly cases, with and without noise."""

import numpy as np

SEASON = 3 + 400 * np.exp(-(((np.arange(40) - 16) / 6) ** 2))


def noisy(means, seed=0, k=20):
    return np.random.default_rng(seed).negative_binomial(k, k / (k + means))
