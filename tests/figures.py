"""Rendering its figures takes longer than the rest of a small run, so most tests leave that step out."""

from calibrate.reporting.drawing import make_figure, styled


def unrendered(draw, size, language):
    """In place of `to_svg`: all of our drawing code runs, but not matplotlib's layout and output."""
    with styled():
        for axes in make_figure(draw, size, language).axes:
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_major_formatter().format_ticks(axis.get_major_locator()())
    return '<svg xmlns="http://www.w3.org/2000/svg"/>'
