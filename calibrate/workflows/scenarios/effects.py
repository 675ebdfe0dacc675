"""A run's scenarios, each on the same posterior draws as the run without it."""

import math
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
import sympy

from calibrate.config.study import Study
from calibrate.core.arrays import Floats, Mask, Values
from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_WEEKS
from calibrate.core.messages import say
from calibrate.core.progress import announced
from calibrate.data.future import following
from calibrate.data.series import Series, averaged, label
from calibrate.forecasting import forecasts
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.runs.bands import quantiles
from calibrate.runs.folder.stored_run import StoredRun
from calibrate.runs.summaries.projections import Averted, Effect, ScenariosSummary
from calibrate.runs.summaries.records import Quantiles, RunWarning
from calibrate.runs.warnings.collect import negative_state_warnings
from calibrate.workflows.projection import (
    check_weeks,
    inherited_from_run,
    periods_in,
    posterior_draws,
    projected_problem,
)
from calibrate.workflows.scenarios.checks import NO_DIFFERENCE, Window, of_cases, of_changes, windows_of
from calibrate.workflows.scenarios.control_thresholds import control_thresholds, controlled_parameters

#: The name that the tables give to the fit without any scenario.
BASELINE = ""
NEW_INFECTIONS = "new infections"
_FOLLOWED_FOR, _LONGEST_MEASURE = 26, 104  # weeks


@dataclass(frozen=True)
class Scenarios:
    """`curves` has the quantiles of the expected cases in each period, under each scenario."""

    study: Study
    problem: Problem
    summary: ScenariosSummary
    curves: pd.DataFrame


def _counting_cases(problem: Problem) -> Problem:
    """With the series that are totals. Where all are levels, with the hosts' new infections instead."""
    if totals := tuple(observed for observed in problem.observed if observed.counts_cases):
        return replace(problem, observed=totals)
    model, level = problem.model, problem.observed[0]
    rates = [flow.rate for flow in model.flows.values() if flow.infects and flow.target in model.host]
    if not rates:
        raise InputError(
            say(
                "there are no cases to count: observe a total, or give the model a flow with infects = true."
            ),
            "missing",
        )
    periods = averaged(level.series)
    edges = problem.clock.times(np.append(periods.start, following(periods, 1).start))
    series = Series(NEW_INFECTIONS, periods.start, periods.end, np.full(len(periods), np.nan))
    counted = ObservedSeries(
        series, "total", level.text, sympy.Add(*rates), level.noise, edges[:-1], edges[1:], level.patch
    )
    return replace(problem, observed=(counted,))


def _default_weeks(study: Study, windows: dict[str, list[Window]]) -> int:
    """Past the last beginning or end in most draws. An end that is years away counts as none."""
    latest, scale = -math.inf, study.problem.clock.days / 7
    for window in chain.from_iterable(windows.values()):
        begin, finish = (
            scale * (np.quantile(times, 0.95, method="higher") - study.problem.span) for times in window
        )
        latest = max(latest, finish if finish < max(begin, 0) + _LONGEST_MEASURE else begin)
    return math.ceil(min(max(latest + _FOLLOWED_FOR, 0), MOST_WEEKS))


def _effect(name: str, series: str, without: Floats, within: Floats) -> Effect:
    """Draw by draw, so that the uncertainty that the two share cancels."""
    before, after = without.sum(axis=0), within.sum(axis=0)
    with np.errstate(all="ignore"):
        share = np.nan_to_num((before - after) / before)
    return Effect(
        scenario=name,
        series=series,
        cases_without=Quantiles.of(before),
        cases=Quantiles.of(after),
        averted=Averted.of(before - after, mean=np.mean(before - after)),
        share_averted=Quantiles.of(share),
        probability_of_fewer=float(np.mean(share > NO_DIFFERENCE)),
        peak=Quantiles.of(within.max(axis=0)),
    )


