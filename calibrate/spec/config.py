"""`ConfigSpec` has the keys of a config. Each of its tables is a class here or in a module beside this."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from calibrate.core.errors import InputError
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
from calibrate.core.specs import EXPRESSION, Section, Spec
from calibrate.model.schema import Disease, FixedValue
from calibrate.spec.batch import BatchSection
from calibrate.spec.changes import Change, ChangeTable, ScenarioTables
from calibrate.spec.series import CovariateSection, ObserveSection
from calibrate.spec.values import (
    Expression,
    FileName,
    ModelChoice,
    Moment,
    PriorText,
    QuotedExpression,
    Word,
    split_start,
    wrap_in_list,
)


class DeriveSection(Section):
    """A table in [derive] takes a quantity from the model's course: a level, a total, a peak or a mean."""

    level: QuotedExpression | None = Field(
        default=None, description='An expression of the states, such as "R / N".'
    )
    at: Moment | None = Field(
        default=None, description="When the level is read. Default: at the end of the data."
    )
    total: QuotedExpression | None = Field(default=None, description="A flow, or another rate, to integrate.")
    peak: QuotedExpression | None = Field(
        default=None,
        description='An expression whose highest value over a period is wanted, such as "I / N".',
    )
    peak_time: QuotedExpression | None = Field(
        default=None, description="An expression whose time of peak is wanted."
    )
    mean: QuotedExpression | None = Field(default=None, description="An expression to average over a period.")
    first: Moment | None = Field(
        default=None,
        alias="from",
        description="When the period of a total, a peak or a mean begins. Default: at the start.",
    )
    to: Moment | None = Field(default=None, description="The period's last day. Default: that of the data.")
    patch: Word | None = Field(default=None, description="The patch meant. Default: the sum over all.")

    @property
    def expression(self) -> QuotedExpression | None:
        """Return the entry's expression, under whichever key it is given."""
        return self.level or self.total or self.peak or self.peak_time or self.mean


_Derivation = Annotated[
    Annotated[Expression, Tag("as text")] | Annotated[DeriveSection, Tag("as a table")],
    Discriminator(lambda entry: "as a table" if isinstance(entry, dict | DeriveSection) else "as text"),
]
_Names = Annotated[list[str], BeforeValidator(wrap_in_list, json_schema_input_type=str | list[str])]


class OutlookSection(Section):
    """[outlook] has the settings of forecasts and scenarios."""

    weeks: int | None = Field(
        default=None, ge=0, le=MOST_WEEKS, description="How far past the data to project."
    )
    season_start: Moment | None = Field(
        default=None, description="The time from which the season's peak and total count."
    )
    past_season: bool | None = Field(
        default=None,
        description="The config describes a past season of a longer file, so a forecast is refused.",
    )
    reference_date: Moment | None = Field(default=None, description="The hubverse file's reference date.")
    location: Word | None = Field(default=None, description="The hubverse file's location.")
    target: str | None = Field(default=None, description="The hubverse file's target.")
    combine: bool = Field(
        default=False,
        description="Combine the model's forecast with a regression's, weighted by their track records.",
    )
    others: FileName | None = Field(
        default=None,
        description="A table of other places to learn from, with a column each. Default: a batch's series.",
    )
    cut: _Names | None = Field(
        default=None,
        description="The parameters whose control threshold is wanted: the change that brings R0 below 1.",
    )
    probability: float = Field(
        default=0.9,
        gt=0,
        lt=1,
        description="The posterior probability with which that change must bring R0 below 1.",
    )


class BacktestSection(Section):
    """[backtest] chooses the past dates to forecast from, which are called origins."""

    first: Moment | None = Field(default=None, alias="from", description="The first forecast origin.")
    to: Moment | None = Field(default=None, description="The last forecast origin.")
    every: int = Field(default=4, ge=1, description="The number of periods between origins.")
    window: int | None = Field(
        default=None, ge=3, description="Fit only this many periods up to each origin."
    )
    horizons: int = Field(
        default=4, ge=1, le=MOST_HORIZONS, description="The number of periods to forecast from each origin."
    )


class SolverSection(Section):
    """[solver] says how the equations are integrated."""

    method: str = Field(default="auto", description="auto, euler, heun, rk4, abm4, rk45 or lsoda.")
    step: Expression | None = Field(default=None, description="A fixed step size. Default: chosen for rtol.")
    rtol: float | None = Field(default=None, description="The relative tolerance.")


