"""A batch stores its pooled posterior in the folder `pooled`, from which one series can be read as a run."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from calibrate.core.arrays import Floats
from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.storage import posterior_file
from calibrate.storage.claiming import restore_if_interrupted
from calibrate.storage.exports import write_json
from calibrate.storage.migrations.messages import upgrade_messages
from calibrate.storage.stored_run import StoredRun
from calibrate.storage.written_files import DIGEST, SUMMARY

FOLDER, DRAWS = "pooled", "posterior.nc"
_SUMMARY, _INPUTS = "pooled.json", "inputs.json"


class PooledInputs(NamedTuple):
    """These are the inputs from which a pooled result was made.

    Attributes:
        digests: The digest of the inputs of each fit alone, by the name of its folder.
        results: The digest of those fits' summaries, which changes if one is resumed. Earlier releases did
            not store it.
    """

    shared: list[str]
    left_out: list[str]
    digests: dict[str, str]
    version: str
    results: str | None = None

    @property
    def fingerprint(self) -> dict[str, str]:
        """Return all that the pooled draws depend on. The digests cover the seed and the settings."""
        return {key: json.dumps(getattr(self, key)) for key in ("shared", "digests", "results")}


def read_digest(run_folder: Path) -> str:
    """Return the stored digest of the inputs of one series of a batch."""
    return (run_folder / DIGEST).read_text(encoding="utf-8")


def digest_results(run_folders: Iterable[Path]) -> str:
    """Return one digest of the summaries in these folders, which depends on their order."""
    return hashlib.sha256(b"".join((folder / SUMMARY).read_bytes() for folder in run_folders)).hexdigest()


def write_draws(
    folder: Path, shared: Mapping[str, Floats], by_series: Mapping[str, Mapping[str, Floats]]
) -> None:
    """Write the pooled draws. A series' own quantities are named after its label, as in `beta[Bahia]`."""
    labelled = {
        f"{name}[{label}]": each for label, draws in by_series.items() for name, each in draws.items()
    }
    posterior_file.write({"posterior": posterior_file.Group({**shared, **labelled})}, folder / DRAWS)


def write_summary(folder: Path, summary: PooledSummary, inputs: PooledInputs) -> None:
    """Write a pooled result's summary, and the record of its inputs."""
    write_json(folder / _SUMMARY, summary)
    write_text(folder / _INPUTS, json.dumps(inputs._asdict()))


def read_pooled(folder: Path) -> tuple[PooledSummary, PooledInputs] | None:
    """Return the summary and the inputs of a pooled result, or None if the folder has no whole one."""
    restore_if_interrupted(folder)
    try:
        summary = PooledSummary.model_validate(upgrade_messages(json.loads((folder / _SUMMARY).read_bytes())))
        return summary, PooledInputs(**json.loads((folder / _INPUTS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


@dataclass(frozen=True)
class _PooledRun(StoredRun):
    """This series of a batch reads its draws from the pooled posterior, and not from its fit alone."""

    def read_draws(self, group: str) -> dict[str, Floats]:
        """Return this series' draws from the batch's pooled posterior, under their plain names."""
        folder = self.folder.resolve()
        draws, ending = posterior_file.read(folder.parents[1] / FOLDER / DRAWS, group), f"[{folder.name}]"
        return {
            name.removesuffix(ending): each
            for name, each in draws.items()
            if name.endswith(ending) or "[" not in name
        }


def use_pooled_draws(run: StoredRun) -> StoredRun:
    """Return a series of a batch with its pooled draws, verdict and warnings, for forecasts and scenarios.

    Raise InputError if its batch has no pooled posterior, or if the series has changed since that was made.
    """
    folder = run.folder.resolve()
    stored = read_pooled(folder.parent.parent / FOLDER) if (folder / DIGEST).exists() else None
    if stored is None or not stored[0].series or stored[1].digests.get(folder.name) != read_digest(folder):
        raise InputError(
            "{folder} is not a series of a pooled batch, or has changed since. Run `{command:batch}` with "
            "[batch] shared, and give one of the folders in its series folder.",
            "invalid-run",
            folder=run.folder,
        )
    pooled, alone = stored[0], run.summary
    title = Language(alone.lang).say("{title} (pooled)", title=alone.title)
    summary = alone.model_copy(
        update={"title": title, "converged": pooled.converged, "warnings": pooled.warnings}
    )
    return _PooledRun(run.folder, run.document, summary, run.study)
