"""The samplers of one posterior start from draws of the prior, which are called particles."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.inference.log_density import LogDensity, Tuning
from calibrate.inference.samplers.stats import EvaluationStats
from calibrate.probability.joint_prior import JointPrior

_TUNING_POINTS = 64  # These show what is typical of a cloud of points, at a small share of its cost.


@dataclass(frozen=True)
class Particles:
    """One ensemble's particles are `points[particle, coordinate]`, each with its `log_likelihood`.

    `rng` is the ensemble's generator, and `at_prior` counts the evaluations of the draws from the prior.
    """

    points: Floats
    log_likelihood: Floats
    rng: np.random.Generator
    at_prior: EvaluationStats

    @property
    def possible_points(self) -> Floats:
        """Return the points that have a likelihood above zero."""
        return self.points[np.isfinite(self.log_likelihood)]


def find_tuning(density: LogDensity, cloud: Floats) -> Tuning:
    """Return the tuning that makes the density cheapest at points like `cloud[point, coordinate]`."""
    return density.tune(density.prior.values(cloud[:: max(len(cloud) // _TUNING_POINTS, 1)]))


def log_posterior(
    density: LogDensity,
    coordinates: JointPrior,
    points: Floats,
    stats: EvaluationStats,
    inverse_temperature: float = 1.0,
) -> Floats:
    """Return the log prior plus `inverse_temperature` times the log likelihood, for each of `points`.

    The likelihood is evaluated only inside the prior's support, and those evaluations are added to `stats`.
    """
    values, log_prob = coordinates.evaluate(points)
    if count := np.count_nonzero(possible := log_prob > -np.inf):
        chosen = slice(None) if count == len(points) else possible.nonzero()[0]
        values = values if count == len(points) else {name: row[chosen] for name, row in values.items()}
        likelihood = density.log_likelihood(values)
        stats.evaluations += int(count)
        stats.failures.update(likelihood.failures)
        log_prob[chosen] += inverse_temperature * likelihood.total
    return log_prob


def evaluate_particles(density: LogDensity, points: Floats, stats: EvaluationStats) -> Floats:
    """Return the log likelihood of each point, which is minus infinity outside the prior's support."""
    with np.errstate(invalid="ignore"):
        difference = log_posterior(density, density.prior, points, stats) - density.prior.log_prior(points)
    return np.asarray(np.nan_to_num(difference, nan=-np.inf, neginf=-np.inf))


def draw_particles(density: LogDensity, count: int, rng: np.random.Generator) -> Particles:
    """Return `count` draws from the prior. Raise InputError if too few have a likelihood to sample from."""
    points, stats = density.prior.draw(count, rng), EvaluationStats()
    log_likelihood = evaluate_particles(density.apply_tuning(find_tuning(density, points)), points, stats)
    if np.isfinite(log_likelihood).sum() <= min(2 * points.shape[1], count // 4):
        commonest = stats.failures.most_common(1)
        raise InputError(
            "almost no draw from the priors has a likelihood: {cause:term}. Check the priors and the "
            "[[observe]] expression.",
            "unsolvable",
            cause=commonest[0][0] if commonest else say("the data are impossible under the noise"),
        )
    return Particles(points, log_likelihood, rng, stats)
