"""The forecasts of a backtest, and those of the baselines, against what followed."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.core.progress import Progress, announced
from calibrate.forecasting import scores
from calibrate.forecasting.baselines import BASELINES
from calibrate.forecasting.combination import Weights
from calibrate.operations import jobs
from calibrate.operations.backtest.fitting import OriginForecast, fit_origins
from calibrate.operations.backtest.methods import Forecasts, forecasts_from
from calibrate.operations.backtest.origins import Origin
from calibrate.operations.jobs import Failure
from calibrate.results.failures import full_text
from calibrate.results.summaries.many_fits import (
    ENSEMBLE,
    MODEL,
    BacktestSummary,
    FailedFit,
    HorizonScores,
    MethodScores,
)
from calibrate.results.summaries.records import RunWarning, warning
from calibrate.series.series import label
from calibrate.study.loading import Config

INDEX, FITS = "backtest.json", "fits"
_MEANS = ["wis", "crps", "coverage_50", "coverage_90", "wis_log", "below_90", "above_90"]
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Backtest:
    """`table` has a row for each series, origin, horizon and method. `weights` have learned from them all."""

    summary: BacktestSummary
    table: pd.DataFrame
    weights: dict[str, Weights]

    @property
    def exported(self) -> pd.DataFrame:
        """`forecasts.csv`, which has more columns where the forecasts are combined."""
        more = [] if self.summary.default_method == ENSEMBLE else ["wis_log", "model_weight"]
        return self.table.drop(columns=["below_90", "above_90", *more])


def _columns(origin: Origin, forecasts: Forecasts, converged: bool) -> Columns:
    """By horizon, and then by method."""
    made = [
        (index, method, draws[index])
        for index in range(len(forecasts.ahead))
        for method, draws in forecasts.draws.items()
        if index < len(draws) and len(draws[index])
    ]
    indices, methods = np.array([row[0] for row in made]), np.array([row[1] for row in made], dtype=object)
    outcomes = origin.outcomes
    observed = scores.padded([outcomes[target] for target in forecasts.targets])[indices]
    replicates = np.sum(~np.isnan(observed), axis=1)
    weights = np.ones(len(forecasts.ahead))
    if forecasts.combination:
        weights[: len(forecasts.combination.weights)] = forecasts.combination.weights
    return {
        "series": np.full(len(made), origin.name, dtype=object),
        "origin": np.full(len(made), origin.label, dtype=object),
        "horizon": indices + 1,
        "start": np.array(list(map(label, forecasts.ahead.start)), dtype=object)[indices],
        "end": np.array(list(map(label, forecasts.ahead.end)), dtype=object)[indices],
        "method": methods,
        "converged": np.where(methods == MODEL, converged, np.array(None)),
        "observed": np.nansum(observed, axis=1) / np.where(replicates, replicates, np.nan),
        **scores.scored(observed, scores.padded([row[2] for row in made])),
        "model_weight": np.where(methods == ENSEMBLE, weights[indices], np.nan),
    }


def _ratio(scores: NDArray[Any], baseline: NDArray[Any]) -> float:
    """Of the sums, on the forecasts that both made."""
    both = ~np.isnan(scores + baseline)
    return float(scores[both].sum() / baseline[both].sum()) if baseline[both].sum() > 0 else math.nan


def _horizon_scores(horizon: int, by_method: dict[str, NDArray[Any]]) -> HorizonScores:
    """Each method has `[forecast, measure]`, with NaN where it made none."""
    baselines = {name: by_method.get(name, np.nan * by_method[MODEL]) for name in BASELINES}

    def relative(rows: NDArray[Any], measure: str) -> dict[str, float]:
        column = _MEANS.index(measure)
        return {name: _ratio(rows[:, column], theirs[:, column]) for name, theirs in baselines.items()}

    methods = {
        method: MethodScores(
            forecasts=made.sum(),
            **dict(zip(_MEANS, rows[made].mean(axis=0).tolist(), strict=True)),
            relative_wis=relative(rows, "wis"),
            relative_wis_log=relative(rows, "wis_log"),
        )
        for method, rows in by_method.items()
        if (made := ~np.isnan(rows[:, 0])).any()
    }
    return HorizonScores(horizon=horizon, methods=methods, relative_wis=methods[MODEL].relative_wis)


def _by_horizon(scored: pd.DataFrame) -> list[HorizonScores]:
    """The rows of one forecast are together, with the model's first."""
    forecast = np.cumsum(is_model := scored["method"].to_numpy() == MODEL) - 1
    codes, methods = pd.factorize(scored["method"])
    measures = np.full((len(methods), is_model.sum(), len(_MEANS)), np.nan)
    measures[codes, forecast] = scored[_MEANS].to_numpy()
    horizons = scored["horizon"].to_numpy()[is_model]
    return [
        _horizon_scores(int(horizon), dict(zip(methods, measures[:, horizons == horizon], strict=True)))
        for horizon in np.unique(horizons)
    ]


