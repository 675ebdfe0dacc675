"""The periods that follow a series."""

import numpy as np

from calibrate.data.series import Series, stops

_DAY = np.timedelta64(1, "D")


def following(series: Series, count: int) -> Series:
    """`count` more periods like the last one, with no values. Months and years follow the calendar."""
    start, stop = series.start[-1], stops(series)[-1]
    length = stop - start
    if not series.dated and not length:  # moments, and not periods
        edges = start + (start - series.start[-2] if len(series) > 1 else 1.0) * np.arange(1, count + 1)
        return Series(series.name, edges, edges, np.full(count, np.nan))
    edges = stop + length * np.arange(count + 1)
    if series.dated and all(day.astype("datetime64[M]") == day for day in (start, stop)):
        first, last = (day.astype("datetime64[M]") for day in (start, stop))
        edges = (last + (last - first) * np.arange(count + 1)).astype("datetime64[D]")
    return Series(
        series.name, edges[:-1], edges[1:] - _DAY if series.dated else edges[1:], np.full(count, np.nan)
    )


def joined(series: Series, later: Series) -> Series:
    start, end = np.concatenate([series.start, later.start]), np.concatenate([series.end, later.end])
    return Series(series.name, start, end, np.concatenate([series.value, later.value]), series.notes)


def at_season(series: Series, day: np.datetime64, reach: float) -> np.ndarray:
    """The values of earlier years whose periods' middles lie within `reach` days of that day of the year."""
    before = (day - series.start).astype(float) - (series.end - series.start).astype(float) / 2
    near = (before > 180) & (np.abs(before - 365.25 * np.round(before / 365.25)) <= reach)
    return np.asarray(series.value[near & ~np.isnan(series.value)])
