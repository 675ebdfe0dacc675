"""The stability of an equilibrium is judged from its Jacobian."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy
import sympy
from numpy.typing import NDArray

from calibrate.core.arrays import Floats

# The characteristic polynomial of a larger matrix has too few correct digits.
_LARGEST_ROUTH_TABLE = 16


@dataclass(frozen=True)
class Stability:
    """An equilibrium is stable, unstable or neutral, by its eigenvalues and by the Routh-Hurwitz criterion.

    Both verdicts leave out the zero eigenvalue of each conserved total, which no motion can change.
    """

    eigenvalues: NDArray[Any]
    verdict: Literal["stable", "unstable", "neutral"]
    routh_hurwitz: bool | None  # None for a system too large for the table
    period: float | None  # of the most slowly damped oscillation, or None if there is none


def routh_hurwitz(matrix: Floats) -> bool:
    """Return whether all eigenvalues have negative real parts, by an exact test that does not find them."""
    coefficients = sympy.Matrix(matrix).applyfunc(sympy.Rational).charpoly().all_coeffs()
    upper, lower = coefficients[::2], coefficients[1::2]
    for _ in range(len(matrix)):
        if lower[0] <= 0:
            return False
        padded = [*lower[1:], 0]
        upper, lower = lower, [a - upper[0] * b / lower[0] for a, b in zip(upper[1:], padded, strict=False)]
    return True


def assess_stability(jacobian: Floats, conserved: Floats) -> Stability:
    """Return an equilibrium's stability. `conserved` has a row of weights for each total that is constant."""
    free = scipy.linalg.null_space(conserved) if len(conserved) else np.eye(len(jacobian))
    reduced = free.T @ jacobian @ free
    moving = np.linalg.eigvals(reduced).astype(complex)
    rounding = 1e-11 * np.abs(moving).max(initial=0.0) + 1e-14 * np.abs(jacobian).max()
    real = np.where(abs(moving.real) > rounding, moving.real, 0)
    moving = real + 1j * np.where(abs(moving.imag) > 1e3 * rounding, moving.imag, 0)
    lead = moving.real.max() if len(moving) else 0.0
    verdict: Any = "stable" if lead < 0 else "unstable" if lead > 0 else "neutral"
    by_table = None
    if len(reduced) <= _LARGEST_ROUTH_TABLE:
        by_table = verdict != "neutral" and routh_hurwitz(reduced)
    spirals = moving[moving.imag > 0]
    period = 2 * math.pi / spirals[spirals.real.argmax()].imag if len(spirals) and lead < 0 else None
    return Stability(np.sort(np.append(moving, np.zeros(len(conserved))))[::-1], verdict, by_table, period)
