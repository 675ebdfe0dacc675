"""Time to the best least-squares fit on one core, against lmfit's differential evolution with odeint."""

import sys

import numpy as np

from benchmarks.common import ERROR, SEEDS, spread, study_of, timed, use_one_core
from benchmarks.peers.problems import PROBLEMS
from benchmarks.peers.with_odeint import by_lmfit, loosest_tolerance
from calibrate.inference.optimize.least_squares import least_squares


def compare(name: str) -> None:
    problem, handwritten = study_of(name).problem, PROBLEMS[name]
    best = least_squares(problem, np.random.default_rng(0)).best
    rtol = loosest_tolerance(handwritten, np.array([[*best.parameters.values(), 1.0]]), ERROR)
    print(name)
    ratios = []
    for seed in SEEDS:
        seconds, fit = timed(least_squares, problem, np.random.default_rng(seed))
        their_seconds, rmse = timed(by_lmfit, handwritten, problem.observations.data, rtol, seed)
        print(
            f"  RMSE {fit.best.rmse:.2f} in {seconds:.2f} s; lmfit {rmse:.2f} in {their_seconds:.1f} s",
            flush=True,
        )
        if rmse < 1.01 * fit.best.rmse:
            ratios.append(their_seconds / seconds)
    print(
        f"  lmfit found the best fit {len(ratios)} times in {len(SEEDS)}",
        f": ratio {spread(ratios)}" if ratios else "",
    )


if __name__ == "__main__":
    use_one_core()
    for name in sys.argv[1:] or ("gurupi-2007-2011", "rio-grande-do-sul-2024", "unseen"):
        compare(name)
