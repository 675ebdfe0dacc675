"""An import or an export gets its libraries, reads its files and writes its results through this module."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_EXCHANGE_BYTES

#: These are the keys of a TOML file, or of one of its tables.
Tables = dict[str, Any]


def import_library(name: str) -> Any:
    """Return a module of the optional extra `exchange`, or raise an error that says how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            "SBML and PEtab need two more libraries. Install them with: python -m pip install python-libsbml "
            "petab",
            "missing",
        ) from None


def read_bytes(path: Path) -> bytes:
    """Return the content of another tool's file. Raise if it is unreadable or too large."""
    try:
        with path.open("rb") as file:
            content = file.read(MOST_EXCHANGE_BYTES + 1)
    except OSError as error:
        raise InputError(
            "cannot be read ({strerror}).",
            "file-not-found" if isinstance(error, FileNotFoundError) else "unreadable-file",
            strerror=error.strerror,
        ) from None
    if len(content) > MOST_EXCHANGE_BYTES:
        raise InputError(
            "it is over the limit of {limit:,} bytes. Give a smaller model.",
            "too-large",
            limit=MOST_EXCHANGE_BYTES,
        )
    return content


def write_files(texts: Mapping[Path, str], source: Path, force: bool) -> None:
    """Write each text to its path, unless any path is `source`, is blocked, or exists without `force`."""
    for path in texts:
        is_blocked = path.is_dir() or any(folder.is_file() for folder in path.parents)
        if is_blocked or path.resolve() == source.resolve():
            raise InputError(
                "{target} cannot be written. Choose another {option:out}.", "folder-unavailable", target=path
            )
        if path.exists() and not force:
            raise InputError(
                "{target} exists already. Choose another name with {option:out}, or add {option:force=true} "
                "to replace it.",
                "folder-unavailable",
                target=path,
            )
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, text)


def _make_table(entries: Tables) -> Any:
    """Return a TOML table in which each entry has one line, as in a file that is written by hand."""
    table = tomlkit.table()
    for key, entry in entries.items():
        if isinstance(entry, dict):
            table[key] = tomlkit.inline_table()
            table[key].update(entry)
        else:
            table[key] = entry
    return table


def format_toml(content: Tables, comment: str) -> str:
    """Return the text of a TOML file that opens with `comment`. Keys with empty values are left out."""
    document = tomlkit.document().add(tomlkit.comment(comment))
    for key, value in content.items():
        if value in ("", [], {}):
            continue
        if isinstance(value, list) and isinstance(value[0], dict):
            value = list(map(_make_table, value))
        document[key] = _make_table(value) if isinstance(value, dict) else value
    return tomlkit.dumps(document)
