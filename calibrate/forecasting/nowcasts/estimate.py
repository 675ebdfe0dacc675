"""From a series with late reports to the same series with its nowcast."""

from dataclasses import replace

import numpy as np

from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.forecasting.nowcasts import published
from calibrate.forecasting.nowcasts.development import Development, development
from calibrate.forecasting.nowcasts.smoother import (
    WIDENING,
    estimate_final_counts,
    measure_roughness,
    trend_covariance,
)
from calibrate.forecasting.nowcasts.triangle import Grid, Triangle
from calibrate.series.incomplete import HALF_WIDTH, Nowcast, with_nowcast
from calibrate.series.reports import Reports
from calibrate.series.series import Series, label

# Of interpolating between downloads along the curve of development, and estimating that curve again.
_ROUNDS = 4
_FEW_TIMES = 6


def _too_few(reports: Reports) -> InputError:
    return InputError(
        "a nowcast needs to have seen counts change over at least one period. Up to {when} the number of "
        "report times is {times}, and of periods {periods}. Add earlier reports, or in a config set nowcast "
        "= false.",
        "invalid-data",
        when=label(reports.times[-1]) if len(reports.times) else "",
        periods=len(reports.start),
        times=len(reports.times),
    )


def _developed(reports: Reports) -> tuple[Triangle, Development]:
    if len(reports.times) < 2 or len(reports.start) < 2 or np.isnan(reports.counts[:, -1]).all():
        raise _too_few(reports)
    triangle = (grid := Grid(reports)).triangle()
    if len(triangle.counts) < 2 or not (curve := development(triangle)).ages_seen:
        raise _too_few(reports)
    if np.any((triangle.weights > 0) & (triangle.weights < 1)):
        for _ in range(_ROUNDS):
            curve = development(triangle := grid.triangle(np.exp(-np.append(curve.log_factors, 0))))
    return triangle, curve


def _notes(reports: Reports, curve: Development) -> list[Message]:
    notes = []
    if len(reports.times) < _FEW_TIMES:
        notes.append(
            say("The nowcast rests on only {count} report times, so it is rough.", count=len(reports.times))
        )
    if curve.ages_seen < len(curve.log_factors) and abs(curve.log_factors[curve.ages_seen]) > 0.01:
        notes.append(
            say(
                "No count was followed for more than {count} periods, so longer delays are extrapolated.",
                count=curve.ages_seen,
            )
        )
    if curve.breaks[-1]:
        notes.append(
            say(
                "The older counts all changed at {when}. The nowcast takes them as right: check them.",
                when=label(reports.times[-1]),
            )
        )
    return notes


def from_reports(reports: Reports) -> tuple[Nowcast, list[Message]]:
    """For the periods of `reports`, at its last time. With notes on what the nowcast rests on."""
    triangle, curve = _developed(reports)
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
    return Nowcast(known, median, low, high), _notes(reports, curve)


def _with_estimate(series: Series, reports: Reports) -> Series:
    """What is still to come is added to the values, which also have the cases without a report date."""
    if (wrong := np.abs(series.value - series.value.round()) > 0).any():
        raise InputError(
            "a nowcast needs counts, and the series has {value:g} at {when}. Choose a column of cases, or in "
            "a config set nowcast = false.",
            "invalid-data",
            value=series.value[np.argmax(wrong)],
            when=label(series.start[np.argmax(wrong)]),
        )
    nowcast, notes = from_reports(reports)
    rows = np.minimum(np.searchsorted(reports.start, series.start), len(reports.start) - 1)
    is_open = (reports.start[rows] == series.start) & nowcast.is_incomplete[rows]
    median, low, high = (
        np.where(is_open, np.maximum(series.value + (column - nowcast.known)[rows], 0).round(), series.value)
        for column in (nowcast.median, nowcast.low, nowcast.high)
    )
    others = {name: column for name, column in series.columns.items() if name not in published.COLUMNS}
    series = replace(series, reports=None, columns=others, notes=(*series.notes, *notes))
    return with_nowcast(series, Nowcast(series.value, median, low, high))


def check_has_source(series: Series) -> None:
    if series.reports is None and not published.has_published(series):
        raise InputError(
            "a nowcast needs to know when the cases were reported. Name that column with the option "
            "report_time ({option:report_time}), or give a file with InfoDengue's casos_est, casos_est_min "
            "and casos_est_max. If it has neither, a config can assume the usual delays with nowcast = "
            '"usual".',
            "missing",
        )


def nowcasted(series: Series) -> Series:
    """With the nowcast from its reports, or else with the file's own. Without either, it is unchanged."""
    if series.reports is None and not published.has_published(series):
        return series
    if series.has_replicates or series.is_censored.any():
        raise InputError(
            "a nowcast needs one exact count in each period, and the series has replicates or censored "
            "values. In a config, set nowcast = false.",
            "conflict",
        )
    if series.reports is None:
        return published.with_published(series)
    return _with_estimate(series, series.reports)
