"""These are the types of value that a config's keys take, from a file or from Python."""

import contextlib
import datetime as dt
import re
from copy import deepcopy
from typing import Annotated, Any

import pandas as pd
from pydantic import PlainValidator

from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject, list_parameters, parse_note, refer_to
from calibrate.core.specs import EXPRESSION, validate
from calibrate.ingest.cells.labels import parse_period
from calibrate.model.schema import ModelSpec, Text
from calibrate.model.symbolic.expressions import read_names
from calibrate.model.symbolic.indices import IndexedText
from calibrate.probability.observation_model import ObservationModel
from calibrate.probability.priors import write_scipy_prior
from calibrate.probability.user_models import refer_to_noise
from calibrate.series.series import Series

#: A config may give a Python function in place of some expressions.
TextOrFunction = str | IndexedText | PythonObject

_DATE_AND_SHIFT = re.compile(r"\s*(\d{4}-(?:\d\d-\d\d|W\d\d|\d\d(?=\s)))\s*([-+].*)", re.DOTALL)
# As arithmetic, such a date would be read in silence as a quotient or a difference.
_OTHER_DATE = re.compile(r"\d+/\d+/\d+|\d+-\d+-\d+|\d{4}-\d")


def _read_moment(value: Any) -> str:
    """Return a date, a week, a month or a number as text. Only the series can tell which one is meant."""
    if isinstance(value, dt.datetime):
        value = value.date()
    if isinstance(value, bool) or not isinstance(value, dt.date | str | int | float):
        raise ValueError(
            say('it should be a date such as 2024-03-31, a week ("2024-W14"), a month, a year or a number')
        )
    return str(value)


def _read_word(value: Any) -> str:
    """Return a name, or a whole number such as a place's code, as text."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(say("it should be text in quotes, or a whole number"))
    return str(value)


def _read_words(value: Any) -> list[str]:
    """Return one name, or a list of names that is not empty, as a list of text."""
    return [_read_word(item) for item in (value if isinstance(value, list) and value else [value])]


def _read_prior(value: Any) -> str:
    """Return the text of a prior, which Python code may give as a frozen scipy distribution."""
    if isinstance(value, str):
        return value
    if text := write_scipy_prior(value):
        return text
    if hasattr(value, "cdf"):
        raise ValueError(
            say(
                "it should be one of scipy's own continuous distributions with its arguments, such as "
                "stats.gamma(2)"
            )
        )
    raise ValueError(
        say('it should be a prior in quotes, such as "uniform(0.1, 2)". A fixed value goes in [set]')
    )


def _read_text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(say("it should be text in quotes"))
    return value


def _read_text_or_note(value: Any) -> str | PythonObject:
    """Return text as it is, unless it is the note that a stored config has in place of a Python object."""
    return value if isinstance(value, PythonObject) else parse_note(_read_text(value)) or value


def _read_file(value: Any) -> str | PythonObject:
    """Return the name of a file, or a reference to a copy of a table, which later edits cannot change."""
    is_table = isinstance(value, pd.DataFrame | pd.Series | Series)
    return refer_to(deepcopy(value)) if is_table else _read_text_or_note(value)


def _read_incidence(value: Any) -> str | PythonObject:
    """Return an expression, or a reference to a simulator that first takes the periods' starts and ends."""
    return (
        refer_to(value, list_parameters(value, leading=2)) if callable(value) else _read_text_or_note(value)
    )


def _read_prevalence(value: Any) -> str | PythonObject:
    """Return an expression, or a reference to a simulator that first takes the times of observation."""
    return (
        refer_to(value, list_parameters(value, leading=1)) if callable(value) else _read_text_or_note(value)
    )


def _read_noise(value: Any) -> str | PythonObject:
    """Return the text of an observation model, or a reference to one that was written in Python."""
    is_python = callable(value) or isinstance(value, ObservationModel)
    return refer_to_noise(value) if is_python else _read_text_or_note(value)


def _read_model(value: Any) -> str | ModelSpec:
    """Return a model's name, or its spec if it is given as a table, a spec or a `calibrate.Model`."""
    value = getattr(value, "spec", value)
    if isinstance(value, ModelSpec):
        return value
    return validate(value, ModelSpec, "") if isinstance(value, dict) else _read_text(value)


def wrap_in_list(entry: Any) -> Any:
    """Return a single table or name as a list of one, for the keys that take either."""
    return [entry] if isinstance(entry, dict | str) else entry


def list_mentioned_names(text: TextOrFunction | float | None) -> set[str]:
    """Return the names in an expression, or the parameters that a user's function takes."""
    return set(text.parameters) if isinstance(text, PythonObject) else read_names(text or "0")


def split_start(text: str | None) -> tuple[str | None, str | None]:
    """Return the time of t = 0 and the expression that the key `start` holds, with None for one it lacks.

    An expression makes the start an estimated time of introduction. "2024-01-07 - tau" has both parts.
    """
    if text is None:
        return None, None
    for read in (float, parse_period):
        with contextlib.suppress(ValueError, InputError):
            read(text)
            return text, None
    if both := _DATE_AND_SHIFT.fullmatch(text):
        return both[1], both[2]
    try:
        is_expression = bool(read_names(text))
    except InputError:  # no date begins with a sign, and the fault is named where the expression is parsed
        is_expression = text.startswith(("-", "+", "("))
    return (None, text) if is_expression and not _OTHER_DATE.search(text) else (text, None)


#: A number, or an expression in quotes.
Expression = Annotated[Text, EXPRESSION]
#: An expression in quotes, where a bare number would make no sense.
QuotedExpression = Annotated[
    str | IndexedText, PlainValidator(_read_text, json_schema_input_type=str), EXPRESSION
]
Moment = Annotated[str, PlainValidator(_read_moment, json_schema_input_type=str | float)]
Word = Annotated[str, PlainValidator(_read_word, json_schema_input_type=str | int)]
Words = Annotated[list[str], PlainValidator(_read_words, json_schema_input_type=str | int | list[str | int])]
PriorText = Annotated[str | IndexedText, PlainValidator(_read_prior, json_schema_input_type=str), EXPRESSION]
FileName = Annotated[str | PythonObject, PlainValidator(_read_file, json_schema_input_type=str)]
Incidence = Annotated[TextOrFunction, PlainValidator(_read_incidence, json_schema_input_type=str), EXPRESSION]
Prevalence = Annotated[
    TextOrFunction, PlainValidator(_read_prevalence, json_schema_input_type=str), EXPRESSION
]
NoiseText = Annotated[TextOrFunction, PlainValidator(_read_noise, json_schema_input_type=str), EXPRESSION]
ModelChoice = Annotated[str | ModelSpec, PlainValidator(_read_model, json_schema_input_type=str | ModelSpec)]
