"""Trajectories per second on one core, each solver at its fastest setting that meets the error."""

import importlib.util
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.common import ERROR, spread, study_of, timed, use_one_core
from benchmarks.peers.problems import PROBLEMS, Handwritten
from benchmarks.peers.with_odeint import loosest_tolerance
from calibrate.codegen.compiler import disassemble
from calibrate.solvers.integrator import Integrator, Solver
from calibrate.solvers.kernels.fixed_step_rk import FixedStepRK
from calibrate.solvers.tableaux import TABLEAUX

Solve = Callable[[np.ndarray], np.ndarray]

_DRAWS, _ROUNDS = 2048, 15
_STEPS = [7 / parts for parts in range(1, 15)]
_DEFAULTS = {"rio-grande-do-sul-2024": (0.1, 0.211, 0.1, 500, 2500, 1, 1), "unseen": (0.4, 0.2, 50, 1)}


def _one_by_one(problem: Handwritten, rtol: float, plain: bool, draws: np.ndarray) -> np.ndarray:
    return np.array([problem.means(p, rtol, plain) for p in draws])


def _peers(
    problem: Handwritten, few: np.ndarray, is_close: Callable[[Solve], bool]
) -> Iterator[tuple[str, Solve, int]]:
    """Each with the size of its batch."""
    from benchmarks.peers import with_amici, with_jax

    rtol = loosest_tolerance(problem, few, ERROR)
    yield "odeint, written as in scipy's manual", partial(_one_by_one, problem, rtol, False), 16
    yield "odeint, on plain floats", partial(_one_by_one, problem, rtol, True), 16
    if importlib.util.find_spec("amici"):
        compiled = with_amici.Compiled.of(problem)
        yield "AMICI", partial(_one_by_one, compiled, loosest_tolerance(compiled, few, ERROR), True), 32
    adaptive = next(
        filter(is_close, (with_jax.batched(problem, rtol) for rtol in np.geomspace(1e-4, 1e-8, 9)))
    )
    fixed = next(filter(is_close, (with_jax.batched(problem, 0.0, step) for step in _STEPS[1:])))
    trials = {}
    for kind, solve in (("adaptive", adaptive), ("fixed step", fixed)):
        for size in (16, 64, 256, 1024):
            draws = np.resize(few, (size, few.shape[1]))
            trials[f"diffrax, {kind}, batches of {size}", solve, size] = (
                min(timed(solve, draws)[0] for _ in range(6)) / size
            )
    yield min(trials, key=trials.__getitem__)


def _arithmetic(integrator: Integrator) -> tuple[int, int]:
    """The operations on one draw in a step of RK4, and the instructions that they make, from the assembly."""
    blocks = re.split(
        r"^\.?LBB", disassemble(FixedStepRK(integrator.system, TABLEAUX["rk4"]).code), flags=re.MULTILINE
    )
    operations = [re.findall(r"\tv(add|sub|mul|div|fn?m\w+)pd", block) for block in blocks]
    stages = [name for block in [names for names in operations if len(names) > 8][-4:] for name in block]
    return len(stages) + sum(name.startswith("f") for name in stages), len(stages)


def compare(name: str) -> None:
    problem, fitted = PROBLEMS[name], study_of(name).problem
    draws = np.tile(np.array(_DEFAULTS[name], dtype=float), (_DRAWS, 1))
    draws[:, 0] *= np.linspace(0.8, 1.2, _DRAWS)
    few = draws[np.linspace(0, _DRAWS - 1, 16).astype(int)]
    exact = _one_by_one(problem, 1e-12, True, few)
    integrator = Integrator(fitted.model, [fitted.model.definitions["onset"]])
    total = np.array([len(fitted.model.states)])

    def ours(step: float, draws: np.ndarray) -> np.ndarray:
        values = {next(iter(problem.priors)): draws[:, 0]}
        return integrator.solve(values, problem.times, Solver("rk4", step), total).values[1:, 0].T

    def error(solve: Solve) -> float:
        return float(np.max(np.abs(solve(few) - exact).max(axis=1) / exact.max(axis=1)))

    step = next(step for step in _STEPS if error(partial(ours, step)) <= ERROR)
    solvers = [(f"epicalibrate, RK4 at {step:.3g} days", partial(ours, step), _DRAWS)]
    solvers += _peers(problem, few, lambda solve: error(solve) <= ERROR)
    # In turns, so that a busy moment of the machine falls on all of them.
    times = np.array(
        [
            [
                min(timed(solve, draws[:: _DRAWS // size])[0] for _ in range(3)) / size
                for _, solve, size in solvers
            ]
            for _ in range(_ROUNDS)
        ]
    )
    print(name)
    for (label, solve, _), seconds in zip(solvers, times.T, strict=True):
        print(
            f"  {label:38} {spread(1e6 * seconds)} µs, error {error(solve):.1e}, ratio "
            f"{spread(seconds / times[:, 0])}"
        )
    operations, instructions = _arithmetic(integrator)
    rate = operations * problem.times[-1] / step / times[:, 0].min()
    print(
        f"  {operations} operations a step, in {instructions} instructions: at best {rate / 1e9:.1f} GFLOP/s"
    )


if __name__ == "__main__":
    use_one_core()
    for name in sys.argv[1:] or _DEFAULTS:
        compare(name)
