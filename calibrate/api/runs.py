"""These operations fit a model to its data, and compare the fits."""

import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Event

from calibrate.api.folders import STOPS, choose_folder, make_scratch, refuse_run_folder
from calibrate.api.outputs import ComparisonResult
from calibrate.api.predictions import scenarios
from calibrate.api.result import Result, reopen_run
from calibrate.api.startup import HELPER_IMPORTS
from calibrate.core.atomic import write_bytes
from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.core.messages import say
from calibrate.core.processes import ProcessPool
from calibrate.core.progress import Progress, ignore_progress
from calibrate.core.timing import OutOfTime, cancel_on, time_limit
from calibrate.inference.budget import GRACE, Budget
from calibrate.inference.optimize.objectives import Objective, parse_objective
from calibrate.operations.compare_fits import compare, summarise_comparison
from calibrate.operations.run import compute_best_fit, compute_posterior
from calibrate.operations.scenarios.effects import check_scenarios, has_scenarios
from calibrate.reporting.pages.compare_fits import write_comparison_report
from calibrate.reporting.pages.run import write_run_report
from calibrate.reporting.wording.outcomes import describe_ranking
from calibrate.storage.checkpoint import Checkpoint
from calibrate.storage.claiming import claim_folder, find_folder_to_resume, replace_result
from calibrate.storage.exports import write_json
from calibrate.storage.replacement import stage_replacement
from calibrate.storage.same_likelihood import warn_of_other_likelihood
from calibrate.storage.stored_run import (
    AS_WRITTEN,
    RunFolder,
    RunOutput,
    list_run_files,
    read_run,
    read_run_folder,
    write_results,
)
from calibrate.storage.written_files import CHECKPOINT, DIGEST, REPORT, SCENARIOS
from calibrate.study.loading import ConfigSource
from calibrate.study.study import Study, read_study


def _list_files_to_keep(folder: Path, study: Study, is_resumed: bool) -> list[str]:
    """Return the names of the files that a run from the folder's own `config.toml` takes over.

    It keeps the config that the user wrote. If it is resumed, it also stays the same series of its batch.
    """
    if study.config.path.resolve() != (folder / "config.toml").resolve():
        return []
    names = [AS_WRITTEN, DIGEST] if is_resumed else [AS_WRITTEN]
    return [name for name in names if (folder / name).exists()]


def _write_run(
    folder: Path, study: Study, results: RunOutput, progress: Progress, pool: ProcessPool, is_resumed: bool
) -> RunFolder:
    """Write a run's results, its scenarios and its report to `folder`, and return the run as read back.

    A scenario that fails should not cost the run its result, so its error is raised after all is written.
    """
    progress(say("Writing the report"), 0, 1)
    failure = None
    with stage_replacement(folder) as staging:
        write_results(staging, study, results)
        for name in _list_files_to_keep(folder, study, is_resumed):
            write_bytes(staging / name, (folder / name).read_bytes())
        if results.groups and has_scenarios(study):
            try:
                scenarios(
                    Result(read_run_folder(staging), study.config.spec), out=staging / SCENARIOS, origins=0
                )
            except InputError as error:
                failure = error.rename_path(staging, str(folder))
            except OutOfTime:
                message = say(
                    'time ran out before the scenarios. Use {command:scenarios} on "{folder}".', folder=folder
                )
                warnings.warn(message, stacklevel=2)
        write_run_report(read_run(staging), Language(study.config.spec.lang), pool)
    if failure:
        raise failure
    return read_run_folder(folder)


@contextmanager
def _enforce_budget(budget: Budget) -> Iterator[None]:
    """Raise TimeoutError if the block runs past the budget and its period of grace."""
    try:
        with time_limit(budget.end + GRACE):
            yield
    except OutOfTime:
        message = say(
            "the limit of {seconds:g} s is too short for even a rough result of this model. Raise "
            "{option:max_seconds}",
            seconds=budget.seconds,
        )
        raise TimeoutError(message) from None


def run_study(
    study: Study,
    folder: Path,
    force: bool = False,
    resume: bool = False,
    progress: Progress = ignore_progress,
    began: float | None = None,
) -> RunFolder:
    """Sample a study's posterior, and write the run to `folder`. The time limit counts from `began`."""
    budget = Budget(study.settings.max_seconds, began or time.time())
    check_scenarios(study)
    with claim_folder(folder, force, resume, list_run_files(study)):
        checkpoint = Checkpoint(folder, study)
        try:
            state = checkpoint.load() if resume else None
            with ProcessPool(study.settings.processes - 1, HELPER_IMPORTS) as pool, _enforce_budget(budget):
                results = compute_posterior(study, progress, checkpoint, state, pool, budget)
                return _write_run(folder, study, results, progress, pool, resume)
        except STOPS as stop:
            if checkpoint.is_saved:
                stop.add_note(
                    say(
                        'The draws so far are kept: go on with {option:resume=true} {option:out="{folder}"}.',
                        folder=folder,
                    )
                )
            raise


