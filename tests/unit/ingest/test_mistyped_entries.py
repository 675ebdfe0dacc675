"""A mistyped time of entry is not taken for the present."""

import pandas as pd
import pytest

import calibrate
from tests.support.cases import FAULTS

ANSWERS = FAULTS / "answers"
OPTIONS = {"time": "onset", "report_time": "entered"}


def last_week(table, **options):
    return calibrate.nowcast(table, **OPTIONS, **options).iloc[-1]


@pytest.fixture
def cases():
    return pd.read_csv(ANSWERS / "late.csv")


def test_one_mistyped_year_changes_nothing_and_its_line_is_named():
    table = calibrate.nowcast(ANSWERS / "late-typo.csv", **OPTIONS)
    assert table["q50"].iloc[-1] == pytest.approx(last_week(ANSWERS / "late.csv")["q50"], rel=0.03)
    assert any("2025-01-24 (line 5)" in note for note in table.attrs["notes"])


@pytest.mark.parametrize(
    "typos",
    [
        {(300, "entered"): "2024-10-03"},
        {(300, "entered"): "2024-04-14"},
        {(9, "entered"): "2042-01-20", (200, "entered"): "2025-03-01", (400, "entered"): "2024-12-03"},
        {(300, "entered"): "2025-03-10", (300, "onset"): "2025-03-01"},
    ],
    ids=["day and month swapped", "the next month", "three rows", "the onset too"],
)
def test_other_typos_do_not_move_the_present(cases, typos):
    clean = last_week(cases)
    for cell, text in typos.items():
        cases.loc[cell] = text
    mistyped = last_week(cases)
    assert mistyped["end"] == clean["end"] and mistyped["q50"] == pytest.approx(clean["q50"], rel=0.05)


def test_a_typo_in_another_towns_row_does_not_move_it(cases):
    other = pd.DataFrame({"onset": ["2024-02-01"], "entered": ["2025-02-03"], "town": ["B"]})
    both = pd.concat([cases.assign(town="A"), other], ignore_index=True)
    assert last_week(both, where={"town": "A"})["q50"] == last_week(cases)["q50"]


def test_a_backlog_that_was_entered_after_a_pause_is_believed(cases):
    cases.loc[cases["entered"] > "2024-03-20", "entered"] = "2024-05-20"
    notes = calibrate.read_series(cases, **OPTIONS).notes
    assert not any("mistyped" in note for note in notes) and any("by 2024-05-20" in note for note in notes)


def test_the_last_case_of_an_outbreak_that_has_tapered_off_is_kept(cases):
    tail = ["2024-04-04", "2024-04-10", "2024-04-17", "2024-04-25", "2024-07-01"]
    cases = pd.concat([cases, pd.DataFrame({"onset": tail, "entered": tail})], ignore_index=True)
    assert calibrate.read_series(cases, **OPTIONS).value.sum() == len(cases)
