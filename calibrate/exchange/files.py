"""An import or an export gets its libraries, reads its files and writes its results through this module."""

import importlib
from collections.abc import Mapping
from itertools import starmap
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


def _format_entry(key: str, value: Any) -> str:
    """Return a key and its value as one line of TOML. A dict becomes an inline table."""
    if isinstance(value, dict):
        text = f"{{ {', '.join(starmap(_format_entry, value.items()))} }}"
    else:
        text = tomlkit.item(value).as_string()
    return f"{tomlkit.key(key).as_string()} = {text}"


def format_tables(content: Tables, comment: str) -> str:
    """Return a TOML file that opens with `comment`, with a line for each entry and no empty values.

    tomlkit writes each key and value, but not the document, for which it needs seconds in a large model.
    """
    head, sections = [f"# {comment}"], []
    for key, value in content.items():
        if value in ("", [], {}):
            continue
        if isinstance(value, dict):
            sections.append([f"[{key}]", *starmap(_format_entry, value.items())])
        elif isinstance(value, list) and isinstance(value[0], dict):
            sections += [[f"[[{key}]]", *starmap(_format_entry, table.items())] for table in value]
        else:
            head.append(_format_entry(key, value))
    return "\n\n".join(map("\n".join, [head, *sections])) + "\n"
