"""Each explicit Runge-Kutta method is a table of coefficients (Hairer, Nørsett & Wanner 1993, II.1)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tableau:
    """Stage i starts from y + h·Σ a[i][j]·k[j]; the step ends at y + h·Σ b[j]·k[j]."""

    order: int
    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    error: tuple[float, ...] = ()  # `b` less the weights of an embedded method of the next lower order

    @property
    def c(self) -> tuple[float, ...]:
        """Return the share of the step at which each stage lies."""
        return tuple(round(float(sum(row)), 14) for row in self.a)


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
    (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
)

#: Cash & Karp 1990. It has a stage fewer, and on the growth and decay of an outbreak a smaller error.
CASH_KARP = Tableau(
    5,
    (
        (),
        (1 / 5,),
        (3 / 40, 9 / 40),
        (3 / 10, -9 / 10, 6 / 5),
        (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
        (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
    ),
    (37 / 378, 0.0, 250 / 621, 125 / 594, 0.0, 512 / 1771),
    (-277 / 64512, 0.0, 6925 / 370944, -6925 / 202752, -277 / 14336, 277 / 7084),
)
