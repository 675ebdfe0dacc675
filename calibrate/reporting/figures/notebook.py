"""These functions draw a run's plots for Python users: in a new figure, or on the user's own axes.

Each takes the arguments of the method of `Result` that has its name, which documents them.
"""

import io
import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calibrate.core.errors import InputError, suggest_name
from calibrate.core.language import Language
from calibrate.reporting.figures.plot import Plot
from calibrate.reporting.figures.rendering import add_legend_above, use_report_style
from calibrate.reporting.figures.run_plots import MOST_STATES, RunPlots
from calibrate.reporting.figures.ticks import localise_ticks
from calibrate.reporting.figures.time_series import DEFAULT_BANDS
from calibrate.storage.stored_run import StoredRun

#: One Axes, or a list or an array of any shape of them. None asks for a new figure.
AxesChoice = Any
#: One level in percent, or several. None asks for those of the report.
BandChoice = float | Iterable[float] | None
#: One name, or several. None asks for the usual ones.
NameChoice = str | Iterable[str] | None
#: The name or the number of one series, or of several. None asks for all.
SeriesChoice = str | int | Iterable[str | int] | None
# The levels whose ends `course.csv` has.
_STORED_BANDS = (50, 90, 95)
_WIDTH = 8.4  # inches


class ShownFigure(Figure):
    """This figure shows itself in a notebook without pyplot, which has global state."""

    def _repr_png_(self) -> bytes:
        """Return the PNG image that a notebook shows."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def _make_grid(plots: Sequence[Plot], columns: int, language: Language) -> Figure:
    """Return a new figure in the report's style, with the plots in rows of `columns`."""
    size = (_WIDTH / columns, 3.4 if columns == 1 else 2.3)
    rows = max(math.ceil(len(plots) / columns), 1)
    with use_report_style():
        figure = ShownFigure(figsize=(_WIDTH, size[1] * rows), layout="constrained")
        for index, plot in enumerate(plots, 1):
            plot.draw(axes := figure.add_subplot(rows, columns, index))
            localise_ticks(axes, size, language)
        add_legend_above(figure)
    return figure


def _draw_on_axes(plots: Sequence[Plot], ax: AxesChoice, language: Language) -> Figure:
    """Draw each plot on the next of a user's axes, in the user's style, and return their figure.

    Nothing outside those axes changes, so each gets a legend of its own.
    """
    all_axes = list(np.asarray(ax, dtype=object).flat)
    if not all_axes or not all(isinstance(axes, Axes) for axes in all_axes):
        raise InputError(
            "{option:ax} must be a matplotlib Axes, or a list or an array of them.", "invalid-value"
        )
    if len(all_axes) < len(plots):
        raise InputError(
            "there are {needed} plots to draw, and {option:ax} has room for {given}. Give more axes, or "
            "choose fewer series or names.",
            "invalid-value",
            needed=len(plots),
            given=len(all_axes),
        )
    used = all_axes[: len(plots)]
    for plot, axes in zip(plots, used, strict=True):
        plot.draw(axes)
    for axes in used:  # only now are the limits of shared axes known
        width, height = 1.2 * axes.bbox.size / axes.figure.dpi  # with room for the labels
        localise_ticks(axes, (width, height), language)
        texts = [axes.title, axes.xaxis.label, axes.yaxis.label]
        if axes.get_legend_handles_labels()[1]:
            texts += axes.legend(fontsize="small", frameon=False).get_texts()
        for text in texts:
            text.set_parse_math(False)  # a "$" in the name of a series is a dollar sign
    figure: Figure = all_axes[0].figure.figure  # the axes may be in a subfigure
    return figure


def _show(plots: Sequence[Plot], ax: AxesChoice, columns: int, language: Language) -> Figure:
    """Draw the plots on the user's axes, or in a new grid if `ax` is None, and return the figure."""
    return _make_grid(plots, columns, language) if ax is None else _draw_on_axes(plots, ax, language)


def _list_choice(choice: Any) -> list[Any]:
    """Return a user's choice of one thing, or of several, as a list."""
    return list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]


def _check_bands(run: StoredRun, bands: BandChoice, default: Sequence[float]) -> Sequence[float]:
    """Return the levels to draw, in percent. Raise if one is out of range, or if a fit is asked for any."""
    if bands is None:
        return default
    levels = _list_choice(bands)
    for level in levels:
        if not isinstance(level, Real) or not 1 <= float(level) < 100:
            raise InputError(
                "{option:bands} has the level {level}. Give percentages from 1 to below 100, such as (50, "
                "95).",
                "invalid-value",
                level=repr(level),
            )
    if levels and not run.sampled:
        raise InputError("a best fit alone has no bands. Use {command:run} to get them.", "invalid-run")
    return list(dict.fromkeys(levels))


