"""NumPyro's NUTS on `weekly-curve.toml` and `five-seasons.toml`. As a program: DATA SEED, which prints JSON.

It is set up as an expert would: a dense metric, the curve's heights and not its steps as parameters, and RK4
in `lax.scan`, four steps a week.
"""

import json
import math
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions

from benchmarks.peers.nuts import until_converged

jax.config.update("jax_enable_x64", True)
POPULATION, REPORTED, SIGMA, GAMMA = 11_824_665, 0.4, 1 / 10, 1 / 6
KEPT, STEPS = math.exp(-7 / 90), 4
# The median of each lognormal prior, and the standard deviation of its logarithm.
PRIORS = {"beta": (0.25, 0.5), "I0": (3000.0, 1.5), "k": (math.exp(4), 0.7), "wander": (0.2, 0.5)}


def _rhs(y: Any, beta: Any) -> Any:
    susceptible, latent, infectious, _ = y
    infection, onset = beta * susceptible * infectious / POPULATION, SIGMA * latent
    return jnp.stack([-infection, infection - onset, onset - GAMMA * infectious, onset])


def _rk4(y: Any, betas: Any) -> tuple[Any, Any]:
    (first, middle, last), step = betas, 7 / STEPS
    k1 = _rhs(y, first)
    k2 = _rhs(y + step / 2 * k1, middle)
    k3 = _rhs(y + step / 2 * k2, middle)
    y = y + step / 6 * (k1 + 2 * k2 + 2 * k3 + _rhs(y + step * k3, last))
    return y, y[-1]


def weekly_cases(beta: Any, infectious: Any, heights: Any) -> Any:
    """The logarithm of transmission is a quadratic B-spline, whose first two coefficients are zero."""
    coefficients = jnp.concatenate([jnp.zeros(2), heights])[:, None, None]
    share = (np.arange(STEPS)[:, None] + np.array([0, 0.5, 1])) / STEPS
    basis = (1 - share) ** 2 / 2, 0.5 + share * (1 - share), share**2 / 2
    curve = coefficients[:-2] * basis[0] + coefficients[1:-1] * basis[1] + coefficients[2:] * basis[2]
    latent = infectious * GAMMA / SIGMA
    start = jnp.stack([POPULATION - latent - infectious, latent, infectious, 0.0])
    _, onsets = jax.lax.scan(_rk4, start, beta * jnp.exp(curve).reshape(-1, 3))
    return REPORTED * jnp.diff(onsets[STEPS - 1 :: STEPS], prepend=0.0)


def _model(data: np.ndarray) -> None:
    beta, infectious, k, wander = (
        numpyro.sample(name, distributions.LogNormal(math.log(median), sd))
        for name, (median, sd) in PRIORS.items()
    )
    heights = numpyro.sample(
        "heights", distributions.ImproperUniform(distributions.constraints.real, (), (len(data),))
    )
    before = jnp.concatenate([jnp.zeros(1), heights[:-1]])
    numpyro.factor("walk", distributions.Normal(KEPT * before, wander).log_prob(heights).sum())
    mean = jnp.maximum(weekly_cases(beta, infectious, heights), 1e-12)
    numpyro.sample("cases", distributions.NegativeBinomial2(mean, k), obs=data)


def by_nuts(data: np.ndarray, seed: int) -> dict[str, Any]:
    numpyro.set_host_device_count(2)
    start = {name: median for name, (median, _) in PRIORS.items()} | {"heights": np.zeros(len(data))}
    kernel = numpyro.infer.NUTS(
        lambda: _model(data),
        dense_mass=True,
        target_accept_prob=0.9,
        init_strategy=numpyro.infer.init_to_value(values=start),
    )
    draws = until_converged(kernel, chains=2, warm_up=1000, seed=seed)
    return {name: draws[name].ravel().tolist() for name in PRIORS}


if __name__ == "__main__":
    print(json.dumps(by_nuts(np.array(json.loads(sys.argv[1])), int(sys.argv[2]))))
