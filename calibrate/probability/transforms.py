"""Optimisers and samplers move in these coordinates, where 1e-11 is as easy to reach as 1e5.

Points are arrays shaped (draws, parameters). There are three sets of transforms. The unbounded ones have no
edge for an optimiser to run into. The logarithmic ones keep the bounds as walls, and in return keep straight
the ridges along which a product of parameters is constant. The softly bounded ones, for HMC, are logarithmic
but for a bend at each bound.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
from scipy import special

from calibrate.core.arrays import Floats
from calibrate.probability.priors import Prior

# Of a soft bound: a value a factor of 4 from it is bent by 3%. A sharper one would need shorter steps there.
_SHARPNESS = 2.0
# Where the prior itself keeps values away: all but this share of it is over a tenth from the bound.
_SHARPNESS_IF_AVOIDED, _NEAR_BOUND = 16.0, 1e-3
_ON_ARRAYS = SimpleNamespace(exp=np.exp, expit=special.expit, log_expit=special.log_expit)


class Transform(Hashable, Protocol):
    """A Transform is an increasing map from a coordinate to a parameter's value.

    In its methods, `f` has the functions to use: those of NumPy, or `codegen.maths` in a kernel.
    """

    def value(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        """Return the parameter's value at a coordinate."""

    def coordinate(self, value: Floats) -> Floats:
        """Return the coordinate of a parameter's value."""

    def log_abs_det_jacobian(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        """Return the logarithm of the value's derivative with respect to the coordinate."""


@dataclass(frozen=True)
class Linear:
    """The coordinate is the value's distance from `centre`, in units of `width`."""

    centre: float
    width: float

    def value(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        return self.centre + self.width * coordinate

    def coordinate(self, value: Floats) -> Floats:
        return (value - self.centre) / self.width

    def log_abs_det_jacobian(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        return 0.0 * coordinate + math.log(self.width)


@dataclass(frozen=True)
class Logarithm:
    """The coordinate is the log distance from `bound`, which lies below (side 1) or above (side -1)."""

    bound: float = 0.0
    side: float = 1.0

    def value(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        return self.bound + self.side * f.exp(self.side * coordinate)

    def coordinate(self, value: Floats) -> Floats:
        return self.side * np.log(self.side * (value - self.bound))

    def log_abs_det_jacobian(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        return self.side * coordinate


@dataclass(frozen=True)
class Logit:
    """The coordinate is the logit of the position between `low` and `high`, on the scale of `inner`."""

    low: float
    high: float
    inner: Transform = Linear(0.0, 1.0)

    def _find_inner_coordinate(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        """Return the coordinate of `inner` that a coordinate of this transform stands for."""
        return self.low + (self.high - self.low) * f.expit(coordinate)

    def value(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        return self.inner.value(self._find_inner_coordinate(coordinate, f), f)

    def coordinate(self, value: Floats) -> Floats:
        between = np.clip(self.inner.coordinate(value), self.low, self.high)
        return np.asarray(np.log(between - self.low) - np.log(self.high - between))

    def log_abs_det_jacobian(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        logit_term = f.log_expit(coordinate) + f.log_expit(-coordinate) + math.log(self.high - self.low)
        return logit_term + self.inner.log_abs_det_jacobian(self._find_inner_coordinate(coordinate, f), f)


@dataclass(frozen=True)
class SoftLogarithm:
    """The coordinate is a logarithm that softplus functions keep between `low` and `high`.

    Either bound may be infinite.
    """

    low: float
    high: float
    sharpness: float = _SHARPNESS

    def _compute_bends(self, coordinate: Any, f: Any) -> list[Any]:
        """Return the log slope that the lower and the upper bound each leave, which is near 0 far away."""
        gaps = (coordinate - self.low, self.high - coordinate)
        return [
            f.log_expit(self.sharpness * gap) if math.isfinite(bound) else 0.0
            for gap, bound in zip(gaps, (self.low, self.high), strict=True)
        ]

    def _compute_log_value(self, coordinate: Any, f: Any) -> Any:
        """Return the logarithm of the parameter's value at a coordinate."""
        at_low, at_high = self._compute_bends(coordinate, f)
        return coordinate + (at_high - at_low) / self.sharpness

    def value(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        return f.exp(self._compute_log_value(coordinate, f))

    def coordinate(self, value: Floats) -> Floats:
        logarithm = np.log(value)
        above, below = (
            np.log(-np.expm1(-self.sharpness * np.maximum(gap, 1e-15)))
            for gap in (logarithm - self.low, self.high - logarithm)
        )
        return np.asarray(logarithm + (above - below) / self.sharpness)

    def log_abs_det_jacobian(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        width_term = math.log(-math.expm1(-self.sharpness * (self.high - self.low)))
        return self._compute_log_value(coordinate, f) + sum(self._compute_bends(coordinate, f)) + width_term


def _make_linear(prior: Prior) -> Linear:
    """Return the linear transform with the prior's median as its centre and its quartiles one unit apart."""
    low, middle, high = prior.quantile(np.array([0.25, 0.5, 0.75]))
    return Linear(middle, high - low)


def choose_unbounded_transform(prior: Prior) -> Transform:
    """Return a transform that maps the whole real line onto the prior's support, for optimisers."""
    lower, upper = prior.lower, prior.upper
    if math.isinf(upper):
        return _make_linear(prior) if math.isinf(lower) else Logarithm(lower)
    if math.isinf(lower):
        return Logarithm(upper, -1.0)
    if prior.logarithmic and lower > 0:
        return Logit(math.log(lower), math.log(upper), Logarithm())
    return Logit(lower, upper)


def choose_logarithmic_transform(prior: Prior) -> Transform:
    """Return the logarithm for a positive prior, and else a linear transform. The bounds stay as walls.

    A prior whose density is infinite at its upper bound gets an unbounded transform.
    """
    if prior.peaks_at_upper:
        return choose_unbounded_transform(prior)
    return Logarithm() if prior.lower >= 0 else _make_linear(prior)


def choose_softly_bounded_transform(prior: Prior) -> Transform:
    """Return a transform without walls that is nearly the logarithm away from the bounds, for HMC."""
    if prior.lower < 0 or (prior.lower, prior.upper) == (0, math.inf):
        return choose_unbounded_transform(prior)
    least, most = prior.quantile(np.array([_NEAR_BOUND, 1 - _NEAR_BOUND]))
    is_avoided = least > 1.1 * prior.lower and 1.1 * most < prior.upper
    low = math.log(prior.lower) if prior.lower else -math.inf
    return SoftLogarithm(low, math.log(prior.upper), _SHARPNESS_IF_AVOIDED if is_avoided else _SHARPNESS)
