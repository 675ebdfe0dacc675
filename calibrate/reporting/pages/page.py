"""A page gathers the figures and the tables of one HTML report, and writes them with its template."""

import base64
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from calibrate.core.atomic import write_text
from calibrate.core.language import Language
from calibrate.core.processes import ProcessPool
from calibrate.reporting.figures.drawing import Draw
from calibrate.reporting.figures.plot import Plot, to_svg
from calibrate.reporting.tables.table import Table
from calibrate.reporting.wording.manuscript import mark_code, split_code
from calibrate.storage.written_files import REPORT
from calibrate.version import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("calibrate.reporting"),
    autoescape=jinja2.select_autoescape(["html"]),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(code=mark_code, split_code=split_code)
_TEMPLATES.tests["nan"] = math.isnan
#: The width and the height of a figure, in inches.
Size = tuple[float, float]
#: The sizes of a figure across the page, and of one of two side by side.
WIDE, HALF = (8.4, 3.4), (4.9, 3.3)
# The sizes of a figure on a phone, and of a panel in a grid.
_NARROW, _SMALL = (3.8, 3.3), (3.3, 2.1)


@dataclass
class Picture:
    """A picture is a figure's place on a page. Its two data URLs are filled in when the page is written."""

    alt: str
    caption: str
    source: str = ""
    #: The same figure laid out for a phone, if it has such a form.
    narrow: str | None = None


class _Drawing(NamedTuple):
    """A drawing is one SVG that is still to be made. One for a phone has no file, and so no name."""

    picture: Picture
    name: str | None
    draw: Draw
    size: Size


def render_template(template: str, language: Language, **context: Any) -> str:
    """Return a template filled in for a reader. In it, `word(text)` translates text that may be ours."""
    return _TEMPLATES.get_template(template).render(
        language=language,
        say=language.say,
        say_counted=language.say_counted,
        word=language.translate_term,
        version=__version__,
        **context,
    )


class Page:
    """A page also saves its figures and tables as files. Their names are ours, and never a user's text.

    The helper processes of `pool` share the drawing.
    """

    def __init__(self, language: Language, pool: ProcessPool | None = None) -> None:
        self.language, self._pool = language, pool or ProcessPool()
        self._drawings: list[_Drawing] = []
        self._files: dict[str, str] = {}

    def add_panel(self, name: str, plot: Plot, size: Size = _SMALL, caption: str = "") -> Picture:
        """Return the picture of a figure that is small enough for a phone as it is."""
        picture = Picture(plot.alt, caption)
        self._drawings.append(_Drawing(picture, name, plot.draw, size))
        return picture

    def add_figure(self, name: str, plot: Plot, size: Size = WIDE, caption: str = "") -> Picture:
        """Return the picture of a wide figure, which is drawn a second time for a phone."""
        picture = self.add_panel(name, plot, size, caption)
        self._drawings.append(_Drawing(picture, None, plot.draw, _NARROW))
        return picture

    def add_table(self, table: Table) -> Table:
        """Save a table as CSV with the page, and return it."""
        self._files[f"tables/{table.name}.csv"] = table.to_csv()
        return table

    def _draw_figures(self) -> None:
        """Make the SVG of every figure, and embed it in its picture."""
        svgs = self._pool.map(
            to_svg, [(drawing.draw, drawing.size, self.language) for drawing in self._drawings]
        )
        for drawing, svg in zip(self._drawings, svgs, strict=True):
            url = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
            if drawing.name is None:
                drawing.picture.narrow = url
            else:
                drawing.picture.source, self._files[f"figures/{drawing.name}.svg"] = url, svg

    def write(self, folder: Path, template: str, **context: Any) -> Path:
        """Write `report.html` with its figures and tables into `folder`, and return its path."""
        self._draw_figures()
        html = render_template(template, self.language, **context)
        for name, text in {**self._files, REPORT: html}.items():
            (folder / name).parent.mkdir(exist_ok=True)
            write_text(folder / name, text)
        return folder / REPORT
