"""The function that emcee samples: a log density of points in the prior's coordinates."""

from collections.abc import Callable, Iterator, Sequence

import emcee
import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.log_density import LogDensity, Tuning
from calibrate.inference.samplers.mixture import Mixture
from calibrate.inference.samplers.moves import MOVES, NonCentredMove
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.inference.samplers.transport import Shear
from calibrate.probability.joint_prior import JointPrior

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
        plain = self.unstraightened(points)
        return log_posterior(self.density, self.density.prior, plain, self.stats, self.inverse_temperature)


def log_posterior(
    density: LogDensity,
    coordinates: JointPrior,
    points: Floats,
    stats: EvaluationStats,
    inverse_temperature: float = 1.0,
) -> Floats:
    """No point outside the prior is solved. Those that are get counted in `stats`."""
    values, log_prob = coordinates.evaluate(points)
    if count := np.count_nonzero(possible := log_prob > -np.inf):
        chosen = slice(None) if count == len(points) else possible.nonzero()[0]
        values = values if count == len(points) else {name: row[chosen] for name, row in values.items()}
        likelihood = density.log_likelihood(values)
        stats.evaluations += int(count)
        stats.failures.update(likelihood.failures)
        log_prob[chosen] += inverse_temperature * likelihood.total
    return log_prob


def steps_of(
    target: Callable[[Floats], Floats],
    start: emcee.State,
    moves: Sequence[tuple[emcee.moves.Move, float]],
    rng: np.random.Generator,
) -> Iterator[emcee.State]:
    """The ensemble after every step of emcee, without end. Each state is overwritten by the next."""
    sampler = emcee.EnsembleSampler(*start.coords.shape, target, moves=moves, vectorize=True)
    # emcee picks among the moves with a generator that it would otherwise copy from NumPy's global one.
    start.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    return iter(sampler.sample(start, iterations=None, store=False, skip_initial_state_check=True))


def walk(
    target: TemperedLogPosterior, start: emcee.State, mixtures: Sequence[Mixture], rng: np.random.Generator
) -> Iterator[emcee.State]:
    """With the moves that need no gradient."""
    moves = [
        (move(rng, target.stats, mixtures), move.weight_with_shear if target.shear else move.weight)
        for move in MOVES
    ]
    if (prior := target.density.prior).hierarchy:
        non_centred = NonCentredMove(rng, target.stats, prior, target.unstraightened, target.straightened)
        moves.append((non_centred, non_centred.weight))
    return steps_of(target, start, moves, rng)