class SamplerSection(Section):
    """[sampler] says how the posterior is sampled."""

    ess: int = Field(default=1000, ge=1, le=MOST_ESS, description="The effective sample size to reach.")
    max_seconds: float = Field(default=600.0, gt=0, description="The time limit for the whole run.")
    ensembles: int = Field(
        default=4, ge=2, le=MOST_ENSEMBLES, description="The independent MCMC runs that R-hat compares."
    )
    walkers: int = Field(default=256, ge=32, le=MOST_WALKERS, description="The walkers in each ensemble.")
    particles: int = Field(
        default=2048, ge=128, le=MOST_PARTICLES, description="The particles in each ensemble's SMC."
    )
    cores: int | None = Field(default=None, ge=1, description="The processor cores to use. Default: all.")
    method: Literal["auto", "mixture", "hmc"] = Field(
        default="auto",
        description="SMC and MCMC with mixture proposals, or Hamiltonian Monte Carlo with its own walkers.",
    )


class PublishedSection(Section):
    """[published] has a paper's fit, for comparison."""

    source: str = ""
    values: dict[str, Expression] = Field(
        default_factory=dict, description="A paper's parameter values, to score beside the fit."
    )
    per: Expression | None = Field(default=None, description="The paper's error is the RMSE divided by this.")
    error: float | None = Field(default=None, alias="E", description="The error that the paper prints.")


def _check_is_by_patch(entry: Any) -> Any:
    """Return an entry of [patches.set], or raise an error if it is one value and not one for each patch."""
    if not isinstance(entry, list | dict):
        raise ValueError(
            say("it should have a value for each patch: a list, or {{ north = 5000, south = 8000 }}")
        )
    return entry


_ByPatch = Annotated[list[Expression] | dict[str, Expression], BeforeValidator(_check_is_by_patch)]


class PatchesSection(Section):
    """[patches] makes a metapopulation: the model in several linked places."""

    count: int | None = Field(default=None, ge=2, le=MOST_PATCHES, description="The number of patches.")
    names: list[Word] | None = Field(default=None, description="The patches' names.")
    shape: str | None = Field(default=None, description="complete, ring, line or star.")
    matrix: list[list[Expression]] | None = Field(
        default=None, description="In place of a shape: row i has the weights from patch i."
    )
    edges: str | None = Field(
        default=None, description="In place of a shape: a table with the columns from, to and weight."
    )
    sheet: Word | None = None
    encoding: str | None = None
    move: dict[str, Expression] = Field(
        default_factory=dict,
        description="Each state that migrates, and its rate. Without any, the patches have no links.",
    )
    set: dict[str, _ByPatch] = Field(default_factory=dict, description="A parameter's value in each patch.")


class EpidemicSection(Section):
    """[epidemic] says what `analyze` and `sweep` count as an epidemic."""

    until: float | None = Field(default=None, gt=0, description="How far to simulate.")
    every: float | None = Field(default=None, gt=0, description="The time between points.")
    threshold: float = Field(
        default=0.01,
        gt=0,
        lt=1,
        description="An epidemic lasts while the level is above this share of the population.",
    )
    level: QuotedExpression | None = Field(
        default=None, description="The expression that is followed. Default: the infectious hosts."
    )
    population: Expression | None = Field(
        default=None, description="The size of the population. Default: all hosts."
    )


