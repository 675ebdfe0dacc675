"""The figures of a run. Each function draws on axes that it is given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats
from calibrate.core.language import Language
from calibrate.inference.diagnostics.profiles import DROP
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.optimize.objectives import Objective
from calibrate.reporting.figures.charts import time_words
from calibrate.reporting.figures.drawing import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    Axes,
    legend_above,
    shortened,
    wide_range,
)
from calibrate.reporting.figures.observations import draw_observations, moments
from calibrate.reporting.names import Name, objective_name
from calibrate.results.summaries.records import Interval
from calibrate.series.clock import Clock


def time_label(axes: Axes, clock: Clock, language: Language) -> None:
    if not isinstance(clock.origin, np.datetime64):
        axes.set_xlabel(time_words(clock.unit, language))


def _shade(axes: Axes, rise: Sequence[float] | None, clock: Clock, language: Language) -> None:
    if rise:
        axes.axvspan(
            *clock.moments(np.array(rise)), color=ORANGE, alpha=0.13, lw=0, label=language.say("The rise")
        )


def _as_shares(observed: ObservedSeries, rows: pd.DataFrame) -> tuple[ObservedSeries, pd.DataFrame]:
    """Return a survey and its fitted values as shares of those tested, which the model has at all times."""
    assert observed.tested is not None
    series = replace(observed.series, value=observed.series.value / observed.tested)
    fitted = rows.filter(regex="^(model_|predictive_|least_squares|optimum|published)")
    return replace(observed, series=series), fitted.div(observed.tested, axis=0)


def _draw_posterior(axes: Axes, x: Any, rows: pd.DataFrame, is_sparse: bool, language: Language) -> None:
    """Draw the predictive bands. Those of a sparse series are bars, since they hold only at its times."""
    for low, high, alpha, share in (("q5", "q95", 0.16, 90), ("q25", "q75", 0.3, 50)):
        label = language.say("{share}% predictive band", share=share)
        ends = rows[f"predictive_{low}"], rows[f"predictive_{high}"]
        if is_sparse:
            axes.vlines(x, *ends, color=BLUE, alpha=alpha, lw=7, label=label)
        else:
            axes.fill_between(x, *ends, color=BLUE, alpha=alpha, lw=0, label=label)


def fit(
    axes: Axes,
    observed: ObservedSeries,
    clock: Clock,
    rows: pd.DataFrame,
    language: Language,
    curve: pd.DataFrame | None = None,
    log: bool = False,
    rise: Sequence[float] | None = None,
    objective: Objective = "least-squares",
) -> None:
    """Draw a series with what was fitted to it. `curve` has the model's course if the series is sparse."""
    say, x, is_sampled = language.say, moments(observed, clock), "model_q50" in rows
    name, scale = shortened(language.translate_term(observed.series.name), 28), 1.0
    if curve is not None and observed.tested is not None:
        if observed.series.is_censored.any():  # its limits are counts
            scale = float(np.nanmean(observed.tested))
        else:
            name = say("{name}, share positive", name=name)
            observed, rows = _as_shares(observed, rows)
    course = None if curve is None else (clock.moments(curve["t"].to_numpy()), scale * curve["q50"])
    # A straight line between sparse values would pass for the model's course, and one point makes no line.
    are_points = curve is not None or len(x) == 1
    if is_sampled:
        _draw_posterior(axes, x, rows, are_points, language)
        axes.plot(*(course or (x, rows["model_q50"])), color=BLUE, label=say("Posterior median"))
    if (best := rows.get("optimum", rows.get("least_squares"))) is not None:
        label = objective_name(objective, language)
        if course and not is_sampled:
            axes.plot(*course, "--", color=RED, label=label)
        else:
            axes.plot(x, best, "x" if are_points else "--", color=RED, ms=8, label=label)
    if "published" in rows:
        axes.plot(
            x, rows["published"], "+" if are_points else ":", color=GREEN, label=say("Published values")
        )
    draw_observations(axes, observed, clock, language, 3.5 if len(x) < 120 else 2)
    _shade(axes, rise, clock, language)
    axes.set_ylabel(name)
    positive = observed.data[observed.data > 0]
    if log and len(positive):
        axes.set_yscale("log")
        axes.set_ylim(
            positive.min() / 4, max(6 * positive.max(), min(axes.get_ylim()[1], 1e3 * positive.max()))
        )
    elif observed.data.min() >= 0 and len(positive):
        # A band or a published curve far above the data is cut off, or the data could not be seen.
        top = max(2.5 * positive.max(), 1.05 * course[1].max() if course else 0)
        axes.set_ylim(0, min(axes.get_ylim()[1], top))
    time_label(axes, clock, language)
    legend_above(axes)


