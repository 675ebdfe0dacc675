"""The built-in priors' distributions use scipy.special, since scipy.stats takes half a second to import."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

_Function = Callable[[Any], Any]
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Distribution:
    """A Distribution has what a prior needs of a frozen scipy distribution, under the same names.

    Its functions take only values in the support.
    """

    bounds: tuple[float, float]
    logpdf: _Function
    cdf: _Function
    sf: _Function
    ppf: _Function
    isf: _Function

    def support(self) -> tuple[float, float]:
        return self.bounds

    def transform(self, forward: _Function, inverse: _Function, log_jacobian: _Function) -> "Distribution":
        """Return the distribution of y = `forward(x)`, which increases. `log_jacobian(y)` is log(dy/dx)."""
        return Distribution(
            (forward(self.bounds[0]), forward(self.bounds[1])),
            logpdf=lambda y: self.logpdf(inverse(y)) - log_jacobian(y),
            cdf=lambda y: self.cdf(inverse(y)),
            sf=lambda y: self.sf(inverse(y)),
            ppf=lambda share: forward(self.ppf(share)),
            isf=lambda share: forward(self.isf(share)),
        )

    def rescale(self, scale: float, loc: float = 0.0) -> "Distribution":
        """Return the distribution of x·scale + loc."""
        return self.transform(lambda x: x * scale + loc, lambda y: (y - loc) / scale, lambda y: np.log(scale))


def uniform(a: float, b: float) -> Distribution:
    """Return the uniform distribution from `a` to `b`."""
    return Distribution(
        (a, b),
        logpdf=lambda x: np.zeros_like(x) - np.log(b - a),
        cdf=lambda x: (x - a) / (b - a),
        sf=lambda x: (b - x) / (b - a),
        ppf=lambda share: share * (b - a) + a,
        isf=lambda share: b - share * (b - a),
    )


def loguniform(a: float, b: float) -> Distribution:
    """Return the distribution from `a` to `b` whose logarithm is uniform."""
    exponentiated = uniform(np.log(a), np.log(b)).transform(np.exp, np.log, np.log)
    return replace(exponentiated, bounds=(a, b))  # exp(log(a)) is not quite a


def normal(mu: float, sd: float) -> Distribution:
    """Return the normal distribution with the mean `mu` and the standard deviation `sd`."""
    return Distribution(
        (-math.inf, math.inf),
        logpdf=lambda x: -0.5 * np.square(x) - _LOG_ROOT_TWO_PI,
        cdf=special.ndtr,
        sf=lambda x: special.ndtr(-x),
        ppf=special.ndtri,
        isf=lambda share: -special.ndtri(share),
    ).rescale(sd, mu)


def lognormal(mu: float, sd: float) -> Distribution:
    """Return the distribution whose logarithm is normal, with the mean `mu` and the deviation `sd`."""
    return normal(0, sd).transform(np.exp, np.log, np.log).rescale(np.exp(mu))


def halfnormal(sd: float) -> Distribution:
    """Return the distribution of the absolute value of a normal variable with mean 0 and deviation `sd`."""
    return Distribution(
        (0.0, math.inf),
        logpdf=lambda x: math.log(2) - 0.5 * np.square(x) - _LOG_ROOT_TWO_PI,
        cdf=lambda x: special.erf(x / math.sqrt(2)),
        sf=lambda x: 2 * special.ndtr(-x),
        ppf=lambda share: math.sqrt(2) * special.erfinv(share),
        isf=lambda share: -special.ndtri(share / 2),
    ).rescale(sd)


def _cauchy_quantile(share: Any) -> Any:
    """Return the standard Cauchy's quantile. It works from the nearer tail, which keeps the precision."""
    return np.sign(share - 0.5) / np.tan(np.pi * np.minimum(share, 1 - share))


def cauchy(loc: float, scale: float) -> Distribution:
    """Return the Cauchy distribution with the median `loc` and the half-width `scale`."""
    return Distribution(
        (-math.inf, math.inf),
        logpdf=lambda x: -math.log(math.pi) - 2 * np.log(np.hypot(1, x)),
        cdf=lambda x: np.arctan2(1, -x) / np.pi,
        sf=lambda x: np.arctan2(1, x) / np.pi,
        ppf=_cauchy_quantile,
        isf=lambda share: -_cauchy_quantile(share),
    ).rescale(scale, loc)


