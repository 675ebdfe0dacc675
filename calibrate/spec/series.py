"""The keys of a config that name a series: [[observe]] and [covariates]."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import Field, PlainValidator, create_model

from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.core.specs import Section
from calibrate.ingest.options import DECLARATIONS
from calibrate.model.schema import Text
from calibrate.model.symbolic.expressions import mentioned, names_in, parse_call, symbol
from calibrate.probability.observation_models import OBSERVATION_MODELS, Binomial
from calibrate.spec.values import (
    FileName,
    Incidence,
    Moment,
    NoiseText,
    Prevalence,
    Word,
    Words,
)

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
#: In `noise`, the series' own prediction, unless the model has a name of that spelling.
PREDICTED_WORD = "predicted"
#: The value of `nowcast` that assumes the usual delays.
USUAL = "usual"


def _check_nowcast_choice(value: Any) -> Any:
    if not isinstance(value, bool) and value != USUAL:
        raise ValueError(say('it should be true, false or "usual"'))
    return value


NowcastChoice = Annotated[
    bool | str, PlainValidator(_check_nowcast_choice, json_schema_input_type=bool | Literal["usual"])
]


class InfoDengueSection(Section):
    geocode: int = Field(ge=1_000_000, le=9_999_999)
    """The municipality's IBGE code, with seven digits."""
    years: list[Annotated[int, Field(ge=2000, le=2200)]] = Field(min_length=1)
    """The epidemiological years to download."""
    disease: Literal["dengue", "chikungunya", "zika"] = "dengue"


def _reader_key(kind: str, about: str) -> tuple[Any, Any]:
    if kind in ("words", "conditions"):
        annotation, empty = (Words, list) if kind == "words" else (dict[str, Words], dict)
        return annotation, Field(default_factory=empty, description=about)
    single: dict[str, Any] = {"word": Word, "moment": Moment, "number": int, "switch": bool}
    return single[kind] | None, Field(None, description=about)


_READER_KEYS: dict[str, Any] = {
    name: _reader_key(option.kind, option.about) for name, option in DECLARATIONS.items()
}
if TYPE_CHECKING:
    _ReaderKeys: Any
else:
    _ReaderKeys = create_model("ReaderKeys", __base__=Section, **_READER_KEYS)


class SourceSection(_ReaderKeys):
    """Where a series is, and how to read it."""

    file: FileName | None = None
    """A path, a bundled name or a URL. In Python, also a DataFrame."""
    sha256: str | None = Field(default=None, pattern="^[0-9a-fA-F]{64}$")
    """The file's checksum, which a URL needs."""
    infodengue: InfoDengueSection | None = None
    """In place of a file: a series from InfoDengue's API."""

    @property
    def source(self) -> str:
        return f"InfoDengue, geocode {self.infodengue.geocode}" if self.infodengue else self.file or ""


class ObserveSection(SourceSection):
    first: Moment | None = Field(default=None, alias="from")
    """Keep the periods that start at this time or later."""
    to: Moment | None = None
    """Keep the periods that start by this time."""
    latest: int | None = Field(default=None, ge=3)
    """In the first series: start the fit so many periods before its last value."""
    name: str | None = None
    """What reports call the series."""
    total: Incidence | None = None
    """Incidence: an expression that is integrated over each period."""
    level: Prevalence | None = None
    """Prevalence: an expression that is read at one moment of each period."""
    at: Literal["start", "middle", "end"] | None = None
    """The moment at which a level is read. Default: the start."""
    as_counts: bool = False
    """Round fractions, and take a negative value as missing."""
    nowcast: NowcastChoice | None = None
    """Fit a nowcast of the incomplete counts, with its uncertainty. Default: true with report_time. Without
    that, true takes the file's own nowcast, such as InfoDengue's, and "usual" assumes the usual delays."""
    exported_by: Moment | None = None
    """The file was exported on this day or before. Only nowcast = "usual" reads it."""
    noise: NoiseText
    """The observation model: poisson, negbin(k=…), normal(sd=…), lognormal(sd=…), student_t(df=…, scale=…),
    binomial(n=…) or betabinomial(n=…, k=…)."""
    delay: Text | None = None
    """From infection to report: gamma(mean=…, sd=…), the same for lognormal, exponential(mean=…), a time."""
    day_of_week: dict[Weekday, Text] = Field(default_factory=dict)
    """The relative weight of each day's reports, such as { sunday = "w" }. Days that are left out have 1."""
    patch: Word | None = None
    """The patch observed. Default: the sum over all."""

    @property
    def expressions(self) -> dict[str, str | float]:
        given = {"total": self.total, "level": self.level, "noise": self.noise, "delay": self.delay}
        given |= {f"day_of_week.{day}": text for day, text in self.day_of_week.items()}
        return {key: text for key, text in given.items() if text is not None}

    @property
    def names_tested(self) -> set[str]:
        """Those in the n of a binomial noise."""
        model = OBSERVATION_MODELS.get(self.noise.partition("(")[0].strip())
        if isinstance(self.noise, PythonObject) or not isinstance(model, Binomial):
            return set()
        call = parse_call(self.noise, {name: symbol(name) for name in mentioned(self.noise)})
        return names_in(call.bind(model.arguments, ("ar1",))["n"])


class CovariateSection(SourceSection):
    lag: Text = 0
    """The delay before a value acts, in the model's time unit."""
    future: Literal["last", "seasonal"] | None = None
    """What follows the last value."""
    usual: Literal["growth", "incidence"] | None = None
    """In place of a file: the usual growth rate or incidence at that time of year, from earlier years."""
