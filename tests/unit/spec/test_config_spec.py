"""A ConfigSpec validates its keys without reading any file."""

import datetime as dt
import tomllib

import pandas as pd
import pytest

from calibrate.core.errors import InputError
from calibrate.core.python_objects import PythonObject
from calibrate.spec.config import ConfigSpec
from calibrate.spec.values import list_mentioned_names, split_start

SERIES = {"file": "absent.csv", "total": "infection", "noise": "poisson"}


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("2024-01-07", ("2024-01-07", None)),
        ("-12.5", ("-12.5", None)),
        ("-tau", (None, "-tau")),
        ("2024-01-07 - tau", ("2024-01-07", "- tau")),
        ("7/1/2024", ("7/1/2024", None)),  # a date that is refused later, and never a quotient
    ],
)
def test_start_is_a_time_or_an_expression_or_both(text, parts):
    assert split_start(text) == parts


@pytest.mark.parametrize(
    ("keys", "location", "code", "words"),
    [
        ({"sampler": {"walker": 64}}, "[sampler] walker", "unknown-name", 'Did you mean "walkers"'),
        ({"sampler": {"ess": 0}}, "[sampler] ess", "invalid-value", "greater than or equal to 1"),
        ({"observe": [{"file": "a.csv"}]}, "[[observe]] 1 noise", "missing", "required"),
        ({"observe": SERIES}, "observe", "syntax", "[[observe]]"),
        ({"covariates": {"rain": {"lagg": 1}}}, "[covariates] rain.lagg", "unknown-name", '"lag"'),
        (
            {"change": [{"parameter": "b", "smooth": {"every": 7, "sdd": 1}}]},
            "[[change]] 1 smooth.sdd",
            "unknown-name",
            '"sd"',
        ),
        ({"scenarios": {"early": {"parameter": "b"}}}, "[[scenarios.early]] 1", "missing", "exactly one"),
        (
            {"observe": [SERIES, SERIES | {"latest": 8}]},
            "[[observe]] 2 latest",
            "conflict",
            "first [[observe]]",
        ),
        ({"observe": [SERIES | {"latest": 8}], "start": 0}, "start", "conflict", '"latest"'),
        (
            {"observe": [SERIES | {"latest": 8}], "backtest": {"window": 9}},
            "[backtest] window",
            "conflict",
            '"latest"',
        ),
    ],
)
def test_a_fault_is_named_by_its_table_and_key(keys, location, code, words):
    with pytest.raises(InputError) as error:
        ConfigSpec(model="sir", **keys)
    assert (error.value.location, error.value.code) == (("config", location), code)
    assert words in error.value.message


def test_latest_is_the_window_of_a_backtest_too():
    assert ConfigSpec(observe=[SERIES | {"latest": 8}]).window == 8
    assert ConfigSpec(observe=[SERIES], backtest={"window": 9}).window == 9
    assert ConfigSpec(observe=[SERIES]).window is None


def test_only_the_given_expressions_are_marked():
    (section,) = ConfigSpec(observe=[SERIES | {"name": "I[age]", "day_of_week": {"sunday": "w"}}]).observe
    assert set(section.expression_fields()) == {"total", "noise", "day_of_week"}


def test_the_text_of_a_spec_gives_the_same_spec():
    spec = ConfigSpec(
        title='São Paulo "2024"\\',
        estimate={"z": "uniform(0, 1)", "a": "uniform(1, 2)"},
        set={"C[age, age]": [[1, 2.5], [3, "x"]]},
        observe=[SERIES | {"from": dt.date(2024, 1, 7)}],
        seed=3,
    )
    again = ConfigSpec(**tomllib.loads(spec.to_toml()))
    assert again == spec and list(again.estimate) == ["z", "a"]


def test_a_python_object_is_written_as_a_note_that_cannot_be_called():
    def simulate(begin, end, rate, scale=2):
        return rate * scale

    spec = ConfigSpec(observe=[SERIES | {"total": simulate, "file": pd.DataFrame({"cases": [1]})}])
    (function,) = spec.functions
    assert not isinstance(function, str) and function.call(0, 1, rate=3) == 6
    assert list_mentioned_names(function) == {"rate"} and function.defaulted == {"scale"}
    keys = tomllib.loads(spec.to_toml())
    assert (keys["observe"][0]["total"], keys["observe"][0]["file"]) == (
        "python:simulate(rate)",
        "python:DataFrame()",
    )
    (note,) = ConfigSpec(**keys).functions
    assert note == PythonObject("simulate", ("rate",))
    with pytest.raises(InputError, match="no file holds"):
        note.call(0, 1, rate=3)
