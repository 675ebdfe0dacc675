"""The keys of a config."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from calibrate.core.limits import (
    MOST_ENSEMBLES,
    MOST_ESS,
    MOST_HORIZONS,
    MOST_PARTICLES,
    MOST_PATCHES,
    MOST_WALKERS,
    MOST_WEEKS,
)
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.core.specs import Section, Spec
from calibrate.model.schema import Disease, FixedValue, Text
from calibrate.spec.batch import BatchSection
from calibrate.spec.series import CovariateSection, ObserveSection
from calibrate.spec.start import split_start
from calibrate.spec.values import (
    FileName,
    ModelChoice,
    Moment,
    PriorText,
    Word,
)


class SmoothSection(Section):
    every: Text
    """The time between knots."""
    sd: Text = 0.25
    """The standard deviation of the step at each knot, in logs."""
    memory: Text | None = None
    """The time constant with which the curve drifts back to 1."""


def _as_list(entry: Any) -> Any:
    return [entry] if isinstance(entry, dict | str) else entry


class MoveSection(Section):
    origin: str = Field(alias="from")
    """The state that they leave."""
    to: str | None = None
    """The state that they enter. Default: they leave the model."""
    share: Text
    """An expression of parameters, from 0 to 1."""


class ChangeSection(Section):
    parameter: str | None = None
    """The parameter that varies in time."""
    factor: Text | None = None
    """An expression that multiplies it."""
    value: Text | None = None
    """An expression that replaces it."""
    smooth: SmoothSection | None = None
    """Multiply it by an estimated curve: a smooth random walk in logs."""
    move: (
        Annotated[
            list[MoveSection],
            Field(min_length=1),
            BeforeValidator(_as_list, json_schema_input_type=MoveSection | list[MoveSection]),
        ]
        | None
    ) = None
    """In place of a parameter, an event: a share of a state moves at once. A list moves together."""
    at: Moment | None = None
    """When the move happens."""
    every: Text | None = None
    """The time between repeats of the move, or "year"."""
    first: Moment | None = Field(default=None, alias="from")
    """When the change begins."""
    to: Moment | None = None
    """Its last day."""
    delay: Text | None = None
    """An expression that shifts both ends, so that the date can be estimated."""

    @property
    def expressions(self) -> dict[str, str | float]:
        given = {"factor": self.factor, "value": self.value, "delay": self.delay}
        if self.smooth:
            given |= {"smooth.sd": self.smooth.sd, "smooth.memory": self.smooth.memory}
        for number, move in enumerate(self.move or [], 1):
            given["move.share" if number == 1 else f"move.share {number}"] = move.share
        return {key: text for key, text in given.items() if text is not None}


class DeriveSection(Section):
    level: str | None = None
    """An expression of the states, such as "R / N"."""
    at: Moment | None = None
    """When the level is read. Default: at the end of the data."""
    total: str | None = None
    """A flow, or another rate, to integrate."""
    peak: str | None = None
    """An expression whose highest value over a period is wanted, such as "I / N"."""
    peak_time: str | None = None
    """An expression whose time of peak is wanted."""
    mean: str | None = None
    """An expression to average over a period."""
    first: Moment | None = Field(default=None, alias="from")
    """When the period of a total, a peak or a mean begins. Default: at the start."""
    to: Moment | None = None
    """The last day of that period. Default: the last day of the data."""
    patch: Word | None = None
    """The patch that is meant. Default: the sum over all patches."""

    @property
    def expression(self) -> str | None:
        """Return the entry's expression, under whichever key it is given."""
        return self.level or self.total or self.peak or self.peak_time or self.mean


_Derivation = Annotated[
    Annotated[Text, Tag("as text")] | Annotated[DeriveSection, Tag("as a table")],
    Discriminator(lambda entry: "as a table" if isinstance(entry, dict | DeriveSection) else "as text"),
]


class OutlookSection(Section):
    weeks: int | None = Field(default=None, ge=0, le=MOST_WEEKS)
    """How far past the data to project."""
    season_start: Moment | None = None
    """From when the season's peak and total count."""
    past_season: bool | None = None
    """The config describes a past season of a longer file, so a forecast from it is refused."""
    reference_date: Moment | None = None
    """For the hubverse file."""
    location: Word | None = None
    """For the hubverse file."""
    target: str | None = None
    """For the hubverse file."""
    combine: bool = False
    """Combine the model's forecast with a regression's, with weights from their earlier forecasts."""
    others: FileName | None = None
    """A table with a column of cases for each of other places, to learn from. Default: a batch's series."""
    cut: Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=str | list[str])] | None = None
    """The parameters whose control threshold is wanted: the change that brings R0 below 1."""
    probability: float = Field(default=0.9, gt=0, lt=1)
    """The posterior probability with which it must do so."""


