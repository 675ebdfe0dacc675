"""With `--lang pt`, or `lang = "pt"` in the config, the terminal speaks Portuguese."""

import ast
import re

import pytest

from tests.support.cases import ROOT, SMALL, sir_config

ENGLISH = re.compile(r"\b(the|and|of|with|is|not|Report|warning|note|error|median|Sampling)\b")


def test_every_command_prints_no_english(command, tmp_path, undrawn):
    plan = {"scenarios": {"máscaras": {"parameter": "beta", "factor": 0.5}}, "backtest": {"every": 30}}
    config = sir_config(tmp_path, sampler=SMALL, title="Surto", **plan)
    for arguments in (
        ("run", config, "--out", "run"),
        ("fit", config, "--out", "fit"),
        ("check", config),
        ("forecast", "run"),
        ("scenarios", "run"),
        ("backtest", config),
        ("compare", "fits", "run", "fit"),
        ("compare", "integrators", "sir", "--step", 1, "--until", 20),
        ("analyze", "host-vector-sir"),
        ("data", "gurupi-yearly", "--column", "cases"),
        ("init", "piura-weekly", "--population", 900_000),
        ("list",),
    ):
        ended = command(*arguments, "--lang", "pt")
        assert ended.status == 0, ended.err
        assert not ENGLISH.search((ended.out + ended.err).replace("[", "[_")), ended.out + ended.err


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        (
            {"estimate": {"bet": "uniform(0, 1)"}},
            '[estimate] bet: o modelo não tem o parâmetro "bet", e nada o usa. Você quis dizer "beta"?',
        ),
        ({"seed": -1}, "seed: -1 não pode ser usado: deveria ser maior ou igual a 0."),
        ({"set": {"N": "1,5"}}, "Decimais levam ponto, e não vírgula: escreva 1.5 em vez de 1,5."),
    ],
)
def test_an_error_in_a_config_is_in_the_configs_language_unless_the_flag_differs(
    command, tmp_path, changes, line
):
    config = sir_config(tmp_path, lang="pt", **changes)
    ended = command("run", config)
    assert ended.status == 2 and ended.err.startswith("erro: ") and line in ended.err
    assert command("run", config, "--lang", "en").err.startswith("error: ")


def test_a_question_of_the_reader_is_translated_with_its_answers(command, tmp_path):
    (tmp_path / "casos.csv").write_text("data,casos\n01/02/2024,3\n02/03/2024,4\n03/04/2024,9\n")
    ended = command("data", "casos.csv", "--lang", "pt")
    assert "pode começar pelo dia ou pelo mês. Use --dates dmy" in ended.err and not ENGLISH.search(ended.err)


def test_no_question_or_warning_is_written_as_plain_text_that_cannot_be_translated():
    plain = [
        f"{path}:{node.lineno}"
        for path in (ROOT / "calibrate").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "attr", getattr(node.func, "id", "")) in ("ask", "warn")
        and isinstance(node.args[0], ast.Constant | ast.JoinedStr | ast.BinOp)
    ]
    assert plain == []
