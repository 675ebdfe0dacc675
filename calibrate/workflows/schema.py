"""The keys of a config."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from calibrate.files.documents import Section
from calibrate.modeling.schema import Text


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


class ObserveSection(Section):
    file: str | None = None
    sha256: str | None = Field(default=None, pattern="^[0-9a-fA-F]{64}$")
    infodengue: InfoDengueSection | None = None
    column: Word | None = None
    time: Word | None = None
    where: dict[str, Annotated[list[str], PlainValidator(_words)]] = Field(default_factory=dict)
    row: Word | None = None
    sheet: Word | None = None
    year: int | None = None
    count: str | None = None
    period: str | None = None
    cumulative: bool | None = None
    dates: str | None = None
    decimal: str | None = None
    dash: str | None = None
    totals: str | None = None
    repeats: str | None = None
    first: Moment | None = Field(default=None, alias="from")
    to: Moment | None = None
    name: str | None = None
    total: str | None = None
    level: str | None = None
    at: Literal["start", "middle", "end"] | None = None
    noise: str
    patch: Word | None = None

    @property
    def source(self) -> str:
        return f"InfoDengue, geocode {self.infodengue.geocode}" if self.infodengue else self.file or ""


class SolverSection(Section):
    method: str = "auto"
    step: Text | None = None
    rtol: float | None = None


class SamplerSection(Section):
    ess: int = Field(default=1000, ge=1, le=1_000_000)
    max_seconds: float = Field(default=600.0, gt=0)
    ensembles: int = Field(default=4, ge=2, le=64)
    walkers: int = Field(default=256, ge=32, le=16_384)
    particles: int = Field(default=2048, ge=128, le=1_000_000)
    cores: int | None = Field(default=None, ge=1)


class PublishedSection(Section):
    source: str = ""
    values: dict[str, Text] = Field(default_factory=dict)
    per: Text | None = None
    error: float | None = Field(default=None, alias="E")


class PatchesSection(Section):
    count: int | None = Field(default=None, ge=2, le=100_000)
    names: list[Word] | None = None
    shape: str | None = None
    matrix: list[list[Text]] | None = None
    edges: str | None = None
    move: dict[str, Text] = Field(min_length=1)
    set: dict[str, list[Text]] = Field(default_factory=dict)


class EpidemicSection(Section):
    until: float | None = Field(default=None, gt=0)
    every: float | None = Field(default=None, gt=0)
    threshold: float = Field(default=0.01, gt=0, lt=1)
    level: str | None = None
    population: Text | None = None


class ConfigFile(Section):
    title: str = ""
    lang: Literal["en", "pt"] = "en"
    seed: int = Field(default=1, ge=0)
    model: str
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
