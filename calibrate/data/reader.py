"""Reading a series in four stages: open the sheet, find the table, understand its axes, build the Series."""

from pathlib import Path
from typing import Any

from calibrate.data import sheets
from calibrate.data.across import find_layout, read_across
from calibrate.data.down import read_down
from calibrate.data.notes import Notes
from calibrate.data.options import Options
from calibrate.data.series import Series
from calibrate.data.table import find_table
from calibrate.errors import InputError, at
from calibrate.timing import announced


def _read(sheet: sheets.Sheet, options: Options, notes: Notes) -> Series:
    table = find_table(sheet)
    layout = find_layout(table, options, notes)
    return read_across(table, layout, options, notes) if layout else read_down(table, options, notes)


@announced("Reading the file")
def read_file(path: Path, options: Options) -> Series:
    notes = Notes()
    with at(str(path)):
        try:
            return _read(sheets.from_file(path, options, notes), options, notes)
        except OSError as error:
            raise InputError(
                f"cannot be read ({error.strerror}). Close it in other programs, and check its permissions."
            ) from None


def read_frame(frame: Any, options: Options) -> Series:
    with at("the DataFrame"):
        return _read(sheets.from_frame(frame), options, Notes())
