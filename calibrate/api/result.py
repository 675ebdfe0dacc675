"""`Result` is a finished run, as users hold it."""

import shutil
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from calibrate.api.folders import Scratch
from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.reporting.pages.run import render_summary, write_run_report
from calibrate.spec.config import ConfigSpec
from calibrate.storage.claiming import claim_folder
from calibrate.storage.replacement import stage_replacement
from calibrate.storage.same_likelihood import warn_of_other_likelihood
from calibrate.storage.stored_run import RunFolder, StoredRun, read_run, read_run_folder, read_stored_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: One matplotlib Axes, or a list or an array of them.
Axes = Any
Bands = float | Iterable[float] | None
Names = str | Iterable[str] | None
SeriesChoice = str | int | Iterable[str | int] | None


class Result:
    """A finished run or fit is read from its folder. `run`, `fit` and `load_run` return one."""

    def __init__(self, run: RunFolder, original: ConfigSpec | None = None, scratch: Scratch = None) -> None:
        """Hold a run folder. `original` is the config that made it, which has any Python functions."""
        self._run, self._original, self._scratch = run, original, scratch

    def _read_study(self) -> StoredRun:
        """Return the run with its study. That takes a moment to build, so it is built on first use."""
        if not isinstance(self._run, StoredRun):
            self._run = read_stored_study(self._run, self._original)
        return self._run

    def __repr__(self) -> str:
        return f"<Result {self.summary['title']!r} in {self.folder}>"

    @property
    def folder(self) -> Path:
        """Return the run folder. A temporary one is removed when this object is."""
        return self._run.folder

    @property
    def report(self) -> Path:
        """Return the path of the HTML report."""
        return self.folder / "report.html"

    @property
    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        return self._run.document

    @property
    def converged(self) -> bool | None:
        """Return whether the sampler has converged, or None for a fit, which samples nothing."""
        return self._run.summary.converged

    @property
    def warnings(self) -> list[dict[str, Any]]:
        """Return the run's warnings, each with a `code` and a `message`."""
        return [warning.spell_for_python().to_json() for warning in self._run.summary.warnings]

    @cached_property
    def fit(self) -> pd.DataFrame:
        """Return the content of `fit.csv`: the data, the fitted curves and their bands."""
        return self._run.read_table("fit")

    @cached_property
    def inference_data(self) -> Any:
        """Return `posterior.nc` in the form that the installed ArviZ works on, with dates as coordinates."""
        from calibrate.storage.inference_data import read_inference_data  # it imports xarray

        self._require_posterior()
        return read_inference_data(self._run)

    def inference_data_with_curves(self, times: Any = None) -> Any:
        """Return `inference_data` with two more groups, for which the model is solved again for each draw.

        The group "expected" has `y`, the expected value of each period, and "states" has each compartment.

        Args:
            times: When to give the states: dates, or numbers in the model's unit since its start. A series
                without dates takes its own times. Default: the start, and the ends of the periods.
        """
        from calibrate.operations.simulate import parse_series_times
        from calibrate.storage.inference_data import compute_inference_data_with_curves

        self._require_posterior()
        run = self._read_study()
        return compute_inference_data_with_curves(
            run,
            None
            if times is None
            else parse_series_times(times, run.study.problem.clock, run.study.problem.model),
        )

    def _repr_html_(self) -> str:
        return render_summary(self._read_study(), Language(self._run.summary.lang))

    def _require_posterior(self) -> None:
        """Raise InputError if this is a best fit alone, without posterior draws."""
        if not self._run.sampled:
            raise InputError(
                "{folder} is a best fit alone, with no posterior draws. Use {command:run} to get them.",
                "invalid-run",
                folder=self.folder,
            )

    def plot_fit(self, ax: Axes = None, *, bands: Bands = None, series: SeriesChoice = None) -> "Figure":
        """Draw the data, the fitted curve and the posterior predictive bands, and return the figure.

        Args:
            ax: A matplotlib Axes to draw on, or an array with one for each series. Default: a new figure.
            bands: The levels of the bands, in percent. Any level can be given. Default: 50 and 90.
            series: The names of the series to draw, or their numbers from 1. Default: all.
        """
        from calibrate.reporting.figures import notebook

        return notebook.plot_fit(self._read_study(), ax, bands, series)

    def plot_residuals(
        self, ax: Axes = None, *, bands: Bands = None, series: SeriesChoice = None
    ) -> "Figure":
        """Draw the quantile residuals over time, or a fit's plain residuals, and return the figure.

        Args:
            ax: A matplotlib Axes to draw on, or an array with one for each series. Default: a new figure.
            bands: The percentages of the residuals that the grey bands should hold. Default: 95.
            series: The names of the series to draw, or their numbers from 1. Default: all.
        """
        from calibrate.reporting.figures import notebook

        return notebook.plot_residuals(self._read_study(), ax, bands, series)

    def plot_states(self, ax: Axes = None, *, bands: Bands = None, names: Names = None) -> "Figure":
        """Draw the effective reproduction number (Rt) and the compartments over time, and return the figure.

        Args:
            ax: A matplotlib Axes to draw on, or an array with one for each name. Default: a new figure.
            bands: The levels of the bands, from among 50, 90 and 95. Default: 50 and 90.
            names: What to draw: "Rt", compartments, or parameters that change in time.
        """
        from calibrate.reporting.figures import notebook

        return notebook.plot_states(self._read_study(), ax, bands, names)

    def plot_posterior(self, ax: Axes = None, *, bands: Bands = None, names: Names = None) -> "Figure":
        """Draw each marginal posterior beside its prior, and return the figure.

        Args:
            ax: A matplotlib Axes to draw on, or an array with one for each name. Default: a new figure.
            bands: The levels of credible intervals to mark, in percent. Default: none.
            names: Keys of `summary["posterior"]`. Default: all but the R numbers that are not the headline's.
        """
        from calibrate.reporting.figures import notebook

        self._require_posterior()
        return notebook.plot_posterior(self._read_study(), ax, bands, names)

    def plot_pairs(self, ax: Axes = None, *, bands: Bands = None, names: Names = None) -> "Figure":
        """Draw the joint posterior of pairs of parameters, and return the figure.

        Args:
            ax: A matplotlib Axes to draw on, or an array with one for each pair. Default: a new figure.
            bands: The levels of highest-density regions to outline, in percent. Default: none.
            names: Keys of `summary["posterior"]`, of which every pair is drawn. Default: the six pairs of
                parameters that are most correlated.
        """
        from calibrate.reporting.figures import notebook

        self._require_posterior()
        return notebook.plot_pairs(self._read_study(), ax, bands, names)

    def save(self, folder: str | Path) -> "Result":
        """Copy the run folder to a lasting place.

        Args:
            folder: A folder that is new or empty.

        Returns:
            The copy.
        """
        if Path(folder).exists() and (Path(folder).is_file() or any(Path(folder).iterdir())):
            raise InputError(
                "{folder} exists already. Choose a new folder.", "folder-unavailable", folder=folder
            )
        shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        return Result(read_run_folder(Path(folder)), self._original)

    def write_report(self, lang: str | None = None) -> Path:
        """Build `report.html` again from the folder.

        Args:
            lang: "en" or "pt". Default: the run's language.

        Returns:
            Its path.
        """
        language, parts = Language(lang or self._run.summary.lang), ("figures/", "tables/")
        with (
            claim_folder(self.folder, force=True),
            stage_replacement(self.folder, lambda name: name.startswith(parts)) as staging,
        ):
            write_run_report(self._read_study(), language, out=staging)
        warn_of_other_likelihood(self._read_study())
        return self.report


def load_run(folder: str | Path) -> Result:
    """Open a finished run. No code is run from its folder.

    Args:
        folder: The folder that holds `summary.json`.
    """
    return Result(read_run_folder(Path(folder)))


def reopen_run(run: Result | str | Path) -> tuple[StoredRun, Scratch]:
    """Return a run as its folder has it now, which may be after a resume, with any temporary folder of it."""
    if isinstance(run, Result):
        return read_run(run.folder, run._original), run._scratch
    return read_run(Path(run)), None
