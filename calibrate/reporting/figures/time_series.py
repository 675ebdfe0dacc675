"""Figures over time are made of these parts: the observations, quantile bands, and the labels of the axes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibrate.core.arrays import Mask
from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.reporting.figures.drawing import BLUE, GREY, INK, Axes, shorten_label
from calibrate.series.censoring import parse_bounds
from calibrate.series.clock import Clock
from calibrate.series.incomplete import Nowcast, get_nowcast

#: The levels of a report's bands, in percent.
DEFAULT_BANDS = (50, 90)


def name_time_axis(unit: str, language: Language) -> str:
    """Return the label of an axis of time in days, weeks or years. Any other `unit` is its own label."""
    labels = {
        "day": language.say("Time (days)"),
        "week": language.say("Time (weeks)"),
        "year": language.say("Time (years)"),
    }
    return labels.get(unit, unit)


def label_axes(axes: Axes, name: str, clock: Clock, language: Language) -> None:
    """Label the vertical axis with `name`, and the horizontal one with the time unit unless it has dates."""
    axes.set_ylabel(shorten_label(language.translate_term(name), 34))
    if not isinstance(clock.origin, np.datetime64):
        axes.set_xlabel(name_time_axis(clock.unit, language))


def find_midpoints(observed: ObservedSeries, clock: Clock) -> Any:
    """Return the middle of each period of a series, where its value is drawn, as dates or as times."""
    return clock.to_moments((observed.begin + observed.finish) / 2)


def find_band_ends(level: float) -> tuple[float, float]:
    """Return the percentiles at the ends of a central band: 5 and 95 for the level 90."""
    return (100 - level) / 2, (100 + level) / 2


def draw_bands(
    axes: Axes,
    x: Any,
    rows: pd.DataFrame,
    levels: Sequence[float],
    prefix: str = "",
    label: Callable[[float], str] | None = None,
    colour: str = BLUE,
    as_bars: bool = False,
) -> None:
    """Shade a central band for each level in percent, the narrower ones darker.

    `rows` has their ends in columns such as `<prefix>q5` and `<prefix>q95`. `label` names a level for the
    legend. Bars suit a sparse series, whose bands hold only at its times.
    """
    for level, alpha in zip(sorted(levels, reverse=True), np.linspace(0.16, 0.32, len(levels)), strict=True):
        low, high = (rows[f"{prefix}q{end:g}"] for end in find_band_ends(level))
        style = {"color": colour, "alpha": alpha, "label": label(level) if label else None}
        if as_bars:
            axes.vlines(x, low, high, lw=7, **style)
        else:
            axes.fill_between(x, low, high, lw=0, **style)


def name_predictive_band(language: Language, level: float) -> str:
    return language.say("{share}% predictive band", share=level)


def _find_long_periods(observed: ObservedSeries) -> Mask:
    """Return which values of a mostly daily series of cases are sums over several days."""
    series = observed.series
    if not (series.dated and observed.counts_cases and np.mean(series.start == series.end) > 0.5):
        return np.zeros(len(series), dtype=bool)
    return np.asarray((series.end > series.start) & ~np.isnan(series.value))


def _draw_nowcast(axes: Axes, x: Any, nowcast: Nowcast, rows: Mask, language: Language, size: float) -> None:
    """Draw the incomplete counts in `rows`, and their nowcast with its 90% interval."""
    axes.plot(x[rows], nowcast.known[rows], "x", color=GREY, ms=size, label=language.say("Known so far"))
    axes.vlines(x[rows], *nowcast.quantiles([0.05, 0.95])[rows].T, color=INK, lw=0.6)
    label = language.say("Nowcast (90%)")
    axes.plot(x[rows], nowcast.median[rows], "o", color=INK, mfc="white", ms=size, label=label)


def draw_observations(
    axes: Axes,
    observed: ObservedSeries,
    clock: Clock,
    language: Language,
    size: float = 3.5,
    shown: Mask | bool = True,
) -> None:
    """Draw the `shown` values of a series, each marked as what it is: exact, nowcast, a sum, or censored.

    A censored value stands at its limit, and points into its range. `size` is that of a marker, in points.
    """
    say, series, x = language.say, observed.series, find_midpoints(observed, clock)
    if not observed.present.any():
        return
    rows = np.broadcast_to(shown, len(series))
    if (nowcast := get_nowcast(series)) is not None and (is_open := nowcast.is_incomplete & rows).any():
        _draw_nowcast(axes, x, nowcast, is_open, language, size)
        rows = rows & ~is_open
    label, alpha = (say("Replicates"), 0.6) if series.has_replicates else (say("Observed"), None)
    axes.plot(x[rows], series.value[rows], "o", color=INK, ms=size, label=label, alpha=alpha)
    if (is_long := _find_long_periods(observed) & rows).any():
        ends = clock.to_moments(observed.begin[is_long]), clock.to_moments(observed.finish[is_long])
        axes.hlines(series.value[is_long], *ends, color=INK, lw=1, label=say("Sum of several days"))
    if series.censored is None:
        return
    is_below = np.char.find(series.censored, "<") >= 0
    for side, marker, label, is_on_side in (
        (1, "v", say("Below this limit"), is_below),
        (0, "^", say("Above this limit"), ~is_below),
    ):
        if (chosen := series.is_censored & is_on_side & rows).any():
            limits = [parse_bounds(text)[side] for text in series.censored[chosen]]
            axes.plot(
                x[chosen], limits, marker, color=INK, mfc="white", ms=size + 2.5, label=label, clip_on=False
            )
