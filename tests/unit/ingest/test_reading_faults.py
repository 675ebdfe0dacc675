"""Small files that are easy to misread, and the advice of each question that they raise."""

import csv
import json
import re
import shlex

import pytest

from tests.support.cases import FAULTS
from tests.support.commands import run_command

FOLDER = FAULTS / "reading"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))
QUESTION = "a question or refusal that names "


def data(name, *flags):
    return run_command("data", FOLDER / name, *flags)


def table(outcome):
    assert outcome.status == 0, outcome.err
    return list(csv.DictReader(outcome.out.splitlines()))


def digest(outcome):
    rows = table(outcome)
    total = round(sum(float(row["value"] or 0) for row in rows), 6)
    return {"n": len(rows), "first_start": rows[0]["start"], "sum": total}


def cases_that(expect):
    return [pytest.param(case, id=case["file"]) for case in CASES if expect(case["right"])]


@pytest.mark.parametrize("case", cases_that(lambda right: isinstance(right, dict)))
def test_a_file_gives_its_series(case):
    assert digest(data(case["file"], *case["args"])).items() >= case["right"].items()


@pytest.mark.parametrize("case", cases_that(lambda right: QUESTION in right))
def test_a_file_in_doubt_is_refused_and_the_doubt_is_named(case):
    outcome = data(case["file"], *case["args"])
    assert (outcome.status, outcome.out) == (2, "")
    assert case["right"].removeprefix(QUESTION).partition(" (")[0] in outcome.err


def test_the_other_cases_are_those_tested_below():
    others = cases_that(lambda right: isinstance(right, str) and QUESTION not in right)
    assert [case.id for case in others] == ["mixed-numbers.csv", "cov_exponent.csv", "y2042.csv"]


def test_weekly_and_daily_rows_are_told_apart_by_plain_numbers_too():
    lengths = [float(row["end"]) - float(row["start"]) for row in table(data("mixed-numbers.csv"))]
    assert lengths == [7] * 3 + [1] * 7 + [7] * 3


def test_an_exponent_shows_the_decimal_mark():
    assert table(data("cov_exponent.csv"))[0]["value"] == "24.13"


def test_a_mistyped_year_is_named():
    assert "2042 may be mistyped" in data("y2042.csv").err


def answers(outcome):
    """The flags of each answer, as a user would copy them from the message."""
    offered = re.search(r" Say (.*)\. In a config", outcome.err)
    return [shlex.split(answer.partition(" (")[0]) for answer in offered[1].split(", or ")] if offered else []


def followed(name, flags):
    """Taking the first answer to each question."""
    for _ in range(5):
        if not (offered := answers(outcome := data(name, *flags))):
            return outcome
        flags = [*flags, *offered[0]]
    raise AssertionError(f"the questions do not end: {outcome.err}")


BY_MONTH = ("--time", "3", "--column", "5", "--period", "month")
# For each question, the series that its first answers lead to: the periods, the first day and the sum.
ADVICE = {
    ("big5.csv",): [(6, "2018-11-01", 82)],
    ("buddhist.csv",): [(8, "2019-01-01", 219)],
    ("buddhist_dates.csv",): [(8, "2019-06-13", 219)],
    ("cumulative_dip.csv",): [(15, "2021-03-10", total) for total in (378, 757, 1136, 3786, 1515)],
    ("cumulative_dip.csv", "--row", "Arland"): [(15, "2021-03-10", 378)],
    ("day_month_swapped.csv",): [(8, "2026-01-01", 219)],
    ("denominator.csv",): [(8, "2023-10-08", 219)],
    ("foreign_year_month.csv",): [(6, "2018-11-01", 82)],
    ("foreign_year_month.csv", *BY_MONTH, "--year", "2019"): [(6, "2018-11-01", 82)],
    ("jhu_provinces.csv",): [(8, "2021-03-10", 190)],
    ("jhu_provinces.csv", "--row", "Arland", "--cumulative"): [(8, "2021-03-10", n) for n in (190, 381, 571)],
    ("rates_by_region.csv",): [(8, "2022-03-06", 330.1)],
    ("rates_by_region.csv", "--column", "incidence_per_100k"): [(8, "2022-03-06", n) for n in (330.1, 338.1)],
    ("tycho_running.csv",): [(8, "2019-12-29", 190)],
}


@pytest.mark.parametrize(("command", "expected"), ADVICE.items(), ids=map(" ".join, ADVICE))
def test_the_advice_of_a_question_leads_to_the_right_series(command, expected):
    name, *flags = command
    offered = answers(data(name, *flags))[: len(expected)]
    assert [tuple(digest(followed(name, [*flags, *answer])).values()) for answer in offered] == expected


def test_no_question_of_these_files_is_left_unfollowed():
    commands = {(case["file"], *arguments) for case in CASES for arguments in ([], case["args"])}
    assert {command for command in commands if answers(data(*command))} == set(ADVICE)
