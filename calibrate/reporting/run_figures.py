"""The figures of a run. Each function draws on axes that it is given."""

from typing import Any

import numpy as np
import pandas as pd

from calibrate.arrays import Floats
from calibrate.data.clock import Clock
from calibrate.inference.problem import Observed
from calibrate.reporting.charts import time_words
from calibrate.reporting.drawing import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    RED,
    Axes,
    legend_above,
    shortened,
    wide_range,
)
from calibrate.reporting.language import Language


def time_label(axes: Axes, clock: Clock, language: Language) -> None:
    if not isinstance(clock.origin, np.datetime64):
        axes.set_xlabel(time_words(clock.unit, language))


def moments(observed: Observed, clock: Clock) -> Any:
    return clock.moments((observed.begin + observed.finish) / 2)


def fit(
    axes: Axes, observed: Observed, clock: Clock, rows: pd.DataFrame, language: Language, log: bool = False
) -> None:
    say, x = language.say, moments(observed, clock)
    if "model_q50" in rows:
        for low, high, alpha, share in (("q5", "q95", 0.16, 90), ("q25", "q75", 0.3, 50)):
            label = say("{share}% predictive band", share=share)
            axes.fill_between(
                x,
                rows[f"predictive_{low}"],
                rows[f"predictive_{high}"],
                color=BLUE,
                alpha=alpha,
                lw=0,
                label=label,
            )
        axes.plot(x, rows["model_q50"], color=BLUE, label=say("Posterior median"))
    axes.plot(x, rows["least_squares"], color=RED, ls="--", label=say("Least squares"))
    if "published" in rows:
        axes.plot(x, rows["published"], color=GREEN, ls=":", label=say("Published values"))
    axes.plot(x, rows["observed"], "o", color=INK, ms=3.5 if len(x) < 120 else 2, label=say("Observed"))
    axes.set_ylabel(shortened(observed.series.name))
    positive = observed.data[observed.data > 0]
    if log and len(positive):
        axes.set_yscale("log")
        axes.set_ylim(
            positive.min() / 4, max(6 * positive.max(), min(axes.get_ylim()[1], 1e3 * positive.max()))
        )
    elif observed.data.min() >= 0 and len(positive):
        # A band or a published curve far above the data is cut off, or the data could not be seen.
        axes.set_ylim(0, min(axes.get_ylim()[1], 2.5 * positive.max()))
    time_label(axes, clock, language)
    legend_above(axes)


def histogram(axes: Axes, draws: Floats, name: str, language: Language) -> None:
    draws = draws[np.isfinite(draws)]
    low, high = np.quantile(draws, [0.001, 0.999])
    log = wide_range(draws)
    edges = np.geomspace(low, high, 41) if log else np.linspace(low, high, 41)
    axes.stairs(np.histogram(draws, edges)[0], edges, fill=True, color=BLUE, alpha=0.6)
    for value, dashes in zip(np.quantile(draws, [0.025, 0.5, 0.975]), (":", "-", ":"), strict=True):
        axes.axvline(value, color=INK, ls=dashes, lw=1)
    axes.set(xscale="log" if log else "linear", yticks=[], xlabel=shortened(name))
    axes.spines["left"].set_visible(False)


def trace(axes: Axes, draws: Floats, walkers: int, steps: int, name: str, language: Language) -> None:
    """For each ensemble, the median of its walkers and their 5% and 95% points along the kept round."""
    by_time = draws.reshape(len(draws), walkers, -1)
    x = np.linspace(0, steps, by_time.shape[2] + 1)[1:]
    for index, ensemble in enumerate(by_time):
        low, middle, high = np.quantile(ensemble, [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(x, middle, color=colour)
        axes.plot(x, np.column_stack([low, high]), color=colour, lw=0.8, ls="--")
    axes.set(
        title=shortened(name), xlabel=language.say("Step"), yscale="log" if wide_range(draws) else "linear"
    )


def course(
    axes: Axes, rows: pd.DataFrame, clock: Clock, name: str, language: Language, threshold: bool = False
) -> None:
    x = clock.moments(rows["t"].to_numpy())
    axes.fill_between(x, rows["q5"], rows["q95"], color=BLUE, alpha=0.16, lw=0)
    axes.fill_between(x, rows["q25"], rows["q75"], color=BLUE, alpha=0.3, lw=0)
    axes.plot(x, rows["q50"], color=BLUE)
    if threshold:
        axes.axhline(1, color=GREY, lw=1, ls="--")
    axes.set_title(shortened(name, 44))
    time_label(axes, clock, language)


def prior_predictive(
    axes: Axes, observed: Observed, clock: Clock, rows: pd.DataFrame, language: Language
) -> None:
    say, x = language.say, moments(observed, clock)
    for low, high, alpha, share in (("q2.5", "q97.5", 0.2, 95), ("q25", "q75", 0.4, 50)):
        label = say("{share}% of the prior's series", share=share)
        axes.fill_between(
            x, rows[f"prior_{low}"], rows[f"prior_{high}"], color=GREY, alpha=alpha, lw=0, label=label
        )
    axes.plot(x, rows["observed"], "o", color=INK, ms=3.5, label=say("Observed"))
    positive = observed.data[observed.data > 0]
    if observed.data.min() >= 0 and len(positive):
        axes.set(yscale="log", ylim=(positive.min() / 10, 2 * max(positive.max(), rows["prior_q97.5"].max())))
    axes.set_ylabel(shortened(observed.series.name))
    time_label(axes, clock, language)
    legend_above(axes)
