"""`--help` is ordered by task, and speaks the language that --lang asks for."""

import re

import pytest

from calibrate.cli.main import COMMANDS

NAMES = [name for commands in COMMANDS.values() for name in commands]
ENGLISH = re.compile(r"\b(the|and|of|with|is|or|Default|Usage|Options|Arguments|OPTIONS|required)\b")


def test_the_commands_are_grouped_in_the_order_of_the_work(command):
    lines = command("--help").out.splitlines()
    headings = [line for line in lines if re.fullmatch(r"\w[\w ]*:", line)]
    assert headings[:3] == ["Get started:", "Fit a model to data:", "Look ahead:"]
    listed = [re.split(r"\s{2,}", line)[1] for line in lines[4:] if re.match(r"  [a-z]", line)]
    assert (
        listed.index("init") < listed.index("run") < listed.index("compare fits") < listed.index("forecast")
    )
    assert len(listed) == len(set(listed)) == 21


@pytest.mark.parametrize("name", ["", "compare", *NAMES])
def test_each_page_of_help_is_in_portuguese(command, name):
    ended = command(*name.split(), "--lang", "pt", "--help")
    assert ended.status == 0 and ended.out.startswith(f"Uso: calibrate {name}")
    assert not ENGLISH.findall(re.sub(r"--[\w-]+", "", ended.out))


@pytest.mark.parametrize(
    "words", ["run --help --lang pt", "--lang pt run --help", "run x.toml --lang=pt --seed 1 --help"]
)
def test_the_language_may_stand_anywhere(command, words):
    assert "O limite de tempo de toda a execução." in command(*words.split()).out


def test_a_language_before_the_command_counts_unless_the_command_has_its_own(command):
    assert command("--lang", "pt", "list").out.startswith("Modelos")
    assert command("--lang", "pt", "list", "--lang", "en").out.startswith("Models")


def test_the_language_of_a_config_in_utf_16_applies_to_its_errors(command, tmp_path):
    (tmp_path / "notepad.toml").write_text('lang = "pt"\nmodel = "sir"\nseed = -1\n', encoding="utf-16")
    assert command("check", "notepad.toml").err.startswith("erro: ")
