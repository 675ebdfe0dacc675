"""Simulating a model for a user: checked arguments in, labelled arrays out."""

import math
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from calibrate.analysis.positivity import Negative, find_negative, negative_in
from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, listing
from calibrate.core.limits import MOST_TIMES
from calibrate.model.model import OdeModel
from calibrate.solvers.integrator import Integrator, Solver
from calibrate.solvers.solution import CAUSES, Outcome, Solution
from calibrate.solvers.switches import state_switches

# With fewer output times than this, a compartment could go below zero and come back unseen.
_FINE_TIMES = 2000


def _numbers(given: Any, what: str) -> Floats:
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} is {given!r}. Give a number, or a list of numbers.") from None
    if numbers.ndim > 1 or not numbers.size:
        raise InputError(f"{what} has the shape {numbers.shape}. Give a number, or a flat list of numbers.")
    if not np.isfinite(numbers).all():
        raise InputError(
            f"{what} has the value {numbers[~np.isfinite(numbers)].flat[0]}. Give finite numbers."
        )
    return numbers


def checked_values(model: OdeModel, parameters: Values | None) -> dict[str, Floats]:
    model.check_parameters(parameters or {})
    values = {name: _numbers(value, f'the parameter "{name}"') for name, value in (parameters or {}).items()}
    values = {name: value.reshape(()) if value.size == 1 else value for name, value in values.items()}
    sizes = {name: value.size for name, value in values.items() if value.ndim}
    if len(set(sizes.values())) > 1:
        raise InputError(
            f"the arrays {listing(sizes)} have the lengths {list(sizes.values())}. Make them equally long."
        )
    return values


def checked_times(times: Any) -> Floats:
    found = np.atleast_1d(_numbers(times, "times"))
    if found[0] < 0 or np.any(np.diff(found) <= 0):
        raise InputError("times must increase, and start at 0 or later: the initial state is at t = 0.")
    return found


def even_times(until: float, every: float) -> Floats:
    for name, value in (("--until", until), ("--every", every)):
        if not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}. Give a number above 0.")
    if until / every > MOST_TIMES:
        raise InputError(
            f"--until {until:g} with --every {every:g} makes over {MOST_TIMES:,} rows. Raise --every."
        )
    return np.append(every * np.arange(math.ceil(until / every * (1 - 1e-12))), until)


@lru_cache(maxsize=16)
def _integrator(model: OdeModel) -> Integrator:
    return Integrator(model)


def negative_state(model: OdeModel, values: Values, until: float) -> Negative | None:
    return find_negative(model, values, until, _integrator(model).rough_states)


def warn_of(negative: Negative | None) -> None:
    if negative:
        warnings.warn(" ".join(map(str, negative.messages)), stacklevel=5)


def check_solution(model: OdeModel, solution: Solution, times: Floats, solver: Solver) -> None:
    """An error if no draw could be solved, and a warning if some could not."""
    failed = np.flatnonzero(solution.failed)
    if not len(failed):
        return
    broken = np.flatnonzero(~np.isfinite(solution.values[:, :, failed[0]]).all(axis=1))
    when = f" by t = {times[broken[0]]:g}" if len(broken) and broken[0] else ""
    way = (
        "Check the parameter values."
        if solver.method == "auto" and not solver.step
        else 'Try a smaller step, or the method "auto" without a step.'
    )
    if solution.outcome[failed[0]] in (Outcome.OVER_BUDGET, Outcome.STIFF):
        for name, states in list(state_switches(model).items())[:1]:
            way = (
                f'"{name}" has a step() of {listing(states)}, which can hold it at the threshold. Write a '
                "smooth switch, such as (1 + tanh(x / width)) / 2 for step(x)"
                + ("." if solver.method == "auto" else ', or use the method "auto".')
            )
    reason = f"{CAUSES[Outcome(solution.outcome[failed[0]])]}{when}. {way}"
    if len(failed) == len(solution.outcome):
        raise InputError(f"the model could not be solved: {reason}")
    warnings.warn(
        f"{len(failed)} of {len(solution.outcome)} draws hold NaN. In draw {failed[0]}, {reason}",
        stacklevel=5,
    )


def solve(model: OdeModel, times: Floats, parameters: Values | None, solver: Solver) -> Solution:
    values = checked_values(model, parameters)
    solution = _integrator(model).solve(values, times, solver)
    check_solution(model, solution, times, solver)
    is_coarse = np.diff(times, prepend=0.0).max() > times[-1] / _FINE_TIMES
    between = negative_state(model, values, times[-1]) if is_coarse else None
    warn_of(between or negative_in(model, values, times, solution.values))
    for name, end in model.known_until.items():
        if times[-1] > end + 1e-6:
            warnings.warn(
                f'"{name}" is known up to t = {end:g}, and keeps its last value after that.', stacklevel=4
            )
    return solution


def simulate(model: OdeModel, times: Any, parameters: Values | None, solver: Solver) -> xr.Dataset:
    times = checked_times(times)
    solution = solve(model, times, parameters, solver)
    return xr.Dataset(
        {state: (("draw", "time"), solution.values[:, index].T) for index, state in enumerate(model.labels)},
        {"draw": np.arange(len(solution.outcome)), "time": times},
        {"method": solver.method, "steps": int(solution.steps.max()), "evaluations": solution.evaluations},
    )
