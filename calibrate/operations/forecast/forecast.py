"""The forecast of a finished run is made here: its tables, and the season's peak and total."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.forecasting import forecasts, hubs
from calibrate.forecasting.predictors import interpolate_gaps
from calibrate.forecasting.scores import PERCENTS
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.operations.forecast.draws import add_up_forecast, draw_forecast
from calibrate.operations.forecast.peaks import describe_peak, describe_unknown_peak
from calibrate.operations.forecast.start import check_is_not_past_season, count_weeks_left_out, find_later_end
from calibrate.operations.forecast.track_record import TrackRecordTest
from calibrate.operations.projection import (
    check_weeks,
    count_periods_in_weeks,
    inherit_summary_fields,
    read_posterior_draws,
)
from calibrate.results.bands import compute_quantiles
from calibrate.results.summaries.projections import (
    ForecastQuantiles,
    ForecastSummary,
    SeriesForecast,
    Total,
)
from calibrate.results.warnings.collect import warn_of_negative_state
from calibrate.series.future import fill_gaps, find_anniversary, join_series
from calibrate.series.incomplete import draw_final_counts, get_nowcast
from calibrate.series.series import Series, average_replicates, format_moment, take_rows
from calibrate.storage.stored_run import StoredRun
from calibrate.study.inputs.inputs import parse_config_time

MODEL_ALONE = "forecast-model"


@dataclass(frozen=True)
class Forecast:
    """A forecast's `table` has the fitted periods too, at horizons up to 0. `exports` become CSV files."""

    problem: Problem
    summary: ForecastSummary
    table: pd.DataFrame
    exports: dict[str, pd.DataFrame]
    peak_chances: list[Series]  # for each series, the probability that each period is the peak


@dataclass(frozen=True)
class _SeriesSummary:
    """The draws of one series are summed up as quantiles by period, a season, and files for forecast hubs."""

    table: pd.DataFrame
    season: SeriesForecast
    peak_chances: Series
    exports: dict[str, pd.DataFrame]


def _find_season(series: Series, known: int, start: str | None) -> Mask:
    """Return which periods of `series` are in the current season. The first `known` periods have data.

    The season begins at `start`. By default it begins at the last anniversary of the first period that
    lies within the data, or at the first period if the series has no dates.
    """
    first = series.start[0]
    if start is not None:
        first = parse_config_time(start, series.dated)[0]
        if first > series.start[-1]:
            raise InputError(
                "{start} is after the last period of the forecast. Give an earlier time.",
                "invalid-value",
                start=start,
            )
    elif series.dated:
        middles, years = series.start + (series.end - series.start) // 2, 0
        while find_anniversary(series, years + 1) <= middles[known - 1]:
            years += 1
        return np.asarray(middles >= find_anniversary(series, years))
    return np.asarray(series.start >= first)


def _make_comparable(observed: ObservedSeries, counts: Floats) -> tuple[Series, Floats]:
    """Return the series and `counts[row, draw]` with one row for each period, and comparable values.

    Replicates are averaged, the draws of a censored value are kept within its range, and numbers positive
    are scaled to the last number tested.
    """
    series, errors, counts = observed.series, observed.errors, counts.copy()
    counts[series.is_censored] = np.clip(
        counts[series.is_censored], *errors.ranges[errors.censored].T[:, :, None]
    )
    if observed.tested is not None:
        scale = observed.tested[-1] / np.maximum(observed.tested, 1)
        series, counts = replace(series, value=scale * series.value), scale[:, None] * counts
    return average_replicates(series), counts[series.opens_period]


def _prepend_unfitted(series: Series, counts: Floats, eligible: Series, start: Any) -> tuple[Series, Floats]:
    """Return the series and its draws, led by the periods since `start` that `latest` kept from the fit.

    Those periods have their counts in every draw, with any gap interpolated.
    """
    earlier = fill_gaps(average_replicates(eligible))
    keep = (earlier.start >= start) & (earlier.start < series.start[0])
    draws = np.repeat(interpolate_gaps(np.maximum(earlier.value, 0)[:, None])[keep], counts.shape[1], axis=1)
    return join_series(take_rows(earlier, keep), series), np.concatenate([draws, counts])


def _summarise_season(
    observed: ObservedSeries,
    eligible: Series,
    counts: Floats,
    added: int,
    start: str | None,
    may_be_incomplete: bool,
    rng: np.random.Generator,
) -> tuple[SeriesForecast, Series]:
    """Return the summary of a series' season, and the probability that each period is the peak.

    `counts[row, draw]` end with `added` forecast periods. `eligible` is the series before `latest` cut it,
    and `start` is the config's `season_start`.
    """
    series, counts = _make_comparable(observed, counts)
    # Earlier numbers positive are left out, since they come from other numbers tested.
    earlier = take_rows(eligible, (eligible.start < series.start[0]) & (observed.tested is None))
    timeline = join_series(fill_gaps(average_replicates(earlier)), series) if len(earlier) else series
    first = timeline.start[_find_season(timeline, len(timeline) - added, start)][0]
    if first < series.start[0]:
        series, counts = _prepend_unfitted(series, counts, eligible, first)
    inside, known = series.start >= first, len(series) - added
    exact, skipped = series.value, int(np.argmax(inside))
    if nowcast := get_nowcast(series):
        exact = np.where(nowcast.is_incomplete, np.nan, exact)
        counts[nowcast.is_incomplete] = draw_final_counts(
            take_rows(series, nowcast.is_incomplete), counts.shape[1], rng
        )
    season = forecasts.complete_season(exact[inside], counts[inside])
    peaks = season.peaks.astype(int) + skipped
    first_day, until = format_moment(series.start[skipped]), format_moment(series.end[-1])
    summary = SeriesForecast(
        name=series.name,
        last_observed=format_moment(series.end[known - 1]),
        until=until,
        periods=added,
        season_start=first_day,
        peak=describe_unknown_peak(take_rows(series, inside), added)
        if may_be_incomplete
        else describe_peak(series, season.paths, peaks, added),
        peak_height=ForecastQuantiles.from_draws(season.heights),
    )
    if observed.counts_cases:
        summary.observed_total = float(np.nansum((nowcast.known if nowcast else series.value)[inside]))
        summary.season_total = Total.from_draws(season.totals, first=first_day, until=until)
        summary.forecast_total = add_up_forecast(series, counts, added)
    return summary, replace(series, value=np.bincount(peaks, minlength=len(series)) / len(peaks))


