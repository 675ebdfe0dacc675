"""The starter config that forecasts the next season from the earlier ones."""

import math
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from epiweeks import Week

from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_HORIZONS
from calibrate.core.messages import Message, say
from calibrate.forecasting.hubs import CHALLENGE_ORIGIN, CHALLENGE_START
from calibrate.ingest.options import Options
from calibrate.ingest.reader import read
from calibrate.series.future import filled
from calibrate.series.seasons import has_seasons, weeks_around
from calibrate.series.series import Series, averaged, label, stops, subset
from calibrate.series.usual_incidence import usual_incidence
from calibrate.study.diseases import Disease
from calibrate.study.scaling import TYPICAL_R0, period_lengths, starter_values

_YEAR = 365.25
_FITTED_YEARS, _BACKTEST_YEARS = 3, 3
_FEWEST_DAYS = 728
# InfoDengue's columns of notified and of probable cases, and the share of the weeks that must have both.
_NOTIFIED, _PROBABLE, _FEWEST_PROBABLE = "casos", "casprov", 0.95


def _days(span: np.timedelta64) -> int:
    return int(span.astype(int))


def _check_has_seasons(series: Series) -> None:
    if not has_seasons(series):
        raise InputError(
            '"{name}" shows no seasons. A forecast of the next one needs dated counts by day, week, month or '
            "quarter.",
            "invalid-data",
            name=series.name,
        )
    if _days(stops(series)[-1] - series.start[0]) < _FEWEST_DAYS:
        raise InputError(
            '"{name}" runs from {first} to {last}, and a forecast of the next season needs two years or '
            "more. Add earlier years, or forecast only the next weeks.",
            "invalid-data",
            name=series.name,
            first=label(series.start[0]),
            last=label(series.end[-1]),
        )


def _ends_at_challenge_origin(series: Series) -> bool:
    if not series.dated or not series.is_known.any():
        return False
    start, end = series.start[series.is_known][-1], series.end[series.is_known][-1]
    week = Week.fromdate(end.item())
    return bool(week.week == CHALLENGE_ORIGIN and start == np.datetime64(week.startdate()))


def _has_usable_probable_cases(notified: Series, probable: Series) -> bool:
    """Return whether the fitted years have them. Some downloads leave the column empty, or fill it with 0."""
    fitted = notified.start[notified.is_known][-52 * _FITTED_YEARS :]
    weeks = subset(probable, np.isin(probable.start, fitted) & probable.is_known)
    if len(weeks) < _FEWEST_PROBABLE * len(fitted) or weeks.start[-1] != fitted[-1]:
        return False
    years = np.array_split(fitted, _FITTED_YEARS)
    return all(
        weeks.value[np.isin(weeks.start, year)].any()
        or np.nansum(notified.value[np.isin(notified.start, year)]) < len(year)
        for year in years
    )


def choose_challenge_cases(
    path: Path, options: Options, series: Series
) -> tuple[Series, Options, list[Message]]:
    """Return the series for `init --next-season`, the options that read it, and notes on that choice.

    The challenge scores probable cases, and an InfoDengue file is otherwise read by its notified cases.
    """
    if series.name != _NOTIFIED or not _ends_at_challenge_origin(series):
        return series, options, []
    of_probable = replace(options, column=_PROBABLE)
    try:
        read(path, replace(options, column="casos_est"))  # The challenge's own files have probable "casos".
    except InputError:
        return series, options, []
    try:
        probable = read(path, of_probable)
    except InputError:
        probable = None
    if options.column is None and probable is not None and _has_usable_probable_cases(series, probable):
        note = say(
            'The challenge scores probable cases, so the config reads the column "casprov" instead. For '
            "notified cases, add {option:column=casos}."
        )
        return probable, of_probable, [note]
    note = say(
        'The config reads the notified cases in "casos". The challenge scores probable cases, which can be a '
        "quarter as many. To enter it, use a file that has them, with {option:column=casprov}."
    )
    return series, options, [note]


def next_season(series: Series) -> tuple[np.datetime64, np.datetime64]:
    """Its first day, and that of the one after. It has the next usual peak, and begins at a trough."""
    if _ends_at_challenge_origin(series):
        year = Week.fromdate(series.end[-1].item()).year
        first, following = (Week(year + later, CHALLENGE_START).startdate() for later in (0, 1))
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
