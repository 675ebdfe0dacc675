"""The report of a forecast."""

import datetime as dt
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from epiweeks import Week

from calibrate.core.language import Language
from calibrate.forecasting.hubs import is_by_epidemiological_week
from calibrate.inference.observed import ObservedSeries
from calibrate.operations.forecast.forecast import MODEL_ALONE, Forecast
from calibrate.reporting.changes import assumptions, day
from calibrate.reporting.figures.drawing import BLUE, GREY, RED, Axes, legend_above, shortened
from calibrate.reporting.figures.observations import draw_observations, moments
from calibrate.reporting.figures.run_figures import time_label
from calibrate.reporting.forecast_headlines import describe_early_start, list_headlines
from calibrate.reporting.headlines import verdict
from calibrate.reporting.pages.page import Cell, Page, ReportTable
from calibrate.reporting.pages.scores import scores_section
from calibrate.reporting.track_record import forecast_verdict, how_combined, origins_tested
from calibrate.results.summaries.projections import SeriesForecast
from calibrate.series.clock import Clock
from calibrate.series.incomplete import nowcast_of
from calibrate.series.series import Series, subset

_BANDS = ((95, "q2.5", "q97.5", 0.14), (80, "q10", "q90", 0.22), (50, "q25", "q75", 0.36))
_LOOK_BACK = 16  # periods, or else twice the forecast


def _fan(
    axes: Axes,
    observed: ObservedSeries,
    clock: Clock,
    rows: pd.DataFrame,
    alone: pd.DataFrame | None,
    language: Language,
    back: float,
) -> None:
    say, horizon = language.say, rows["horizon"].to_numpy()
    x, past, ahead = moments(observed, clock), (horizon <= 0) & (horizon > -back), horizon >= 0
    for share, low, high, alpha in _BANDS:
        label = say("{share}% predictive band", share=share)
        axes.fill_between(
            x[ahead], rows[low][ahead], rows[high][ahead], color=BLUE, alpha=alpha, lw=0, label=label
        )
    axes.plot(x[ahead], rows["q50"][ahead], color=BLUE, label=say("Median"))
    if alone is not None:
        axes.plot(
            x[horizon > 0], alone["q50"], "--", color=RED, lw=1.2, marker=".", label=say("The model alone")
        )
    axes.plot(x[past], rows["q50"][past], color=GREY, lw=1)
    draw_observations(axes, observed, clock, language, shown=past)
    axes.axvline(x[ahead][0], color=GREY, lw=1, ls=":")
    top = max(2.5 * observed.data[past[observed.present]].max(), 1.5 * rows["q75"][ahead].max())
    if rows["q2.5"].min() >= 0 and top > 0:
        axes.set_ylim(0, min(axes.get_ylim()[1], top))
    axes.set_ylabel(shortened(language.translate_term(observed.series.name), 28))
    time_label(axes, clock, language)
    legend_above(axes)


def _peak(axes: Axes, chances: Series, clock: Clock, language: Language) -> None:
    shown = slice(max(int(np.argmax(chances.value > 0)) - 2, 0), None)
    x = clock.moments(clock.times(chances.start[shown]))
    axes.vlines(x, 0, 100 * chances.value[shown], color=BLUE, lw=float(np.clip(150 / len(x), 1.5, 8)))
    axes.set(ylabel=language.say("Chance of being the highest (%)"), ylim=(0, None))
    time_label(axes, clock, language)


def _cards(series: SeriesForecast, alone: SeriesForecast | None, language: Language) -> list[dict[str, str]]:
    """Return the headlines, each with what the model alone gives where the forecast is an ensemble."""
    cards = [asdict(headline) | {"alone": ""} for headline in list_headlines(series, language)]
    for card, other in zip(cards, list_headlines(alone, language) if alone else [], strict=False):
        value = ", ".join(filter(None, (other.value, other.interval)))
        card["alone"] = language.say("The model alone: {value}.", value=value)
    return cards


