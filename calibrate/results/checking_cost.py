"""The checks of a posterior are timed in advance, so that sampling can leave them enough time."""

import time
from collections.abc import Callable

import numpy as np

from calibrate.core.arrays import Values
from calibrate.inference.problem import Problem
from calibrate.model.model import take_draws

# For each draw that is kept, the checks and tables need at most so many solutions and matrices.
_SOLUTIONS_PER_DRAW, _MATRICES_PER_DRAW = 3, 12
# Batches grow until one takes this many seconds, beside which a call's own cost is small.
_TIMED_DRAWS, _LONG_ENOUGH = (1, 8, 64, 512), 0.02


def _time_per_draw(work: Callable[[Values], object], values: Values) -> float:
    """Return the seconds that `work` takes for each draw, in a batch that hides the cost of a call."""
    work(take_draws(values, slice(1)))  # it may have to be compiled
    for count in _TIMED_DRAWS:
        began = time.perf_counter()
        work(take_draws(values, slice(count)))
        if (seconds := time.perf_counter() - began) > _LONG_ENOUGH:
            break
    return seconds / count


def measure_checking_cost(problem: Problem) -> float:
    """Return the seconds that checking each kept draw will take, as timed on draws from the priors."""
    values = problem.prior.draw_values(max(_TIMED_DRAWS), np.random.default_rng(0))
    seconds = _SOLUTIONS_PER_DRAW * _time_per_draw(problem.predictor.predict, values)
    if problem.next_generation is not None:
        seconds += _MATRICES_PER_DRAW * _time_per_draw(problem.next_generation.compute_basic, values)
    return seconds
