"""The keys of a config."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, create_model

from calibrate.core.documents import Section
from calibrate.core.limits import (
    MOST_ENSEMBLES,
    MOST_ESS,
    MOST_HORIZONS,
    MOST_PARTICLES,
    MOST_PATCHES,
    MOST_WALKERS,
    MOST_WEEKS,
)
from calibrate.data.readers.options import DECLARATIONS
from calibrate.model.schema import Disease, Text


def _moment(value: Any) -> str:
    if isinstance(value, dt.datetime):
        value = value.date()
    if isinstance(value, bool) or not isinstance(value, dt.date | str | int | float):
        raise ValueError(
            'it should be a date such as 2024-03-31, a week ("2024-W14"), a month, a year or a number'
        )
    return str(value)


def _word(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("it should be text in quotes, or a whole number")
    return str(value)


def _prior(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(
            'it should be a prior in quotes, such as "uniform(0.1, 2)". A fixed value goes in [set]'
        )
    return value


Moment = Annotated[str, PlainValidator(_moment)]
Word = Annotated[str, PlainValidator(_word)]


class InfoDengueSection(Section):
    geocode: int = Field(ge=1_000_000, le=9_999_999)
    years: list[Annotated[int, Field(ge=2000, le=2200)]] = Field(min_length=1)
    disease: Literal["dengue", "chikungunya", "zika"] = "dengue"


def _words(value: Any) -> list[str]:
    return [_word(item) for item in (value if isinstance(value, list) and value else [value])]


Words = Annotated[list[str], PlainValidator(_words)]


_KINDS: dict[str, Any] = {
    "word": (Word | None, None),
    "words": (Words, Field(default_factory=list)),
    "conditions": (dict[str, Words], Field(default_factory=dict)),
    "number": (int | None, None),
    "switch": (bool | None, None),
}
_ReaderKeys: Any = create_model(
    "ReaderKeys", __base__=Section, **{name: _KINDS[option.kind] for name, option in DECLARATIONS.items()}
)


class SourceSection(_ReaderKeys):
    """Where a series is, and how to read it."""

    file: str | None = None
    sha256: str | None = Field(default=None, pattern="^[0-9a-fA-F]{64}$")
    infodengue: InfoDengueSection | None = None

    @property
    def source(self) -> str:
        return f"InfoDengue, geocode {self.infodengue.geocode}" if self.infodengue else self.file or ""


class ObserveSection(SourceSection):
    first: Moment | None = Field(default=None, alias="from")
    to: Moment | None = None
    name: str | None = None
    total: str | None = None
    level: str | None = None
    at: Literal["start", "middle", "end"] | None = None
    as_counts: bool = False
    noise: str
    patch: Word | None = None


class CovariateSection(SourceSection):
    lag: Text = 0
    future: Literal["last", "seasonal"] | None = None


class SmoothSection(Section):
    every: Text
    sd: Text = 0.25
    memory: Text | None = None


class ChangeSection(Section):
    parameter: str
    factor: Text | None = None
    value: Text | None = None
    smooth: SmoothSection | None = None
    first: Moment | None = Field(default=None, alias="from")
    to: Moment | None = None
    delay: Text | None = None

    @property
    def expressions(self) -> dict[str, str | float]:
        given = {"factor": self.factor, "value": self.value, "delay": self.delay}
        if self.smooth:
            given |= {"smooth.sd": self.smooth.sd, "smooth.memory": self.smooth.memory}
        return {key: text for key, text in given.items() if text is not None}


def _as_list(entry: Any) -> Any:
    return [entry] if isinstance(entry, dict | str) else entry


class OutlookSection(Section):
    weeks: int | None = Field(default=None, ge=0, le=MOST_WEEKS)
    season_start: Moment | None = None
    reference_date: Moment | None = None
    location: Word | None = None
    target: str | None = None
    cut: Annotated[list[str], BeforeValidator(_as_list)] | None = None
    probability: float = Field(default=0.9, gt=0, lt=1)


class BacktestSection(Section):
    first: Moment | None = Field(default=None, alias="from")
    to: Moment | None = None
    every: int = Field(default=4, ge=1)
    window: int | None = Field(default=None, ge=3)
    horizons: int = Field(default=4, ge=1, le=MOST_HORIZONS)


class ValuesSection(Section):
    file: str
    sha256: str | None = Field(default=None, pattern="^[0-9a-fA-F]{64}$")
    key: Word
    set: dict[str, Word] = Field(min_length=1)
    where: dict[str, Words] = Field(default_factory=dict)
    sheet: Word | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class BatchSection(Section):
    columns: Words | None = None
    rows: Words | None = None
    files: Words | None = None
    by: Word | None = None
    values: ValuesSection | None = None
    least_cases: float = Field(default=20, ge=0)


class SolverSection(Section):
    method: str = "auto"
    step: Text | None = None
    rtol: float | None = None


class SamplerSection(Section):
    ess: int = Field(default=1000, ge=1, le=MOST_ESS)
    max_seconds: float = Field(default=600.0, gt=0)
    ensembles: int = Field(default=4, ge=2, le=MOST_ENSEMBLES)
    walkers: int = Field(default=256, ge=32, le=MOST_WALKERS)
    particles: int = Field(default=2048, ge=128, le=MOST_PARTICLES)
    cores: int | None = Field(default=None, ge=1)


class PublishedSection(Section):
    source: str = ""
    values: dict[str, Text] = Field(default_factory=dict)
    per: Text | None = None
    error: float | None = Field(default=None, alias="E")


def _by_patch(entry: Any) -> Any:
    if not isinstance(entry, list | dict):
        raise ValueError("it should have a value for each patch: a list, or { north = 5000, south = 8000 }")
    return entry


class PatchesSection(Section):
    count: int | None = Field(default=None, ge=2, le=MOST_PATCHES)
    names: list[Word] | None = None
    shape: str | None = None
    matrix: list[list[Text]] | None = None
    edges: str | None = None
    sheet: Word | None = None
    encoding: str | None = None
    move: dict[str, Text] = Field(min_length=1)
    set: dict[str, Annotated[list[Text] | dict[str, Text], BeforeValidator(_by_patch)]] = Field(
        default_factory=dict
    )


class EpidemicSection(Section):
    until: float | None = Field(default=None, gt=0)
    every: float | None = Field(default=None, gt=0)
    threshold: float = Field(default=0.01, gt=0, lt=1)
    level: str | None = None
    population: Text | None = None


class ConfigSpec(Section):
    title: str = ""
    lang: Literal["en", "pt"] = "en"
    seed: int = Field(default=1, ge=0)
    model: str
    disease: Disease | None = None
    start: Moment | None = None
    set: dict[str, Text] = Field(default_factory=dict)
    estimate: dict[str, Annotated[str, PlainValidator(_prior)]] = Field(default_factory=dict)
    derive: dict[str, Text] = Field(default_factory=dict)
    observe: list[ObserveSection] = Field(default_factory=list)
    solver: SolverSection = SolverSection()
    sampler: SamplerSection = SamplerSection()
    patches: PatchesSection | None = None
    epidemic: EpidemicSection = EpidemicSection()
    published: PublishedSection | None = None
    covariates: dict[str, CovariateSection] = Field(default_factory=dict)
    change: list[ChangeSection] = Field(default_factory=list)
    scenarios: dict[
        Annotated[str, Field(min_length=1)],
        Annotated[list[ChangeSection], BeforeValidator(_as_list), Field(min_length=1)],
    ] = Field(default_factory=dict)
    outlook: OutlookSection = OutlookSection()
    backtest: BacktestSection = BacktestSection()
    batch: BatchSection | None = None

    def changes(self, scenario: str | None = None) -> dict[str, ChangeSection]:
        """Those of the fit, and then those of a scenario, each under its place in the config."""
        found = {f"[[change]] {number}": own for number, own in enumerate(self.change, 1)}
        added = self.scenarios[scenario] if scenario is not None else []
        return found | {f"[[scenarios.{scenario}]] {number}": own for number, own in enumerate(added, 1)}
