"""From rows with times of report to a Series: the latest counts, or those of the option `as_of`."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.ingest.assembly import assemble, cannot_use_censored, no_values, window
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import period
from calibrate.ingest.entries import Entry
from calibrate.ingest.known import Source
from calibrate.ingest.late.downloads import from_downloads
from calibrate.ingest.late.increments import from_increments
from calibrate.ingest.late.kinds import kind_of
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.late.times import length_of, tiled
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.series.completeness import Completeness, known_shares
from calibrate.series.reports import as_of as as_it_stood
from calibrate.series.series import Series, label, plain, subset

_WEEK, _MONDAY = np.timedelta64(7, "D"), 0


def check_exact(entries: Iterable[Entry]) -> None:
    cannot_use_censored(entries, say("it cannot be compared with other reports"))


def _moment(text: str, periods: Series) -> Any:
    """The option `as_of`. A month or a year stands for its last day, and so does a week of the series."""
    with at("as_of"):
        if periods.dated:
            is_iso = length_of(periods) == _WEEK and periods.start[-1].item().weekday() == _MONDAY
            return np.datetime64(period(text, "iso" if is_iso else "sinan")[1])
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
            raise InputError(
                '"{text}" is not a number, and the times of the series are plain numbers. Give one.',
                "invalid-value",
                text=text,
            )
        return float(text)


def _as_of(rows: ReportedRows, options: Options) -> Any:
    if options.as_of is None:
        return None
    time, reported = _moment(options.as_of, rows.periods(rows.has_value)), rows.times.distinct
    if reported.dated or rows.times.exact:
        return time
    grid = tiled(reported, reported.end[-1])  # a number that starts a period stands for it, as in the table
    return next(iter(grid.end[grid.start == time]), time)


def _check_order(rows: ReportedRows) -> None:
    if 2 * np.sum(early := rows.is_early & rows.has_cases) > np.sum(rows.is_dated & rows.has_cases):
        raise InputError(
            'in {count} rows (lines {lines}), "{name}" is before the time of the cases themselves. The two '
            "columns may be swapped: check {option:time} and {option:report_time}.",
            "invalid-data",
            count=int(early.sum()),
            lines=rows.first_lines(early),
            name=rows.times.name,
        )


def _check_one_list(rows: ReportedRows, options: Options) -> None:
    if options.reports == "downloads":
        raise InputError(
            "each row of a line list is one case, so it cannot be read as downloads. Leave out reports, or "
            "choose one download with where.",
            "conflict",
        )
    name, times = rows.times.name, np.unique(rows.times.known_by[rows.is_dated])
    if options.reports is None and words.names_download(name) and len(times) > 1:
        raise ask(
            say(
                '"{name}" is named as a download, so a case may have a row in each. If it has, choose one '
                "download with where.",
                name=name,
            ),
            Answer({"reports": "increments"}, say("each row is one case")),
        )


def _without_unfinished(series: Series, seen: Any, is_latest: bool, notes: Notes) -> Series:
    """The latest file may have been exported after its last report, so its last period is kept."""
    if series.end[-1] <= seen:
        return series
    details = {"first": label(series.start[-1]), "last": label(series.end[-1]), "day": label(seen)}
    if is_latest:
        notes.say(
            "The period from {first} to {last} was not over at the last report, on {day}, so its count is of "
            "a part of it.",
            **details,
        )
        return series
    notes.say(
        "The period from {first} to {last} was not over on {day}, and was left out. It had {count} so far.",
        count=plain(np.nan_to_num(series.value[-1])),
        **details,
    )
    return subset(series, series.end <= seen)


def reported_series(
    name: str, rows: ReportedRows, source: Source, options: Options, notes: Notes, is_line_list: bool = False
) -> Series:
    if not rows.has_value.any():
        raise no_values(name)
    if is_line_list:
        _check_one_list(rows, options)
    _check_order(rows)
    as_of, kind = _as_of(rows, options), "increments" if is_line_list else options.reports or kind_of(rows)
    if kind == "increments" and not is_line_list:
        notes.say(
            'Each row adds the cases that became known at its "{name}", and a period with no row is zero. '
            "The option reports changes that.",
            name=rows.times.name,
        )
    series = (from_increments if kind == "increments" else from_downloads)(rows, as_of, notes)
    assert series.reports is not None
    if not len(series := _without_unfinished(series, series.reports.times[-1], as_of is None, notes)):
        raise rows.nothing_known(as_of)
    starts, firsts = np.unique(rows.start, return_index=True)
    line_of = dict(zip(starts.tolist(), rows.lines[firsts].tolist(), strict=True))
    columns = [
        column.tolist() for column in (series.start, series.end, series.value, *series.columns.values())
    ]
    entries = [
        Entry((start, end), value, line_of.get(start, 0), beside=tuple(beside))
        for start, end, value, *beside in zip(*columns, strict=True)
    ]
    options = replace(options, cumulative=False) if is_line_list else options
    reports = series.reports
    assert reports is not None
    shares = known_shares(reports)
    return replace(
        assemble(name, entries, source, options, notes, list(series.columns)),
        reports=reports,
        completeness=Completeness(
            reports.times[-1], rows.times.name, "nowcast = true", reports.start, shares
        ),
    )


def cut(series: Series, as_of: str) -> Series:
    """Return a series that has been read already, as it stood at a time. Without reports it is only cut."""
    time = _moment(as_of, series)
    if series.reports is not None and (then := as_it_stood(series, time)).reports is not None and len(then):
        shares = known_shares(then.reports)
        evidence = replace(series.completeness or Completeness(), start=then.reports.start, shares=shares)
        return replace(then, completeness=replace(evidence, downloaded=then.reports.times[-1]))
    keep = series.end <= time if series.dated else series.start <= time
    keep &= series.reports is None
    if not series.is_known[keep].any():
        raise InputError(
            "no period with a value was over at {time}: the first ends at {end}. Give a later as_of.",
            "invalid-data",
            time=label(time),
            end=label(series.end[np.argmax(series.is_known)]),
        )
    note = say(
        "Only the periods up to {time} were kept. They have the file's counts, which may be higher than "
        "those known then. If a column says when each row became known, name it in the option report_time.",
        time=label(time),
    )
    part = window(series, keep)
    return replace(part, notes=(*part.notes, note))
