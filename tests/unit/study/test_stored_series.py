"""The project's own `start,end,value` files are read back exactly, or refused."""

import numpy as np
import pytest

from calibrate.core.errors import InputError
from calibrate.series.series import Series
from calibrate.study.inputs.stored import (
    format_others,
    is_stored,
    read_stored_others,
    read_stored_series,
)

DAYS = np.array(["2024-01-07", "2024-01-07", "2024-01-21"], dtype="datetime64[D]")


def test_a_series_is_written_plainly_and_read_back_whole(tmp_path):
    columns = {"tested": np.array([9, np.nan, 1e22]), "unused": np.ones(3)}
    series = Series(
        "x", DAYS, DAYS + 6, np.array([1.218, np.nan, np.nan]), (), np.array(["", "<5", ""]), columns
    )
    text = series.to_csv()
    assert text == (
        "start,end,value,tested,unused\n"
        "2024-01-07,2024-01-13,1.2180,9,1\n"
        "2024-01-07,2024-01-13,<5,,1\n"
        "2024-01-21,2024-01-27,,1e+22,1\n"
    )
    (path := tmp_path / "series-1.csv").write_text(text)
    again = read_stored_series(path, ["tested", "absent"])
    assert again.start.tolist() == DAYS.tolist() and again.end.tolist() == (DAYS + 6).tolist()
    np.testing.assert_equal(again.value, [1.218, np.nan, np.nan])
    np.testing.assert_equal(again.columns, {"tested": [9, np.nan, 1e22]})
    assert again.censored.tolist() == ["", "<5", ""]


def test_nothing_is_guessed_of_years_thousands_or_running_totals(tmp_path):
    rows = "".join(f"{2000 + year},{2001 + year},{year + 1}.125\n" for year in range(20))
    (path := tmp_path / "series-1.csv").write_text(f"start,end,value\n{rows}")
    series = read_stored_series(path)
    assert not series.dated and series.value.tolist() == [year + 1.125 for year in range(20)]


@pytest.mark.parametrize(
    "row",
    [
        "2024-01-14,2024-01-20,NA",
        "2024-01-14,2024-01-20,1,5",
        "2024-01-14,2024-01-20,inf",
        "14/01/2024,20/01/2024,1",
        "2024-01-13,2024-01-20,1",  # it overlaps the first period
        "2024-01-20,2024-01-14,1",
        "14,20,1",
        "2024-01-14",
    ],
)
def test_an_edited_line_is_refused_by_its_number(tmp_path, row):
    (path := tmp_path / "series-1.csv").write_text(f"start,end,value\n2024-01-07,2024-01-13,4\n{row}\n")
    with pytest.raises(InputError, match="line 3 "):
        read_stored_series(path)


@pytest.mark.parametrize(
    ("name", "header", "expected"),
    [
        ("covariate-2.csv", "start,end,value", True),
        ("series-others.csv", "start,end,place_1,place_2", True),
        ("series-1.csv", "date,cases", False),
        ("cases.csv", "start,end,value", False),
    ],
)
def test_a_stored_file_is_known_by_its_name_and_header(tmp_path, name, header, expected):
    (tmp_path / name).write_text(f"{header}\n")
    assert is_stored(tmp_path / name) is expected


def test_other_places_come_back_in_their_order(tmp_path):
    others = [
        Series(name, DAYS[1:], DAYS[1:] + 6, np.array(values))
        for name, values in (("2024", [1.0, 2]), ("b", [np.nan, 4]))
    ]
    (path := tmp_path / "series-others.csv").write_text(format_others(others))
    np.testing.assert_equal([other.value for other in read_stored_others(path)], [[1, 2], [np.nan, 4]])
