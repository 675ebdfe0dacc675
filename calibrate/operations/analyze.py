"""All that can be said of a model without data. The keys are those of `calibrate analyze --json`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.analysis import epidemic, periodic, thresholds
from calibrate.analysis.equilibria import MOST_SEARCHED, Equilibrium, equilibria
from calibrate.analysis.formulas import r0_formulas
from calibrate.analysis.next_generation import CONVENTIONS, NextGeneration
from calibrate.analysis.reference_state import describe_other_equilibrium, first_cases_left_out, undefined_r0
from calibrate.core.arrays import Values
from calibrate.core.errors import InputError, at
from calibrate.core.limits import MOST_INFECTED
from calibrate.core.messages import say
from calibrate.core.progress import announced
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import ZERO, names_in, parse
from calibrate.model.time_varying import start_time
from calibrate.operations.estimates import describe_estimates
from calibrate.operations.simulate import check_solution, even_times, negative_state
from calibrate.results.summaries.records import Json, strict
from calibrate.results.warnings.collect import negative_state_warnings
from calibrate.study.loading import Config

# One season, or a decade for a slow disease that is modelled in years.
_HORIZON = {"day": 365.0, "week": 52.0, "year": 10.0}
# Four to a day, over a year.
_COURSE_POINTS = 1460
# Each threshold takes over a hundred eigenvalue problems of this size.
_MOST_FOR_THRESHOLDS = 100
_PERIODIC = say("per generation, over the seasonal cycle: infection can invade if it is above 1")


def horizon(config: Config) -> float:
    return config.spec.epidemic.until or _HORIZON[config.model.time_unit]


def epidemic_course(config: Config, values: Values) -> epidemic.EpidemicCurve:
    """By the config's [epidemic] table, with defaults from the model for what that leaves out."""
    model, section, solver = config.model, config.spec.epidemic, config.simulation_solver
    with at(config.path, "[epidemic] level"):
        level = model.parse_level(section.level) if section.level else epidemic.infectious_hosts(model)
    with at(config.path, "[epidemic] population"):
        population = (
            epidemic.host_population(model)
            if section.population is None
            else parse(section.population, model.scope())
        )
        if names_in(population) & {"t", *model.states}:
            raise InputError(
                "`{population}` changes in time. Use parameters only.",
                "invalid-value",
                population=section.population,
            )
    every = section.every or solver.step or horizon(config) / _COURSE_POINTS
    times = even_times(horizon(config), every, start_time(model, values))
    return epidemic.course(model, values, times, solver, level, population, section.threshold)


def _complex(values: Any) -> list[Json]:
    return [{"real": value.real + 0.0, "imag": value.imag + 0.0} for value in values]


def _equilibrium(model: OdeModel, equilibrium: Equilibrium) -> Json:
    return {
        "kind": equilibrium.kind,
        "state": dict(zip(model.labels, equilibrium.state + 0.0, strict=True)),
        "eigenvalues": _complex(equilibrium.stability.eigenvalues),
        "stable": equilibrium.stability.verdict == "stable",
        "verdict": equilibrium.stability.verdict,
        "routh_hurwitz": equilibrium.stability.routh_hurwitz,
        "period": equilibrium.stability.period,
    }


def _equilibria(model: OdeModel) -> Iterator[Json | str]:
    if periodic.depends_on_time(model):
        yield say("The equations depend on time, so they have no equilibria.")
    elif len(model.labels) > MOST_SEARCHED:
        yield say("Equilibria are not searched for in a system of over {limit} states.", limit=MOST_SEARCHED)
    else:
        feasible = [equilibrium for equilibrium in equilibria(model) if equilibrium.feasible]
        yield {"equilibria": [_equilibrium(model, equilibrium) for equilibrium in feasible]}
        for equilibrium in feasible:
            if equilibrium.kind == "disease-free":
                yield from describe_other_equilibrium(NextGeneration(model), equilibrium.state)


