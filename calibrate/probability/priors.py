"""Priors. A new family is one entry of `FAMILIES`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy import stats

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, suggestion
from calibrate.model.expressions import parse_call


@dataclass(frozen=True)
class Family:
    """`shape` is the log density up to a constant: scipy's own is too slow for the sampler's loop.

    Its first argument has the functions to use: NumPy for arrays, or `native.maths` in a kernel.
    """

    arguments: tuple[str, ...]
    positive: tuple[str, ...]
    distribution: Callable[..., Any]
    shape: Callable[..., Any]
    logarithmic: bool = False


def _square(x: Any) -> Any:
    return x * x


FAMILIES = {
    "uniform": Family(("a", "b"), (), lambda a, b: stats.uniform(a, b - a), lambda f, x, a, b: 0.0),
    "loguniform": Family(
        ("a", "b"), ("a", "b"), stats.loguniform, lambda f, x, a, b: -f.log(x), logarithmic=True
    ),
    "normal": Family(("mu", "sd"), ("sd",), stats.norm, lambda f, x, mu, sd: -0.5 * _square((x - mu) / sd)),
    "lognormal": Family(
        ("mu", "sd"),
        ("sd",),
        lambda mu, sd: stats.lognorm(sd, scale=np.exp(mu)),
        lambda f, x, mu, sd: -0.5 * _square((f.log(x) - mu) / sd) - f.log(x),
        logarithmic=True,
    ),
    "halfnormal": Family(
        ("sd",), ("sd",), lambda sd: stats.halfnorm(scale=sd), lambda f, x, sd: -0.5 * _square(x / sd)
    ),
    "cauchy": Family(
        ("loc", "scale"),
        ("scale",),
        stats.cauchy,
        lambda f, x, loc, scale: -f.log1p(_square((x - loc) / scale)),
    ),
    "exponential": Family(
        ("rate",), ("rate",), lambda rate: stats.expon(scale=1 / rate), lambda f, x, rate: -rate * x
    ),
    "gamma": Family(
        ("shape", "rate"),
        ("shape", "rate"),
        lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        lambda f, x, shape, rate: (shape - 1) * f.log(x) - rate * x,
    ),
    "beta": Family(
        ("a", "b"), ("a", "b"), stats.beta, lambda f, x, a, b: (a - 1) * f.log(x) + (b - 1) * f.log1p(-x)
    ),
}


@dataclass(frozen=True)
class Prior:
    """A distribution, cut to the range from `lower` to `upper`."""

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
    def _log_constant(self) -> float:
        median = self.quantile(np.array(0.5))
        shape = FAMILIES[self.family].shape(np, median, *self.arguments)
        return float(self._distribution.logpdf(median) - shape - math.log(self.mass))

    @property
    def logarithmic(self) -> bool:
        return FAMILIES[self.family].logarithmic

    @property
    def peaks_at_upper(self) -> bool:
        """Whether the density is infinite at the upper bound, as that of beta(1/2, 1/2) is."""
        return math.isfinite(self.upper) and self._distribution.pdf(self.upper) == math.inf

    def log_density_inside(self, value: Any, functions: Any) -> Any:
        return FAMILIES[self.family].shape(functions, value, *self.arguments) + self._log_constant

    def log_density(self, value: Floats) -> Floats:
        inside = (value >= self.lower) & (value <= self.upper)
        return np.where(inside, self.log_density_inside(value, np), -np.inf)

    def __reduce__(self) -> tuple[Any, ...]:
        return Prior, (self.text, self.family, self.arguments, self.lower, self.upper)


def parse_prior(text: str, fixed: Mapping[str, float] | None = None) -> Prior:
    """Its arguments may use the names in `fixed`."""
    call = parse_call(text, {name: sympy.Float(value) for name, value in (fixed or {}).items()})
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
