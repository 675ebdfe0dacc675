"""The reader names its options as a user types them: as flags, keyword arguments or a config's keys."""

import ast
import csv
import io
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from calibrate.core.errors import InputError
from calibrate.core.language import Language
from calibrate.ingest import reader
from calibrate.ingest.options import ConfigOptions
from calibrate.ingest.questions import Question

TWO_COLUMNS = "SE,casos,confirmados\n202401,5,4\n202402,6,5\n"
AWKWARD_CELLS = ["São José", "d'Oeste", 'the "B" ward', "US$HOME", "`echo x`", "a\\b", "{count}", "*; yes!"]


def write_two_kinds(cell):
    text = io.StringIO()
    csv.writer(text).writerows([("ano", "tipo", "casos"), (2020, cell, 3), (2020, "other", 4)])
    return text.getvalue()


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a POSIX shell")
@pytest.mark.parametrize("cell", AWKWARD_CELLS)
def test_an_answer_can_be_pasted_into_a_shell_python_or_a_config(read, cell):
    with pytest.raises(Question) as caught:
        read(write_two_kinds(cell), column="casos")
    answer = caught.value.answers[0]
    flags = Language().translate(answer)
    words = subprocess.run(["sh", "-c", f"printf '%s\\n' {flags}"], capture_output=True, encoding="utf-8")
    assert words.stdout.splitlines() == ["--where", f"tipo={cell}"]
    assert ast.literal_eval(str(answer).removeprefix("where=")) == {"tipo": cell}
    key = re.search(r"In a config, write (.*)\.$", str(caught.value))[1]
    assert tomllib.loads(key) == {"where": {"tipo": cell}}


def test_the_command_offers_flags_and_python_offers_arguments(read, command):
    with pytest.raises(Question, match='Say column="casos"') as caught:
        read(TWO_COLUMNS)
    assert "--" not in str(caught.value).partition("the cases may be")[2]
    assert "Say --column casos" in command("data", "table.csv").err


@pytest.mark.parametrize("code", ["en", "pt"])
def test_a_config_is_told_its_own_keys(tmp_path, code):
    def read_for_config(text):
        (tmp_path / "table.csv").write_text(text)
        return reader.read(tmp_path / "table.csv", ConfigOptions())

    translate = Language(code).translate
    with pytest.raises(Question) as question:
        read_for_config(TWO_COLUMNS)
    shown = translate(question.value)
    assert shown.index('column = "casos"') < shown.index('column = "confirmados"') < shown.index("--column")
    with pytest.raises(InputError) as error:
        read_for_config("SE,casos\n202401,5\n202402,n.a.\n202403,6\n")
    assert translate(error.value).endswith('missing = "n.a.".')
    notes = read_for_config("SE,casos\n202401,5\n202402,-\n").notes
    assert any('dash = "zero"' in translate(note) for note in notes)


def test_a_question_from_an_observe_table_starts_with_its_key(command):
    Path("table.csv").write_text(TWO_COLUMNS)
    observe = '[[observe]]\nfile = "table.csv"\ntotal = "infection"\nnoise = "poisson"\n'
    Path("c.toml").write_text(f'model = "sir"\n[estimate]\nbeta = "uniform(0.1, 1)"\n{observe}')
    assert 'In the config, write column = "casos"' in command("check", "c.toml").err


@pytest.mark.parametrize(
    ("cells", "english", "portuguese"),
    [
        ("NA 2 3", "1 of the 3 values is missing.", "1 dos 3 valores está ausente."),
        ("NA NA 3", "2 of the 3 values are missing.", "2 dos 3 valores estão ausentes."),
    ],
)
def test_a_note_agrees_with_its_count(read, cells, english, portuguese):
    rows = "".join(f"{2020 + number},{cell}\n" for number, cell in enumerate(cells.split()))
    note = read(f"ano,casos\n{rows}").notes[-1]
    assert (note, Language("pt").translate(note)) == (english, portuguese)
