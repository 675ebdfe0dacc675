"""This module finds how R0 responds to each parameter: its elasticity, and the value at which R0 is 1."""

from collections.abc import Sequence

import numpy as np
import scipy

from calibrate.analysis.next_generation import NextGeneration

# This relative step is about the cube root of rounding, which is best for a central difference.
_CHANGE = 1e-5
# A threshold is bracketed among these multiples of a parameter, six to a decade.
_FACTORS = np.concatenate([[0.0], np.logspace(-9, 9, 109)])


def compute_elasticities(numbers: NextGeneration, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the percent change in R0 and in R0_host for one percent more of each named parameter.

    A parameter that does not move R0 is left out.
    """
    if not names:
        return {}
    factors = np.exp(_CHANGE * np.hstack([np.eye(len(names)), -np.eye(len(names))]))
    nudged = numbers.compute_basic(
        {name: numbers.model.get_default(name) * row for name, row in zip(names, factors, strict=True)}
    )
    with np.errstate(all="ignore"):
        above, below = np.split(np.log([nudged.generation, nudged.host]), 2, axis=1)
        slopes = np.round((above - below) / (2 * _CHANGE), 9)
    return {name: (r0, host) for name, r0, host in zip(names, *slopes, strict=True) if np.isfinite(r0) and r0}


def find_threshold(numbers: NextGeneration, name: str) -> float | None:
    """Return the value of a parameter at which R0 crosses 1 with all else fixed, or None if there is none.

    Of several such values, it is the nearest to the parameter's default that has the same sign.
    """
    present = numbers.model.get_default(name) or 1.0

    def compute_excess(value: float) -> float:
        return float(np.tanh(numbers.compute_basic({name: value}).generation[0] - 1))

    values = present * _FACTORS
    r0 = numbers.compute_basic({name: values}).generation
    crossings = np.flatnonzero(((r0[:-1] > 1) != (r0[1:] > 1)) & ~np.isnan(r0[:-1] + r0[1:]))
    for index in sorted(crossings, key=lambda index: abs(np.log(_FACTORS[index + 1]) - 0.01)):
        root = scipy.optimize.brentq(
            compute_excess, values[index], values[index + 1], xtol=1e-300, rtol=1e-12, disp=False
        )
        if abs(compute_excess(root)) < 1e-6:  # a jump across 1 is no threshold
            return float(root)
    return None
