"""The function that emcee samples: a log density of points in the prior's coordinates."""

from collections.abc import Iterator, Sequence

import emcee
import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.log_density import LogDensity, Tuning
from calibrate.inference.samplers.mixture import Mixture
from calibrate.inference.samplers.moves import MOVES
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.inference.samplers.transport import Shear

_TUNING_POINTS = 64  # enough to show what is typical of a cloud, at a small share of its cost


class TemperedLogPosterior:
    """The log prior, plus the log likelihood times `inverse_temperature`.

    With a `shear`, it is a density of straightened points.
    """

    def __init__(self, density: LogDensity, tuning: Tuning = None, shear: Shear | None = None) -> None:
        self.density, self.tuning, self.shear = density.tuned(tuning), tuning, shear
        self.inverse_temperature = 1.0
        self.stats = EvaluationStats()

    def tune(self, points: Floats) -> None:
        self.tuning = self.density.tune(
            self.density.prior.values(points[:: max(len(points) // _TUNING_POINTS, 1)])
        )
        self.density = self.density.tuned(self.tuning)

    def straightened(self, points: Floats) -> Floats:
        return points if self.shear is None else self.shear.straightened(points)

    def unstraightened(self, points: Floats) -> Floats:
        return points if self.shear is None else self.shear.unstraightened(points)

    def log_prior(self, points: Floats) -> Floats:
        return self.density.prior.log_prior(self.unstraightened(points))

    def __call__(self, points: Floats) -> Floats:
        values, log_prob = self.density.prior.evaluate(self.unstraightened(points))
        count = np.count_nonzero(possible := log_prob > -np.inf)
        if count:
            chosen = slice(None) if count == len(points) else possible.nonzero()[0]
            values = values if count == len(points) else {name: row[chosen] for name, row in values.items()}
            likelihood = self.density.log_likelihood(values)
            self.stats.evaluations += int(count)
            self.stats.failures.update(likelihood.failures)
            log_prob[chosen] += self.inverse_temperature * likelihood.total
        return log_prob


def walk(
    target: TemperedLogPosterior, start: emcee.State, mixtures: Sequence[Mixture], rng: np.random.Generator
) -> Iterator[emcee.State]:
    """The ensemble after every step of emcee, without end. Each state is overwritten by the next."""
    moves = [
        (move(rng, target.stats, mixtures), move.weight_with_shear if target.shear else move.weight)
        for move in MOVES
    ]
    sampler = emcee.EnsembleSampler(*start.coords.shape, target, moves=moves, vectorize=True)
    # emcee picks among the moves with a generator that it would otherwise copy from NumPy's global one.
    start.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    return iter(sampler.sample(start, iterations=None, store=False, skip_initial_state_check=True))
