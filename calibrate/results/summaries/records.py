"""What the summaries are made of: numbers, quantiles and messages."""

import math
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field, PlainSerializer, SkipValidation

from calibrate.core.arrays import Floats
from calibrate.core.key_descriptions import describe_keys
from calibrate.core.language import Language
from calibrate.core.messages import Message
from calibrate.results.bands import quantiles

Json = dict[str, Any]
#: NaN in memory, and null in a file, where a number is undefined or infinite.
Number = Annotated[
    float,
    BeforeValidator(
        lambda x: math.nan if x is None or x in (math.inf, -math.inf) else x,
        json_schema_input_type=float | None,
    ),
    PlainSerializer(lambda x: x if math.isfinite(x) else None, float | None),
]


def strict(value: Any) -> Any:
    """`value` with plain Python numbers, and null for those that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


#: pydantic would turn a Message into plain text, which the terminal could not translate.
Sentence = SkipValidation[str]


class Record(pydantic.BaseModel):
    """Keys that it does not know are ignored, and one that an earlier release did not write has a default."""

    model_config = pydantic.ConfigDict(
        populate_by_name=True, json_schema_extra=describe_keys, from_attributes=True, defer_build=True
    )

    def to_json(self) -> Json:
        """The keys that were given, as the file has them."""
        return self.model_dump(by_alias=True, exclude_unset=True)


class Interval(Record):
    """The median and the central 95% credible interval."""

    lower: Number = Field(alias="q2.5")
    median: Number = Field(alias="q50")
    upper: Number = Field(alias="q97.5")

    @classmethod
    def of(cls, draws: Floats, **others: Any) -> Self:
        """With every quantile that the class has a field for."""
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        levels = [float(key[1:]) for key in keys if key[0] == "q"]
        by_key = {key: float(value) for key, value in quantiles(draws, levels=levels).items()}
        return cls.model_validate(by_key | others)

    @property
    def centre_first(self) -> tuple[float, float, float]:
        return self.median, self.lower, self.upper


class Box(Interval):
    """With the quartiles, as a forest plot draws them."""

    q25: Number
    q75: Number

    @property
    def in_order(self) -> list[float]:
        return [self.lower, self.q25, self.median, self.q75, self.upper]


class Quantiles(Box):
    q5: Number
    q95: Number


class DateQuantiles(Record):
    """Each is a date, or a time as text where the series has no dates."""

    lower: str | None = Field(alias="q2.5")
    q5: str | None
    q25: str | None
    median: str | None = Field(alias="q50")
    q75: str | None
    q95: str | None
    upper: str | None = Field(alias="q97.5")


class StoredMessage(Record):
    message: str
    """In English."""
    template: str
    """With `arguments`, it gives the message in another language."""
    arguments: dict[str, Any]

    @classmethod
    def of(cls, message: Message, **others: Any) -> Self:
        return cls(
            message=Language().translate(message),
            template=message.template,
            arguments=strict(message.arguments),
            **others,
        )


class RunWarning(StoredMessage):
    code: str
    fatal: bool = False
    """Whether it makes the verdict "do not use"."""


def warning(code: str, message: Message, fatal: bool = False) -> RunWarning:
    return RunWarning.of(message, code=code, fatal=fatal)
