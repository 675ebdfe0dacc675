"""Where results go when the caller names no folder."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

from calibrate.storage.claiming import default_folder

#: A folder that lasts as long as something refers to it.
Scratch: TypeAlias = "TemporaryDirectory[str] | None"


def scratch_for(config: object, out: str | Path | None) -> Scratch:
    """A config that is no file leaves no files behind, unless `out` asks for them."""
    return None if out or isinstance(config, str | Path) else TemporaryDirectory(prefix="calibrate-")


def chosen_folder(
    out: str | Path | None, name: str, scratch: Scratch, default: Callable[[str], Path] = default_folder
) -> Path:
    if out:
        return Path(out)
    return default(name) if scratch is None else default_folder(name, Path(scratch.name))
