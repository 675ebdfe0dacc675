import math

import numpy as np
import pytest

from calibrate import InputError
from calibrate.model.symbolic.expressions import parse, parse_constant, symbol
from calibrate.model.symbolic.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1/7", 1 / 7),
        ("2 * 3^2", 18),
        ("-2**2", -4),
        ("2^3^2", 512),
        ("1e-3 + .5", 0.501),
        ("exp(1) * log(2) + sqrt(2)", math.e * math.log(2) + math.sqrt(2)),
        ("sin(1) - cos(pi) + tanh(1)", math.sin(1) + 1 + math.tanh(1)),
        ("min(3, 1, 2) + max(4, 5) + abs(-2)", 8),
        ("step(0) + step(-0.1)", 1),
    ],
)
def test_constants_and_formulas_have_their_usual_values(text, value):
    assert parse_constant(text) == pytest.approx(value)
    with_names = parse(text.replace("2", "(two)"), {"two": symbol("two")})
    assert Formula([with_names])({"two": 2.0})[0] == pytest.approx(value)


@pytest.mark.parametrize(
    "name", ["I", "S", "E", "N", "beta", "gamma", "lambda", "γ", "in", "None", "exp", "e1", "n0"]
)
def test_names_that_mean_something_to_python_or_sympy_are_ordinary(name):
    formula = Formula([parse(f"{name} * 2e1 + exp({name})", {name: symbol(name)})])
    assert formula({name: np.array([0.0, 1.0])}, (2,))[0] == pytest.approx([1, 20 + math.e])


@pytest.mark.parametrize(
    "text",
    [
        '__import__("os")',
        "x.real",
        "(1).__class__",
        "[1][0]",
        "lambda: 1",
        "x if x else 1",
        "'a'",
        "x < 1",
        "x % 2",
        "1j",
        "0,5",
        "2 x",
        "x # y",
        "",
        "exp(1, 2)",
        "min(1)",
        "1/0",
        "x/0",
        "log(-1)",
        "(-8)^(1/3)",
        "1e999",
        "9**9**9",
        "exp(exp(exp(10)))",
        "((((2*x)^64)^64)^64)^64",
        "(" * 400 + "1" + ")" * 400,
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse(text, {"x": symbol("x")})
