"""These functions draw forecasts, scenarios, and the scores of past forecasts."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.reporting.figures.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    Axes,
    cut_top,
    needs_log_scale,
    shorten_label,
)
from calibrate.reporting.figures.time_series import (
    draw_bands,
    draw_observations,
    find_midpoints,
    label_axes,
    name_predictive_band,
)
from calibrate.reporting.tables.scores import choose_horizons, select_scores
from calibrate.reporting.wording.track_record import name_methods
from calibrate.results.summaries.many_fits import ENSEMBLE, MODEL, REGRESSION, HorizonScores
from calibrate.series.clock import Clock
from calibrate.series.series import Series

#: More past forecasts in one figure would hide each other.
MOST_ORIGINS = 30
_METHOD_STYLES = {
    ENSEMBLE: (BLUE, "o-"),
    MODEL: (RED, "s--"),
    REGRESSION: (GREEN, "^-."),
    "seasonal": (ORANGE, "v:"),
}
# The seasonal baseline is cut off at this ratio to persistence, or it could flatten the other lines.
_HIGHEST_RATIO = 2.0


def draw_fan(
    axes: Axes,
    observed: ObservedSeries,
    rows: pd.DataFrame,
    alone: pd.DataFrame | None,
    clock: Clock,
    language: Language,
    back: float,
) -> None:
    """Draw a forecast's median and bands, after the last `back` periods of the data and their fit.

    `rows` has the quantiles of every period. For an ensemble, `alone` has the model's own forecast.
    """
    say, horizon = language.say, rows["horizon"].to_numpy()
    x, past, ahead = find_midpoints(observed, clock), (horizon <= 0) & (horizon > -back), horizon >= 0
    draw_bands(axes, x[ahead], rows[ahead], (50, 80, 95), label=partial(name_predictive_band, language))
    axes.plot(x[ahead], rows["q50"][ahead], color=BLUE, label=say("Median"))
    if alone is not None:
        axes.plot(
            x[horizon > 0], alone["q50"], "--", color=RED, lw=1.2, marker=".", label=say("The model alone")
        )
    axes.plot(x[past], rows["q50"][past], color=GREY, lw=1)
    draw_observations(axes, observed, clock, language, shown=past)
    axes.axvline(x[ahead][0], color=GREY, lw=1, ls=":")
    if rows["q2.5"].min() >= 0:
        cut_top(axes, max(2.5 * observed.data[past[observed.present]].max(), 1.5 * rows["q75"][ahead].max()))
    label_axes(axes, observed.series.name, clock, language)


def draw_peak_chances(axes: Axes, chances: Series, clock: Clock, language: Language) -> None:
    """Draw the chance that each period is the highest, from just before the first that could be."""
    shown = slice(max(int(np.argmax(chances.value > 0)) - 2, 0), None)
    x = clock.to_moments(clock.to_times(chances.start[shown]))
    axes.vlines(x, 0, 100 * chances.value[shown], color=BLUE, lw=float(np.clip(150 / len(x), 1.5, 8)))
    axes.set_ylim(0, None)
    label_axes(axes, language.say("Chance of being the highest (%)"), clock, language)


def draw_scenario(
    axes: Axes,
    observed: ObservedSeries,
    baseline: pd.DataFrame,
    scenario: pd.DataFrame,
    name: str,
    clock: Clock,
    language: Language,
) -> None:
    """Draw the expected cases without and with the scenario `name`, as medians with 90% bands."""
    x = find_midpoints(observed, clock)
    for rows, label, colour, dash in (
        (baseline, language.say("Without the scenario"), GREY, "--"),
        (scenario, name, BLUE, "-"),
    ):
        draw_bands(axes, x, rows, (90,), colour=colour)
        # matplotlib leaves a label that begins with an underscore out of the legend.
        axes.plot(x, rows["q50"], color=colour, ls=dash, label=shorten_label(label, 28).lstrip("_"))
    draw_observations(axes, observed, clock, language, 2.5)
    top = 2.5 * max(baseline["q50"].max(), scenario["q50"].max())
    if min(baseline["q5"].min(), scenario["q5"].min()) >= -1e-9 * top:
        cut_top(axes, top)
    label_axes(axes, observed.series.name, clock, language)


def _parse_times(labels: pd.Series) -> Any:
    """Return the labels of periods as numbers, or else as dates."""
    try:
        return labels.to_numpy(dtype=float)
    except ValueError:
        return labels.to_numpy(dtype="datetime64[D]")


def draw_past_forecasts(axes: Axes, rows: pd.DataFrame, name: str) -> None:
    """Draw a backtest's forecasts of one series, as medians with 90% bands, and the values that followed."""
    origins = rows["origin"].unique()
    shown = origins[:: math.ceil(len(origins) / MOST_ORIGINS)]
    for _, forecast in rows[rows["origin"].isin(shown)].groupby("origin"):
        x = _parse_times(forecast["start"])
        axes.fill_between(x, forecast["q5"], forecast["q95"], color=BLUE, alpha=0.22, lw=0.5)
        axes.plot(x, forecast["q50"], color=BLUE, lw=1.2)
    seen = rows.drop_duplicates("start").dropna(subset="observed")
    values = seen["observed"].to_numpy()
    axes.plot(_parse_times(seen["start"]), values, "o", color=INK, ms=2)
    if len(values) and needs_log_scale(values):
        axes.set(yscale="log", ylim=(values.min() / 3, 5 * values.max()))
    elif len(values) and values.min() >= 0:
        cut_top(axes, 2.5 * values.max())
    axes.set_title(shorten_label(name))


def _label_horizons(axes: Axes, horizons: Sequence[HorizonScores], language: Language) -> None:
    axes.set(xlabel=language.say("Periods ahead"), xticks=choose_horizons([row.horizon for row in horizons]))


def draw_skill(axes: Axes, horizons: Sequence[HorizonScores], language: Language) -> None:
    """Draw each method's WIS divided by that of persistence, against the horizon."""
    names, top = name_methods(language), 1.0
    axes.axhline(1, color=GREY, lw=1, label=names["persistence"])
    for method, (colour, style) in _METHOD_STYLES.items():
        scores = select_scores(horizons, method)
        ratios = np.array([row.relative_wis["persistence"] for row in scores.values()])
        if len(in_view := ratios[ratios < (_HIGHEST_RATIO if method == "seasonal" else np.inf)]):
            layer, top = 3 if method == ENSEMBLE else 2, max(top, in_view.max())
            axes.plot(list(scores), ratios, style, color=colour, ms=4, label=names[method], zorder=layer)
    axes.set(ylabel=language.say("WIS / persistence"), ylim=(0, 1.15 * top))
    _label_horizons(axes, horizons, language)


def draw_coverage(axes: Axes, horizons: Sequence[HorizonScores], method: str, language: Language) -> None:
    """Draw the share of the later values that a method's 50% and 90% bands held, against the horizon."""
    scores = select_scores(horizons, method)
    for level, style in ((90, "o-"), (50, "s--")):
        shares = [100 * (row.coverage_90 if level == 90 else row.coverage_50) for row in scores.values()]
        axes.axhline(level, color=GREY, lw=1)
        axes.plot(list(scores), shares, style, color=BLUE, ms=4, label=name_predictive_band(language, level))
    axes.set(ylabel=language.say("Values in the band (%)"), ylim=(0, 104))
    _label_horizons(axes, horizons, language)
