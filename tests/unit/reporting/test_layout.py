import io
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest

from calibrate.core.language import Language
from calibrate.reporting.figures import charts
from calibrate.reporting.figures.rendering import make_figure, render_svg, use_report_style

DAYS = np.datetime64("2024-01-07") + 7 * np.arange(30)
CHARTS = {
    "dates": partial(charts.draw_lines, curves=[("Cases", DAYS, np.arange(30) ** 3)], across="", up="Cases"),
    "log": partial(
        charts.draw_lines, curves=[("", [1e-3, 1], [1e-9, 1e4])], across="Step", up="Error", log="xy"
    ),
    "names": partial(
        charts.draw_forest, rows=[("Rio Grande do Sul", [1, 2, 3, 4, 5]), ("Acre", [2])], label="R0"
    ),
}


def anchors(svg):
    """Each line of text, with where it is in points."""
    texts = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return sorted((text.text, *place(text)) for text in texts)


def place(text):
    if text.get("x") is not None:
        return float(text.get("x")), float(text.get("y"))
    return tuple(map(float, text.get("transform").removeprefix("translate(").partition(")")[0].split()))


@pytest.mark.parametrize("chart", CHARTS)
def test_every_text_is_where_matplotlibs_constrained_layout_puts_it(chart):
    arguments = CHARTS[chart], (4.9, 3.3), Language("pt")
    with use_report_style():
        make_figure(*arguments).savefig(constrained := io.StringIO(), format="svg")
    for ours, theirs in zip(anchors(render_svg(*arguments)), anchors(constrained.getvalue()), strict=True):
        assert ours == pytest.approx(theirs, abs=2)
