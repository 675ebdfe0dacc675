"""Several reports use these plain charts: lines, forest plots and heat maps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.reporting.figures.drawing import (
    BLUE,
    GREY,
    INK,
    Axes,
    choose_line_style,
    needs_log_scale,
    shorten_label,
)

#: The label of a line, which may be empty, and its x and y.
Line = tuple[str, Any, Any]


def draw_lines(
    axes: Axes, curves: Sequence[Line], across: str, up: str, log: str = "", marker: str = ""
) -> None:
    """Draw lines on axes labelled `across` and `up`. `log` names the logarithmic axes, such as "xy"."""
    for index, (label, x, y) in enumerate(curves):
        axes.plot(x, y, label=shorten_label(label) or None, marker=marker, ms=3.5, **choose_line_style(index))
    axes.set(xlabel=shorten_label(across), ylabel=shorten_label(up, 30))
    axes.set(**{f"{letter}scale": "log" for letter in log})


def _label_forest(axes: Axes, names: Sequence[str], values: Sequence[float], label: str) -> None:
    """Name the rows of a forest plot from the top down, and choose the scale for its `values`."""
    # A long name loses its middle, since the names of runs and of places often differ only at the end.
    texts = [shorten_label(name if len(name) <= 20 else f"{name[:11]}…{name[-8:]}", 20) for name in names]
    axes.set_yticks(range(len(names)), texts)
    is_wide = 0 < 12 * np.nanmin(values) < np.nanmax(values)
    axes.set(
        xlabel=shorten_label(label), ylim=(len(names) - 0.4, -0.6), xscale="log" if is_wide else "linear"
    )


def draw_forest(axes: Axes, rows: Sequence[tuple[str, Sequence[float]]], label: str) -> None:
    """Draw a forest plot of reproduction numbers, with a line at 1.

    Each row has a name, and either its 2.5%, 25%, 50%, 75% and 97.5% points or a single value.
    """
    values = [1.0]
    for row, (_, given) in enumerate(rows):
        points = np.array(given, dtype=float)
        if len(points) > 1:
            axes.hlines([row, row], points[:2], points[:2:-1], color=BLUE, lw=[1.2, 4])
        axes.plot(points[len(points) // 2], row, "o" if len(points) > 1 else "x", color=INK, ms=4.5)
        values += points.tolist()
    axes.axvline(1, color=GREY, ls="--", lw=1)
    _label_forest(axes, [name for name, _ in rows], values, label)


def draw_paired_forest(
    axes: Axes, names: Sequence[str], sets: Mapping[str, Sequence[Sequence[float] | None]], label: str
) -> None:
    """Draw a forest plot with two estimates for each name, the first in grey.

    `sets` has the two lists of estimates by their legend. An estimate is None, or five points as in
    `draw_forest`.
    """
    values = []
    for (legend, estimates), colour, offset in zip(sets.items(), (GREY, BLUE), (-0.19, 0.19), strict=True):
        rows = np.array([row + offset for row, given in enumerate(estimates) if given])
        points = np.array([given for given in estimates if given]).reshape(-1, 5).T
        axes.hlines(rows, points[0], points[4], color=colour, lw=1)
        axes.hlines(rows, points[1], points[3], color=colour, lw=2.6)
        axes.plot(points[2], rows, "o", color=colour, ms=3.6, label=legend)
        values += points.ravel().tolist()
    _label_forest(axes, names, values, label)
    axes.set_title(shorten_label(label, 32))  # the axis' own label may be a screen below


def is_log_spaced(values: Floats) -> bool:
    """Return whether the values of a grid are spaced for a logarithmic axis."""
    return needs_log_scale(values) and not np.allclose(np.diff(values), values[1] - values[0])


def _find_cell_edges(centres: Floats) -> Floats:
    """Return the edges of the cells around the values of a grid, halfway between them on the grid's scale."""
    places = np.log(centres) if is_log_spaced(centres) else centres
    gaps = np.diff(places) if len(places) > 1 else np.ones(1)
    edges = np.concatenate(
        [places[:1] - gaps[0] / 2, (places[:-1] + places[1:]) / 2, places[-1:] + gaps[-1] / 2]
    )
    return np.exp(edges) if is_log_spaced(centres) else edges


def draw_heat_map(
    axes: Axes, across: tuple[str, Floats], up: tuple[str, Floats], values: Floats, label: str
) -> None:
    """Draw `values[across, up]` in colour. Each of the two axes is given by its name and its grid."""
    edges = _find_cell_edges(across[1]), _find_cell_edges(up[1])
    mesh = axes.pcolormesh(*edges, np.ma.masked_invalid(values.T), cmap="viridis", rasterized=True)
    for letter, (name, grid) in zip("xy", (across, up), strict=True):
        axes.set(
            **{
                f"{letter}label": shorten_label(name),
                f"{letter}scale": "log" if is_log_spaced(grid) else "linear",
            }
        )
    axes.figure.colorbar(mesh, ax=axes).outline.set_visible(False)
    axes.set_title(label)
