"""How observations scatter around the model's prediction. A new kind is one entry of `KINDS`."""

import enum
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from calibrate.codegen import maths
from calibrate.codegen.builder import REALS, WHOLE, Builder, Operand, Value
from calibrate.codegen.compiler import Kernel, vector_width
from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError, suggestion
from calibrate.model.expressions import Expr, parse_call

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# A mean of exactly zero would make every draw that has died out equally impossible.
_TINY = 1e-300
# Above this the negative binomial is a Poisson, and its log-gamma terms cancel to rounding noise.
_LARGEST_K = 1e9
_LARGEST_COUNT = 1e17


class Fault(enum.IntEnum):
    """Why a draw that was solved can still have no likelihood."""

    NOT_FINITE = 1
    NEGATIVE = 2
    BAD_NOISE = 3


FAULTS = {
    Fault.NOT_FINITE: "the prediction is not a finite number",
    Fault.NEGATIVE: "the predicted value is negative",
    Fault.BAD_NOISE: "a value of the noise is not above 0",
}


class Density(NamedTuple):
    """In logs. For each draw, `total` is the sum of its terms, or minus infinity where `faults` is not 0."""

    terms: Floats
    total: Floats
    faults: Floats


def _poisson(y: Value, mean: Value, _: Value) -> Value:
    return y * maths.log_of_positive(maths.maximum(mean, _TINY)) - mean


def _negbin(y: Value, mean: Value, k: Value) -> Value:
    ratio = maths.maximum(mean / k, _TINY)
    return (
        maths.log_gamma(y + k) + y * maths.log_of_positive(ratio) - (y + k) * maths.log1p_of_positive(ratio)
    )


def _normal(y: Value, mean: Value, sd: Value) -> Value:
    score = (y - mean) / sd
    return -0.5 * score * score


def _lognormal(y: Value, median: Value, sd: Value) -> Value:
    return _normal(maths.log_of_positive(y), maths.log_of_positive(maths.maximum(median, _TINY)), sd)


@functools.cache
def _density(kind: "Kind") -> Kernel:
    """`kernel(y, of_y, count, means, arguments, draws, terms, room)`.

    `room` has five rows of draws. The first two end as the sum of the terms, and the Fault.
    """
    code = Builder(REALS, REALS, WHOLE, REALS, REALS, WHOLE, REALS, REALS)
    y, of_y, count, means, arguments, draws, terms, room = code.arguments
    total, fault, of_argument, least, most = (row * draws for row in range(5))
    for draw, width in code.across(draws, vector_width()):
        argument = maths.minimum(arguments.get(draw, width), kind.largest)
        room.put(of_argument + draw, kind.of_argument(argument), width)
        for row, first in ((total, 0.0), (least, math.inf), (most, -math.inf)):
            room.put(row + draw, first, width)
    with code.count(count) as row:
        for draw, width in code.across(draws, vector_width()):
            mean, argument = means.get(row * draws + draw, width), arguments.get(draw, width)
            term = kind.joint(
                code.value(y.get(row), width=width), mean, maths.minimum(argument, kind.largest)
            )
            terms.put(row * draws + draw, term := term + of_y.get(row) + room.get(of_argument + draw, width))
            room.put(total + draw, room.get(total + draw, width) + term)
            room.put(
                least + draw,
                mean.differs(mean).choose(mean, maths.minimum(room.get(least + draw, width), mean)),
            )
            room.put(most + draw, maths.maximum(room.get(most + draw, width), mean))
    for draw, width in code.across(draws, vector_width()):
        low, high, own = (room.get(row + draw, width) for row in (least, most, total))
        found = (arguments.get(draw, width) > 0.0).choose(0.0, float(Fault.BAD_NOISE))
        found = found if kind.signed else (low < -1e-6 * high).choose(float(Fault.NEGATIVE), found)
        room.put(fault + draw, found := (abs(low + high) < math.inf).choose(found, float(Fault.NOT_FINITE)))
        room.put(total + draw, (found.equals(0.0) & (abs(own) < math.inf)).choose(own, -math.inf))
    return Kernel(code)


