"""A declared model keeps its defined parameters as symbols, and the ODE model built from it has none."""

import pytest
import sympy

from calibrate.core.errors import InputError
from calibrate.model.defined import evaluate_parameters
from calibrate.model.parsing import parse_declared_model
from calibrate.model.symbolic.expressions import TIME, symbol

DECLARED = parse_declared_model("""
[parameters]
D = 4
gamma = "1 / D"
[states]
I = "100 * gamma"
[flows]
recovery = { from = "I", rate = "gamma * I" }
""")
D, GAMMA, INFECTED = map(symbol, ("D", "gamma", "I"))


def test_a_definition_is_written_out_in_the_ode_model_alone():
    model = DECLARED.ode_model
    assert DECLARED.derivatives["I"] == -GAMMA * INFECTED
    assert model.derivatives["I"] == -INFECTED / D
    assert (list(model.parameters), list(model.declared_parameters)) == (["D"], ["D", "gamma"])


def test_a_defined_parameter_follows_new_values_and_takes_none_itself():
    assert evaluate_parameters(DECLARED.ode_model.with_values({"D": 10}), ["gamma"]) == {"gamma": 0.1}
    with pytest.raises(InputError, match="is defined from other parameters"):
        DECLARED.ode_model.with_values({"gamma": 1})


def test_a_freed_parameter_keeps_its_value_and_follows_no_other():
    model = DECLARED.free_parameters(["gamma"]).ode_model.with_values({"D": 10})
    assert model.derivatives["I"] == -GAMMA * INFECTED
    assert model.defaults == {"D": 10, "gamma": 0.25}


def test_a_defined_parameter_follows_a_course_and_the_initial_values_take_it_at_the_start():
    courses = {"D": D * (1 + TIME)}
    model = DECLARED.build_varying_model(courses, courses, start=sympy.Integer(4))
    assert model.derivatives["I"] == -INFECTED / (D * (1 + TIME))
    assert model.initial["I"] == 20 / D
