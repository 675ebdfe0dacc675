"""Running NumPyro to the standard of convergence that epicalibrate has by default."""

import jax
import numpy as np
import numpyro

_ROUND = 500


def until_converged(
    kernel: numpyro.infer.NUTS, chains: int, warm_up: int, seed: int
) -> dict[str, np.ndarray]:
    """Chains side by side, until every R-hat is under 1.01 and every ESS is 1,000."""
    sampler = numpyro.infer.MCMC(
        kernel, num_warmup=warm_up, num_samples=_ROUND, num_chains=chains, progress_bar=False
    )
    key, rounds = jax.random.key(seed), []
    while True:
        sampler.run(key)
        rounds.append(sampler.get_samples(group_by_chain=True))
        draws = {name: np.concatenate([part[name] for part in rounds], axis=1) for name in rounds[0]}
        table = numpyro.diagnostics.summary(draws).values()
        if all(np.min(row["n_eff"]) >= 1000 and np.max(row["r_hat"]) < 1.01 for row in table):
            return draws
        sampler.post_warmup_state, key = sampler.last_state, sampler.last_state.rng_key
