"""The tables [[observe]] and [covariates] each name a series, and say how to read and use it."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import Field, PlainValidator, create_model

from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.core.specs import Section
from calibrate.ingest.options import DECLARATIONS, Declaration
from calibrate.model.symbolic.expressions import collect_names, parse_call, read_names, symbol
from calibrate.probability.observation_model import ObservationModel
from calibrate.probability.observation_models import OBSERVATION_MODELS, Binomial
from calibrate.spec.values import (
    Expression,
    FileName,
    Incidence,
    Moment,
    NoiseText,
    Prevalence,
    TextOrFunction,
    Word,
    Words,
)

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
#: In `noise`, this word is the series' own prediction, unless the model has a name of that spelling.
PREDICTED_WORD = "predicted"
#: This value of `nowcast` assumes the usual delays of reporting.
USUAL = "usual"


def _check_nowcast_choice(value: Any) -> Any:
    """Return the value of `nowcast`, or raise unless it is true, false or "usual"."""
    if not isinstance(value, bool) and value != USUAL:
        raise ValueError(say('it should be true, false or "usual"'))
    return value


NowcastChoice = Annotated[
    bool | str, PlainValidator(_check_nowcast_choice, json_schema_input_type=bool | Literal["usual"])
]


class InfoDengueSection(Section):
    """The key `infodengue` chooses a series from InfoDengue's API."""

    geocode: int = Field(ge=1_000_000, le=9_999_999, description="The municipality's seven-digit IBGE code.")
    years: list[Annotated[int, Field(ge=2000, le=2200)]] = Field(
        min_length=1, description="The epidemiological years to download."
    )
    disease: Literal["dengue", "chikungunya", "zika"] = "dengue"


def _declare_reader_key(option: Declaration) -> tuple[Any, Any]:
    """Return the type and the pydantic field that make one of the reader's options a key of a config."""
    if option.kind == "words":
        return Words, Field(default_factory=list, description=option.about)
    if option.kind == "conditions":
        return dict[str, Words], Field(default_factory=dict, description=option.about)
    types: dict[str, Any] = {"word": Word, "moment": Moment, "number": int, "switch": bool}
    return types[option.kind] | None, Field(None, description=option.about)


if TYPE_CHECKING:
    _ReaderKeys: Any
else:
    _fields = {name: _declare_reader_key(option) for name, option in DECLARATIONS.items()}
    _ReaderKeys = create_model("ReaderKeys", __base__=Section, **_fields)


class SourceSection(_ReaderKeys):
    """These keys say where a series is and how to read it. They include all of the reader's options."""

    file: FileName | None = Field(
        default=None, description="A path, a bundled name or a URL. In Python, also a DataFrame."
    )
    sha256: str | None = Field(
        default=None, pattern="^[0-9a-fA-F]{64}$", description="The file's checksum, which a URL needs."
    )
    infodengue: InfoDengueSection | None = Field(
        default=None, description="A series from InfoDengue's API, in place of a file."
    )

    @property
    def source(self) -> str:
        """Return the name of the file, or of the municipality at InfoDengue."""
        return f"InfoDengue, geocode {self.infodengue.geocode}" if self.infodengue else str(self.file or "")


class SelectionSection(SourceSection):
    """These keys turn a file into the values that are fitted, so a stored series has no need of them."""

    first: Moment | None = Field(
        default=None, alias="from", description="Keep the periods that start at this time or later."
    )
    to: Moment | None = Field(default=None, description="Keep the periods that start by this time.")
    latest: int | None = Field(
        default=None, ge=3, description="Fit only this many periods, up to the first series' last value."
    )
    as_counts: bool = Field(
        default=False, description="Round fractions, and take a negative value as missing."
    )
    nowcast: NowcastChoice | None = Field(
        default=None,
        description="Fit a nowcast of the incomplete counts, with its uncertainty. Default: true with "
        "report_time. Without report_time, true takes the file's own nowcast, such as InfoDengue's, and "
        '"usual" assumes the usual delays.',
    )
    exported_by: Moment | None = Field(
        default=None,
        description='The file was exported on this day or before. Only nowcast = "usual" reads it.',
    )


class ObserveSection(SelectionSection):
    """An [[observe]] table names a series to fit, and says how the series relates to the model."""

    name: str | None = Field(default=None, description="The name of the series in reports.")
    total: Incidence | None = Field(
        default=None, description="Incidence: an expression that is integrated over each period."
    )
    level: Prevalence | None = Field(
        default=None, description="Prevalence: an expression that is read at one moment of each period."
    )
    at: Literal["start", "middle", "end"] | None = Field(
        default=None, description="The moment at which a level is read. Default: the start."
    )
    noise: NoiseText = Field(
        description="The observation model: poisson, negbin(k=…), normal(sd=…), lognormal(sd=…), "
        "student_t(df=…, scale=…), binomial(n=…) or betabinomial(n=…, k=…)."
    )
    delay: Expression | None = Field(
        default=None,
        description="The delay from infection to report: gamma(mean=…, sd=…), lognormal(mean=…, sd=…), "
        "exponential(mean=…) or a fixed time.",
    )
    day_of_week: dict[Weekday, Expression] = Field(
        default_factory=dict,
        description='The relative weight of each day\'s reports, such as { sunday = "w" }. Default: 1.',
    )
    patch: Word | None = Field(default=None, description="The patch observed. Default: the sum over all.")

    @property
    def expressions(self) -> dict[str, TextOrFunction | float]:
        """Return the table's expressions and Python functions, by key."""
        given = {"total": self.total, "level": self.level, "noise": self.noise, "delay": self.delay}
        given |= {f"day_of_week.{day}": text for day, text in self.day_of_week.items()}
        return {key: text for key, text in given.items() if text is not None}

    @property
    def noise_model(self) -> ObservationModel | None:
        """Return the built-in observation model that `noise` names, or None if it names none."""
        return OBSERVATION_MODELS.get(str(self.noise).partition("(")[0].strip())

    @property
    def names_tested(self) -> set[str]:
        """Return the names in the argument `n` of a binomial noise, and none for any other noise."""
        if isinstance(self.noise, PythonObject) or not isinstance(model := self.noise_model, Binomial):
            return set()
        call = parse_call(self.noise, {name: symbol(name) for name in read_names(self.noise)})
        return collect_names(call.bind(model.arguments, ("ar1",))["n"])


class CovariateSection(SourceSection):
    """A table of [covariates] names a series, such as temperature, that a change can use."""

    lag: Expression = Field(default=0, description="The delay before a value acts, in the model's time unit.")
    future: Literal["last", "seasonal"] | None = Field(
        default=None, description="The rule for the time after the last value."
    )
    usual: Literal["growth", "incidence"] | None = Field(
        default=None,
        description="In place of a file, the usual growth rate or incidence at each time of year.",
    )
