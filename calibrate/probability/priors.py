"""A Prior is a distribution from one of `FAMILIES`, cut to a range. A new family is one entry there."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy
import sympy

from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, suggest_name
from calibrate.model.symbolic.expressions import parse_call
from calibrate.model.symbolic.indices import IndexedText
from calibrate.probability import distributions


@dataclass(frozen=True)
class Family:
    """A family of priors.

    Attributes:
        arguments: Their names in a config, in order.
        positive: Those that must be above 0.
        distribution: Gives a frozen scipy distribution for the arguments, or a `Distribution`.
        log_kernel: An optional fast path: the log density up to a constant, which is compiled. Its first
            argument has the functions to use: NumPy for arrays, or `codegen.maths` in compiled code.
        logarithmic: Whether the values are spread over orders of magnitude.
    """

    arguments: tuple[str, ...]
    positive: tuple[str, ...]
    distribution: Callable[..., Any]
    log_kernel: Callable[..., Any] | None = None
    logarithmic: bool = False


def _square(x: Any) -> Any:
    return x * x


FAMILIES = {
    "uniform": Family(("a", "b"), (), distributions.uniform, lambda f, x, a, b: 0.0),
    "loguniform": Family(
        ("a", "b"), ("a", "b"), distributions.loguniform, lambda f, x, a, b: -f.log(x), logarithmic=True
    ),
    "normal": Family(
        ("mu", "sd"), ("sd",), distributions.normal, lambda f, x, mu, sd: -0.5 * _square((x - mu) / sd)
    ),
    "lognormal": Family(
        ("mu", "sd"),
        ("sd",),
        distributions.lognormal,
        lambda f, x, mu, sd: -0.5 * _square((f.log(x) - mu) / sd) - f.log(x),
        logarithmic=True,
    ),
    "halfnormal": Family(("sd",), ("sd",), distributions.halfnormal, lambda f, x, sd: -0.5 * _square(x / sd)),
    "cauchy": Family(
        ("loc", "scale"),
        ("scale",),
        distributions.cauchy,
        lambda f, x, loc, scale: -f.log1p(_square((x - loc) / scale)),
    ),
    "exponential": Family(("rate",), ("rate",), distributions.exponential, lambda f, x, rate: -rate * x),
    "gamma": Family(
        ("shape", "rate"),
        ("shape", "rate"),
        distributions.gamma,
        lambda f, x, shape, rate: (shape - 1) * f.log(x) - rate * x,
    ),
    "beta": Family(
        ("a", "b"),
        ("a", "b"),
        distributions.beta,
        lambda f, x, a, b: (a - 1) * f.log(x) + (b - 1) * f.log1p(-x),
    ),
}


BOUNDED_BY_ARGUMENTS = ("uniform", "loguniform")
_SCIPY = "scipy_"
_INFINITY = 1e300  # an expression must be finite, so this stands for an infinite argument


def _list_scipy_arguments(distribution: Any) -> tuple[str, ...]:
    """Return the names of a scipy distribution's arguments: its shapes, then `loc` and `scale`."""
    return (*(distribution.shapes or "").replace(",", " ").split(), "loc", "scale")


@cache
def _find_scipy_family(name: str) -> Family | None:
    """Return the family of a name such as `scipy_lognorm`, or None if scipy has no such distribution.

    Nothing but a continuous distribution can be reached in this way.
    """
    if not name.startswith(_SCIPY):
        return None
    distribution = vars(scipy.stats).get(name.removeprefix(_SCIPY))
    if not isinstance(distribution, scipy.stats.rv_continuous):
        return None

    def frozen(*arguments: Any) -> Any:
        return distribution(
            *(np.where(abs(x) < _INFINITY, x, np.copysign(math.inf, x))[()] for x in arguments)
        )

    is_logarithmic = distribution.name in ("lognorm", "loguniform", "reciprocal")
    return Family(_list_scipy_arguments(distribution), ("scale",), frozen, logarithmic=is_logarithmic)


def write_scipy_prior(frozen: Any) -> str | None:
    """Return a frozen scipy distribution as a config's text, or None if no text gives the same one back."""
    if isinstance(frozen, scipy.stats.Normal):
        return f"normal({float(frozen.mean())!r}, {float(frozen.standard_deviation())!r})"
    if isinstance(frozen, scipy.stats.Uniform):
        return f"uniform({float(frozen.a)!r}, {float(frozen.b)!r})"
    distribution = getattr(frozen, "dist", None)
    if not isinstance(distribution, scipy.stats.rv_continuous):
        return None
    if type(vars(scipy.stats).get(distribution.name)) is not type(distribution):
        return None
    names = _list_scipy_arguments(distribution)
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(value) for value in given.values()):
        return None
    arguments = (f"{name}={float(np.clip(given[name], -_INFINITY, _INFINITY))!r}" for name in names)
    return f"{_SCIPY}{distribution.name}({', '.join(arguments)})"


def find_family(name: str) -> Family:
    """Return the family of priors with this name, or refuse the name."""
    if (family := FAMILIES.get(name) or _find_scipy_family(name)) is None:
        hint = suggest_name(name, FAMILIES)
        raise InputError('unknown prior "{name}". {hint}', "unknown-name", name=name, hint=hint)
    return family


