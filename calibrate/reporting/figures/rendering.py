"""These functions make matplotlib figures in the reports' style, and write them as SVG."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from calibrate.core.language import Language
from calibrate.reporting.figures.drawing import GREY, INK, Draw
from calibrate.reporting.figures.layout import lay_out
from calibrate.reporting.figures.ticks import localise_ticks

_STYLE: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.parse_math": False,  # a user's "$" is a dollar sign
    "text.color": INK,
    "svg.fonttype": "none",
    "svg.hashsalt": "calibrate",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or matplotlib measures all the ticks to place a title
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.5,
}


@contextmanager
def use_report_style() -> Iterator[None]:
    """Give matplotlib the reports' settings for the figures made inside, and then restore its own."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
        yield


def add_legend_above(figure: Figure) -> None:
    """Put one legend for all the labelled artists above the axes, in as many columns as the width allows."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        handles |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if handles:
        columns = max(int(figure.get_figwidth() / (0.55 + 0.068 * max(map(len, handles)))), 1)
        figure.legend(
            handles.values(),
            handles,
            loc="outside upper left",
            ncols=columns,
            columnspacing=1.2,
            handlelength=1.8,
        )


def make_figure(draw: Draw, size: tuple[float, float], language: Language) -> Figure:
    """Return a figure of `size` inches, on whose one pair of axes `draw` has drawn."""
    figure = Figure(figsize=size, layout="constrained")
    FigureCanvasSVG(figure)
    draw(figure.add_subplot())
    for axes in figure.axes:  # a colour bar has axes of its own
        localise_ticks(axes, size, language)
    add_legend_above(figure)
    return figure


def render_svg(draw: Draw, size: tuple[float, float], language: Language) -> str:
    """Return the SVG of a figure of `size` inches. It has no date, so the same figure gives the same text."""
    with use_report_style():
        figure, text = make_figure(draw, size, language), io.StringIO()
        if len(figure.axes) == 1:  # a colour bar needs the constrained layout
            lay_out(figure)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]
