"""These functions draw the figures of a run that are over time. Each draws on axes that it is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats
from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.optimize.objectives import Objective
from calibrate.reporting.figures.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Axes,
    choose_line_style,
    cut_top,
    format_title,
    shorten_label,
)
from calibrate.reporting.figures.time_series import (
    DEFAULT_BANDS,
    draw_bands,
    draw_observations,
    find_band_ends,
    find_midpoints,
    label_axes,
    name_predictive_band,
)
from calibrate.reporting.wording.names import Name, name_objective
from calibrate.series.clock import Clock


@dataclass(frozen=True)
class RtContext:
    """These are the things that a figure of Rt shows beside Rt. Times are the model's."""

    #: The start and the end of the rise.
    rise: Sequence[float] | None
    #: The start and the end of the time in which incomplete counts may pull Rt down.
    doubtful: Sequence[float] | None
    #: The rows of `course.csv` for R0, if R0 changes in time.
    basic: pd.DataFrame | None


def _shade_rise(axes: Axes, rise: Sequence[float] | None, clock: Clock, label: str | None = None) -> None:
    if rise:
        axes.axvspan(*clock.to_moments(np.array(rise)), color=ORANGE, alpha=0.13, lw=0, label=label)


def _divide_by_tested(observed: ObservedSeries, rows: pd.DataFrame) -> tuple[ObservedSeries, pd.DataFrame]:
    """Return a survey and its fitted values as shares of those tested, which the model has at all times."""
    assert observed.tested is not None
    series = replace(observed.series, value=observed.series.value / observed.tested)
    fitted = rows.filter(regex="^(model_|predictive_|least_squares|optimum|published)")
    return replace(observed, series=series), fitted.div(observed.tested, axis=0)


def draw_fit(
    axes: Axes,
    observed: ObservedSeries,
    rows: pd.DataFrame,
    clock: Clock,
    language: Language,
    *,
    bands: Sequence[float] = DEFAULT_BANDS,
    curve: pd.DataFrame | None = None,
    log: bool = False,
    rise: Sequence[float] | None = None,
    objective: Objective = "least-squares",
) -> None:
    """Draw a series with the curves and the predictive bands that its `rows` of `fit.csv` have.

    For a sparse series, `curve` has the model's course between the observations, as rows of `course.csv`.
    `rise` has the start and the end of the rise, in the model's time.
    """
    say, x, is_sampled = language.say, find_midpoints(observed, clock), "model_q50" in rows
    name, scale = observed.series.name, 1.0
    if curve is not None and observed.tested is not None:
        if observed.series.is_censored.any():  # its limits are counts, so the figure must be in counts too
            scale = float(np.nanmean(observed.tested))
        else:
            name = say("{name}, share positive", name=shorten_label(language.translate_term(name), 17))
            observed, rows = _divide_by_tested(observed, rows)
    course = None if curve is None else (clock.to_moments(curve["t"].to_numpy()), scale * curve["q50"])
    # A straight line between sparse values would pass for the model's course, and one point makes no line.
    are_points = curve is not None or len(x) == 1
    if is_sampled:
        draw_bands(
            axes, x, rows, bands, "predictive_", partial(name_predictive_band, language), as_bars=are_points
        )
        axes.plot(*(course or (x, rows["model_q50"])), color=BLUE, label=say("Posterior median"))
    if (best := rows.get("optimum", rows.get("least_squares"))) is not None:
        label = name_objective(objective, language)
        if course and not is_sampled:
            axes.plot(*course, "--", color=RED, label=label)
        else:
            axes.plot(x, best, "x" if are_points else "--", color=RED, ms=8, label=label)
    if "published" in rows:
        axes.plot(
            x, rows["published"], "+" if are_points else ":", color=GREEN, label=say("Published values")
        )
    draw_observations(axes, observed, clock, language, 3.5 if len(x) < 120 else 2)
    _shade_rise(axes, rise, clock, say("The rise"))
    positive = observed.data[observed.data > 0]
    if log and len(positive):
        axes.set_yscale("log")
        axes.set_ylim(
            positive.min() / 4, max(6 * positive.max(), min(axes.get_ylim()[1], 1e3 * positive.max()))
        )
    elif observed.data.min() >= 0 and len(positive):
        cut_top(axes, max(2.5 * positive.max(), 1.05 * course[1].max() if course else 0))
    label_axes(axes, name, clock, language)


