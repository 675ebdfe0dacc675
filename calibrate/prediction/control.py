"""How far one parameter must move for R0 to be below 1, with a given posterior probability."""

from collections.abc import Callable, Sequence

import numpy as np

from calibrate.analysis.next_generation import NextGeneration
from calibrate.arrays import Floats, Values
from calibrate.modeling.formula import Formula
from calibrate.modeling.model import count_draws, take_draws

# The factors that are tried on each side of 1, before the gap between two is narrowed.
_LADDER = np.array([1.1, 1.3, 1.7, 2.5, 5, 10, 30, 100, 1e3, 1e4])
_HALVINGS = 12


def highest_r0(numbers: NextGeneration, times: Floats) -> Callable[[Values], Floats]:
    """Each draw's highest R0 under the conditions of any of `times`, with nobody immune or infected."""
    model = numbers.model
    free = Formula([model.disease_free[state] for state in model.states])

    def of(values: Values) -> Floats:
        count = count_draws(values)
        repeated = take_draws(values, np.tile(np.arange(count), len(times)))
        states = free(model.spread(repeated), (len(model.network), count * len(times)))
        found = numbers.effective(repeated, np.repeat(times, count), states).generation
        return np.asarray(found.reshape(len(times), count).max(axis=0))

    return of


def needed_cut(
    r0: Callable[[Values], Floats], values: Values, names: Sequence[str], probability: float
) -> float:
    """The factor nearest 1 that does it, or NaN. `names` are a parameter and its patches' own values."""

    def is_enough(factor: float) -> bool:
        cut = {name: factor * values[name] for name in names}
        return bool(np.mean(r0({**values, **cut}) < 1) >= probability)

    if is_enough(1.0):
        return 1.0
    for short, far in zip((1.0, *_LADDER), _LADDER, strict=False):
        for side in (-1, 1):
            if is_enough(far**side):
                for _ in range(_HALVINGS):
                    middle = np.sqrt(short * far)
                    short, far = (short, middle) if is_enough(middle**side) else (middle, far)
                return float(far**side)
    return np.nan
