"""These operations look ahead from a finished run: its forecast, and the effects of scenarios."""

import datetime as dt
from contextlib import nullcontext
from pathlib import Path
from threading import Event

from calibrate.api.folders import choose_folder, refuse_run_folder
from calibrate.api.outputs import ForecastResult, ScenariosResult
from calibrate.api.result import Result, reopen_run
from calibrate.core.language import Language
from calibrate.core.progress import Progress, ignore_progress
from calibrate.core.timing import cancel_on
from calibrate.operations.forecast.forecast import make_forecast
from calibrate.operations.forecast.track_record import TrackRecordTest
from calibrate.operations.scenarios.effects import compare_scenarios
from calibrate.operations.scenarios.plans import apply_scenario_plan
from calibrate.reporting.pages.forecast import write_forecast_report
from calibrate.reporting.pages.scenarios import write_scenario_report
from calibrate.storage.claiming import replace_result
from calibrate.storage.exports import write_json, write_table
from calibrate.storage.pooled_run import use_pooled_draws
from calibrate.storage.same_likelihood import check_same_likelihood
from calibrate.storage.stored_run import StoredRun
from calibrate.storage.written_files import REPORT
from calibrate.study.loading import ConfigSource


def _open_run(
    run: Result | str | Path, out: str | Path | None, kind: str, pooled: bool
) -> tuple[StoredRun, Path]:
    """Return the run to project from, and the folder for the results, whose default name ends in `kind`."""
    stored, scratch = reopen_run(run)
    folder = choose_folder(out, f"{stored.folder.resolve().name}-{kind}", scratch)
    refuse_run_folder(folder, kind)
    if stored.sampled:
        check_same_likelihood(stored)
    return use_pooled_draws(stored) if pooled else stored, folder


def forecast(
    run: Result | str | Path,
    weeks: int | None = None,
    out: str | Path | None = None,
    *,
    reference_date: str | dt.date | None = None,
    origins: int | None = None,
    pooled: bool = False,
    cores: int | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ForecastResult:
    """Forecast from a run's posterior.

    Args:
        run: A `Result`, or a run folder.
        weeks: How far ahead. Default: the config's, or 4.
        out: The folder for the results. Default: a new one in `reports/`; for a temporary run, one that
            lasts as long as its `Result`.
        reference_date: For `hubverse.csv`. Default: the last day of the data.
        origins: From how many earlier dates to test the forecaster, with a fit at each. Default: 26 with
            `[outlook] combine`, which takes its weights from them, and otherwise none.
        pooled: For a series of a batch with `shared`: use the pooled posterior, and not its fit alone.
        cores: How many of this machine's cores to use for those fits. Default: all.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The content of `forecast.json`, with the path of the `report`. `forecast.csv` is beside that.
    """
    stored, folder = _open_run(run, out, "forecast", pooled)
    language = Language(lang or stored.summary.lang)
    test = TrackRecordTest(origins, pooled, cores, progress or ignore_progress)
    with cancel_on(cancel), replace_result(folder, force) as staging:
        projection = make_forecast(
            stored, weeks, None if reference_date is None else str(reference_date)[:10], test
        )
        for name, table in projection.exports.items():
            write_table(staging / f"{name}.csv", table)
        write_json(staging / "forecast.json", projection.summary)
        write_forecast_report(projection, staging, language)
    return ForecastResult.from_summary(projection.summary, folder / REPORT, tables=projection.exports)


def scenarios(
    run: Result | str | Path,
    config: ConfigSource | None = None,
    out: str | Path | None = None,
    *,
    weeks: int | None = None,
    probability: float | None = None,
    origins: int | None = None,
    pooled: bool = False,
    cores: int | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> ScenariosResult:
    """Estimate the cases that interventions avert, and the control thresholds for R0.

    Args:
        run: A `Result`, or a run folder.
        config: A file, a dict or a `ConfigSpec` with `scenarios`, in place of the run's own.
        out: The folder for the results. Default: a new one in `reports/`; for a temporary run, one that
            lasts as long as its `Result`.
        weeks: How far past the data to count cases.
        probability: The probability with which a control threshold must bring R0 below 1. Default: 0.9.
        origins: With `[outlook] combine`: from how many earlier dates to learn the weights of the ensemble,
            which is the baseline. Default: 26, as in `forecast`.
        pooled: For a series of a batch with `shared`: use the pooled posterior, and not its fit alone.
        cores: How many of this machine's cores to use for the fits at those dates. Default: all.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The content of `scenarios.json`, with the path of the `report`.
    """
    stored, folder = _open_run(run, out, "scenarios", pooled)
    language = Language(lang or stored.summary.lang)
    test = TrackRecordTest(origins, pooled, cores, progress or ignore_progress)
    with cancel_on(cancel), replace_result(folder, force) as staging:
        with nullcontext(stored.study) if config is None else apply_scenario_plan(stored, config) as study:
            effects = compare_scenarios(stored, study, weeks, probability, test)
        write_table(staging / "scenarios.csv", effects.curves)
        write_json(staging / "scenarios.json", effects.summary)
        write_scenario_report(effects, staging, language)
    return ScenariosResult.from_summary(
        effects.summary, folder / REPORT, tables={"scenarios": effects.curves}
    )
