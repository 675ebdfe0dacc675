"""A run's methods are prose that says what was done, cites it, and keeps a user's text as text."""

import re
import shutil
from dataclasses import replace

import pytest
from markdown_it import MarkdownIt

import calibrate
from calibrate.core.language import Language
from calibrate.reporting.pages.methods import describe_methods
from calibrate.reporting.tables.inputs import tabulate_fixed_values
from calibrate.reporting.wording.glossary import Glossary
from calibrate.reporting.wording.manuscript import Manuscript, mark_code, read_citations
from calibrate.storage.stored_run import read_run
from calibrate.study.study import read_study
from tests.support.cases import ROOT, sir_config, write_config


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
    assert "Levenberg-Marquardt" in text and "posterior" not in text and "emcee" not in text
    assert "prior" not in text and "Poisson" not in text and "1/day) was 0 to ∞." in text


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


def write_methods(run, **summary):
    """The methods of a stored run, with some fields of its summary replaced."""
    run, language = replace(run, summary=run.summary.model_copy(update=summary)), Language()
    glossary = Glossary(run.study, language, {})
    fixed = tabulate_fixed_values(run.study.problem, glossary, language)
    return describe_methods(run, glossary, fixed, language).to_markdown()


def describe_config(sir_run, config, **summary):
    """The methods of a config as if it had been sampled, which saves running it."""
    return write_methods(replace(read_run(sir_run), study=read_study(config)), **summary)


def test_the_methods_name_the_patch_and_the_moments_of_a_level(sir_run, tmp_path):
    (tmp_path / "sero.csv").write_text("t,cases\n104,1\n110,30\n116,50\n")
    level = {"file": "sero.csv", "level": "R", "noise": "poisson"}
    config = write_config(
        tmp_path / "patches.toml",
        {
            "model": "sir",
            "start": "100 - tau",
            "estimate": {"tau": "uniform(2, 6)"},
            "set": {"m": 0.1},
            "patches": {
                "names": ["north", "south"],
                "shape": "line",
                "move": {"I": "m"},
                "set": {"I0": [2, 0]},
            },
            "derive": {"top": {"peak": "I", "patch": "south"}, "days": "1 / gamma"},
            "observe": [level | {"name": "a", "patch": "south"}, level | {"name": "b", "at": "end"}],
        },
    )
    text = describe_config(sir_run, config)
    for words in (
        "from t = 104 to t = 116. Each value was compared with `R` at that time.",
        "The series is of the patch south alone.",
        "`R` at the end of its period. That quantity was summed over the patches.",
        "The patches were north and south.",
        "start was t = `100 - tau`.",
        "`I = I0`",
        "We derived `top`: the peak of I",
        "We derived `days`: `1 / gamma`.",
    ):
        assert words in text
    assert "`I0_south`" in text and "`I0` (" not in text


def test_an_estimated_start_is_counted_from_the_date_of_time_zero(sir_run, tmp_path):
    config = sir_config(tmp_path, start="-tau", estimate={"tau": "uniform(2, 6)"})
    assert "start was 7 Jan 2024, shifted by `-tau` days." in describe_config(sir_run, config)


def test_a_run_that_timed_out_claims_no_posterior(sir_run):
    run = read_run(sir_run)
    text = write_methods(run, sampler=run.summary.sampler.model_copy(update={"steps": 0}))
    assert "Time ran out" in text and "was sampled" not in text and "credible" not in text


def test_a_run_without_series_says_that_it_had_no_data(sir_run, tmp_path):
    config = write_config(tmp_path / "prior.toml", {"model": "sir", "estimate": {"beta": "uniform(0.3, 1)"}})
    text = describe_config(sir_run, config, data=[])
    assert "There were no data" in text and "We estimated" not in text and "lmfit" not in text


def test_the_methods_give_the_source_of_a_nowcast_and_count_its_periods(sir_run, tmp_path):
    config = sir_config(tmp_path, {"nowcast": True, "column": "casos"})
    rows = ["2024-01-07,5,5,5,5", "2024-01-14,9,9,9,9", "2024-01-21,12,15,13,19", "2024-01-28,8,20,12,35"]
    (tmp_path / "cases.csv").write_text(
        "\n".join(["date,casos,casos_est,casos_est_min,casos_est_max", *rows])
    )
    text = describe_config(sir_run, config)
    assert "The counts of 2 periods were incomplete" in text and "published with the data" in text


def test_a_work_that_a_models_source_cites_joins_the_references():
    manuscript = Manuscript("", "References")
    manuscript.add_references_in("After Wallinga & Lipsitch 2007, and Nobody 1999")
    assert [work[:10] for work in manuscript.references] == ["Wallinga J"]
