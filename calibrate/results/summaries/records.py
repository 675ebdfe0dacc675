"""Every summary is built from these records of numbers, quantiles and messages."""

import json
import math
from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field, PlainSerializer, SkipValidation

from calibrate.core.arrays import Floats
from calibrate.core.language import CODES, Language
from calibrate.core.messages import Message
from calibrate.core.spelling import PYTHON
from calibrate.results.bands import compute_quantiles

Json = dict[str, Any]
#: A number that is undefined or infinite is NaN in memory, and null in a file.
Number = Annotated[
    float,
    BeforeValidator(
        lambda x: math.nan if x is None or x in (math.inf, -math.inf) else x,
        json_schema_input_type=float | None,
    ),
    PlainSerializer(lambda x: x if math.isfinite(x) else None, float | None),
]


def make_json_safe(value: Any) -> Any:
    """Return nested dicts and lists with plain Python numbers, and None in place of NaN and infinity."""
    if isinstance(value, dict):
        return {key: make_json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [make_json_safe(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


#: pydantic would turn a Message into plain text, which the terminal could not translate.
Sentence = SkipValidation[str]


class Record(pydantic.BaseModel):
    """A record is one object of a JSON file. It ignores unknown keys, and keys added later have defaults."""

    model_config = pydantic.ConfigDict(populate_by_name=True, from_attributes=True, defer_build=True)

    def to_json(self) -> Json:
        """Return the fields that were set, under the keys that the file gives them."""
        return self.model_dump(by_alias=True, exclude_unset=True)


class Interval(Record):
    """An interval has a posterior's median and the ends of its central 95%."""

    lower: Number = Field(alias="q2.5")
    median: Number = Field(alias="q50")
    upper: Number = Field(alias="q97.5")

    @classmethod
    def from_draws(cls, draws: Floats, **others: Any) -> Self:
        """Return a record with the class's quantiles of `draws`. `others` are its remaining fields."""
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        levels = [float(key[1:]) for key in keys if key[0] == "q"]
        by_key = {key: float(value) for key, value in compute_quantiles(draws, levels=levels).items()}
        return cls.model_validate(by_key | others)

    @property
    def centre_first(self) -> tuple[float, float, float]:
        """Return the median, the lower end and the upper end."""
        return self.median, self.lower, self.upper


class Box(Interval):
    """A box adds the quartiles to an interval, as a forest plot draws them."""

    q25: Number
    q75: Number

    @property
    def in_order(self) -> list[float]:
        """Return the five quantiles from the lowest to the highest."""
        return [self.lower, self.q25, self.median, self.q75, self.upper]


class Quantiles(Box):
    """These quantiles give the median and the central 50%, 90% and 95% intervals."""

    q5: Number
    q95: Number


class DateQuantiles(Record):
    """Each quantile is a date, or a time as text where the series has no dates."""

    lower: str | None = Field(alias="q2.5")
    q5: str | None
    q25: str | None
    median: str | None = Field(alias="q50")
    q75: str | None
    q95: str | None
    upper: str | None = Field(alias="q97.5")


class StoredMessage(Record):
    """A stored message has its finished text in each language, so rewording the code never changes it."""

    message: str = Field(description="The text in English, with options as the command line spells them.")
    translations: dict[str, str] = Field(
        default={}, description="The text in each other language, by the language's code."
    )
    message_in_python: str | None = Field(
        default=None,
        description="The English text with options as Python spells them, if it names any.",
    )
    template: str = Field(
        description="The English text before its values were filled in. It changes between releases."
    )
    arguments: dict[str, Any] = Field(description="The values that the text gives, by name.")

    @classmethod
    def from_message(cls, message: Message, **others: Any) -> Self:
        """Return the record that stores a message. `others` are the fields that a subclass adds."""
        texts = {code: Language(code).translate(message) for code in CODES}
        english, in_python = texts.pop("en"), Language("en", PYTHON).translate(message)
        others["message_in_python"] = None if in_python == english else in_python
        # The round trip turns dates and paths into text.
        arguments = json.loads(json.dumps(make_json_safe(message.arguments), default=str))
        return cls(
            message=english, translations=texts, template=message.template, arguments=arguments, **others
        )

    def translate(self, language: Language) -> str:
        """Return the text in a reader's language, or in English if none was stored in that language."""
        if language.code in self.translations:
            return self.translations[language.code]
        return (language.spelling is PYTHON and self.message_in_python) or self.message

    def spell_for_python(self) -> Self:
        """Return a copy whose `message` names options as keyword arguments, and not as flags."""
        return self.model_copy(update={"message": self.message_in_python or self.message})


class RunWarning(StoredMessage):
    """A warning is a reason to distrust a result. An assumption is stored in the same form."""

    code: str = Field(description='The kind of fault, such as "poor-fit".')
    id: str = Field(
        default="",
        description='The check that gave the warning, such as "poor-fit.overdispersed". It never changes.',
    )
    fatal: bool = Field(default=False, description='Whether the warning makes the verdict "do not use".')


def can_be_used(warnings: Iterable[RunWarning], converged: bool | None) -> bool:
    """Return False if the verdict on a result is "do not use". `converged` is None if nothing was sampled."""
    return converged is not False and not any(warning.fatal for warning in warnings)
