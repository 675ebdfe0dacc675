"""These sections describe the keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from calibrate.core.limits import MOST_STATES
from calibrate.core.messages import say
from calibrate.core.specs import Section, Spec
from calibrate.model.symbolic.indices import ExpressionText


def _read_number_or_text(value: Any) -> str | float:
    """Return a finite number or a text as it is, and refuse any other value."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(say('it should be a number, or an expression in quotes such as "1/7"'))
    if isinstance(value, float) and not abs(value) < float("inf"):
        raise ValueError(say("it should be a finite number"))
    return value


#: A number, or an expression in quotes.
Text = Annotated[ExpressionText, PlainValidator(_read_number_or_text, json_schema_input_type=str | float)]


def _read_by_stratum(value: Any) -> Any:
    """Return a number, a text or nested lists of those, and refuse any other value."""
    return list(map(_read_by_stratum, value)) if isinstance(value, list) else _read_number_or_text(value)


#: A key with indices also takes a list with an entry for each label, with lists within it for more indices.
ByStratum = Annotated[Any, PlainValidator(_read_by_stratum, json_schema_input_type=str | float | list[Any])]


def _read_fixed_value(value: Any) -> Any:
    """Return what `_read_by_stratum` does, or a table that names a file, and refuse any other value."""
    if not isinstance(value, dict):
        return _read_by_stratum(value)
    if (
        "file" not in value
        or value.keys() - {"file", "column"}
        or not all(type(v) is str for v in value.values())
    ):
        raise ValueError(say('it should be a number, an expression, a list, or {{ file = "contacts.csv" }}'))
    return value


#: A value in a config's [set] may also be a table that names the CSV file with the numbers.
FixedValue = Annotated[
    Any, PlainValidator(_read_fixed_value, json_schema_input_type=str | float | list[Any] | dict[str, str])
]
Disease = Literal["dengue", "chikungunya", "zika"]


class ParameterSection(Section):
    """A parameter has a default value, and may be described for reports."""

    value: ByStratum = Field(
        default=None,
        description="The default: a number or an expression of parameters. With an index, also a list.",
    )
    file: str | None = Field(
        default=None, description="In place of a value: a CSV file with a vector or a matrix."
    )
    column: str | None = Field(default=None, description="The file's column that has the vector.")
    unit: str = Field(default="", description="The unit, for reports.")
    about: str = Field(default="", description="What the parameter means, for reports.")


def _wrap_value(entry: Any) -> Any:
    """Return a parameter's table, where the file may give the value alone."""
    return entry if isinstance(entry, dict) else {"value": entry}


class StagesSection(Section):
    """A compartment is split into stages, so that a stay in it is Erlang and not exponential."""

    count: int = Field(ge=1, le=MOST_STATES, description="The shape of the Erlang distribution.")
    exits: list[str] | None = Field(
        default=None,
        min_length=1,
        description="The flows that end the stay, from the last stage. The others take from every stage.",
    )


def _wrap_count(entry: Any) -> Any:
    """Return a compartment's table of stages, where the file may give the count alone."""
    return entry if isinstance(entry, dict) else {"count": entry}


def _read_labels(value: Any) -> Any:
    """Return a dimension's list of labels or their number, and refuse any other value."""
    entries = value if isinstance(value, list) else [value]
    if isinstance(value, str) or any(type(entry) not in (str, int) for entry in entries):
        raise ValueError(say('it should be a list of labels, such as ["child", "adult"], or their number'))
    return value


class FlowSection(Section):
    """A flow moves individuals between two compartments, or into or out of the model."""

    origin: str | None = Field(
        default=None,
        alias="from",
        description="The compartment that the flow drains. Leave it out for births and imports.",
    )
    to: str | None = Field(
        default=None, description="The compartment that the flow fills. Leave it out for deaths."
    )
    rate: Text = Field(description="The whole flow per unit of time, as an expression.")
    infects: bool = Field(
        default=False, description="Whether these are new infections, which R0 needs to know."
    )


class ModelSpec(Spec):
    """A compartmental model has the keys of a model file. In Python, each table is a dict."""

    origin = "model"

    title: str = Field(default="", description="The model's name in reports.")
    source: str = Field(default="", description="Where the model was published.")
    time_unit: Literal["day", "week", "year"] = Field(
        default="day", description="The unit of t and of every rate."
    )
    disease: Disease | None = Field(
        default=None, description="The disease whose published range of R0 is used for warnings."
    )
    infected: list[str] = Field(
        default_factory=list,
        description="The compartments that carry infection. Without them there is no R0.",
    )
    host: list[str] | None = Field(
        default=None, description="Where there is a vector, the host's infected compartments."
    )
    dimensions: dict[
        str,
        Annotated[
            int | list[str | int], PlainValidator(_read_labels, json_schema_input_type=int | list[str | int])
        ],
    ] = Field(
        default_factory=dict,
        description='The labels of each dimension, such as age. A key "S[age]" then covers them all.',
    )
    parameters: dict[
        str,
        Annotated[
            ParameterSection,
            BeforeValidator(_wrap_value, json_schema_input_type=ParameterSection | str | float | list[Any]),
        ],
    ] = Field(
        default_factory=dict,
        description="Each parameter's default value. Initial conditions are ordinary parameters.",
    )
    states: dict[str, ByStratum] = Field(
        min_length=1,
        description="Each compartment's initial value: a number, or an expression of parameters.",
    )
    stages: dict[
        str,
        Annotated[StagesSection, BeforeValidator(_wrap_count, json_schema_input_type=StagesSection | int)],
    ] = Field(
        default_factory=dict,
        description="A compartment's number of stages, which makes its stay Erlang with the same mean.",
    )
    define: dict[str, Text] = Field(
        default_factory=dict, description="Named expressions of t, parameters, states, flows and each other."
    )
    flows: dict[str, FlowSection] = Field(
        default_factory=dict, description="What moves between compartments."
    )
    equations: dict[str, Text] = Field(
        default_factory=dict, description="A state's derivative, which is added to its flows."
    )
    about: dict[str, str] = Field(default_factory=dict, description="What each state holds, for reports.")
    disease_free: dict[str, ByStratum] = Field(
        default_factory=dict,
        description="The uninfected states' values at which R0 is taken. Default: the initial ones.",
    )
