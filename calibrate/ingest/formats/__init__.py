"""Opening a file as a Sheet. Its format is known by its content, whatever its name ends in."""

import functools
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_FILE_BYTES
from calibrate.core.messages import say
from calibrate.ingest.formats import dbase, decoding, parquet, text, workbooks
from calibrate.ingest.formats.sheet import Sheet
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options
from calibrate.ingest.questions import Answer, ask

_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_TABLES = (".csv", ".tsv", ".txt", ".json", ".gz", ".dbf", ".dbc", ".parquet", ".xlsx", ".xls", ".ods")


@functools.lru_cache(maxsize=4)
def _scratch(path: Path, version: object, member: str) -> tempfile.TemporaryDirectory[str]:
    """It is kept, since a batch reads one file for each of its series."""
    return tempfile.TemporaryDirectory(prefix="calibrate-", ignore_cleanup_errors=True)


def _unpacked(path: Path, member: str, unpack: Callable[[Path], None]) -> Path:
    status = path.stat()
    target = Path(_scratch(path.resolve(), (status.st_mtime_ns, status.st_size), member).name) / "table"
    if not target.exists():
        unpack(part := target.with_name("part"))
        part.replace(target)
    return target


def _member(archive: zipfile.ZipFile, options: Options) -> zipfile.ZipInfo:
    files = [entry for entry in archive.infolist() if not entry.is_dir() and "__MACOSX" not in entry.filename]
    tables = [entry for entry in files if entry.filename.lower().endswith(_TABLES)] or files
    if named := [entry for entry in files if options.sheet in (entry.filename, Path(entry.filename).name)]:
        return named[0]
    if len(tables) == 1:
        return tables[0]
    if not tables:
        raise InputError("the zip archive is empty. Download it again.", "unreadable-file")
    tables.sort(key=lambda entry: -entry.file_size)
    answers = (
        Answer({"sheet": entry.filename}, say("{file_size:,} bytes", file_size=entry.file_size))
        for entry in tables
    )
    raise ask(say("the zip archive has {count} tables.", count=len(tables)), *answers, typed="sheet")


def _from_archive(path: Path, options: Options, notes: Notes) -> Sheet:
    def unpack(target: Path) -> None:
        with archive.open(member) as packed, target.open("wb") as file:
            shutil.copyfileobj(packed, file)

    with zipfile.ZipFile(path) as archive:
        member = _member(archive, options)
        decoding.check_unpacked(member.file_size, member.compress_size)
        table = _unpacked(path, member.filename, unpack)
    notes.say('"{name}" was read from the zip archive.', name=member.filename)
    is_named = options.sheet in (member.filename, Path(member.filename).name)
    return _from_table(table, replace(options, sheet=None) if is_named else options, notes)


def _from_table(path: Path, options: Options, notes: Notes) -> Sheet:
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith((_ZIP, _OLD_EXCEL)):
        return workbooks.from_workbook(path, options, notes)
    if options.sheet is not None:
        raise InputError(
            'this is no workbook, so it has no sheet "{sheet}". Leave that option out.',
            "conflict",
            sheet=options.sheet,
        )
    if start.startswith(_PARQUET):
        return parquet.from_parquet(path)
    if not dbase.is_dbase(start):
        return text.from_text(path, options, notes)
    if dbase.is_compressed(path):
        path = _unpacked(path, "", functools.partial(dbase.decompress, path))
    return dbase.from_dbf(path, options, notes)


def from_file(path: Path, options: Options, notes: Notes) -> Sheet:
    if (size := path.stat().st_size) > MOST_FILE_BYTES:
        raise decoding.too_large(
            say(
                "has {size:.1f} GB, over {limit:g} GB",
                size=size / 1000000000.0,
                limit=MOST_FILE_BYTES / 1000000000.0,
            )
        )
    with path.open("rb") as file:
        is_zip = file.read(4) == _ZIP
    try:
        if is_zip and not workbooks.is_workbook(path):
            return _from_archive(path, options, notes)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
        raise InputError(
            "this zip archive is damaged, locked, or packed in a rare way. Download it again, or unpack it.",
            "unreadable-file",
        ) from None
    return _from_table(path, options, notes)
