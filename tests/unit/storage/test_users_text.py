"""A user's text in result files: no formula is live, and no failure quotes a cell."""

import csv

import pandas as pd
import pytest

import calibrate
from calibrate.core.language import Language
from calibrate.results.failures import make_reason, reveal_cells
from calibrate.storage.exports import write_table

WEEKS = "".join(f"2024-01-{day:02d},{day}\n" for day in (7, 14, 21))
ENTRIES = "".join(f"2024-01-{day:02d},2024-01-{day + 1:02d}\n" for day in range(1, 25))


def test_every_column_of_text_and_every_heading_is_defused(tmp_path):
    table = {
        "place": ["=1+2", "@a"],
        "kind": pd.Categorical(["+1", " -x"]),
        "=sum": [-1.5, 2],
        "t": ["-7", None],
    }
    write_table(tmp_path / "table.csv", pd.DataFrame(table))
    assert list(csv.reader((tmp_path / "table.csv").read_text().splitlines())) == [
        ["place", "kind", "'=sum", "t"],
        ["'=1+2", "'+1", "-1.5", "-7"],
        ["'@a", "' -x", "2", ""],
    ]


@pytest.mark.parametrize(
    ("content", "options", "place"),
    [
        (f"date,cases\n{WEEKS}2024-01-28,Sigilo\n", {"column": "cases"}, 'column "cases": line 5'),
        (f"date,cases\n{WEEKS}2024-01-28,4,Sigilo\n", {"column": "cases"}, 'column "3": line 5'),
        (f"date,cases\n{WEEKS}Sigilo,4\n2024-02-04,1\n", {"time": "date"}, "line 5"),
        (
            f"onset,entered\n{ENTRIES}2024-01-26,Sigilo\n",
            {"time": "onset", "report_time": "entered", "count": "week"},
            'column "entered": line 26',
        ),
        (
            "date,who,cases\n2024-01-07,Sigilo,1\n2024-01-14,Sigilo,2\n",
            {"where": {"who": "B"}},
            '"B" in "who"',
        ),
        ("date,who,cases\n2024-01-07,Sigilo,1\n2024-01-14,Sigilo,2\n", {"time": "who"}, 'column "who"'),
    ],
    ids=["a value", "a cell too many", "a date", "a date of entry", "a hint", "a preview"],
)
def test_a_reason_has_the_place_of_a_cell_and_only_the_terminal_has_its_text(read, content, options, place):
    with pytest.raises(calibrate.InputError) as raised:
        read(content, **options)
    reason = make_reason(raised.value)
    assert place in reason and "Sigilo" not in reason + Language("pt").translate(reason)
    assert reveal_cells(reason) == str(raised.value) and "Sigilo" in reveal_cells(reason)


def test_a_reason_still_names_the_option_whose_value_it_hides(read):
    with pytest.raises(calibrate.InputError) as raised:
        read(f"date,cases\n{WEEKS}2024-01-28,Sigilo\n", column="cases")
    assert "--missing " in Language().translate(make_reason(raised.value))
