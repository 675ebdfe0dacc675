"""The data in a figure, each value as what it is: exact, a replicate, censored, nowcast, or a sum."""

from typing import Any

import numpy as np

from calibrate.core.arrays import Mask
from calibrate.core.language import Language
from calibrate.inference.observed import ObservedSeries
from calibrate.reporting.figures.drawing import GREY, INK, Axes
from calibrate.series.censoring import bounds
from calibrate.series.clock import Clock
from calibrate.series.incomplete import Nowcast, nowcast_of


def moments(observed: ObservedSeries, clock: Clock) -> Any:
    return clock.moments((observed.begin + observed.finish) / 2)


def _several_days(observed: ObservedSeries) -> Mask:
    """The longer periods of a daily series of cases."""
    series = observed.series
    if not (series.dated and observed.counts_cases and np.mean(series.start == series.end) > 0.5):
        return np.zeros(len(series), dtype=bool)
    return np.asarray((series.end > series.start) & ~np.isnan(series.value))


def _draw_nowcast(axes: Axes, x: Any, nowcast: Nowcast, rows: Mask, language: Language, size: float) -> None:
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
    """A censored value stands at its limit, and points into its range."""
    say, series, x = language.say, observed.series, moments(observed, clock)
    if not observed.present.any():
        return
    rows = np.broadcast_to(shown, len(series))
    label = say("Replicates") if series.has_replicates else say("Observed")
    alpha = 0.6 if series.has_replicates else None
    if (nowcast := nowcast_of(series)) is not None and (is_open := nowcast.is_incomplete & rows).any():
        _draw_nowcast(axes, x, nowcast, is_open, language, size)
        rows = rows & ~is_open
    axes.plot(x[rows], series.value[rows], "o", color=INK, ms=size, label=label, alpha=alpha)
    if (long := _several_days(observed) & rows).any():
        ends = clock.moments(observed.begin[long]), clock.moments(observed.finish[long])
        axes.hlines(series.value[long], *ends, color=INK, lw=1, label=say("Sum of several days"))
    if series.censored is None:
        return
    is_below = np.char.find(series.censored, "<") >= 0
    for side, marker, label, of_kind in (
        (1, "v", say("Below this limit"), is_below),
        (0, "^", say("Above this limit"), ~is_below),
    ):
        if (chosen := series.is_censored & of_kind & rows).any():
            limits = [bounds(text)[side] for text in series.censored[chosen]]
            axes.plot(
                x[chosen], limits, marker, color=INK, mfc="white", ms=size + 2.5, label=label, clip_on=False
            )
