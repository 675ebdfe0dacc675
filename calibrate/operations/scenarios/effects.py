"""Each scenario of a run is solved here on the same posterior draws as the run without it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
import sympy

from calibrate.core.arrays import Floats, Mask, Values
from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_WEEKS
from calibrate.core.messages import say
from calibrate.core.progress import announce
from calibrate.forecasting import forecasts
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.operations.forecast.draws import ForecastDraws, draw_forecast
from calibrate.operations.forecast.start import count_weeks_left_out
from calibrate.operations.forecast.track_record import TrackRecordTest
from calibrate.operations.projection import (
    check_weeks,
    count_periods_in_weeks,
    extend_problem,
    inherit_summary_fields,
    read_posterior_draws,
)
from calibrate.operations.scenarios.baseline import carry_over_effect, describe_baselines
from calibrate.operations.scenarios.checks import (
    NO_DIFFERENCE,
    Window,
    check_cases,
    check_changes,
    find_windows,
)
from calibrate.operations.scenarios.control_thresholds import (
    find_control_thresholds,
    list_controlled_parameters,
)
from calibrate.results.bands import compute_quantiles
from calibrate.results.summaries.projections import Averted, Effect, ScenariosSummary
from calibrate.results.summaries.records import Json, Quantiles, RunWarning
from calibrate.results.warnings.collect import warn_of_negative_state
from calibrate.series.future import make_next_periods
from calibrate.series.series import Series, average_replicates, format_moment
from calibrate.storage.stored_run import StoredRun
from calibrate.study.study import Study

#: The name that the tables give to the fit without any scenario.
BASELINE = ""
NEW_INFECTIONS = "new infections"
_FOLLOWED_FOR, _LONGEST_MEASURE = 26, 104  # weeks


@dataclass(frozen=True)
class Scenarios:
    """The scenarios' `curves` have the quantiles of the expected cases in each period, under each one."""

    study: Study
    problem: Problem
    summary: ScenariosSummary
    curves: pd.DataFrame


def _keep_incidence(problem: Problem) -> Problem:
    """Return the problem with only its series of new cases, or else with the hosts' new infections."""
    if totals := tuple(observed for observed in problem.observed if observed.counts_cases):
        return replace(problem, observed=totals)
    model, level = problem.model, problem.observed[0]
    rates = [flow.rate for flow in model.flows.values() if flow.infects and flow.target in model.host]
    if not rates:
        raise InputError(
            "there are no cases to count: observe a total, or give the model a flow with infects = true.",
            "missing",
        )
    periods = average_replicates(level.series)
    edges = problem.clock.to_times(np.append(periods.start, make_next_periods(periods, 1).start))
    series = Series(NEW_INFECTIONS, periods.start, periods.end, np.full(len(periods), np.nan))
    counted = ObservedSeries(
        series, "total", level.text, sympy.Add(*rates), level.noise, edges[:-1], edges[1:], level.patch
    )
    return replace(problem, observed=(counted,))


def _choose_weeks(study: Study, windows: dict[str, list[Window]]) -> int:
    """Return the weeks after the data that follow the last change for half a year, in 95% of the draws.

    A change is followed from its end, or from its beginning if that end is over two years away.
    """
    latest, scale = -math.inf, study.problem.clock.days / 7
    for window in chain.from_iterable(windows.values()):
        begin, finish = (
            scale * (np.quantile(times, 0.95, method="higher") - study.problem.span) for times in window
        )
        latest = max(latest, finish if finish < max(begin, 0) + _LONGEST_MEASURE else begin)
    return math.ceil(min(max(latest + _FOLLOWED_FOR, 0), MOST_WEEKS))


def _divide(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole != 0)


