"""The registry of warnings agrees with the code and the manual, and the verdict with `is_usable`."""

import ast
import itertools
import re

import pytest

from calibrate.core.language import Language
from calibrate.core.messages import say
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.records import RunWarning
from calibrate.results.summaries.run import Summary
from calibrate.results.warnings.registry import FAULTS, Severity, judge, make_warning
from tests.support.cases import ROOT

IDS = {f"{code}.{check}".rstrip(".") for code, fault in FAULTS.items() for check in fault.checks}
TEXT = say("text")


def read_table(heading):
    """Return the rows of the last table in a section of the manual's page, by the code that begins each."""
    page = (ROOT / "docs/reference/warnings.md").read_text(encoding="utf-8")
    table = page.partition(f"# {heading}\n")[2].partition("\n#")[0].rpartition("|---|\n")[2]
    return dict(re.findall(r"^\| `([\w-]+)` \|(.*)", table, re.MULTILINE))


def list_codes(*severities):
    return {code for code, fault in FAULTS.items() if set(severities) & set(fault.checks.values())}


def test_the_manual_lists_each_code_under_its_severity():
    assert read_table("Do not use").keys() == list_codes(Severity.FATAL, Severity.FATAL_IF_STRONG)
    assert (read_table("Use with care") | read_table("Other results")).keys() == list_codes(Severity.CARE)
    assert read_table("Assumptions").keys() == list_codes(Severity.ASSUMPTION)


def test_the_manual_lists_each_id():
    rows = read_table("Warnings in programs")
    documented = {f"{code}.{check}" for code, row in rows.items() for check in re.findall("`(.+?)`", row)}
    assert documented == IDS - FAULTS.keys()


def test_the_code_gives_every_registered_id_and_no_other():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "calibrate").rglob("*.py")]
    given = {
        argument.value
        for source in sources
        if "make_warning(" in source
        for call in ast.walk(ast.parse(source))
        if isinstance(call, ast.Call)
        and re.search("(make_warning|check_contraction)$", ast.unparse(call.func))
        for argument in call.args
        if isinstance(argument, ast.Constant)
    }
    assert given == IDS


@pytest.mark.parametrize(
    ("warning_id", "is_strong", "code", "fatal"),
    [
        ("poor-fit.worse-than-mean", False, "poor-fit", True),
        ("poor-fit.overdispersed", True, "poor-fit", False),
        ("cumulative", False, "cumulative", False),
        ("cumulative", True, "cumulative", True),
    ],
)
def test_a_warning_takes_its_code_and_severity_from_its_id(warning_id, is_strong, code, fatal):
    warning = make_warning(warning_id, TEXT, is_strong=is_strong)
    assert (warning.id, warning.code, warning.fatal) == (warning_id, code, fatal)


@pytest.mark.parametrize("warning_id", ["no-such-code", "poor-fit", "poor-fit.no-such-check"])
def test_an_id_that_is_not_registered_is_refused(warning_id):
    with pytest.raises(KeyError):
        make_warning(warning_id, TEXT)


def test_the_verdict_is_bad_exactly_where_a_result_is_not_usable():
    for code, fatal, converged in itertools.product(
        [*FAULTS, "of-a-later-release"], (False, True), (None, False, True)
    ):
        warnings = [RunWarning.from_message(TEXT, code=code, fatal=fatal)]
        is_usable = not fatal and converged is not False
        assert judge(warnings, converged)[0] == ("care" if is_usable else "bad")
        assert Summary.model_construct(warnings=warnings, converged=converged).is_usable == is_usable
        assert PooledSummary(warnings=warnings, converged=converged is not False).is_usable == is_usable


def test_the_verdict_names_each_fatal_fault_once_in_the_readers_language():
    ids = ("at-bound.posterior", "coarse-data", "coarse-data")
    warnings = [
        *(make_warning(each, TEXT) for each in ids),
        RunWarning.from_message(TEXT, code="new", fatal=True),
    ]
    assert Language("pt").translate(judge(warnings, True)[1]) == (
        'Não use estes números: os períodos são longos demais para mostrar o crescimento e há o aviso "new".'
    )


def test_before_convergence_the_verdict_blames_only_a_fault_of_the_data():
    assert "did not converge" in judge([make_warning("poor-fit.worse-than-mean", TEXT)], False)[1]
    assert "no cases" in judge([make_warning("no-cases", TEXT)], False)[1]
    assert judge([], True)[0] == judge([], None)[0] == "good"
