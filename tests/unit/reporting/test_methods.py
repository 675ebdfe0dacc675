"""A run's methods are prose that says what was done, cites it, and keeps a user's text as text."""

import re
import shutil

import pytest
from markdown_it import MarkdownIt

import calibrate
from calibrate.reporting.wording.manuscript import Manuscript, mark_code, read_citations
from tests.support.cases import ROOT, sir_config


def test_a_runs_methods_give_its_data_priors_and_fixed_values(sir_run):
    text = (sir_run / "methods.md").read_text(encoding="utf-8")
    # The 95% interval of lognormal(log(0.5), 0.7) is 0.5 × exp(±1.96 × 0.7).
    for words in (
        "50 values of “cases”, from 7 Jan 2024 to 25 Feb 2024",
        "the integral of `infection` over its period. The observation model was Poisson",
        "`lognormal(log(0.5), 0.7)`, with a median of 0.5 and a central 95% interval of 0.127 to 1.97",
        "`N` (population) at 10,000",
        f"epicalibrate {calibrate.__version__}",
    ):
        assert words in text


def test_the_references_are_exactly_the_works_that_the_text_cites(sir_run):
    text, references = (sir_run / "methods.md").read_text(encoding="utf-8").split("## References")
    cited = {key for key, (short, _) in read_citations().items() if short in text}
    assert cited == {key for key, (_, full) in read_citations().items() if full in references}
    assert {"smc", "r-hat", "next-generation"} <= cited and not {"hmc", "type-number"} & cited


def test_every_citation_is_an_entry_of_the_bibliography():
    entries = (ROOT / "docs/methods/bibliography.md").read_text(encoding="utf-8").splitlines()
    for short, full in read_citations().values():
        author, year = re.fullmatch(r"(.+?)(?: & .+| et al\.)? (\d{4})", short).groups()
        assert f"- {full}" in entries and full.startswith(author) and f"({year})" in full


def test_the_report_writes_the_methods_of_a_folder_that_has_none_in_its_own_language(
    sir_run, tmp_path, undrawn
):
    folder = shutil.copytree(sir_run, tmp_path / "run")
    (folder / "methods.md").unlink()
    page = calibrate.load_run(folder).write_report("pt").read_text(encoding="utf-8")
    sentence = "Ajustamos 50 valores de “casos”, de 7 jan 2024 a 25 fev 2024."
    assert sentence in (folder / "methods.md").read_text(encoding="utf-8") and sentence in page


def test_a_fits_methods_claim_no_sampling(tmp_path, undrawn):
    text = (calibrate.fit(sir_config(tmp_path), tmp_path / "fit").folder / "methods.md").read_text("utf-8")
    assert "Levenberg-Marquardt" in text and "posterior" not in text and "emcee:" not in text


@pytest.mark.parametrize(
    "text",
    [
        "*a* _b_ c_d",
        "[x](y) ![z](w) <b> <http://a.b> &amp; a & b",
        "`a` ``b",
        "a\n\n# b\n- c",
        "a | b \\ ~~c~~ #",
    ],
)
def test_a_users_text_stays_text_in_markdown(text):
    manuscript = Manuscript(text, "References")
    manuscript.add_paragraph(f"See {text} and {mark_code(text)}.")
    blocks = MarkdownIt().enable("strikethrough").parse(manuscript.to_markdown())
    title, paragraph = (
        [(piece.type, piece.content) for piece in block.children] for block in blocks if block.children
    )
    flat = " ".join(text.split())
    assert title == [("text", flat)]
    assert paragraph == [("text", f"See {flat} and "), ("code_inline", flat), ("text", ".")]