class BacktestSection(Section):
    first: Moment | None = Field(default=None, alias="from")
    """The first forecast origin."""
    to: Moment | None = None
    """The last forecast origin."""
    every: int = Field(default=4, ge=1)
    """Periods between origins."""
    window: int | None = Field(default=None, ge=3)
    """Fit only this many periods before each origin."""
    horizons: int = Field(default=4, ge=1, le=MOST_HORIZONS)
    """Periods to forecast from each origin."""


class SolverSection(Section):
    method: str = "auto"
    """auto, euler, heun, rk4, abm4, rk45 or lsoda."""
    step: Text | None = None
    """A fixed step size. Default: chosen for rtol."""
    rtol: float | None = None
    """The relative tolerance."""


class SamplerSection(Section):
    ess: int = Field(default=1000, ge=1, le=MOST_ESS)
    """The effective sample size to reach."""
    max_seconds: float = Field(default=600.0, gt=0)
    """The time limit for the whole run."""
    ensembles: int = Field(default=4, ge=2, le=MOST_ENSEMBLES)
    """Independent MCMC runs, which R-hat compares."""
    walkers: int = Field(default=256, ge=32, le=MOST_WALKERS)
    """In each ensemble."""
    particles: int = Field(default=2048, ge=128, le=MOST_PARTICLES)
    """In each ensemble's sequential Monte Carlo."""
    cores: int | None = Field(default=None, ge=1)
    """Default: all."""
    method: Literal["auto", "mixture", "hmc"] = "auto"
    """SMC and MCMC with mixture proposals, or Hamiltonian Monte Carlo, which sets its own walkers."""


class PublishedSection(Section):
    source: str = ""
    values: dict[str, Text] = Field(default_factory=dict)
    """A paper's parameter values, to score beside the fit."""
    per: Text | None = None
    """The paper's error is the RMSE divided by this."""
    error: float | None = Field(default=None, alias="E")
    """The error that the paper prints."""


def _by_patch(entry: Any) -> Any:
    if not isinstance(entry, list | dict):
        raise ValueError(
            say("it should have a value for each patch: a list, or {{ north = 5000, south = 8000 }}")
        )
    return entry


class PatchesSection(Section):
    count: int | None = Field(default=None, ge=2, le=MOST_PATCHES)
    """The number of patches."""
    names: list[Word] | None = None
    """The patches' names."""
    shape: str | None = None
    """complete, ring, line or star."""
    matrix: list[list[Text]] | None = None
    """In place of a shape: row i has the weights from patch i."""
    edges: str | None = None
    """In place of a shape: a table with the columns from, to and weight."""
    sheet: Word | None = None
    encoding: str | None = None
    move: dict[str, Text] = Field(default_factory=dict)
    """Each state that migrates, and its rate. Without any, the patches have no links."""
    set: dict[str, Annotated[list[Text] | dict[str, Text], BeforeValidator(_by_patch)]] = Field(
        default_factory=dict
    )
    """A parameter's value in each patch."""


class EpidemicSection(Section):
    until: float | None = Field(default=None, gt=0)
    """How far to simulate."""
    every: float | None = Field(default=None, gt=0)
    """The time between points."""
    threshold: float = Field(default=0.01, gt=0, lt=1)
    """An epidemic lasts while the level is above this share of the population."""
    level: str | None = None
    """Default: the infectious hosts."""
    population: Text | None = None
    """Default: all hosts."""


