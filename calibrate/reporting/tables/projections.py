"""These are the tables of a forecast and of scenarios."""

import datetime as dt
import math
from collections.abc import Sequence

import pandas as pd
from epiweeks import Week

from calibrate.core.language import Language
from calibrate.forecasting.hubs import is_by_epidemiological_week
from calibrate.reporting.tables.table import NO_NUMBER, Cell, Column, NumberCell, Table
from calibrate.reporting.wording.estimates import format_day, join_interval
from calibrate.results.summaries.projections import ControlThreshold, Effect
from calibrate.results.summaries.records import Interval
from calibrate.series.series import Series, take_rows


def tabulate_forecast(
    number: int, series: Series, rows: pd.DataFrame, alone: pd.DataFrame | None, language: Language
) -> Table:
    """Return the quantiles of each period ahead, for the series `number`.

    `rows` has the quantiles of every period of `series`, fitted or ahead. For an ensemble, `alone` has those
    of the model alone in the periods ahead.
    """
    is_ahead = rows["horizon"].to_numpy() > 0
    ahead = rows[is_ahead]
    periods = [format_day(start, language) for start in ahead["start"]]
    if is_by_epidemiological_week(take_rows(series, is_ahead)):
        weeks = [Week.fromdate(dt.date.fromisoformat(start)).week for start in ahead["start"]]
        periods = [
            language.say("{day} (week {week})", day=day, week=week)
            for day, week in zip(periods, weeks, strict=True)
        ]
    columns = [
        Column(language.say("Period from"), periods),
        Column.from_numbers(language.say("Median"), ahead["q50"], language),
    ]
    for level in ("25", "75", "2.5", "97.5"):
        columns.append(
            Column.from_numbers(language.localize_decimals(f"{level}%"), ahead[f"q{level}"], language)
        )
    if alone is not None:
        columns.append(Column.from_numbers(language.say("The model alone"), alone["q50"], language))
    return Table(f"forecast-{number}", columns)


def tabulate_effects(effects: Sequence[Effect], language: Language) -> Table:
    """Return the cases that each scenario averts in each series, as a number and as two shares."""
    say = language.say

    def make_cell(interval: Interval | None, scale: float = 1.0) -> Cell:
        if interval is None:
            return NO_NUMBER
        values = [scale * value for value in interval.centre_first]
        median, low, high = (language.format_estimate(value, (values[2] - values[1]) / 2) for value in values)
        return NumberCell(join_interval(median, low, high, language), values[0])

    columns = [
        Column(say("Scenario"), [effect.scenario for effect in effects]),
        Column(say("Series"), [language.translate_term(effect.series) for effect in effects]),
        Column(say("Cases averted"), [make_cell(effect.averted) for effect in effects]),
        Column(say("% of avertable"), [make_cell(effect.share_of_avertable, 100) for effect in effects]),
        Column(say("% of all"), [make_cell(effect.share_averted, 100) for effect in effects]),
        Column.from_shares(say("Chance of fewer cases"), [effect.probability_of_fewer for effect in effects]),
    ]
    return Table("scenarios", columns)


def _make_threshold_cell(factor: float | None, language: Language) -> NumberCell:
    """Return in words the factor on a parameter that brings R0 below 1. It is NaN where no factor does."""
    if factor is None:
        return NO_NUMBER
    if math.isnan(factor):
        text = language.say("no change will do")
    elif factor == 1:
        text = language.say("no change needed")
    elif factor < 1:
        text = language.say("cut by {share}%", share=100 * (1 - factor))
    else:
        text = language.say("multiply by {factor}", factor=factor)
    return NumberCell(text, factor)


def tabulate_control_thresholds(thresholds: Sequence[ControlThreshold], language: Language) -> Table:
    """Return the least change in each parameter that brings R0 below 1: at the start, and throughout."""
    columns = [Column(language.say("Name"), [threshold.parameter for threshold in thresholds])]
    for heading, factors in (
        (language.say("At the start"), [threshold.at_start for threshold in thresholds]),
        (language.say("Throughout the fit"), [threshold.throughout for threshold in thresholds]),
    ):
        if any(factor is not None for factor in factors):
            columns.append(Column(heading, [_make_threshold_cell(factor, language) for factor in factors]))
    return Table("cuts", columns)
