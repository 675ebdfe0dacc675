"""One HTML report: the figures and tables that go into it, and its template."""

import base64
import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from calibrate.core.atomic import write_text
from calibrate.core.language import Language
from calibrate.core.processes import ProcessPool
from calibrate.reporting.figures.drawing import Draw, to_svg
from calibrate.storage.exports import defused
from calibrate.version import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("calibrate.reporting"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
#: In inches: a figure across the page, and one of two side by side.
WIDE, HALF = (8.4, 3.4), (4.9, 3.3)
_NARROW, _SMALL = (3.8, 3.3), (3.3, 2.1)


@dataclass
class Picture:
    """`narrow` is the same figure laid out for a phone. Both are drawn when the page is written."""

    alt: str
    caption: str
    source: str = ""
    narrow: str | None = None


@dataclass(frozen=True)
class _Drawing:
    """`name` is None for the narrow form of a picture, which gets no file."""

    picture: Picture
    name: str | None
    draw: Draw
    size: tuple[float, float]


@dataclass(frozen=True)
class Cell:
    """A number as the page shows it, and as the CSV file keeps it."""

    text: str
    value: float | None


class Verbatim(str):
    """Text from a config, which is shown as it is and never broken across lines."""

    is_code = True


@dataclass(frozen=True)
class ReportTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Cell) for row in self.rows)

    def without(self, columns: Sequence[int]) -> "ReportTable":
        kept = [column for column in range(len(self.header)) if column not in columns]
        return ReportTable(
            [self.header[column] for column in kept], [[row[column] for column in kept] for row in self.rows]
        )

    def to_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [map(_csv_cell, row) for row in (self.header, *self.rows)]
        )
        return text.getvalue()


def _csv_cell(cell: str | Cell) -> str:
    if isinstance(cell, Cell):
        return "" if cell.value is None or cell.value != cell.value else f"{cell.value:.10g}"
    return str(defused(cell))


def _embedded(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def render(template: str, language: Language, **context: Any) -> str:
    return _TEMPLATES.get_template(template).render(
        language=language,
        say=language.say,
        say_counted=language.say_counted,
        word=language.translate_term,
        version=__version__,
        **context,
    )


class Page:
    """Figures and tables get a plain name of ours, under which they are also saved as files."""

    def __init__(self, language: Language, pool: ProcessPool | None = None) -> None:
        self.language, self._pool = language, pool or ProcessPool()
        self._drawings: list[_Drawing] = []
        self._files: dict[str, str] = {}

    def number(self, value: float | None, digits: int = 3) -> Cell:
        return Cell(self.language.format_number(value, digits), value)

    def fixed(self, value: float | None, decimals: int) -> Cell:
        return Cell(self.language.format_fixed(value, decimals), value)

    def figure(
        self, name: str, draw: Draw, alt: str, caption: str = "", size: tuple[float, float] = WIDE
    ) -> Picture:
        picture = self.panel(name, draw, alt, caption, size)
        self._drawings.append(_Drawing(picture, None, draw, _NARROW))
        return picture

    def panel(
        self, name: str, draw: Draw, alt: str, caption: str = "", size: tuple[float, float] = _SMALL
    ) -> Picture:
        """A small figure, for a grid."""
        self._drawings.append(_Drawing(picture := Picture(alt, caption), name, draw, size))
        return picture

    def _draw(self) -> None:
        drawn = self._pool.map(
            to_svg, [(drawing.draw, drawing.size, self.language) for drawing in self._drawings]
        )
        for drawing, svg in zip(self._drawings, drawn, strict=True):
            if drawing.name is None:
                drawing.picture.narrow = _embedded(svg)
            else:
                drawing.picture.source, self._files[f"figures/{drawing.name}.svg"] = _embedded(svg), svg

    def table(self, name: str, header: Sequence[str], rows: Sequence[Sequence[str | Cell]]) -> ReportTable:
        table = ReportTable(header, rows)
        self._files[f"tables/{name}.csv"] = table.to_csv()
        return table

    def write(self, folder: Path, template: str, **context: Any) -> Path:
        self._draw()
        html = render(template, self.language, **context)
        for name, text in {**self._files, "report.html": html}.items():
            (folder / name).parent.mkdir(exist_ok=True)
            write_text(folder / name, text)
        return folder / "report.html"
