"""The bytes of a text file are unpacked, held to the size limits and decoded here."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_PACKING_RATIO, MOST_ROWS, MOST_UNPACKED_BYTES
from calibrate.core.messages import say
from calibrate.ingest.notes import Notes
from calibrate.ingest.questions import Answer, Question, ask

# Once past this size, a file that is packed far too well is refused without reading on.
_SMALL = 64 * 10**6
# This many bytes are read at a time, so that a large file is never held whole.
_CHUNK = 1 << 22
_LETTERS = set("áàâãçéêíóôõúüñÁÀÂÃÇÉÊÍÓÔÕÚÜÑºª°\u00a0")
# These are the characters beyond ASCII that the languages of western Europe commonly use.
_WESTERN = _LETTERS | set("äëïöÿèìòùîûæøåœßÄËÏÖÈÌÒÙÎÛÆØÅŒ¿¡«»‘’“”–—…•·§©®±µ²³€£´")
_ASIAN_ENCODINGS = ("big5", "gb18030", "cp932", "cp949", "cp874")
_OTHER_ENCODINGS = (*_ASIAN_ENCODINGS, "cp1251", "cp1253", "cp1256", "cp1250", "cp1254")
_CODE_PAGES = {"cp1252": "Windows-1252", "latin-1": "Latin-1", "cp850": "DOS 850", "mac_roman": "Mac Roman"}


def make_size_error(what: str) -> InputError:
    """Return the error for a file past a limit. `what` completes the sentence "the file …"."""
    return InputError(
        "the file {what:term}, which is past the limit. Export only the places, years or columns that you "
        "need.",
        "too-large",
        what=what,
    )


def check_rows(count: int) -> None:
    """Raise an error if a table has too many rows."""
    if count > MOST_ROWS:
        raise make_size_error(say("has over {limit:,} rows", limit=MOST_ROWS))


def check_unpacked(size: int, packed_size: int) -> None:
    """Raise an error if a file unpacks to too many bytes, or to too many times its packed size."""
    if size > MOST_UNPACKED_BYTES:
        raise make_size_error(say("unpacks to over {limit:g} GB", limit=MOST_UNPACKED_BYTES / 1e9))
    if size > max(_SMALL, MOST_PACKING_RATIO * packed_size):
        raise make_size_error(say("unpacks to over {limit} times its size", limit=MOST_PACKING_RATIO))


def _open_bytes(path: Path) -> Any:
    """Open a file for reading bytes, unpacking it if it is gzip."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if packed else path.open("rb")


def _read_chunks(path: Path) -> Iterator[bytes]:
    """Yield a file's unpacked content in chunks, and raise an error as soon as it passes a limit."""
    size = lines = 0
    with _open_bytes(path) as file:
        packed: Any = file.fileobj if isinstance(file, gzip.GzipFile) else None
        while chunk := file.read(_CHUNK):
            line_ends = max(chunk.count(b"\n"), chunk.count(b"\r"))
            size, lines = size + len(chunk), lines + line_ends
            check_unpacked(size, packed.tell() if packed else size)
            check_rows(lines)
            if not line_ends and len(chunk) == _CHUNK and size > 25 * _CHUNK:
                raise make_size_error(say("has a line of many megabytes"))
            yield chunk


def _detect_wide_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if a file's first bytes show one, or else None. Refuse a binary file."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > 0.4 * len(start):
            return encoding
    if start.count(0) > 2 or start.startswith(b"%PDF"):
        raise InputError(
            "this is not a table in a format that can be read. Save it as CSV, xlsx or Parquet.",
            "unreadable-file",
        )
    return None


def _choose_code_page(sample: bytes) -> str:
    """Return the code page that makes the most Portuguese and Spanish letters of the bytes above 127.

    Windows-1252 is by far the commonest, so another must make over twice as many.
    """
    counts = {bytes([byte]): count for byte in range(128, 256) if (count := sample.count(byte))}

    def score(encoding: str) -> int:
        letters = {byte: byte.decode(encoding, errors="ignore") for byte in counts}
        if not all(letters.values()):
            return -1
        return sum(counts[byte] for byte, letter in letters.items() if letter in _LETTERS)

    best = max(_CODE_PAGES, key=score)
    return best if score(best) > 2 * score("cp1252") + 1 or score("cp1252") < 0 else "cp1252"


def _is_western(text: str) -> bool:
    """Return whether decoded text looks western. Other scripts give rare signs, or long runs of accents."""
    high = re.findall(r"[^\0-\x7f]", text)
    in_long_runs = sum(map(len, re.findall(r"[^\0-\x7f]{4,}", text)))
    return len(high) < 8 or (sum(map(_WESTERN.__contains__, high)) > 0.7 * len(high) > 2 * in_long_runs)


def _ask_which_encoding(sample: bytes) -> Question:
    """Return a question that offers the plausible encodings, each with a line as it would then read."""
    from charset_normalizer import from_bytes

    lines = [line for line in sample.splitlines()[:-1] or [sample] if not line.isascii()][:200] or [sample]
    # The library ranks the readings by how much they look like a language, and drops impossible ones.
    readings = from_bytes(b"\n".join(lines), cp_isolation=list(_OTHER_ENCODINGS), threshold=1.0)
    encodings = [*(reading.encoding for reading in readings), "cp1252"]
    answers = (Answer({"encoding": name}, lines[0].decode(name, errors="replace")[:40]) for name in encodings)
    return ask(say("the text's encoding is neither UTF-8 nor a western one."), *answers, typed="encoding")


def choose_encoding(sample: bytes, notes: Notes) -> str:
    """Return UTF-8 or the western code page that fits a sample of bytes. For any other script, ask."""
    mostly = sample.decode("utf-8", errors="replace")
    if not (damaged := mostly.count("\ufffd")):
        return "utf-8-sig"
    if (
        sum(letter in _LETTERS for letter in mostly) > damaged
        or len(re.findall(r"[^\0-\x7f]", mostly)) > 20 * damaged
    ):
        notes.say("The text is UTF-8 with a few damaged characters.")
        return "utf-8-sig"
    if not _is_western(sample.decode(encoding := _choose_code_page(sample), errors="replace")):
        raise _ask_which_encoding(sample)
    notes.say("The text is not UTF-8, and was read as {encoding}.", encoding=_CODE_PAGES[encoding])
    return encoding


def find_encoding(path: Path, given: str | None, notes: Notes) -> str:
    """Return the encoding of a text file, which is `given` unless that is None.

    The whole file is read once, to check its limits and because its only accent may be on the last line.
    """
    marked, sample, decoder = given, b"", codecs.getincrementaldecoder("utf-8")()
    try:
        for index, chunk in enumerate(_read_chunks(path)):
            marked = _detect_wide_encoding(chunk[:4096]) if index == 0 and not given else marked
            try:
                if not marked and not sample:
                    decoder.decode(chunk, final=len(chunk) < _CHUNK)
            except UnicodeDecodeError:
                sample = chunk
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(
            "the gzip file is damaged or cut short. Download or pack it again.", "unreadable-file"
        ) from None
    return marked or choose_encoding(sample, notes)


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    """Yield a text file, unpacked if it is gzip, in which undecodable bytes are replaced."""
    with io.TextIOWrapper(_open_bytes(path), encoding, errors="replace", newline="") as file:
        yield file
