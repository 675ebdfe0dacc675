"""The delay from infection to report has a distribution, which is convolved with incidence."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy
import sympy

from calibrate.codegen.builder import REAL, REALS, WHOLE, Builder
from calibrate.codegen.compiler import Kernel
from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, suggest_name
from calibrate.core.messages import say
from calibrate.model.symbolic.expressions import FUNCTIONS, Call, Expr, parse, parse_call
from calibrate.model.symbolic.indices import ExpressionText

# A draw's delays are cut off where the mean excess falls below this share of an interval. That bounds the
# probability that is lost.
_NEGLIGIBLE = 1e-12
# The lags that are worked out at a time, and the draws that are convolved side by side.
_LAGS, _LANES = 32, 32


def _gamma_excess(x: Floats, mean: Floats, sd: Floats) -> Floats:
    """Return E max(delay − x, 0) for a gamma delay with this mean and standard deviation."""
    shape, scaled = (mean / sd) ** 2, x * mean / sd**2
    density_term = np.exp(shape * np.log(scaled) - scaled - scipy.special.gammaln(shape + 1))
    return np.asarray((mean - x) * scipy.special.gammaincc(shape, scaled) + mean * density_term)


def _lognormal_excess(x: Floats, mean: Floats, sd: Floats) -> Floats:
    """Return E max(delay − x, 0) for a lognormal delay with this mean and standard deviation."""
    sigma = np.sqrt(np.log1p((sd / mean) ** 2))
    score = np.log(mean / x) / sigma
    return np.asarray(
        mean * scipy.special.ndtr(score + sigma / 2) - x * scipy.special.ndtr(score - sigma / 2)
    )


def _fixed_excess(x: Floats, mean: Floats, sd: Floats) -> Floats:
    """Return max(delay − x, 0) for a delay that always equals `mean`."""
    return np.maximum(mean - x, 0.0)


@dataclass(frozen=True)
class _Family:
    """A family of delays has an `excess(x, mean, sd)`, and `moments` that give those from its `arguments`."""

    excess: Callable[[Floats, Floats, Floats], Floats]
    arguments: tuple[str, ...]
    moments: Callable[..., tuple[Expr, Expr]]


_FAMILIES = {
    "gamma": _Family(
        _gamma_excess, ("shape", "rate"), lambda shape, rate: (shape / rate, sympy.sqrt(shape) / rate)
    ),
    "lognormal": _Family(
        _lognormal_excess,
        ("mu", "sd"),
        lambda mu, sd: (
            mean := sympy.exp(mu + sd**2 / 2),
            mean * sd * sympy.sqrt((sympy.exp(sd**2) - 1) / sd**2),
        ),
    ),
    "exponential": _Family(_gamma_excess, ("rate",), lambda rate: (1 / rate, 1 / rate)),
}


@dataclass(frozen=True)
class Delay:
    """A Delay is the time from infection to report. Without a `family` it is `mean` for every case."""

    text: str
    family: str | None
    mean: Expr
    sd: Expr

    def excess(self, x: Floats, mean: Floats, sd: Floats) -> Floats:
        """Return E max(delay − x, 0), for `x` above 0. It is NaN for a draw whose arguments are not valid."""
        with np.errstate(all="ignore"):
            if self.family is None:
                return np.where(mean >= 0, _fixed_excess(x, mean, sd), np.nan)
            return np.where((mean > 0) & (sd > 0), _FAMILIES[self.family].excess(x, mean, sd), np.nan)

    def compute_shares(self, width: float, count: int, mean: Floats, sd: Floats) -> Floats:
        """Return `[lag, draw]`: the share of an interval's infections that is reported at each lag.

        Infections are spread evenly over intervals of this `width`, so the share is the second difference of
        `excess`. There are at most `count` lags.
        """
        if len(mean) > 1 and np.ptp(mean) == np.ptp(sd) == 0:
            return self.compute_shares(width, count, mean[:1], sd[:1]).repeat(len(mean), axis=1)
        blocks, active = [np.array([mean + width, mean])], np.ones(len(mean), dtype=bool)
        for first in range(1, count + 1, _LAGS):
            lags = np.arange(first, min(first + _LAGS, count + 1)).astype(np.float64)
            blocks.append(block := np.zeros((len(lags), len(mean))))
            block[:, active] = self.excess(width * lags[:, None], mean[active], sd[active])
            block[block < _NEGLIGIBLE * width] = 0.0
            if not (active := block[-1] > 0).any():
                blocks.append(np.zeros((1, len(mean))))
                break
        return np.asarray(np.maximum(np.diff(np.concatenate(blocks), 2, axis=0)[:count] / width, 0.0))


def convolve(shares: Floats, incidence: Floats) -> Floats:
    """Return the reports `[interval, draw]` of the `incidence`, delayed by `shares[lag, draw]`."""
    (count, draws), reports = incidence.shape, np.empty_like(incidence)
    lane_shares, lane_incidence = np.zeros((len(shares), _LANES)), np.zeros((count, _LANES))
    lane_reports = np.empty((count, _LANES))
    for first in range(0, draws, _LANES):
        chosen, lanes = slice(first, first + _LANES), slice(min(_LANES, draws - first))
        lane_shares[:, lanes], lane_incidence[:, lanes] = shares[:, chosen], incidence[:, chosen]
        _compile_convolution()(lane_shares, len(shares), lane_incidence, count, lane_reports)
        reports[:, chosen] = lane_reports[:, lanes]
    return reports


@functools.cache
def _compile_convolution() -> Kernel:
    """Return the kernel of the convolution, as a direct sum.

    A Fourier transform would bury the epidemic's tails in the rounding of its peak.
    """
    code = Builder(REALS, WHOLE, REALS, WHOLE, REALS)
    shares, lags, incidence, count, reports = code.arguments
    with code.count(count) as row:
        total = code.variable(0.0, REAL, _LANES)
        with code.count((row < lags).choose(row + 1, lags)) as lag:
            term = shares.get(lag * _LANES, _LANES) * incidence.get((row - lag) * _LANES, _LANES)
            total.set(total.get() + term)
        reports.put(row * _LANES, total.get(), _LANES)
    return Kernel(code)


def _make_not_positive_error(text: str, name: str, value: Expr) -> InputError:
    """Return the error for an argument of a delay that is not above 0."""
    message = say(
        "in `{text}`, {name} is {value:g}. Make it greater than 0.", text=text, name=name, value=float(value)
    )
    return InputError(message, "invalid-value")


def _read_moments(call: Call) -> tuple[Expr, Expr]:
    """Return a delay's mean and standard deviation.

    They are given by name, or else follow from the arguments that a prior of that family takes.
    """
    family = _FAMILIES[call.name]
    is_by_moments = "mean" in call.keywords or not (call.positional or call.keywords)
    given = call.bind(("mean", "sd")[: len(family.arguments)] if is_by_moments else family.arguments)
    for name, value in given.items():
        if name != "mu" and value.is_number and not value > 0:
            raise _make_not_positive_error(call.text, name, value)
    return (given["mean"], given.get("sd", given["mean"])) if is_by_moments else family.moments(**given)


def parse_delay(given: ExpressionText, scope: Mapping[str, Expr]) -> Delay:
    """Return the Delay of a config's text: a distribution, or an expression that holds for every case."""
    written = f"{given:.15g}" if isinstance(given, int | float) else given
    text = str(written)
    name, bracket, _ = (part.strip() for part in text.partition("("))
    if name in _FAMILIES:
        return Delay(text, name, *_read_moments(parse_call(written, scope)))
    if bracket and name.isidentifier() and name not in (*FUNCTIONS, "sum"):
        raise InputError(
            'unknown distribution "{name}". {hint}',
            "unknown-name",
            name=name,
            hint=suggest_name(name, _FAMILIES),
        )
    if (length := parse(written, scope)).is_number and length < 0:
        raise _make_not_positive_error(text, "delay", length)
    return Delay(text, None, length, sympy.Integer(0))
