"""From the bytes of a text file to its lines: unpacking, limits and the encoding."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from calibrate.data.notes import Notes
from calibrate.errors import InputError
from calibrate.limits import MOST_PACKING_RATIO, MOST_ROWS, MOST_UNPACKED_BYTES

# Once past this size, a file that is packed far too well is refused without reading on.
_SMALL = 64 * 10**6
_CHUNK = 1 << 22
_LETTERS = set("áàâãçéêíóôõúüñÁÀÂÃÇÉÊÍÓÔÕÚÜÑºª°\u00a0")
_CODE_PAGES = {"cp1252": "Windows-1252", "latin-1": "Latin-1", "cp850": "DOS 850", "mac_roman": "Mac Roman"}


def too_large(what: str) -> InputError:
    return InputError(
        f"the file {what}, which is past the limit. Export only the places, years or columns that you need."
    )


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if packed else path.open("rb")


def _chunks(path: Path) -> Iterator[bytes]:
    """The whole content, or an error as soon as it passes a limit."""
    size = lines = 0
    with _open_bytes(path) as file:
        packed: Any = file.fileobj if isinstance(file, gzip.GzipFile) else None
        while chunk := file.read(_CHUNK):
            found = max(chunk.count(b"\n"), chunk.count(b"\r"))
            size, lines = size + len(chunk), lines + found
            if size > MOST_UNPACKED_BYTES:
                raise too_large(f"unpacks to over {MOST_UNPACKED_BYTES / 1e9:g} GB")
            if packed and size > max(_SMALL, MOST_PACKING_RATIO * packed.tell()):
                raise too_large(f"unpacks to over {MOST_PACKING_RATIO} times its size")
            if lines > MOST_ROWS:
                raise too_large(f"has over {MOST_ROWS:,} rows")
            if not found and len(chunk) == _CHUNK and size > 25 * _CHUNK:
                raise too_large("has a line of many megabytes")
            yield chunk


def _marked_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > 0.4 * len(start):
            return encoding
    if start.count(0) > 2 or start.startswith(b"%PDF"):
        raise InputError(
            "this is not a table in a format that can be read. Save it as CSV, xlsx, xls or ods."
        )
    return None


def _code_page(sample: bytes) -> str:
    """The one that makes the most letters of Portuguese and Spanish out of the bytes above 127."""
    counts = {byte: sample.count(byte) for byte in range(128, 256)}

    def score(encoding: str) -> int:
        letters = {
            byte: bytes([byte]).decode(encoding, errors="ignore") for byte, count in counts.items() if count
        }
        return (
            sum(counts[byte] for byte, letter in letters.items() if letter in _LETTERS)
            if all(letters.values())
            else -1
        )

    best = max(_CODE_PAGES, key=score)
    return best if score(best) > 2 * score("cp1252") + 1 or score("cp1252") < 0 else "cp1252"


def find_encoding(path: Path, notes: Notes) -> str:
    """Reads the whole file once, since its only accent may be on the last line."""
    marked, sample, decoder = None, b"", codecs.getincrementaldecoder("utf-8")()
    try:
        for index, chunk in enumerate(_chunks(path)):
            marked = _marked_encoding(chunk[:4096]) if index == 0 else marked
            try:
                if not marked and not sample:
                    decoder.decode(chunk, final=len(chunk) < _CHUNK)
            except UnicodeDecodeError:
                sample = chunk
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip file is damaged or cut short. Download or pack it again.") from None
    if not sample:
        return marked or "utf-8-sig"
    mostly = sample.decode("utf-8", errors="replace")
    if sum(letter in _LETTERS for letter in mostly) > mostly.count("\ufffd"):
        notes.say("The text is UTF-8 with a few damaged characters.")
        return "utf-8-sig"
    notes.say("The text is not UTF-8, and was read as {encoding}.", encoding=_CODE_PAGES[_code_page(sample)])
    return _code_page(sample)


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    with io.TextIOWrapper(_open_bytes(path), encoding, errors="replace", newline="") as file:
        yield file
