"""The look that all figures share, and their conversion to SVG."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from calibrate.core.language import Language

Axes = Any
Draw = Callable[[Axes], None]

# Okabe & Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY = "#1c2430", "#7a828c"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK, GREY)
DASHES = ("-", "--", "-.", ":")

_STYLE: Any = {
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
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.5,
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, in its own fonts
        yield


def make_figure(draw: Draw, size: tuple[float, float], language: Language) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    FigureCanvasSVG(figure)
    draw(figure.add_subplot())
    localise(figure, size, language)
    return figure


def localise(figure: Figure, size: tuple[float, float], language: Language) -> None:
    """`size` is that of each of the figure's axes, in inches."""
    for axes in figure.axes:
        for axis, inches in ((axes.xaxis, 1.15 * size[0]), (axes.yaxis, 2.2 * size[1])):
            _localise(axis, language, max(int(inches / 0.95), 3))


def to_svg(draw: Draw, size: tuple[float, float], language: Language) -> str:
    with styled():
        text = io.StringIO()
        make_figure(draw, size, language).savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _localise(axis: Any, language: Language, ticks: int) -> None:
    """Ticks that fit the figure's size, in the reader's language. Those that a figure set itself stay."""
    locator = axis.get_major_locator()
    if isinstance(locator, dates.AutoDateLocator):
        _calendar(axis, language, ticks)
    elif isinstance(locator, ticker.LogLocator | ticker.AutoLocator):
        low, high = sorted(axis.get_view_interval())
        if isinstance(locator, ticker.AutoLocator) or high < 4 * low:
            axis.set_major_locator(ticker.MaxNLocator(ticks, steps=[1, 2, 5, 10], min_n_ticks=2))
        else:
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if high < 40 * low else (1,), numticks=ticks + 2)
            )
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_major_formatter(
            ticker.FuncFormatter(lambda value, _: _tick(value, high - low, language, axis.get_scale()))
        )


def _tick(value: float, width: float, language: Language, scale: str) -> str:
    if scale == "linear" and abs(value) < 1e-9 * width:
        return "0"
    rounded = float(f"{value:.7g}")
    short = f"{rounded:.2e}".replace(".00e", "e").replace("0e", "e")
    return (
        language.written(short)
        if abs(rounded) >= 1e6 and float(short) == rounded
        else language.number(rounded, 7)
    )


def _calendar(axis: Any, language: Language, ticks: int) -> None:
    low, high = axis.get_view_interval()
    gap = (high - low) / (ticks + 1)
    if gap > 150 or high - low > 1400:
        locator, form = dates.YearLocator(int(np.ceil(gap / 366))), "{year}"
    elif gap > 15:
        every = next(months for months in (1, 2, 3, 4, 6) if 31 * months >= gap)
        locator, form = dates.MonthLocator(range(1, 13, every)), "{month}\n{year}"
    else:
        locator, form = ticker.MultipleLocator(max(np.ceil(gap), 1)), "{day} {month}\n{year}"

    def text(value: float, _: Any) -> str:
        day = dates.num2date(value)
        return form.format(year=day.year, month=language.month(day.month), day=day.day)

    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FuncFormatter(text))


def wrapped(text: str, width: int = 32) -> str:
    """A title of up to two lines."""
    return "\n".join(textwrap.wrap(shortened(text, 2 * width), width)[:2])


def shortened(text: str, most: int = 38) -> str:
    """A user's text, cut to fit a label, without the control characters that SVG cannot hold."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def legend_above(axes: Axes) -> None:
    """A legend that covers no data, with as many columns as the width allows."""
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        columns = int(axes.figure.get_figwidth() / (0.55 + 0.068 * max(map(len, labels))))
        axes.figure.legend(
            handles,
            labels,
            loc="outside upper left",
            ncols=max(columns, 1),
            columnspacing=1.2,
            handlelength=1.8,
        )


def wide_range(values: np.ndarray[Any, Any]) -> bool:
    """Whether positive values spread so far that only a logarithmic axis shows them."""
    low, high = np.quantile(values, [0.01, 0.99], method="inverted_cdf")
    return bool(values.min() > 0 and high > 30 * low)
