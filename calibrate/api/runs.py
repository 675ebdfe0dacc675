"""Calibrating, and opening the result."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.errors import InputError
from calibrate.inference import arviz_bridge
from calibrate.inference.sampler import Progress, silent
from calibrate.reporting.language import Language
from calibrate.reporting.run_report import write_run_report
from calibrate.workflows import calibration
from calibrate.workflows.checkpoint import Checkpoint
from calibrate.workflows.output_folder import CHECKPOINT, claimed, default_folder, folder_to_resume, staged
from calibrate.workflows.run_folder import StoredRun, read_run, write_results
from calibrate.workflows.study import Study, read_study


class Result:
    """A finished run or fit, read from its folder."""

    def __init__(self, stored: StoredRun) -> None:
        self._stored = stored

    def __repr__(self) -> str:
        return f"<Result {self.summary['title']!r} in {self.folder}>"

    @property
    def folder(self) -> Path:
        return self._stored.folder

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self._stored.summary

    @property
    def converged(self) -> bool | None:
        """None for a least-squares fit, which samples nothing."""
        return self.summary.get("converged")

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """Each has a `code` and a `message`."""
        return list(self.summary["warnings"])

    @cached_property
    def fit(self) -> pd.DataFrame:
        """The content of `fit.csv`: the data, the fitted curves and their bands."""
        return self._stored.table("fit")

    @cached_property
    def inference_data(self) -> Any:
        """`posterior.nc`, in the form that the installed ArviZ works on."""
        if not self._stored.sampled:
            raise InputError(
                f"{self.folder} is a least-squares fit and has no posterior. Use `run` to get one."
            )
        return arviz_bridge.read(self._stored.file("posterior.nc"))


def _finish(folder: Path, study: Study, results: calibration.Results, progress: Progress) -> Result:
    progress("Writing the report", 0, 1)
    with staged(folder) as staging:
        write_results(staging, study, results)
    write_run_report(read_run(folder), Language())
    return load_run(folder)


def run(
    config: str | Path,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    force: bool = False,
    resume: bool = False,
    ess: int | None = None,
    max_seconds: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Least squares, the posterior and the report. `progress(stage, done, total)` is called as it goes.

    `resume` goes on with the run in `out` until it meets the target: `ess`, or else the config's.
    """
    if force and resume:
        raise InputError("--resume goes on with a run, and --force replaces it. Choose one.")
    study, progress = read_study(config, seed, ess=ess, max_seconds=max_seconds), progress or silent
    default = folder_to_resume if resume else default_folder
    with claimed(Path(out) if out else default(study.config.path.stem), force, resume) as folder:
        checkpoint = Checkpoint(folder, study)
        try:
            results = calibration.full_run(study, progress, checkpoint, checkpoint.load() if resume else None)
            return _finish(folder, study, results, progress)
        except (KeyboardInterrupt, OSError) as stop:
            if (folder / CHECKPOINT).exists():
                stop.add_note(f'Nothing is lost: run the same command with --resume --out "{folder}".')
            raise


def fit(
    config: str | Path,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Least squares alone, with its report."""
    study, progress = read_study(config, seed), progress or silent
    with claimed(Path(out) if out else default_folder(study.config.path.stem), force) as folder:
        result = _finish(folder, study, calibration.fit_only(study, progress), progress)
        (folder / CHECKPOINT).unlink(missing_ok=True)
        return result


def load_run(folder: str | Path) -> Result:
    return Result(read_run(Path(folder)))