def _measure_effect(
    name: str, observed: ObservedSeries, begin: float, without: Floats, within: Floats
) -> Effect:
    """Return a scenario's effect on one series. Draws are compared in pairs, so shared uncertainty cancels.

    `without` and `within` are `[period, draw]`, and `begin` is the earliest time at which the scenario acts.
    """
    before, after, opens = without.sum(axis=0), within.sum(axis=0), observed.series.opens_period
    first = min(int(np.searchsorted(observed.finish[opens], begin, "right")), len(without) - 1)
    avertable = without[first:].sum(axis=0)
    return Effect(
        scenario=name,
        series=observed.series.name,
        cases_without=Quantiles.from_draws(before),
        cases=Quantiles.from_draws(after),
        averted=Averted.from_draws(before - after, mean=np.mean(before - after)),
        share_averted=Quantiles.from_draws(_divide(before - after, before)),
        probability_of_fewer=float(np.mean(_divide(before - after, before) > NO_DIFFERENCE)),
        peak=Quantiles.from_draws(within.max(axis=0)),
        avertable_from=format_moment(observed.series.start[opens][first]),
        cases_avertable=Quantiles.from_draws(avertable),
        share_of_avertable=Quantiles.from_draws(_divide(before - after, avertable)),
    )


def _tabulate_curves(name: str, problem: Problem, means: list[Floats]) -> list[pd.DataFrame]:
    """Return a table for each series, with the quantiles of its expected cases under the scenario `name`."""
    return [
        pd.DataFrame(
            {"scenario": name, "series": number, "start": list(map(format_moment, observed.series.start))}
            | {"end": list(map(format_moment, observed.series.end)), **compute_quantiles(mean)}
        )
        for number, (observed, mean) in enumerate(zip(problem.observed, means, strict=True), 1)
    ]


def _count_added(study: Study, weeks: int) -> list[int]:
    """Return how many periods of each series make up so many weeks after the data."""
    return [
        count_periods_in_weeks(weeks, observed.series, study.problem.clock)
        for observed in study.problem.observed
    ]


def _build_problems(
    study: Study, weeks: int | None, windows: dict[str, list[Window]]
) -> tuple[int, dict[str, Problem], list[RunWarning]]:
    """Return the weeks to go past the data, the problems of the baseline and the scenarios, and cautions."""
    spec = study.config.spec
    if weeks is None and spec.outlook.weeks is not None:
        weeks = spec.outlook.weeks + count_weeks_left_out(study.config)
    weeks = _choose_weeks(study, windows) if weeks is None else weeks
    check_weeks(weeks, 0)
    added = _count_added(study, weeks)
    problems = {BASELINE: _keep_incidence(extend_problem(study, added))}
    problems |= {name: _keep_incidence(extend_problem(study, added, name)) for name in spec.scenarios}
    span = problems[BASELINE].span
    cautions = [caution for name in windows for caution in check_changes(study, name, windows[name], span)]
    return weeks, problems, cautions


def has_scenarios(study: Study) -> bool:
    """Return whether the study has data, and either scenarios or parameters in [outlook] cut."""
    return bool(study.problem.observed and (study.config.spec.scenarios or study.config.spec.outlook.cut))


def check_scenarios(study: Study) -> None:
    """Raise InputError for a fault in the study's scenarios, so that it does not wait for the fit."""
    if has_scenarios(study):
        _build_problems(study, None, find_windows(study, {}))
        list_controlled_parameters(study)


def _solve(problems: dict[str, Problem], values: Values) -> tuple[dict[str, list[Floats]], Mask]:
    """Return the expected cases of each series under each scenario, and the draws that all could solve."""
    solved = {name: forecasts.solve_each_draw(problem, values) for name, problem in problems.items()}
    usable = np.all([is_solved for _, is_solved in solved.values()], axis=0)
    if not usable.any():
        raise InputError(
            "no draw could be solved under every scenario. Check their factors and values.", "unsolvable"
        )
    return {name: prediction.means for name, (prediction, _) in solved.items()}, usable


