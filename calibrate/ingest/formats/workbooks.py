"""Workbooks: xlsx, xls and ods."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.limits import MOST_CELLS, MOST_WORKBOOK_BYTES
from calibrate.core.messages import say
from calibrate.ingest.cells.words import same
from calibrate.ingest.formats import decoding
from calibrate.ingest.formats.sheet import Sheet, from_values
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask


def is_workbook(path: Path) -> bool:
    """Of a zip archive."""
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """calamine leaves out the empty columns on the left, and a column's number counts them."""
    if sheet.height:
        padding = [""] * sheet.start[1]
        yield from ([*padding, *row] for row in sheet.iter_rows())


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
            raise decoding.too_large(
                say("unpacks to over {limit:g} GB", limit=MOST_WORKBOOK_BYTES / 1000000000.0)
            )
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            if (
                corner
                and int(corner[2]) * sum(26**i * (c - 64) for i, c in enumerate(corner[1][::-1])) > MOST_CELLS
            ):
                raise decoding.too_large(say("has a sheet of over {limit:,} cells", limit=MOST_CELLS))


def from_workbook(path: Path, options: Options, notes: Notes) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    if path.stat().st_size > MOST_WORKBOOK_BYTES:
        raise decoding.too_large(
            say("is a workbook of over {limit:g} GB", limit=MOST_WORKBOOK_BYTES / 1000000000.0)
        )
    try:
        if zipfile.is_zipfile(path):
            _check_archive(path)
        with path.open("rb") as file:  # by its content, whatever its name ends in
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        wanted = options.sheet or (str(options.year) if str(options.year) in names else None)
        if wanted is not None:
            fitting = [name for name in names if name == wanted] or [
                name for name in names if same(name, wanted)
            ]
            if not fitting:
                raise InputError(
                    'there is no sheet "{wanted}". {hint}',
                    "unknown-name",
                    wanted=wanted,
                    hint=suggest_name(wanted, names),
                )
        elif len(names) == 1:
            fitting = names
        else:
            # A sheet of one column or one row is a cover or a note, unless there is nothing else.
            sizes = {name: min((sheet := book.get_sheet_by_name(name)).height, sheet.width) for name in names}
            fitting = (
                [name for name in names if sizes[name] > 1]
                or [name for name in names if sizes[name]]
                or names[:1]
            )
            if len(fitting) > 1:
                answers = (Answer({"sheet": name}) for name in fitting)
                raise ask(
                    say("the workbook has {count} sheets.", count=len(fitting)), *answers, typed="sheet"
                )
            notes.say('The sheet "{name}" was read, as the only one with a table.', name=fitting[0])
        sheet = book.get_sheet_by_name(fitting[0])
        return from_values(lambda: _rows(sheet), fitting[0])
    except (CalamineError, zipfile.BadZipFile, IndexError):
        raise InputError(
            "this is a damaged or locked workbook. Save it again as xlsx or CSV.", "unreadable-file"
        ) from None
