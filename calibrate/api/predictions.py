"""Forecasts and scenarios from a finished run."""

import datetime as dt
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from calibrate.api.result import Result
from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.reporting.pages.forecast import write_forecast_report
from calibrate.reporting.pages.scenarios import write_scenario_report
from calibrate.runs.exports import write_json, write_table
from calibrate.runs.folder.claiming import claimed, default_folder
from calibrate.runs.folder.replacement import staged
from calibrate.runs.folder.stored_run import StoredRun, read_run
from calibrate.runs.folder.written_files import SUMMARY
from calibrate.workflows import forecast as forecasting
from calibrate.workflows.scenarios import effects as comparing
from calibrate.workflows.scenarios.plans import planned


def _opened(run: Result | str | Path, out: str | Path | None, kind: str) -> tuple[StoredRun, Path]:
    stored = read_run(run.folder if isinstance(run, Result) else Path(run))
    folder = Path(out) if out else default_folder(f"{stored.folder.resolve().name}-{kind}")
    if (folder / SUMMARY).exists():
        raise InputError(f"{folder} holds a run. Choose another folder with --out, such as {folder / kind}.")
    return stored, folder


def forecast(
    run: Result | str | Path,
    weeks: int | None = None,
    out: str | Path | None = None,
    *,
    reference_date: str | dt.date | None = None,
    force: bool = False,
    lang: str | None = None,
) -> dict[str, Any]:
    """Write the forecast, and return the content of its `forecast.json`, with the report's path."""
    stored, folder = _opened(run, out, "forecast")
    language = Language(lang or stored.summary["lang"])
    with claimed(folder, force):
        projection = forecasting.forecast(
            stored, weeks, None if reference_date is None else str(reference_date)[:10]
        )
        with staged(folder) as staging:
            for name, table in projection.exports.items():
                write_table(staging / f"{name}.csv", table)
            write_json(staging / "forecast.json", projection.summary)
            write_forecast_report(projection, staging, language)
    return {**projection.summary, "report": str(folder / "report.html")}


def scenarios(
    run: Result | str | Path,
    config: str | Path | None = None,
    out: str | Path | None = None,
    *,
    weeks: int | None = None,
    probability: float | None = None,
    force: bool = False,
    lang: str | None = None,
) -> dict[str, Any]:
    """The run's scenarios, or those of `config`. Returns `scenarios.json`, with the report's path."""
    stored, folder = _opened(run, out, "scenarios")
    language = Language(lang or stored.summary["lang"])
    with claimed(folder, force):
        with nullcontext(stored.study) if config is None else planned(stored, config) as study:
            comparison = comparing.scenarios(stored, study, weeks, probability)
        with staged(folder) as staging:
            write_table(staging / "scenarios.csv", comparison.curves)
            write_json(staging / "scenarios.json", comparison.summary)
            write_scenario_report(comparison, staging, language)
    return {**comparison.summary, "report": str(folder / "report.html")}
