"""dBASE tables, and DATASUS's .dbc: the header of one, four bytes, and its records packed by PKWARE's DCL."""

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
from calibrate.ingest.formats.sheet import Row, Sheet, cell_text, from_records
from calibrate.ingest.notes import Notes
from calibrate.ingest.options import Options

_VERSIONS = b"\x02\x03\x04\x30\x31\x32\x43\x63\x83\x8b\xcb\xf5"
_SIZES = struct.Struct("<4xIHH")  # the records, and the lengths of the header and of a record
_DELETED = b"*"
# A few megabytes, even of SINAN's wide records.
_RECORDS_AT_ONCE = 4096
_CUT_SHORT = say("the dBASE file is damaged or cut short. Download it again.")


def is_dbase(start: bytes) -> bool:
    """By its version, and the type of its first field."""
    return len(start) == 64 and start[0] in _VERSIONS and start[43] in b"CNFDLIMBYT" and start[42] == 0


def _sizes(path: Path) -> tuple[int, int, int]:
    with path.open("rb") as file:
        return _SIZES.unpack(file.read(_SIZES.size))


def is_compressed(path: Path) -> bool:
    """DCL starts with a mode of 0 or 1 and a window of 4 to 6, which no text in a record can."""
    records, header, length = _sizes(path)
    with path.open("rb") as file:
        file.seek(header + 4)
        start = file.read(2)
    is_whole = header + records * length <= path.stat().st_size <= header + records * length + 1
    return not is_whole and len(start) == 2 and start[0] <= 1 and 4 <= start[1] <= 6


def decompress(path: Path, target: Path) -> None:
    records, header, length = _sizes(path)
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


def _decoder(table: Any, field: Any) -> Callable[[bytes], str]:
    import dbfread

    parser = dbfread.FieldParser(table)

    @functools.lru_cache(maxsize=1 << 14)
    def decode(raw: bytes) -> str:
        try:
            return "" if field.type == "M" else cell_text(parser.parse(field, raw)).strip()
        except ValueError:  # such as 31 February, which is then reported with its line
            return raw.decode("latin-1").strip(" \0")

    return decode


def from_dbf(path: Path, options: Options, notes: Notes) -> Sheet:
    import dbfread

    records, header, length = _sizes(path)
    decoding.check_rows(records)
    if path.stat().st_size < header + records * length:
        raise InputError(_CUT_SHORT, "unreadable-file")
    with path.open("rb") as file:
        file.seek(header)
        encoding = options.encoding or decoding.encoding_of(file.read(1 << 22), notes)
    try:
        table = dbfread.DBF(
            str(path), encoding, ignorecase=False, ignore_missing_memofile=True, char_decode_errors="replace"
        )
    except (ValueError, struct.error):
        raise InputError(_CUT_SHORT, "unreadable-file") from None
    edges = list(accumulate((field.length for field in table.fields), initial=len(_DELETED)))

    def fields(indices: Sequence[int]) -> Iterator[Row]:
        parts = [(_decoder(table, table.fields[i]), edges[i], edges[i + 1]) for i in indices]
        with path.open("rb", buffering=_RECORDS_AT_ONCE * length) as file:
            file.seek(header)
            for line in range(2, records + 2):
                if not (record := file.read(length)).startswith(_DELETED):
                    yield line, [decode(record[start:stop]) for decode, start, stop in parts]

    return from_records(list(table.field_names), fields)
