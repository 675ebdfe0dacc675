"""One HTML report: the figures and tables that go into it, and its template."""

import base64
import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from calibrate.files.atomic import write_text
from calibrate.reporting.drawing import Draw, to_svg
from calibrate.reporting.language import Language
from calibrate.version import __version__

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("calibrate.reporting"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_WIDE, _NARROW, _SMALL = (8.4, 3.4), (3.8, 3.3), (3.3, 2.1)


@dataclass(frozen=True)
class Picture:
    """`narrow` is the same figure laid out for a phone, where the wide one could not be read."""

    source: str
    narrow: str | None
    alt: str
    caption: str


@dataclass(frozen=True)
class Cell:
    """A number as the page shows it, and as the CSV file keeps it."""

    text: str
    value: float | None


class Code(str):
    """Text from a config, which is shown as it is and never broken across lines."""

    is_code = True


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Cell) for row in self.rows)

    def to_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [map(_csv_cell, row) for row in (self.header, *self.rows)]
        )
        return text.getvalue()


def _csv_cell(cell: str | Cell) -> str:
    if isinstance(cell, Cell):
        return "" if cell.value is None or cell.value != cell.value else f"{cell.value:.10g}"
    # A spreadsheet would run text that starts like a formula.
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _embedded(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def render(template: str, language: Language, **context: Any) -> str:
    return _TEMPLATES.get_template(template).render(
        language=language, say=language.say, word=language.word, version=__version__, **context
    )


class Page:
    """Figures and tables get a plain name of ours, under which they are also saved as files."""

    def __init__(self, language: Language) -> None:
        self.language = language
        self._files: dict[str, str] = {}

    def number(self, value: float | None, digits: int = 3) -> Cell:
        return Cell(self.language.number(value, digits), value)

    def fixed(self, value: float | None, decimals: int) -> Cell:
        return Cell(self.language.fixed(value, decimals), value)

    def _svg(self, name: str, draw: Draw, size: tuple[float, float]) -> str:
        self._files[f"figures/{name}.svg"] = to_svg(draw, size, self.language)
        return _embedded(self._files[f"figures/{name}.svg"])

    def figure(self, name: str, draw: Draw, alt: str, caption: str = "") -> Picture:
        return Picture(
            self._svg(name, draw, _WIDE), _embedded(to_svg(draw, _NARROW, self.language)), alt, caption
        )

    def panel(
        self, name: str, draw: Draw, alt: str, caption: str = "", size: tuple[float, float] = _SMALL
    ) -> Picture:
        """A small figure, for a grid."""
        return Picture(self._svg(name, draw, size), None, alt, caption)

    def table(self, name: str, header: Sequence[str], rows: Sequence[Sequence[str | Cell]]) -> Table:
        table = Table(header, rows)
        self._files[f"tables/{name}.csv"] = table.to_csv()
        return table

    def write(self, folder: Path, template: str, **context: Any) -> Path:
        html = render(template, self.language, **context)
        for name, text in {**self._files, "report.html": html}.items():
            (folder / name).parent.mkdir(exist_ok=True)
            write_text(folder / name, text)
        return folder / "report.html"
