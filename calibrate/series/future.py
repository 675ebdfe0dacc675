"""These functions extend a series with the periods that follow it, and with those that it skips."""

import datetime as dt
import math
from dataclasses import replace
from typing import Any

import numpy as np
from epiweeks import Week, Year
from numpy.typing import NDArray

from calibrate.core.arrays import Mask
from calibrate.series.calendars import add_months
from calibrate.series.series import Series, find_stops, take_rows

_DAY = np.timedelta64(1, "D")
_RECENT = 9  # the usual length of a period is the median of this many latest ones
_WEEK_SYSTEMS = {6: "cdc", 0: "iso"}  # by the weekday on which weeks start


def _begins_month(days: NDArray[Any]) -> Mask:
    return np.asarray(days.astype("datetime64[M]") == days)


def _upper_median(lengths: NDArray[Any]) -> Any:
    """Return the median, or the larger of the two middle values, so that it is a length that occurs."""
    return np.sort(lengths)[len(lengths) // 2]


def make_next_periods(series: Series, count: int) -> Series:
    """Return the next `count` periods after a series, with missing values.

    They have the usual length of the latest periods. Months and years follow the calendar.
    """
    series = take_rows(series, series.opens_period)
    start, stop, steps = series.start[-_RECENT:], find_stops(series)[-_RECENT:], np.arange(count + 1)
    length = _upper_median(stop - start)
    if not series.dated and not length:  # the rows are moments, and not periods
        edges = start[-1] + (_upper_median(np.diff(start)) if len(start) > 1 else 1.0) * steps[1:]
        return Series(series.name, edges, edges, np.full(count, np.nan))
    edges = stop[-1] + length * steps
    if series.dated and np.mean(_begins_month(start) & _begins_month(stop)) >= 0.5:
        first, last = start.astype("datetime64[M]"), stop.astype("datetime64[M]")
        edges[1:] = last[-1] + _upper_median(last - first) * steps[1:]
    return Series(
        series.name, edges[:-1], edges[1:] - _DAY if series.dated else edges[1:], np.full(count, np.nan)
    )


def fill_gaps(series: Series) -> Series:
    """Return the series with missing values in its gaps. The last period in a gap may be short."""
    lengths = (find_stops(series) - series.start).astype(float)
    gaps, whole = (series.start[1:] - find_stops(series)[:-1]).astype(float), series
    for index in np.flatnonzero((lengths[:-1] > 0) & (gaps > 1e-6 * lengths[:-1])):
        earlier = take_rows(series, np.arange(len(series)) <= index)
        added = make_next_periods(
            earlier, math.ceil(1.2 * gaps[index] / _upper_median(lengths[: index + 1][-_RECENT:])) + 1
        )
        resumed = series.start[index + 1]
        added = replace(added, end=np.minimum(added.end, resumed - _DAY if series.dated else resumed))
        whole = join_series(
            whole, take_rows(added, (resumed - added.start).astype(float) > 1e-6 * lengths[index])
        )
    return take_rows(whole, np.argsort(whole.start, kind="stable"))


def join_series(series: Series, later: Series) -> Series:
    """Return `series` with the rows of `later` appended. It keeps its own name, notes and reports."""
    start, end = np.concatenate([series.start, later.start]), np.concatenate([series.end, later.end])
    value, censored = np.concatenate([series.value, later.value]), None
    if series.censored is not None or later.censored is not None:
        censored = np.concatenate(
            [np.full(len(part), "") if part.censored is None else part.censored for part in (series, later)]
        )
    columns = {
        name: np.concatenate([column, later.columns.get(name, np.full(len(later), np.nan))])
        for name, column in series.columns.items()
    }
    return replace(series, start=start, end=end, value=value, censored=censored, columns=columns)


def copy_columns(whole: Series, later: Series) -> Series:
    """Return `later` with the other columns of `whole`, such as the tests planned, where periods match.

    The columns are NaN in a period that `whole` lacks.
    """
    rows = np.minimum(np.searchsorted(whole.start, later.start), len(whole) - 1)
    is_same = (whole.start[rows] == later.start) & (whole.end[rows] == later.end)
    return replace(
        later,
        columns={name: np.where(is_same, column[rows], np.nan) for name, column in whole.columns.items()},
    )


def select_same_season(series: Series, day: np.datetime64, reach: float) -> np.ndarray:
    """Return the values of earlier years whose periods are centred within `reach` days of the date."""
    before = (day - series.start).astype(float) - (series.end - series.start).astype(float) / 2
    near = (before > 180) & (np.abs(before - 365.25 * np.round(before / 365.25)) <= reach)
    return np.asarray(series.value[near & ~np.isnan(series.value)])


def find_anniversary(series: Series, years: int) -> np.datetime64:
    """Return the day that lies `years` after the series' start.

    If the periods are numbered weeks, it is the first day of the week with the same number.
    """
    first = series.start[0].item()
    if (find_stops(series)[0] - series.start[0]) == 7 * _DAY and (
        system := _WEEK_SYSTEMS.get(first.weekday())
    ):
        week = Week.fromdate(first, system)
        number = min(week.week, Year(week.year + years, system).totalweeks())
        return np.datetime64(Week(week.year + years, number, system).startdate())
    return np.datetime64(add_months(first, 12 * years) + dt.timedelta(first.day - 1))
