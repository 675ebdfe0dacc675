"""Forecasts from past dates, scored against what followed.

Each fit is a job whose files end at its origin, so it cannot see later cases or later covariates.
"""

import json
import math
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from calibrate.config.batch import BatchSeriesList
from calibrate.config.loading import Config
from calibrate.config.observe import observations
from calibrate.config.sources import span
from calibrate.config.study import Study
from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.data.future import filled, following, with_columns_of
from calibrate.data.series import Series, averaged, label, subset
from calibrate.forecasting import forecasts, scores
from calibrate.forecasting.baselines import BASELINES
from calibrate.inference.budget import Budget
from calibrate.inference.optimize.least_squares import least_squares
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.sampler import sample
from calibrate.model.expressions import mentioned, names_in
from calibrate.runs import jobs
from calibrate.runs.bands import quantiles
from calibrate.runs.folder.stored_run import standalone
from calibrate.runs.jobs import Failure, Job
from calibrate.runs.summaries.many_fits import BacktestSummary, FailedFit, HorizonScores, MethodScores
from calibrate.runs.summaries.records import Json, Record, RunWarning
from calibrate.runs.warnings.collect import negative_state_warnings
from calibrate.workflows.projection import known_part, projected_problem

INDEX = "backtest.json"
MODEL = "model"
# Periods before the first origin, so that growth shows; and the draws kept of each forecast.
_FEWEST_PERIODS, _DRAWS = 8, 2000
_LEVELS = (2.5, 5, 10, 25, 50, 75, 90, 95, 97.5)


@dataclass(frozen=True)
class Origin:
    """`index` is the last row of `whole` that the fit sees. `tested` is that of a binomial series."""

    name: str
    whole: Series
    index: int
    job: Job
    tested: Floats | None = None

    @property
    def label(self) -> str:
        return label(self.whole.end[self.index])


@dataclass(frozen=True)
class Backtest:
    """`table` has a row for each series, origin, horizon and method."""

    summary: BacktestSummary
    table: pd.DataFrame


class OriginForecast(Record):
    """As a backtest's folder stores it. `draws` has a row for each horizon."""

    converged: bool
    lost: float
    warnings: list[RunWarning] = Field(default_factory=list)
    draws: list[list[float]]


def fit_and_forecast(horizons: int, study: Study) -> OriginForecast:
    problem, budget = study.problem, Budget(study.settings.max_seconds, time.time())
    search_rng = np.random.default_rng(study.stream("least squares"))
    best = least_squares(problem, search_rng, budget.for_least_squares()).best
    posterior = sample(
        ProblemDensity(problem), study.settings, study.stream("sampler"), hint=best.parameters, budget=budget
    )
    first = problem.observed[0].series
    unknown = int(first.opens_period[len(known_part(first)) :].sum())
    counts = [horizons + unknown, *[0] * (len(problem.observed) - 1)]
    draws = {name: posterior.draws[name].ravel() for name in problem.priors}
    rng = np.random.default_rng(study.stream("forecast"))
    projection = forecasts.project(projected_problem(study, counts), draws, rng)
    paths = projection.counts[0][-horizons:]
    return OriginForecast(
        converged=posterior.converged,
        lost=projection.lost,
        warnings=negative_state_warnings(projection.negative),
        draws=paths[:, rng.permutation(paths.shape[1])[:_DRAWS]].tolist(),
    )


def _indices(config: Config, whole: Series) -> Integers:
    """Of a period with replicates, the last row."""
    section, chosen = config.file.backtest, config.sources.series[0]
    last_rows = np.flatnonzero(np.append(whole.opens_period[1:], True))
    known, whole = known_part(whole).opens_period.sum(), averaged(whole)
    first = int(np.searchsorted(whole.start, chosen.start[0]))
    keep = np.arange(len(whole)) >= first + (2 if section.first else section.window or _FEWEST_PERIODS) - (
        not section.first
    )
    with at(config.path, "[backtest]"):
        if section.first is not None:
            keep &= whole.end >= span(section.first, whole.dated)[0]
        keep &= (
            whole.start <= span(section.to, whole.dated)[1] if section.to else whole.start < chosen.start[-1]
        )
        keep[known - 1 :] = False
        if not keep.any():
            raise InputError(
                say(
                    "there is no origin with data both before and after it. The series runs from {time} to "
                    '{other_time}; check "from", "to" and "window".',
                    time=label(chosen.start[0]),
                    other_time=label(whole.end[-1]),
                ),
                "invalid-data",
            )
    return last_rows[keep][:: section.every]


def _undated(entry: Any) -> Any:
    """The dates of a derived quantity may lie outside a fit, and a backtest reports none of it."""
    if not isinstance(entry, dict):
        return entry
    return {key: value for key, value in entry.items() if key not in ("at", "from", "to")}


