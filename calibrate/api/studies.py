"""These operations study a model or a config without fitting its data, and each gives tables."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from calibrate.api.folders import choose_folder
from calibrate.api.models import ModelSource, Scalars, configure_model, warn_of_unfitted
from calibrate.api.outputs import PaperTables, Tables
from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.core.progress import Progress, ignore_progress
from calibrate.core.timing import cancel_on
from calibrate.operations import compare_integrators as integrators
from calibrate.operations import sweep as sweeping
from calibrate.reporting.pages.compare_integrators import write_integrators_report
from calibrate.reporting.pages.sweep import write_sweep_report
from calibrate.results.summaries.records import RunWarning
from calibrate.storage.claiming import replace_result
from calibrate.study.loading import ConfigSource
from calibrate.study.study import read_study

if TYPE_CHECKING:
    from calibrate.operations.check import Checked

T = TypeVar("T")


def _choose_report_folder(out: str | Path | bool | None, name: str) -> Path | None:
    """Return `out` as a path. True stands for a new folder called `name`, and None for no report."""
    if not out:
        return None
    return choose_folder(None if out is True else out, name)


def _run_and_report(
    work: Callable[[], T],
    write: Callable[[T, Path, Language], Path],
    folder: Path | None,
    force: bool,
    lang: str,
) -> tuple[T, Path | None]:
    """Return what `work` gives, and the path of the report that `write` makes of it, if there is a folder.

    The folder is claimed first, so that a refusal wastes no work.
    """
    language = Language(lang)
    if folder is None:
        return work(), None
    with replace_result(folder, force) as staging:
        report = write(details := work(), staging, language)
    return details, folder / report.name


def _make_tables(
    tables: dict[str, pd.DataFrame], details: T, warnings: Sequence[RunWarning], report: Path | None
) -> Tables[T]:
    """Return a study's result, whose warnings name options as Python does."""
    entries = [warning.spell_for_python().to_json() for warning in warnings]
    return Tables(tables, details=details, warnings=entries, report=report)


def sweep(
    model: ModelSource,
    vary: Mapping[str, Any],
    parameters: Scalars | None = None,
    *,
    until: float | None = None,
    threshold: float | None = None,
    out: str | Path | bool | None = None,
    force: bool = False,
    lang: str | None = None,
    cancel: Event | None = None,
) -> Tables[sweeping.Sweep]:
    """Find R0, the epidemic and any error of fit, over a grid of one or two parameters.

    Args:
        model: A model, a config or a run folder: a `Model`, a name, a path, a dict or a spec.
        vary: For each parameter its values, or a range such as "0.1:1:10" or "1:100:9:log".
        parameters: Values in place of the defaults.
        until: How far to simulate, in the model's time unit.
        threshold: The share of hosts ill that makes an epidemic. Default: 0.01.
        out: A folder for the HTML report, or True for a new one in `reports/`. Default: none is written.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The table "sweep", with a row for each point.
    """
    with cancel_on(cancel):
        config, axes = configure_model(model, parameters, until, threshold), sweeping.parse_axes(vary)
        warn_of_unfitted(config, axes, stacklevel=2)
        folder = _choose_report_folder(out, f"{config.path.stem}-sweep")
        swept, report = _run_and_report(
            lambda: sweeping.sweep(config, axes), write_sweep_report, folder, force, lang or config.spec.lang
        )
    return _make_tables({"sweep": swept.table}, swept, swept.warnings, report)


def compare_integrators(
    model: ModelSource,
    parameters: Scalars | None = None,
    *,
    steps: Sequence[float] | None = None,
    until: float | None = None,
    out: str | Path | bool | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Tables[integrators.IntegratorComparison]:
    """Compare each integration method's answer, error, order and cost, and its effect on a fit.

    Args:
        model: A model, a config or a run folder: a `Model`, a name, a path, a dict or a spec.
        parameters: Values in place of the defaults.
        steps: The step sizes to try. Default: 1, 1/2, 1/4 and 1/8.
        until: How far to simulate, in the model's time unit.
        out: A folder for the HTML report, or True for a new one in `reports/`. Default: none is written.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The tables "methods" and "fits". The second is empty without data.
    """
    with cancel_on(cancel):
        config = configure_model(model, parameters, until)
        sizes = integrators.STEPS if steps is None or not len(steps) else list(steps)
        comparison, report = _run_and_report(
            lambda: integrators.compare_integrators(config, sizes, progress or ignore_progress),
            write_integrators_report,
            _choose_report_folder(out, f"{config.path.stem}-integrators"),
            force,
            lang or config.spec.lang,
        )
    tables = {"methods": comparison.trials_table, "fits": comparison.refits_table}
    return _make_tables(tables, comparison, comparison.warnings, report)


def check(
    config: ConfigSource,
    *,
    replicates: int = 0,
    seed: int | None = None,
    out: str | Path | bool | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> "Tables[Checked]":
    """Validate a config, and make the prior predictive check.

    Args:
        config: A config file, a bundled name, a dict or a `ConfigSpec`.
        replicates: How many series to simulate from the priors and fit (simulation-based calibration).
        seed: In place of the config's.
        out: A folder for the HTML report, or True for a new one in `reports/`. Default: none is written.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The tables "prior", "bands" and "simulated_fits".
    """
    # The other studies do not import the samplers.
    from calibrate.operations.check import check_study
    from calibrate.reporting.pages.check import write_check_report

    if replicates < 0:
        raise InputError("{option:replicates} is {count}. Give a whole number from 0 up.", count=replicates)
    with cancel_on(cancel):
        study = read_study(config, seed, lang)
        checked, report = _run_and_report(
            lambda: check_study(study, replicates, progress or ignore_progress),
            write_check_report,
            _choose_report_folder(out, f"{study.config.path.stem}-check"),
            force,
            study.config.spec.lang,
        )
    tables = {"prior": checked.prior_table, "bands": checked.bands, "simulated_fits": checked.fits_table}
    return _make_tables(tables, checked, checked.warnings, report)


def reproduce(
    *,
    out: str | Path | bool | None = None,
    force: bool = False,
    lang: str | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> PaperTables:
    """Compute every number that the five papers print, and set the two side by side.

    Args:
        out: A folder for the HTML report, or True for a new one in `reports/`. Default: none is written.
        force: Replace an earlier result in `out`.
        lang: "en" or "pt", for the report.
        progress: Called as `progress(stage, done, total)` while it works.
        cancel: An event that stops the work with `Cancelled` when it is set.

    Returns:
        The tables "figures" and "calibrations".
    """
    from calibrate.papers import reproduce as papers
    from calibrate.reporting.pages.reproduce import write_reproduction_report

    with cancel_on(cancel):
        folder = _choose_report_folder(out, "reproduction")
        reproductions, report = _run_and_report(
            lambda: papers.reproduce(progress or ignore_progress),
            write_reproduction_report,
            folder,
            force,
            lang or "en",
        )
    summary = papers.summarise_reproductions(reproductions)
    tables = {name: pd.DataFrame(rows) for name, rows in summary.to_json().items()}
    return PaperTables(tables, details=reproductions, summary=summary, warnings=[], report=report)
