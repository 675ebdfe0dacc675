"""The keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from calibrate.core.messages import say
from calibrate.core.specs import Section, Spec


def _number_or_text(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(say('it should be a number, or an expression in quotes such as "1/7"'))
    if isinstance(value, float) and not abs(value) < float("inf"):
        raise ValueError(say("it should be a finite number"))
    return value


Text = Annotated[str | float, PlainValidator(_number_or_text, json_schema_input_type=str | float)]
Disease = Literal["dengue", "chikungunya", "zika"]


class ParameterSection(Section):
    value: Text
    """The default: a number, or an expression of numbers."""
    unit: str = ""
    """For reports."""
    about: str = ""
    """What it means, for reports."""


def _as_table(entry: Any) -> Any:
    return entry if isinstance(entry, dict) else {"value": entry}


class FlowSection(Section):
    origin: str | None = Field(default=None, alias="from")
    """The compartment that it drains. Leave it out for births and imports."""
    to: str | None = None
    """The compartment that it fills. Leave it out for deaths."""
    rate: Text
    """The whole flow per unit of time, as an expression."""
    infects: bool = False
    """Whether these are new infections, which R0 needs to know."""


class ModelSpec(Spec):
    """A compartmental model, with the keys of a model file. In Python, each table is a dict."""

    origin = "model"

    title: str = ""
    """The model's name in reports."""
    source: str = ""
    """Where it was published."""
    time_unit: Literal["day", "week", "year"] = "day"
    """The unit of t and of every rate."""
    disease: Disease | None = None
    """Whose published range of R0 applies, for warnings."""
    infected: list[str] = Field(default_factory=list)
    """The compartments that carry infection. Without them there is no R0."""
    host: list[str] | None = None
    """Where there is a vector, the host's infected compartments."""
    parameters: dict[
        str,
        Annotated[
            ParameterSection,
            BeforeValidator(_as_table, json_schema_input_type=ParameterSection | str | float),
        ],
    ] = Field(default_factory=dict)
    """Each parameter's default value. Initial conditions are ordinary parameters."""
    states: dict[str, Text] = Field(min_length=1)
    """Each compartment's initial value: a number, or an expression of parameters."""
    define: dict[str, Text] = Field(default_factory=dict)
    """Named expressions of t, parameters, states, flows and each other."""
    flows: dict[str, FlowSection] = Field(default_factory=dict)
    """What moves between compartments."""
    equations: dict[str, Text] = Field(default_factory=dict)
    """A state's derivative, which is added to its flows."""
    about: dict[str, str] = Field(default_factory=dict)
    """What each state holds, for reports."""
    disease_free: dict[str, Text] = Field(default_factory=dict)
    """The uninfected states' values at which R0 is taken. Default: the initial ones."""
