"""A run's scenarios, each on the same posterior draws as the run without it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import sympy

from calibrate.analysis.next_generation import matrices
from calibrate.arrays import Floats, Mask, Values
from calibrate.data.series import label
from calibrate.errors import InputError, at, listing
from calibrate.files.documents import parse_toml, read_document, validate
from calibrate.files.lookup import find
from calibrate.inference.problem import Problem
from calibrate.modeling.expressions import names_in
from calibrate.modeling.model import count_draws, take_draws
from calibrate.modeling.model_file import read_model
from calibrate.prediction import control, forecasts
from calibrate.workflows.bands import quantiles
from calibrate.workflows.changes import period_of
from calibrate.workflows.config import make_config, names_used
from calibrate.workflows.outlook import basis, carried_on, check_weeks, periods_in, posterior_draws
from calibrate.workflows.run_folder import StoredRun
from calibrate.workflows.schema import ConfigFile
from calibrate.workflows.study import Study, make_study
from calibrate.workflows.summary import Json, strict

#: The name that the tables give to the fit without any scenario.
BASELINE = ""
NEW_INFECTIONS = "new infections"
_FOLLOWED_FOR = 26  # weeks after the last scenario begins, unless the data go further
_DRAWS_FOR_CUT, _TIMES_FOR_CUT = 1024, 27


@dataclass(frozen=True)
class Scenarios:
    """`curves` has the quantiles of the expected cases in each period, under each scenario."""

    study: Study
    problem: Problem
    summary: Json
    curves: pd.DataFrame


def with_scenarios_of(study: Study, name: str | Path) -> Study:
    """The run's own problem, with the [scenarios] and [outlook] of another file, which need hold no more.

    Of its [set] and [estimate], only the new names count. The data have no say in those.
    """
    path, own = find(name, "configs"), study.config
    other = parse_toml(read_document(path), str(path))
    validate({**other, "model": ""}, ConfigFile, str(path))
    content = {**own.content, "scenarios": other.get("scenarios", {}), "outlook": other.get("outlook", {})}
    before, now = names_used(own.file, own.path), names_used(validate(content, ConfigFile, str(path)), path)
    dropped = before - now - set(read_model(own.file.model, own.path.parent).parameters)
    added = now - set(own.model.parameters)
    for key in ("set", "estimate"):
        content[key] = {name: text for name, text in own.content.get(key, {}).items() if name not in dropped}
        content[key] |= {name: text for name, text in other.get(key, {}).items() if name in added}
    try:
        return make_study(make_config(own.path, own.text, content), study.seed)
    except InputError as error:  # the run's own part was checked when it ran
        raise InputError(str(error).replace(str(own.path), str(path))) from None


def _counting_cases(problem: Problem) -> Problem:
    """With the series that are totals. Where all are levels, with the hosts' new infections instead."""
    if totals := tuple(observed for observed in problem.observed if observed.kind == "total"):
        return replace(problem, observed=totals)
    model, level = problem.model, problem.observed[0]
    rates = [flow.rate for flow in model.flows.values() if flow.infects and flow.target in model.host]
    if not rates:
        raise InputError(
            "there are no cases to count: observe a total, or give the model a flow with infects = true."
        )
    finish = np.append(level.finish[1:], 2 * level.finish[-1] - np.append(0.0, level.finish)[-2])
    series = replace(level.series, name=NEW_INFECTIONS, value=np.full(len(finish), np.nan))
    counted = replace(level, series=series, kind="total", expression=sympy.Add(*rates), finish=finish)
    return replace(problem, observed=(counted,))


def _default_weeks(study: Study) -> int:
    clock, changes = (
        study.problem.clock,
        [own for found in study.config.file.scenarios.values() for own in found],
    )
    latest = max((period_of(change, clock)[0] or 0.0 for change in changes), default=-math.inf)
    return math.ceil(max((latest - study.problem.span) * clock.days / 7 + _FOLLOWED_FOR, 0))


def _effect(name: str, series: str, without: Floats, within: Floats) -> Json:
    """Draw by draw, so that the uncertainty that the two share cancels."""
    before, after = without.sum(axis=0), within.sum(axis=0)
    with np.errstate(all="ignore"):
        share = np.nan_to_num((before - after) / before)
    return {
        "scenario": name,
        "series": series,
        "cases_without": quantiles(before),
        "cases": quantiles(after),
        "averted": {"mean": np.mean(before - after), **quantiles(before - after)},
        "share_averted": quantiles(share),
        # A difference that is within the solver's error is none.
        "probability_of_fewer": np.mean(share > 1e-4),
        "peak": quantiles(within.max(axis=0)),
    }


def _curves(name: str, problem: Problem, means: list[Floats], usable: Mask) -> list[pd.DataFrame]:
    return [
        pd.DataFrame(
            {"scenario": name, "series": number, "start": list(map(label, observed.series.start))}
            | {"end": list(map(label, observed.series.end)), **quantiles(mean[:, usable])}
        )
        for number, (observed, mean) in enumerate(zip(problem.observed, means, strict=True), 1)
    ]


