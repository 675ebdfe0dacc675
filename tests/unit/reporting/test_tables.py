"""One table gives the terminal's text, the page's HTML and the CSV file."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

import calibrate
from calibrate.core.language import Language
from calibrate.reporting.pages.page import _TEMPLATES
from calibrate.reporting.tables.comparison import tabulate_runs
from calibrate.reporting.tables.table import CodeCell, Column, Medium, Table
from calibrate.reporting.wording.outcomes import describe_statuses
from calibrate.results.summaries.many_fits import BatchSummary
from calibrate.storage.stored_run import read_run_folder


@pytest.fixture
def table():
    columns = [
        Column("Name", ["=beta", "<b>", "hidden"]),
        Column.from_numbers("Value", [-3.14159e-7, None, 1 / 3], Language()),
        Column("Prior", [CodeCell("a < b"), "", ""], Medium.REPORT),
        Column.from_shares("Share", [0.256, 1, 0]).limit_to(Medium.TERMINAL),
    ]
    return Table("example", columns, shown_rows=[0, 1])


def test_the_terminal_has_its_own_columns_and_numbers_that_python_reads(table):
    assert table.to_text().splitlines() == [
        "Name      Value  Share",
        "=beta  -3.14e-7    26%",
        "<b>           -   100%",
    ]


def test_the_file_has_every_row_unrounded_and_no_formula(table):
    assert table.to_csv() == "Name,Value,Prior\n'=beta,-3.14159e-07,a < b\n<b>,,\nhidden,0.3333333333,\n"


def test_the_page_typesets_numbers_and_escapes_text(table):
    html = _TEMPLATES.get_template("parts.html").module.table(table)
    assert 'class="number">−3.14×10⁻⁷<' in html and "<code>a &lt; b</code>" in html and "&lt;b&gt;" in html
    assert "hidden" not in html and "Share" not in html


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("en", "3 series converged. 1 series has no outbreak."),
        ("pt", "3 séries convergiram. 1 série não tem surto."),
    ],
)
def test_a_batchs_counts_have_the_right_plurals(code, expected):
    counts = {"converged": 3, "not-converged": 0, "no-outbreak": 1, "failed": 0}
    summary = BatchSummary(format=1, title="", counts=counts, series=[])
    assert describe_statuses(summary, Language(code)) == expected


@pytest.mark.slow
def test_printing_imports_neither_matplotlib_nor_jinja():
    code = (
        "import sys; from calibrate.reporting.terminal import batch, projections, run;"
        "print(*{'matplotlib', 'jinja2'} & sys.modules.keys())"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split() == []


def test_a_table_that_is_too_wide_wraps_its_headings_and_goes_on_below():
    columns = [Column("Name", ["a"]), Column("Chance of growth", ["low"]), Column("Warnings", ["incomplete"])]
    assert Table("", columns).to_text(20).splitlines() == [
        "      Chance of",
        "Name  growth",
        "a     low",
        "",
        "Name  Warnings",
        "a     incomplete",
    ]


def test_a_comparison_does_not_label_the_verdict_in_each_row(sir_run):
    entry = SimpleNamespace(name="a", run=read_run_folder(sir_run))
    (verdict,) = tabulate_runs([entry], Language()).columns[-1].cells
    assert "converged" in verdict and "This verdict" not in verdict


def test_a_sweep_says_how_many_of_its_curves_are_drawn(tmp_path, undrawn):
    calibrate.sweep("sir", {"beta": [0.3 + step / 10 for step in range(10)]}, out=tmp_path / "sweep")
    assert "the curves of 8 of the 10 points" in (tmp_path / "sweep/report.html").read_text(encoding="utf-8")
