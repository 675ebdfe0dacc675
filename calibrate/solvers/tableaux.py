"""Explicit Runge-Kutta methods, each a table of coefficients (Hairer, Nørsett & Wanner 1993, II.1)."""

from dataclasses import dataclass

import numpy as np

from calibrate.arrays import Floats


@dataclass(frozen=True)
class Tableau:
    """Stage i starts from y + h·Σ a[i][j]·k[j]; the step ends at y + h·Σ b[j]·k[j]."""

    order: int
    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]

    @property
    def c(self) -> tuple[float, ...]:
        """Where in the step each stage lies."""
        return tuple(round(float(sum(row)), 15) for row in self.a)

    def matrix(self) -> Floats:
        """The rows of `a` and then `b`, padded with zeros."""
        return np.array([[*row, *[0.0] * (len(self.b) - len(row))] for row in (*self.a, self.b)])


TABLEAUX = {
    "euler": Tableau(1, ((),), (1.0,)),
    "heun": Tableau(2, ((), (1.0,)), (0.5, 0.5)),
    "rk4": Tableau(4, ((), (0.5,), (0.0, 0.5), (0.0, 0.0, 1.0)), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
}

#: Dormand & Prince 1980. The last stage is the slope at the step's end, and starts the next step.
_FIFTH_ORDER = (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
DORMAND_PRINCE = Tableau(
    5,
    (
        (),
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        _FIFTH_ORDER,
    ),
    (*_FIFTH_ORDER, 0.0),
)
#: The fifth-order weights less the fourth-order ones.
DORMAND_PRINCE_ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
