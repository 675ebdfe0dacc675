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
from calibrate.runs.folder.replacement import LOCK, is_interrupted, refuse_to_replace, undo_interrupted
from calibrate.runs.folder.written_files import CHECKPOINT, REPORT, SUMMARY, is_checkpoint, written_files


def _contents(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))


def default_folder(name: str) -> Path:
    """`reports/<name>`, with a number after it if that is taken."""
    candidates = (
        Path("reports") / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1)
    )
    return next(
        path for path in candidates if not path.exists() or (path.is_dir() and not any(path.iterdir()))
    )


def folder_to_resume(name: str) -> Path:
    """The last of the default folders of that name that has a checkpoint."""
    found = [
        path
        for path in Path("reports").glob(f"*/{CHECKPOINT}")
        if re.fullmatch(rf"{re.escape(name)}(-\d+)?", path.parent.name)
    ]
    if not found:
        raise InputError(
            f'there is no run of "{name}" in reports to resume. Give its folder with --out, or '
            f"leave out --resume."
        )
    return max(found, key=lambda path: path.stat().st_mtime).parent


def _refusal(folder: Path, found: list[str]) -> InputError:
    if CHECKPOINT in found:
        holds = "an earlier result" if SUMMARY in found else "an unfinished run"
        return InputError(
            f"{folder} already holds {holds}. Go on with --resume, replace it with --force, or choose "
            f"another folder with --out."
        )
    holds = (
        "an earlier result that cannot be resumed"
        if {SUMMARY, REPORT} & set(found)
        else f"other files, such as {found[0]}"
    )
    return InputError(
        f"{folder} already holds {holds}. Choose another folder with --out, or add --force to write there."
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
            f"{folder} is in use by another run. Wait for it, or choose another folder with --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"results cannot be written to {folder} ({error.strerror}). Choose another folder with --out."
        ) from None
    try:
        undo_interrupted(folder)
        if (found := _contents(folder)) and not force and not (resume and CHECKPOINT in found):
            raise _refusal(folder, found)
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
