"""These functions tabulate curves with their quantiles: the fit beside the data, and the hidden course."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calibrate.analysis.epidemic import evaluate_along
from calibrate.analysis.next_generation import NextGeneration, ReproductionNumbers, r0_depends_on_time
from calibrate.core.arrays import Floats, Values
from calibrate.core.python_objects import PythonObject
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.model.model import take_draws
from calibrate.model.symbolic.formula import Formula
from calibrate.series.incomplete import HIGH, KNOWN, LOW, get_nowcast
from calibrate.series.series import format_moment

LEVELS = (2.5, 5, 25, 50, 75, 95, 97.5)
# Enough for a smooth line across a figure.
_COURSE_POINTS = 240
# A level is sparse if two of its times are further apart than this share of the fitted span.
_SPARSE = 0.1


def compute_quantiles(draws: Floats, prefix: str = "", levels: Sequence[float] = LEVELS) -> dict[str, Floats]:
    """Return quantiles over the last axis, under keys such as `q2.5`, each after `prefix`.

    Each quantile is one of the draws, so counts stay whole.
    """
    by_level = np.quantile(draws, np.array(levels) / 100, axis=-1, method="inverted_cdf")
    return {f"{prefix}q{level:g}": row for level, row in zip(levels, by_level, strict=True)}


def build_fit_table(problem: Problem, columns: Sequence[dict[str, Floats]]) -> pd.DataFrame:
    """Return the content of `fit.csv`: a row for each period of each series, with its `columns`."""
    frames = []
    for number, (observed, curves) in enumerate(zip(problem.observed, columns, strict=True), 1):
        series = observed.series
        periods = {
            "start": list(map(format_moment, series.start)),
            "end": list(map(format_moment, series.end)),
        }
        about = {"censored": series.censored if series.is_censored.any() else None, "tested": observed.tested}
        if (nowcast := get_nowcast(series)) is not None:
            about |= {KNOWN: nowcast.known, LOW: nowcast.low, HIGH: nowcast.high}
        more = {name: column for name, column in about.items() if column is not None}
        frames.append(pd.DataFrame({"series": number, **periods, "observed": series.value, **curves, **more}))
    return (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=["series", "start", "end", "observed"])
    )


def _is_sparse_level(problem: Problem, observed: ObservedSeries) -> bool:
    """Return whether straight lines between the times of a level would hide the model's course."""
    if observed.kind != "level" or observed.notification or isinstance(observed.text, PythonObject):
        return False
    gaps = np.diff(np.unique(observed.finish))
    return not len(gaps) or bool(gaps.max() > _SPARSE * problem.span)


def _trace_sparse_levels(
    problem: Problem, values: Values, times: Floats, states: Floats
) -> dict[str, Floats]:
    """Return the curve `[time, draw]` of each sparse level, by the number of its series."""
    return {
        str(number): observed.select_patch(
            evaluate_along(problem.model, observed.expression, values, times, states)
        )
        for number, observed in enumerate(problem.observed, 1)
        if _is_sparse_level(problem, observed)
    }


def _trace_reproduction_numbers(
    matrix: NextGeneration, values: Values, times: Floats, states: Floats
) -> dict[tuple[str, str], Floats]:
    """Return the curves `[time, draw]` of Rt and R0, by their kind and name in `course.csv`.

    A large next-generation matrix is followed for only the first of the draws.
    """
    count = matrix.limit_draws(states.shape[-1])
    values, shape = take_draws(values, slice(count)), (len(times), count)
    # Each time of each draw is treated as a draw of its own, so that one call serves them all.
    repeated = {name: np.broadcast_to(value, shape).ravel() for name, value in values.items()}
    repeated["t"] = moments = np.repeat(times, count)
    effective = matrix.compute_effective(repeated, moments, np.hstack(list(states[..., :count])))
    if r0_depends_on_time(matrix.model):
        basic = matrix.compute_basic_at(repeated, moments)
    else:
        constant = matrix.compute_basic(values)
        basic = ReproductionNumbers(
            np.tile(constant.generation, len(times)), np.tile(constant.host, len(times))
        )
    return {
        ("number", "R_effective"): effective.generation.reshape(shape),
        ("number", "R_effective_host"): effective.host.reshape(shape),
        ("basic", "R0"): basic.generation.reshape(shape),
        ("basic", "R0_host"): basic.host.reshape(shape),
    }


def build_course_table(problem: Problem, values: Values) -> pd.DataFrame:
    """Return the content of `course.csv`: quantiles of the draws' curves over the fitted span.

    The curves are the states, the parameters that change in time, Rt and R0, and the levels that have few
    observations.
    """
    times = np.linspace(0, problem.span, _COURSE_POINTS + 1) if problem.span else np.zeros(1)
    states = problem.predictor.solve_states(values, times)
    model = problem.model
    compartments = model.sum_states(model.state_totals | model.whole_states, states)
    curves = {("state", name): path for name, path in compartments.items()}
    time_varying = {
        name: model.time_varying[name] for name in model.strata.sample_members(model.time_varying)
    }
    if time_varying and len(model.network) == 1:
        known = {**problem.model.defaults, **values, "t": times[:, None]}
        paths = Formula(list(time_varying.values()))(known, (len(times), states.shape[-1]))
        curves |= {("parameter", name): path for name, path in zip(time_varying, paths, strict=True)}
    if problem.next_generation is not None:
        curves |= _trace_reproduction_numbers(problem.next_generation, values, times, states)
    levels = _trace_sparse_levels(problem, values, times, states)
    curves |= {("series", number): curve for number, curve in levels.items()}
    frames = [
        pd.DataFrame({"kind": kind, "name": name, "t": times, **compute_quantiles(draws)})
        for (kind, name), draws in curves.items()
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["kind", "name", "t"])
