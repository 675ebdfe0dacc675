"""The starter config that forecasts the next season from the earlier ones."""

import math
from pathlib import Path
from typing import cast

import numpy as np
from epiweeks import Week

from calibrate.config.diseases import Disease
from calibrate.config.starters.scaling import TYPICAL_R0, period_lengths, starter_values
from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_HORIZONS
from calibrate.core.messages import say
from calibrate.data.future import filled
from calibrate.data.seasons import has_seasons, weeks_around
from calibrate.data.series import Series, averaged, label, stops, subset
from calibrate.data.usual_incidence import usual_incidence

_YEAR = 365.25
_FITTED_YEARS, _BACKTEST_YEARS = 3, 3
_FEWEST_DAYS = 728
# The Infodengue-Mosqlimate challenge: data up to the first of these weeks, and seasons from the second.
_CHALLENGE_ORIGIN, _CHALLENGE_START = 25, 41


def _days(span: np.timedelta64) -> int:
    return int(span.astype(int))


def _check_has_seasons(series: Series) -> None:
    if not has_seasons(series):
        raise InputError(
            say(
                '"{name}" shows no seasons. A forecast of the next one needs dated counts by day, week, '
                "month or quarter.",
                name=series.name,
            ),
            "invalid-data",
        )
    if _days(stops(series)[-1] - series.start[0]) < _FEWEST_DAYS:
        raise InputError(
            say(
                '"{name}" runs from {first} to {last}, and a forecast of the next season needs two years or '
                "more. Add earlier years, or forecast only the next weeks.",
                name=series.name,
                first=label(series.start[0]),
                last=label(series.end[-1]),
            ),
            "invalid-data",
        )


def next_season(series: Series) -> tuple[np.datetime64, np.datetime64]:
    """Its first day, and that of the one after. It has the next usual peak, and begins at a trough."""
    week = Week.fromdate(series.end[-1].item())
    if week.week == _CHALLENGE_ORIGIN and series.start[-1] == np.datetime64(week.startdate()):
        first, following = (Week(week.year + later, _CHALLENGE_START).startdate() for later in (0, 1))
        return np.datetime64(first), np.datetime64(following)
    end = stops(series)[-1]
    usual = usual_incidence(series, weeks_around(series, end))
    ahead = subset(usual, (usual.start >= end) & (usual.start < end + 364))
    peak = ahead.start[ahead.value.argmax()]
    before = subset(usual, (usual.start > peak - 364) & (usual.start <= peak))
    trough = before.start[before.value.argmin()]
    return trough, trough + 364


def season_body(series: Series, population: int, disease: Disease, source: str) -> str:
    """`source` has the lines of [[observe]] that say what to read."""
    series = averaged(series)
    series = subset(series, series.start <= series.start[series.is_known][-1])
    _check_has_seasons(series)
    periods_a_year, end = round(_YEAR / float(np.median(period_lengths(series)))), stops(series)[-1]
    first_day, over = next_season(series)
    tested_years = min(max((_days(end - series.start[0]) - _FEWEST_DAYS) // 365, 1), _BACKTEST_YEARS)
    ends = filled(series).end
    first_origin = ends[max(len(ends) - 1 - tested_years * periods_a_year, 0)]
    values = starter_values(series, population, disease)
    return (
        Path(__file__)
        .with_name("season-ahead.txt")
        .read_text(encoding="utf-8")
        .format(
            **values,
            source=source,
            recruits_per_r0=cast(float, values["recruits_per_person"]) / TYPICAL_R0,
            latest=_FITTED_YEARS * periods_a_year,
            season_start=label(first_day),
            weeks=math.ceil(_days(over - end) / 7),
            first_origin=label(first_origin),
            periods_a_year=periods_a_year,
            horizons=min(math.ceil(_days(over - end) * periods_a_year / _YEAR), MOST_HORIZONS),
        )
    )
