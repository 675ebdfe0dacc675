"""Each result folder lists the files that epicalibrate wrote there. No other is ever removed or replaced."""

import contextlib
import json
from pathlib import Path, PurePosixPath

from calibrate.results.summaries.records import Json

#: The list of the files that epicalibrate wrote.
RECORD = ".written.json"
#: It is put in place last, so that a folder that has this file has all the others.
SUMMARY = "summary.json"
REPORT = "report.html"
CHECKPOINT = "checkpoint.npz"
#: The folder of each series of a batch has the digest of its inputs in this file.
DIGEST = "inputs.sha256"
SCENARIOS = "scenarios"


def read_json(path: Path) -> Json:
    """Return the object in a JSON file, which is empty if the file is absent or damaged."""
    with contextlib.suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def read_record(folder: Path) -> list[object] | None:
    """Return the unchecked entries of a folder's list of files, or None if it has no readable list."""
    entries = read_json(folder / RECORD).get("files")
    return entries if isinstance(entries, list) else None


def format_record(names: set[str]) -> str:
    """Return the text of the list that names these files as ours."""
    return json.dumps({"format": 1, "files": sorted(names - {RECORD})}, indent=1) + "\n"


def is_file_inside(folder: Path, name: str) -> bool:
    """Return whether `name` is a file within `folder`. A list may be forged, and a link may lead out."""
    if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
        return False
    path = folder / name
    return path.is_file() and path.parent.resolve().is_relative_to(folder.resolve())


def has_scenarios(folder: Path) -> bool:
    """Return whether a run has a real folder of scenarios, and not a link to one elsewhere."""
    return (folder / SCENARIOS).is_dir() and not (folder / SCENARIOS).is_symlink()


def list_written_files(folder: Path) -> set[str]:
    """Return the paths, relative to `folder`, of the listed files that exist.

    They include a run's scenarios, but not its checkpoint, which outlasts the replacement of a result.
    """
    listed = [RECORD, *(read_record(folder) or [])]
    names = {name for name in listed if isinstance(name, str) and is_file_inside(folder, name)} - {CHECKPOINT}
    if SUMMARY in names and has_scenarios(folder):
        names |= {f"{SCENARIOS}/{name}" for name in list_written_files(folder / SCENARIOS)}
    return names


def find_checkpoint(folder: Path) -> set[str]:
    """Return a set with the name of the folder's checkpoint, which is empty if it has none of ours.

    A checkpoint is known by the name of its zip archive's first member, which even a damaged one still has.
    """
    with contextlib.suppress(OSError), (folder / CHECKPOINT).open("rb") as file:
        if b"header.npy" in file.read(64):
            return {CHECKPOINT}
    return set()
