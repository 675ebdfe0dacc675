"""The functions of time that no model file can call: a config's covariates and smooth curves become them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from calibrate.core.arrays import Floats, Integers
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr


def bend(share: Any, before: Any, middle: Any, after: Any) -> Any:
    """A quadratic B-spline at `share` of the way through an interval, from its three coefficients."""
    return 0.5 * (before + middle) + share * (middle - before + 0.5 * share * (before + after - 2.0 * middle))


class RandomWalk(sympy.Function):
    """`RandomWalk(x, size, kept, *knots)`: the Spline whose coefficients are two zeros and `walk_heights`."""

    is_real = True

    @classmethod
    def eval(cls, x: Expr, size: Expr, kept: Expr, *knots: Expr) -> Expr | None:
        if not x.is_comparable:
            return None
        place = min(max(float(x), 0.0), len(knots))
        interval = min(math.floor(place), len(knots) - 1)
        heights = [
            sympy.Add(*(kept**age * knot for age, knot in enumerate(knots[: max(count, 0)][::-1])))
            for count in range(interval - 1, interval + 2)
        ]
        return size * bend(place - interval, *heights)

    def breakpoints(self) -> list[float]:
        start, slope = float(self.args[0].subs(TIME, 0)), float(self.args[0].diff(TIME))
        return [round((knot - start) / slope, 9) for knot in range(len(self.args) - 2)]


def walk_heights(size: Floats, kept: Floats, knots: Floats) -> Floats:
    """Along the first axis, each keeps the share `kept` of the one before, and adds `size` times its knot."""
    heights, reach = size * knots, 1
    while reach < len(heights):  # a prefix sum by doubling, in a few array operations however long it is
        heights[reach:] += kept**reach * heights[:-reach]
        reach *= 2
    return heights


def _walk_coefficients(size: Floats, kept: Floats, knots: Sequence[Floats]) -> Floats:
    return walk_heights(size, kept, np.array(np.broadcast_arrays(size, kept, 0.0, 0.0, *knots)[2:]))


def _chosen(first: Integers, coefficients: Sequence[Floats], count: int) -> Sequence[Floats]:
    """So many coefficients, from each index in `first` on."""
    if not np.ndim(first):
        return coefficients[int(first) : int(first) + count]
    shape = np.broadcast_shapes(np.shape(first), *map(np.shape, coefficients))
    stacked = np.stack(np.broadcast_arrays(*coefficients), axis=-1)
    stacked = np.broadcast_to(stacked, (*shape, len(coefficients)))  # a view: a copy for each x would be huge
    first = np.broadcast_to(first, shape)[..., None]
    return [np.take_along_axis(stacked, first + offset, -1)[..., 0] for offset in range(count)]


def random_walk(x: Floats, size: Floats, kept: Floats, *knots: Floats) -> Floats:
    return spline(x, *_walk_coefficients(size, kept, knots))


class Spline(sympy.Function):
    """`Spline(x, *coefficients)`: a quadratic B-spline with a knot at each whole x, level past its ends."""

    is_real = True


def spline(x: Floats, *coefficients: Floats) -> Floats:
    place = np.clip(x, 0.0, len(coefficients) - 2)
    interval = np.minimum(np.nan_to_num(place).astype(np.int64), len(coefficients) - 3)
    return np.asarray(bend(place - interval, *_chosen(interval, coefficients, 3)))


class SteppedWalk(sympy.Function):
    """`SteppedWalk(n, size, kept, *knots)`: the nth of `walk_heights`, with no smoothing, and 0 if n is 0."""

    is_real = True

    @classmethod
    def eval(cls, n: Expr, size: Expr, kept: Expr, *knots: Expr) -> Expr | None:
        if not n.is_comparable:
            return None
        return size * sympy.Add(*(kept**age * knot for age, knot in enumerate(knots[: int(n)][::-1])))


def stepped_walk(n: Floats, size: Floats, kept: Floats, *knots: Floats) -> Floats:
    return pick(n + 1, *_walk_coefficients(size, kept, knots))


class Pick(sympy.Function):
    """`Pick(index, *coefficients)`: one of them, counted from 0."""

    is_real = True


def pick(index: Floats, *coefficients: Floats) -> Floats:
    return _chosen(np.asarray(index).astype(np.int64), coefficients, 1)[0]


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