def exponential(rate: float) -> Distribution:
    """Return the exponential distribution with the mean 1 / `rate`."""
    return Distribution(
        (0.0, math.inf),
        logpdf=lambda x: -x,
        cdf=lambda x: -special.expm1(-x),
        sf=lambda x: np.exp(-x),
        ppf=lambda share: -special.log1p(-share),
        isf=lambda share: -np.log(share),
    ).rescale(1 / rate)


def gamma(shape: float, rate: float) -> Distribution:
    """Return the gamma distribution with the mean `shape` / `rate`."""
    return Distribution(
        (0.0, math.inf),
        logpdf=lambda x: special.xlogy(shape - 1, x) - x - special.gammaln(shape),
        cdf=lambda x: special.gammainc(shape, x),
        sf=lambda x: special.gammaincc(shape, x),
        ppf=lambda share: special.gammaincinv(shape, share),
        isf=lambda share: special.gammainccinv(shape, share),
    ).rescale(1 / rate)


def beta(a: float, b: float) -> Distribution:
    """Return the beta distribution on 0 to 1, with the mean a / (a + b)."""
    return Distribution(
        (0.0, 1.0),
        logpdf=lambda x: special.xlog1py(b - 1, -x) + special.xlogy(a - 1, x) - special.betaln(a, b),
        cdf=lambda x: special.betainc(a, b, x),
        sf=lambda x: special.betaincc(a, b, x),
        ppf=lambda share: special.betaincinv(a, b, share),
        isf=lambda share: special.betainccinv(a, b, share),
    )


class Truncated:
    """This distribution is cut to a range. Its arguments and bounds may have a value for each draw.

    A value's *score* is the standard normal value that has the same share below it.
    """

    def __init__(self, whole: Any, lower: Any, upper: Any) -> None:
        self.whole, (least, most) = whole, whole.support()
        self.lower, self.upper = np.maximum(lower, least), np.minimum(upper, most)
        self._is_cut = bool(np.any(self.lower > least) or np.any(self.upper < most))

    @cached_property
    def _tails(self) -> tuple[Any, Any, Any]:
        """Return the whole distribution's mass below the range, above it, and in it."""
        if not self._is_cut:
            return 0.0, 0.0, 1.0
        return (
            self.whole.cdf(self.lower),
            self.whole.sf(self.upper),
            self._compute_mass_between(self.lower, self.upper),
        )

    def _compute_mass_between(self, low: Any, high: Any) -> Any:
        """Return the whole distribution's mass from `low` to `high`, from the tail that keeps precision."""
        whole, below = self.whole, self.whole.cdf(low)
        return np.where(below > 0.5, whole.sf(low) - whole.sf(high), whole.cdf(high) - below)

    @np.errstate(all="ignore")
    def log_density(self, value: Any) -> Any:
        """Return the log density of the cut distribution, which is minus infinity outside the range."""
        terms = self.whole.logpdf(value) - np.log(self._tails[2])
        return np.where((value >= self.lower) & (value <= self.upper) & np.isfinite(terms), terms, -np.inf)

    @np.errstate(all="ignore")
    def compute_score(self, value: Any) -> Any:
        """Return a value's score: the standard normal value that has the same share below it."""
        below, above = (
            self._compute_mass_between(self.lower, value),
            self._compute_mass_between(value, self.upper),
        )
        return np.sign(above - below) * special.ndtri(np.minimum(below, above) / self._tails[2])

    @np.errstate(all="ignore")
    def invert_score(self, score: Any) -> Any:
        """Return the value that has this score. It lies strictly within the range."""
        under, over, mass = self._tails
        below, above = under + mass * special.ndtr(score), over + mass * special.ndtr(-score)
        value = np.where(below < above, self.whole.ppf(below), self.whole.isf(above))
        return np.clip(value, np.nextafter(self.lower, math.inf), np.nextafter(self.upper, -math.inf))