class ConfigSpec(Spec):
    """A config describes an analysis, with the keys of a config file. In Python, each table is a dict."""

    origin = "config"

    title: str = Field(default="", description="The report's title.")
    lang: Literal["en", "pt"] = Field(
        default="en", description="The language of the report and the terminal."
    )
    seed: int = Field(
        default=1, ge=0, description="The same seed gives the same result on any number of cores."
    )
    model: ModelChoice | None = Field(
        default=None, description="A built-in name, a path, or the model itself as a table."
    )
    disease: Disease | None = Field(
        default=None, description="The disease whose published range of R0 applies. Default: the model's."
    )
    start: Moment | None = Field(
        default=None,
        description='When the initial values hold. Default: at the first observation. "-tau" estimates it.',
    )
    set: dict[str, Annotated[FixedValue, EXPRESSION]] = Field(
        default_factory=dict,
        description="Fixed values, or expressions of other parameters. With an index, also lists and files.",
    )
    estimate: dict[str, PriorText] = Field(
        default_factory=dict,
        description="A prior for each estimated parameter. In Python, also a scipy distribution.",
    )
    derive: dict[str, _Derivation] = Field(
        default_factory=dict,
        description="Expressions of parameters, reproduction numbers and states, to summarise as posteriors.",
    )
    observe: list[ObserveSection] = Field(
        default_factory=list, description="The case series, and how each relates to the model."
    )
    solver: SolverSection = Field(default=SolverSection(), description="How the equations are integrated.")
    sampler: SamplerSection = Field(default=SamplerSection(), description="How the posterior is sampled.")
    patches: PatchesSection | None = Field(default=None, description="The model in several linked places.")
    epidemic: EpidemicSection = Field(
        default=EpidemicSection(), description="What analyze and sweep count as an epidemic."
    )
    published: PublishedSection | None = Field(default=None, description="A paper's fit, for comparison.")
    covariates: dict[str, CovariateSection] = Field(
        default_factory=dict, description="Series, such as temperature, that changes can use."
    )
    change: list[ChangeTable] = Field(default_factory=list, description="Time-varying parameters and events.")
    scenarios: dict[Annotated[str, Field(min_length=1)], ScenarioTables] = Field(
        default_factory=dict, description="Interventions: changes that are simulated and not fitted."
    )
    outlook: OutlookSection = Field(default=OutlookSection(), description="Forecasts and scenarios.")
    backtest: BacktestSection = Field(default=BacktestSection(), description="Forecasts from past dates.")
    batch: BatchSection | None = Field(default=None, description="One config over many series.")

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        """Raise an error unless the config has one `window`, and nothing that `latest` would move."""
        for number, section in enumerate(self.observe[1:], 2):
            if section.latest is not None:
                raise InputError(
                    "it sets the start of all series. Give it in the first [[observe]] table alone.",
                    "conflict",
                    f"[[observe]] {number} latest",
                )
        if self.latest is not None and (place := self._find_own_start()):
            raise InputError(
                '"latest" moves the start of the fit with the data, and this needs a start of its own. '
                'Remove one of them, or give a delay its "from".',
                "conflict",
                place,
            )
        return self

    def _find_own_start(self) -> str | None:
        """Return the place of the first key that needs another start than `latest` gives, or None."""
        if self.start is not None:
            return "start"
        if self.window != self.latest:
            return "[backtest] window"
        for place, change in self.list_changes().items():
            if change.delay is not None and change.begins is None:
                return f"{place} delay"
        return None

    @property
    def fixed_start(self) -> str | None:
        """Return the time of t = 0 as `start` gives it, or None if it gives none."""
        return split_start(self.start)[0]

    @property
    def introduction(self) -> str | None:
        """Return the expression in `start` for an estimated time of introduction, or None if it has none."""
        return split_start(self.start)[1]

    @property
    def latest(self) -> int | None:
        """Return the number of latest periods that a run fits, or None if it fits them all."""
        return self.observe[0].latest if self.observe else None

    @property
    def window(self) -> int | None:
        """Return the number of periods that a backtest fits at each origin, or None if it fits them all."""
        return self.backtest.window or self.latest

    @property
    def needs_calendar(self) -> bool:
        """Return whether the model depends on the data's dates, through a change, a covariate or `start`."""
        return bool(self.change or self.covariates or self.introduction)

    @property
    def learns_from_history(self) -> bool:
        """Return whether the config uses the periods before the fitted ones, and other places' series."""
        return self.outlook.combine or any(section.usual for section in self.covariates.values())

    @property
    def is_for_forecasts(self) -> bool:
        """Return whether the config fits only the latest periods, and learns from the earlier ones."""
        return self.learns_from_history and self.latest is not None

    @property
    def functions(self) -> list[PythonObject]:
        """Return the simulators and observation models that were written in Python."""
        given = [text for section in self.observe for text in (section.total, section.level, section.noise)]
        return [text for text in given if isinstance(text, PythonObject)]

    @property
    def expressions(self) -> dict[str, Any]:
        """Return the expressions and functions that may bring in a new parameter, by their place."""
        tables: dict[str, Mapping[str, Any]] = {
            f"[[observe]] {number}": section.expressions for number, section in enumerate(self.observe, 1)
        }
        tables["[derive]"] = {
            name: (entry.expression or 0) if isinstance(entry, DeriveSection) else entry
            for name, entry in self.derive.items()
        }
        for scenario in (None, *self.scenarios):
            tables |= {place: change.expressions for place, change in self.list_changes(scenario).items()}
        if self.patches:
            tables["[patches]"] = {f"move.{state}": rate for state, rate in self.patches.move.items()}
        texts = {f"{place} {key}": text for place, table in tables.items() for key, text in table.items()}
        return texts | ({"start": self.introduction} if self.introduction else {})

    def list_changes(self, scenario: str | None = None) -> dict[str, Change]:
        """Return the changes of the fit, and then those of a scenario, by their place in the config."""
        by_place = {f"[[change]] {number}": change for number, change in enumerate(self.change, 1)}
        added = self.scenarios[scenario] if scenario is not None else []
        return by_place | {
            f"[[scenarios.{scenario}]] {number}": change for number, change in enumerate(added, 1)
        }
