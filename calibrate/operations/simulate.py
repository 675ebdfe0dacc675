"""Simulating a model for a user: checked arguments in, labelled arrays out."""

import math
import reprlib
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from calibrate.analysis.positivity import Negative, find_negative, negative_in
from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.limits import MOST_TIMES
from calibrate.core.messages import join_messages, name_option, say
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.formula import Formula
from calibrate.solvers.integrator import Integrator, Solver
from calibrate.solvers.solution import CAUSES, Outcome, Solution
from calibrate.solvers.switches import state_switches

# With fewer output times than this, a compartment could go below zero and come back unseen.
_FINE_TIMES = 2000


def checked_numbers(given: Any, what: str) -> Floats:
    try:
        if np.asarray(given).dtype.kind in "mM" or getattr(getattr(given, "dtype", None), "kind", "") == "M":
            raise TypeError  # NumPy would take dates and durations as counts of nanoseconds
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "{what:term} is {given}. Give a number, or a list of numbers.",
            "invalid-value",
            what=what,
            given=reprlib.repr(given),
        ) from None
    if numbers.ndim > 1 or not numbers.size:
        raise InputError(
            "{what:term} has the shape {shape}. Give a number, or a flat list of numbers.",
            "invalid-value",
            what=what,
            shape=numbers.shape,
        )
    if not np.isfinite(numbers).all():
        raise InputError(
            "{what:term} has the value {value}. Give finite numbers.",
            "invalid-value",
            what=what,
            value=numbers[~np.isfinite(numbers)].flat[0],
        )
    return numbers


def by_name(given: Any) -> dict[str, Any]:
    """A dict, or a pandas DataFrame or Series."""
    if given is not None and not hasattr(given, "items"):
        raise InputError(
            '{given} does not give values by name. Give a dict, such as {{"beta": [0.3, 0.6]}}.',
            "invalid-value",
            given=reprlib.repr(given),
        )
    return {} if given is None else dict(given.items())


def checked_values(model: OdeModel, parameters: Values | None) -> dict[str, Floats]:
    parameters = by_name(parameters)
    model.check_parameters(parameters)
    values = {
        name: checked_numbers(value, say('the parameter "{name}"', name=name))
        for name, value in parameters.items()
    }
    values = {name: value.reshape(()) if value.size == 1 else value for name, value in values.items()}
    sizes = {name: value.size for name, value in values.items() if value.ndim}
    if len(set(sizes.values())) > 1:
        raise InputError(
            "the arrays {names} have the lengths {lengths}. Make them equally long.",
            "conflict",
            names=quote_names(sizes),
            lengths=list(sizes.values()),
        )
    return values


def checked_times(times: Any, model: OdeModel) -> Floats:
    numbers = np.atleast_1d(checked_numbers(times, "times"))
    if (numbers[0] < 0 and model.start == 0) or np.any(np.diff(numbers) <= 0):
        raise InputError(
            "times must increase, and start at 0 or later: the initial state is at t = 0.", "invalid-value"
        )
    return numbers


def even_times(until: float, every: float, start: float = 0.0) -> Floats:
    """The multiples of `every`, and `until`. A `start` before 0 comes first."""
    for name, value in ((name_option("until"), until), (name_option("every"), every)):
        if not 0 < value < math.inf:
            raise InputError(
                "{name} is {value:g}. Give a number above 0.", "invalid-value", name=name, value=value
            )
    if (until - min(start, 0.0)) / every > MOST_TIMES:
        raise InputError(
            "{option:until={until:g}} with {option:every={every:g}} makes over {limit:,} rows. Raise "
            "{option:every}.",
            "too-large",
            until=until,
            every=every,
            limit=MOST_TIMES,
        )
    first, last = (math.ceil(abs(end) / every * (1 - 1e-12)) for end in (min(start, 0.0), until))
    return np.concatenate([[start] * (start < 0), every * np.arange(min(1 - first, 0), last), [until]])


@lru_cache(maxsize=16)
def _integrator(model: OdeModel) -> Integrator:
    return Integrator(model)


def negative_state(model: OdeModel, values: Values, until: float) -> Negative | None:
    return find_negative(model, values, until, _integrator(model).rough_states)


def warn_of(negative: Negative | None) -> None:
    if negative:
        warnings.warn(join_messages(*negative.messages), stacklevel=5)


def check_solution(model: OdeModel, solution: Solution, times: Floats, solver: Solver) -> None:
    """An error if no draw could be solved, and a warning if some could not."""
    failed = np.flatnonzero(solution.failed)
    if not len(failed):
        return
    broken = np.flatnonzero(~np.isfinite(solution.values[:, :, failed[0]]).all(axis=1))
    when = say(" by t = {time:g}", time=times[broken[0]]) if len(broken) and broken[0] else ""
    way = (
        say("Check the parameter values.")
        if solver.method == "auto" and not solver.step
        else say('Try a smaller step, or the method "auto" without a step.')
    )
    if solution.outcome[failed[0]] in (Outcome.OVER_BUDGET, Outcome.STIFF):
        for name, states in list(state_switches(model).items())[:1]:
            way = say(
                '"{name}" has a step() of {names}, which can hold it at the threshold. Write a smooth '
                "switch, such as (1 + tanh(x / width)) / 2 for step(x){ending}",
                name=name,
                names=quote_names(states),
                ending="." if solver.method == "auto" else say(', or use the method "auto".'),
            )
    reason = join_messages(CAUSES[Outcome(solution.outcome[failed[0]])], when, ". ", way, separator="")
    if len(failed) == len(solution.outcome):
        raise InputError("the model could not be solved: {reason}", "unsolvable", reason=reason)
    warnings.warn(
        say(
            "{count} of {other_count} draws hold NaN. In draw {failed:d}, {reason}",
            count=len(failed),
            other_count=len(solution.outcome),
            failed=failed[0],
            reason=reason,
        ),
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
                say(
                    '"{name}" is known up to t = {end:g}, and keeps its last value after that.',
                    name=name,
                    end=end,
                ),
                stacklevel=4,
            )
    return solution


def simulate(model: OdeModel, times: Any, parameters: Values | None, solver: Solver) -> xr.Dataset:
    times = checked_times(times, model)
    solution = solve(model, times, parameters, solver)
    return xr.Dataset(
        {state: (("draw", "time"), solution.values[:, index].T) for index, state in enumerate(model.labels)},
        {"draw": np.arange(len(solution.outcome)), "time": times},
        {"method": solver.method, "steps": int(solution.steps.max()), "evaluations": solution.evaluations},
    )


def evaluated(
    model: OdeModel, texts: list[str], times: Floats, paths: Floats, values: Values
) -> dict[str, Floats]:
    """Each expression in each patch, along `paths[time, state of a patch]`."""
    if not texts:
        return {}
    with at(name_option("also")):
        terms = {text: model.parse_level(model.strata.bind(text)) for text in texts}
    shape = len(model.network), len(times)
    states = dict(zip(model.states, paths.T.reshape(-1, *shape), strict=True))
    columns = Formula(list(terms.values()))(
        {**model.broadcast_parameters(values), **states, "t": times}, shape
    )
    return dict(zip(model.network.labels(terms), columns.reshape(-1, len(times)), strict=True))
