"""The manual's examples are run as they stand. A TOML block that starts with `# name.toml` is saved first."""

import re
import typing

import nbclient
import nbformat
import pytest

from calibrate.core.errors import ErrorCode
from tests.support.cases import ROOT
from tests.support.manual import DOCS, GUIDE, TUTORIAL, blocks, run_examples

PAGES = [*sorted(ROOT.glob("README*.md")), *sorted(DOCS.rglob("*.md"))]
SLOW_PAGES = ("many-series.md", "pool-many-places.md", "forecast.md", "season-ahead.md")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))
        for page in PAGES
        if blocks(page) and page not in (TUTORIAL, GUIDE)
    ],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, command, tmp_path):
    run_examples(page, command, tmp_path)


@pytest.mark.slow
def test_the_tutorial_gives_the_numbers_that_it_quotes(command, tmp_path):
    printed, text = run_examples(TUTORIAL, command, tmp_path), TUTORIAL.read_text(encoding="utf-8")
    assert "no check found a problem" in printed
    for in_output, in_text in {
        "Doubling time: ": "Doubling time during the rise | ",
        "Rt during the rise: ": "Effective reproduction number during the rise | ",
        "R₀ during the rise: ": "R0 during the rise | ",
        "early": "6 February | ",
        "late ": "3 April | ",
    }.items():
        computed, quoted = (
            float(re.search(rf"{re.escape(label)}\D*([\d,.]+)", source)[1].replace(",", ""))
            for label, source in ((in_output, printed), (in_text, text))
        )
        assert computed == pytest.approx(quoted, rel=0.06), in_text


@pytest.mark.slow
def test_the_notebook_runs_and_leaves_no_file(tmp_path):
    notebook = nbformat.read(DOCS / "how-to/notebook.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", {})
    }
    assert {"text/html", "image/png"} <= shown
    assert list(tmp_path.iterdir()) == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"


def test_each_error_code_is_explained():
    listed = re.findall(
        r"^\| `([\w-]+)` \|", (DOCS / "reference/errors.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert listed == list(typing.get_args(ErrorCode))


def test_the_files_that_the_guide_names_exist():
    for name in re.findall(r"`([\w/]+/[\w.]+\.(?:py|toml|txt))`", GUIDE.read_text(encoding="utf-8")):
        assert (ROOT / name).exists() or (ROOT / "calibrate" / name).exists(), name
