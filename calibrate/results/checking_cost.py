"""How long the checks of a posterior will take, so that sampling can leave them the time."""

import time
from collections.abc import Callable

import numpy as np

from calibrate.core.arrays import Values
from calibrate.inference.problem import Problem
from calibrate.model.model import take_draws

# What the checks and tables take for each draw that is kept, counted in their code and rounded up.
_SOLUTIONS_PER_DRAW, _MATRICES_PER_DRAW = 3, 12
# Batches grow until one takes this many seconds, beside which a call's own cost is small.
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
    values = problem.prior.draw_values(max(_TIMED_DRAWS), np.random.default_rng(0))
    seconds = _SOLUTIONS_PER_DRAW * _seconds_each(problem.predictor.predict, values)
    if problem.next_generation is not None:
        seconds += _MATRICES_PER_DRAW * _seconds_each(problem.next_generation.basic, values)
    return seconds
