"""From the bytes of a text file to its lines: unpacking, limits and the encoding."""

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
# Bytes at a time, so that a large file is never held whole.
_CHUNK = 1 << 22
_LETTERS = set("áàâãçéêíóôõúüñÁÀÂÃÇÉÊÍÓÔÕÚÜÑºª°\u00a0")
# All that text in the languages of western Europe commonly has above ASCII.
_WESTERN = _LETTERS | set("äëïöÿèìòùîûæøåœßÄËÏÖÈÌÒÙÎÛÆØÅŒ¿¡«»‘’“”–—…•·§©®±µ²³€£´")
_OTHER_ENCODINGS = (
    "big5",
    "gb18030",
    "cp932",
    "cp949",
    "cp874",
    "cp1251",
    "cp1253",
    "cp1256",
    "cp1250",
    "cp1254",
)
_CODE_PAGES = {"cp1252": "Windows-1252", "latin-1": "Latin-1", "cp850": "DOS 850", "mac_roman": "Mac Roman"}


def too_large(what: str) -> InputError:
    return InputError(
        "the file {what:term}, which is past the limit. Export only the places, years or columns that you "
        "need.",
        "too-large",
        what=what,
    )


def check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise too_large(say("has over {limit:,} rows", limit=MOST_ROWS))


def check_unpacked(size: int, packed_size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise too_large(say("unpacks to over {limit:g} GB", limit=MOST_UNPACKED_BYTES / 1000000000.0))
    if size > max(_SMALL, MOST_PACKING_RATIO * packed_size):
        raise too_large(say("unpacks to over {limit} times its size", limit=MOST_PACKING_RATIO))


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
            line_ends = max(chunk.count(b"\n"), chunk.count(b"\r"))
            size, lines = size + len(chunk), lines + line_ends
            check_unpacked(size, packed.tell() if packed else size)
            check_rows(lines)
            if not line_ends and len(chunk) == _CHUNK and size > 25 * _CHUNK:
                raise too_large(say("has a line of many megabytes"))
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
            "this is not a table in a format that can be read. Save it as CSV, xlsx or Parquet.",
            "unreadable-file",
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


def _is_western(text: str) -> bool:
    """Other scripts come out as rare signs, or as whole words of accented letters."""
    high = re.findall(r"[^\0-\x7f]", text)
    in_long_runs = sum(map(len, re.findall(r"[^\0-\x7f]{4,}", text)))
    return len(high) < 8 or (sum(map(_WESTERN.__contains__, high)) > 0.7 * len(high) > 2 * in_long_runs)


def _which_encoding(sample: bytes) -> Question:
    from charset_normalizer import from_bytes

    lines = [line for line in sample.splitlines()[:-1] or [sample] if not line.isascii()][:200] or [sample]
    # It scores how much each reading looks like a language, and leaves out those that cannot be.
    readings = from_bytes(b"\n".join(lines), cp_isolation=list(_OTHER_ENCODINGS), threshold=1.0)
    encodings = [*(reading.encoding for reading in readings), "cp1252"]
    answers = (Answer({"encoding": name}, lines[0].decode(name, errors="replace")[:40]) for name in encodings)
    return ask(say("the text's encoding is neither UTF-8 nor a western one."), *answers, typed="encoding")


def encoding_of(sample: bytes, notes: Notes) -> str:
    mostly = sample.decode("utf-8", errors="replace")
    if not (damaged := mostly.count("\ufffd")):
        return "utf-8-sig"
    if (
        sum(letter in _LETTERS for letter in mostly) > damaged
        or len(re.findall(r"[^\0-\x7f]", mostly)) > 20 * damaged
    ):
        notes.say("The text is UTF-8 with a few damaged characters.")
        return "utf-8-sig"
    if not _is_western(sample.decode(encoding := _code_page(sample), errors="replace")):
        raise _which_encoding(sample)
    notes.say("The text is not UTF-8, and was read as {encoding}.", encoding=_CODE_PAGES[encoding])
    return encoding


def find_encoding(path: Path, given: str | None, notes: Notes) -> str:
    """Reads the whole file once, for its limits and since its only accent may be on the last line."""
    marked, sample, decoder = given, b"", codecs.getincrementaldecoder("utf-8")()
    try:
        for index, chunk in enumerate(_chunks(path)):
            marked = _marked_encoding(chunk[:4096]) if index == 0 and not given else marked
            try:
                if not marked and not sample:
                    decoder.decode(chunk, final=len(chunk) < _CHUNK)
            except UnicodeDecodeError:
                sample = chunk
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(
            "the gzip file is damaged or cut short. Download or pack it again.", "unreadable-file"
        ) from None
    return marked or encoding_of(sample, notes)


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[IO[str]]:
    with io.TextIOWrapper(_open_bytes(path), encoding, errors="replace", newline="") as file:
        yield file
