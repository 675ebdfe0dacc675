"""The result in a folder is replaced as a whole, or not at all.

The new files are written to a hidden folder. A journal then lists them, the old files move aside, and the new
ones move in. While the journal exists the moves can be undone, even by a later process.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.storage.migrations.file_lists import add_file_list
from calibrate.storage.written_files import (
    RECORD,
    SUMMARY,
    find_checkpoint,
    format_record,
    list_written_files,
)

LOCK = ".lock"
_STAGING, _JOURNAL = ".writing-", "journal.json"


def _list_files(folder: Path) -> set[str]:
    """Return the relative paths of all files under a folder, except locks."""
    return {
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*")
        if path.is_file() and path.name != LOCK
    }


def _sort_summary_last(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == SUMMARY, name))


def _move(name: str, origin: Path, destination: Path) -> None:
    """Move the file with the relative path `name` from one folder to another."""
    (destination / name).parent.mkdir(parents=True, exist_ok=True)
    (origin / name).replace(destination / name)


def _undo(folder: Path, staging: Path) -> None:
    """Put back the old files if the journal shows that a swap is unfinished, and delete `staging`.

    This can itself be stopped and begun again: a new file is in `folder` only while it is not in `staging`.
    """
    if (journal := staging / _JOURNAL).exists():
        for name in _sort_summary_last(json.loads(journal.read_bytes()))[::-1]:
            is_ours = (folder / name).parent.resolve().is_relative_to(folder.resolve())
            if is_ours and not (staging / "new" / name).exists() and (folder / name).is_file():
                _move(name, folder, staging / "new")
        for name in _sort_summary_last(_list_files(staging / "old")):
            _move(name, staging / "old", folder)
        journal.unlink()
    shutil.rmtree(staging, ignore_errors=True)


def is_interrupted(folder: Path) -> bool:
    """Return whether a replacement in this folder has begun to move files, and has not finished."""
    return any(folder.glob(f"{_STAGING}*/{_JOURNAL}"))


def undo_interrupted(folder: Path) -> None:
    """Put back the result that a killed process was replacing. The caller holds the folder's lock."""
    for staging in folder.glob(f"{_STAGING}*"):
        _undo(folder, staging)


def refuse_to_replace(folder: Path, names: Iterable[str], written: set[str]) -> None:
    """Raise an error if writing `names` would overwrite a file that is not in `written`, or follow a link."""
    for name in sorted(set(names) - written):
        parents = [folder / parent for parent in Path(name).parents[:-1]]
        blocking = [path for path in parents if path.is_symlink() or path.is_file()]
        for path in filter(os.path.lexists, [*blocking, folder / name]):
            raise InputError(
                "{path} is in the way, and epicalibrate did not write it, so even {option:force=true} leaves "
                "it. Move it, or choose another folder with {option:out}.",
                "folder-unavailable",
                path=path,
            )


def _swap(folder: Path, staging: Path, replaces: Callable[[str], bool]) -> None:
    """Move the old files aside and the staged ones in, under a journal by which `_undo` can reverse that."""
    new = _list_files(staging / "new") | {RECORD}
    written = list_written_files(folder) | (find_checkpoint(folder) & new)
    refuse_to_replace(folder, new, written)
    old = {name for name in written if name in new or replaces(name)}
    write_text(staging / "new" / RECORD, format_record(new | (written - old)))
    write_text(staging / _JOURNAL, json.dumps(sorted(new)))
    try:
        for name in _sort_summary_last(old)[::-1]:
            _move(name, folder, staging / "old")
        for name in _sort_summary_last(new):
            _move(name, staging / "new", folder)
    except PermissionError as refusal:
        refusal.filename = str(folder / name)
        refusal.add_note(say("If it is open in another program, such as Excel, close it."))
        raise
    (staging / _JOURNAL).unlink()
    for emptied in sorted({parent for name in old for parent in Path(name).parents[:-1]}, reverse=True):
        with contextlib.suppress(OSError):
            (folder / emptied).rmdir()


@contextlib.contextmanager
def stage_replacement(folder: Path, replaces: Callable[[str], bool] = lambda name: True) -> Iterator[Path]:
    """Yield an empty folder whose files replace the result in `folder` when the block ends without an error.

    An earlier file that gets no successor is removed if `replaces` accepts its relative path.
    """
    undo_interrupted(folder)
    add_file_list(folder)
    # mkdtemp is avoided: on Windows, files that leave such a folder stay closed to all but their owner.
    staging = folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"
    try:
        (staging / "new").mkdir(parents=True)
        yield staging / "new"
        _swap(folder, staging, replaces)
    except OSError as error:
        if isinstance(error.filename, str):  # the user never sees the hidden folder
            error.filename = error.filename.replace(str(staging / "new"), str(folder))
        raise
    finally:
        _undo(folder, staging)