def _table(
    page: Page, number: int, rows: pd.DataFrame, alone: pd.DataFrame | None, series: Series
) -> ReportTable:
    language, keys = page.language, ("q50", "q25", "q75", "q2.5", "q97.5")
    header = [
        language.say("Period from"),
        language.say("Median"),
        *(language.localize_decimals(f"{key[1:]}%") for key in keys[1:]),
    ]
    ahead = rows["horizon"].to_numpy() > 0
    is_weekly = is_by_epidemiological_week(subset(series, ahead))

    def period(start: str) -> str:
        if not is_weekly:
            return day(start, language)
        week = Week.fromdate(dt.date.fromisoformat(start)).week
        return language.say("{day} (week {week})", day=day(start, language), week=week)

    cells: list[list[str | Cell]] = [
        [period(row["start"]), *(page.number(row[key]) for key in keys)]
        for row in rows[ahead].to_dict("records")
    ]
    if alone is not None:
        header.append(language.say("The model alone"))
        cells = [[*row, page.number(median)] for row, median in zip(cells, alone["q50"], strict=True)]
    return page.table(f"forecast-{number}", header, cells)


def _lead(observed: ObservedSeries, series: SeriesForecast, language: Language) -> str:
    say, last = language.say, day(series.last_observed, language)
    lead = say("“{name}” is known up to {day}.", name=language.translate_term(series.name), day=last)
    if series.file_ends:
        lead = say("“{name}” is used up to {day}.", name=language.translate_term(series.name), day=last)
    if (nowcast := nowcast_of(observed.series)) and nowcast.is_incomplete.any():
        lead += " " + say("Its latest counts are incomplete, and the forecast starts from their nowcast.")
        if series.assumes_usual_delays:
            lead += " " + say("The file does not show its reporting delays, so the usual ones are assumed.")
    elif not nowcast and not series.file_ends:
        lead += " " + say("Recent counts are often incomplete, and would pull the forecast down.")
    if observed.tested is None:
        return lead
    tested = list(map(language.format_number, dict.fromkeys(observed.tested[-series.periods :])))
    return f"{lead} {say('The forecast is of the number positive, with {tested} tested.', tested=tested)}"


def write_forecast_report(forecast: Forecast, folder: Path, language: Language) -> Path:
    page, say, parts = Page(language), language.say, []
    summary, horizons = forecast.summary, forecast.summary.track_record.horizons
    triples = zip(forecast.problem.observed, summary.series, forecast.peak_chances, strict=True)
    for number, (observed, series, chances) in enumerate(triples, 1):
        rows, name = forecast.table[forecast.table["series"] == number], language.translate_term(series.name)
        shared: dict[str, Any] = {"observed": observed, "clock": forecast.problem.clock, "language": language}
        alone = forecast.exports.get(MODEL_ALONE) if number == 1 else None
        fan = partial(_fan, rows=rows, alone=alone, **shared)
        alt = say("The observed {name} with its forecast", name=name)
        back, peak = max(_LOOK_BACK, 2 * series.periods), say("The chance that each period is the highest")
        is_open = series.peak.has_passed is not None and series.peak.has_passed < 0.995
        parts.append(
            {
                "lead": _lead(observed, series, language),
                "cards": _cards(series, summary.model_alone if number == 1 else None, language),
                "fan": page.figure(f"fan-{number}", partial(fan, back=back), alt),
                "whole": rows["horizon"].nunique() > back + series.periods
                and page.figure(f"whole-{number}", partial(fan, back=np.inf), alt),
                "peak": is_open
                and page.figure(
                    f"peak-{number}",
                    partial(_peak, chances=chances, clock=forecast.problem.clock, language=language),
                    peak,
                ),
                "table": _table(page, number, rows, alone, observed.series),
            }
        )
    return page.write(
        folder,
        "forecast.html",
        title=say("Forecast: {title}", title=language.translate_term(summary.title)),
        summary=summary,
        verdict=verdict([*summary.warnings, *summary.cautions], summary.converged, language),
        early_starts=list(filter(None, (describe_early_start(one, language) for one in summary.series))),
        series=parts,
        record_verdict=forecast_verdict(summary, language),
        how_combined=how_combined(summary, language),
        origins_tested=horizons and origins_tested(summary, language),
        scores=horizons and scores_section(page, horizons, summary.default_method),
        is_replay=summary.track_record.replayed,
        assumptions=assumptions(summary, language),
    )
