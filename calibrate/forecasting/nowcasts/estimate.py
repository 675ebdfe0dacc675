"""A series gets its nowcast here, from the history of its reports or from the columns of its file."""

from dataclasses import replace

import numpy as np

from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say, say_counted
from calibrate.forecasting.nowcasts import published
from calibrate.forecasting.nowcasts.development import Development, estimate_development
from calibrate.forecasting.nowcasts.smoother import (
    WIDENING,
    estimate_final_counts,
    measure_roughness,
    trend_covariance,
)
from calibrate.forecasting.nowcasts.triangle import Grid, Triangle
from calibrate.ingest.options import Options
from calibrate.ingest.reader import TableSource, read
from calibrate.series.incomplete import HALF_WIDTH, Nowcast, insert_nowcast
from calibrate.series.reports import Reports
from calibrate.series.series import Series, format_moment

# Counts are interpolated between downloads along the curve of development, which is then estimated again,
# this many times.
_ROUNDS = 4
_FEW_TIMES = 6


def _refuse_too_few(reports: Reports) -> InputError:
    """Return the error for reports in which no count was seen to change over a period."""
    return InputError(
        "a nowcast needs to have seen counts change over at least one period. Up to {when} the number of "
        "report times is {times}, and of periods {periods}. Add earlier reports, or in a config set nowcast "
        "= false.",
        "invalid-data",
        when=format_moment(reports.times[-1]) if len(reports.times) else "",
        periods=len(reports.start),
        times=len(reports.times),
    )


def _learn_development(reports: Reports) -> tuple[Triangle, Development]:
    """Return the reporting triangle, and how its counts develop. Raise if there are too few reports."""
    if len(reports.times) < 2 or len(reports.start) < 2 or np.isnan(reports.counts[:, -1]).all():
        raise _refuse_too_few(reports)
    triangle = (grid := Grid(reports)).build_triangle()
    if len(triangle.counts) < 2 or not (curve := estimate_development(triangle)).ages_seen:
        raise _refuse_too_few(reports)
    if np.any((triangle.weights > 0) & (triangle.weights < 1)):
        for _ in range(_ROUNDS):
            curve = estimate_development(
                triangle := grid.build_triangle(np.exp(-np.append(curve.log_factors, 0)))
            )
    return triangle, curve


def _list_caveats(reports: Reports, curve: Development) -> list[Message]:
    """Return notes on a nowcast that has few report times, extrapolates delays, or follows a break."""
    notes = []
    if len(reports.times) < _FEW_TIMES:
        notes.append(
            say_counted(
                "The nowcast rests on only {count} report time, so it is rough.",
                "The nowcast rests on only {count} report times, so it is rough.",
                count=len(reports.times),
            )
        )
    if curve.ages_seen < len(curve.log_factors) and abs(curve.log_factors[curve.ages_seen]) > 0.01:
        notes.append(
            say_counted(
                "No count was followed for more than {count} period, so longer delays are extrapolated.",
                "No count was followed for more than {count} periods, so longer delays are extrapolated.",
                count=curve.ages_seen,
            )
        )
    if curve.breaks[-1]:
        notes.append(
            say(
                "The older counts all changed at {when}. The nowcast takes them as right: check them.",
                when=format_moment(reports.times[-1]),
            )
        )
    return notes


def nowcast_from_reports(reports: Reports) -> tuple[Nowcast, list[Message]]:
    """Return the nowcast for the periods of `reports` at its last report time, and notes on its limits."""
    triangle, curve = _learn_development(reports)
    ages = np.flatnonzero(~np.isnan(triangle.counts[-1, :-1]))
    counts, rows = triangle.counts[-1, ages], triangle.rows[ages]
    log_factors, errors = curve.log_factors[ages], curve.covariance[np.ix_(ages, ages)]
    trend = trend_covariance(ages, measure_roughness(counts[2:], log_factors[2:]))
    (final,), (sd,), _ = estimate_final_counts(counts, log_factors[None], errors[None], trend)
    reach = np.exp(np.minimum(HALF_WIDTH * WIDENING * sd / (final + 1), 5.0))
    can_fall = np.any(np.diff(reports.counts[rows[-1] :], axis=1) < 0)
    least = 0.0 if can_fall else counts
    known = reports.counts[:, -1].astype(float)
    median, low, high = known.copy(), known.copy(), known.copy()
    for column, ratio in ((median, 1.0), (low, 1 / reach), (high, reach)):
        column[rows] = np.maximum((np.maximum(final, least) + 1) * ratio - 1, least).round()
    return Nowcast(known, median, low, high), _list_caveats(reports, curve)


def _add_estimate(series: Series, reports: Reports) -> Series:
    """Return the series with the cases that `reports` show are still to come added to its values.

    They are added, since the values also have the cases without a report date.
    """
    if (wrong := np.abs(series.value - series.value.round()) > 0).any():
        raise InputError(
            "a nowcast needs counts, and the series has {value:g} at {when}. Choose a column of cases, or in "
            "a config set nowcast = false.",
            "invalid-data",
            value=series.value[np.argmax(wrong)],
            when=format_moment(series.start[np.argmax(wrong)]),
        )
    nowcast, notes = nowcast_from_reports(reports)
    rows = np.minimum(np.searchsorted(reports.start, series.start), len(reports.start) - 1)
    is_open = (reports.start[rows] == series.start) & nowcast.is_incomplete[rows]
    median, low, high = (
        np.where(is_open, np.maximum(series.value + (column - nowcast.known)[rows], 0).round(), series.value)
        for column in (nowcast.median, nowcast.low, nowcast.high)
    )
    others = {name: column for name, column in series.columns.items() if name not in published.COLUMNS}
    series = replace(series, reports=None, columns=others, notes=(*series.notes, *notes))
    return insert_nowcast(series, Nowcast(series.value, median, low, high))


def check_can_nowcast(series: Series) -> None:
    """Raise unless the series has the history of its reports, or the columns of its file's own nowcast."""
    if series.reports is None and not published.has_published(series):
        raise InputError(
            "a nowcast needs to know when the cases were reported. Name that column with the option "
            "report_time ({option:report_time}), or give a file with InfoDengue's casos_est, casos_est_min "
            "and casos_est_max. If it has neither, a config can assume the usual delays with nowcast = "
            '"usual".',
            "missing",
        )


def read_for_nowcast(source: TableSource, options: Options) -> Series:
    """Return a file's series with the history of its reports, or else with the columns of its own nowcast."""
    series = read(source, options, wants_reports=True)
    # Each row of one download from InfoDengue has the date of its last revision, which tells of no delay.
    is_followed = series.reports is not None and series.reports.is_listed.sum(axis=1).max() > 1
    if is_followed or options.report_time is not None:
        return series
    with_columns = read(source, options, published.list_nowcast_columns(options.column))
    return with_columns if with_columns.columns else series


def attach_nowcast(series: Series) -> Series:
    """Return the series with a nowcast from its reports, or else its file's own, or else unchanged."""
    if series.reports is None and not published.has_published(series):
        return series
    if series.has_replicates or series.is_censored.any():
        raise InputError(
            "a nowcast needs one exact count in each period, and the series has replicates or censored "
            "values. In a config, set nowcast = false.",
            "conflict",
        )
    if series.reports is None:
        return published.adopt_published(series)
    return _add_estimate(series, series.reports)
