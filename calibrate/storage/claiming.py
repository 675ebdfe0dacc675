"""A command chooses a folder for its results, and locks it against other commands, before it starts work."""

import itertools
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.storage.migrations.file_lists import add_file_list
from calibrate.storage.replacement import (
    LOCK,
    is_interrupted,
    refuse_to_replace,
    stage_replacement,
    undo_interrupted,
)
from calibrate.storage.written_files import CHECKPOINT, REPORT, SUMMARY, find_checkpoint, list_written_files


def _list_visible(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def choose_default_folder(name: str, parent: Path = Path("reports")) -> Path:
    """Return `parent/name`, or the first of `name-2`, `name-3` and so on that is absent or empty."""
    candidates = (parent / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    return next(
        path for path in candidates if not path.exists() or (path.is_dir() and not any(path.iterdir()))
    )


def list_default_folders(name: str) -> list[Path]:
    """Return the folders `reports/name`, `reports/name-2` and so on that exist."""
    return [
        path for path in Path("reports").glob("*/") if re.fullmatch(rf"{re.escape(name)}(-\d+)?", path.name)
    ]


def find_folder_to_resume(name: str) -> Path:
    """Return the default folder of that name with the newest checkpoint. Raise an error if none has one."""
    checkpoints = [
        folder / CHECKPOINT for folder in list_default_folders(name) if (folder / CHECKPOINT).exists()
    ]
    if not checkpoints:
        raise InputError(
            'there is no run of "{name}" in reports to resume. Give its folder with {option:out}, or leave '
            "out {option:resume=true}.",
            "invalid-run",
            name=name,
        )
    return max(checkpoints, key=lambda path: path.stat().st_mtime).parent


def _refuse_occupied(folder: Path, contents: list[str]) -> InputError:
    """Return the error for a folder that holds `contents`, with the ways out that suit what it holds."""
    if CHECKPOINT in contents:
        return InputError(
            "{folder} already holds {holds}. Go on with {option:resume=true}, replace it with "
            "{option:force=true}, or choose another folder with {option:out}.",
            "folder-unavailable",
            folder=folder,
            holds=say("an earlier result") if SUMMARY in contents else say("an unfinished run"),
        )
    if {SUMMARY, REPORT} & set(contents):
        holds = say("an earlier result that cannot be resumed")
    else:
        holds = say("other files, such as {value}", value=contents[0])
    return InputError(
        "{folder} already holds {holds}. Choose another folder with {option:out}, or add {option:force=true} "
        "to write there.",
        "folder-unavailable",
        folder=folder,
        holds=holds,
    )


@contextmanager
def claim_folder(
    folder: Path, force: bool = False, resume: bool = False, writes: Iterable[str] = ()
) -> Iterator[Path]:
    """Create `folder` if need be, lock it against other commands, and yield it.

    A folder that is not empty is refused, unless `force` is set, or `resume` is set and it has a checkpoint.
    So is one in which a user's own file has a name in `writes`, the files to come as far as they are known.
    Call this before the work starts, so that a refusal wastes none. A new folder that is still empty when an
    error ends the work is removed.
    """
    is_new = not os.path.lexists(folder)
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            "{folder} is in use by another run. Wait for it, or choose another folder with {option:out}.",
            "folder-unavailable",
            folder=folder,
        ) from None
    except OSError as error:
        raise InputError(
            "results cannot be written to {folder} ({strerror}). Choose another folder with {option:out}.",
            "folder-unavailable",
            folder=folder,
            strerror=error.strerror,
        ) from None
    try:
        undo_interrupted(folder)
        if (contents := _list_visible(folder)) and not force and not (resume and CHECKPOINT in contents):
            raise _refuse_occupied(folder, contents)
        add_file_list(folder)
        refuse_to_replace(folder, [REPORT, *writes], list_written_files(folder) | find_checkpoint(folder))
        for leftover in folder.glob(f".*.{CHECKPOINT}"):
            leftover.unlink()
        yield folder
    except BaseException:
        if is_new and not _list_visible(folder):
            shutil.rmtree(folder, ignore_errors=True)
        raise
    finally:
        lock.release()


def restore_if_interrupted(folder: Path) -> None:
    """Put back the last whole result before it is read, if a process was killed while replacing it."""
    if is_interrupted(folder):
        with suppress(OSError), filelock.FileLock(folder / LOCK, timeout=0):
            undo_interrupted(folder)


@contextmanager
def replace_result(folder: Path, force: bool) -> Iterator[Path]:
    """Claim `folder`, and yield an empty folder whose files replace its result when the block ends."""
    with claim_folder(folder, force), stage_replacement(folder) as staging:
        yield staging
