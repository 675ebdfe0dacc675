"""The posterior as a sampler sees it: a log density of points in the problem's space."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import emcee
import numpy as np

from calibrate.core.arrays import Floats
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.mixture import Mixture
from calibrate.inference.samplers.moves import DifferenceMove, MixtureMove
from calibrate.inference.samplers.transport import Shear


@dataclass
class EvaluationStats:
    """The points evaluated, those with no likelihood by cause, and the proposals by move."""

    evaluations: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    proposed: Counter[str] = field(default_factory=Counter)
    accepted: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "EvaluationStats") -> "EvaluationStats":
        return EvaluationStats(
            self.evaluations + other.evaluations,
            self.failures + other.failures,
            self.proposed + other.proposed,
            self.accepted + other.accepted,
        )

    @property
    def acceptance_rates(self) -> dict[str, float]:
        return {move: self.accepted[move] / count for move, count in sorted(self.proposed.items())}

    @property
    def failed_share(self) -> float:
        return self.failures.total() / max(self.evaluations, 1)


class TemperedLogPosterior:
    """Prior times likelihood to the power `inverse_temperature`. With a `shear`, it is a density of straightened points."""

    def __init__(self, problem: Problem, first_step: float | None = None, shear: Shear | None = None) -> None:
        self.problem, self.first_step, self.shear = problem, first_step, shear
        self.inverse_temperature = 1.0
        self.stats = EvaluationStats()

    def tune(self, points: Floats) -> None:
        self.first_step = self.problem.first_step(
            self.problem.prior.values(points[:: max(len(points) // 64, 1)])
        )

    def straightened(self, points: Floats) -> Floats:
        return points if self.shear is None else self.shear.straightened(points)

    def bent(self, points: Floats) -> Floats:
        return points if self.shear is None else self.shear.bent(points)

    def log_prior(self, points: Floats) -> Floats:
        return self.problem.prior.log_prior(self.bent(points))

    def __call__(self, points: Floats) -> Floats:
        values, log_prob = self.problem.prior.evaluate(self.bent(points))
        count = np.count_nonzero(possible := log_prob > -np.inf)
        if count:
            chosen = slice(None) if count == len(points) else possible.nonzero()[0]
            values = values if count == len(points) else {name: own[chosen] for name, own in values.items()}
            likelihood = self.problem.likelihood(values, self.problem.predict(values, self.first_step))
            self.stats.evaluations += int(count)
            self.stats.failures.update(likelihood.failures)
            log_prob[chosen] += self.inverse_temperature * likelihood.total
        return log_prob


def walk(
    target: TemperedLogPosterior,
    start: emcee.State,
    mixtures: Sequence[Mixture],
    rng: np.random.Generator,
    thin: int = 1,
) -> Iterator[emcee.State]:
    """The ensemble after every `thin` steps of emcee, without end. Each state is overwritten by the next."""
    # In the dimensions that need a shear, a step along a difference of walkers has to be very short.
    mixture_share, difference_share = (0.9, 0.1) if target.shear else (0.7, 0.3)
    counts = target.stats.proposed, target.stats.accepted
    moves = [
        (MixtureMove(mixtures, rng, *counts), mixture_share),
        (DifferenceMove(rng, *counts), difference_share),
    ]
    sampler = emcee.EnsembleSampler(*start.coords.shape, target, moves=moves, vectorize=True)
    # emcee picks among the moves with a generator that it would otherwise copy from NumPy's global one.
    start.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    return iter(
        sampler.sample(start, iterations=None, store=False, thin_by=thin, skip_initial_state_check=True)
    )
