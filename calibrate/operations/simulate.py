"""A model is simulated here for a user, whose arguments are checked first."""

import contextlib
import math
import reprlib
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from calibrate.analysis.positivity import NegativeCompartment, find_negative, find_negative_in_paths
from calibrate.core.arrays import Floats, Values
from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.limits import MOST_TIMES
from calibrate.core.messages import join_messages, name_option, say, say_counted
from calibrate.core.progress import announce
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import parse_constant
from calibrate.model.symbolic.formula import Formula
from calibrate.model.time_varying import find_start_time
from calibrate.operations.estimates import describe_estimates
from calibrate.series.clock import Clock
from calibrate.solvers.integrator import Integrator, Solver
from calibrate.solvers.solution import CAUSES, Outcome, Solution
from calibrate.solvers.switches import find_state_switches
from calibrate.study.loading import Config

# With fewer output times than this, a compartment could go below zero and come back unseen.
_FINE_TIMES = 2000


def parse_numbers(given: Any, what: str) -> Floats:
    """Return an argument as one finite number or a flat array of them. Errors call it `what`."""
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


def index_by_name(given: Any) -> dict[str, Any]:
    """Return a mapping, a DataFrame or a pandas Series as a dict. None gives an empty one."""
    if given is not None and not hasattr(given, "items"):
        raise InputError(
            '{given} does not give values by name. Give a dict, such as {{"beta": [0.3, 0.6]}}.',
            "invalid-value",
            given=reprlib.repr(given),
        )
    return {} if given is None else dict(given.items())


def _parse_parameter(name: str, value: Any) -> Floats:
    """Return a parameter's values as an array. Text is a constant expression, such as "1/7"."""
    if isinstance(value, str):
        with at(join_messages(name_option("parameters"), name)):
            value = parse_constant(value)
    return parse_numbers(value, say('the parameter "{name}"', name=name))


def parse_values(model: OdeModel, parameters: Any) -> dict[str, Floats]:
    """Return a user's parameter values by name, each a scalar or an array with one value for each draw."""
    values = {name: _parse_parameter(name, value) for name, value in index_by_name(parameters).items()}
    with at(name_option("parameters")):
        model.check_parameters(values)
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


def parse_scalars(model: OdeModel, parameters: Any) -> dict[str, float]:
    """Return a user's parameter values by name, for an operation that takes one value of each."""
    values = parse_values(model, parameters)
    if arrays := [name for name, value in values.items() if value.ndim]:
        raise InputError(
            'give one value for "{name}". For a batch use the methods of a Model, or {command:sweep}.',
            "invalid-value",
            name=arrays[0],
        )
    return {name: float(value) for name, value in values.items()}


def parse_times(times: Any, model: OdeModel) -> Floats:
    """Return a user's output times as an increasing array. They may be negative if the model has a start."""
    numbers = np.atleast_1d(parse_numbers(times, "times"))
    if (numbers[0] < 0 and model.start == 0) or np.any(np.diff(numbers) <= 0):
        raise InputError(
            "times must increase, and start at 0 or later: the initial state is at t = 0.", "invalid-value"
        )
    return numbers


def parse_series_times(times: Any, clock: Clock, model: OdeModel) -> Floats:
    """Return the model's times for a user's dates, or for the times of a series that has no dates.

    Where there is a calendar, plain numbers are the model's own times.
    """
    if not clock.dated:
        return parse_times(clock.to_times(np.atleast_1d(parse_numbers(times, "times"))), model)
    if (given := np.atleast_1d(times)).dtype.kind in "MOU":
        with contextlib.suppress(TypeError, ValueError):  # what is no date is refused below
            times = clock.to_times(given.astype("datetime64[D]"))
    return parse_times(times, model)


def make_even_times(until: float, every: float, start: float = 0.0) -> Floats:
    """Return the multiples of `every` before `until`, and then `until`. A negative `start` comes first."""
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
    multiples = every * np.arange(min(1 - first, 0), last)
    return np.concatenate([[start] if start < 0 else [], multiples, [until]])


@lru_cache(maxsize=16)
def _get_integrator(model: OdeModel) -> Integrator:
    """Return the model's integrator, which is kept so that its kernels are compiled only once."""
    return Integrator(model)


def find_negative_state(model: OdeModel, values: Values, until: float) -> NegativeCompartment | None:
    """Return a compartment that goes below zero before the time `until`, or None if none does."""
    return find_negative(model, values, until, _get_integrator(model).solve_roughly)


