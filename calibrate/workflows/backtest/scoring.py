"""The forecasts of a backtest, and those of the baselines, against what followed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.config.loading import Config
from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.progress import Progress
from calibrate.data.future import following
from calibrate.data.series import Series, averaged, label, subset
from calibrate.forecasting import scores
from calibrate.forecasting.baselines import BASELINES
from calibrate.runs import jobs
from calibrate.runs.bands import quantiles
from calibrate.runs.jobs import Failure
from calibrate.runs.summaries.many_fits import BacktestSummary, FailedFit, HorizonScores, MethodScores
from calibrate.runs.summaries.records import Json
from calibrate.workflows.backtest.fitting import OriginForecast, fit_origins
from calibrate.workflows.backtest.origins import Origin

INDEX = "backtest.json"
MODEL = "model"
_LEVELS = (2.5, 5, 10, 25, 50, 75, 90, 95, 97.5)


@dataclass(frozen=True)
class Backtest:
    """`table` has a row for each series, origin, horizon and method."""

    summary: BacktestSummary
    table: pd.DataFrame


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
    outcomes = fit_origins(planned, config.file.backtest.horizons, pool, folder / "fits", progress, refit)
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
