"""Calibrating, and opening the result."""

from collections.abc import Callable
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
from calibrate.workflows.output_folder import claimed, default_folder, staged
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


def _carry_out(
    job: Callable[[Study, Progress], calibration.Results],
    study: Study,
    out: str | Path | None,
    force: bool,
    progress: Progress | None,
) -> Result:
    progress = progress or silent
    with claimed(Path(out) if out else default_folder(study.config.path.stem), force) as folder:
        results = job(study, progress)
        progress("Writing the report", 0, 1)
        with staged(folder) as staging:
            write_results(staging, study, results)
        write_run_report(read_run(folder), Language())
        progress("Writing the report", 1, 1)
    return load_run(folder)


def run(
    config: str | Path,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Least squares, the posterior and the report. `progress(stage, done, total)` is called as it goes."""
    return _carry_out(calibration.full_run, read_study(config, seed), out, force, progress)


def fit(
    config: str | Path,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Least squares alone, with its report."""
    return _carry_out(calibration.fit_only, read_study(config, seed), out, force, progress)


def load_run(folder: str | Path) -> Result:
    return Result(read_run(Path(folder)))