def _curves(name: str, problem: Problem, means: list[Floats], usable: Mask) -> list[pd.DataFrame]:
    return [
        pd.DataFrame(
            {"scenario": name, "series": number, "start": list(map(label, observed.series.start))}
            | {"end": list(map(label, observed.series.end)), **quantiles(mean[:, usable])}
        )
        for number, (observed, mean) in enumerate(zip(problem.observed, means, strict=True), 1)
    ]


def _problems(
    study: Study, weeks: int | None, draws: Values
) -> tuple[int, dict[str, Problem], list[RunWarning]]:
    """How many weeks past the data they go, and the problem without and with each scenario."""
    file, windows = study.config.file, windows_of(study, draws)
    weeks = next(
        choice for choice in (weeks, file.outlook.weeks, _default_weeks(study, windows)) if choice is not None
    )
    check_weeks(weeks, 0)
    added = [periods_in(weeks, observed.series, study.problem.clock) for observed in study.problem.observed]
    problems = {BASELINE: _counting_cases(projected_problem(study, added))}
    problems |= {name: _counting_cases(projected_problem(study, added, name)) for name in file.scenarios}
    span = problems[BASELINE].span
    cautions = [caution for name in windows for caution in of_changes(study, name, windows[name], span)]
    return weeks, problems, cautions


def has_scenarios(study: Study) -> bool:
    return bool(study.problem.observed and (study.config.file.scenarios or study.config.file.outlook.cut))


def check_scenarios(study: Study) -> None:
    """A fault in them should not wait for the fit."""
    if has_scenarios(study):
        _problems(study, None, {})
        controlled_parameters(study)


@announced(say("Running the scenarios"))
def scenarios(run: StoredRun, study: Study, weeks: int | None, probability: float | None) -> Scenarios:
    """`study` is the run's, perhaps with other scenarios."""
    file, fitted = study.config.file, run.study.config.file
    draws = {
        name: column
        for name, column in posterior_draws(run).items()
        if file.estimate.get(name) == fitted.estimate.get(name)
    }
    if not file.scenarios and not file.outlook.cut:
        raise InputError(
            say(
                "{path} has no [scenarios]. Write them in a config, and give it with --config.",
                path=study.config.path,
            ),
            "missing",
        )
    probability = file.outlook.probability if probability is None else probability
    if not 0 < probability < 1:
        raise InputError(
            say(
                "probability is {probability:g}. Give a number between 0 and 1, such as 0.9.",
                probability=probability,
            ),
            "invalid-value",
        )
    rng = np.random.default_rng(study.stream("forecast"))
    draws = forecasts.with_future_knots(study.problem, draws, rng)
    weeks, problems, cautions = _problems(study, weeks, draws)
    baseline = problems[BASELINE]
    values = forecasts.with_future_knots(baseline, draws, rng)
    solved = {name: forecasts.solved(problem, values) for name, problem in problems.items()}
    usable = np.all([is_solved for _, is_solved in solved.values()], axis=0)
    if not usable.any():
        raise InputError(
            say("no draw could be solved under every scenario. Check their factors and values."), "unsolvable"
        )
    means = {name: prediction.means for name, (prediction, _) in solved.items()}
    effects = []
    for name in file.scenarios:
        for observed, *pair in zip(baseline.observed, means[BASELINE], means[name], strict=True):
            without, within = (cases[np.ix_(observed.series.opens_period, usable)] for cases in pair)
            effects.append(_effect(name, observed.series.name, without, within))
            cautions += of_cases(study, name, observed, without, within)
    negatives = (problem.negative_state(values) for problem in problems.values())
    cautions += negative_state_warnings(next(filter(None, negatives), None))
    needed, doubts = control_thresholds(study, draws, probability)
    first = baseline.observed[0].series
    summary = ScenariosSummary(
        **inherited_from_run(run, weeks, float(1 - usable.mean())),
        first=label(first.start[0]),
        until=label(first.end[-1]),
        scenarios=effects,
        probability=probability,
        control_thresholds=needed,
        cautions=[*cautions, *doubts],
    )
    curves = [frame for name in problems for frame in _curves(name, baseline, means[name], usable)]
    return Scenarios(study, baseline, summary, pd.concat(curves, ignore_index=True))