def _job(config: Config, whole: Series, index: int) -> Job:
    """The first series goes on to the origin, whatever its `to`. The others keep theirs, if it is earlier."""
    sources, section = config.sources, config.file.backtest
    last, keys = whole.end[index], dict[str, Any](backtest={"horizons": section.horizons})
    firsts = [cases.start[0] for cases in sources.series]
    if section.window is not None:
        has_delay = any(observe.delay is not None for observe in config.file.observe)
        lead_in = (
            min(firsts) - sources.clock.origin
        ) * has_delay  # for the infections behind the first reports
        opening = np.unique(whole.start[: index + 1])[-section.window :][0]
        firsts = [max(first, opening) for first in firsts]
        keys["start"], keys["backtest"]["window"] = label(min(firsts) - lead_in), section.window
        # A delay with no date counts from the config's own start.
        keys["change"] = [
            {"from": label(sources.clock.origin), **change}
            if "delay" in change and "move" not in change
            else change
            for change in config.content.get("change", [])
        ]
    series = [
        subset(cases, (cases.start >= first) & (cases.end <= last))
        for cases, first in zip([whole, *sources.series[1:]], firsts, strict=True)
    ]
    covariates = {
        name: subset(covariate, covariate.end <= last) for name, covariate in sources.covariates.items()
    }
    sampler = {key: value for key, value in config.content.get("sampler", {}).items() if key != "cores"}
    if any(isinstance(entry, dict) for entry in config.content.get("derive", {}).values()):
        keys["derive"] = {name: _undated(entry) for name, entry in config.content["derive"].items()}
    ahead = with_columns_of(whole, following(series[0], section.horizons)) if whole.columns else None
    return Job(standalone(config, series, covariates, ahead, **keys, sampler=sampler))


def _tested(config: Config, whole: Series) -> Floats | None:
    """Where it varies from period to period."""
    series = [whole, *config.sources.series[1:]]
    return observations(config.sources, config.model, series)[0].tested if whole.columns else None


def _warn_of_moving_start(config: Config) -> None:
    written = [text for change in config.file.change for text in change.expressions.values()]
    used = names_in(*config.base_model.derivatives.values()).union(*map(mentioned, written))
    if config.file.backtest.window and "t" in used:
        warnings.warn(
            say(
                "[backtest] window moves t = 0 to each window's start, and this model depends on t, so a "
                "season would move with it. Write the season in a [[change]] with day_of_year, or remove "
                "window."
            ),
            stacklevel=2,
        )


def origins(all_series: BatchSeriesList) -> tuple[list[Origin], list[FailedFit]]:
    """With the series of a batch that could not be set up."""
    if (file := all_series.config.file).backtest.window and file.introduction:
        raise InputError(
            say(
                'a window starts each fit afresh, so it has no time of introduction. Remove "window" or '
                '"start".'
            ),
            "conflict",
            all_series.config.path,
            "[backtest] window",
        )
    _warn_of_moving_start(all_series.config)
    planned, failures, errors = [], [], []
    for batch_series in all_series.all:
        try:
            config = all_series.config_of(batch_series)
            if not config.file.observe:
                raise InputError(
                    say("there is no series to forecast. Add an [[observe]] table."), "missing", config.path
                )
            whole = filled(config.sources.whole[0])
            name = batch_series.name if all_series.config.file.batch else whole.name
            tested = _tested(config, whole)
            planned += [
                Origin(name, whole, int(i), _job(config, whole, i), tested) for i in _indices(config, whole)
            ]
        except InputError as error:
            errors.append(error)
            failures.append(FailedFit(series=batch_series.name, origin=None, reason=str(error)))
    if not planned:
        raise errors[0]
    return planned, failures


def _scored(observed: Floats, draws: Floats) -> Json:
    """Each score is the mean over the period's replicates."""
    row = {name: float(value) for name, value in quantiles(draws, levels=_LEVELS).items()}
    measures: dict[str, Callable[[float, Floats], Any]] = {
        "wis": scores.weighted_interval_score,
        "crps": scores.ranked_probability_score,
        **{f"coverage_{percent}": partial(scores.covers, percent=percent) for percent in (50, 90)},
    }
    if not len(observed):
        return row
    return row | {
        name: float(np.mean([score(y, draws) for y in observed])) for name, score in measures.items()
    }


def _history(origin: Origin, target: Mask) -> Series:
    """What a baseline sees. Numbers positive are scaled to the number tested in the `target` rows."""
    whole = origin.whole
    if origin.tested is not None and target.any():
        scale = origin.tested[target][0] / np.where(origin.tested > 0, origin.tested, np.nan)
        whole = replace(whole, value=scale * whole.value)
    return averaged(subset(whole, np.arange(len(whole)) <= origin.index))