def _without_regression(obstacles: Sequence[Message], total: int) -> Iterator[RunWarning]:
    for reason, count in Counter(obstacles).items():
        message = say(
            "At {count} of {total} origins the regression made no forecast of a series, since {cause:term}. "
            "The ensemble is then the model alone.",
            count=count,
            total=total,
            cause=reason,
        )
        yield warning("no-regression", message)


@announced(say("Scoring the forecasts"))
def score(
    config: Config, planned: list[Origin], outcomes: list[OriginForecast | Failure], failures: list[FailedFit]
) -> Backtest:
    finished, failures = list[tuple[Origin, OriginForecast]](), list(failures)
    for origin, outcome in zip(planned, outcomes, strict=True):
        if isinstance(outcome, Failure):
            failures.append(FailedFit(series=origin.name, origin=origin.label, reason=outcome.reason))
        else:
            finished.append((origin, outcome))
    weights, columns, obstacles = defaultdict[str, Weights](Weights), dict[int, Columns](), []
    # In the order of time: weights come from earlier origins, and the series of a date share a regression.
    ends = [origin.whole.end[origin.index].astype(float) for origin, _ in finished]
    for index in np.argsort(ends, kind="stable"):
        origin, outcome = finished[index]
        forecasts = forecasts_from(origin, np.asarray(outcome.draws), weights[origin.name])
        columns[index] = _columns(origin, forecasts, outcome.converged)
        if forecasts.combination and forecasts.combination.obstacle:
            obstacles.append(forecasts.combination.obstacle)
    if all(np.isnan(of_origin["wis"]).all() for of_origin in columns.values()):
        reason = full_text(failures[0].reason) if failures else say("no value follows any origin.")
        raise InputError("no forecast could be scored: {reason}", "invalid-data", config.path, reason=reason)
    table = pd.DataFrame(
        {name: np.concatenate([columns[index][name] for index in sorted(columns)]) for name in columns[0]}
    )
    scored, fits = table.dropna(subset="wis"), [outcome for _, outcome in finished]
    summary = BacktestSummary(
        format=1,
        title=config.title,
        default_method=ENSEMBLE if config.spec.outlook.combine else MODEL,
        replayed=all(origin.is_replay for origin in planned),
        fits=len(fits),
        not_converged=sum(not fit.converged for fit in fits),
        most_draws_lost=max(fit.lost for fit in fits),
        warnings=[
            *next(filter(None, (fit.warnings for fit in fits)), []),
            *_without_regression(obstacles, len(fits)),
        ],
        failures=failures,
        horizons=_by_horizon(scored),
        series={name: _by_horizon(rows) for name, rows in scored.groupby("series", sort=False)},
    )
    return Backtest(summary, table, dict(weights))


def backtest(
    config: Config,
    planned: list[Origin],
    failures: list[FailedFit],
    pool: jobs.Pool,
    folder: Path,
    progress: Progress,
    refit: bool,
) -> Backtest:
    outcomes = fit_origins(planned, config.spec.backtest.horizons, pool, folder / FITS, progress, refit)
    return score(config, planned, outcomes, failures)
