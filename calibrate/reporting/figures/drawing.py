"""All figures share these colours, and these ways to fit text into a label and to choose a scale."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats

#: matplotlib's Axes, which is not named here because matplotlib is slow to import.
Axes = Any
#: A function that draws on one pair of axes. Whoever made the axes adds the legend of its labelled artists.
Draw = Callable[[Axes], None]

# Okabe & Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY = "#1c2430", "#7a828c"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK, GREY)
_DASHES = ("-", "--", "-.", ":")


def choose_line_style(index: int) -> dict[str, str]:
    """Return the colour and the dashes of the line `index`. Both differ between lines, for print in grey."""
    return {"color": COLOURS[index % len(COLOURS)], "ls": _DASHES[index % len(_DASHES)]}


def shorten_label(text: str, most: int = 38) -> str:
    """Return a user's text cut to `most` characters, without the control characters that SVG cannot hold."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def format_title(text: str, width: int = 36) -> str:
    """Return a title of up to two lines of `width` characters, which begins with a capital."""
    title = shorten_label(text[:1].upper() + text[1:], 2 * width)
    return textwrap.fill(title, width, max_lines=2, placeholder="…")


def needs_log_scale(values: Floats) -> bool:
    """Return whether values are all positive, and spread so far that only a logarithmic axis shows them."""
    low, high = np.quantile(values, [0.01, 0.99], method="inverted_cdf")
    return bool(values.min() > 0 and high > 30 * low)


def choose_scale(values: Floats) -> str:
    """Return the scale of an axis for these values: "log" or "linear"."""
    return "log" if needs_log_scale(values) else "linear"


def cut_top(axes: Axes, top: float) -> None:
    """Make the vertical axis run from zero to at most `top`, so that a wide band cannot flatten the rest."""
    if top > 0:
        axes.set_ylim(0, min(axes.get_ylim()[1], top))
