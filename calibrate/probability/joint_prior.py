"""The coordinates in which optimisers and samplers move, where 1e-11 is as easy to reach as 1e5.

Points are arrays shaped (draws, parameters). There are two sets of coordinates. The unbounded ones
have no edge for an optimiser to run into. The logarithmic ones keep the bounds as walls, and in
return keep straight the ridges along which a product of parameters is constant.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
from scipy import special

from calibrate.codegen import maths
from calibrate.codegen.builder import REALS, WHOLE, Builder
from calibrate.codegen.compiler import Kernel, as_columns, vector_width
from calibrate.core.arrays import Floats
from calibrate.probability.priors import Prior

_ON_ARRAYS = SimpleNamespace(exp=np.exp, expit=special.expit, log_expit=special.log_expit)


class Transform(Hashable, Protocol):
    """An increasing map from a coordinate to a parameter's value. `f` is `native.maths` in a kernel."""

    def value(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any: ...
    def coordinate(self, value: Floats) -> Floats: ...
    def log_abs_det_jacobian(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any: ...


@dataclass(frozen=True)
class Linear:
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
    """Of the distance from `bound`, which lies below the values (side 1) or above them (side -1)."""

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
    """Of the position between `low` and `high`, which are coordinates of `inner`."""

    low: float
    high: float
    inner: Transform = Linear(0.0, 1.0)

    def _between(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        return self.low + (self.high - self.low) * f.expit(coordinate)

    def value(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        return self.inner.value(self._between(coordinate, f), f)

    def coordinate(self, value: Floats) -> Floats:
        between = np.clip(self.inner.coordinate(value), self.low, self.high)
        return np.asarray(np.log(between - self.low) - np.log(self.high - between))

    def log_abs_det_jacobian(self, coordinate: Any, f: Any = _ON_ARRAYS) -> Any:
        own = f.log_expit(coordinate) + f.log_expit(-coordinate) + math.log(self.high - self.low)
        return own + self.inner.log_abs_det_jacobian(self._between(coordinate, f), f)


def _linear(prior: Prior) -> Linear:
    low, middle, high = prior.quantile(np.array([0.25, 0.5, 0.75]))
    return Linear(middle, high - low)


def unbounded(prior: Prior) -> Transform:
    lower, upper = prior.lower, prior.upper
    if math.isinf(upper):
        return _linear(prior) if math.isinf(lower) else Logarithm(lower)
    if math.isinf(lower):
        return Logarithm(upper, -1.0)
    if prior.logarithmic and lower > 0:
        return Logit(math.log(lower), math.log(upper), Logarithm())
    return Logit(lower, upper)


def logarithmic(prior: Prior) -> Transform:
    if prior.peaks_at_upper:
        return unbounded(prior)
    return Logarithm() if prior.lower >= 0 else _linear(prior)


@lru_cache(maxsize=32)
def _prior_kernel(parameters: tuple[tuple[Prior, Transform], ...]) -> Kernel:
    """`kernel(columns, count, out)`, for whole vectors: a row of each value, and one of the log prior."""
    code = Builder(REALS, WHOLE, REALS)
    columns, count, out = code.arguments
    with code.count(count, width := vector_width()) as point:
        total = code.value(0.0, width=width)
        for row, (prior, transform) in enumerate(parameters):
            coordinate = columns.get(row * count + point, width)
            out.put(row * count + point, value := transform.value(coordinate, maths))
            term = prior.log_density_inside(value, maths) + transform.log_abs_det_jacobian(coordinate, maths)
            total += ((value >= prior.lower) & (value <= prior.upper)).choose(term, -math.inf)
        out.put(len(parameters) * count + point, (abs(total) < math.inf).choose(total, -math.inf))
    return Kernel(code)


class JointPrior:
    """Independent priors, each on the axis that `transform_for` gives it."""

    def __init__(self, priors: Mapping[str, Prior], transform_for: Callable[[Prior], Transform]) -> None:
        self.priors = dict(priors)
        self.transforms = {name: transform_for(prior) for name, prior in priors.items()}

    def __len__(self) -> int:
        return len(self.priors)

    @cached_property
    def _kernel(self) -> Kernel:
        return _prior_kernel(tuple(zip(self.priors.values(), self.transforms.values(), strict=True)))

    def evaluate(self, points: Floats) -> tuple[dict[str, Floats], Floats]:
        """The values, and the log density of the coordinates: that of the values, times the axes' slopes."""
        columns = as_columns(points)
        out = np.empty((len(self) + 1, columns.shape[1]))
        self._kernel(columns, columns.shape[1], out)
        rows = out[:, : len(points)]
        return dict(zip(self.priors, rows[:-1], strict=True)), rows[-1]

    def values(self, points: Floats) -> dict[str, Floats]:
        return self.evaluate(points)[0]

    def log_prior(self, points: Floats) -> Floats:
        return self.evaluate(points)[1]

    def points(self, values: Mapping[str, Floats]) -> Floats:
        with np.errstate(all="ignore"):
            points = np.column_stack(
                [
                    transform.coordinate(np.asarray(values[name]))
                    for name, transform in self.transforms.items()
                ]
            )
        return np.asarray(np.nan_to_num(points, posinf=35.0, neginf=-35.0))

    def log_abs_det_jacobians(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.column_stack(
                [
                    transform.log_abs_det_jacobian(column)
                    for transform, column in zip(self.transforms.values(), points.T, strict=True)
                ]
            )

    def widths(self) -> dict[str, float]:
        """Each prior's spread in its coordinate: the standard deviation, if it is normal there."""
        ends = self.points(
            {name: prior.quantile(np.array([0.1587, 0.8413])) for name, prior in self.priors.items()}
        )
        return dict(zip(self.priors, (ends[1] - ends[0]) / 2, strict=True))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws from the priors, spread evenly along each axis (a Latin hypercube)."""
        shares = {name: (rng.permutation(count) + rng.random(count)) / count for name in self.priors}
        return self.points({name: prior.quantile(shares[name]) for name, prior in self.priors.items()})
