"""How observations scatter around the model's prediction. A new kind is one entry of `KINDS`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from calibrate.arrays import Floats, Mask
from calibrate.errors import InputError, suggestion
from calibrate.modeling.expressions import Expr, parse_call

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# A mean of exactly zero would make every draw that has died out equally impossible.
_TINY = 1e-300
# Above this the negative binomial is a Poisson, and its log-gamma terms cancel to rounding noise.
_LARGEST_K = 1e9
_LARGEST_COUNT = 1e17


def _poisson(y: Floats, mean: Floats) -> Floats:
    mean = np.maximum(mean, _TINY)
    return np.asarray(y * np.log(mean) - mean - gammaln(y + 1))


def _negbin(y: Floats, mean: Floats, k: Floats) -> Floats:
    k = np.minimum(k, _LARGEST_K)
    ratio = np.maximum(mean / k, _TINY)
    return np.asarray(
        gammaln(y + k) - gammaln(k) - gammaln(y + 1) + y * np.log(ratio) - (y + k) * np.log1p(ratio)
    )


def _normal(y: Floats, mean: Floats, sd: Floats) -> Floats:
    return np.asarray(-0.5 * ((y - mean) / sd) ** 2 - np.log(sd) - _LOG_ROOT_TWO_PI)


def _lognormal(y: Floats, median: Floats, sd: Floats) -> Floats:
    return np.asarray(_normal(np.log(y), np.log(np.maximum(median, _TINY)), sd) - np.log(y))


def _draw_poisson(rng: np.random.Generator, mean: Floats) -> Floats:
    return rng.poisson(np.clip(np.nan_to_num(mean), 0, _LARGEST_COUNT)).astype(float)


def _draw_negbin(rng: np.random.Generator, mean: Floats, k: Floats) -> Floats:
    k = np.clip(k, _TINY, _LARGEST_K)
    return _draw_poisson(rng, mean * rng.gamma(k, 1 / k, mean.shape))


def _is_count(y: Floats) -> Mask:
    return np.asarray((y >= 0) & (y == np.round(y)))


@dataclass(frozen=True)
class Kind:
    """Every argument must be positive. `accepts` tells which observations the noise can produce."""

    arguments: tuple[str, ...]
    log_density: Callable[..., Floats]
    draw: Callable[..., Floats]
    spread: Callable[..., Floats]
    accepts: Callable[[Floats], Mask]
    needs: str
    signed: bool = False

    @property
    def discrete(self) -> bool:
        """A probability of counts cannot be compared with a density."""
        return self.accepts is _is_count


_COUNTS = "whole numbers from 0 up. For other values use normal(sd=…)"
KINDS = {
    "poisson": Kind((), _poisson, _draw_poisson, np.sqrt, _is_count, _COUNTS),
    "negbin": Kind(
        ("k",),
        _negbin,
        _draw_negbin,
        lambda mean, k: np.sqrt(mean + mean**2 / k),
        _is_count,
        _COUNTS,
    ),
    "normal": Kind(
        ("sd",),
        _normal,
        lambda rng, mean, sd: rng.normal(mean, sd),
        lambda mean, sd: np.broadcast_to(sd, mean.shape),
        np.isfinite,
        "finite numbers",
        signed=True,
    ),
    "lognormal": Kind(
        ("sd",),
        _lognormal,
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
