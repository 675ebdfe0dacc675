"""The kinds of value that a config's keys take, from a file or from Python."""

import datetime as dt
from copy import deepcopy
from typing import Annotated, Any

import pandas as pd
from pydantic import PlainValidator

from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject, parameters_of, recognised, reference_to
from calibrate.core.specs import validate
from calibrate.model.schema import ModelSpec
from calibrate.model.symbolic.expressions import mentioned
from calibrate.probability.observation_model import ObservationModel
from calibrate.probability.priors import scipy_prior_text
from calibrate.probability.user_models import noise_reference
from calibrate.series.series import Series


def _moment(value: Any) -> str:
    if isinstance(value, dt.datetime):
        value = value.date()
    if isinstance(value, bool) or not isinstance(value, dt.date | str | int | float):
        raise ValueError(
            say('it should be a date such as 2024-03-31, a week ("2024-W14"), a month, a year or a number')
        )
    return str(value)


def _word(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(say("it should be text in quotes, or a whole number"))
    return str(value)


def _words(value: Any) -> list[str]:
    return [_word(item) for item in (value if isinstance(value, list) and value else [value])]


def _prior(value: Any) -> str:
    if isinstance(value, str):
        return value
    if text := scipy_prior_text(value):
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


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(say("it should be text in quotes"))
    return recognised(value)


def _file(value: Any) -> str:
    return (
        reference_to(deepcopy(value))
        if isinstance(value, pd.DataFrame | pd.Series | Series)
        else _text(value)
    )


def _incidence(value: Any) -> str:
    return reference_to(value, parameters_of(value, leading=2)) if callable(value) else _text(value)


def _prevalence(value: Any) -> str:
    return reference_to(value, parameters_of(value, leading=1)) if callable(value) else _text(value)


def _noise(value: Any) -> str:
    return noise_reference(value) if callable(value) or isinstance(value, ObservationModel) else _text(value)


def _model(value: Any) -> str | ModelSpec:
    """A `calibrate.Model` has its `spec`."""
    value = getattr(value, "spec", value)
    if isinstance(value, ModelSpec):
        return value
    return validate(value, ModelSpec, "") if isinstance(value, dict) else _text(value)


def names_mentioned(text: str | float | None) -> set[str]:
    """In an expression, or among the parameters of a user's function."""
    return set(text.parameters) if isinstance(text, PythonObject) else mentioned(text or "0")


Moment = Annotated[str, PlainValidator(_moment, json_schema_input_type=str | float)]
Word = Annotated[str, PlainValidator(_word, json_schema_input_type=str | int)]
Words = Annotated[list[str], PlainValidator(_words, json_schema_input_type=str | int | list[str | int])]
PriorText = Annotated[str, PlainValidator(_prior, json_schema_input_type=str)]
FileName = Annotated[str, PlainValidator(_file, json_schema_input_type=str)]
Incidence = Annotated[str, PlainValidator(_incidence, json_schema_input_type=str)]
Prevalence = Annotated[str, PlainValidator(_prevalence, json_schema_input_type=str)]
NoiseText = Annotated[str, PlainValidator(_noise, json_schema_input_type=str)]
ModelChoice = Annotated[str | ModelSpec, PlainValidator(_model, json_schema_input_type=str | ModelSpec)]
