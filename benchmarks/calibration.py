"""Simulation-based calibration: is the truth's rank among the posterior draws uniform?

Usage: python -m benchmarks.calibration [REPLICATES [MODEL...]]. The control fits overdispersed counts with a
Poisson likelihood, and must fail.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

from calibrate.inference.problem import Problem
from calibrate.inference.samplers.settings import SamplerSettings
from calibrate.operations.simulation_based_calibration import SimulatedFit, fit_simulated_data
from calibrate.probability.observation_models import parse_noise
from calibrate.study.study import read_study

# A tenth of the default effort, for hundreds of fits. The default can only do better.
SETTINGS = SamplerSettings(ess=200, ensembles=2, walkers=96, particles=384, cores=1, max_seconds=30)
OBSERVE = '[[observe]]\nfile = "weeks.csv"\ntotal = "{total}"\nnoise = "negbin(k=k)"\n'
CONFIGS = {
    "sir": """
model = "sir"
set = { N = 10000 }
[estimate]
beta = "lognormal(log(0.4), 0.3)"
gamma = "lognormal(log(0.2), 0.3)"
I0 = "loguniform(1, 50)"
k = "lognormal(log(8), 0.5)"
"""
    + OBSERVE.format(total="infection"),
    "host-vector": """
model = "host-vector-sir"
set = { N = 100000, b = 0.5, m = 0, mu_v = 0.1, Iv0 = 0 }
[estimate]
A = "lognormal(log(4000), 0.4)"
gamma = "uniform(0.12, 0.25)"
S0 = "beta(6, 2)"
I0 = "loguniform(1e-4, 3e-3)"
reported = "beta(3, 6)"
k = "lognormal(log(8), 0.5)"
"""
    + OBSERVE.format(total="reported * N * infection"),
    # 55 values, which HMC samples.
    "curve": """
model = "seir"
set = { N = 1000000 }
change = [{ parameter = "beta", smooth = { every = 2.8, sd = "wander", memory = 60 } }]
[estimate]
beta = "lognormal(log(0.3), 0.2)"
I0 = "lognormal(log(300), 0.5)"
reported = "beta(12, 28)"
wander = "lognormal(log(0.1), 0.4)"
k = "lognormal(log(40), 0.5)"
"""
    + OBSERVE.format(total="reported * onset"),
}


def problem_of(name: str, folder: Path) -> Problem:
    (folder / "weeks.csv").write_text("t,cases\n" + "".join(f"{7 * week},1\n" for week in range(20)))
    (folder / "config.toml").write_text(CONFIGS[name])
    return read_study(folder / "config.toml").problem


def with_wrong_noise(problem: Problem) -> Problem:
    return replace(
        problem,
        observed=tuple(replace(observed, noise=parse_noise("poisson", {})) for observed in problem.observed),
    )


def fit_replicates(problem: Problem, count: int, wrong: bool = False) -> list[SimulatedFit]:
    analyst = with_wrong_noise if wrong else lambda problem: problem
    return [
        fit_simulated_data(problem, SETTINGS, seed, analyst)
        for seed in np.random.SeedSequence(1).spawn(count)
    ]


def uniformity(simulated_fits: list[SimulatedFit], name: str) -> tuple[float, float]:
    """The Kolmogorov-Smirnov p of the ranks, and the share of 95% intervals that hold the truth."""
    ranks = np.array([simulated_fit.by_name[name].rank for simulated_fit in simulated_fits])
    return float(stats.kstest(ranks, "uniform").pvalue), float(np.mean(np.abs(ranks - 0.5) < 0.475))


def main(count: int, only: list[str]) -> None:
    for name, wrong in (("sir", False), ("host-vector", False), ("curve", False), ("sir", True)):
        if only and name not in only:
            continue
        with tempfile.TemporaryDirectory() as folder:
            problem = problem_of(name, Path(folder))
        simulated_fits = fit_replicates(problem, count // 4 if wrong else count, wrong)
        converged = sum(simulated_fit.converged for simulated_fit in simulated_fits)
        print(
            f"{name}{', wrong likelihood' * wrong}: {converged} of {len(simulated_fits)} converged",
            flush=True,
        )
        for quantity in (*problem.interpretable_names, "R0", *problem.model.knots[::12]):
            p, coverage = uniformity(simulated_fits, quantity)
            print(f"  {quantity:10} p = {p:.2g}, coverage {coverage:.1%}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:])
