"""A plot is a figure that is not drawn yet, so that a helper process or a user's own axes can take it."""

from dataclasses import dataclass

from calibrate.core.language import Language
from calibrate.reporting.figures.drawing import Draw


@dataclass(frozen=True)
class Plot:
    """A plot has a function that draws it, and the text `alt` for a reader who cannot see it."""

    draw: Draw
    alt: str


def to_svg(draw: Draw, size: tuple[float, float], language: Language) -> str:
    """Return the SVG of a figure whose `size` is in inches.

    matplotlib is imported only now, so that the caller can hand figures to helper processes before it waits
    for that import.
    """
    from calibrate.reporting.figures.rendering import render_svg

    return render_svg(draw, size, language)
