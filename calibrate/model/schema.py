"""The keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from calibrate.core.limits import MOST_STATES
from calibrate.core.messages import say
from calibrate.core.specs import Section, Spec
from calibrate.model.symbolic.indices import ExpressionText


def _number_or_text(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(say('it should be a number, or an expression in quotes such as "1/7"'))
    if isinstance(value, float) and not abs(value) < float("inf"):
        raise ValueError(say("it should be a finite number"))
    return value


Text = Annotated[ExpressionText, PlainValidator(_number_or_text, json_schema_input_type=str | float)]


def _number_or_list(value: Any) -> Any:
    return list(map(_number_or_list, value)) if isinstance(value, list) else _number_or_text(value)


#: For a key with indices, also a list with an entry for each label, and lists within that for more indices.
ByStratum = Annotated[Any, PlainValidator(_number_or_list, json_schema_input_type=str | float | list[Any])]


def _fixed_value(value: Any) -> Any:
    if not isinstance(value, dict):
        return _number_or_list(value)
    if (
        "file" not in value
        or value.keys() - {"file", "column"}
        or not all(type(v) is str for v in value.values())
    ):
        raise ValueError(say('it should be a number, an expression, a list, or {{ file = "contacts.csv" }}'))
    return value


#: In a config's [set], also the file that has them.
FixedValue = Annotated[
    Any, PlainValidator(_fixed_value, json_schema_input_type=str | float | list[Any] | dict[str, str])
]
Disease = Literal["dengue", "chikungunya", "zika"]


class ParameterSection(Section):
    value: ByStratum = Field(
        default=None,
        description="The default: a number, or an expression of other parameters. With an index, also a list.",
    )
    file: str | None = Field(
        default=None, description="In place of a value: a CSV file with a vector or a matrix."
    )
    column: str | None = Field(default=None, description="The file's column that has the vector.")
    unit: str = Field(default="", description="For reports.")
    about: str = Field(default="", description="What it means, for reports.")


def _as_table(entry: Any) -> Any:
    return entry if isinstance(entry, dict) else {"value": entry}


class StagesSection(Section):
    count: int = Field(ge=1, le=MOST_STATES, description="The shape of the Erlang distribution.")
    exits: list[str] | None = Field(
        default=None,
        min_length=1,
        description="The flows that end the stay, from the last stage. The others take from every stage.",
    )


def _as_stages(entry: Any) -> Any:
    return entry if isinstance(entry, dict) else {"count": entry}


def _labels(value: Any) -> Any:
    entries = value if isinstance(value, list) else [value]
    if isinstance(value, str) or any(type(entry) not in (str, int) for entry in entries):
        raise ValueError(say('it should be a list of labels, such as ["child", "adult"], or their number'))
    return value


class FlowSection(Section):
    origin: str | None = Field(
        default=None,
        alias="from",
        description="The compartment that it drains. Leave it out for births and imports.",
    )
    to: str | None = Field(
        default=None, description="The compartment that it fills. Leave it out for deaths."
    )
    rate: Text = Field(description="The whole flow per unit of time, as an expression.")
    infects: bool = Field(
        default=False, description="Whether these are new infections, which R0 needs to know."
    )


class ModelSpec(Spec):
    """A compartmental model, with the keys of a model file. In Python, each table is a dict."""

    origin = "model"

    title: str = Field(default="", description="The model's name in reports.")
    source: str = Field(default="", description="Where it was published.")
    time_unit: Literal["day", "week", "year"] = Field(
        default="day", description="The unit of t and of every rate."
    )
    disease: Disease | None = Field(
        default=None, description="Whose published range of R0 applies, for warnings."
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
            int | list[str | int], PlainValidator(_labels, json_schema_input_type=int | list[str | int])
        ],
    ] = Field(
        default_factory=dict,
        description='The labels of each way to stratify, such as age. A key such as "S[age]" then stands for each.',
    )
    parameters: dict[
        str,
        Annotated[
            ParameterSection,
            BeforeValidator(_as_table, json_schema_input_type=ParameterSection | str | float | list[Any]),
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
        str, Annotated[StagesSection, BeforeValidator(_as_stages, json_schema_input_type=StagesSection | int)]
    ] = Field(
        default_factory=dict,
        description="The number of stages of a compartment, which makes a stay in it Erlang with the same mean.",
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