def _start_from_forecast(
    drawn: ForecastDraws, test: TrackRecordTest, means: dict[str, list[Floats]], usable: Mask
) -> Json:
    """Return the summary's fields on the baseline. With an ensemble, move the first series' `means` to it."""
    combines = drawn.study.config.spec.outlook.combine and drawn.problem.observed[0].counts_cases
    ensemble, combined = drawn.combine(test) if combines and drawn.added[0] else (None, {})
    fields: Json = {"baselines": describe_baselines(drawn, ensemble)}
    if ensemble is None:
        return fields
    without, added = means[BASELINE][0], drawn.added[0]
    baseline = np.concatenate([without[:-added], ensemble[-added:, usable[drawn.paths.is_solved]]])
    for cases in means.values():
        cases[0] = carry_over_effect(baseline, without, cases[0])
    fields |= {key: combined[key] for key in ("default_method", "model_weights")}
    return fields | {"are_weights_learned": combined["track_record"].untested is None}


def _pair_up(
    problem: Problem, means: dict[str, list[Floats]]
) -> Iterator[tuple[str, ObservedSeries, Floats, Floats]]:
    """Yield each scenario and series, with the cases `[period, draw]` without the scenario and within it."""
    for name in filter(None, means):
        for observed, without, within in zip(problem.observed, means[BASELINE], means[name], strict=True):
            yield name, observed, without[observed.series.opens_period], within[observed.series.opens_period]


@announce(say("Running the scenarios"))
def compare_scenarios(
    run: StoredRun, study: Study, weeks: int | None, probability: float | None, test: TrackRecordTest
) -> Scenarios:
    """Estimate the cases that each scenario of `study` averts, on the posterior of `run`.

    `study` is the run's own, or that with other scenarios. None for `weeks` or `probability` takes the
    config's. `test` says how to learn the weights of an ensemble that is the baseline.
    """
    spec, fitted, posterior = study.config.spec, run.study.config.spec, read_posterior_draws(run)
    draws = {
        name: column
        for name, column in posterior.items()
        if spec.estimate.get(name) == fitted.estimate.get(name)
    }
    if not spec.scenarios and not spec.outlook.cut:
        raise InputError(
            "{path} has no [scenarios]. Write them in a config, and give it with {option:config}.",
            "missing",
            path=study.config.path,
        )
    probability = spec.outlook.probability if probability is None else probability
    if not 0 < probability < 1:
        raise InputError(
            "{option:probability} is {probability:g}. Give a number between 0 and 1, such as 0.9.",
            "invalid-value",
            probability=probability,
        )
    seed = study.spawn_seed("forecast")
    draws = forecasts.draw_future_knots(study.problem, draws, np.random.default_rng(seed.spawn(1)[0]))
    windows = find_windows(study, draws)
    weeks, problems, cautions = _build_problems(study, weeks, windows)
    baseline = problems[BASELINE]
    # The seed is the forecast's, so that each draw has the same future in both.
    drawn = draw_forecast(run.study, posterior, _count_added(study, weeks), np.random.default_rng(seed))
    values = forecasts.draw_future_knots(baseline, draws, np.random.default_rng(seed))
    means, usable = _solve(problems, values)
    usable &= drawn.paths.is_solved
    means = {name: [mean[:, usable] for mean in by_series] for name, by_series in means.items()}
    cautions += [caution for pair in _pair_up(baseline, means) for caution in check_cases(study, *pair)]
    negatives = (problem.find_negative_state(values) for problem in problems.values())
    cautions += warn_of_negative_state(next(filter(None, negatives), None))
    thresholds, threshold_cautions = find_control_thresholds(study, draws, probability)
    baseline_fields = _start_from_forecast(drawn, test, means, usable)
    effects = [
        _measure_effect(name, observed, min(begin.min() for begin, _ in windows[name]), without, within)
        for name, observed, without, within in _pair_up(baseline, means)
    ]
    first = baseline.observed[0].series
    summary = ScenariosSummary(
        **inherit_summary_fields(run, weeks, float(1 - usable.mean())),
        first=format_moment(first.start[0]),
        until=format_moment(first.end[-1]),
        scenarios=effects,
        probability=probability,
        control_thresholds=thresholds,
        cautions=[*cautions, *threshold_cautions],
        **baseline_fields,
    )
    curves = [frame for name in problems for frame in _tabulate_curves(name, baseline, means[name])]
    return Scenarios(study, baseline, summary, pd.concat(curves, ignore_index=True))
