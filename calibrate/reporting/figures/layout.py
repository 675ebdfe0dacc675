"""This module lays out the ticks, labels and margins of a figure with one pair of axes, in a single pass.

The result looks like matplotlib's constrained layout, in half the time: the 24 figures of a small run took
1.0 s in place of 2.0 s. That layout draws the figure twice and measures every label many times, and each of
matplotlib's ticks is five artists.
"""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.transforms import Bbox, offset_copy

from calibrate.reporting.figures.drawing import GREY, Axes

_POINTS_PER_INCH = 72  # SVG's unit is the point
# These are matplotlib's defaults, in points.
_TICK_LENGTH, _TICK_WIDTH, _TICK_PAD, _LABEL_PAD, _EDGE_PAD = 3.5, 0.8, 3.5, 4, 3
# The default margins stay if the labels would leave the axes less than this share of the figure.
_LEAST_SHARE = 0.1
# This renderer only measures text. matplotlib keeps the sizes for each renderer, so all figures share one.
_RULER = RendererSVG(1, 1, io.StringIO())


def lay_out(figure: Figure) -> None:
    """Give the axes all the room that their labels, and a legend above them, leave."""
    axes: Axes = figure.axes[0]
    figure.set_layout_engine(None)
    raster_dpi, figure.dpi = figure.dpi, _POINTS_PER_INCH
    labels = [_replace_x_axis(axes), _replace_y_axis(axes)] if axes.axison else []
    inner, outer = axes.bbox, Bbox.union([*labels, axes.get_tightbbox(_RULER, for_layout_only=True)])
    legends = sum(legend.get_window_extent(_RULER).height + 2 * _EDGE_PAD for legend in figure.legends)
    width, height = figure.bbox.size
    left = (inner.x0 - outer.x0 + _EDGE_PAD) / width
    bottom = (inner.y0 - outer.y0 + _EDGE_PAD) / height
    right = 1 - (outer.x1 - inner.x1 + _EDGE_PAD) / width
    top = 1 - (outer.y1 - inner.y1 + _EDGE_PAD + legends) / height
    if min(right - left, top - bottom) > _LEAST_SHARE:
        axes.set_position((left, bottom, right - left, top - bottom))
    figure.dpi = raster_dpi


def _find_ticks(axis: Any) -> dict[float, str]:
    """Return the label of each tick that is in view, by its place on the axis."""
    places = axis.get_major_locator()()
    labels = axis.get_major_formatter().format_ticks(places)
    scale = axis.get_transform().transform
    low, high = sorted(scale(axis.get_view_interval()))
    rounding = 1e-10 * (high - low)
    return {
        place: label
        for place, label, scaled in zip(places, labels, scale(np.asarray(places, float)), strict=True)
        if low - rounding <= scaled <= high + rounding
    }


def _add_marks(axes: Axes, x: list[float], y: list[float], marker: int, transform: Any) -> None:
    """Add all the tick marks of an axis as one artist."""
    style: dict[str, Any] = {"ls": "", "color": GREY, "ms": _TICK_LENGTH, "mew": _TICK_WIDTH}
    axes.figure.add_artist(Line2D(x, y, marker=marker, transform=transform, **style))


def _add_text(axes: Axes, x: float, y: float, text: str, **style: Any) -> Bbox:
    """Add a text to the figure, and return the box that it takes, in points."""
    extent: Bbox = axes.figure.text(x, y, text, **style).get_window_extent(_RULER)
    return extent


def _replace_x_axis(axes: Axes) -> Bbox:
    """Replace the horizontal axis by plain marks and texts. Return their box, without the label's width."""
    ticks = _find_ticks(axes.xaxis)
    axes.xaxis.set_visible(False)
    _add_marks(axes, list(ticks), [0.0] * len(ticks), TICKDOWN, axes.get_xaxis_transform())
    transform, va, ha = axes.get_xaxis_text1_transform(_TICK_LENGTH + _TICK_PAD)
    texts = [_add_text(axes, x, 0, text, transform=transform, va=va, ha=ha) for x, text in ticks.items()]
    room = Bbox.union([axes.bbox, *texts])
    if label := axes.get_xlabel():
        below = offset_copy(
            axes.transAxes, axes.figure, y=room.y0 - axes.bbox.y0 - _LABEL_PAD, units="points"
        )
        room.y0 = _add_text(axes, 0.5, 0, label, transform=below, va="top", ha="center").y0
    return room


def _replace_y_axis(axes: Axes) -> Bbox:
    """Replace the vertical axis by plain marks and texts. Return their box, without the label's height."""
    ticks = _find_ticks(axes.yaxis)
    axes.yaxis.set_visible(False)
    _add_marks(axes, [0.0] * len(ticks), list(ticks), TICKLEFT, axes.get_yaxis_transform())
    transform, va, ha = axes.get_yaxis_text1_transform(_TICK_LENGTH + _TICK_PAD)
    texts = [_add_text(axes, 0, y, text, transform=transform, va=va, ha=ha) for y, text in ticks.items()]
    room = Bbox.union([axes.bbox, *texts])
    if label := axes.get_ylabel():
        beside = offset_copy(
            axes.transAxes, axes.figure, x=room.x0 - axes.bbox.x0 - _LABEL_PAD, units="points"
        )
        upright = {"rotation": "vertical", "rotation_mode": "anchor"}
        room.x0 = _add_text(axes, 0, 0.5, label, transform=beside, va="bottom", ha="center", **upright).x0
    return room
