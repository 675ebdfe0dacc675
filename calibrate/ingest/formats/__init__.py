"""A file is opened as a Sheet here. Its content shows its format, whatever its name ends in."""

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
def _make_scratch_folder(path: Path, version: object, member: str) -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder for one version of a file. It is cached, since a batch rereads its file."""
    return tempfile.TemporaryDirectory(prefix="calibrate-", ignore_cleanup_errors=True)


def _unpack_once(path: Path, member: str, unpack: Callable[[Path], None]) -> Path:
    """Return the path of a temporary copy that `unpack` writes, reusing it while the file is unchanged."""
    status = path.stat()
    target = (
        Path(_make_scratch_folder(path.resolve(), (status.st_mtime_ns, status.st_size), member).name)
        / "table"
    )
    if not target.exists():
        unpack(part := target.with_name("part"))
        part.replace(target)
    return target


def _choose_member(archive: zipfile.ZipFile, options: Options) -> zipfile.ZipInfo:
    """Return the archive's only table, or the file that the option `sheet` names. Otherwise ask."""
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


def _open_archive(path: Path, options: Options, notes: Notes) -> Sheet:
    """Return the sheet of the table that a zip archive holds."""

    def unpack(target: Path) -> None:
        with archive.open(member) as packed, target.open("wb") as file:
            shutil.copyfileobj(packed, file)

    with zipfile.ZipFile(path) as archive:
        member = _choose_member(archive, options)
        decoding.check_unpacked(member.file_size, member.compress_size)
        table = _unpack_once(path, member.filename, unpack)
    notes.say('"{name}" was read from the zip archive.', name=member.filename)
    is_named = options.sheet in (member.filename, Path(member.filename).name)
    return _open_by_content(table, replace(options, sheet=None) if is_named else options, notes)


def _open_by_content(path: Path, options: Options, notes: Notes) -> Sheet:
    """Return the sheet of a workbook, or of a Parquet, dBASE or text file."""
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith((_ZIP, _OLD_EXCEL)):
        return workbooks.open_workbook(path, options, notes)
    if options.sheet is not None:
        raise InputError(
            'this is no workbook, so it has no sheet "{sheet}". Leave that option out.',
            "conflict",
            sheet=options.sheet,
        )
    if start.startswith(_PARQUET):
        return parquet.open_parquet(path)
    if not dbase.is_dbase(start):
        return text.open_text_table(path, options, notes)
    if dbase.is_compressed(path):
        path = _unpack_once(path, "", functools.partial(dbase.decompress, path))
    return dbase.open_dbf(path, options, notes)


def open_file(path: Path, options: Options, notes: Notes) -> Sheet:
    """Return the sheet of a file in any supported format, unpacking it if it is in a zip archive."""
    if (size := path.stat().st_size) > MOST_FILE_BYTES:
        excess = say("has {size:.1f} GB, over {limit:g} GB", size=size / 1e9, limit=MOST_FILE_BYTES / 1e9)
        raise decoding.make_size_error(excess)
    with path.open("rb") as file:
        is_zip = file.read(4) == _ZIP
    try:
        if is_zip and not workbooks.is_workbook(path):
            return _open_archive(path, options, notes)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
        raise InputError(
            "this zip archive is damaged, locked, or packed in a rare way. Download it again, or unpack it.",
            "unreadable-file",
        ) from None
    return _open_by_content(path, options, notes)
