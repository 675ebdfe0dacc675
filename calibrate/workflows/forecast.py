"""The forecast of a finished run: its tables, and the season's peak and total."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calibrate.config.sources import span
from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.core.progress import announced
from calibrate.data.future import anniversary
from calibrate.data.series import Series, averaged, label, subset
from calibrate.forecasting import forecasts, hubs
from calibrate.forecasting.scores import quantile
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.runs.bands import quantiles
from calibrate.runs.folder.stored_run import StoredRun
from calibrate.runs.summaries.projections import ForecastQuantiles, ForecastSummary, Peak, SeriesForecast
from calibrate.runs.warnings.collect import negative_state_warnings
from calibrate.workflows.projection import (
    check_weeks,
    inherited_from_run,
    periods_in,
    posterior_draws,
    projected_problem,
)

LEVELS = (2.5, 5, 10, 25, 50, 75, 90, 95, 97.5)


@dataclass(frozen=True)
class Forecast:
    """`table` has the fitted periods too, with horizons of 0 and below. `exports` become CSV files."""

    problem: Problem
    summary: ForecastSummary
    table: pd.DataFrame
    exports: dict[str, pd.DataFrame]
    peak_chances: list[Floats]  # for each series, of each period


def _in_season(series: Series, known: int, start: str | None) -> Mask:
    """From `start`; or else from the first period, or from its last anniversary within the data."""
    first = series.start[0]
    if start is not None:
        first = span(start, series.dated)[0]
        if first > series.start[-1]:
            raise InputError(
                say("{start} is after the last period of the forecast. Give an earlier time.", start=start),
                "invalid-value",
            )
    elif series.dated:
        middles, years = series.start + (series.end - series.start) // 2, 0
        while anniversary(series, years + 1) <= middles[known - 1]:
            years += 1
        return np.asarray(middles >= anniversary(series, years))
    return np.asarray(series.start >= first)


def _by_period(observed: ObservedSeries, counts: Floats) -> tuple[Series, Floats]:
    """With one row for each period, whose values can be compared, and draws where a value is not exact."""
    series, errors, counts = observed.series, observed.errors, counts.copy()
    counts[series.is_censored] = np.clip(
        counts[series.is_censored], *errors.ranges[errors.censored].T[:, :, None]
    )
    if observed.tested is not None:
        scale = observed.tested[-1] / np.maximum(observed.tested, 1)
        series, counts = replace(series, value=scale * series.value), scale[:, None] * counts
    return averaged(series), counts[series.opens_period]


def _season(
    observed: ObservedSeries, counts: Floats, added: int, start: str | None
) -> tuple[SeriesForecast, Floats]:
    """With the probability that each period is the peak."""
    series, counts = _by_period(observed, counts)
    inside = _in_season(series, known := len(series) - added, start)
    season, skipped = forecasts.season(series.value[inside], counts[inside]), int(np.argmax(inside))
    peaks = season.peaks + skipped
    dates = {f"q{level:g}": label(series.start[int(quantile(peaks, level / 100))]) for level in LEVELS}
    chances = {"has_passed": np.mean(peaks < known), "in_last_period": np.mean(peaks == len(series) - 1)}
    summary = SeriesForecast(
        name=series.name,
        last_observed=label(series.end[known - 1]),
        until=label(series.end[-1]),
        periods=len(series) - known,
        season_start=label(series.start[skipped]),
        peak=Peak.model_validate(dates | chances),
        peak_height=ForecastQuantiles.of(season.heights),
    )
    if observed.counts_cases:
        summary.observed_total = float(np.nansum(series.value[inside]))
        summary.season_total = ForecastQuantiles.of(season.totals)
        summary.forecast_total = ForecastQuantiles.of(counts[known:].sum(axis=0))
    return summary, np.bincount(peaks.astype(int), minlength=len(series)) / len(peaks)


def _exports(
    run: StoredRun, number: int, ahead: Series, counts: Floats, reference_date: str | None
) -> dict[str, pd.DataFrame]:
    outlook, suffix = run.study.config.file.outlook, f"-{number}" if number > 1 else ""
    tables = {}
    if hubs.is_by_epidemiological_week(ahead):
        tables[f"mosqlimate{suffix}"] = hubs.mosqlimate(ahead, counts)
    if ahead.dated:
        target = outlook.target if outlook.target and number == 1 else ahead.name
        with at(say("the reference date")):
            reference = None if reference_date is None else span(reference_date, True)[1]
            tables[f"hubverse{suffix}"] = hubs.hubverse(
                ahead, counts, target, outlook.location or run.summary.title, reference
            )
    return tables


@announced(say("Forecasting"))
def forecast(run: StoredRun, weeks: int | None, reference_date: str | None = None) -> Forecast:
    draws, study = posterior_draws(run), run.study
    outlook = study.config.file.outlook
    weeks = (outlook.weeks or 4) if weeks is None else weeks
    check_weeks(weeks, 1)
    added = [
        max(periods_in(weeks, observed.series, study.problem.clock), 1) for observed in study.problem.observed
    ]
    problem = projected_problem(study, added)
    paths = forecasts.project(problem, draws, np.random.default_rng(study.stream("forecast")))
    frames, seasons, chances = [], [], []
    exports: dict[str, pd.DataFrame] = {}
    for number, (observed, counts, more) in enumerate(
        zip(problem.observed, paths.counts, added, strict=True), 1
    ):
        series, known = observed.series, len(observed.series) - more
        horizons = np.cumsum(series.opens_period) - series.opens_period[:known].sum()
        periods = {
            "start": list(map(label, series.start)),
            "end": list(map(label, series.end)),
            "horizon": horizons,
        }
        frames.append(
            pd.DataFrame(
                {"series": number, **periods, "observed": series.value, **quantiles(counts, levels=LEVELS)}
            )
        )
        with at(study.config.path, "[outlook] season_start"):
            season, chance = _season(observed, counts, more, outlook.season_start)
        seasons.append(season)
        chances.append(chance)
        exports |= _exports(
            run,
            number,
            subset(series, horizons > 0),
            counts[known:],
            reference_date or outlook.reference_date,
        )
    table = pd.concat(frames, ignore_index=True)
    exports["forecast"] = table[table["horizon"] > 0].drop(columns="observed")
    summary = ForecastSummary(
        **inherited_from_run(run, weeks, paths.lost),
        cautions=negative_state_warnings(paths.negative),
        series=seasons,
        files=[f"{name}.csv" for name in exports],
    )
    return Forecast(problem, summary, table, exports, chances)
