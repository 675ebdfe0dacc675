"""Reading a series in four stages: open the sheet, find the table, understand its axes, build the Series."""

from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.timing import announced
from calibrate.data.readers.formats import from_file
from calibrate.data.readers.formats.sheet import Sheet, from_frame
from calibrate.data.readers.layout import find_layout
from calibrate.data.readers.long import read_long
from calibrate.data.readers.notes import Notes
from calibrate.data.readers.options import Options
from calibrate.data.readers.table import Table, find_table
from calibrate.data.readers.wide import read_wide
from calibrate.data.series import Series


def _with_source(table: Table, options: Options, notes: Notes) -> Options:
    """The user's options, and under them those of the table's source."""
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
    return options.updated(defaults)


def _read(sheet: Sheet, options: Options, notes: Notes) -> Series:
    table = find_table(sheet, options.header)
    options = _with_source(table, options, notes)
    layout = find_layout(table, options, notes)
    return read_wide(table, layout, options, notes) if layout else read_long(table, options, notes)


@announced("Reading the file")
def read_file(path: Path, options: Options) -> Series:
    notes = Notes()
    with at(str(path)):
        try:
            return _read(from_file(path, options, notes), options, notes)
        except OSError as error:
            raise InputError(
                f"cannot be read ({error.strerror}). Close it in other programs, and check its permissions."
            ) from None


def read_frame(frame: Any, options: Options) -> Series:
    with at("the DataFrame"):
        return _read(from_frame(frame), options, Notes())
