"""These expressions of `t` are the pieces from which a parameter's course in time is made."""

import math
from collections.abc import Sequence

import numpy as np
import sympy

from calibrate.core.arrays import Values
from calibrate.model.model import OdeModel, count_draws
from calibrate.model.symbolic.curves import RandomWalk
from calibrate.model.symbolic.expressions import TIME, Expr, Step, symbol
from calibrate.model.symbolic.formula import Formula


def indicate_period(begin: Expr | None, finish: Expr | None) -> Expr:
    """Return the expression that is 1 from `begin` up to `finish`, and 0 outside. None is an open end."""
    return (1 if begin is None else Step(TIME - begin)) - (0 if finish is None else Step(TIME - finish))


def count_knots(length: float, every: float) -> int:
    """Return how many knots, `every` time units apart, a curve needs for a period. It has at least one."""
    return max(math.ceil(length / every - 1e-9), 1)


def build_random_walk(begin: float, every: float, size: Expr, kept: Expr, knots: Sequence[str]) -> Expr:
    """Return a smooth curve that is 0 up to `begin`, and has a knot `every` time units after that.

    Each knot keeps the share `kept` of the height so far, and adds `size` times its own value. It acts only
    after its own time, so more knots leave the earlier curve as it was.
    """
    return RandomWalk((TIME - begin) / every, size, kept, *map(symbol, knots))


def hold_after(finish: float, curve: Expr) -> Expr:
    """Return `curve` up to the time `finish`, and its value at that time from then on."""
    is_over = indicate_period(finish, None)
    return (1 - is_over) * curve + is_over * curve.xreplace({TIME: sympy.Float(finish)})


def find_start_time(model: OdeModel, values: Values) -> float:
    """Return the earliest time at which the initial values hold in these draws, or 0 if none is finite."""
    if model.start == 0:
        return 0.0
    starts = Formula([model.start])({**model.defaults, **values}, (count_draws(values),))[0]
    return float(starts[np.isfinite(starts)].min()) if np.isfinite(starts).any() else 0.0
