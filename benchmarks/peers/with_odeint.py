"""emcee, PINTS and lmfit around scipy's odeint."""

import time
import warnings

import numpy as np

from benchmarks.peers.problems import Handwritten

#: Draws of the parameters as `[draw, parameter]`, and the smallest effective sample size among them.
Sample = tuple[np.ndarray, float]


def loosest_tolerance(problem: Handwritten, draws: np.ndarray, error: float) -> float:
    """At which no draw is further than `error` from the truth, as a share of its peak."""
    exact = [problem.means(p, 1e-12) for p in draws]
    return next(
        float(rtol)
        for rtol in np.geomspace(1e-3, 1e-9, 25)
        if all(
            np.abs(problem.means(p, rtol) - reference).max() <= error * reference.max()
            for p, reference in zip(draws, exact, strict=True)
        )
    )


def by_emcee(
    problem: Handwritten, data: np.ndarray, rtol: float, best: np.ndarray, seconds: float, seed: int
) -> Sample:
    """32 walkers from a small ball around the best fit, less two autocorrelation times: emcee's tutorial."""
    import emcee

    start = emcee.State(np.log(best) + 1e-4 * np.random.default_rng(seed).standard_normal((32, len(best))))
    start.random_state = np.random.RandomState(seed).get_state()
    sampler = emcee.EnsembleSampler(32, len(best), problem.log_posterior, args=(data, rtol))
    deadline, chain = time.perf_counter() + seconds, []
    for state in sampler.sample(start, iterations=None, store=False):
        chain.append(state.coords.copy())
        if time.perf_counter() > deadline:
            break
    burn = min(int(2 * emcee.autocorr.integrated_time(np.array(chain), tol=0).max()), len(chain) // 2)
    kept = np.array(chain[burn:])
    return np.exp(kept.reshape(-1, len(best))), kept[..., 0].size / emcee.autocorr.integrated_time(
        kept, tol=0
    ).max()


def by_pints(
    problem: Handwritten, data: np.ndarray, rtol: float, best: np.ndarray, seconds: float, seed: int
) -> Sample:
    """Three chains of its default, adaptive method, from near the best fit. The first quarter is warm-up."""
    import arviz
    import pints

    np.random.seed(seed)  # noqa: NPY002 (PINTS draws from NumPy's global generator)
    starts = np.log(best) + 1e-3 * np.random.default_rng(seed).standard_normal((3, len(best)))
    samplers = [pints.HaarioBardenetACMC(start, 1e-4 * np.eye(len(best))) for start in starts]
    deadline, steps = time.perf_counter() + seconds, []
    while time.perf_counter() < deadline:
        if len(steps) == 200:  # as its controller does
            for sampler in samplers:
                sampler.set_initial_phase(False)
        steps.append(
            [sampler.tell(problem.log_posterior(sampler.ask(), data, rtol))[0].copy() for sampler in samplers]
        )
    kept = np.array(steps[len(steps) // 4 :])
    ess = min(float(arviz.ess(kept[..., column].T)) for column in range(len(best)))
    return np.exp(kept.reshape(-1, len(best))), ess


def by_lmfit(problem: Handwritten, data: np.ndarray, rtol: float, seed: int) -> float:
    """The RMSE from differential evolution at lmfit's defaults, finished by Levenberg-Marquardt."""
    import lmfit

    parameters = lmfit.Parameters()
    for name, (family, a, b) in list(problem.priors.items())[:-1]:
        if family == "lognormal":
            low, high = np.log(a) - 5 * b, np.log(a) + 5 * b
        else:
            low, high = np.log((1e-3, 1.0) if family == "beta" else (a, b))
        parameters.add(name, (low + high) / 2, min=low, max=high)
    padding = max(len(parameters) - len(data), 0)  # MINPACK wants no fewer residuals than parameters

    def residuals(parameters: lmfit.Parameters) -> np.ndarray:
        means = problem.means(np.exp([parameter.value for parameter in parameters.values()]), rtol)
        return np.pad(np.clip(np.nan_to_num(means - data, nan=1e9), -1e9, 1e9), (0, padding))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimum = lmfit.minimize(residuals, parameters, "differential_evolution", seed=seed, calc_covar=False)
        finished = lmfit.minimize(residuals, optimum.params, epsfcn=rtol, calc_covar=False)
    return float(np.sqrt(min(optimum.chisqr, finished.chisqr) / len(data)))
