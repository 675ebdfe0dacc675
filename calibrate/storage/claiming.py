"""Taking a folder for results."""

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
from calibrate.storage.replacement import (
    LOCK,
    is_interrupted,
    refuse_to_replace,
    staged,
    undo_interrupted,
)
from calibrate.storage.written_files import CHECKPOINT, REPORT, SUMMARY, is_checkpoint, written_files


def _contents(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def default_folder(name: str, parent: Path = Path("reports")) -> Path:
    """`reports/<name>`, with a number after it if that is taken."""
    candidates = (parent / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
    return next(
        path for path in candidates if not path.exists() or (path.is_dir() and not any(path.iterdir()))
    )


def earlier_folders(name: str) -> list[Path]:
    """Return the default folders of that name that exist."""
    return [
        path for path in Path("reports").glob("*/") if re.fullmatch(rf"{re.escape(name)}(-\d+)?", path.name)
    ]


def folder_to_resume(name: str) -> Path:
    """The last of the default folders of that name that has a checkpoint."""
    checkpoints = [folder / CHECKPOINT for folder in earlier_folders(name) if (folder / CHECKPOINT).exists()]
    if not checkpoints:
        raise InputError(
            'there is no run of "{name}" in reports to resume. Give its folder with {option:out}, or leave '
            "out {option:resume=true}.",
            "invalid-run",
            name=name,
        )
    return max(checkpoints, key=lambda path: path.stat().st_mtime).parent


def _refusal(folder: Path, contents: list[str]) -> InputError:
    if CHECKPOINT in contents:
        holds = say("an earlier result") if SUMMARY in contents else say("an unfinished run")
        return InputError(
            "{folder} already holds {holds}. Go on with {option:resume=true}, replace it with "
            "{option:force=true}, or choose another folder with {option:out}.",
            "folder-unavailable",
            folder=folder,
            holds=holds,
        )
    holds = (
        say("an earlier result that cannot be resumed")
        if {SUMMARY, REPORT} & set(contents)
        else say("other files, such as {value}", value=contents[0])
    )
    return InputError(
        "{folder} already holds {holds}. Choose another folder with {option:out}, or add {option:force=true} "
        "to write there.",
        "folder-unavailable",
        folder=folder,
        holds=holds,
    )


@contextmanager
def claimed(
    folder: Path, force: bool = False, resume: bool = False, writes: Iterable[str] = ()
) -> Iterator[Path]:
    """Hold `folder` against other runs. Taken before the work starts, so that a refusal wastes none.

    `writes` has the names of the files to come, as far as they are known.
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
        if (contents := _contents(folder)) and not force and not (resume and CHECKPOINT in contents):
            raise _refusal(folder, contents)
        checkpoint = {CHECKPOINT} if is_checkpoint(folder / CHECKPOINT) else set()
        refuse_to_replace(folder, [REPORT, *writes], written_files(folder) | checkpoint)
        for leftover in folder.glob(f".*.{CHECKPOINT}"):
            leftover.unlink()
        yield folder
    except BaseException:
        if is_new and not _contents(folder):
            shutil.rmtree(folder, ignore_errors=True)
        raise
    finally:
        lock.release()


def restore_if_interrupted(folder: Path) -> None:
    """For a reader, who should find the last whole result even if its replacement was killed half-way."""
    if is_interrupted(folder):
        with suppress(OSError), filelock.FileLock(folder / LOCK, timeout=0):
            undo_interrupted(folder)


@contextmanager
def replacing_result(folder: Path, force: bool) -> Iterator[Path]:
    """Claim `folder`, and give the place in which to write what replaces its content."""
    with claimed(folder, force), staged(folder) as staging:
        yield staging
