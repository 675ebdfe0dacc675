"""Every sentence that can reach a user has its Portuguese, with the same fields."""

import ast
import string
import tomllib

import jinja2
import pytest

from calibrate.core.language import Language, catalogue
from calibrate.core.lookup import bundled
from calibrate.ingest.known import known_sources
from calibrate.model.parsing import read_model
from calibrate.operations.scenarios import effects
from calibrate.papers import reproduce
from calibrate.papers.catalogue import read_papers
from calibrate.results.summaries.records import StoredMessage
from tests.support.cases import ROOT


def said_in_code():
    for path in sorted((ROOT / "calibrate").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            called = (
                isinstance(node, ast.Call)
                and getattr(node.func, "attr", getattr(node.func, "id", "")) == "say"
            )
            if called and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value
            elif called:
                assert "template" in ast.unparse(node.args[0]), (
                    f"{path}:{node.lineno} says something that cannot be looked up"
                )


def said_in_templates():
    for path in sorted((ROOT / "calibrate/reporting/templates").glob("*.html")):
        for call in jinja2.Environment().parse(path.read_text(encoding="utf-8")).find_all(jinja2.nodes.Call):
            if getattr(call.node, "name", "") == "say":
                yield call.args[0].value


def in_tables():
    yield from ("day", "week", "month", "year", "models", "configs", "observations")
    yield from (
        reproduce.REPRODUCED,
        reproduce.CORRECTED,
        reproduce.NOT_REPRODUCIBLE,
        reproduce.NEEDS_DOWNLOAD,
        reproduce.NO_SERIES,
        reproduce.DIFFERS,
    )
    yield from (source.note for source in known_sources() if source.note)
    yield from ("cases", effects.NEW_INFECTIONS)
    for model in map(read_model, bundled("models")):
        members = model.strata.family_of()
        yield from (
            "death" if name.startswith("death_") else name
            for name in model.definitions
            if len(name) > 4 and "_h" not in name and "_v" not in name and name not in members
        )
        yield from (model.title, model.source, *model.about.values())
        yield from (
            text for parameter in model.parameters.values() for text in (parameter.about, parameter.unit)
        )
    yield from (
        tomllib.loads(path.read_text(encoding="utf-8"))["title"] for path in bundled("configs").values()
    )
    for paper in read_papers():
        yield from (
            paper.title,
            paper.finding,
            *(text for plot in paper.plots for text in (plot.title, plot.label)),
        )
        yield from (
            text
            for figure in paper.figures
            for text in (figure.name, figure.reason, figure.correction and figure.correction.text)
        )


# Every template that a released version could store in a folder. Add to the file, and never remove a line.
STORED = (ROOT / "tests/stored/templates.txt").read_text(encoding="utf-8").splitlines()


def sentences():
    return list(dict.fromkeys(filter(None, (*said_in_code(), *said_in_templates(), *in_tables(), *STORED))))


def fields(text):
    return {(field, specification) for _, field, specification, _ in string.Formatter().parse(text) if field}


def test_no_sentence_lacks_its_translation_and_none_is_left_over():
    assert set(sentences()) == set(catalogue("pt"))


def test_a_stored_warning_keeps_its_translation_when_the_code_no_longer_says_it():
    retired = "The running total falls on line {line}, so that period is missing."
    assert retired in STORED and retired not in set(said_in_code())
    entry = StoredMessage(message="", template=retired, arguments={"line": "7"})
    assert Language("pt").stored(entry).startswith("O acumulado diminui na linha 7")


def test_translations_keep_their_fields():
    assert [
        text for text, translation in catalogue("pt").items() if fields(text) != fields(translation)
    ] == []


@pytest.mark.parametrize(
    ("value", "spread", "english", "portuguese"),
    [
        (3.2217, 0.55, "3.22", "3,22"),
        (12345.678, 900, "12,350", "12.350"),
        (3.83e-6, 2e-3, "3.8×10⁻⁶", "3,8×10⁻⁶"),
        (-0.5, 30, "−0.50", "−0,50"),
    ],
)
def test_numbers_are_rounded_to_their_uncertainty_with_the_readers_marks(value, spread, english, portuguese):
    assert [Language(code).supported(value, spread) for code in ("en", "pt")] == [english, portuguese]
