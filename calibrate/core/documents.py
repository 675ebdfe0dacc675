"""TOML files, as any editor may have saved them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from calibrate.core.errors import InputError
from calibrate.core.messages import say


def read_document(path: Path) -> str:
    """The text of a file as any editor may have saved it, Notepad included."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            "cannot be read ({strerror}).", "unreadable-file", path, strerror=error.strerror
        ) from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            "not valid TOML: {error}.{quoted_line} Text goes in straight quotes (single ones for a Windows "
            "path or around a key like 'γ'), decimals take a point, and a date is written as 2024-02-15.",
            "syntax",
            origin,
            error=error,
            quoted_line=_quoted_line(text, str(error)),
        ) from None


def _quoted_line(text: str, message: str) -> str:
    number = message.partition("at line ")[2].partition(",")[0]
    return (
        say(" The line is: {line} .", line=text.split("\n")[int(number) - 1].strip()[:120])
        if number.isdigit()
        else ""
    )
