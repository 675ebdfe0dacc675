"""Where a name given by the user leads: their own file, a bundled one, or the cache."""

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


def bundled_folder(kind: Kind) -> Path:
    """A wheel carries the bundled files inside the package; a clone has them beside it."""
    installed = _PACKAGE / "bundled" / kind
    return installed if installed.is_dir() else _PACKAGE.parent / kind


def bundled(kind: Kind) -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled_folder(kind).glob(f"*{_SUFFIX[kind]}"))}


def cache_folder() -> Path:
    return Path(os.environ.get("CALIBRATE_CACHE") or platformdirs.user_cache_dir("epicalibrate"))


def _user_folders(beside: Path) -> list[Path]:
    extra = os.environ.get("CALIBRATE_DATA", "").split(os.pathsep)
    return [beside, *(Path(folder) for folder in extra if folder)]


def search(name: str | Path, kind: Kind, beside: Path = Path()) -> Path | None:
    """Look beside the config, then in the folders of CALIBRATE_DATA, then among the bundled files."""
    given = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on "~$book.xlsx")
    shipped = bundled_folder(kind)
    candidates = [folder / given for folder in _user_folders(beside)]
    candidates += [shipped / given, shipped / f"{given}{_SUFFIX[kind]}"]
    if given.parent == Path(kind):
        candidates.append(shipped / given.name)
    return next((path for path in candidates if os.path.isfile(path)), None)  # noqa: PTH113 (never raises)


def find(name: str | Path, kind: Kind, beside: Path = Path(), also: Iterable[str] = ()) -> Path:
    """As `search`, but an error if there is no such file. `also` has more names to suggest."""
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
    folders = ", ".join(str(folder.resolve()) for folder in _user_folders(beside))
    neighbours = [path.name for path in (beside / name).parent.glob(f"*{Path(name).suffix or '.toml'}")]
    hint = suggest_name(Path(name).name, dict.fromkeys([*neighbours, *bundled(kind), *also]))
    raise InputError(
        'there is no file "{name}" in {folders}, nor among the bundled {kind:term}. {hint}',
        "file-not-found",
        name=name,
        folders=folders,
        kind=kind,
        hint=hint,
    )
