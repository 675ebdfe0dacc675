"""These functions draw what a run found about its parameters: marginals, pairs, profiles and traces."""

from collections.abc import Sequence

import numpy as np
import scipy

from calibrate.core.arrays import Floats
from calibrate.core.language import Language
from calibrate.inference.diagnostics.profiles import DROP
from calibrate.reporting.figures.drawing import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    RED,
    Axes,
    choose_scale,
    format_title,
    needs_log_scale,
    shorten_label,
)
from calibrate.reporting.figures.time_series import find_band_ends
from calibrate.reporting.wording.names import Name


def _label_parameter(axes: Axes, name: Name) -> None:
    """Put a parameter's meaning in the title, and its symbol and unit under the horizontal axis."""
    axes.set_title(format_title(name.meaning, 32))
    axes.set_xlabel(shorten_label(f"{name.symbol} ({name.unit})" if name.unit else name.symbol))


def _choose_bins(draws: Floats, log: bool, tail: float) -> Floats:
    """Return the edges of 40 bins that hold all the draws but the share `tail` at each end."""
    low, high = np.quantile(draws, [tail, 1 - tail], method="inverted_cdf")
    if high <= low:
        high = low + (abs(low) or 1.0) * 1e-6
    return np.asarray((np.geomspace if log else np.linspace)(low, high, 41))


def _finish_histogram(axes: Axes, draws: Floats, bands: Sequence[float]) -> None:
    """Hide the vertical axis of a histogram of height 1, and mark the median and the `bands` below it."""
    for index, level in enumerate(sorted(bands, reverse=True)):
        ends = np.percentile(draws, find_band_ends(level), method="inverted_cdf")
        axes.plot(ends, [-0.09, -0.09], color=INK, lw=1.6 + 2 * index, solid_capstyle="butt")
    if bands:
        axes.plot(np.percentile(draws, 50, method="inverted_cdf"), -0.09, "o", color=INK, mfc="white", ms=5)
    axes.set(yticks=[], ylim=(-0.2 if bands else 0, 1.05))
    axes.spines["left"].set_visible(False)


def draw_marginal(axes: Axes, prior: Floats, posterior: Floats, name: Name, bands: Sequence[float]) -> None:
    """Draw histograms of the prior and posterior draws of a quantity, each scaled to its own peak.

    A prior that is far wider than the posterior is shown only near the posterior.
    """
    prior, posterior = prior[np.isfinite(prior)], posterior[np.isfinite(posterior)]
    log = bool(min(prior.min(), posterior.min()) > 0) and (
        needs_log_scale(posterior)
        or (bool(posterior.max() > 12 * posterior.min()) and needs_log_scale(prior))
    )
    forward, back = (np.log, np.exp) if log else (np.array, np.array)
    low, high = forward(_choose_bins(posterior, log, 0.001)[[0, -1]])
    prior_low, prior_high = forward(_choose_bins(prior, log, 0.005)[[0, -1]])
    width = high - low
    edges = back(
        np.linspace(np.clip(prior_low, low - width, low), np.clip(prior_high, high, high + width), 61)
    )
    counts = np.histogram(posterior, edges)[0]
    axes.stairs(counts / max(int(counts.max()), 1), edges, fill=True, color=BLUE, alpha=0.65)
    counts = np.histogram(prior, edges[::5])[0]
    if counts.max() >= 20:  # fewer draws would show only noise
        axes.stairs(0.8 * counts / counts.max(), edges[::5], color=INK, ls="--", lw=1, baseline=None)
    axes.set_xscale("log" if log else "linear")
    _label_parameter(axes, name)
    _finish_histogram(axes, posterior, bands)


def draw_r0(axes: Axes, draws: Floats, bands: Sequence[float], language: Language) -> None:
    """Draw a histogram of the posterior draws of R0, above its median and its central `bands`."""
    draws = draws[np.isfinite(draws)]
    counts, edges = np.histogram(draws, _choose_bins(draws, False, 0.005))
    axes.stairs(counts / counts.max(), edges, fill=True, color=BLUE, alpha=0.55)
    if edges[0] < 1 < edges[-1]:
        axes.axvline(1, color=GREY, lw=1, ls="--")
    if tuple(bands) == (95,):
        axes.set_xlabel(language.say("Posterior of R₀, with its median and 95% interval"))
    else:
        axes.set_xlabel(language.say("Posterior of R₀"))
    _finish_histogram(axes, draws, bands)


def _outline_densest(axes: Axes, counts: Floats, edges: Sequence[Floats], bands: Sequence[float]) -> None:
    """Outline, for each level in percent, the densest region of a 2-D histogram that holds that share."""
    density = scipy.ndimage.gaussian_filter(counts, 1.0)
    order = np.argsort(density, axis=None)[::-1]
    shares = np.cumsum(counts.ravel()[order]) / counts.sum()
    heights = np.interp(np.array(bands) / 100, shares, density.ravel()[order])
    centres = [(each[:-1] + each[1:]) / 2 for each in edges]
    axes.contour(*centres, density.T, np.unique(heights), colors=INK, linewidths=0.9)


def draw_pair(
    axes: Axes, draws: tuple[Floats, Floats], names: tuple[Name, Name], bands: Sequence[float]
) -> None:
    """Draw a 2-D histogram of the draws of two parameters, with a highest-density contour for each band."""
    edges = [_choose_bins(column, needs_log_scale(column), 0.001) for column in draws]
    counts = np.histogram2d(*draws, edges)[0]
    shades = np.ma.masked_equal(np.sqrt(counts.T), 0)
    axes.pcolormesh(*edges, shades, cmap="Blues", vmin=-0.2 * shades.max(), rasterized=True)
    if bands:
        _outline_densest(axes, counts, edges, bands)
    for letter, name, column in zip("xy", names, draws, strict=True):
        axes.set(**{f"{letter}label": name.symbol, f"{letter}scale": choose_scale(column)})


def draw_profile(axes: Axes, values: Floats, drops: Floats, name: Name, language: Language) -> None:
    """Draw the log density that is lost at each value of a parameter, and the limit of its 95% interval."""
    axes.plot(values, drops, "o-", color=BLUE, ms=2.5)
    axes.axhline(DROP, color=RED, ls="--", lw=1)
    top = max(8.0, 1.5 * float(np.nanmin(drops)) + 4)
    axes.set(ylabel=language.say("Loss of fit"), ylim=(-0.3, top), xscale=choose_scale(values))
    _label_parameter(axes, name)


def draw_trace(axes: Axes, draws: Floats, walkers: int, steps: int, name: Name, language: Language) -> None:
    """Draw, for each ensemble, the median of its walkers and their 5% and 95% points over the kept `steps`.

    `draws[ensemble, draw]` has all the draws of one walker, and then those of the next.
    """
    by_time = draws.reshape(len(draws), walkers, -1)
    x = np.linspace(0, steps, by_time.shape[2] + 1)[1:]
    for index, ensemble in enumerate(by_time):
        low, middle, high = np.quantile(ensemble, [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(x, middle, color=colour)
        axes.plot(x, np.column_stack([low, high]), color=colour, lw=0.8, ls="--")
    axes.set(
        title=format_title(name.meaning, 32),
        ylabel=name.symbol,
        xlabel=language.say("Step"),
        yscale=choose_scale(draws),
    )
