"""A backtest's forecasts, and those of the baselines, are scored against what followed."""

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
from calibrate.core.progress import Progress, announce
from calibrate.forecasting import scores
from calibrate.forecasting.baselines import BASELINES
from calibrate.forecasting.combination import Weights
from calibrate.operations import jobs
from calibrate.operations.backtest.fitting import OriginForecast, fit_origins
from calibrate.operations.backtest.methods import Forecasts, forecast_with_all_methods
from calibrate.operations.backtest.origin import Origin
from calibrate.operations.jobs import Failure
from calibrate.results.failures import reveal_cells
from calibrate.results.summaries.many_fits import (
    ENSEMBLE,
    MODEL,
    BacktestSummary,
    FailedFit,
    HorizonScores,
    MethodScores,
)
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import make_warning
from calibrate.series.series import format_moment
from calibrate.study.loading import Config

INDEX, FITS = "backtest.json", "fits"
_MEANS = ["wis", "crps", "coverage_50", "coverage_90", "wis_log", "below_90", "above_90"]
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Backtest:
    """A finished backtest has a `table` with a row for each series, origin, horizon and method.

    `weights` has the ensemble's weights for each series, which have learned from all its origins.
    """

    summary: BacktestSummary
    table: pd.DataFrame
    weights: dict[str, Weights]

    @property
    def exported(self) -> pd.DataFrame:
        """Return the content of `forecasts.csv`, which has more columns if the forecasts are combined."""
        more = [] if self.summary.default_method == ENSEMBLE else ["wis_log", "model_weight"]
        return self.table.drop(columns=["below_90", "above_90", *more])


def _score_origin(origin: Origin, forecasts: Forecasts, converged: bool) -> Columns:
    """Return the columns of one origin's rows of the table, in order of horizon and then of method."""
    made = [
        (index, method, draws[index])
        for index in range(len(forecasts.ahead))
        for method, draws in forecasts.draws.items()
        if index < len(draws) and len(draws[index])
    ]
    indices, methods = np.array([row[0] for row in made]), np.array([row[1] for row in made], dtype=object)
    outcomes = origin.outcomes
    observed = scores.pad_rows([outcomes[target] for target in forecasts.targets])[indices]
    replicates = np.sum(~np.isnan(observed), axis=1)
    weights = np.ones(len(forecasts.ahead))
    if forecasts.combination:
        weights[: len(forecasts.combination.weights)] = forecasts.combination.weights
    return {
        "series": np.full(len(made), origin.name, dtype=object),
        "origin": np.full(len(made), origin.label, dtype=object),
        "horizon": indices + 1,
        "start": np.array(list(map(format_moment, forecasts.ahead.start)), dtype=object)[indices],
        "end": np.array(list(map(format_moment, forecasts.ahead.end)), dtype=object)[indices],
        "method": methods,
        "converged": np.where(methods == MODEL, converged, np.array(None)),
        "observed": np.nansum(observed, axis=1) / np.where(replicates, replicates, np.nan),
        **scores.score_draws(observed, scores.pad_rows([row[2] for row in made])),
        "model_weight": np.where(methods == ENSEMBLE, weights[indices], np.nan),
    }


def _divide_sums(scores: NDArray[Any], baseline: NDArray[Any]) -> float:
    """Return a method's total score over a baseline's, on the forecasts that both made. It may be NaN."""
    both = ~np.isnan(scores + baseline)
    return float(scores[both].sum() / baseline[both].sum()) if baseline[both].sum() > 0 else math.nan


def _summarise_horizon(horizon: int, by_method: dict[str, NDArray[Any]]) -> HorizonScores:
    """Return the mean scores at one horizon. Each method has `[forecast, measure]`, with NaN for none."""
    baselines = {name: by_method.get(name, np.nan * by_method[MODEL]) for name in BASELINES}

    def compare_with_baselines(rows: NDArray[Any], measure: str) -> dict[str, float]:
        column = _MEANS.index(measure)
        return {name: _divide_sums(rows[:, column], theirs[:, column]) for name, theirs in baselines.items()}

    methods = {
        method: MethodScores(
            forecasts=made.sum(),
            **dict(zip(_MEANS, rows[made].mean(axis=0).tolist(), strict=True)),
            relative_wis=compare_with_baselines(rows, "wis"),
            relative_wis_log=compare_with_baselines(rows, "wis_log"),
        )
        for method, rows in by_method.items()
        if (made := ~np.isnan(rows[:, 0])).any()
    }
    return HorizonScores(horizon=horizon, methods=methods, relative_wis=methods[MODEL].relative_wis)


def _summarise_by_horizon(scored: pd.DataFrame) -> list[HorizonScores]:
    """Return the mean scores at each horizon. A forecast's rows must be together, the model's first."""
    forecast = np.cumsum(is_model := scored["method"].to_numpy() == MODEL) - 1
    codes, methods = pd.factorize(scored["method"])
    measures = np.full((len(methods), is_model.sum(), len(_MEANS)), np.nan)
    measures[codes, forecast] = scored[_MEANS].to_numpy()
    horizons = scored["horizon"].to_numpy()[is_model]
    return [
        _summarise_horizon(int(horizon), dict(zip(methods, measures[:, horizons == horizon], strict=True)))
        for horizon in np.unique(horizons)
    ]


def _warn_of_no_regression(obstacles: Sequence[Message], total: int) -> Iterator[RunWarning]:
    """Yield a warning for each reason that kept the regression from some of the `total` origins."""
    for reason, count in Counter(obstacles).items():
        message = say(
            "At {count} of {total} origins the regression made no forecast of a series, since {cause:term}. "
            "The ensemble is then the model alone.",
            count=count,
            total=total,
            cause=reason,
        )
        yield make_warning("no-regression", message)


@announce(say("Scoring the forecasts"))
def score_backtest(
    config: Config, planned: list[Origin], outcomes: list[OriginForecast | Failure], failures: list[FailedFit]
) -> Backtest:
    """Return the scored backtest, given each planned origin's outcome and the series that failed before."""
    finished, failures = list[tuple[Origin, OriginForecast]](), list(failures)
    for origin, outcome in zip(planned, outcomes, strict=True):
        if isinstance(outcome, Failure):
            failures.append(FailedFit(series=origin.name, origin=origin.label, reason=outcome.reason))
        else:
            finished.append((origin, outcome))
    weights, columns, obstacles = defaultdict[str, Weights](Weights), dict[int, Columns](), []
    # Origins go in order of time: weights come from earlier origins, and a date's series share a regression.
    ends = [origin.whole.end[origin.index].astype(float) for origin, _ in finished]
    for index in np.argsort(ends, kind="stable"):
        origin, outcome = finished[index]
        forecasts = forecast_with_all_methods(origin, np.asarray(outcome.draws), weights[origin.name])
        columns[index] = _score_origin(origin, forecasts, outcome.converged)
        if forecasts.combination and forecasts.combination.obstacle:
            obstacles.append(forecasts.combination.obstacle)
    if all(np.isnan(rows["wis"]).all() for rows in columns.values()):
        reason = reveal_cells(failures[0].reason) if failures else say("no value follows any origin.")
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
            *_warn_of_no_regression(obstacles, len(fits)),
        ],
        failures=failures,
        horizons=_summarise_by_horizon(scored),
        series={name: _summarise_by_horizon(rows) for name, rows in scored.groupby("series", sort=False)},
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
    """Fit at each planned origin, and return the scores. Fits kept in `folder` are reused unless `refit`."""
    outcomes = fit_origins(planned, config.spec.backtest.horizons, pool, folder / FITS, progress, refit)
    return score_backtest(config, planned, outcomes, failures)
