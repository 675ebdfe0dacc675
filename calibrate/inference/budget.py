"""Sharing a run's time limit among least squares, sampling, and the work that follows them."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Values
from calibrate.inference.problem import Problem
from calibrate.model.model import take_draws

#: Seconds set aside for the report, which does not grow much with the model.
_REPORT = 12.0
#: A run that has no result this long after its limit is stopped.
GRACE = 30.0
# Even a tiny limit leaves this long to least squares and to the checks, which is enough for most models.
_LEAST_SECONDS = 10.0
_SEARCH_SHARE, _LEAST_SAMPLING_SHARE = 1 / 4, 1 / 3
# What the checks and tables take for each draw that is kept, counted in their code and rounded up.
_SOLUTIONS_PER_DRAW, _MATRICES_PER_DRAW = 3, 12
_TIMED_DRAWS, _LONG_ENOUGH = (1, 8, 64, 512), 0.02


def _seconds_each(work: Callable[[Values], object], values: Values) -> float:
    """In a batch that is large enough to hide the cost of a call, if there is time for one."""
    work(take_draws(values, slice(1)))  # it may have to be compiled
    for count in _TIMED_DRAWS:
        began = time.perf_counter()
        work(take_draws(values, slice(count)))
        if (seconds := time.perf_counter() - began) > _LONG_ENOUGH:
            break
    return seconds / count


def checking_cost(problem: Problem) -> float:
    """The seconds that each kept draw will take after sampling, timed on draws from the priors."""
    values = problem.prior.values(problem.prior.draw(max(_TIMED_DRAWS), np.random.default_rng(0)))
    seconds = _SOLUTIONS_PER_DRAW * _seconds_each(problem.predict, values)
    if problem.next_generation is not None:
        seconds += _MATRICES_PER_DRAW * _seconds_each(problem.next_generation.basic, values)
    return seconds


@dataclass(frozen=True)
class Budget:
    """`seconds` for a whole run. The methods give deadlines, by `time.time`."""

    seconds: float
    began: float

    @property
    def end(self) -> float:
        return self.began + self.seconds

    def for_least_squares(self) -> float:
        return time.time() + max(_SEARCH_SHARE * self.seconds, _LEAST_SECONDS)

    def for_sampling(self, checking_seconds: float) -> float:
        """It always gets a share, so that each --resume makes progress."""
        return max(self.end - _REPORT - checking_seconds, time.time() + _LEAST_SAMPLING_SHARE * self.seconds)

    def for_checks(self) -> float:
        return max(self.end - _REPORT, time.time() + _LEAST_SECONDS)