def _check_names(names: NameChoice, known: Iterable[str]) -> list[str]:
    """Return the chosen names as a list. Raise if one is not among the `known` ones."""
    chosen = _list_choice(names)
    for name in chosen:
        if name not in known:
            hint = suggest_name(str(name), known)
            raise InputError(
                "there is no “{name}” to plot. {hint}", "unknown-name", name=str(name), hint=hint
            )
    return chosen


def _find_series(plots: RunPlots, series: SeriesChoice) -> list[int]:
    """Return the numbers of the chosen series, counted from 1. Series with one name are chosen together."""
    if series is None:
        return list(plots.numbers)
    names = [observed.series.name for observed in plots.problem.observed]
    numbers = []
    for choice in _list_choice(series):
        if choice in plots.numbers:
            numbers.append(int(choice))
        else:
            _check_names([choice], names)
            numbers += [number for number, name in enumerate(names, 1) if name == choice]
    return numbers


def _open_plots(run: StoredRun) -> RunPlots:
    return RunPlots(run, Language(run.summary.lang))


def plot_fit(run: StoredRun, ax: AxesChoice, bands: BandChoice, series: SeriesChoice) -> Figure:
    """Draw each chosen series with its fitted curves and its posterior predictive bands."""
    plots, levels = _open_plots(run), _check_bands(run, bands, DEFAULT_BANDS)
    return _show(
        [plots.plot_fit(number, levels) for number in _find_series(plots, series)], ax, 1, plots.language
    )


def plot_residuals(run: StoredRun, ax: AxesChoice, bands: BandChoice, series: SeriesChoice) -> Figure:
    """Draw the residuals of each chosen series over time."""
    plots, levels = _open_plots(run), _check_bands(run, bands, (95,))
    return _show(
        [plots.plot_residuals(number, levels) for number in _find_series(plots, series)],
        ax,
        1,
        plots.language,
    )


def plot_states(run: StoredRun, ax: AxesChoice, bands: BandChoice, names: NameChoice) -> Figure:
    """Draw the chosen quantities of `course.csv` over time: by default, Rt and the compartments."""
    plots, levels = _open_plots(run), _check_bands(run, bands, DEFAULT_BANDS)
    for level in levels:
        if level not in _STORED_BANDS:
            raise InputError(
                "a run keeps no draws of its states, only the bands {levels}. Choose from those, and not "
                "{level}.",
                "invalid-value",
                levels=list(_STORED_BANDS),
                level=level,
            )
    courses = {
        key: (kind, key) for kind in ("parameter", "number", "state") for key in plots.list_courses(kind)
    }
    if "R_effective_host" in courses:
        courses.setdefault("Rt", courses["R_effective_host"])
    if names is None:
        names = plots.list_courses("number") + plots.list_courses("state")[:MOST_STATES]
    drawn = [plots.plot_course(*courses[name], levels) for name in _check_names(names, courses)]
    return _show(drawn, ax, 3, plots.language)


def plot_posterior(run: StoredRun, ax: AxesChoice, bands: BandChoice, names: NameChoice) -> Figure:
    """Draw the chosen marginals beside their priors: by default, the parameters and the headline's R0."""
    plots, summary, levels = _open_plots(run), run.summary, _check_bands(run, bands, ())
    keys, drawn = plots.list_marginals(), []
    if names is None:
        names = [key for key in keys if key == summary.headline_r0 or key not in summary.conventions]
        if summary.leads_with_rise and (r0 := plots.plot_headline_r0(_check_bands(run, bands, (95,)))):
            drawn.append(r0)
    drawn += [plots.plot_marginal(key, levels) for key in _check_names(names, keys)]
    return _show(drawn, ax, 3, plots.language)


def plot_pairs(run: StoredRun, ax: AxesChoice, bands: BandChoice, names: NameChoice) -> Figure:
    """Draw the joint posterior of each pair of the chosen quantities: by default, the most correlated."""
    plots, levels = _open_plots(run), _check_bands(run, bands, ())
    if names is None:
        pairs = plots.choose_pairs()
    elif not (pairs := list(combinations(dict.fromkeys(_check_names(names, plots.list_marginals())), 2))):
        raise InputError("a pair needs two quantities. Give at least two in {option:names}.", "invalid-value")
    return _show([plots.plot_pair(*pair, levels) for pair in pairs], ax, 3, plots.language)
