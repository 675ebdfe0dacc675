"""Plain charts that several reports use."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.language import Language
from calibrate.reporting.figures.drawing import (
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    INK,
    Axes,
    legend_above,
    shortened,
    wide_range,
)

Curve = tuple[str, Any, Any]


def time_words(unit: str, language: Language) -> str:
    words = {
        "day": language.say("Time (days)"),
        "week": language.say("Time (weeks)"),
        "year": language.say("Time (years)"),
    }
    return words.get(unit, unit)


def lines(axes: Axes, curves: Sequence[Curve], across: str, up: str, log: str = "", marker: str = "") -> None:
    """`log` has the letters of the logarithmic axes. Dashes differ as well as colours, for print."""
    for index, (label, x, y) in enumerate(curves):
        style = {
            "color": COLOURS[index % len(COLOURS)],
            "ls": DASHES[index % len(DASHES)],
            "marker": marker,
            "ms": 3.5,
        }
        axes.plot(x, y, label=shortened(label) or None, **style)
    axes.set(xlabel=shortened(across), ylabel=shortened(up, 30))
    axes.set(**{f"{letter}scale": "log" for letter in log})
    legend_above(axes)


def _both_ends(name: str) -> str:
    """Names of runs and of places often differ only at the end."""
    return shortened(name if len(name) <= 20 else f"{name[:11]}…{name[-8:]}", 20)


def forest(axes: Axes, rows: Sequence[tuple[str, Sequence[float]]], label: str) -> None:
    """Reproduction numbers. Each name has its 2.5%, 25%, 50%, 75% and 97.5% points, or a single value."""
    values = [1.0]
    for row, (_, given) in enumerate(rows):
        points = np.array(given, dtype=float)
        if len(points) > 1:
            axes.hlines([row, row], points[:2], points[:2:-1], color=BLUE, lw=[1.2, 4])
        axes.plot(points[len(points) // 2], row, "o" if len(points) > 1 else "x", color=INK, ms=4.5)
        values += points.tolist()
    axes.axvline(1, color=GREY, ls="--", lw=1)
    axes.set_yticks(range(len(rows)), [_both_ends(name) for name, _ in rows])
    is_wide = 0 < 12 * np.nanmin(values) < np.nanmax(values)
    axes.set(xlabel=label, ylim=(len(rows) - 0.4, -0.6), xscale="log" if is_wide else "linear")


def paired_forest(
    axes: Axes, names: Sequence[str], sets: Mapping[str, Sequence[Sequence[float] | None]], label: str
) -> None:
    """Two estimates for each name, the first in grey. Each has the five points of `forest`, or is None."""
    values = []
    for (legend, estimates), colour, offset in zip(sets.items(), (GREY, BLUE), (-0.19, 0.19), strict=True):
        rows = np.array([row + offset for row, given in enumerate(estimates) if given])
        points = np.array([given for given in estimates if given]).reshape(-1, 5).T
        axes.hlines(rows, points[0], points[4], color=colour, lw=1)
        axes.hlines(rows, points[1], points[3], color=colour, lw=2.6)
        axes.plot(points[2], rows, "o", color=colour, ms=3.6, label=legend)
        values += points.ravel().tolist()
    axes.set_yticks(range(len(names)), list(map(_both_ends, names)))
    is_wide = 0 < 12 * np.nanmin(values) < np.nanmax(values)
    axes.set(xlabel=shortened(label), ylim=(len(names) - 0.4, -0.6), xscale="log" if is_wide else "linear")
    axes.set_title(shortened(label, 32))  # the axis' own label may be a screen below
    legend_above(axes)


def by_ratio(values: Floats) -> bool:
    """Whether the values of a grid are spaced for a logarithmic axis."""
    return wide_range(values) and not np.allclose(np.diff(values), values[1] - values[0])


def heat_map(
    axes: Axes, across: tuple[str, Floats], up: tuple[str, Floats], values: Floats, label: str
) -> None:
    mesh = axes.pcolormesh(
        _edges(across[1]), _edges(up[1]), np.ma.masked_invalid(values.T), cmap="viridis", rasterized=True
    )
    for letter, (name, axis) in zip("xy", (across, up), strict=True):
        axes.set(
            **{f"{letter}label": shortened(name), f"{letter}scale": "log" if by_ratio(axis) else "linear"}
        )
    axes.figure.colorbar(mesh, ax=axes).outline.set_visible(False)
    axes.set_title(label)


def _edges(centres: Floats) -> Floats:
    places = np.log(centres) if by_ratio(centres) else centres
    gaps = np.diff(places) if len(places) > 1 else np.ones(1)
    edges = np.concatenate(
        [places[:1] - gaps[0] / 2, (places[:-1] + places[1:]) / 2, places[-1:] + gaps[-1] / 2]
    )
    return np.exp(edges) if by_ratio(centres) else edges
