"""Two functions of time that no model file can call: a config's covariates and smooth curves become them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from calibrate.core.arrays import Floats
from calibrate.model.expressions import TIME, ZERO, Expr


def bend(share: Any, before: Any, middle: Any, after: Any) -> Any:
    """A quadratic B-spline at `share` of the way through an interval, from its three coefficients."""
    return 0.5 * (before + middle) + share * (middle - before + 0.5 * share * (before + after - 2.0 * middle))


class Spline(sympy.Function):
    """`Spline(x, *coefficients)`: a quadratic B-spline with a knot at each whole x, level past its ends."""

    is_real = True

    @classmethod
    def eval(cls, x: Expr, *coefficients: Expr) -> Expr | None:
        if not x.is_comparable:
            return None
        place = min(max(float(x), 0.0), len(coefficients) - 2)
        interval = min(math.floor(place), len(coefficients) - 3)
        return bend(place - interval, *coefficients[interval : interval + 3])

    def breakpoints(self) -> list[float]:
        start, slope = float(self.args[0].subs(TIME, 0)), float(self.args[0].diff(TIME))
        return [round((knot - start) / slope, 9) for knot in range(len(self.args) - 2)]


def spline(x: Floats, *coefficients: Floats) -> Floats:
    place = np.clip(x, 0.0, len(coefficients) - 2)
    interval = np.minimum(np.nan_to_num(place).astype(np.int64), len(coefficients) - 3)
    if not np.ndim(x):
        return np.asarray(bend(place - interval, *coefficients[interval : interval + 3]))
    shape = np.broadcast_shapes(np.shape(x), *map(np.shape, coefficients))
    stacked = np.stack([np.broadcast_to(coefficient, shape) for coefficient in coefficients])
    near = [np.take_along_axis(stacked, np.broadcast_to(interval + k, (1, *shape)), 0)[0] for k in range(3)]
    return np.asarray(bend(place - interval, *near))


def split(table: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
    """The edges and the values of a Lookup."""
    return table[: len(table) // 2], table[len(table) // 2 :]


class Lookup(sympy.Function):
    """`Lookup(t, *edges, *values)`, all but t numbers: the value changes to the next at each edge."""

    is_real = True

    @classmethod
    def eval(cls, t: Expr, *table: Expr) -> Expr | None:
        if len(table) == 1:
            return table[0]
        return sympy.Float(float(lookup(np.array(float(t)), *map(float, table)))) if t.is_comparable else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return ZERO

    def breakpoints(self) -> list[float]:
        return list(map(float, split(self.args[1:])[0]))


def lookup(t: Floats, *table: float) -> Floats:
    edges, values = split(table)
    return np.asarray(np.array(values)[np.searchsorted(edges, t, side="right")])
