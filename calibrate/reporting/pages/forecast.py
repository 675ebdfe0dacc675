"""The report of a forecast shows each series ahead, and the forecaster's track record."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.operations.forecast.forecast import MODEL_ALONE, Forecast
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.projections import draw_fan, draw_peak_chances
from calibrate.reporting.pages.page import Page, Picture
from calibrate.reporting.pages.scores import add_scores
from calibrate.reporting.tables.projections import tabulate_forecast
from calibrate.reporting.tables.table import Table
from calibrate.reporting.wording import track_record
from calibrate.reporting.wording.changes import describe_assumptions
from calibrate.reporting.wording.estimates import Card, format_day
from calibrate.reporting.wording.forecast_headlines import describe_early_start, list_headlines
from calibrate.reporting.wording.verdicts import judge_warnings
from calibrate.results.summaries.projections import SeriesForecast
from calibrate.series.incomplete import get_nowcast

# A fan chart shows this many periods of the data, or twice as many as it forecasts if that is more.
_LOOK_BACK = 16


@dataclass(frozen=True)
class _SeriesSection:
    """This section shows the forecast of one series."""

    lead: str
    cards: list[Card]
    fan: Picture
    #: The fan chart with all the data, unless `fan` already has them.
    whole: Picture | None
    #: The chance that each period is the highest, unless the peak is unknown or has surely passed.
    peak: Picture | None
    table: Table


def _make_cards(series: SeriesForecast, alone: SeriesForecast | None, language: Language) -> list[Card]:
    """Return the headlines, each with what the model `alone` gives where the forecast is an ensemble."""
    cards = list_headlines(series, language)
    for index, other in enumerate(list_headlines(alone, language)[: len(cards)] if alone else []):
        value = ", ".join(filter(None, (other.value, other.interval)))
        cards[index] = replace(
            cards[index], comparison=language.say("The model alone: {value}.", value=value)
        )
    return cards


def _describe_data(observed: ObservedSeries, series: SeriesForecast, language: Language) -> str:
    """Return sentences on where the data of a series end, and on whether their last counts are complete."""
    say, name, last = (
        language.say,
        language.translate_term(series.name),
        format_day(series.last_observed, language),
    )
    if series.file_ends:
        sentences = [say("“{name}” is used up to {day}.", name=name, day=last)]
    else:
        sentences = [say("“{name}” is known up to {day}.", name=name, day=last)]
    if (nowcast := get_nowcast(observed.series)) and nowcast.is_incomplete.any():
        sentences.append(say("Its latest counts are incomplete, and the forecast starts from their nowcast."))
        if series.assumes_usual_delays:
            sentences.append(
                say("The file does not show its reporting delays, so the usual ones are assumed.")
            )
    elif not nowcast and not series.file_ends:
        sentences.append(say("Recent counts are often incomplete, and would pull the forecast down."))
    if observed.tested is not None:
        tested = list(map(language.format_number, dict.fromkeys(observed.tested[-series.periods :])))
        sentences.append(say("The forecast is of the number positive, with {tested} tested.", tested=tested))
    return " ".join(sentences)


def _add_series(page: Page, forecast: Forecast, number: int) -> _SeriesSection:
    """Add the forecast of the series `number`, counted from 1. Only the first series can be an ensemble."""
    language, clock = page.language, forecast.problem.clock
    observed, series = forecast.problem.observed[number - 1], forecast.summary.series[number - 1]
    rows = forecast.table[forecast.table["series"] == number]
    alone = forecast.exports.get(MODEL_ALONE) if number == 1 else None
    draw = partial(draw_fan, observed=observed, rows=rows, alone=alone, clock=clock, language=language)
    alt = language.say("The observed {name} with its forecast", name=language.translate_term(series.name))
    back, whole, peak = max(_LOOK_BACK, 2 * series.periods), None, None
    if rows["horizon"].nunique() > back + series.periods:
        whole = page.add_figure(f"whole-{number}", Plot(partial(draw, back=np.inf), alt))
    if series.peak.has_passed is not None and series.peak.has_passed < 0.995:
        chances = partial(
            draw_peak_chances, chances=forecast.peak_chances[number - 1], clock=clock, language=language
        )
        peak = page.add_figure(
            f"peak-{number}", Plot(chances, language.say("The chance that each period is the highest"))
        )
    return _SeriesSection(
        lead=_describe_data(observed, series, language),
        cards=_make_cards(series, forecast.summary.model_alone if number == 1 else None, language),
        fan=page.add_figure(f"fan-{number}", Plot(partial(draw, back=back), alt)),
        whole=whole,
        peak=peak,
        table=page.add_table(tabulate_forecast(number, observed.series, rows, alone, language)),
    )


def write_forecast_report(forecast: Forecast, folder: Path, language: Language) -> Path:
    """Write the report of a forecast into `folder`, and return its path."""
    page, summary = Page(language), forecast.summary
    horizons = summary.track_record.horizons
    return page.write(
        folder,
        "forecast.html",
        title=language.say("Forecast: {title}", title=language.translate_term(summary.title)),
        summary=summary,
        verdict=judge_warnings([*summary.warnings, *summary.cautions], summary.converged, language),
        early_starts=list(
            filter(None, (describe_early_start(series, language) for series in summary.series))
        ),
        sections=[_add_series(page, forecast, number) for number in range(1, len(summary.series) + 1)],
        record_verdict=track_record.judge_track_record(summary, language),
        ensemble=track_record.describe_ensemble(summary, language),
        origins=horizons and track_record.describe_origins(summary, language),
        scores=horizons and add_scores(page, horizons, summary.default_method),
        is_replay=summary.track_record.replayed,
        assumptions=describe_assumptions(summary, forecast.problem.model, language),
    )
