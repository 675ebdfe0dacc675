"""Studying a model or a config without fitting its data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from warnings import warn

import pandas as pd

from calibrate.api.models import Model, setting
from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.core.progress import Progress, silent
from calibrate.model.schema import ModelSpec
from calibrate.operations import analyze as analysis
from calibrate.operations import check as checking
from calibrate.operations import compare_integrators as integrators
from calibrate.operations import sweep as sweeping
from calibrate.operations.estimates import describe_unfitted
from calibrate.papers import reproduce as papers
from calibrate.reporting.pages.check import write_check_report
from calibrate.reporting.pages.compare_integrators import write_integrators_report
from calibrate.reporting.pages.reproduce import write_reproduction_report
from calibrate.reporting.pages.sweep import write_sweep_report
from calibrate.results.summaries.records import RunWarning
from calibrate.storage.claiming import replacing_result
from calibrate.study.loading import ConfigSource
from calibrate.study.study import read_study

T = TypeVar("T")
ModelSource = Model | ModelSpec | ConfigSource


@dataclass(frozen=True)
class Tables:
    """What a study of a model gives. `tables["name"]` can be written `result["name"]`.

    Attributes:
        tables: DataFrames, by name.
        warnings: Each has a `code` and a `message`.
        report: The path of the HTML report, if `out` was given.
    """

    tables: dict[str, pd.DataFrame]
    warnings: list[dict[str, Any]]
    report: Path | None

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]


def _reported(
    work: Callable[[], T],
    write: Callable[[T, Path, Language], Path],
    out: str | Path | None,
    force: bool,
    lang: str,
) -> tuple[T, Path | None]:
    """The folder is claimed first, so that a refusal wastes no work."""
    language = Language(lang)
    if out is None:
        return work(), None
    with replacing_result(Path(out), force) as staging:
        name = write(outcome := work(), staging, language).name
    return outcome, Path(out) / name


def _tables(tables: dict[str, pd.DataFrame], warnings: Sequence[RunWarning], report: Path | None) -> Tables:
    return Tables(tables, [warning.to_json() for warning in warnings], report)


def analyze(
    model: ModelSource,
    parameters: Mapping[str, float] | None = None,
    *,
    until: float | None = None,
    threshold: float | None = None,
) -> dict[str, Any]:
    """R0, equilibria and their stability, thresholds, and the course of the epidemic.

    Args:
        model: A model, a config or a run folder: a `Model`, a name, a path, a dict or a spec.
        parameters: Values in place of the defaults.
        until: How far to simulate, in the model's time unit.
        threshold: The share of hosts ill that makes an epidemic. Default: 0.01.

    Returns:
        What `calibrate analyze --json` prints.
    """
    return analysis.analyze(setting(model, parameters, until, threshold))


def sweep(
    model: ModelSource,
    vary: Mapping[str, Any],
    parameters: Mapping[str, float] | None = None,
    *,
    until: float | None = None,
    threshold: float | None = None,
    out: str | Path | None = None,
    force: bool = False,
    lang: str | None = None,
) -> Tables:
    """R0, the epidemic and any error of fit, over a grid of one or two parameters.

    Args:
        model: A model, a config or a run folder: a `Model`, a name, a path, a dict or a spec.
        vary: For each parameter its values, or a range such as "0.1:1:10" or "1:100:9:log".
        parameters: Values in place of the defaults.
        until: How far to simulate, in the model's time unit.
        threshold: The share of hosts ill that makes an epidemic. Default: 0.01.
        out: A folder for the HTML report. Default: none is written.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.

    Returns:
        The table "sweep", with a row for each point.
    """
    config, axes = setting(model, parameters, until, threshold), sweeping.axes_of(vary)
    if unfitted := describe_unfitted(config, axes):
        warn(unfitted, stacklevel=2)
    swept, report = _reported(
        lambda: sweeping.sweep(config, axes), write_sweep_report, out, force, lang or config.spec.lang
    )
    return _tables({"sweep": swept.table}, swept.warnings, report)


def compare_integrators(
    model: ModelSource,
    parameters: Mapping[str, float] | None = None,
    *,
    steps: Sequence[float] | None = None,
    until: float | None = None,
    out: str | Path | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
) -> Tables:
    """Each integration method's answer, error, order and cost, and its effect on a fit.

    Args:
        model: A model, a config or a run folder: a `Model`, a name, a path, a dict or a spec.
        parameters: Values in place of the defaults.
        steps: The step sizes to try. Default: 1, 1/2, 1/4 and 1/8.
        until: How far to simulate, in the model's time unit.
        out: A folder for the HTML report. Default: none is written.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.

    Returns:
        The tables "methods" and "fits". The second is empty without data.
    """
    config, tried = setting(model, parameters, until), [] if steps is None else list(steps)
    comparison, report = _reported(
        lambda: integrators.compare_integrators(config, tried or integrators.STEPS, progress or silent),
        write_integrators_report,
        out,
        force,
        lang or config.spec.lang,
    )
    return _tables(
        {"methods": comparison.trials_table, "fits": comparison.refits_table}, comparison.warnings, report
    )


def check(
    config: ConfigSource,
    *,
    replicates: int = 0,
    seed: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
) -> Tables:
    """Validate a config, and make the prior predictive check.

    Args:
        config: A config file, a bundled name, a dict or a `ConfigSpec`.
        replicates: How many series to simulate from the priors and fit (simulation-based calibration).
        seed: In place of the config's.
        out: A folder for the HTML report. Default: none is written.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.

    Returns:
        The tables "prior", "bands" and "simulated_fits".
    """
    if replicates < 0:
        raise InputError(
            "replicates is {count}. Give a whole number from 0 up.", "invalid-value", count=replicates
        )
    study = read_study(config, seed, lang)
    checked, report = _reported(
        lambda: checking.check(study, replicates, progress or silent),
        write_check_report,
        out,
        force,
        study.config.spec.lang,
    )
    tables = {"prior": checked.prior_table, "bands": checked.bands, "simulated_fits": checked.fits_table}
    return _tables(tables, checked.warnings, report)


def reproduce(
    *,
    out: str | Path | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
) -> Tables:
    """Every number printed in the five papers, beside the computed one.

    Args:
        out: A folder for the HTML report. Default: none is written.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.

    Returns:
        The tables "figures" and "calibrations".
    """
    reproductions, report = _reported(
        lambda: papers.reproduce(progress or silent), write_reproduction_report, out, force, lang or "en"
    )
    return _tables(
        {name: pd.DataFrame(rows) for name, rows in papers.as_json(reproductions).items()}, [], report
    )