def _make_hub_tables(
    run: StoredRun, number: int, ahead: Series, counts: Floats, reference_date: str | None
) -> dict[str, pd.DataFrame]:
    """Return the tables for forecast hubs by file stem, for the series `number`, counted from 1.

    `ahead` has the forecast periods, and `counts[period, draw]` their draws.
    """
    outlook, suffix = run.study.config.spec.outlook, f"-{number}" if number > 1 else ""
    tables = {}
    if hubs.is_by_epidemiological_week(ahead):
        season_start = (
            None if outlook.season_start is None else parse_config_time(outlook.season_start, True)[0]
        )
        tables[f"mosqlimate{suffix}"] = hubs.build_mosqlimate_table(ahead, counts, season_start)
    if ahead.dated:
        target = outlook.target if outlook.target and number == 1 else ahead.name
        with at(say("the reference date")):
            reference = None if reference_date is None else parse_config_time(reference_date, True)[1]
            tables[f"hubverse{suffix}"] = hubs.build_hubverse_table(
                ahead, counts, target, outlook.location or run.summary.title, reference
            )
    return tables


def _tabulate_quantiles(number: int, series: Series, counts: Floats, added: int) -> pd.DataFrame:
    """Return the quantiles of `counts[row, draw]` by period. The last `added` have horizons from 1 up."""
    horizons = np.cumsum(series.opens_period) - series.opens_period[:-added].sum()
    periods = {
        "start": list(map(format_moment, series.start)),
        "end": list(map(format_moment, series.end)),
        "horizon": horizons,
    }
    return pd.DataFrame(
        {"series": number, **periods, "observed": series.value, **compute_quantiles(counts, levels=PERCENTS)}
    )


def _select_future(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a forecast's table that follow the data."""
    return table[table["horizon"] > 0].drop(columns="observed")


def _count_periods_ahead(run: StoredRun, weeks: int) -> list[int]:
    """Return, for each series, the number of periods that cover `weeks`. It is at least 1."""
    check_weeks(weeks, 1)
    problem = run.study.problem
    return [
        max(count_periods_in_weeks(weeks, observed.series, problem.clock), 1) for observed in problem.observed
    ]


def make_forecast(
    run: StoredRun, weeks: int | None, reference_date: str | None, test: TrackRecordTest
) -> Forecast:
    """Forecast each series of a run for `weeks`, or by default for the config's weeks or 4.

    `reference_date` is that of the hubverse table, and `test` says how to make the track record.
    """
    posterior, config = read_posterior_draws(run), run.study.config
    outlook = config.spec.outlook
    check_is_not_past_season(run)
    if weeks is None:
        weeks = (outlook.weeks or 4) + count_weeks_left_out(config)
    may_be_incomplete = any(warning.code == "incomplete" for warning in run.summary.warnings)
    added, reference_date = _count_periods_ahead(run, weeks), reference_date or outlook.reference_date
    rng = np.random.default_rng(run.study.spawn_seed("forecast"))
    drawn = draw_forecast(run.study, posterior, added, rng)
    problem, paths = drawn.problem, drawn.paths

    def summarise(number: int, counts: Floats) -> _SeriesSummary:
        """Sum up `counts[row, draw]` as the forecast of the series `number`, counted from 1."""
        observed, more = problem.observed[number - 1], added[number - 1]
        with at(config.path, "[outlook] season_start"):
            eligible = config.inputs.eligible[number - 1]
            season, chances = _summarise_season(
                observed, eligible, counts, more, outlook.season_start, may_be_incomplete, rng
            )
        season.file_ends = find_later_end(config, number - 1)
        season.assumes_usual_delays = config.inputs.originals[number - 1].nowcast == "usual"
        ahead = take_rows(observed.series, np.arange(-more, 0))
        exports = _make_hub_tables(run, number, ahead, counts[-more:], reference_date)
        return _SeriesSummary(
            _tabulate_quantiles(number, observed.series, counts, more), season, chances, exports
        )

    parts = [summarise(number, counts) for number, counts in enumerate(paths.counts, 1)]
    ensemble, fields = drawn.combine(test)
    model_alone: dict[str, pd.DataFrame] = {}
    if ensemble is not None:
        fields["model_alone"], model_alone[MODEL_ALONE] = parts[0].season, _select_future(parts[0].table)
        parts[0] = summarise(1, ensemble)
    table = pd.concat([part.table for part in parts], ignore_index=True)
    exports = {name: export for part in parts for name, export in part.exports.items()}
    exports |= {"forecast": _select_future(table), **model_alone}
    summary = ForecastSummary(
        **inherit_summary_fields(run, weeks, paths.lost),
        cautions=warn_of_negative_state(paths.negative),
        series=[part.season for part in parts],
        files=[f"{name}.csv" for name in exports],
        **fields,
    )
    return Forecast(problem, summary, table, exports, [part.peak_chances for part in parts])
