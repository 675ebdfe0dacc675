"""The starter that forecasts the next season takes its dates and its column of cases from here."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from epiweeks import Week

from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_HORIZONS
from calibrate.core.messages import Message, say
from calibrate.forecasting.hubs import CHALLENGE_ORIGIN, CHALLENGE_START
from calibrate.ingest.reader import read
from calibrate.series.future import fill_gaps
from calibrate.series.seasons import has_seasons, make_weeks_around
from calibrate.series.series import Series, average_replicates, find_stops, format_moment, take_rows
from calibrate.series.usual_incidence import learn_usual_incidence
from calibrate.starters.cases import CaseTable
from calibrate.study.scaling import measure_periods

_YEAR = 365.25
_FITTED_YEARS, _BACKTEST_YEARS = 3, 3
_FEWEST_DAYS = 728
# InfoDengue's columns of notified and of probable cases, and the share of the weeks that must have both.
_NOTIFIED, _PROBABLE, _FEWEST_PROBABLE = "casos", "casprov", 0.95


@dataclass(frozen=True)
class SeasonPlan:
    """These are the values of the keys that say what to fit, to forecast and to backtest.

    `latest` and `horizons` count periods, and `weeks` run from the end of the data to that of the season.
    """

    latest: int
    season_start: np.datetime64
    weeks: int
    first_origin: np.datetime64
    periods_a_year: int
    horizons: int


def _count_days(duration: np.timedelta64) -> int:
    return int(duration.astype(int))


def _check_has_seasons(series: Series) -> None:
    """Raise unless the series has dates, periods of at most a quarter, and at least two years."""
    if not has_seasons(series):
        raise InputError(
            '"{name}" shows no seasons. A forecast of the next one needs dated counts by day, week, month or '
            "quarter.",
            "invalid-data",
            name=series.name,
        )
    if _count_days(find_stops(series)[-1] - series.start[0]) < _FEWEST_DAYS:
        raise InputError(
            '"{name}" runs from {first} to {last}, and a forecast of the next season needs two years or '
            "more. Add earlier years, or forecast only the next weeks.",
            "invalid-data",
            name=series.name,
            first=format_moment(series.start[0]),
            last=format_moment(series.end[-1]),
        )


def _ends_at_challenge_origin(series: Series) -> bool:
    """Return whether the last count is of the epidemiological week from which the challenge forecasts."""
    if not series.dated or not series.is_known.any():
        return False
    start, end = series.start[series.is_known][-1], series.end[series.is_known][-1]
    week = Week.fromdate(end.item())
    return bool(week.week == CHALLENGE_ORIGIN and start == np.datetime64(week.startdate()))


def _has_usable_probable_cases(notified: Series, probable: Series) -> bool:
    """Return whether each fitted year has probable cases. Some downloads leave that column empty or 0."""
    fitted = notified.start[notified.is_known][-52 * _FITTED_YEARS :]
    weeks = take_rows(probable, np.isin(probable.start, fitted) & probable.is_known)
    if len(weeks) < _FEWEST_PROBABLE * len(fitted) or weeks.start[-1] != fitted[-1]:
        return False
    years = np.array_split(fitted, _FITTED_YEARS)
    return all(
        weeks.value[np.isin(weeks.start, year)].any()
        or np.nansum(notified.value[np.isin(notified.start, year)]) < len(year)
        for year in years
    )


def choose_challenge_column(table: CaseTable) -> tuple[CaseTable, list[Message]]:
    """Return the table with the column that a forecast of the next season reads, and notes on that choice.

    The Infodengue-Mosqlimate challenge scores probable cases, and an InfoDengue file is otherwise read by its
    notified cases. In the challenge's own files, "casos" are probable cases already.
    """
    notified = table.series
    if not (table.is_from_infodengue and notified.name == _NOTIFIED and _ends_at_challenge_origin(notified)):
        return table, []
    if table.options.column is None:
        options = replace(table.options, column=_PROBABLE)
        with suppress(InputError):
            if _has_usable_probable_cases(notified, probable := read(table.source, options)):
                note = say(
                    'The challenge scores probable cases, so the config reads the column "casprov" instead. '
                    "For notified cases, add {option:column=casos}."
                )
                return replace(table, options=options, series=probable), [note]
    note = say(
        'The config reads the notified cases in "casos". The challenge scores probable cases, which can be a '
        "quarter as many. To enter it, use a file that has them, with {option:column=casprov}."
    )
    return table, [note]


def _find_next_season(series: Series) -> tuple[np.datetime64, np.datetime64]:
    """Return the first day of the next season, and the day after its last.

    It is the challenge's season if the series ends at the challenge's origin. Otherwise it has the next usual
    peak, and begins at the usual trough before that peak.
    """
    if _ends_at_challenge_origin(series):
        year = Week.fromdate(series.end[-1].item()).year
        first, following = (Week(year + later, CHALLENGE_START).startdate() for later in (0, 1))
        return np.datetime64(first), np.datetime64(following)
    end = find_stops(series)[-1]
    usual = learn_usual_incidence(series, make_weeks_around(series, end))
    ahead = take_rows(usual, (usual.start >= end) & (usual.start < end + 364))
    peak = ahead.start[ahead.value.argmax()]
    before = take_rows(usual, (usual.start > peak - 364) & (usual.start <= peak))
    trough = before.start[before.value.argmin()]
    return trough, trough + 364


def plan_next_season(series: Series) -> SeasonPlan:
    """Return what to fit, forecast and backtest for the season after `series`, which needs two years."""
    series = average_replicates(series)
    series = take_rows(series, series.start <= series.start[series.is_known][-1])
    _check_has_seasons(series)
    periods_a_year, end = round(_YEAR / float(np.median(measure_periods(series)))), find_stops(series)[-1]
    first_day, day_after = _find_next_season(series)
    tested_years = min(max((_count_days(end - series.start[0]) - _FEWEST_DAYS) // 365, 1), _BACKTEST_YEARS)
    ends, days_ahead = fill_gaps(series).end, _count_days(day_after - end)
    return SeasonPlan(
        latest=_FITTED_YEARS * periods_a_year,
        season_start=first_day,
        weeks=math.ceil(days_ahead / 7),
        first_origin=ends[max(len(ends) - 1 - tested_years * periods_a_year, 0)],
        periods_a_year=periods_a_year,
        horizons=min(math.ceil(days_ahead * periods_a_year / _YEAR), MOST_HORIZONS),
    )
