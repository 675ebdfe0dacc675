"""The keys of `published.toml`, and the configs that its entries stand for."""

from pathlib import Path
from typing import Any

from pydantic import Field

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.lookup import bundled
from calibrate.core.specs import Section, validate
from calibrate.model.symbolic.expressions import constant
from calibrate.study.loading import Config, make_config

_FILE = Path(__file__).with_name("published.toml")


class Case(Section):
    """A bundled config, with `change` merged into it and then `set` applied."""

    config: str = ""
    set: dict[str, float | str] = Field(default_factory=dict)
    change: dict[str, Any] = Field(default_factory=dict)


class Correction(Case):
    text: str
    printed: str | None = None  # how the printed value is read instead
    tolerance: float = 0.0


class PublishedValue(Case):
    """`printed` keeps the paper's digits: a value is reproduced within one unit of the last of them."""

    name: str
    measure: str
    of: list[str] = Field(default_factory=list)
    printed: str | None = None
    reason: str = ""
    correction: Correction | None = None


class PlotLine(Case):
    label: str


class PublishedPlot(Case):
    title: str
    kind: str
    of: str = ""
    label: str = ""
    lines: list[PlotLine] = Field(default_factory=list)
    vary: dict[str, str] = Field(default_factory=dict)


class Paper(Section):
    key: str
    title: str
    finding: str
    calibrated: list[str] = Field(default_factory=list)
    figures: list[PublishedValue]
    plots: list[PublishedPlot]


class Catalogue(Section):
    paper: list[Paper]


def read_papers() -> list[Paper]:
    return validate(parse_toml(read_document(_FILE), str(_FILE)), Catalogue, str(_FILE)).paper


def _merged(base: Any, change: Any) -> Any:
    """Tables merge key by key, a table merges into each of a list, and `false` removes a key."""
    if isinstance(base, list) and isinstance(change, dict):
        return [_merged(item, change) for item in base]
    if isinstance(base, dict) and isinstance(change, dict):
        return {
            key: value
            for key, value in (base | {k: _merged(base.get(k), v) for k, v in change.items()}).items()
            if value is not False
        }
    return change


def config_of(*cases: Case) -> Config:
    """The first of `cases` names the config, and each changes it in turn."""
    path = bundled("configs")[cases[0].config]
    text = read_document(path)
    content = parse_toml(text, str(path))
    for case in cases:
        content = _merged(content, case.change)
    values = {name: constant(value) for case in cases for name, value in case.set.items()}
    return make_config(path, text, content).with_values(values)
