"""NumPyro's NUTS on the simulated towns of `benchmarks.pooling`. As a program: TOWNS SEED, to JSON.

It has a dense metric, and RK4 in `lax.scan` with two steps a week for all towns at once. The towns are
centred, since most of them determine their own R0.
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
from benchmarks.pooling.towns import GAMMA, LOGNORMAL, SEEDING, SIGMA, WEEKS

jax.config.update("jax_enable_x64", True)
STEPS = 2


def _onsets(beta: Any, infectious: Any) -> Any:
    def rhs(y: Any) -> Any:
        infection, onset = beta * y[0] * y[2], SIGMA * y[1]
        return jnp.stack([-infection, infection - onset, onset - GAMMA * y[2], onset])

    def rk4(y: Any, _: None) -> tuple[Any, Any]:
        step, k1 = 7 / STEPS, rhs(y)
        k2 = rhs(y + step / 2 * k1)
        k3 = rhs(y + step / 2 * k2)
        y = y + step / 6 * (k1 + 2 * k2 + 2 * k3 + rhs(y + step * k3))
        return y, y[-1]

    latent = infectious * GAMMA / SIGMA
    start = jnp.stack([1 - latent - infectious, latent, infectious, 0 * latent])
    _, onsets = jax.lax.scan(rk4, start, length=WEEKS * STEPS)
    return jnp.diff(onsets[STEPS - 1 :: STEPS], axis=0, prepend=0.0)


def _model(people: np.ndarray, cases: np.ndarray) -> None:
    reported, k, median_beta, tau = (
        numpyro.sample(name, distributions.LogNormal(math.log(median), sd))
        for name, (median, sd) in LOGNORMAL.items()
    )
    with numpyro.plate("towns", len(people)):
        beta = numpyro.sample("beta", distributions.LogNormal(jnp.log(median_beta), tau))
        share = numpyro.sample("share", distributions.LogNormal(math.log(SEEDING[0]), SEEDING[1]))
    mean = jnp.maximum(reported * people * _onsets(beta, share), 1e-12)
    numpyro.sample("cases", distributions.NegativeBinomial2(mean, k), obs=cases.T)


def by_nuts(towns: list[dict[str, Any]], seed: int) -> dict[str, list[float]]:
    numpyro.set_host_device_count(2)
    people, cases = (np.array([town[key] for town in towns]) for key in ("people", "cases"))
    kernel = numpyro.infer.NUTS(
        lambda: _model(people, cases), dense_mass=True, init_strategy=numpyro.infer.init_to_median()
    )
    draws = until_converged(kernel, chains=2, warm_up=500, seed=seed)
    by_town = {f"beta[town-{town + 1}]": draws["beta"][..., town] for town in range(len(towns))}
    return {
        name: each.ravel().tolist() for name, each in ({n: draws[n] for n in LOGNORMAL} | by_town).items()
    }


if __name__ == "__main__":
    print(json.dumps(by_nuts(json.loads(sys.argv[1]), int(sys.argv[2]))))
