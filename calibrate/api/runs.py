"""Calibrating, and opening the result."""

import json
import shutil
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from calibrate.api.predictions import scenarios
from calibrate.api.result import Result
from calibrate.config.study import Study, read_study
from calibrate.core.atomic import write_text
from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.core.processes import ProcessPool
from calibrate.core.timing import OutOfTime, time_limit
from calibrate.inference.budget import GRACE, Budget
from calibrate.inference.samplers.sampler import Progress, silent
from calibrate.reporting.pages.compare_fits import conclusion, write_comparison_report
from calibrate.reporting.pages.run import write_run_report
from calibrate.runs.checkpoint import Checkpoint
from calibrate.runs.folder.claiming import claimed, default_folder, folder_to_resume
from calibrate.runs.folder.replacement import staged
from calibrate.runs.folder.stored_run import AS_WRITTEN, RunOutput, read_run, run_files, write_results
from calibrate.runs.folder.written_files import CHECKPOINT, SCENARIOS, SUMMARY
from calibrate.workflows.compare_fits import as_json, compare
from calibrate.workflows.run import fit_only, full_run
from calibrate.workflows.scenarios.effects import check_scenarios, has_scenarios


def _finish(folder: Path, study: Study, results: RunOutput, progress: Progress, pool: ProcessPool) -> Result:
    progress("Writing the report", 0, 1)
    failure = None
    with staged(folder) as staging:
        write_results(staging, study, results)
        # A run that goes on from its own config.toml keeps the config that the user wrote.
        is_own_config = study.config.path.resolve() == (folder / "config.toml").resolve()
        if is_own_config and (folder / AS_WRITTEN).exists():
            shutil.copyfile(folder / AS_WRITTEN, staging / AS_WRITTEN)
        if results.groups and has_scenarios(study):
            try:
                scenarios(staging, out=staging / SCENARIOS)
            except InputError as error:  # a scenario that fails should not cost the run its result
                failure = InputError(str(error).replace(str(staging), str(folder)))
            except OutOfTime:
                warnings.warn(
                    f'time ran out before the scenarios. Use: calibrate scenarios "{folder}"', stacklevel=2
                )
        write_run_report(read_run(staging), Language(study.config.file.lang), pool)
    if failure:
        raise failure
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
    lang: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Least squares, the posterior and the report. `progress(stage, done, total)` is called as it goes.

    `resume` goes on with the run in `out` until it meets the target: `ess`, or else the config's.
    """
    if force and resume:
        raise InputError("--resume goes on with a run, and --force replaces it. Choose one.")
    began = time.time()
    study = read_study(config, seed, lang, ess=ess, max_seconds=max_seconds)
    default = folder_to_resume if resume else default_folder
    return run_study(
        study, Path(out) if out else default(study.config.path.stem), force, resume, progress or silent, began
    )


@contextmanager
def _within(budget: Budget) -> Iterator[None]:
    try:
        with time_limit(budget.end + GRACE):
            yield
    except OutOfTime:
        raise TimeoutError(
            f"the limit of {budget.seconds:g} s is too short for even a rough result of this model. Raise "
            "--max-seconds"
        ) from None


def run_study(
    study: Study,
    folder: Path,
    force: bool = False,
    resume: bool = False,
    progress: Progress = silent,
    began: float | None = None,
) -> Result:
    budget = Budget(study.settings.max_seconds, began or time.time())
    check_scenarios(study)
    with claimed(folder, force, resume, run_files(study)):
        checkpoint = Checkpoint(folder, study)
        try:
            state = checkpoint.load() if resume else None
            with ProcessPool(study.settings.processes, [__name__]) as pool, _within(budget):
                results = full_run(study, progress, checkpoint, state, pool, budget)
                return _finish(folder, study, results, progress, pool)
        except (KeyboardInterrupt, OSError) as stop:
            if checkpoint.is_saved:
                stop.add_note(f'The draws so far are kept: go on with --resume --out "{folder}".')
            raise


def fit(
    config: str | Path,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Least squares alone, with its report."""
    study, progress = read_study(config, seed, lang), progress or silent
    with claimed(
        Path(out) if out else default_folder(study.config.path.stem), force, writes=run_files(study)
    ) as folder:
        result = _finish(folder, study, fit_only(study, progress), progress, ProcessPool())
        (folder / CHECKPOINT).unlink(missing_ok=True)
        return result


def load_run(folder: str | Path) -> Result:
    return Result(read_run(Path(folder)))


def compare_fits(
    runs: Sequence[Result | str | Path],
    out: str | Path | None = None,
    *,
    force: bool = False,
    lang: str | None = None,
) -> dict[str, Any]:
    """Write the comparison of finished runs, and return the content of its `comparison.json`."""
    stored = [read_run(run.folder if isinstance(run, Result) else Path(run)) for run in runs]
    found = compare(stored)
    language, folder = (
        Language(lang or stored[0].summary["lang"]),
        Path(out) if out else default_folder("comparison"),
    )
    if (folder / SUMMARY).exists():
        raise InputError(f"{folder} holds a run. Choose another folder for the comparison with --out.")
    content = as_json(found)
    for own, ranking in zip(content["rankings"], found.rankings, strict=True):
        own["conclusion"] = conclusion(ranking, language)
    with claimed(folder, force), staged(folder) as staging:
        write_text(staging / "comparison.json", json.dumps(content, indent=2, ensure_ascii=False) + "\n")
        write_comparison_report(found, staging, language)
    return {**content, "report": str(folder / "report.html")}