def _reproduction(model: OdeModel) -> Iterator[Json | str]:
    try:
        numbers = NextGeneration(model)
    except InputError as error:
        yield say("There is no R0, since {error}", error=error)
        return
    basic, initial = numbers.basic({}), numbers.initial({})
    yield dict(
        zip(
            CONVENTIONS,
            (basic.generation[0], basic.host[0], initial.generation[0], initial.host[0]),
            strict=True,
        )
    )
    yield {"conventions": {**CONVENTIONS, "R0_periodic": _PERIODIC}}
    yield from map(str, [*undefined_r0(numbers, {}), *first_cases_left_out(numbers, {})])
    if np.isinf(basic.host[0]) and np.isfinite(basic.generation[0]):
        yield say("R0_host is infinite: infection persists without the host.")
    if len(model.network) == 1:
        yield {
            "formulas": {
                name: None if text is None else str(text) for name, text in r0_formulas(model).items()
            }
        }
    if len(model.infected) * len(model.network) > _MOST_FOR_THRESHOLDS:
        yield say(
            "Thresholds and R0_periodic are left out for over {limit} infected states.",
            limit=_MOST_FOR_THRESHOLDS,
        )
        return
    tables = {name for name, (_, labels) in model.strata.family_of().items() if len(labels) > 1}
    names = [name for name in model.visible_defaults if not model.is_replaced(name) and name not in tables]
    moving = thresholds.elasticities(numbers, names)
    yield {"elasticities": {name: {"R0": r0, "R0_host": host} for name, (r0, host) in moving.items()}}
    critical = {
        name: thresholds.threshold(numbers, name)
        for name in names
        if name in moving or not model.value_of(name)
    }
    yield {
        "thresholds": {name: value for name, value in critical.items() if name in moving or value is not None}
    }
    if cycle := periodic.periodic_r0(model if model.start == 0 else replace(model, start=ZERO)):
        yield {"R0_periodic": cycle.r0, "cycle": {"period": cycle.period, "means": cycle.means}}
    elif periodic.depends_on_time(model):
        yield say("There is no R0_periodic: the equations have no period, or no disease-free cycle.")


def _timing(model: OdeModel) -> Iterator[str]:
    if model.start != 0:
        yield say(
            "The initial values hold at t = {time}, and the reproduction numbers are those of that moment.",
            time=start_time(model, {}),
        )
    if model.events:
        yield say(
            "R0, the thresholds and the equilibria are those of the equations alone, without the moves in "
            "[[change]]. The effective numbers and the course of the epidemic allow for them."
        )
    if any(event.period < np.inf and event.finish == np.inf for event in model.events):
        yield say(
            "A move repeats for ever, so the model need not settle at an equilibrium, and infection may die "
            "out though R0 is above 1. Simulate it to see."
        )


def _epidemic(config: Config) -> Iterator[Json | str]:
    curve = epidemic_course(config, {})
    yield {"warnings": [entry.to_json() for entry in negative_state_warnings(curve.negative)]}
    try:
        check_solution(config.model, curve.solution, curve.times, config.simulation_solver)
    except InputError as error:
        yield say("There is no epidemic to describe, since {error}", error=error)
        return
    measures = {name: value[0] for name, value in curve.measures().items()}
    peaks = [{"time": time, "height": height} for time, height in curve.peaks()]
    rule = {"until": horizon(config), "threshold": config.spec.epidemic.threshold, "line": curve.line[0]}
    yield {"epidemic": {**measures, "peaks": peaks, **rule}}
    if measures["end"] == horizon(config):
        yield say("The epidemic is not over by the last time. Raise {option:until} to see its end.")


@announced(say("Analysing the model"))
def analyze(config: Config) -> Json:
    """Each part yields keys of the result, or a note on why something is absent."""
    model = config.model
    result: Json = {
        "title": config.title,
        "time_unit": model.time_unit,
        "R0": None,
        "R0_host": None,
        "R0_periodic": None,
        "equilibria": [],
    }
    parts: list[Json | str] = [*describe_estimates(config), *_timing(model), *_equilibria(model)]
    if model.infected:
        parts += [*_reproduction(model), *_epidemic(config)]
    else:
        parts.append(say('The model lists no "infected" states, so it has no R0.'))
        parts.append(
            {
                "warnings": [
                    entry.to_json()
                    for entry in negative_state_warnings(negative_state(model, {}, horizon(config)))
                ]
            }
        )
    if 1 < len(model.network) <= MOST_INFECTED:
        eigenvalues = np.sort(
            np.round(np.linalg.eigvals(model.network.coupling.toarray()).astype(complex), 12)
        )[::-1]
        parts.append({"network": {"patches": model.network.names, "eigenvalues": _complex(eigenvalues)}})
    for part in parts:
        result |= part if isinstance(part, dict) else {}
    return {**strict(result), "notes": [part for part in parts if isinstance(part, str)]}
