"""The benchmark problems by hand. `xp` is the module that has `cos`: `math`, or `jax.numpy`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.special import gammaln

from benchmarks import seasonal


@dataclass(frozen=True)
class Handwritten:
    """`priors` has a family and its two numbers for each parameter. The last one sets the noise."""

    priors: dict[str, tuple[str, float, float]]
    times: np.ndarray
    start: Callable[..., Any]
    slopes: Callable[..., Any]
    observe: Callable[[Any, Any], Any]
    dispersion: Callable[[Any], Any] = lambda p: p[-1]

    def means(self, p: Any, rtol: float, plain: bool = True) -> np.ndarray:
        """scipy's examples unpack the state array. Plain floats, where `plain`, are twice as fast or more."""
        p, start = np.asarray(p).tolist(), self.start(p)

        def on_floats(y: np.ndarray, t: float, p: Any) -> Any:
            return self.slopes(y.tolist(), t, p)

        atol = 1e-3 * rtol * min(value for value in start if value)
        path = odeint(
            on_floats if plain else self.slopes, start, self.times, (p,), rtol=rtol, atol=atol, mxstep=50_000
        )
        return np.asarray(self.observe(path, p))

    def log_posterior(self, logs: np.ndarray, data: np.ndarray, rtol: float) -> float:
        """Of the parameters' logarithms, up to a constant."""
        p = np.exp(logs)
        terms = (
            _LOG_PRIORS[family](x, a, b)
            for x, (family, a, b) in zip(p.tolist(), self.priors.values(), strict=True)
        )
        if not math.isfinite(total := sum(terms) + logs.sum()):
            return -math.inf
        mean, k = np.maximum(self.means(p, rtol), 1e-300), self.dispersion(p)
        total += np.sum(
            gammaln(data + k) - gammaln(k) + data * np.log(mean / k) - (data + k) * np.log1p(mean / k)
        )
        return float(total) if math.isfinite(total) else -math.inf


_LOG_PRIORS: dict[str, Callable[[float, float, float], float]] = {
    "normal": lambda x, mu, sd: -0.5 * ((x - mu) / sd) ** 2,
    "lognormal": lambda x, median, sd: -0.5 * (math.log(x / median) / sd) ** 2 - math.log(x),
    "exponential": lambda x, rate, _: -rate * x,
    "beta": lambda x, a, b: (a - 1) * math.log(x) + (b - 1) * math.log1p(-x) if x < 1 else -math.inf,
}


def _sir(y: Any, t: Any, p: Any, xp: Any = math) -> Any:
    s, i, _ = y
    infection, recovery = p[0] * s * i / 763, p[1] * i
    return [-infection, infection - recovery, recovery]


def _host_vector(y: Any, t: Any, p: Any, xp: Any = math) -> Any:
    s, i, v, _ = y
    recruited, bites, others, gamma = p[:4]
    infection = bites * 0.75 * recruited / 0.25 / (72_000 + others) * s * v
    return [
        4.57e-5 * (1 - s) - infection,
        infection - (gamma + 4.57e-5) * i,
        bites * 72_000 / (72_000 + others) * (1 - v) * i - 0.25 * v,
        72_000 * infection,
    ]


def _sirs(y: Any, t: Any, p: Any, xp: Any = math) -> Any:
    """The model of problems/unseen-model.toml."""
    s, e, i, a, r, _ = y
    beta = p[0] * xp.exp(0.3 * xp.sin(2 * math.pi * t / 365))
    infection = beta * s * (i + 0.5 * a) / 1e6 * xp.exp(-20 * i / 1e6)
    onset = e / 4
    return [
        r / 200 - infection,
        infection - onset,
        0.6 * onset - p[1] * i,
        0.4 * onset - p[1] * a,
        p[1] * (i + a) - r / 200,
        0.6 * onset,
    ]


def _totals(path: Any, p: Any) -> Any:
    return path[1:, -1] - path[:-1, -1]


WEEKS = np.arange(0.0, 365, 7)
PROBLEMS = {
    "boarding-school": Handwritten(
        {"beta": ("normal", 2, 1), "gamma": ("normal", 0.4, 0.5), "inv_k": ("exponential", 5, 0)},
        np.arange(15.0),
        lambda p: [762.0, 1.0, 0.0],
        _sir,
        lambda path, p: path[1:, 1],
        lambda p: 1 / p[-1],
    ),
    "rio-grande-do-sul-2024": Handwritten(
        {
            "beta_vh": ("lognormal", 0.1, 0.5),
            "beta_hv": ("lognormal", 0.211, 0.5),
            "mu_m": ("lognormal", 0.1, 0.25),
            "I0": ("lognormal", 500, 1.5),
            "Mp0": ("lognormal", 2500, 1.5),
            "reported": ("beta", 2, 2),
            "k": ("lognormal", math.exp(2), 1),
        },
        WEEKS,
        lambda p: seasonal.start(p[3], p[4]),
        seasonal.slopes,
        lambda path, p: p[5] * _totals(path, p),
    ),
    "gurupi-2007-2011": Handwritten(
        {
            "A": ("loguniform", 1e3, 1e6),
            "b": ("uniform", 0.3, 1),
            "m": ("loguniform", 1e2, 3e4),
            "gamma": ("uniform", 0.143, 0.55),
            "S0": ("loguniform", 0.005, 1),
            "I0": ("loguniform", 1e-9, 1e-2),
            "Iv0": ("loguniform", 1e-9, 1e-2),
            "k": ("lognormal", 2, 1),
        },
        np.cumsum([0.0, 365, 366, 365, 365, 365]),
        lambda p: [p[4], p[5], p[6], 0.0],
        _host_vector,
        _totals,
    ),
    "unseen": Handwritten(
        {
            "beta": ("lognormal", 0.4, 0.3),
            "gamma": ("lognormal", 0.2, 0.3),
            "I0": ("lognormal", 50, 1),
            "k": ("lognormal", math.exp(2), 1),
        },
        WEEKS,
        lambda p: [1e6 - p[2], 0.0, p[2], 0.0, 0.0, 0.0],
        _sirs,
        _totals,
    ),
}
