"""A batch sets aside the results that its config and data no longer give.

They go to a hidden folder, where no command finds them. They are not deleted, since the cause may be a slip:
a result comes back, without a new fit, when its inputs do.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from calibrate.storage.claiming import claim_folder
from calibrate.storage.replacement import LOCK, stage_replacement
from calibrate.storage.written_files import RECORD, find_checkpoint, list_written_files

FOLDER = ".outdated"
_INCOMPLETE = ".incomplete"


def _copy(names: set[str], origin: Path, destination: Path) -> None:
    """Copy files by hard links where the disk has them, so that even a full disk allows it."""
    for name in names - {RECORD}:
        (destination / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(origin / name, destination / name)
        except OSError:
            shutil.copy2(origin / name, destination / name)


class OutdatedResults:
    """This holds a batch's outdated results. A result's name is its folder, relative to the batch's."""

    def __init__(self, batch_folder: Path) -> None:
        self._batch_folder, self.folder = batch_folder, batch_folder / FOLDER

    def _clear_incomplete(self) -> Path:
        """Return an unused path for a copy that is half made or half deleted, which no reader looks at."""
        shutil.rmtree(self.folder / _INCOMPLETE, ignore_errors=True)
        return self.folder / _INCOMPLETE

    def set_aside(self, name: str) -> None:
        """Take a result out of its folder. Any files of the user's own stay there."""
        origin = self._batch_folder / name
        with claim_folder(origin, force=True):
            checkpoint = find_checkpoint(origin)
            self.discard(name)
            (copy := self._clear_incomplete()).mkdir(parents=True)
            _copy(list_written_files(origin) | checkpoint, origin, copy)
            (self.folder / name).parent.mkdir(exist_ok=True)
            copy.rename(self.folder / name)
            with stage_replacement(origin):  # replacing the result by nothing removes all its files at once
                pass
            for leftover in (*checkpoint, RECORD):
                (origin / leftover).unlink()
        with suppress(OSError):
            (origin / LOCK).unlink(missing_ok=True)
            origin.rmdir()

    def bring_back(self, name: str) -> None:
        """Put a result that was set aside in its folder again."""
        origin, destination = self.folder / name, self._batch_folder / name
        destination.mkdir(parents=True, exist_ok=True)
        names = {path.relative_to(origin).as_posix() for path in origin.rglob("*") if path.is_file()}
        with stage_replacement(destination) as staging:
            _copy(names, origin, staging)
        self.discard(name)

    def discard(self, name: str) -> None:
        """Delete the copy of a result that was set aside, if there is one."""
        if not (self.folder / name).is_dir():
            return
        (self.folder / name).rename(self._clear_incomplete())
        self._clear_incomplete()
        with suppress(OSError):
            for parent in Path(FOLDER, name).parents[:-1]:
                (self._batch_folder / parent).rmdir()
