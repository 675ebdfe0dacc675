"""`checkpoint.npz`: the sampler's state, and a description of what it is the state of.

It holds arrays and one JSON text, and never a pickle, so a folder from someone else is safe to open.
"""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.core.atomic import replacing
from calibrate.core.errors import InputError
from calibrate.core.messages import join_messages, say
from calibrate.inference.samplers.state import SamplerState
from calibrate.storage.checkpoint_schema import FORMAT, decode, encode
from calibrate.storage.fingerprint import fingerprint
from calibrate.storage.same_likelihood import gives_particles_likelihood
from calibrate.storage.written_files import CHECKPOINT
from calibrate.study.study import Study


def _change(part: str, before: str | None, now: str | None) -> str:
    if before is None or now is None:
        return say("{part} is new", part=part) if before is None else say("{part} is gone", part=part)
    if before.startswith("#"):
        return say("{part} changed", part=part)
    return say("{part} was {before} and is now {now}", part=part, before=before, now=now)


class Checkpoint:
    def __init__(self, folder: Path, study: Study) -> None:
        self._path, self._fingerprint = folder / CHECKPOINT, fingerprint(study)
        self._problem = study.problem
        self.is_saved = False  # whether the file is this run's, and not that of one which --force replaces

    def save(self, state: SamplerState) -> None:
        arrays: dict[str, Any] = {}
        header = json.dumps(
            {"format": FORMAT, "fingerprint": self._fingerprint, "state": encode(state, arrays)}
        )
        with replacing(self._path) as temporary, temporary.open("wb") as file:
            np.savez(file, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
        self.is_saved = True

    def load(self) -> SamplerState | None:
        """None if the run was stopped before it saved anything."""
        if not self._path.exists():
            return None
        try:
            with self._path.open("rb") as file, np.load(file) as arrays:
                header = json.loads(arrays["header"].tobytes())
                is_newer = header["format"] > FORMAT
                state: SamplerState | None = None if is_newer else decode(header["state"], arrays)
        except (zipfile.BadZipFile, ValueError, KeyError, TypeError, EOFError):
            raise InputError(
                "{path} is damaged, so the run cannot be resumed. Start it again with {option:force=true}.",
                "invalid-run",
                path=self._path,
            ) from None
        if is_newer:
            raise InputError(
                "{path} has format {format}, and this version reads {other_format}. Upgrade epicalibrate.",
                "invalid-run",
                path=self._path,
                format=header["format"],
                other_format=FORMAT,
            )
        before, now = header["fingerprint"], self._fingerprint
        if changes := [
            _change(part, before.get(part), now.get(part))
            for part in before | now
            if before.get(part) != now.get(part)
        ]:
            raise InputError(
                "{parent} cannot be resumed, since its draws are from another problem: {names}. Undo the "
                "change, or start a new run in another folder.",
                "invalid-run",
                parent=self._path.parent,
                names=join_messages(*changes[:5], separator="; "),
            )
        if state and state.smc_states and not gives_particles_likelihood(self._problem, state.smc_states[0]):
            raise InputError(
                "{parent} cannot be resumed, since this version reads its model differently, and gives its "
                "draws another likelihood (see the changelog). Start it again with {option:force=true}.",
                "invalid-run",
                parent=self._path.parent,
            )
        self.is_saved = True
        return state
