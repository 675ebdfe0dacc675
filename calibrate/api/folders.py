"""The folder for an operation's results is chosen and checked here."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

from calibrate.core.errors import InputError
from calibrate.core.timing import Cancelled
from calibrate.storage.claiming import choose_default_folder
from calibrate.storage.written_files import SUMMARY

#: A temporary folder, which lasts as long as something refers to it, or None where results are to be kept.
Scratch: TypeAlias = "TemporaryDirectory[str] | None"


def make_scratch(config: object, out: str | Path | None) -> Scratch:
    """Return a temporary folder for a config that is no file, unless `out` asks to keep its results."""
    return None if out or isinstance(config, str | Path) else TemporaryDirectory(prefix="calibrate-")


def choose_folder(out: str | Path | None, name: str, scratch: Scratch = None) -> Path:
    """Return `out`, or else a new folder called `name` in the temporary folder or in `reports/`."""
    if out:
        return Path(out)
    return choose_default_folder(name) if scratch is None else choose_default_folder(name, Path(scratch.name))


def refuse_run_folder(folder: Path, subfolder: str) -> None:
    """Raise InputError if a run is in `folder`, which not even `force` may replace with another kind."""
    if (folder / SUMMARY).exists():
        raise InputError(
            "{folder} holds a run. Choose another folder with {option:out}, such as {other_folder}.",
            "folder-unavailable",
            folder=folder,
            other_folder=folder / subfolder,
        )


#: Work that ends with one of these can go on later from what it has saved.
STOPS = (KeyboardInterrupt, Cancelled, OSError)