def _shown(draws: Floats, log: bool, tail: float) -> Floats:
    """The bins that hold all but the far tails."""
    low, high = np.quantile(draws, [tail, 1 - tail], method="inverted_cdf")
    high = high if high > low else low + (abs(low) or 1.0) * 1e-6
    return np.asarray((np.geomspace if log else np.linspace)(low, high, 41))


def prior_and_posterior(axes: Axes, prior: Floats, posterior: Floats, name: Name, language: Language) -> None:
    """Each is scaled to its own peak. A prior far wider than the posterior is shown only near it."""
    prior, posterior = prior[np.isfinite(prior)], posterior[np.isfinite(posterior)]
    log = bool(min(prior.min(), posterior.min()) > 0) and (
        wide_range(posterior) or (bool(posterior.max() > 12 * posterior.min() > 0) and wide_range(prior))
    )
    forward, back = (np.log, np.exp) if log else (np.array, np.array)
    narrow, wide = (
        forward(_shown(posterior, log, 0.001)[[0, -1]]),
        forward(_shown(prior, log, 0.005)[[0, -1]]),
    )
    reach = narrow[1] - narrow[0]
    edges = back(
        np.linspace(
            max(min(narrow[0], wide[0]), narrow[0] - reach),
            min(max(narrow[1], wide[1]), narrow[1] + reach),
            61,
        )
    )
    counts = np.histogram(posterior, edges)[0]
    axes.stairs(counts / max(int(counts.max()), 1), edges, fill=True, color=BLUE, alpha=0.65)
    counts = np.histogram(prior, edges[::5])[0]
    if counts.max() >= 20:
        axes.stairs(0.8 * counts / counts.max(), edges[::5], color=INK, ls="--", lw=1, baseline=None)
    axes.set(xscale="log" if log else "linear", yticks=[], xlabel=name.axis, title=name.title, ylim=(0, 1.05))
    axes.spines["left"].set_visible(False)


def posterior_of_r0(axes: Axes, draws: Floats, interval: Interval, language: Language) -> None:
    """Draw a histogram of R0, with its median and its 95% interval."""
    edges = _shown(draws[np.isfinite(draws)], False, 0.005)
    counts = np.histogram(draws, edges)[0]
    axes.stairs(counts / counts.max(), edges, fill=True, color=BLUE, alpha=0.55)
    axes.plot([interval.lower, interval.upper], [-0.09, -0.09], color=INK, lw=2, solid_capstyle="butt")
    axes.plot(interval.median, -0.09, "o", color=INK, ms=5)
    if edges[0] < 1 < edges[-1]:
        axes.axvline(1, color=GREY, lw=1, ls="--")
    label = language.say("Posterior of R₀, with its median and 95% interval")
    axes.set(yticks=[], xlabel=label, ylim=(-0.2, 1.03))
    axes.spines["left"].set_visible(False)


def pair(axes: Axes, draws: tuple[Floats, Floats], names: tuple[Name, Name]) -> None:
    logs = [wide_range(column) for column in draws]
    edges = [_shown(column, log, 0.001) for column, log in zip(draws, logs, strict=True)]
    counts = np.histogram2d(*draws, edges)[0]
    axes.pcolormesh(
        *edges,
        np.ma.masked_equal(np.sqrt(counts.T), 0),
        cmap="Blues",
        vmin=-0.2 * np.sqrt(counts.max()),
        rasterized=True,
    )
    for letter, name, log in zip("xy", names, logs, strict=True):
        axes.set(**{f"{letter}label": name.symbol, f"{letter}scale": "log" if log else "linear"})


