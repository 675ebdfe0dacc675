"""`checkpoint.npz` has a sampler's state, and a fingerprint of the problem that the state belongs to.

It holds arrays and one JSON text, and never a pickle, so a folder from someone else is safe to open.
"""

import json
import zipfile
from pathlib import Path
from typing import TypeVar

import numpy as np

from calibrate.core.atomic import replace_when_written
from calibrate.core.errors import InputError
from calibrate.inference.samplers.driver import SamplerState
from calibrate.inference.samplers.pooled.state import PooledState
from calibrate.inference.samplers.rounds import RoundsState
from calibrate.storage.checkpoint_schema import FORMAT, dump_state, restore_state
from calibrate.storage.fingerprint import describe_differences, make_fingerprint
from calibrate.storage.migrations.checkpoints import upgrade_state
from calibrate.storage.migrations.fingerprints import upgrade_fingerprint
from calibrate.storage.same_likelihood import gives_particles_likelihood
from calibrate.storage.written_files import CHECKPOINT
from calibrate.study.study import Study

State = TypeVar("State", bound=SamplerState)


def _write_checkpoint(path: Path, parts: dict[str, str], state: SamplerState) -> None:
    """Replace the file by one with this state and the `parts` of its fingerprint, all or nothing."""
    content, arrays = dump_state(state)
    header = json.dumps({"format": FORMAT, "fingerprint": parts, "state": content})
    with replace_when_written(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)


def _read_checkpoint(path: Path, kind: type[State]) -> tuple[dict[str, str], State]:
    """Return a checkpoint's fingerprint and its state. Raise InputError if it is damaged or too new."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if (stored_format := header["format"]) <= FORMAT:
                state = restore_state(upgrade_state(header["state"], stored_format, arrays), arrays)
                if not isinstance(state, kind):
                    raise TypeError
                return dict(header["fingerprint"]), state
    except (zipfile.BadZipFile, ValueError, KeyError, TypeError, EOFError):
        raise InputError(
            "{path} is damaged, so the run cannot be resumed. Start it again with {option:force=true}.",
            "invalid-run",
            path=path,
        ) from None
    raise InputError(
        "{path} has format {format}, and this version reads {other_format}. Upgrade epicalibrate.",
        "invalid-run",
        path=path,
        format=stored_format,
        other_format=FORMAT,
    )


class Checkpoint:
    """The checkpoint of a single run refuses to be resumed for any study but its own."""

    def __init__(self, folder: Path, study: Study) -> None:
        self._path, self._fingerprint = folder / CHECKPOINT, make_fingerprint(study)
        self._problem = study.problem
        #: Whether the file is this run's, and not that of an earlier run which is being replaced.
        self.is_saved = False

    def save(self, state: RoundsState) -> None:
        _write_checkpoint(self._path, self._fingerprint, state)
        self.is_saved = True

    def load(self) -> RoundsState | None:
        """Return the saved state, or None if the run was stopped before it saved any.

        Raise InputError if the file is damaged, or if its draws are from another problem.
        """
        if not self._path.exists():
            return None
        stored, state = _read_checkpoint(self._path, RoundsState)
        if differences := describe_differences(upgrade_fingerprint(stored), self._fingerprint):
            raise InputError(
                "{parent} cannot be resumed, since its draws are from another problem: {names}. Undo the "
                "change, or start a new run in another folder.",
                "invalid-run",
                parent=self._path.parent,
                names=differences,
            )
        if not gives_particles_likelihood(self._problem, state.particles[0]):
            raise InputError(
                "{parent} cannot be resumed, since this version reads its model differently, and gives its "
                "draws another likelihood (see the changelog). Start it again with {option:force=true}.",
                "invalid-run",
                parent=self._path.parent,
            )
        self.is_saved = True
        return state


class PooledCheckpoint:
    """The checkpoint of a pooled posterior is used only if the `parts` of its fingerprint are the same."""

    def __init__(self, folder: Path, parts: dict[str, str]) -> None:
        self._path, self._fingerprint = folder / CHECKPOINT, parts

    def save(self, state: PooledState) -> None:
        _write_checkpoint(self._path, self._fingerprint, state)

    def load(self) -> PooledState | None:
        """Return the saved state, or None if it is absent, unreadable or for other inputs.

        A batch pools again whenever its inputs change, so none of these is an error.
        """
        try:
            parts, state = _read_checkpoint(self._path, PooledState)
        except (FileNotFoundError, InputError):
            return None
        return state if parts == self._fingerprint else None

    def delete(self) -> None:
        self._path.unlink(missing_ok=True)
