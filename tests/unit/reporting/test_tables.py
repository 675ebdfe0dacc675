"""One table gives the terminal's text, the page's HTML and the CSV file."""

import subprocess
import sys

import pytest

from calibrate.core.language import Language
from calibrate.reporting.pages.page import _TEMPLATES
from calibrate.reporting.tables.table import CodeCell, Column, Medium, Table
from calibrate.reporting.wording.outcomes import describe_statuses
from calibrate.results.summaries.many_fits import BatchSummary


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