@dataclass(frozen=True)
class Prior:
    """A Prior is a distribution that is cut to the range from `lower` to `upper`."""

    text: str
    family: str
    arguments: tuple[float, ...]
    lower: float
    upper: float

    @cached_property
    def _distribution(self) -> Any:
        return find_family(self.family).distribution(*self.arguments)

    @cached_property
    @np.errstate(all="ignore")
    def _tail(self) -> tuple[Callable[[Floats], Floats], float, float]:
        """Return an inverse distribution function and its range, from the side that keeps precision."""
        distribution = self._distribution
        if distribution.cdf(self.lower) > 0.5:
            return distribution.isf, float(distribution.sf(self.lower)), float(distribution.sf(self.upper))
        return distribution.ppf, float(distribution.cdf(self.lower)), float(distribution.cdf(self.upper))

    @property
    def parents(self) -> tuple[str, ...]:
        """Return the estimated parameters that the arguments use. A plain prior has none."""
        return ()

    def condition_on(self, values: Values) -> distributions.Truncated:
        """Return the cut distribution, for each draw of the prior's parents in `values`."""
        return distributions.Truncated(self._distribution, self.lower, self.upper)

    @property
    def mass(self) -> float:
        """Return the probability that the uncut distribution gives to the range."""
        return abs(self._tail[2] - self._tail[1])

    @np.errstate(all="ignore")
    def quantile(self, share: Floats) -> Floats:
        """Return the values below which these shares of the prior lie. They are strictly within the range."""
        inverse, first, last = self._tail
        inside = np.nextafter(self.lower, math.inf), np.nextafter(self.upper, -math.inf)
        return np.asarray(np.clip(inverse(first + share * (last - first)), *inside))

    @cached_property
    def _log_constant(self) -> float:
        """Return what must be added to the log kernel to make it the log density of the cut distribution."""
        median = self.quantile(np.array(0.5))
        kernel = self._log_kernel(median, np)
        return float(self._distribution.logpdf(median) - kernel - math.log(self.mass))

    @property
    def logarithmic(self) -> bool:
        """Return whether the family's values are spread over orders of magnitude."""
        return find_family(self.family).logarithmic

    @property
    def peaks_at_upper(self) -> bool:
        """Return whether the density is infinite at the upper bound, as that of beta(1/2, 1/2) is."""
        return math.isfinite(self.upper) and bool(self._distribution.logpdf(self.upper) == math.inf)

    @property
    def is_compiled(self) -> bool:
        """Return whether the family has a log kernel that can be compiled."""
        return find_family(self.family).log_kernel is not None

    def _log_kernel(self, value: Any, functions: Any) -> Any:
        """Return the log density up to a constant, with `functions` from NumPy or from `codegen.maths`."""
        kernel = find_family(self.family).log_kernel
        return (
            self._distribution.logpdf(value) if kernel is None else kernel(functions, value, *self.arguments)
        )

    def log_density_inside(self, value: Any, functions: Any) -> Any:
        """Return the log density within the range, with `functions` from NumPy or `codegen.maths`."""
        return self._log_kernel(value, functions) + self._log_constant

    def log_density(self, value: Floats) -> Floats:
        """Return the log density, which is minus infinity outside the range."""
        inside = (value >= self.lower) & (value <= self.upper)
        return np.where(inside, self.log_density_inside(value, np), -np.inf)

    def __reduce__(self) -> tuple[Any, ...]:
        return Prior, (self.text, self.family, self.arguments, self.lower, self.upper)


def parse_prior(text: str | IndexedText, fixed: Mapping[str, float] | None = None) -> Prior:
    """Return the Prior of a text such as "normal(0, 1, lower=0)", which may use the names in `fixed`."""
    call = parse_call(text, {name: sympy.Float(value) for name, value in (fixed or {}).items()})
    family = find_family(call.name)
    given = {key: float(value) for key, value in call.bind(family.arguments, ("lower", "upper")).items()}
    for key in family.positive:
        if not given[key] > 0:
            raise InputError(
                "`{text}` has no support: {key} is {given:g}. Make it greater than 0.",
                "invalid-value",
                text=call.text,
                key=key,
                given=given[key],
            )
    if call.name in BOUNDED_BY_ARGUMENTS and not given["a"] < given["b"]:
        raise InputError(
            "`{text}` has no support: {a:g} is not below {b:g}. Give the smaller first.",
            "invalid-value",
            text=call.text,
            a=given["a"],
            b=given["b"],
        )
    if call.name == "lognormal" and abs(given["mu"]) > 100:
        raise InputError(
            "`{text}` is out of range: mu is the mean of the logarithm. Write lognormal(log({mu:g}), …).",
            "invalid-value",
            text=call.text,
            mu=given["mu"],
        )
    arguments = tuple(given[key] for key in family.arguments)
    least, most = map(float, family.distribution(*arguments).support())
    prior = Prior(
        call.text,
        call.name,
        arguments,
        max(least, given.get("lower", least)),
        min(most, given.get("upper", most)),
    )
    if not (least < most and prior.lower < prior.upper and prior.mass > 1e-200):
        raise InputError(
            "`{text}` has no support: it gives no probability to values from {lower:g} up to {upper:g}. "
            "Widen lower and upper, or move the distribution.",
            "invalid-value",
            text=call.text,
            lower=prior.lower,
            upper=prior.upper,
        )
    return prior