def residuals(
    axes: Axes,
    observed: ObservedSeries,
    clock: Clock,
    values: Floats,
    label: str,
    language: Language,
    band: float = 0,
) -> None:
    x = moments(observed, clock)
    if band:
        axes.axhspan(-band, band, color=GREY, alpha=0.13, lw=0)
    axes.axhline(0, color=GREY, lw=1)
    axes.vlines(x, 0, values, color=BLUE, lw=1)
    axes.plot(x, values, "o", color=BLUE, ms=3)
    axes.set_ylabel(label)
    time_label(axes, clock, language)


def profile(axes: Axes, values: Floats, drops: Floats, name: Name, language: Language) -> None:
    axes.plot(values, drops, "o-", color=BLUE, ms=2.5)
    axes.axhline(DROP, color=RED, ls="--", lw=1)
    top = max(8.0, 1.5 * float(np.nanmin(drops)) + 4)
    axes.set(xlabel=name.axis, title=name.title, ylabel=language.say("Loss of fit"), ylim=(-0.3, top))
    axes.set_xscale("log" if wide_range(values) else "linear")


def trace(axes: Axes, draws: Floats, walkers: int, steps: int, name: Name, language: Language) -> None:
    """For each ensemble, the median of its walkers and their 5% and 95% points along the kept round."""
    by_time = draws.reshape(len(draws), walkers, -1)
    x = np.linspace(0, steps, by_time.shape[2] + 1)[1:]
    for index, ensemble in enumerate(by_time):
        low, middle, high = np.quantile(ensemble, [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(x, middle, color=colour)
        axes.plot(x, np.column_stack([low, high]), color=colour, lw=0.8, ls="--")
    axes.set(
        title=name.title,
        ylabel=name.symbol,
        xlabel=language.say("Step"),
        yscale="log" if wide_range(draws) else "linear",
    )


def course(
    axes: Axes,
    rows: pd.DataFrame,
    clock: Clock,
    name: Name,
    language: Language,
    threshold: bool = False,
    rise: Sequence[float] | None = None,
    doubtful: Sequence[float] | None = None,
) -> None:
    x = clock.moments(rows["t"].to_numpy())
    axes.fill_between(x, rows["q5"], rows["q95"], color=BLUE, alpha=0.16, lw=0)
    axes.fill_between(x, rows["q25"], rows["q75"], color=BLUE, alpha=0.3, lw=0)
    axes.plot(x, rows["q50"], color=BLUE)
    if threshold:
        axes.axhline(1, color=GREY, lw=1, ls="--")
    _shade(axes, rise, clock, language)
    if doubtful:
        veil = {"facecolor": "white", "edgecolor": GREY, "hatch": "//", "alpha": 0.65, "lw": 0, "zorder": 3}
        label = language.say("Too low if counts are incomplete")
        axes.legend(
            handles=[axes.axvspan(*clock.moments(np.array(doubtful)), label=label, **veil)], loc="lower left"
        )
    axes.set(title=name.title, ylabel=name.symbol)
    # A brief spike of the outer band would flatten all the rest.
    top = 2 * max(rows["q75"].max(), rows["q95"].quantile(0.9))
    if rows["q5"].min() >= 0 and 0 < top < axes.get_ylim()[1]:
        axes.set_ylim(0, top)
    time_label(axes, clock, language)


def prior_predictive(
    axes: Axes, observed: ObservedSeries, clock: Clock, rows: pd.DataFrame, language: Language
) -> None:
    say, x = language.say, moments(observed, clock)
    for low, high, alpha, share in (("q2.5", "q97.5", 0.2, 95), ("q25", "q75", 0.4, 50)):
        label = say("{share}% of the prior's series", share=share)
        axes.fill_between(
            x, rows[f"prior_{low}"], rows[f"prior_{high}"], color=GREY, alpha=alpha, lw=0, label=label
        )
    draw_observations(axes, observed, clock, language)
    positive = observed.data[observed.data > 0]
    if observed.data.min() >= 0 and len(positive):
        axes.set(yscale="log", ylim=(positive.min() / 10, 2 * max(positive.max(), rows["prior_q97.5"].max())))
    axes.set_ylabel(shortened(language.translate_term(observed.series.name), 28))
    time_label(axes, clock, language)
    legend_above(axes)