def draw_overlaid_fits(
    axes: Axes, observed: ObservedSeries, curves: Mapping[str, pd.Series], clock: Clock, language: Language
) -> None:
    """Draw a series with the curve that each of several runs fitted to it. `curves` is by the run's name."""
    for index, (name, curve) in enumerate(curves.items()):
        axes.plot(
            find_midpoints(observed, clock), curve, label=shorten_label(name, 28), **choose_line_style(index)
        )
    draw_observations(axes, observed, clock, language, 3)
    label_axes(axes, observed.series.name, clock, language)


def draw_residuals(
    axes: Axes,
    observed: ObservedSeries,
    residuals: Floats,
    label: str,
    bands: Sequence[float],
    clock: Clock,
    language: Language,
) -> None:
    """Draw a residual for each period, over the central `bands` of a standard normal distribution."""
    x = find_midpoints(observed, clock)
    for level in bands:
        axes.axhspan(
            *(NormalDist().inv_cdf(end / 100) for end in find_band_ends(level)), color=GREY, alpha=0.13, lw=0
        )
    axes.axhline(0, color=GREY, lw=1)
    axes.vlines(x, 0, residuals, color=BLUE, lw=1)
    axes.plot(x, residuals, "o", color=BLUE, ms=3)
    label_axes(axes, label, clock, language)


def _draw_rt_context(axes: Axes, context: RtContext, clock: Clock, language: Language) -> None:
    """Draw the threshold of 1, the rise, the median of R0, and a veil over the times that are in doubt."""
    axes.axhline(1, color=GREY, lw=1, ls="--")
    _shade_rise(axes, context.rise, clock)
    if (basic := context.basic) is not None:
        label = language.say("R₀ (if all were susceptible)")
        axes.plot(
            clock.to_moments(basic["t"].to_numpy()), basic["q50"], color=RED, lw=1.2, ls="-.", label=label
        )
    if context.doubtful:
        veil = {"facecolor": "white", "edgecolor": GREY, "hatch": "//", "alpha": 0.65, "lw": 0, "zorder": 3}
        label = language.say("Too low if counts are incomplete")
        axes.axvspan(*clock.to_moments(np.array(context.doubtful)), label=label, **veil)


def draw_course(
    axes: Axes,
    rows: pd.DataFrame,
    name: Name,
    bands: Sequence[float],
    context: RtContext | None,
    clock: Clock,
    language: Language,
) -> None:
    """Draw the median and the bands of one quantity's `rows` of `course.csv`. Only Rt has a `context`."""
    x, basic = clock.to_moments(rows["t"].to_numpy()), context.basic if context else None
    draw_bands(axes, x, rows, bands)
    axes.plot(x, rows["q50"], color=BLUE, label=None if basic is None else name.symbol)
    if context:
        _draw_rt_context(axes, context, clock, language)
    # A brief spike of the outer band would flatten all the rest.
    top = max(
        2 * rows["q75"].max(),
        2 * rows["q95"].quantile(0.9),
        0 if basic is None else 1.05 * basic["q50"].max(),
    )
    if rows["q5"].min() >= 0 and top < axes.get_ylim()[1]:
        cut_top(axes, top)
    axes.set_title(format_title(name.meaning))
    label_axes(axes, name.symbol, clock, language)


def draw_prior_predictive(
    axes: Axes, observed: ObservedSeries, rows: pd.DataFrame, clock: Clock, language: Language
) -> None:
    """Draw a series over the bands of series simulated from the priors, which `rows` has as `prior_q…`."""

    def name_band(level: float) -> str:
        return language.say("{share}% of the prior's series", share=level)

    draw_bands(axes, find_midpoints(observed, clock), rows, (50, 95), "prior_", name_band, GREY)
    draw_observations(axes, observed, clock, language)
    positive = observed.data[observed.data > 0]
    if observed.data.min() >= 0 and len(positive):
        axes.set(yscale="log", ylim=(positive.min() / 10, 2 * max(positive.max(), rows["prior_q97.5"].max())))
    label_axes(axes, observed.series.name, clock, language)