def name_run_folders(configs: Sequence[ConfigSource]) -> list[str]:
    """Return a distinct folder name for each of several configs.

    Each config is checked here, so that a fault in the last does not wait for the first to finish.
    """
    stems = [read_study(config).config.path.stem for config in configs]
    return [stem if stems.count(stem) == 1 else f"{stem}-{number}" for number, stem in enumerate(stems, 1)]


def run(
    config: ConfigSource,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    force: bool = False,
    resume: bool = False,
    ess: int | None = None,
    max_seconds: float | None = None,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Result:
    """Fit by least squares, sample the posterior by MCMC, check it, and write the report.

    It raises `TimeoutError` if time runs out before there is any result.

    Args:
        config: A config file, a bundled name, a dict or a `ConfigSpec`.
        out: The run folder. Default: a new one in `reports/`; for a config that is no file, a temporary one,
            which `Result.save` keeps.
        seed: The random seed, in place of the config's.
        force: Replace an earlier result in `out`.
        resume: Go on with the run in `out`, until it meets the target.
        ess: The effective sample size to reach, in place of the config's.
        max_seconds: The time limit, in place of the config's.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The result, even if the sampler has not converged: look at `converged`.
    """
    if force and resume:
        raise InputError(
            "{option:resume=true} goes on with a run, and {option:force=true} replaces it. Choose one.",
            "conflict",
        )
    if resume and not out and not isinstance(config, str | Path):
        raise InputError(
            "to resume, give the run's folder as {option:out}, such as result.folder.", "missing"
        )
    began = time.time()
    with cancel_on(cancel):
        study = read_study(config, seed, lang, ess=ess, max_seconds=max_seconds)
        name, scratch = study.config.path.stem, make_scratch(config, out)
        folder = find_folder_to_resume(name) if resume and not out else choose_folder(out, name, scratch)
        return Result(
            run_study(study, folder, force, resume, progress or ignore_progress, began),
            study.config.spec,
            scratch,
        )


def fit(
    config: ConfigSource,
    out: str | Path | None = None,
    *,
    objective: Objective = "least-squares",
    seed: int | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Result:
    """Find the best fit alone, without sampling, and write the report.

    Args:
        config: A config file, a bundled name, a dict or a `ConfigSpec`.
        out: The run folder. Default: a new one in `reports/`; for a config that is no file, a temporary one,
            which `Result.save` keeps.
        objective: "least-squares"; "likelihood", for maximum likelihood; or "posterior", for the maximum a
            posteriori. The last two estimate the noise too, and give 95% profile intervals.
        seed: The random seed, in place of the config's.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        A result without a posterior. The estimates are in `summary["optimum"]`.
    """
    objective = parse_objective(objective)
    study, progress = read_study(config, seed, lang), progress or ignore_progress
    scratch = make_scratch(config, out)
    folder = choose_folder(out, study.config.path.stem, scratch)
    with cancel_on(cancel), claim_folder(folder, force, writes=list_run_files(study)):
        results = compute_best_fit(study, objective, progress)
        stored = _write_run(folder, study, results, progress, ProcessPool(), is_resumed=False)
        (folder / CHECKPOINT).unlink(missing_ok=True)
    return Result(stored, study.config.spec, scratch)


def compare_fits(
    runs: Sequence[Result | str | Path],
    out: str | Path | None = None,
    *,
    force: bool = False,
    lang: str | None = None,
) -> ComparisonResult:
    """Set runs side by side, and rank those of the same observations by PSIS-LOO.

    Args:
        runs: Two or more results, or run folders.
        out: The folder for the results. Default: a new one in `reports/`; for a temporary run, one that
            lasts as long as its `Result`.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.

    Returns:
        The content of `comparison.json`, with the path of the `report`.
    """
    opened = list(map(reopen_run, runs))
    comparison = compare([stored for stored, _ in opened])
    for stored, _ in opened:
        warn_of_other_likelihood(stored)
    first, scratch = opened[0]
    language, folder = Language(lang or first.summary.lang), choose_folder(out, "comparison", scratch)
    refuse_run_folder(folder, "comparison")
    summary = summarise_comparison(comparison, lambda ranking: describe_ranking(ranking, language))
    with replace_result(folder, force) as staging:
        write_json(staging / "comparison.json", summary)
        write_comparison_report(comparison, staging, language)
    return ComparisonResult.from_summary(summary, folder / REPORT, details=comparison)
