"""A name that a user gives leads to one of the user's own files, or to a bundled file."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import platformdirs

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.messages import say

Kind = Literal["models", "configs", "observations"]
_SUFFIX = {"models": ".toml", "configs": ".toml", "observations": ".csv"}
# In TOML's double quotes, the path dados\tabela.csv holds a tab.
_ESCAPES = str.maketrans({"\t": "\\t", "\n": "\\n", "\r": "\\r", "\f": "\\f", "\b": "\\b"})
_PACKAGE = Path(__file__).resolve().parent.parent


def find_bundled_folder(kind: Kind) -> Path:
    """Return the folder of bundled files of a kind. A clone has it beside the package, and not inside."""
    installed = _PACKAGE / "bundled" / kind
    return installed if installed.is_dir() else _PACKAGE.parent / kind


def list_bundled_files(kind: Kind) -> dict[str, Path]:
    """Return the path of each bundled file of a kind, by its name without the suffix."""
    return {path.stem: path for path in sorted(find_bundled_folder(kind).glob(f"*{_SUFFIX[kind]}"))}


def find_cache_folder() -> Path:
    """Return the folder for downloads and compiled code: CALIBRATE_CACHE, or else the system's cache."""
    return Path(os.environ.get("CALIBRATE_CACHE") or platformdirs.user_cache_dir("epicalibrate"))


def _list_user_folders(beside: Path) -> list[Path]:
    """Return the folders that may hold a user's files: `beside`, and then those in CALIBRATE_DATA."""
    extra = os.environ.get("CALIBRATE_DATA", "").split(os.pathsep)
    return [beside, *(Path(folder) for folder in extra if folder)]


def search(name: str | Path, kind: Kind, beside: Path = Path()) -> Path | None:
    """Return the file that a name stands for, or None if there is none.

    It is looked for in the folder `beside`, then in those of CALIBRATE_DATA, then among the bundled files.
    """
    given = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on "~$book.xlsx")
    shipped = find_bundled_folder(kind)
    candidates = [folder / given for folder in _list_user_folders(beside)]
    candidates += [shipped / given, shipped / f"{given}{_SUFFIX[kind]}"]
    if given.parent == Path(kind):
        candidates.append(shipped / given.name)
    return next((path for path in candidates if os.path.isfile(path)), None)  # noqa: PTH113 (never raises)


def find(name: str | Path, kind: Kind, beside: Path = Path(), also: Iterable[str] = ()) -> Path:
    """Return the file that `search` finds, or raise an error. `also` has more names to suggest in it."""
    located = search(name, kind, beside)
    if located is not None:
        return located
    if (written := str(name).translate(_ESCAPES)) != str(name) or ("\\" in written and os.sep == "/"):
        cause = (
            say("has a backslash")
            if written == str(name)
            else say("has a backslash, which TOML reads as an escape")
        )
        portable = written.replace("\\", "/")
        raise InputError(
            'there is no file "{written}". It {cause:term}. Write "{portable}", on Windows too.',
            "file-not-found",
            written=written,
            cause=cause,
            portable=portable,
        )
    folders = ", ".join(str(folder.resolve()) for folder in _list_user_folders(beside))
    neighbours = [path.name for path in (beside / name).parent.glob(f"*{Path(name).suffix or '.toml'}")]
    hint = suggest_name(Path(name).name, dict.fromkeys([*neighbours, *list_bundled_files(kind), *also]))
    raise InputError(
        'there is no file "{name}" in {folders}, nor among the bundled {kind:term}. {hint}',
        "file-not-found",
        name=name,
        folders=folders,
        kind=kind,
        hint=hint,
    )
