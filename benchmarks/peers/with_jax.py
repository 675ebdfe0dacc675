"""diffrax, and NumPyro's NUTS around it. As a program: PROBLEM DATA RTOL SEED, which prints JSON."""

import json
import sys
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers.problems import PROBLEMS, Handwritten

jax.config.update("jax_enable_x64", True)


def means(problem: Handwritten, p: Any, rtol: float, step: float | None = None) -> Any:
    """Tsit5, with a fixed `step` or else an adaptive one. Forward mode suits a few parameters."""
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, p: jnp.stack(problem.slopes(y, t, p, jnp))),
        diffrax.Tsit5(),
        0.0,
        problem.times[-1],
        step,
        jnp.array(problem.start(p)),
        p,
        saveat=diffrax.SaveAt(ts=problem.times),
        stepsize_controller=diffrax.ConstantStepSize() if step else diffrax.PIDController(rtol, rtol),
        adjoint=diffrax.ForwardMode(),
        throw=False,
    )
    return problem.observe(solution.ys, p)


def batched(
    problem: Handwritten, rtol: float, step: float | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    solve = jax.jit(jax.vmap(lambda p: means(problem, p, rtol, step)))
    return lambda draws: np.asarray(solve(draws))


def by_nuts(problem: Handwritten, data: np.ndarray, rtol: float, seed: int) -> dict[str, Any]:
    import numpyro
    from numpyro import distributions

    from benchmarks.peers.nuts import until_converged

    families = {
        "normal": lambda mu, sd: distributions.TruncatedNormal(mu, sd, low=0.0),
        "lognormal": lambda median, sd: distributions.LogNormal(np.log(median), sd),
        "exponential": lambda rate, _: distributions.Exponential(rate),
        "beta": distributions.Beta,
    }

    def model() -> None:
        p = jnp.array(
            [numpyro.sample(name, families[kind](a, b)) for name, (kind, a, b) in problem.priors.items()]
        )
        mean = jnp.maximum(means(problem, p, rtol), 1e-12)
        numpyro.sample("y", distributions.NegativeBinomial2(mean, problem.dispersion(p)), obs=data)

    numpyro.set_host_device_count(4)
    kernel = numpyro.infer.NUTS(
        model, dense_mass=True, forward_mode_differentiation=True, init_strategy=numpyro.infer.init_to_median
    )
    draws = until_converged(kernel, chains=4, warm_up=500, seed=seed)
    return {name: draws[name].ravel().tolist() for name in problem.priors}


if __name__ == "__main__":
    name, data, rtol, seed = sys.argv[1:]
    print(json.dumps(by_nuts(PROBLEMS[name], np.array(json.loads(data)), float(rtol), int(seed))))
