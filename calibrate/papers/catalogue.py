"""`published.toml` lists the values and plots of each paper, and the configs that should reproduce them."""

from pathlib import Path
from typing import Any

from pydantic import Field

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.lookup import list_bundled_files
from calibrate.core.specs import Section, map_values, validate
from calibrate.model.symbolic.expressions import parse_constant
from calibrate.spec.document import REMOVE
from calibrate.study.loading import Config, build_config, read_calendar, read_config_document

_FILE = Path(__file__).with_name("published.toml")


class Case(Section):
    """A case is a bundled config with the keys in `change` and the values in `set`. `false` removes a key."""

    config: str = ""
    set: dict[str, float | str] = Field(default_factory=dict)
    change: dict[str, Any] = Field(default_factory=dict)


class Correction(Case):
    """A correction changes a case so that it gives the printed value, and `text` says what was misprinted."""

    text: str
    printed: str | None = None  # how the printed value is read instead
    tolerance: float = 0.0


class PublishedValue(Case):
    """A paper prints this value, which is computed by `measure` from the names in `of`.

    `printed` keeps the paper's digits, and the value counts as reproduced within one unit of the last digit.
    """

    name: str
    measure: str
    of: list[str] = Field(default_factory=list)
    printed: str | None = None
    reason: str = ""
    correction: Correction | None = None


class PlotLine(Case):
    """One line of a plot has a case of its own."""

    label: str


class PublishedPlot(Case):
    """A paper has this plot, which is drawn again from its case."""

    title: str
    kind: str
    of: str = ""
    label: str = ""
    lines: list[PlotLine] = Field(default_factory=list)
    vary: dict[str, str] = Field(default_factory=dict)


class Paper(Section):
    """A paper has printed values and plots. `calibrated` names its configs that are also fitted."""

    key: str
    title: str
    finding: str
    calibrated: list[str] = Field(default_factory=list)
    figures: list[PublishedValue]
    plots: list[PublishedPlot]


class Catalogue(Section):
    """The catalogue is the whole of `published.toml`."""

    paper: list[Paper]


def read_papers() -> list[Paper]:
    """Return the papers of the catalogue."""
    return validate(parse_toml(read_document(_FILE), str(_FILE)), Catalogue, str(_FILE)).paper


def build_case_config(*cases: Case) -> Config:
    """Return the bundled config that the first of `cases` names, after each case has changed it in turn."""
    document = read_config_document(list_bundled_files("configs")[cases[0].config])
    for case in cases:
        document = document.revise(**map_values(lambda x: REMOVE if x is False else x, case.change))
    values = {name: parse_constant(value) for case in cases for name, value in case.set.items()}
    return read_calendar(build_config(document)).with_values(values)
