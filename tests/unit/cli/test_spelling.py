"""An error names options as the front end that raised it spells them."""

import inspect
import operator
import re

import pytest
from babel.messages import extract

import calibrate
from calibrate.api.startup import READER_OPTIONS
from calibrate.cli.main import COMMANDS
from calibrate.core.spelling import COMMAND_LINE, PYTHON
from scripts.translations import PACKAGE, extract_literals
from tests.support.cases import sir_config

FLAG_OR_COMMAND = re.compile(r"(?<![\w-])--[a-z]|\bcalibrate [a-z]+\b")
PYTHON_SPELLING = re.compile(r"=(True|False)\b|\bcalibrate\.[a-z]|`(out|force|until|parameters|steps|vary)`")
BY_NAME = {name: command for commands in COMMANDS.values() for name, command in commands.items()}


@pytest.fixture(scope="module")
def templates():
    """Each sentence that both front ends can show, with its file. Reports and terminals are the command's."""
    keywords = {"say": (1,), "InputError": (1,), "DownloadError": (1,), "say_counted": (1, 2)}
    return [
        (path.name, text)
        for path in PACKAGE.rglob("*.py")
        if not {"cli", "reporting"} & set(path.relative_to(PACKAGE).parts)
        for _, message, _, _ in extract.extract_from_file(extract_literals, path, keywords)
        for text in (message if isinstance(message, tuple) else [message])
    ]


def test_no_shared_sentence_has_the_spelling_of_one_front_end(templates):
    assert len(templates) > 500
    assert [pair for pair in templates if FLAG_OR_COMMAND.search(pair[1])] == []
    # A sentence may send a user of the command to Python, and then it says so.
    assert [pair for pair in templates if PYTHON_SPELLING.search(pair[1]) and "Python" not in pair[1]] == []


def test_each_option_that_a_sentence_names_exists_in_both_front_ends(templates, command):
    functions = [item for item in map(calibrate.__getattr__, calibrate.__all__) if inspect.isfunction(item)]
    arguments = {
        *READER_OPTIONS,
        *(name for item in functions for name in inspect.signature(item).parameters),
    }
    flags = set(re.findall(r"--[\w-]+", "".join(command(*name.split(), "--help").out for name in BY_NAME)))
    named = {name for _, text in templates for name in re.findall(r"\{option:(\w+)", text)}
    assert named - arguments == set()
    assert {COMMAND_LINE.write_option(name, "") for name in named} - flags == set()


def test_each_command_has_its_public_function(templates):
    assert {name for _, text in templates for name in re.findall(r"\{command:([\w ]+)", text)} <= set(BY_NAME)
    for name in BY_NAME:
        assert callable(operator.attrgetter(PYTHON.write_command(name).removeprefix("calibrate."))(calibrate))


@pytest.mark.parametrize(
    ("words", "call", "flag", "keyword"),
    [
        ("fit outbreak.toml --out .", lambda: calibrate.fit("outbreak.toml", "."), "--force", "force=True"),
        ("run outbreak.toml --resume", lambda: calibrate.run("outbreak.toml", resume=True), "--out", "`out`"),
        ("analyze sir --until -1", lambda: calibrate.analyze("sir", until=-1), "--until", "`until`"),
        ("analyze sir --set b=1", lambda: calibrate.analyze("sir", {"b": 1}), "--set", "`parameters`"),
        ("sweep sir --vary beta=1:2", lambda: calibrate.sweep("sir", {"beta": "1:2"}), "--vary", "`vary`"),
        (
            "compare integrators sir --step 0.3",
            lambda: calibrate.compare_integrators("sir", steps=[0.3]),
            "--step 0.3",
            "steps=0.3",
        ),
        ("data dates.csv", lambda: calibrate.read_series("dates.csv"), "--dates dmy", 'dates="dmy"'),
        ("init cases.csv", lambda: calibrate.init("cases.csv"), "--population", "population"),
    ],
)
def test_the_same_fault_is_spelled_for_each_front_end(command, tmp_path, words, call, flag, keyword):
    sir_config(tmp_path)
    (tmp_path / "dates.csv").write_text("date,cases\n01/02/2024,3\n02/03/2024,4\n03/04/2024,9\n")
    with pytest.raises(calibrate.InputError) as refusal:
        call()
    assert keyword in str(refusal.value) and not FLAG_OR_COMMAND.search(str(refusal.value))
    ended = command(*words.split())
    assert ended.status == 2 and flag in ended.err and not PYTHON_SPELLING.search(ended.err)
