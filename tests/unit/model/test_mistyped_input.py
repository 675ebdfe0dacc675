"""Decimal commas, pasted characters and Windows paths."""

import pytest

from calibrate import InputError
from calibrate.model.symbolic.expressions import parse_constant
from calibrate.operations.sweep import parse_axis
from calibrate.study.study import read_study
from tests.support.cases import sir_config


@pytest.mark.parametrize(
    ("text", "way_out"),
    [
        ("min(0,2, 1)", "write 0.2 for 0,2"),
        ("max(1, 0,5 * 3)", "write 0.5 for 0,5"),
        ("min(0,2,1)", "write 0.2 for 0,2"),
        ("1 / 7,5", "write 7.5 for 7,5"),
        ("exp(-0,3)", "write 0.3 for 0,3"),
        ("0.3 – 0.1", '"en dash". Type - in'),
        ("−0.1", '"minus sign". Type - in'),
        ("2 × 3", r"Type \* in"),
        ("3²", r"Type \*\*2 in"),
        ("min(1; 2)", "not a semicolon"),
    ],
)
def test_an_expression_names_what_was_mistyped(text, way_out):
    with pytest.raises(InputError, match=way_out):
        parse_constant(text)


@pytest.mark.parametrize(("text", "value"), [("max(0,2)", 2), ("min(3, 2, 1)", 1), ("max(0.5,2.5, 1)", 2.5)])
def test_commas_that_can_only_part_values_do(text, value):
    assert parse_constant(text) == value


def test_a_doubtful_comma_in_text_without_spaces_keeps_its_meaning_with_a_warning():
    with pytest.warns(UserWarning, match="comma between digits"):
        assert parse_constant("max(0,2*3,pi)") == 6


@pytest.mark.parametrize(
    "prior",
    [
        "lognormal(log(0,3), 0,5)",
        "uniform(0,1, 0,9)",
        "halfnormal(0,5)",
        "uniform(0,1; 0,9)",
        "normal(0,5, sd=1)",
    ],
)
def test_a_prior_names_the_decimal_comma(tmp_path, prior):
    with pytest.raises(InputError, match=r"\[estimate\] beta: .* not a comma: write 0\.\d for"):
        read_study(sir_config(tmp_path, estimate={"beta": prior}))


def test_a_list_to_sweep_names_the_decimal_comma():
    with pytest.raises(InputError, match="Decimals take a point"):
        parse_axis("0,1,0,2")


@pytest.mark.parametrize(
    ("read_as", "meant"),
    [
        ("dados\tabela.csv", "dados/tabela.csv"),
        ("a\nova.csv", "a/nova.csv"),
        ("c\rio\bh.csv", "c/rio/bh.csv"),
    ],
)
def test_a_backslash_that_toml_took_for_an_escape_is_named(tmp_path, read_as, meant):
    with pytest.raises(InputError, match=f'backslash.* Write "{meant}"'):
        read_study(sir_config(tmp_path, {"file": read_as}))
