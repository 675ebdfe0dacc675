"""TOML files are read here, in whichever encoding an editor has saved them."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.lookup import search
from calibrate.core.messages import say

# Notepad and PowerShell save in these when they do not save in UTF-8.
_WINDOWS_ENCODINGS = ["utf_16", "cp1252"]


def read_document(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16 or Windows-1252, with Unix line endings."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            "cannot be read ({strerror}).", "unreadable-file", path, strerror=error.strerror
        ) from None
    return _decode(raw).replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    """Return the bytes as text. UTF-8 is tried first, so that most commands need not import the detector."""
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8-sig")
    from charset_normalizer import from_bytes

    # Formulas look like noise to the detector, so it may not refuse an encoding for that.
    match = from_bytes(raw, cp_isolation=_WINDOWS_ENCODINGS, threshold=float("inf")).best()
    return raw.decode("utf-8", errors="replace") if match is None else str(match)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Return the tables of a TOML text. `origin` names the text in the error for a syntax fault."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            "not valid TOML: {error}.{quoted_line} Text goes in straight quotes (single ones for a Windows "
            "path or around a key like 'γ'), decimals take a point, and a date is written as 2024-02-15.",
            "syntax",
            origin,
            error=error,
            quoted_line=_quote_line(text, str(error)),
        ) from None


def _quote_line(text: str, message: str) -> str:
    """Return a sentence that quotes the line which tomllib's `message` names, or "" if it names no line."""
    number = message.partition("at line ")[2].partition(",")[0]
    if not number.isdigit():
        return ""
    return say(" The line is: {line} .", line=text.split("\n")[int(number) - 1].strip()[:120])


def peek_at_config(name: str | Path) -> dict[str, Any]:
    """Return a config file's keys unchecked, or none if the file is absent or is not valid TOML.

    It imports no slow library, so a command can learn the config's `lang` before it reports any error.
    """
    with suppress(InputError):
        if path := search(name, "configs"):
            return parse_toml(read_document(path), str(path))
    return {}