def _rows(origin: Origin, outcome: OriginForecast) -> Iterator[Json]:
    whole = origin.whole
    ahead = following(subset(whole, np.arange(len(whole)) <= origin.index), len(outcome.draws))
    for horizon, (start, end, model_draws) in enumerate(
        zip(ahead.start, ahead.end, outcome.draws, strict=True), 1
    ):
        target = (whole.start == start) & (whole.end == end)
        for column in whole.columns.values():  # the forecast is for the first replicate's
            target &= column == column[target.argmax()]
        values, history = whole.value[target & ~np.isnan(whole.value)], _history(origin, target)
        observed = float(values.mean()) if len(values) else math.nan
        row = {
            "series": origin.name,
            "origin": origin.label,
            "horizon": horizon,
            "start": label(start),
            "end": label(end),
        }
        methods = {MODEL: np.array(model_draws)} | {
            name: baseline(history, horizon) for name, baseline in BASELINES.items()
        }
        for method, draws in methods.items():
            if len(draws):
                converged = outcome.converged if method == MODEL else None
                yield (
                    row
                    | {"method": method, "converged": converged, "observed": observed}
                    | _scored(values, draws)
                )


def _against(table: pd.DataFrame, baseline: str) -> float:
    """The model's summed WIS over the baseline's, on the forecasts that both made."""
    wide = table.pivot(index=["series", "origin", "horizon"], columns="method", values="wis")
    both = wide.reindex(columns=[MODEL, baseline]).dropna()
    return float(both[MODEL].sum() / both[baseline].sum()) if both[baseline].sum() > 0 else math.nan


def _horizon_scores(horizon: int, table: pd.DataFrame) -> HorizonScores:
    measures = ["wis", "crps", "coverage_50", "coverage_90"]
    by_method = {
        str(method): MethodScores(forecasts=len(rows), **rows[measures].mean().to_dict())
        for method, rows in table.groupby("method", sort=False)
    }
    relative_wis = {baseline: _against(table, baseline) for baseline in BASELINES}
    return HorizonScores(horizon=horizon, methods=by_method, relative_wis=relative_wis)


def _by_horizon(table: pd.DataFrame) -> list[HorizonScores]:
    return [_horizon_scores(horizon, rows) for horizon, rows in table.groupby("horizon")]


def _outcomes(
    planned: list[Origin], horizons: int, pool: jobs.Pool, folder: Path, progress: Progress, refit: bool
) -> list[OriginForecast | Failure]:
    """Each forecast is kept under its inputs' digest and the version, so that a stopped backtest goes on."""
    paths = [folder / f"{origin.job.digest[:24]}-{origin.job.version}.json" for origin in planned]
    by_origin: dict[int, OriginForecast | Failure] = {
        index: OriginForecast.model_validate_json(path.read_bytes())
        for index, path in enumerate(paths)
        if path.exists() and not refit
    }
    waiting = [(index, origin.job) for index, origin in enumerate(planned) if index not in by_origin]
    folder.mkdir(exist_ok=True)
    progress(say("Fitting at {count:,} origins", count=len(planned)), len(by_origin), len(planned))
    for index, outcome in jobs.perform(pool, partial(fit_and_forecast, horizons), waiting):
        by_origin[index] = outcome
        if not isinstance(outcome, Failure):
            write_text(paths[index], json.dumps(outcome.to_json()))
        progress(
            say(
                "{count:,} of {other_count:,}: {name}, {label}",
                count=len(by_origin),
                other_count=len(planned),
                name=planned[index].name,
                label=planned[index].label,
            ),
            len(by_origin),
            len(planned),
        )
    return [by_origin[index] for index in range(len(planned))]


def backtest(
    config: Config,
    planned: list[Origin],
    failures: list[FailedFit],
    pool: jobs.Pool,
    folder: Path,
    progress: Progress,
    refit: bool,
) -> Backtest:
    rows: list[Json] = []
    outcomes = _outcomes(planned, config.file.backtest.horizons, pool, folder / "fits", progress, refit)
    for origin, outcome in zip(planned, outcomes, strict=True):
        if isinstance(outcome, Failure):
            failures = [*failures, FailedFit(series=origin.name, origin=origin.label, reason=outcome.reason)]
        else:
            rows += _rows(origin, outcome)
    if "wis" not in (table := pd.DataFrame(rows)):
        reason = failures[0].reason if failures else say("no value follows any origin.")
        raise InputError(
            say("no forecast could be scored: {reason}", reason=reason), "invalid-data", config.path
        )
    scored = table.dropna(subset="wis")
    finished = [outcome for outcome in outcomes if isinstance(outcome, OriginForecast)]
    summary = BacktestSummary(
        format=1,
        title=config.title,
        fits=len(finished),
        not_converged=sum(not outcome.converged for outcome in finished),
        most_draws_lost=max(outcome.lost for outcome in finished),
        warnings=next(filter(None, (outcome.warnings for outcome in finished)), []),
        failures=failures,
        horizons=_by_horizon(scored),
        series={name: _by_horizon(rows) for name, rows in scored.groupby("series", sort=False)},
    )
    return Backtest(summary, table)