def check_solution(model: OdeModel, solution: Solution, times: Floats, solver: Solver) -> None:
    """Raise InputError if no draw could be solved, and warn if only some could not. Both say what to try."""
    failed = np.flatnonzero(solution.failed)
    if not len(failed):
        return
    broken = np.flatnonzero(~np.isfinite(solution.values[:, :, failed[0]]).all(axis=1))
    when = say(" by t = {time:g}", time=times[broken[0]]) if len(broken) and broken[0] else ""
    advice = (
        say("Check the parameter values.")
        if solver.method == "auto" and not solver.step
        else say('Try a smaller step, or the method "auto" without a step.')
    )
    if solution.outcome[failed[0]] in (Outcome.OVER_BUDGET, Outcome.STIFF):
        for name, states in list(find_state_switches(model).items())[:1]:
            advice = say(
                '"{name}" has a step() of {names}, which can hold it at the threshold. Write a smooth '
                "switch, such as (1 + tanh(x / width)) / 2 for step(x){ending}",
                name=name,
                names=quote_names(states),
                ending="." if solver.method == "auto" else say(', or use the method "auto".'),
            )
    reason = join_messages(CAUSES[Outcome(solution.outcome[failed[0]])], when, ". ", advice, separator="")
    if len(failed) == len(solution.outcome):
        raise InputError("the model could not be solved: {reason}", "unsolvable", reason=reason)
    warnings.warn(
        say_counted(
            "{count} of {total} draws holds NaN. In draw {failed:d}, {reason}",
            "{count} of {total} draws hold NaN. In draw {failed:d}, {reason}",
            count=len(failed),
            total=len(solution.outcome),
            failed=failed[0],
            reason=reason,
        ),
        stacklevel=4,
    )


def solve(model: OdeModel, times: Floats, values: Values, solver: Solver) -> Solution:
    """Solve the model at `times`. Warn of negative compartments, and of covariates that end too early."""
    solution = _get_integrator(model).solve(values, times, solver)
    check_solution(model, solution, times, solver)
    is_coarse = np.diff(times, prepend=0.0).max() > times[-1] / _FINE_TIMES
    between = find_negative_state(model, values, times[-1]) if is_coarse else None
    if negative := between or find_negative_in_paths(model, values, times, solution.values):
        warnings.warn(join_messages(*negative.messages), stacklevel=3)
    for name, end in model.known_until.items():
        if times[-1] > end + 1e-6:
            warnings.warn(
                say(
                    '"{name}" is known up to t = {end:g}, and keeps its last value after that.',
                    name=name,
                    end=end,
                ),
                stacklevel=3,
            )
    return solution


def _evaluate_expressions(
    model: OdeModel, texts: Sequence[str], times: Floats, paths: Floats, values: Values
) -> dict[str, Floats]:
    """Return each expression's values over time, in each patch, along `paths[time, state of a patch]`."""
    if not texts:
        return {}
    with at(name_option("also")):
        terms = {text: model.parse_level(model.strata.bind_indices(text)) for text in texts}
    shape = len(model.network), len(times)
    states = dict(zip(model.states, paths.T.reshape(-1, *shape), strict=True))
    columns = Formula(list(terms.values()))(
        {**model.broadcast_parameters(values), **states, "t": times}, shape
    )
    return dict(zip(model.network.label_patches(terms), columns.reshape(-1, len(times)), strict=True))


def _divides(step: float, span: float) -> bool:
    return math.isclose(span / step, round(span / step), rel_tol=1e-9)


def tabulate_states(
    config: Config, values: Values, solver: Solver, until: float, every: float | None, also: Sequence[str]
) -> pd.DataFrame:
    """Return a row for each time, with `t`, the compartments and the expressions in `also`.

    A compartment with stages has one column, their sum. `attrs["notes"]` says what was assumed.
    """
    model, notes = config.model, describe_estimates(config, values)
    if every is None:
        every = 1.0 if solver.step is None or _divides(solver.step, 1.0) else solver.step
    times = make_even_times(until, every, find_start_time(model, values))
    if solver.step is not None and not _divides(solver.step, every):
        step = every / math.ceil(every / solver.step)
        notes.append(say("the step is {step:g}, so as to land on every row", step=step))
    with announce(say("Simulating")):
        paths = solve(model, times, values, solver).values[:, :, 0]
        expressions = _evaluate_expressions(model, also, times, paths, values)
        if model.strata.stages:
            paths = np.column_stack(list(model.sum_states(model.whole_states, paths).values()))
    headings = ["t", *model.network.label_patches(model.whole_states), *expressions]
    table = pd.DataFrame(np.column_stack([times, paths, *expressions.values()]), columns=headings)
    table.attrs["notes"] = notes
    return table
