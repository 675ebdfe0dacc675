"""AMICI's compiled CVODES for the seasonal model, and pyPESTO's sampler around it."""

import functools
import tempfile
import time
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from benchmarks.peers.problems import Handwritten
from benchmarks.peers.with_odeint import Sample


@functools.cache
def _compiled(slopes: Any, start: Any, count: int) -> Any:
    """The hand-written functions, called on symbols, give the model's text in Antimony."""
    import amici
    import sympy
    from amici.importers.antimony import antimony2amici

    p = sympy.symbols(f"p:{count}")
    y = sympy.symbols(f"y:{len(start(p))}")
    lines = [f"{parameter} = 1" for parameter in p]
    for state, first, slope in zip(y, start(p), slopes(y, sympy.Symbol("time"), p, sympy), strict=True):
        lines += [f"species {state} = {first}", f"{state}' = {slope}".replace("**", "^")]
    name, folder = f"peer{id(slopes)}", tempfile.mkdtemp(prefix="amici-")
    antimony2amici("\n".join(lines), model_name=name, output_dir=folder, generate_sensitivity_code=False)
    return amici.import_model_module(name, folder).get_model()


@dataclass(frozen=True)
class Compiled(Handwritten):
    """The same problem, solved by AMICI."""

    @classmethod
    def of(cls, problem: Handwritten) -> "Compiled":
        return cls(*(getattr(problem, item.name) for item in fields(problem)))

    @functools.cached_property
    def _parts(self) -> tuple[Any, Any, list[int]]:
        model = _compiled(self.slopes, self.start, len(self.priors))
        model.set_timepoints(self.times)
        return model, model.create_solver(), [int(name[1:]) for name in model.get_free_parameter_ids()]

    def means(self, p: Any, rtol: float, plain: bool = True) -> np.ndarray:
        from amici.sim.sundials import run_simulation

        model, solver, order = self._parts
        model.set_free_parameters([float(p[index]) for index in order])
        solver.set_relative_tolerance(rtol)
        solver.set_absolute_tolerance(rtol)
        return np.asarray(self.observe(run_simulation(model, solver).x, p))


def by_pypesto(
    problem: Handwritten, data: np.ndarray, rtol: float, best: np.ndarray, seconds: float, seed: int
) -> Sample:
    """One chain of adaptive Metropolis from the best fit. The first quarter is warm-up."""
    import arviz
    import pypesto
    import pypesto.sample

    np.random.seed(seed)  # noqa: NPY002 (pyPESTO draws from NumPy's global generator)
    objective = pypesto.Objective(fun=lambda logs: -problem.log_posterior(logs, data, rtol))
    sampler = pypesto.sample.AdaptiveMetropolisSampler({"show_progress": False, "cov0": 1e-4})
    sampler.initialize(pypesto.Problem(objective, np.log(best) - 15, np.log(best) + 15), np.log(best))
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline:
        sampler.sample(200)
    chain = sampler.get_samples().trace_x[0]
    kept = chain[len(chain) // 4 :]
    return np.exp(kept), min(float(arviz.ess(column[None])) for column in kept.T)
