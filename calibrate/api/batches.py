"""These operations fit one config many times: to many series, or at many past dates."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event

from calibrate.api.folders import STOPS
from calibrate.api.outputs import BacktestResult, BatchResult
from calibrate.api.runs import run_study
from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.core.messages import say
from calibrate.core.progress import Progress, ignore_progress
from calibrate.core.timing import cancel_on
from calibrate.operations import jobs
from calibrate.operations.backtest import scoring as backtesting
from calibrate.operations.backtest.fitting import discard_other_versions, find_outdated_fits
from calibrate.operations.backtest.origin import Origin
from calibrate.operations.backtest.origins import plan_origins
from calibrate.operations.batch import batch as batching
from calibrate.operations.batch.pooling import pool_batch
from calibrate.reporting.pages.backtest import write_backtest_report
from calibrate.reporting.pages.batch import write_batch_report
from calibrate.storage import pooled_run
from calibrate.storage.claiming import (
    choose_default_folder,
    claim_folder,
    list_default_folders,
    restore_if_interrupted,
)
from calibrate.storage.exports import write_json, write_table
from calibrate.storage.index import is_unfinished, mark_unfinished
from calibrate.storage.replacement import LOCK, stage_replacement
from calibrate.storage.written_files import RECORD, REPORT, SUMMARY, read_json
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import ConfigSource, read_config
from calibrate.study.study import Study, check_estimates

# The folder in which this machine's jobs work. The next command removes what a killed one left in it.
_SCRATCH = ".calibrate-jobs"


def _run_in_worker(study: Study) -> dict[str, bytes]:
    """Make a whole run in a worker, and return the content of each of its files by its relative path."""
    folder = run_study(study, study.config.path.parent / "run").folder
    paths = [path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != LOCK]
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in paths if path != folder / RECORD
    }


@contextmanager
def _claim_folder(folder: Path, index: str, may_write: bool) -> Iterator[None]:
    """Claim the folder of a batch or a backtest, whose index file is called `index`.

    It must be empty unless `may_write`, and must never hold another kind of result.
    """
    others = {
        SUMMARY: say("a single run"),
        batching.INDEX: say("a batch"),
        backtesting.INDEX: say("a backtest"),
    }
    for name, holds in others.items():
        if name != index and (folder / name).exists():
            raise InputError(
                "{folder} holds {holds}. Choose another folder with {option:out}.",
                "folder-unavailable",
                folder=folder,
                holds=holds,
            )
    with claim_folder(folder, may_write, writes=[index]):
        try:
            yield
        except STOPS as stop:
            stop.add_note(
                say(
                    'What is finished is kept: run the same command with {option:out="{folder}"}.',
                    folder=folder,
                )
            )
            raise


def _has_index(path: Path) -> bool:
    """Return whether the index file exists, once any interrupted replacement of it has been undone."""
    restore_if_interrupted(path.parent)
    return path.exists()


def _choose_backtest_folder(name: str) -> Path:
    """Return the default folder of a backtest that was stopped, or else a new one."""
    stopped = [folder for folder in list_default_folders(name) if is_unfinished(folder / backtesting.INDEX)]
    return max(stopped, key=lambda folder: folder.stat().st_mtime, default=choose_default_folder(name))


def _can_retry_failures(folder: Path, planned: list[Origin]) -> bool:
    """Return whether a finished backtest had failures, and all of its other fits belong to this one."""
    has_failures = bool(read_json(folder / backtesting.INDEX).get("failures"))
    return has_failures and not find_outdated_fits(planned, folder / backtesting.FITS)


def batch(
    config: ConfigSource,
    out: str | Path | None = None,
    *,
    scheduler: str | None = None,
    cores: int | None = None,
    seed: int | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> BatchResult:
    """Run one config over many series. Those that are finished in `out` are kept.

    With `[batch] shared`, one posterior then pools them all. If that sampler was stopped or has not
    converged, it goes on from its checkpoint.

    Args:
        config: A config file, a bundled name, a dict or a `ConfigSpec`.
        out: The folder for the results. Default: `reports/`, and the config's name.
        scheduler: The address of a Dask scheduler, in place of this machine's cores.
        cores: How many of this machine's cores to use. Default: all.
        seed: The random seed, in place of the config's.
        force: Redo the series whose data, settings or version have changed.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The content of `batch.json`, with the path of the `report`.
    """
    loaded = read_config(config, seed=seed, lang=lang)
    check_estimates(loaded)
    if loaded.spec.batch is None:
        raise InputError(
            '{path} has no [batch] table. Add one, with a line such as columns = "all".',
            "missing",
            path=loaded.path,
        )
    all_series = BatchSeriesList(loaded)
    cores = cores if cores is not None else loaded.spec.sampler.cores
    folder = Path(out or Path("reports") / loaded.path.stem)
    may_write = force or _has_index(folder / batching.INDEX)
    with cancel_on(cancel), _claim_folder(folder, batching.INDEX, may_write):
        batch_run = batching.BatchRun(all_series, folder, force)
        with jobs.open_pool(scheduler, cores, len(all_series.all), folder / _SCRATCH) as pool:
            batch_run.run(pool, _run_in_worker, progress or ignore_progress)
        if all_series.shared:
            batch_run.pooled = pool_batch(batch_run, cores, progress or ignore_progress)
        elif (folder / pooled_run.FOLDER).is_dir():
            batch_run.withdraw_overall_results()
        with stage_replacement(folder) as staging:
            write_json(staging / batching.INDEX, summary := batch_run.summarise())
            write_batch_report(batch_run, staging, Language(loaded.spec.lang))
    return BatchResult.from_summary(summary, folder / REPORT)


def backtest(
    config: ConfigSource,
    out: str | Path | None = None,
    *,
    first: str | float | dt.date | None = None,
    to: str | float | dt.date | None = None,
    every: int | None = None,
    scheduler: str | None = None,
    cores: int | None = None,
    seed: int | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> BacktestResult:
    """Refit at past dates, and score the forecasts against two baselines.

    Args:
        config: A config file, a bundled name, a dict or a `ConfigSpec`.
        out: The folder for the results. Default: a new one in `reports/`, or that of a stopped backtest.
        first: The first origin, in place of the config's `[backtest] from`.
        to: The last origin, in place of the config's.
        every: The periods between origins, in place of the config's.
        scheduler: The address of a Dask scheduler, in place of this machine's cores.
        cores: How many of this machine's cores to use. Default: all.
        seed: The random seed, in place of the config's.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The content of `backtest.json`, with the path of the `report`.
    """
    loaded = read_config(config, seed=seed, lang=lang, backtest={"from": first, "to": to, "every": every})
    check_estimates(loaded)
    if (all_series := BatchSeriesList(loaded)).shared:
        raise InputError(
            "a backtest fits each series alone, and cannot pool them. Remove this key for it.",
            "conflict",
            loaded.path,
            "[batch] shared",
        )
    planned, failures = plan_origins(all_series)
    folder = Path(out) if out else _choose_backtest_folder(f"{loaded.path.stem}-backtest")
    index, cores = folder / backtesting.INDEX, cores if cores is not None else loaded.spec.sampler.cores
    # A backtest that was stopped goes on even with `force`, since that may be part of "the same command".
    is_stopped = _has_index(index) and (is_unfinished(index) or not (folder / REPORT).exists())
    may_write = force or is_stopped or _can_retry_failures(folder, planned)
    with cancel_on(cancel), _claim_folder(folder, backtesting.INDEX, may_write):
        with jobs.open_pool(scheduler, cores, len(planned), folder / _SCRATCH) as pool:
            mark_unfinished(index)
            if force:
                discard_other_versions(folder / backtesting.FITS)
            refit = force and not is_stopped
            scored = backtesting.backtest(
                loaded, planned, failures, pool, folder, progress or ignore_progress, refit
            )
        with stage_replacement(folder) as staging:
            write_table(staging / "forecasts.csv", scored.exported)
            write_json(staging / backtesting.INDEX, scored.summary)
            write_backtest_report(scored, staging, Language(loaded.spec.lang))
    return BacktestResult.from_summary(scored.summary, folder / REPORT, tables={"forecasts": scored.exported})
