"""Simulation-based calibration of each kind of observation, on a small SIR outbreak.

Usage: python -m benchmarks.observation_models [REPLICATES [KIND...]]. Each control fits the same data with
the feature left out, and must fail.
"""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.calibration import SETTINGS, uniformity
from calibrate.inference.problem import Problem
from calibrate.operations.simulation_based_calibration import SimulatedFit, fit_simulated_data
from calibrate.study.study import read_study

SPREAD = {"s": "lognormal(log(0.2), 0.4)"}
DISPERSION = {"k": "lognormal(log(30), 0.6)"}
CASES, IMMUNE = {"total": "0.2 * infection"}, {"level": "0.01 + 0.9 * R / N"}


def rows(days: list[int], cells: list[str] | None = None, header: str = "cases") -> str:
    """From a Monday. The values only hold the places of those that are simulated."""
    dates, cells = np.datetime64("2024-01-01") + np.array(days), cells or ["7"] * len(days)
    return f"date,{header}\n" + "".join(f"{date},{cell}\n" for date, cell in zip(dates, cells, strict=True))


WEEKS = list(range(0, 98, 7))
SURVEYS = rows(WEEKS[2:10], [f"7,{tested}" for tested in (50, 400, 20, 150) * 2], "cases,tested")
UNEVEN = rows([day for day in range(60) if day % 7 < 5 and not 20 < day < 32])


@dataclass(frozen=True)
class Kind:
    text: str
    observe: dict[str, Any]
    estimate: dict[str, str]


KINDS = {
    "binomial": Kind(SURVEYS, IMMUNE | {"noise": "binomial(n=tested)"}, {}),
    "betabinomial": Kind(SURVEYS, IMMUNE | {"noise": "betabinomial(n=tested, k=k)"}, DISPERSION),
    "student_t": Kind(
        rows(WEEKS),
        CASES | {"noise": "student_t(df=df, scale=50 * s)"},
        SPREAD | {"df": "lognormal(log(4), 0.5)"},
    ),
    "spread": Kind(rows(WEEKS), CASES | {"noise": "normal(sd=1 + s * predicted)"}, SPREAD),
    "censored-counts": Kind(rows(WEEKS, ["<20"] * 13 + ["7"]), CASES | {"noise": "negbin(k=k)"}, DISPERSION),
    "censored-values": Kind(rows(WEEKS, ["<20", ">100"] * 7), CASES | {"noise": "lognormal(sd=s)"}, SPREAD),
    "replicates": Kind(
        rows(WEEKS[:8] * 3), {"level": "I", "noise": "lognormal(sd=s)", "repeats": "replicates"}, SPREAD
    ),
    "weekdays": Kind(
        rows([day for day in range(1, 50) if day % 7 < 5]),
        CASES | {"noise": "poisson", "gaps": "accumulate", "day_of_week": {"sunday": "w", "friday": "v"}},
        dict.fromkeys("wv", "lognormal(0, 0.5)"),
    ),
    "delay": Kind(
        rows(WEEKS),
        CASES | {"noise": "poisson", "delay": "gamma(mean=m, sd=d)"},
        {"m": "lognormal(log(6), 0.3)", "d": "lognormal(log(3), 0.3)"},
    ),
    "ar1": Kind(
        UNEVEN, CASES | {"noise": "lognormal(sd=s, ar1=rho)"}, SPREAD | {"rho": "uniform(-0.3, 0.95)"}
    ),
    "ar1-spread": Kind(
        UNEVEN,
        CASES | {"noise": "normal(sd=s * (3 + predicted), ar1=rho)"},
        SPREAD | {"rho": "uniform(0.5, 0.95)"},
    ),
}


def without_correlation(problem: Problem) -> Problem:
    (observed,) = problem.observed
    return replace(problem, observed=(replace(observed, noise=replace(observed.noise, correlation=None)),))


def without_delay(problem: Problem) -> Problem:
    return replace(problem, observed=(replace(problem.observed[0], notification=None),))


CONTROLS = {"ar1-spread": without_correlation, "delay": without_delay}


def problem_of(kind: Kind, folder: Path) -> Problem:
    (path := folder / "series.csv").write_text(kind.text, encoding="utf-8")
    config = {
        "model": "sir",
        "set": {"N": 10_000, "gamma": 0.2},
        "estimate": {"beta": "lognormal(log(0.4), 0.15)", "I0": "lognormal(log(10), 0.5)", **kind.estimate},
        "observe": [{"file": str(path), "column": "cases", **kind.observe}],
    }
    return read_study(config).problem


def fit_replicates(
    problem: Problem, count: int, analyst: Callable[[Problem], Problem] = lambda problem: problem
) -> list[SimulatedFit]:
    seeds = np.random.SeedSequence(1).spawn(count)
    return [fit_simulated_data(problem, SETTINGS, seed, analyst) for seed in seeds]


def show(title: str, problem: Problem, fits: list[SimulatedFit]) -> None:
    print(f"{title}: {sum(fit.converged for fit in fits)} of {len(fits)} converged")
    for quantity in problem.interpretable_names:
        p, coverage = uniformity(fits, quantity)
        print(f"  {quantity:10} p = {p:.2g}, coverage {coverage:.1%}", flush=True)


def main(count: int, only: list[str]) -> None:
    for name in only or KINDS:
        with tempfile.TemporaryDirectory() as folder:
            problem = problem_of(KINDS[name], Path(folder))
        show(name, problem, fit_replicates(problem, count))
        if name in CONTROLS:
            show(f"{name}, control", problem, fit_replicates(problem, count // 2, CONTROLS[name]))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:])