def _draw_poisson(rng: np.random.Generator, mean: Floats) -> Floats:
    return rng.poisson(np.clip(np.nan_to_num(mean), 0, _LARGEST_COUNT)).astype(float)


def _draw_negbin(rng: np.random.Generator, mean: Floats, k: Floats) -> Floats:
    k = np.clip(k, _TINY, _LARGEST_K)
    return _draw_poisson(rng, mean * rng.gamma(k, 1 / k, mean.shape))


def _is_count(y: Floats) -> Mask:
    return np.asarray((y >= 0) & (y == np.round(y)))


@dataclass(frozen=True)
class Kind:
    """Its argument, if it has one, must be positive. `accepts` tells which observations it can produce.

    The log density is the sum of three parts. Only `joint` is computed for every observation of every draw.
    """

    arguments: tuple[str, ...]
    joint: Callable[[Value, Value, Value], Value]
    of_data: Callable[[Floats], Floats]
    of_argument: Callable[[Value], Operand]
    draw: Callable[..., Floats]
    spread: Callable[..., Floats]
    accepts: Callable[[Floats], Mask]
    needs: str
    signed: bool = False
    largest: float = math.inf  # of the argument

    def density(self, y: Floats) -> Callable[..., Density]:
        """A function of `means[observation, draw]` and of each draw's argument, if the noise has one."""
        kernel, of_y = _density(self), self.of_data(y)

        def at(means: Floats, argument: Floats | None = None) -> Density:
            count, draws = means.shape
            terms, room = np.empty((count, draws)), np.empty((5, draws))
            argument = np.ones(draws) if argument is None else argument
            kernel(y, of_y, count, np.ascontiguousarray(means), argument, draws, terms, room)
            return Density(terms, room[0], room[1])

        return at

    @property
    def discrete(self) -> bool:
        """A probability of counts cannot be compared with a density."""
        return self.accepts is _is_count


_COUNTS = "whole numbers from 0 up. For other values use normal(sd=…)"
KINDS = {
    "poisson": Kind(
        (), _poisson, lambda y: -gammaln(y + 1), lambda _: 0.0, _draw_poisson, np.sqrt, _is_count, _COUNTS
    ),
    "negbin": Kind(
        ("k",),
        _negbin,
        lambda y: -gammaln(y + 1),
        lambda k: -maths.log_gamma(k),
        _draw_negbin,
        lambda mean, k: np.sqrt(mean + mean**2 / k),
        _is_count,
        _COUNTS,
        largest=_LARGEST_K,
    ),
    "normal": Kind(
        ("sd",),
        _normal,
        np.zeros_like,
        lambda sd: -maths.log(sd) - _LOG_ROOT_TWO_PI,
        lambda rng, mean, sd: rng.normal(mean, sd),
        lambda mean, sd: np.broadcast_to(sd, mean.shape),
        np.isfinite,
        "finite numbers",
        signed=True,
    ),
    "lognormal": Kind(
        ("sd",),
        _lognormal,
        lambda y: -np.log(y),
        lambda sd: -maths.log(sd) - _LOG_ROOT_TWO_PI,
        lambda rng, median, sd: median * rng.lognormal(0, sd, median.shape),
        lambda median, sd: median * sd,
        lambda y: y > 0,
        "values above 0. For counts use negbin(k=…)",
    ),
}


@dataclass(frozen=True)
class Noise:
    text: str
    name: str
    arguments: tuple[Expr, ...]

    @property
    def kind(self) -> Kind:
        return KINDS[self.name]


def parse_noise(text: str, scope: Mapping[str, Expr]) -> Noise:
    call = parse_call(text, scope)
    if call.name not in KINDS:
        raise InputError(f'unknown noise "{call.name}". {suggestion(call.name, KINDS)}')
    names = KINDS[call.name].arguments
    given = call.bind(names)
    for name, value in given.items():
        if value.is_number and not value > 0:
            raise InputError(f"in `{text}`, {name} is {float(value):g}. Make it greater than 0.")
    return Noise(text, call.name, tuple(given[name] for name in names))