def _r0_terms(problem: Problem) -> set[str]:
    new, other = matrices(problem.model)
    return names_in(*new, *other, *problem.model.disease_free.values())


def _to_cut(study: Study) -> list[str]:
    """Those named in [outlook], or else those that the scenarios change."""
    problem, file = study.problem, study.config.file
    acting = _r0_terms(problem) & set(problem.model.parameters) if problem.model.infected else set()
    changed = [change.parameter for changes in file.scenarios.values() for change in changes]
    names = file.outlook.cut if file.outlook.cut is not None else [own for own in changed if own in acting]
    with at(study.config.place("[outlook] cut")):
        problem.model.check_parameters(name for name in names if name not in problem.model.parameters)
        if idle := [name for name in names if name not in acting]:
            raise InputError(f"the model has no R0 that depends on {listing(idle)}. Remove it from the list.")
    return list(dict.fromkeys(names))


def _cuts(study: Study, draws: Values, probability: float) -> list[Json]:
    problem, model, numbers, names = (
        study.problem,
        study.problem.model,
        study.problem.next_generation,
        _to_cut(study),
    )
    if numbers is None:
        return []
    few = take_draws(draws, np.linspace(0, count_draws(draws) - 1, _DRAWS_FOR_CUT).astype(int))
    few = {**{name: np.full(_DRAWS_FOR_CUT, model.defaults[name]) for name in model.parameters}, **few}
    groups = {name: [own for own in {name, *model.network.labels([name])} if own in few] for name in names}
    moments = {"at_start": np.zeros(1)}
    if "t" in _r0_terms(problem):
        moments["throughout"] = np.linspace(0, problem.span * (1 - 1e-9), _TIMES_FOR_CUT)
    return [
        {"parameter": name}
        | {
            key: control.needed_cut(control.highest_r0(numbers, times), few, groups[name], probability)
            for key, times in moments.items()
        }
        for name in names
    ]


def _problems(study: Study, weeks: int | None) -> tuple[int, dict[str, Problem]]:
    """How many weeks past the data they go, and the problem without and with each scenario."""
    file = study.config.file
    weeks = next(own for own in (weeks, file.outlook.weeks, _default_weeks(study)) if own is not None)
    check_weeks(weeks, 0)
    added = [periods_in(weeks, observed.series, study.problem.clock) for observed in study.problem.observed]
    problems = {BASELINE: _counting_cases(carried_on(study, added))}
    problems |= {name: _counting_cases(carried_on(study, added, name)) for name in file.scenarios}
    baseline = problems[BASELINE]
    for name in file.scenarios:
        if all((period_of(own, baseline.clock)[0] or 0.0) >= baseline.span for own in file.scenarios[name]):
            raise InputError(
                f"{study.config.place(f'[scenarios.{name}]')}: it begins after the last period, so it would "
                "avert nothing. Ask for more weeks."
            )
    return weeks, problems


def has_scenarios(study: Study) -> bool:
    return bool(study.problem.observed and (study.config.file.scenarios or study.config.file.outlook.cut))


def check_scenarios(study: Study) -> None:
    """A fault in them should not wait for the fit."""
    if has_scenarios(study):
        _problems(study, None)
        _to_cut(study)


def scenarios(run: StoredRun, study: Study, weeks: int | None, probability: float | None) -> Scenarios:
    """`study` is the run's, perhaps with other scenarios."""
    file, draws = study.config.file, posterior_draws(run)
    if not file.scenarios and not file.outlook.cut:
        raise InputError(
            f"{study.config.path} has no [scenarios]. Write them in a config, and give it with --config."
        )
    probability = file.outlook.probability if probability is None else probability
    if not 0 < probability < 1:
        raise InputError(f"probability is {probability:g}. Give a number between 0 and 1, such as 0.9.")
    weeks, problems = _problems(study, weeks)
    baseline = problems[BASELINE]
    values = forecasts.completed(baseline, draws, np.random.default_rng(study.stream("forecast")))
    solved = {name: forecasts.solved(problem, values) for name, problem in problems.items()}
    usable = np.all([own for _, own in solved.values()], axis=0)
    if not usable.any():
        raise InputError("no draw could be solved under every scenario. Check their factors and values.")
    means = {name: prediction.means for name, (prediction, _) in solved.items()}
    effects = [
        _effect(name, observed.series.name, without[:, usable], within[:, usable])
        for name in file.scenarios
        for observed, without, within in zip(baseline.observed, means[BASELINE], means[name], strict=True)
    ]
    first = baseline.observed[0].series
    summary = {
        **basis(run, weeks, float(1 - usable.mean())),
        "from": label(first.start[0]),
        "until": label(first.end[-1]),
        "scenarios": effects,
        "probability": probability,
        "cuts": _cuts(study, values, probability),
    }
    curves = [frame for name in problems for frame in _curves(name, baseline, means[name], usable)]
    return Scenarios(study, baseline, strict(summary), pd.concat(curves, ignore_index=True))
