"""Rows with times of report become a Series here, with the latest counts or those of the option `as_of`."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.core.messages import name_option, say, say_counted
from calibrate.ingest.assembly import assemble, take_rows_with_notes
from calibrate.ingest.cells import words
from calibrate.ingest.cells.labels import parse_period
from calibrate.ingest.entries import Entry, make_no_values_error, refuse_censored
from calibrate.ingest.known import KnownSource
from calibrate.ingest.late.downloads import count_downloads
from calibrate.ingest.late.increments import count_increments
from calibrate.ingest.late.kinds import detect_report_kind
from calibrate.ingest.late.rows import ReportedRows
from calibrate.ingest.late.times import measure_last_period, tile_periods
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask
from calibrate.series.completeness import Completeness, estimate_known_shares
from calibrate.series.series import Series, format_exactly, format_moment, rewind, take_rows

_WEEK, _MONDAY = np.timedelta64(7, "D"), 0


def check_exact(entries: Iterable[Entry]) -> None:
    """Raise a question if an entry is censored, since reports need exact counts."""
    refuse_censored(entries, say("it cannot be compared with other reports"))


def _parse_as_of(text: str, periods: Series) -> Any:
    """Return the text of the option `as_of` as a day, or as a number if the `periods` are not dated.

    A week, a month or a year stands for its last day. A week is counted in the calendar of the periods.
    """
    with at(name_option("as_of")):
        if periods.dated:
            is_iso = measure_last_period(periods) == _WEEK and periods.start[-1].item().weekday() == _MONDAY
            return np.datetime64(parse_period(text, "iso" if is_iso else "sinan")[1])
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
            raise InputError(
                '"{text}" is not a number, and the times of the series are plain numbers. Give one.',
                "invalid-value",
                text=text,
            )
        return float(text)


def _resolve_as_of(rows: ReportedRows, options: Options) -> Any:
    """Return the time at which the rows are wanted as they stood, or None for the latest counts."""
    if options.as_of is None:
        return None
    time, reported = _parse_as_of(options.as_of, rows.list_periods(rows.has_value)), rows.times.distinct
    if reported.dated or rows.times.exact:
        return time
    grid = tile_periods(
        reported, reported.end[-1]
    )  # a number that starts a period stands for it, as in the table
    return next(iter(grid.end[grid.start == time]), time)


def _check_order(rows: ReportedRows) -> None:
    """Raise an error if most rows were reported before their onset, as when the columns are swapped."""
    if 2 * np.sum(early := rows.is_early & rows.has_cases) > np.sum(rows.is_dated & rows.has_cases):
        message = say_counted(
            'in {count} row ({lines}), "{name}" is before the time of the cases themselves. The two columns '
            "may be swapped: check {option:time} and {option:report_time}.",
            'in {count} rows ({lines}), "{name}" is before the time of the cases themselves. The two columns '
            "may be swapped: check {option:time} and {option:report_time}.",
            **rows.describe_rows(early),
        )
        raise InputError(message, "invalid-data")


def _check_one_list(rows: ReportedRows, options: Options) -> None:
    """Raise an error or a question if a line list may hold several downloads, and so repeat its cases."""
    if options.reports == "downloads":
        raise InputError(
            "each row of a line list is one case, so it cannot be read as downloads. Leave out "
            "{option:reports}, or choose one download with {option:where}.",
            "conflict",
        )
    name, times = rows.times.name, np.unique(rows.times.known_by[rows.is_dated])
    if options.reports is None and words.names_download(name) and len(times) > 1:
        problem = say(
            '"{name}" is named as a download, so a case may have a row in each. If it has, choose one '
            "download with {option:where}.",
            name=name,
        )
        raise ask(problem, Answer({"reports": "increments"}, say("each row is one case")))


def _drop_unfinished(series: Series, seen: Any, is_latest: bool, notes: Notes) -> Series:
    """Return the series without the periods that were not over at the time `seen`, with a note.

    If it `is_latest`, they are kept, since the file may have been exported after its last report.
    """
    if series.end[-1] <= seen:
        return series
    details = {
        "first": format_moment(series.start[-1]),
        "last": format_moment(series.end[-1]),
        "day": format_moment(seen),
    }
    if is_latest:
        notes.say(
            "The period from {first} to {last} was not over at the last report, on {day}, so its count "
            "covers only a part of it.",
            **details,
        )
        return series
    notes.say(
        "The period from {first} to {last} was not over on {day}, and was left out. Its count so far was "
        "{count}.",
        count=format_exactly(np.nan_to_num(series.value[-1])),
        **details,
    )
    return take_rows(series, series.end <= seen)


def assemble_reported(
    name: str,
    rows: ReportedRows,
    source: KnownSource,
    options: Options,
    notes: Notes,
    is_line_list: bool = False,
) -> Series:
    """Return the checked Series of rows with times of report, with its triangle and its completeness."""
    if not rows.has_value.any():
        raise make_no_values_error(name)
    if is_line_list:
        _check_one_list(rows, options)
    _check_order(rows)
    as_of, kind = (
        _resolve_as_of(rows, options),
        "increments" if is_line_list else options.reports or detect_report_kind(rows),
    )
    if kind == "increments" and not is_line_list:
        notes.say(
            'Each row adds the cases that became known at its "{name}", and a period with no row is zero. If '
            "each row is the count as it stood, say {option:reports=downloads}.",
            name=rows.times.name,
        )
    series = (count_increments if kind == "increments" else count_downloads)(rows, as_of, notes)
    reports = series.reports
    assert reports is not None
    if not len(series := _drop_unfinished(series, reports.times[-1], as_of is None, notes)):
        raise rows.make_too_early_error(as_of)
    starts, firsts = np.unique(rows.start, return_index=True)
    first_lines = dict(zip(starts.tolist(), rows.lines[firsts].tolist(), strict=True))
    columns = [
        column.tolist() for column in (series.start, series.end, series.value, *series.columns.values())
    ]
    entries = [
        Entry((start, end), value, first_lines.get(start, 0), beside=tuple(beside))
        for start, end, value, *beside in zip(*columns, strict=True)
    ]
    options = replace(options, cumulative=False) if is_line_list else options
    shares = estimate_known_shares(reports)
    series = assemble(name, entries, source, options, notes, list(series.columns))
    completeness = Completeness(reports.times[-1], rows.times.name, "nowcast = true", reports.start, shares)
    return replace(series, reports=reports, completeness=completeness)


def cut_at_time(series: Series, as_of: str) -> Series:
    """Return a series that has been read already, as it stood at a time. Without reports it is only cut."""
    time = _parse_as_of(as_of, series)
    if series.reports is not None and (then := rewind(series, time)).reports is not None and len(then):
        shares = estimate_known_shares(then.reports)
        evidence = replace(series.completeness or Completeness(), start=then.reports.start, shares=shares)
        return replace(then, completeness=replace(evidence, downloaded=then.reports.times[-1]))
    keep = series.end <= time if series.dated else series.start <= time
    keep &= series.reports is None
    if not series.is_known[keep].any():
        raise InputError(
            "no period with a value was over at {time}: the first ends at {end}. Give a later time in "
            "{option:as_of}.",
            "invalid-data",
            time=format_moment(time),
            end=format_moment(series.end[np.argmax(series.is_known)]),
        )
    note = say(
        "Only the periods up to {time} were kept. They have the file's counts, which may be higher than "
        "those known then. If a column says when each row became known, name it with {option:report_time}.",
        time=format_moment(time),
    )
    part = take_rows_with_notes(series, keep)
    return replace(part, notes=(*part.notes, note))
