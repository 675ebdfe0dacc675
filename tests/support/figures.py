"""Rendering its figures takes longer than the rest of a small run, so most tests leave that step out."""

from calibrate.core.processes import serve_parent
from calibrate.reporting.figures.rendering import make_figure, use_report_style
from calibrate.reporting.pages import page
from tests.support.cases import FULL_SIZE

BLANK = '<svg xmlns="http://www.w3.org/2000/svg"/>'


def unrendered(draw, size, language):
    """In place of `to_svg`: all of our drawing code runs, but not matplotlib's layout and output."""
    if size == page._NARROW and not FULL_SIZE:  # it is drawn by the same code as the wide one
        return BLANK
    with use_report_style():
        for axes in make_figure(draw, size, language).axes:
            for axis in (axes.xaxis, axes.yaxis):
                axis.get_major_formatter().format_ticks(axis.get_major_locator()())
    return BLANK


def blank(*arguments):
    return unrendered(*arguments) if FULL_SIZE else BLANK


def serve_blank(pid):
    """Starts a helper process."""
    page.to_svg = blank
    serve_parent(pid)


def dask_setup(_):
    """Starts a Dask worker that has `--preload tests.support.figures`."""
    page.to_svg = blank
