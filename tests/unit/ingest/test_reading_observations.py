"""Censored values, replicates, days that hold a gap, and columns beside the values."""

import numpy as np
import pytest

import calibrate
from calibrate.core.errors import InputError
from calibrate.ingest.options import Options
from calibrate.ingest.reader import read
from calibrate.series.censoring import parse_bounds

WEEKDAYS = "date,cases\n" + "".join(
    f"2021-03-{day:02},{count}\n"
    for day, count in {1: 300, 2: 100, 3: 104, 4: 108, 5: 110, 8: 345, 9: 120, 10: 125}.items()
)
TWICE = "t,load\n0,10\n0,12\n1,20\n1,23\n2,41\n2,41\n"


def series_of(folder, text, beside=None, **options):
    (path := folder / "table.csv").write_text(text, encoding="utf-8")
    return read(path, Options().merge(options), beside)


def cells(series):
    return [line.split(",", 2)[2] for line in series.to_csv().splitlines()[1:]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t,cases\n0,<5\n7,820\n14,3180\n21,< 5\n", ["<5", "820", "3180", "<5"]),
        ("t;load\n0;≤0,5\n1;2,25\n2;>=1.000,5\n3;\n4;7\n", ["<=0.5", "2.25", ">=1000.5", "", "7"]),
        ("t,cases\n0,0\n1,<5\n2,7\n", ["0", ">0 <5", "7"]),
        ("t,cases\n0,0\n1,<5\n2,3\n", ["0", "<5", "3"]),
        ("date,cases\n2024-01-01,<5\n2024-01-02,20\n2024-01-03,9\nTotal,32\n", ["<5", "20", "9"]),
        ("town,2019,2020,2021,2022,Total\nIpê,<5,20,31,<5,56\n", ["<5", "20", "31", "<5"]),
    ],
)
def test_censored_values_are_read_and_read_back(text, expected, tmp_path):
    series = series_of(tmp_path, text)
    assert cells(series) == expected
    assert np.isnan(series.value[series.is_censored]).all() and "censored: only" in " ".join(series.notes)
    assert series_of(tmp_path, series.to_csv()).to_csv() == series.to_csv()
    assert calibrate.read_series(series.to_frame()).to_csv() == series.to_csv()


def test_a_range_in_counts_has_only_whole_numbers():
    ranges = [parse_bounds(text, whole=True) for text in ("<5", "<=5", ">0 <5", ">=2.5", ">9")]
    assert ranges == [(0, 4), (0, 5), (1, 4), (3, np.inf), (10, np.inf)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,sex,cases\n0,F,<5\n0,M,9\n1,F,8\n1,M,7\n", {"column": "cases"}),
        ("t,cases\n0,<5\n1,9\n2,20\n", {"cumulative": True}),
    ],
)
def test_a_censored_value_is_never_added_or_subtracted(text, options, tmp_path):
    with pytest.raises(InputError, match=r'line 2: "<5" is censored.*missing=\["<5"\]'):
        series_of(tmp_path, text, **options)
    assert not series_of(tmp_path, text, missing="<5", **options).is_censored.any()


def test_replicates_are_asked_about_and_kept_apart(tmp_path):
    with pytest.raises(InputError, match='repeats="replicates"'):
        series_of(tmp_path, TWICE, column="load")
    series = series_of(tmp_path, TWICE, repeats="replicates")
    assert series.start.tolist() == [0, 0, 1, 1, 2, 2] and series.value.tolist() == [10, 12, 20, 23, 41, 41]


def test_replicates_may_have_labels_but_not_be_places(tmp_path):
    rows = "0,A,1.5\n1,A,2.5\n0,B,1.7\n1,B,<1\n"
    with pytest.raises(InputError, match='Say repeats="replicates"'):
        series_of(tmp_path, f"t,replicate,load\n{rows}", column="load")
    series = series_of(tmp_path, f"t,replicate,load\n{rows}", column="load", repeats="replicates")
    assert cells(series) == ["1.5", "1.7", "2.5", "<1"]
    with pytest.raises(InputError, match="may not be replicates"):
        series_of(tmp_path, f"t,city,load\n{rows}", column="load", repeats="replicates")


@pytest.mark.parametrize("weekend", ["", "2021-03-06,\n2021-03-07,NA\n"])
def test_a_monday_holds_the_weekend_only_if_the_user_says_so(weekend, tmp_path):
    as_it_is = series_of(tmp_path, WEEKDAYS + weekend)
    assert (as_it_is.start == as_it_is.end).all() and 'gaps="accumulate"' in " ".join(as_it_is.notes)
    series = series_of(tmp_path, WEEKDAYS + weekend, gaps="accumulate")
    assert (series.end - series.start).astype(int).tolist() == [2, 0, 0, 0, 0, 2, 0, 0]
    assert str(series.start[0]) == "2021-02-27" and series.value.sum() == 1312
    level = series_of(tmp_path, WEEKDAYS.replace("300", "98").replace("345", "117"))
    assert "accumulate" not in " ".join(level.notes)


def test_the_number_tested_is_added_up_with_its_positives_and_a_standard_error_is_not(tmp_path):
    text = "t,sex,positive,No. tested\n0,F,3,40\n0,M,5,60\n1,F,9,50\n1,M,7,30\n"
    series = series_of(tmp_path, text, {"no_tested": True}, column="positive")
    assert cells(series) == ["8,100", "16,80"]
    with pytest.raises(InputError, match="belongs to single rows"):
        series_of(tmp_path, text, {"no_tested": False}, column="positive")
