"""Interval arithmetic (Moore 1966) on arrays bounds an expression over whole ranges of time."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.model.symbolic import curves


@dataclass(frozen=True)
class Bounds:
    """Bounds enclose a value between `low` and `high`, and arithmetic on them encloses its result."""

    low: Any
    high: Any

    def __add__(self, other: "Operand") -> "Bounds":
        other = _to_bounds(other)
        return Bounds(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Operand") -> "Bounds":
        other = _to_bounds(other)
        return _enclose(*(a * b for a in (self.low, self.high) for b in (other.low, other.high)))

    def __truediv__(self, other: "Operand") -> "Bounds":
        return self * (1.0 / _to_bounds(other))

    def __rtruediv__(self, numerator: float) -> "Bounds":
        has_pole = (self.low < 0) & (self.high >= 0)
        low, high = np.divide(1.0, self.high), np.divide(1.0, self.low + 0.0)
        return numerator * Bounds(np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high))

    __radd__, __rmul__ = __add__, __mul__


Operand = Bounds | float


def _to_bounds(x: Operand) -> Bounds:
    """Return an operand as Bounds. A plain number is both of its own bounds."""
    return x if isinstance(x, Bounds) else Bounds(x, x)


def _enclose(*values: Floats) -> Bounds:
    """Return the narrowest Bounds that hold all the values. NaN, as from 0·∞, is left out."""
    return Bounds(functools.reduce(np.fmin, values), functools.reduce(np.fmax, values))


def _bound_increasing(function: Callable[..., Floats]) -> Callable[..., Bounds]:
    """Return the interval version of a function that increases in each of its arguments."""

    def bounds(*arguments: Operand) -> Bounds:
        intervals = list(map(_to_bounds, arguments))
        return Bounds(function(*(x.low for x in intervals)), function(*(x.high for x in intervals)))

    return bounds


def _bound_abs(x: Bounds) -> Bounds:
    """Return bounds on the absolute value."""
    return Bounds(np.maximum(np.maximum(x.low, -x.high), 0.0), np.maximum(-x.low, x.high))


def _bound_wave(function: Callable[[Floats], Floats], crest: float, x: Bounds) -> Bounds:
    """Return bounds on a sine or cosine whose maximum lies at the angle `crest`."""

    def passes(angle: float) -> Any:
        return np.ceil((x.low - angle) / math.tau) <= np.floor((x.high - angle) / math.tau)

    ends = _enclose(function(x.low), function(x.high))
    return Bounds(np.where(passes(crest + math.pi), -1.0, ends.low), np.where(passes(crest), 1.0, ends.high))


def _bound_power(base: Operand, exponent: Operand) -> Bounds:
    """Return bounds on a power. Its extremes lie at the corners, or beside a base of zero."""
    base, exponent = _to_bounds(base), _to_bounds(exponent)
    beside_zero = [np.clip(zero, base.low, base.high) for zero in (-1e-300, 1e-300)]
    bases = [base.low, base.high, *beside_zero]
    return _enclose(*(np.power(a, b) for a in bases for b in (exponent.low, exponent.high)))


def _bound_spline(x: Bounds, *coefficients: Bounds) -> Bounds:
    """Return bounds on a spline, whose slope is at most the largest gap between neighbouring coefficients."""
    heights = np.array([coefficient.low for coefficient in coefficients])
    low, high = (np.clip(end, 0.0, len(heights) - 2) for end in (x.low, x.high))
    middle = curves.spline((low + high) / 2, *heights)
    radius = np.abs(np.diff(heights, axis=0)).max(axis=0) * (high - low) / 2
    return Bounds(middle - radius, middle + radius)


def _bound_lookup(t: Bounds, *table: float) -> Bounds:
    """Return bounds on a step function: its value within one step, and else its whole range."""
    edges, values = map(np.array, curves.split_table(table))
    first, last = (np.searchsorted(edges, end, side="right") for end in (t.low, t.high))
    return Bounds(*(np.where(first == last, values[first], end) for end in (values.min(), values.max())))


#: The functions that generated source calls. Each is bounded over the part of its range where it is defined.
FUNCTIONS: dict[str, Callable[..., Bounds]] = {
    **{name: _bound_increasing(getattr(np, name)) for name in ("exp", "tanh", "sinh", "sign")},
    "log": _bound_increasing(lambda x: np.log(np.maximum(x, 0.0))),
    "sqrt": _bound_increasing(lambda x: np.sqrt(np.maximum(x, 0.0))),
    "step": _bound_increasing(lambda x: 1.0 * (x >= 0.0)),
    "min": _bound_increasing(np.minimum),
    "max": _bound_increasing(np.maximum),
    "abs": _bound_abs,
    "cosh": lambda x: _bound_increasing(np.cosh)(_bound_abs(x)),
    "sin": functools.partial(_bound_wave, np.sin, math.pi / 2),
    "cos": functools.partial(_bound_wave, np.cos, 0.0),
    "power": _bound_power,
    "whole_power": _bound_power,
    "spline": _bound_spline,
    "lookup": _bound_lookup,
}