class ConfigSpec(Spec):
    """An analysis, with the keys of a config file. In Python, each table is a dict."""

    origin = "config"

    title: str = ""
    """The report's title."""
    lang: Literal["en", "pt"] = "en"
    """The language of the report and the terminal."""
    seed: int = Field(default=1, ge=0)
    """The same seed gives the same result on any number of cores."""
    model: ModelChoice | None = None
    """A built-in name, a path, or the model itself as a table."""
    disease: Disease | None = None
    """Whose published range of R0 applies. Default: the model's."""
    start: Moment | None = None
    """When the initial values hold. Default: at the first observation. "-tau" estimates it."""
    set: dict[str, FixedValue] = Field(default_factory=dict)
    """Fixed parameter values, or expressions of other parameters. With an index, also lists and files."""
    estimate: dict[str, PriorText] = Field(default_factory=dict)
    """A prior for each estimated parameter. In Python, also a scipy distribution."""
    derive: dict[str, _Derivation] = Field(default_factory=dict)
    """Expressions of parameters, reproduction numbers and states, to summarise over the posterior."""
    observe: list[ObserveSection] = Field(default_factory=list)
    """The case series, and how each relates to the model."""
    solver: SolverSection = SolverSection()
    """How the equations are integrated."""
    sampler: SamplerSection = SamplerSection()
    """How the posterior is sampled."""
    patches: PatchesSection | None = None
    """A metapopulation: the model in several linked places."""
    epidemic: EpidemicSection = EpidemicSection()
    """What analyze and sweep count as an epidemic."""
    published: PublishedSection | None = None
    """A paper's fit, for comparison."""
    covariates: dict[str, CovariateSection] = Field(default_factory=dict)
    """Series, such as temperature, that changes can use."""
    change: list[ChangeSection] = Field(default_factory=list)
    """Time-varying parameters."""
    scenarios: dict[
        Annotated[str, Field(min_length=1)],
        Annotated[
            list[ChangeSection],
            Field(min_length=1),
            BeforeValidator(_as_list, json_schema_input_type=ChangeSection | list[ChangeSection]),
        ],
    ] = Field(default_factory=dict)
    """Interventions: changes that are simulated and not fitted."""
    outlook: OutlookSection = OutlookSection()
    """Projections: forecasts and scenarios."""
    backtest: BacktestSection = BacktestSection()
    """Forecasts from past dates."""
    batch: BatchSection | None = None
    """One config over many series."""

    @property
    def fixed_start(self) -> str | None:
        """The time of t = 0, where `start` gives one."""
        return split_start(self.start)[0]

    @property
    def introduction(self) -> str | None:
        """The expression in `start`, where it has one."""
        return split_start(self.start)[1]

    @property
    def latest(self) -> int | None:
        return self.observe[0].latest if self.observe else None

    @property
    def window(self) -> int | None:
        """The periods that a fit keeps, where its start moves with its data."""
        return self.backtest.window or self.latest

    @property
    def learns_from_history(self) -> bool:
        """Whether it uses the periods before those that it fits, and the series of other places."""
        return self.outlook.combine or any(section.usual for section in self.covariates.values())

    @property
    def is_for_forecasts(self) -> bool:
        """Whether it fits only the latest periods, and learns from the earlier ones."""
        return self.learns_from_history and self.latest is not None

    @property
    def functions(self) -> list[PythonObject]:
        """The simulators and observation models that were written in Python."""
        given = [text for section in self.observe for text in (section.total, section.level, section.noise)]
        return [text for text in given if isinstance(text, PythonObject)]

    @property
    def expressions(self) -> dict[str, str | float]:
        """Those that may use a parameter that the model lacks, each under its place in the config."""
        tables: dict[str, Mapping[str, str | float]] = {
            f"[[observe]] {number}": section.expressions for number, section in enumerate(self.observe, 1)
        }
        tables["[derive]"] = {
            name: (entry.expression or 0) if isinstance(entry, DeriveSection) else entry
            for name, entry in self.derive.items()
        }
        for scenario in (None, *self.scenarios):
            tables |= {place: change.expressions for place, change in self.changes(scenario).items()}
        if self.patches:
            tables["[patches]"] = {f"move.{state}": rate for state, rate in self.patches.move.items()}
        texts = {f"{place} {key}": text for place, table in tables.items() for key, text in table.items()}
        return texts | ({"start": self.introduction} if self.introduction else {})

    def changes(self, scenario: str | None = None) -> dict[str, ChangeSection]:
        """Those of the fit, and then those of a scenario, each under its place in the config."""
        by_place = {f"[[change]] {number}": change for number, change in enumerate(self.change, 1)}
        added = self.scenarios[scenario] if scenario is not None else []
        return by_place | {
            f"[[scenarios.{scenario}]] {number}": change for number, change in enumerate(added, 1)
        }
