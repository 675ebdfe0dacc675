"""This module reads dBASE tables, and DATASUS's compressed .dbc files.

A .dbc file has a dBASE header, four more bytes, and then the records packed by PKWARE's DCL.
"""

import functools
import struct
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.ingest.formats import decoding
from calibrate.ingest.formats.sheet import Row, Sheet, format_cell, wrap_records
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options

_VERSIONS = b"\x02\x03\x04\x30\x31\x32\x43\x63\x83\x8b\xcb\xf5"
_SIZES = struct.Struct("<4xIHH")  # the records, and the lengths of the header and of a record
_DELETED = b"*"
# This many records take a few megabytes, even SINAN's wide ones.
_RECORDS_AT_ONCE = 4096
_CUT_SHORT = say("the dBASE file is damaged or cut short. Download it again.")


def is_dbase(start: bytes) -> bool:
    """Return whether a file's first 64 bytes have a dBASE version and a valid first field."""
    return len(start) == 64 and start[0] in _VERSIONS and start[43] in b"CNFDLIMBYT" and start[42] == 0


def _read_sizes(path: Path) -> tuple[int, int, int]:
    """Return the number of records, and the lengths in bytes of the header and of one record."""
    with path.open("rb") as file:
        return _SIZES.unpack(file.read(_SIZES.size))


def is_compressed(path: Path) -> bool:
    """Return whether a file with a dBASE header is a .dbc file.

    DCL starts with a mode of 0 or 1 and a window of 4 to 6, which no text in a record can.
    """
    records, header, length = _read_sizes(path)
    with path.open("rb") as file:
        file.seek(header + 4)
        start = file.read(2)
    is_whole = header + records * length <= path.stat().st_size <= header + records * length + 1
    return not is_whole and len(start) == 2 and start[0] <= 1 and 4 <= start[1] <= 6


def decompress(path: Path, target: Path) -> None:
    """Write the dBASE table that a .dbc file holds to `target`."""
    records, header, length = _read_sizes(path)
    decoding.check_rows(records)
    decoding.check_unpacked(records * length, path.stat().st_size)
    try:
        if sys.version_info < (3, 13):
            import datasus_dbc

            datasus_dbc.decompress(str(path), str(target))
        else:  # that library has no wheels here. This one is plain Python: slower, and it works in memory
            from dbctodbf.blast_decompress import BlastDecompress

            packed = path.read_bytes()
            with target.open("wb") as file:
                file.writelines([packed[:header], BlastDecompress().decompress(packed[header + 4 :])])
    except (ValueError, IndexError, EOFError):
        raise InputError(_CUT_SHORT, "unreadable-file") from None
    with target.open("rb+") as file:  # some files lack the mark that ends the header
        file.seek(header - 1)
        file.write(b"\r")


def _make_decoder(table: Any, field: Any) -> Callable[[bytes], str]:
    """Return a function that turns the bytes of one field into text. A memo field gives no text."""
    import dbfread

    parser = dbfread.FieldParser(table)

    @functools.lru_cache(maxsize=1 << 14)
    def decode(raw: bytes) -> str:
        try:
            return "" if field.type == "M" else format_cell(parser.parse(field, raw)).strip()
        except ValueError:  # such as 31 February, which is then reported with its line
            return raw.decode("latin-1").strip(" \0")

    return decode


def open_dbf(path: Path, options: Options, notes: Notes) -> Sheet:
    """Return a dBASE table as a sheet that decodes only the fields asked for, and skips deleted records."""
    import dbfread

    records, header, length = _read_sizes(path)
    decoding.check_rows(records)
    if path.stat().st_size < header + records * length:
        raise InputError(_CUT_SHORT, "unreadable-file")
    with path.open("rb") as file:
        file.seek(header)
        encoding = options.encoding or decoding.choose_encoding(file.read(1 << 22), notes)
    try:
        table = dbfread.DBF(
            str(path), encoding, ignorecase=False, ignore_missing_memofile=True, char_decode_errors="replace"
        )
    except (ValueError, struct.error):
        raise InputError(_CUT_SHORT, "unreadable-file") from None
    edges = list(accumulate((field.length for field in table.fields), initial=len(_DELETED)))

    def read_fields(indices: Sequence[int]) -> Iterator[Row]:
        parts = [(_make_decoder(table, table.fields[i]), edges[i], edges[i + 1]) for i in indices]
        with path.open("rb", buffering=_RECORDS_AT_ONCE * length) as file:
            file.seek(header)
            for line in range(2, records + 2):
                if not (record := file.read(length)).startswith(_DELETED):
                    yield line, [decode(record[start:stop]) for decode, start, stop in parts]

    return wrap_records(list(table.field_names), read_fields)
