"""The keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from calibrate.core.documents import Section


def _number_or_text(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError('it should be a number, or an expression in quotes such as "1/7"')
    if isinstance(value, float) and not abs(value) < float("inf"):
        raise ValueError("it should be a finite number")
    return value


Text = Annotated[str | float, PlainValidator(_number_or_text)]
Disease = Literal["dengue", "chikungunya", "zika"]


class ParameterSection(Section):
    value: Text
    unit: str = ""
    about: str = ""


def _as_table(entry: Any) -> Any:
    return entry if isinstance(entry, dict) else {"value": entry}


class FlowSection(Section):
    origin: str | None = Field(default=None, alias="from")
    to: str | None = None
    rate: Text
    infects: bool = False


class ModelSpec(Section):
    title: str = ""
    source: str = ""
    time_unit: Literal["day", "week", "year"] = "day"
    disease: Disease | None = None
    infected: list[str] = Field(default_factory=list)
    host: list[str] | None = None
    parameters: dict[str, Annotated[ParameterSection, BeforeValidator(_as_table)]] = Field(
        default_factory=dict
    )
    states: dict[str, Text] = Field(min_length=1)
    define: dict[str, Text] = Field(default_factory=dict)
    flows: dict[str, FlowSection] = Field(default_factory=dict)
    equations: dict[str, Text] = Field(default_factory=dict)
    about: dict[str, str] = Field(default_factory=dict)
    disease_free: dict[str, Text] = Field(default_factory=dict)
