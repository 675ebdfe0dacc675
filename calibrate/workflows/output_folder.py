"""Taking a folder for results, and filling it without harm to what is already there."""

import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from calibrate.errors import InputError

_LOCK = ".lock"
_STAGING = ".writing-"
#: Put in place last, so that a folder that has this file has all the others.
SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.npz"
SCENARIOS = "scenarios"
_OURS = (SUMMARY, "report.html", "posterior.nc", "fit.csv", "course.csv", "figures", "tables")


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
        if {SUMMARY, "report.html"} & set(found)
        else f"other files, such as {found[0]}"
    )
    return InputError(
        f"{folder} already holds {holds}. Choose another folder with --out, or add --force to write there."
    )


@contextmanager
def claimed(folder: Path, force: bool = False, resume: bool = False) -> Iterator[Path]:
    """Hold `folder` against other runs. Taken before the work starts, so that a refusal wastes none."""
    is_new = not os.path.lexists(folder)
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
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
        if (found := _contents(folder)) and not force and not (resume and CHECKPOINT in found):
            raise _refusal(folder, found)
        for leftover in folder.glob(f".*.{CHECKPOINT}"):
            leftover.unlink()
        yield folder
    except BaseException:
        if is_new and not _contents(folder):
            shutil.rmtree(folder, ignore_errors=True)
        raise
    finally:
        lock.release()


@contextmanager
def staged(folder: Path, also: tuple[str, ...] = ()) -> Iterator[Path]:
    """An empty folder whose files replace the result in `folder`, once all of them are written.

    `also` has patterns for more files of an earlier result, which this one may not have.
    """
    for leftover in folder.glob(f"{_STAGING}*"):
        shutil.rmtree(leftover, ignore_errors=True)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
    try:
        yield staging
        if (folder / SUMMARY).exists() or (folder / "report.html").exists():
            for name in (*_OURS, *(path.name for pattern in also for path in folder.glob(pattern))):
                shutil.rmtree(folder / name) if (folder / name).is_dir() else (folder / name).unlink(
                    missing_ok=True
                )
        for path in sorted(staging.rglob("*"), key=lambda path: (path.name == SUMMARY, path)):
            target = folder / path.relative_to(staging)
            target.mkdir(exist_ok=True) if path.is_dir() else path.replace(target)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
