"""The smallest effective sample size per second on one core, warm-up included.

The peers are given the best fit for nothing, and run for a set time. epicalibrate starts from the prior.
"""

import importlib.util
import sys
from dataclasses import replace

import numpy as np

from benchmarks.common import ERROR, SEEDS, disagreement, spread, study_of, timed, use_one_core
from benchmarks.peers import with_amici, with_odeint
from benchmarks.peers.problems import PROBLEMS
from calibrate.inference.optimize.gauss_newton import Surface, gauss_newton
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.sampler import sample
from calibrate.study.study import Study

SECONDS = {"boarding-school": 8, "rio-grande-do-sul-2024": 40, "unseen": 12}
# With this target epicalibrate runs for about as long as the peers.
_LONG = {"boarding-school": 80_000, "rio-grande-do-sul-2024": 40_000, "unseen": 80_000}


def ours(study: Study, seed: int, ess: int) -> with_odeint.Sample:
    posterior = sample(
        ProblemDensity(study.problem), replace(study.settings, cores=1, ess=ess), np.random.SeedSequence(seed)
    )
    assert posterior.converged
    names = study.problem.priors
    least = min(diagnosis.ess for name in names if (diagnosis := posterior.diagnoses[name]))
    return np.column_stack([posterior.draws[name].ravel() for name in names]), least


def _highest_point(problem: Problem, draws: np.ndarray) -> np.ndarray:
    surface = Surface(ProblemDensity(problem))
    ends, heights = gauss_newton(
        surface, surface.coordinates.points(dict(zip(problem.priors, draws[::40].T, strict=True)))
    )
    return np.column_stack(list(surface.coordinates.values(ends).values()))[heights.argmax()]


def compare(name: str) -> None:
    study, handwritten = study_of(name), PROBLEMS[name]
    reference, _ = ours(study, 0, study.settings.ess)
    best, few = _highest_point(study.problem, reference), reference[:: len(reference) // 16]
    peers = {
        "emcee with odeint": (with_odeint.by_emcee, handwritten),
        "PINTS": (with_odeint.by_pints, handwritten),
    }
    if importlib.util.find_spec("amici"):
        peers["pyPESTO with AMICI"] = (with_amici.by_pypesto, with_amici.Compiled.of(handwritten))
    tolerances = {
        label: with_odeint.loosest_tolerance(problem, few, ERROR) for label, (_, problem) in peers.items()
    }
    rates: dict[str, list[float]] = {}
    gaps: dict[str, list[float]] = {}
    for seed in SEEDS:
        runs = {
            "epicalibrate": timed(ours, study, seed, study.settings.ess),
            "long run": timed(ours, study, seed, _LONG[name]),
        }
        for label, (run, problem) in peers.items():
            runs[label] = (
                SECONDS[name],
                run(problem, study.problem.observations.data, tolerances[label], best, SECONDS[name], seed),
            )
        for label, (seconds, (draws, ess)) in runs.items():
            rates.setdefault(label, []).append(ess / seconds)
            if "reported" in handwritten.priors:
                share = np.mean(draws[:, list(handwritten.priors).index("reported")] > 0.1)
                print(f"  seed {seed}, {label}: {share:.1%} of the draws in the large mode")
            gaps.setdefault(label, []).append(disagreement(reference, draws))
    print(f"{name}, peers for {SECONDS[name]} s each; the long run asks for an ESS of {_LONG[name]:,}")
    for label, per_seed in rates.items():
        default, long = (spread(np.divide(rates[which], per_seed)) for which in ("epicalibrate", "long run"))
        ratios = f"ratio {default}, in the long run {long}" if label in peers else ""
        verdict = "another posterior" if max(gaps[label]) > 0.15 else ratios
        print(f"  {label:19} {spread(per_seed)} per second, gap {spread(gaps[label])}  {verdict}", flush=True)


if __name__ == "__main__":
    use_one_core()
    for name in sys.argv[1:] or SECONDS:
        compare(name)
