"""A series is read in four stages: open the sheet, find the table, find its axes, and build the Series."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.messages import say, spell_for_config
from calibrate.core.progress import announce
from calibrate.ingest.formats import open_file
from calibrate.ingest.formats.sheet import wrap_frame
from calibrate.ingest.late.series import cut_at_time
from calibrate.ingest.late.times import guess_report_column
from calibrate.ingest.long.reading import read_long
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import spell_errors_for_config
from calibrate.ingest.tables.layout import find_layout
from calibrate.ingest.tables.table import Table, find_table
from calibrate.ingest.wide.reading import read_wide
from calibrate.series.series import Series

#: A table comes from a file or a pandas DataFrame. pandas is not imported here, since most commands do
#: without it.
TableSource = Path | Any


def _add_source_defaults(table: Table, options: Options, notes: Notes) -> Options:
    """Return the options, with those that the user left unset taken from the table's known source."""
    source = table.source
    if source.name:
        notes.say("The file was recognised as from {source}.", source=source.name)
    # `dash` is left unset, so that a note says how it was read.
    defaults = {
        name: value for name, value in source.options.items() if name != "dash" and not getattr(options, name)
    }
    is_read_by_dates = options.column is not None and source.line_list
    if options.time is None and not is_read_by_dates:
        defaults["time"] = next(filter(table.has, source.time), None)
    if options.column is None and not options.count:
        defaults["column"] = next(filter(table.has, source.count), None)
        if template := source.note:
            notes.say(template)
    return options.merge(defaults)


def add_report_time(table: Table, options: Options, notes: Notes, is_wanted: bool = False) -> Options:
    """Return the options with the likely column of report times, if one is needed and none is named.

    One is needed for the options `as_of` and `reports`, or if the caller says that it `is_wanted`.
    """
    if options.report_time is not None or not (is_wanted or options.as_of or options.reports):
        return options
    if name := guess_report_column(table, options):
        notes.say(
            'The times of report are those of "{name}". Use {option:report_time} to choose another column.',
            name=name,
        )
    elif options.reports:
        raise InputError(
            "{option:reports} needs the column that says when each row became known. Name it with "
            "{option:report_time}.",
            "missing",
        )
    return options.merge({"report_time": name})


@contextmanager
def open_table(source: TableSource, options: Options, notes: Notes) -> Iterator[Table]:
    """Yield the table of a file or DataFrame. Its rows are read lazily, and an error names the source."""
    name = source if isinstance(source, Path) else say("the DataFrame")
    with at(name), spell_errors_for_config(options.in_config):
        try:
            sheet = open_file(source, options, notes) if isinstance(source, Path) else wrap_frame(source)
            table = find_table(sheet, options.header or sheet.header_line)
            with table.name_column_in_errors():
                yield table
        except OSError as error:
            raise InputError(
                "cannot be read ({strerror}). Close it in other programs, and check its permissions.",
                "unreadable-file",
                strerror=error.strerror,
            ) from None


@announce(say("Reading the file"))
def read(
    source: TableSource,
    options: Options,
    beside: Mapping[str, bool] | None = None,
    wants_reports: bool = False,
) -> Series:
    """Return the series in a file or DataFrame, or raise a Question if it can be read in several ways.

    `beside` names other columns to keep where the table has them, and says whether each can be added up. With
    `wants_reports`, a column that is known to hold times of report is read without being named.
    """
    with open_table(source, options, notes := Notes()) as table:
        options = add_report_time(table, _add_source_defaults(table, options, notes), notes, wants_reports)
        if layout := find_layout(table, options, notes):
            series = read_wide(table, layout, options, notes)
        else:
            series = read_long(table, options, notes, beside or {})
        if options.as_of is not None and series.reports is None:
            series = cut_at_time(series, options.as_of)
    return replace(series, notes=tuple(map(spell_for_config, series.notes))) if options.in_config else series
