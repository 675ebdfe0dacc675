"""A run's scenarios, each on the same posterior draws as the run without it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
import sympy

from calibrate.arrays import Floats, Mask, Values
from calibrate.data.future import following
from calibrate.data.series import label
from calibrate.errors import InputError, at
from calibrate.inference.problem import Observed, Problem
from calibrate.messages import say
from calibrate.modeling.expressions import parse
from calibrate.modeling.formula import Formula
from calibrate.modeling.model import count_draws
from calibrate.prediction import forecasts
from calibrate.workflows.bands import quantiles
from calibrate.workflows.changes import changed_model, period_of
from calibrate.workflows.cuts import cuts, to_cut
from calibrate.workflows.findings import Finding
from calibrate.workflows.outlook import (
    MOST_WEEKS,
    basis,
    carried_on,
    check_weeks,
    periods_in,
    posterior_draws,
)
from calibrate.workflows.run_folder import StoredRun
from calibrate.workflows.study import Study
from calibrate.workflows.summary import Json, strict, warnings

#: The name that the tables give to the fit without any scenario.
BASELINE = ""
NEW_INFECTIONS = "new infections"
_FOLLOWED_FOR, _LONGEST_MEASURE = 26, 104  # weeks
_NO_DIFFERENCE = 1e-4  # a relative difference that may be the solver's error
_SHARE_UNFINISHED = 0.25

Window = tuple[Floats, Floats]


@dataclass(frozen=True)
class Scenarios:
    """`curves` has the quantiles of the expected cases in each period, under each scenario."""

    study: Study
    problem: Problem
    summary: Json
    curves: pd.DataFrame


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
    edges = problem.clock.times(np.append(level.series.start, following(level.series, 1).start))
    series = replace(level.series, name=NEW_INFECTIONS, value=np.full(len(level.series), np.nan))
    counted = replace(
        level, series=series, kind="total", expression=sympy.Add(*rates), begin=edges[:-1], finish=edges[1:]
    )
    return replace(problem, observed=(counted,))


def _windows(study: Study, draws: Values) -> dict[str, list[Window]]:
    """When each change of each scenario begins and is over, in each draw."""
    config, found = study.config, dict[str, list[Window]]()
    known = {**config.model.defaults, **draws}
    for name, changes in config.file.scenarios.items():
        changed_model(config.steady, config.sources, scenario=name)  # it names the place of any fault
        found[name] = []
        for change in changes:
            begin, finish = period_of(change, study.problem.clock)
            written = parse(change.delay or 0, config.steady.scope())
            delay = Formula([written])(known, (count_draws(draws),))[0]
            found[name].append((delay + (begin or 0.0), delay + (math.inf if finish is None else finish)))
    return found


def _default_weeks(study: Study, windows: dict[str, list[Window]]) -> int:
    """Past the last beginning or end in most draws. An end that is years away counts as none."""
    latest, scale = -math.inf, study.problem.clock.days / 7
    for window in chain.from_iterable(windows.values()):
        begin, finish = (
            scale * (np.quantile(own, 0.95, method="higher") - study.problem.span) for own in window
        )
        latest = max(latest, finish if finish < max(begin, 0) + _LONGEST_MEASURE else begin)
    return math.ceil(min(max(latest + _FOLLOWED_FOR, 0), MOST_WEEKS))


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
        "probability_of_fewer": np.mean(share > _NO_DIFFERENCE),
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


def _cautions(name: str, observed: Observed, without: Floats, within: Floats) -> Iterator[Finding]:
    """From the expected cases of one series, `[period, draw]`."""
    if np.all(np.abs(within - without) <= _NO_DIFFERENCE * np.abs(without).max(axis=0)):
        message = say(
            "“{name}” makes no difference to “{series}”. Check its dates, its size and its parameter.",
            name=name,
            series=observed.series.name,
        )
        yield Finding("no-effect", message)
    elif len(within) > 1:
        before, last = within[-2:] / (observed.finish - observed.begin)[-2:, None]
        is_rising = last > 1.001 * before + 1e-12 * within.max(axis=0)
        is_above = (within - without)[-1] > 1e-3 * np.abs((without - within).sum(axis=0))
        if (share := np.mean(is_rising | is_above)) >= _SHARE_UNFINISHED:
            message = say(
                "With “{name}”, in {share}% of the draws “{series}” is still rising at the end, or is "
                "higher than without it. More weeks would change the number averted.",
                name=name,
                share=100 * share,
                series=observed.series.name,
            )
            yield Finding("unfinished", message)


def _check_signs(place: str, without: Floats, within: Floats) -> None:
    floor = -_NO_DIFFERENCE * np.abs(without).max(axis=0)
    if share := np.mean((within.min(axis=0) < floor) & (without.min(axis=0) >= floor)):
        raise InputError(
            f"{place}: it gives negative cases in {share:.1%} of the draws. Keep its factors and values, "
            "and their priors, above 0."
        )


def _problems(
    study: Study, weeks: int | None, draws: Values
) -> tuple[int, dict[str, Problem], list[Finding]]:
    """How many weeks past the data they go, and the problem without and with each scenario."""
    file, windows = study.config.file, _windows(study, draws)
    weeks = next(
        own for own in (weeks, file.outlook.weeks, _default_weeks(study, windows)) if own is not None
    )
    check_weeks(weeks, 0)
    added = [periods_in(weeks, observed.series, study.problem.clock) for observed in study.problem.observed]
    problems = {BASELINE: _counting_cases(carried_on(study, added))}
    problems |= {name: _counting_cases(carried_on(study, added, name)) for name in file.scenarios}
    cautions = []
    for name, own in windows.items():
        with at(study.config.place(f"[scenarios.{name}]")):
            if any(finish.max() <= 0 for _, finish in own):
                raise InputError("it is over before the start. Correct its dates.")
            is_late = [begin.min() >= problems[BASELINE].span for begin, _ in own]
            if all(is_late):
                raise InputError(
                    "it begins after the last period, so it would avert nothing. Ask for more weeks."
                )
        if any(is_late):
            message = say("A part of “{name}” begins after the last period, and is not counted.", name=name)
            cautions.append(Finding("unfinished", message))
    return weeks, problems, cautions


def has_scenarios(study: Study) -> bool:
    return bool(study.problem.observed and (study.config.file.scenarios or study.config.file.outlook.cut))


def check_scenarios(study: Study) -> None:
    """A fault in them should not wait for the fit."""
    if has_scenarios(study):
        _problems(study, None, {})
        to_cut(study)


def scenarios(run: StoredRun, study: Study, weeks: int | None, probability: float | None) -> Scenarios:
    """`study` is the run's, perhaps with other scenarios."""
    file, fitted = study.config.file, run.study.config.file
    draws = {
        name: own
        for name, own in posterior_draws(run).items()
        if file.estimate.get(name) == fitted.estimate.get(name)
    }
    if not file.scenarios and not file.outlook.cut:
        raise InputError(
            f"{study.config.path} has no [scenarios]. Write them in a config, and give it with --config."
        )
    probability = file.outlook.probability if probability is None else probability
    if not 0 < probability < 1:
        raise InputError(f"probability is {probability:g}. Give a number between 0 and 1, such as 0.9.")
    rng = np.random.default_rng(study.stream("forecast"))
    draws = forecasts.completed(study.problem, draws, rng)
    weeks, problems, cautions = _problems(study, weeks, draws)
    baseline = problems[BASELINE]
    values = forecasts.completed(baseline, draws, rng)
    solved = {name: forecasts.solved(problem, values) for name, problem in problems.items()}
    usable = np.all([own for _, own in solved.values()], axis=0)
    if not usable.any():
        raise InputError("no draw could be solved under every scenario. Check their factors and values.")
    means = {name: prediction.means for name, (prediction, _) in solved.items()}
    effects = []
    for name in file.scenarios:
        for observed, *pair in zip(baseline.observed, means[BASELINE], means[name], strict=True):
            without, within = (own[:, usable] for own in pair)
            _check_signs(study.config.place(f"[scenarios.{name}]"), without, within)
            effects.append(_effect(name, observed.series.name, without, within))
            cautions += _cautions(name, observed, without, within)
    needed, doubts = cuts(study, draws, probability)
    first = baseline.observed[0].series
    summary = {
        **basis(run, weeks, float(1 - usable.mean())),
        "from": label(first.start[0]),
        "until": label(first.end[-1]),
        "scenarios": effects,
        "probability": probability,
        "cuts": needed,
        "cautions": warnings([*cautions, *doubts])["warnings"],
    }
    curves = [frame for name in problems for frame in _curves(name, baseline, means[name], usable)]
    return Scenarios(study, baseline, strict(summary), pd.concat(curves, ignore_index=True))
