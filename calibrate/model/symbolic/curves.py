"""A config's covariates and smooth curves become these functions of time, which no model file can call.

Each is a sympy function, with a NumPy function beside it that evaluates it.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from calibrate.core.arrays import Floats, Integers
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr


def evaluate_segment(share: Any, before: Any, middle: Any, after: Any) -> Any:
    """Return a quadratic B-spline at `share` of the way through an interval, from its three coefficients."""
    return 0.5 * (before + middle) + share * (middle - before + 0.5 * share * (before + after - 2.0 * middle))


class RandomWalk(sympy.Function):
    """`RandomWalk(x, size, kept, *knots)` is the Spline of two zeros and then a random walk's heights."""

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
        return size * evaluate_segment(place - interval, *heights)

    def list_breakpoints(self) -> list[float]:
        """Return the time of each knot and of the curve's end, where its second derivative jumps."""
        start, slope = float(self.args[0].subs(TIME, 0)), float(self.args[0].diff(TIME))
        return [round((knot - start) / slope, 9) for knot in range(len(self.args) - 2)]


def compute_walk_heights(size: Floats, kept: Floats, knots: Floats) -> Floats:
    """Return the heights `[knot, …]` of an autoregressive walk from its standard normal `knots[knot, …]`.

    Each height keeps the share `kept` of the one before, and adds `size` times its knot.
    """
    heights, reach = size * knots, 1
    while reach < len(heights):  # a prefix sum by doubling, in a few array operations however long it is
        heights[reach:] += kept**reach * heights[:-reach]
        reach *= 2
    return heights


def _compute_coefficients(size: Floats, kept: Floats, knots: Sequence[Floats]) -> Floats:
    """Return two zeros and then the walk's heights, along the first axis."""
    return compute_walk_heights(size, kept, np.array(np.broadcast_arrays(size, kept, 0.0, 0.0, *knots)[2:]))


def _take_coefficients(first: Integers, coefficients: Sequence[Floats], count: int) -> Sequence[Floats]:
    """Return `count` successive coefficients, starting at the index `first`, which may be an array."""
    if not np.ndim(first):
        return coefficients[int(first) : int(first) + count]
    shape = np.broadcast_shapes(np.shape(first), *map(np.shape, coefficients))
    stacked = np.stack(np.broadcast_arrays(*coefficients), axis=-1)
    stacked = np.broadcast_to(stacked, (*shape, len(coefficients)))  # a view: a copy for each x would be huge
    first = np.broadcast_to(first, shape)[..., None]
    return [np.take_along_axis(stacked, first + offset, -1)[..., 0] for offset in range(count)]


def random_walk(x: Floats, size: Floats, kept: Floats, *knots: Floats) -> Floats:
    """Evaluate a RandomWalk for arrays."""
    return spline(x, *_compute_coefficients(size, kept, knots))


class Spline(sympy.Function):
    """`Spline(x, *coefficients)` is a quadratic B-spline with a knot at each whole x, level past its ends."""

    is_real = True


def spline(x: Floats, *coefficients: Floats) -> Floats:
    """Evaluate a Spline for arrays."""
    place = np.clip(x, 0.0, len(coefficients) - 2)
    interval = np.minimum(np.nan_to_num(place).astype(np.int64), len(coefficients) - 3)
    return np.asarray(evaluate_segment(place - interval, *_take_coefficients(interval, coefficients, 3)))


class SteppedWalk(sympy.Function):
    """`SteppedWalk(n, size, kept, *knots)` is a random walk's nth height, unsmoothed, and 0 if n is 0."""

    is_real = True

    @classmethod
    def eval(cls, n: Expr, size: Expr, kept: Expr, *knots: Expr) -> Expr | None:
        if not n.is_comparable:
            return None
        return size * sympy.Add(*(kept**age * knot for age, knot in enumerate(knots[: int(n)][::-1])))


def stepped_walk(n: Floats, size: Floats, kept: Floats, *knots: Floats) -> Floats:
    """Evaluate a SteppedWalk for arrays."""
    return pick(n + 1, *_compute_coefficients(size, kept, knots))


class Pick(sympy.Function):
    """`Pick(index, *coefficients)` is the coefficient at `index`, counted from 0."""

    is_real = True


def pick(index: Floats, *coefficients: Floats) -> Floats:
    """Evaluate a Pick for arrays."""
    return _take_coefficients(np.asarray(index).astype(np.int64), coefficients, 1)[0]


def split_table(table: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
    """Return the edges and the values of a Lookup, from its arguments after `t`."""
    return table[: len(table) // 2], table[len(table) // 2 :]


class Lookup(sympy.Function):
    """`Lookup(t, *edges, *values)` is a step function of `t`, which takes its next value at each edge.

    The edges and the values are numbers, and there is one more value than there are edges.
    """

    is_real = True

    @classmethod
    def eval(cls, t: Expr, *table: Expr) -> Expr | None:
        if len(table) == 1:
            return table[0]
        return sympy.Float(float(lookup(np.array(float(t)), *map(float, table)))) if t.is_comparable else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return ZERO

    def list_breakpoints(self) -> list[float]:
        """Return the times at which the value jumps."""
        return list(map(float, split_table(self.args[1:])[0]))


def lookup(t: Floats, *table: float) -> Floats:
    """Evaluate a Lookup for an array of times."""
    edges, values = split_table(table)
    return np.asarray(np.array(values)[np.searchsorted(edges, t, side="right")])
