"""This module reads workbooks: xlsx, xls and ods."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.limits import MOST_CELLS, MOST_WORKBOOK_BYTES
from calibrate.core.messages import say
from calibrate.ingest.cells.words import is_same_name
from calibrate.ingest.formats import decoding
from calibrate.ingest.formats.sheet import Sheet, wrap_values
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask


def is_workbook(path: Path) -> bool:
    """Return whether a zip archive is an xlsx or ods workbook."""
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def _read_rows(sheet: Any) -> Iterator[list[Any]]:
    """Yield a sheet's rows with the empty columns on the left, which calamine drops but numbering counts."""
    if sheet.height:
        padding = [""] * sheet.start[1]
        yield from ([*padding, *row] for row in sheet.iter_rows())


def _check_archive(path: Path) -> None:
    """Raise an error if a workbook unpacks to too many bytes, or declares a sheet of too many cells."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
            raise decoding.make_size_error(
                say("unpacks to over {limit:g} GB", limit=MOST_WORKBOOK_BYTES / 1e9)
            )
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            if corner is None:
                continue
            width = sum(26**place * (letter - 64) for place, letter in enumerate(corner[1][::-1]))
            if int(corner[2]) * width > MOST_CELLS:
                raise decoding.make_size_error(say("has a sheet of over {limit:,} cells", limit=MOST_CELLS))


def _choose_sheet(book: Any, options: Options, notes: Notes) -> str:
    """Return the name of the sheet that the options name, or of the only one with a table. Otherwise ask."""
    names: list[str] = book.sheet_names
    wanted = options.sheet or (str(options.year) if str(options.year) in names else None)
    if wanted is not None:
        if fitting := [wanted] if wanted in names else [name for name in names if is_same_name(name, wanted)]:
            return fitting[0]
        hint = suggest_name(wanted, names)
        raise InputError('there is no sheet "{wanted}". {hint}', "unknown-name", wanted=wanted, hint=hint)
    if len(names) == 1:
        return names[0]
    # A sheet of one column or one row is a cover or a note, unless there is nothing else.
    sizes = {name: min((sheet := book.get_sheet_by_name(name)).height, sheet.width) for name in names}
    filled = [name for name in names if sizes[name]]
    fitting = [name for name in filled if sizes[name] > 1] or filled or names[:1]
    if len(fitting) > 1:
        answers = (Answer({"sheet": name}) for name in fitting)
        raise ask(say("the workbook has {count} sheets.", count=len(fitting)), *answers, typed="sheet")
    notes.say('The sheet "{name}" was read, as the only one with a table.', name=fitting[0])
    return fitting[0]


def open_workbook(path: Path, options: Options, notes: Notes) -> Sheet:
    """Return the sheet of a workbook that holds the table."""
    from python_calamine import CalamineError, CalamineWorkbook

    if path.stat().st_size > MOST_WORKBOOK_BYTES:
        excess = say("is a workbook of over {limit:g} GB", limit=MOST_WORKBOOK_BYTES / 1e9)
        raise decoding.make_size_error(excess)
    try:
        if zipfile.is_zipfile(path):
            _check_archive(path)
        with path.open("rb") as file:  # given a path, calamine would trust its suffix
            book = CalamineWorkbook.from_filelike(file)
        sheet = book.get_sheet_by_name(name := _choose_sheet(book, options, notes))
        return wrap_values(lambda: _read_rows(sheet), name)
    except (CalamineError, zipfile.BadZipFile, IndexError):
        raise InputError(
            "this is a damaged or locked workbook. Save it again as xlsx or CSV.", "unreadable-file"
        ) from None
