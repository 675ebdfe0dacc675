"""Priors, and the unbounded space in which optimisers and samplers move."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from calibrate.arrays import Floats
from calibrate.errors import InputError, suggestion
from calibrate.modeling.expressions import parse_call


@dataclass(frozen=True)
class Family:
    """`shape` is the log density up to a constant: scipy's own is too slow for the sampler's loop."""

    arguments: tuple[str, ...]
    positive: tuple[str, ...]
    distribution: Callable[..., Any]
    shape: Callable[..., Floats]
    logarithmic: bool = False


FAMILIES = {
    "uniform": Family(("a", "b"), (), lambda a, b: stats.uniform(a, b - a), lambda x, a, b: np.zeros_like(x)),
    "loguniform": Family(
        ("a", "b"), ("a", "b"), stats.loguniform, lambda x, a, b: -np.log(x), logarithmic=True
    ),
    "normal": Family(("mu", "sd"), ("sd",), stats.norm, lambda x, mu, sd: -0.5 * ((x - mu) / sd) ** 2),
    "lognormal": Family(
        ("mu", "sd"),
        ("sd",),
        lambda mu, sd: stats.lognorm(sd, scale=np.exp(mu)),
        lambda x, mu, sd: -0.5 * ((np.log(x) - mu) / sd) ** 2 - np.log(x),
        logarithmic=True,
    ),
    "halfnormal": Family(
        ("sd",), ("sd",), lambda sd: stats.halfnorm(scale=sd), lambda x, sd: -0.5 * (x / sd) ** 2
    ),
    "cauchy": Family(
        ("loc", "scale"), ("scale",), stats.cauchy, lambda x, loc, scale: -np.log1p(((x - loc) / scale) ** 2)
    ),
    "exponential": Family(
        ("rate",), ("rate",), lambda rate: stats.expon(scale=1 / rate), lambda x, rate: -rate * x
    ),
    "gamma": Family(
        ("shape", "rate"),
        ("shape", "rate"),
        lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
    ),
    "beta": Family(
        ("a", "b"), ("a", "b"), stats.beta, lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x)
    ),
}


@dataclass(frozen=True)
class Prior:
    """A distribution cut to (lower, upper), with a map from the whole real line onto that range.

    The map is a logit between two bounds (of the logarithm, for the log families), a logarithm
    beside one bound, and a plain rescaling without any. A `free` value is a point on the line.
    """

    text: str
    family: str
    arguments: tuple[float, ...]
    lower: float
    upper: float

    @cached_property
    def _distribution(self) -> Any:
        return FAMILIES[self.family].distribution(*self.arguments)

    @cached_property
    def _tail(self) -> tuple[Callable[[Floats], Floats], float, float]:
        """An inverse distribution function and its range, from the side that keeps precision."""
        d = self._distribution
        if d.cdf(self.lower) > 0.5:
            return d.isf, float(d.sf(self.lower)), float(d.sf(self.upper))
        return d.ppf, float(d.cdf(self.lower)), float(d.cdf(self.upper))

    @property
    def mass(self) -> float:
        return abs(self._tail[2] - self._tail[1])

    def quantile(self, share: Floats) -> Floats:
        inverse, first, last = self._tail
        inside = np.nextafter(self.lower, math.inf), np.nextafter(self.upper, -math.inf)
        return np.asarray(np.clip(inverse(first + share * (last - first)), *inside))

    @cached_property
    def _quartiles(self) -> Floats:
        return self.quantile(np.array([0.25, 0.5, 0.75]))

    @cached_property
    def _log_constant(self) -> float:
        median = self._quartiles[1]
        shape = FAMILIES[self.family].shape(median, *self.arguments)
        return float(self._distribution.logpdf(median) - shape - math.log(self.mass))

    @property
    def logarithmic(self) -> bool:
        return FAMILIES[self.family].logarithmic

    @property
    def _bounded(self) -> bool:
        return math.isfinite(self.lower) and math.isfinite(self.upper)

    def value(self, free: Floats) -> Floats:
        lower, upper = self.lower, self.upper
        if self._bounded and self.logarithmic and lower > 0:
            return np.asarray(lower * np.exp(math.log(upper / lower) * special.expit(free)))
        if self._bounded:
            return np.asarray(lower + (upper - lower) * special.expit(free))
        if math.isfinite(lower):
            return lower + np.exp(free)
        if math.isfinite(upper):
            return upper - np.exp(-free)
        return np.asarray(self._quartiles[1] + (self._quartiles[2] - self._quartiles[0]) * free)

    def free(self, value: Floats) -> Floats:
        lower, upper = self.lower, self.upper
        with np.errstate(divide="ignore"):
            if self._bounded and self.logarithmic and lower > 0:
                free = np.log(np.log(value / lower)) - np.log(np.log(upper / value))
            elif math.isfinite(lower) or math.isfinite(upper):
                free = np.log(value - lower) if math.isfinite(lower) else np.zeros_like(value)
                free = free - (np.log(upper - value) if math.isfinite(upper) else 0.0)
            else:
                return np.asarray((value - self._quartiles[1]) / (self._quartiles[2] - self._quartiles[0]))
        return np.asarray(np.clip(free, -700, 700))

    def log_density(self, free: Floats, value: Floats) -> Floats:
        """The density of the free variable: that of its `value`, times the slope of the map."""
        if self._bounded:
            slope = -np.abs(free) - 2 * np.log1p(np.exp(-np.abs(free)))
            if self.logarithmic and self.lower > 0:
                slope += np.log(value) + math.log(math.log(self.upper / self.lower))
            else:
                slope += math.log(self.upper - self.lower)
        elif math.isfinite(self.lower) or math.isfinite(self.upper):
            slope = free if math.isfinite(self.lower) else -free
        else:
            slope = np.log(self._quartiles[2] - self._quartiles[0])
        return np.asarray(FAMILIES[self.family].shape(value, *self.arguments) + slope + self._log_constant)

    def __reduce__(self) -> tuple[Any, ...]:
        return Prior, (self.text, self.family, self.arguments, self.lower, self.upper)


def parse_prior(text: str) -> Prior:
    call = parse_call(text, {})
    if call.name not in FAMILIES:
        raise InputError(f'unknown prior "{call.name}". {suggestion(call.name, FAMILIES)}')
    family = FAMILIES[call.name]
    given = {key: float(value) for key, value in call.bind(family.arguments, ("lower", "upper")).items()}
    for key in family.positive:
        if not given[key] > 0:
            raise InputError(f"`{text}` has no support: {key} is {given[key]:g}. Make it greater than 0.")
    if call.name in ("uniform", "loguniform") and not given["a"] < given["b"]:
        raise InputError(
            f"`{text}` has no support: {given['a']:g} is not below {given['b']:g}. Give the smaller first."
        )
    if call.name == "lognormal" and abs(given["mu"]) > 100:
        raise InputError(
            f"`{text}` is out of range: mu is the mean of the logarithm. Write "
            f"lognormal(log({given['mu']:g}), …)."
        )
    arguments = tuple(given[key] for key in family.arguments)
    least, most = map(float, family.distribution(*arguments).support())
    prior = Prior(
        text, call.name, arguments, max(least, given.get("lower", least)), min(most, given.get("upper", most))
    )
    if not (prior.lower < prior.upper and prior.mass > 1e-200):
        raise InputError(
            f"`{text}` has no support: it gives no probability to values from {prior.lower:g} up to "
            f"{prior.upper:g}. Widen lower and upper, or move the distribution."
        )
    return prior


class Space:
    """Several independent priors. Points are arrays of free values, shaped (draws, parameters)."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self.priors = dict(priors)

    def __len__(self) -> int:
        return len(self.priors)

    def values(self, points: Floats) -> dict[str, Floats]:
        columns = np.ascontiguousarray(points.T)
        with np.errstate(all="ignore"):
            return {
                name: prior.value(free)
                for (name, prior), free in zip(self.priors.items(), columns, strict=True)
            }

    def log_prior(self, points: Floats, values: Mapping[str, Floats]) -> Floats:
        total = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for (name, prior), free in zip(self.priors.items(), points.T, strict=True):
                total += prior.log_density(free, values[name])
        return np.where(np.isfinite(total), total, -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws from the priors, spread evenly along each axis (a Latin hypercube)."""
        points = np.empty((count, len(self)))
        for column, prior in enumerate(self.priors.values()):
            points[:, column] = prior.free(
                prior.quantile((rng.permutation(count) + rng.random(count)) / count)
            )
        return points
