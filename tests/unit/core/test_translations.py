"""Every sentence that can reach a user has its Portuguese, with the same fields."""

import ast
import pickle
import string

import pytest

from calibrate.core.errors import InputError
from calibrate.core.language import TRANSLATIONS, Language
from calibrate.core.messages import say, say_counted
from scripts.translations import PACKAGE, compile_catalogue, find_messages, read_catalogue


@pytest.fixture(scope="module")
def portuguese():
    return read_catalogue("pt")


def find_fields(text):
    return {(field, specification) for _, field, specification, _ in string.Formatter().parse(text) if field}


def pair_forms(message):
    return (
        zip(message.id, message.string, strict=True)
        if message.pluralizable
        else [(message.id, message.string)]
    )


def test_the_catalogue_has_each_sentence_of_the_code_and_no_other(portuguese):
    assert set(find_messages()) == {message.id for message in portuguese if message.id}, (
        "run `make translations`"
    )


def test_the_compiled_catalogue_is_current(portuguese):
    assert (TRANSLATIONS / "pt.mo").read_bytes() == compile_catalogue(portuguese), "run `make translations`"


def test_each_sentence_is_translated_with_its_fields(portuguese):
    pairs = [pair for message in portuguese if message.id for pair in pair_forms(message)]
    assert [
        text
        for text, translation in pairs
        if not translation or find_fields(text) != find_fields(translation)
    ] == []


def test_each_template_is_a_literal_that_can_be_extracted():
    computed = [
        f"{path.name}:{call.lineno}"
        for path in PACKAGE.rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(call, ast.Call)
        and getattr(call.func, "attr", getattr(call.func, "id", ""))
        in ("say", "say_counted", "InputError", "DownloadError")
        and call.args
        and isinstance(call.args[0], ast.JoinedStr | ast.BinOp)
    ]
    assert computed == []


@pytest.mark.parametrize(
    ("count", "expected"), [(0, "0 cases"), (1, "1 case"), (1.5, "1.5 cases"), (2000, "2,000 cases")]
)
def test_a_counted_message_takes_the_form_of_its_count(count, expected):
    message = pickle.loads(pickle.dumps(say_counted("{count} case", "{count} cases", count=count)))
    assert message == Language().translate(message) == expected


@pytest.mark.parametrize(
    ("template", "in_python", "on_the_command_line"),
    [
        ("{option:force=true}", "force=True", "--force"),
        ("{option:cumulative=false}", "cumulative=False", "--no-cumulative"),
        ("{option:max_seconds}", "`max_seconds`", "--max-seconds"),
        ("{option:objective=posterior}", 'objective="posterior"', "--objective posterior"),
        ("{option:origins={count:d}}", "origins=26", "--origins 26"),
        ('{option:out="{folder}"}', 'out="a {b}"', '--out "a {b}"'),
        ("{command:compare fits}", "calibrate.compare_fits", "calibrate compare fits"),
    ],
)
def test_each_front_end_spells_an_option_in_its_own_way(template, in_python, on_the_command_line):
    error = InputError(template, "conflict", count=26, folder="a {b}")
    assert (str(error), Language().translate(error)) == (in_python, on_the_command_line)


def test_an_error_survives_the_trip_to_another_process():
    error = pickle.loads(pickle.dumps(InputError('"{cell}" is no number.', "syntax", "a.csv", cell="{x}")))
    assert (str(error), error.code) == ('a.csv: "{x}" is no number.', "syntax")


def test_lists_and_months_are_written_in_the_readers_language():
    message = say("{names}", names=["a", "b", 1234.5])
    assert (message, Language("pt").translate(message)) == ("a, b and 1,234", "a, b e 1.234")
    assert [Language(code).format_month(9) for code in ("en", "pt")] == ["Sep", "set"]


@pytest.mark.parametrize(
    ("value", "spread", "english", "in_portuguese"),
    [
        (3.2217, 0.55, "3.22", "3,22"),
        (12345.678, 900, "12,350", "12.350"),
        (3.83e-6, 2e-3, "3.8×10⁻⁶", "3,8×10⁻⁶"),
        (-0.5, 30, "−0.50", "−0,50"),
    ],
)
def test_numbers_are_rounded_to_their_uncertainty_with_the_readers_marks(
    value, spread, english, in_portuguese
):
    assert [Language(code).format_estimate(value, spread) for code in ("en", "pt")] == [
        english,
        in_portuguese,
    ]
