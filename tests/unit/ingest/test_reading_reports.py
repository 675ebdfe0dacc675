"""When each case became known: line lists, tables by onset and report, and repeated downloads."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.core.errors import InputError
from calibrate.ingest.counts import round_to_counts
from calibrate.ingest.late import downloads
from calibrate.ingest.questions import Question
from calibrate.series import reports as triangles
from calibrate.series.future import fill_gaps, join_series, make_next_periods
from calibrate.series.series import rewind, take_rows
from tests.support.report_tables import cases, csv, day, download_rows, known_by, line_list


def noted(series, *parts):
    return any(all(part in note for part in parts) for note in series.notes)


def table(pairs, write=lambda week: day(7 * week), header="onset,known,cases"):
    cells = Counter((onset // 7, entry // 7) for onset, entry in pairs)
    return csv(header, ((write(a), write(b), count) for (a, b), count in sorted(cells.items())))


def wide_downloads(rows, places=("",)):
    frame = pd.DataFrame(rows, columns=["seen", "week", "cases"]).pivot(index="seen", columns="week")["cases"]
    frames = [(frame * size).assign(town=place) for size, place in enumerate(places, 1)]
    return pd.concat(frames).set_index("town", append=True).to_csv(float_format="%.0f")


@pytest.mark.parametrize("last_day", [20, 41, 44, 62])
def test_a_line_list_is_read_as_it_stood(read, last_day):
    series = read(line_list(pairs := cases()), report_time="DT_DIGITA", as_of=day(last_day))
    assert series.value.tolist() == known_by(pairs, last_day)
    assert noted(series, "was not over", "left out") == (last_day % 7 != 6)
    # Every column is as far into its week as the last one.
    assert series.reports.times.tolist() == [day(seen) for seen in range(last_day % 7, last_day + 1, 7)]
    for column, seen in enumerate(range(last_day % 7, last_day + 1, 7)):
        assert series.reports.counts[: (seen + 1) // 7, column].tolist() == known_by(pairs, seen)
        assert np.isnan(series.reports.counts[seen // 7 + 1 :, column]).all()


def test_the_latest_counts_are_those_of_the_plain_reading(read):
    text = line_list([pair for pair in cases() if pair[1] <= 80])
    series = read(text, report_time="DT_DIGITA")
    assert series.to_csv() == read(text).to_csv()
    assert noted(series, "2024-03-24 to 2024-03-30 was not over at the last report")
    assert noted(read(text), '"DT_DIGITA" says when each case became known')


def test_a_week_with_no_case_entered_yet_is_zero(read):
    pairs = [(0, 1), (1, 9), (8, 9), (15, 40), (22, 41)]
    assert read(line_list(pairs), as_of=day(27)).value.tolist() == [2, 1, 0, 0]


def test_a_time_long_after_the_last_report_adds_no_zeros(read):
    series = read(line_list([(0, 1), (1, 9), (8, 13)]), as_of=2030)
    assert series.value.tolist() == [2, 1] and noted(series, "known by 2024-01-20")


def test_the_last_report_is_that_of_any_place_in_the_file(read):
    rows = [("a", day(0), day(1)), ("a", day(1), day(3)), ("b", day(20), day(34))]
    series = read(csv("town,DT_SIN_PRI,DT_DIGITA", rows), report_time="DT_DIGITA", row="a")
    assert series.reports.times[-1] == day(34) and noted(series, 'say as_of="2024-02-10"')


@pytest.mark.parametrize(
    ("write", "header"),
    [
        (lambda week: day(7 * week), "onset,known,cases"),
        (lambda week: f"{day(7 * week):%d/%m/%Y}", "onset,known,cases"),
        (lambda week: 202402 + week, "SE,known,cases"),
        (lambda week: day(7 * week + 6), "week_ending,known,cases"),
    ],
)
def test_a_table_by_onset_and_report_is_added_up(read, write, header):
    text = table(pairs := cases(), write, header)
    assert read(text, report_time="known").value.tolist() == known_by(pairs, 200)[:12]
    # A week's reports are not known before it is over.
    for last_day in (41, 42, 47):
        assert read(text, report_time="known", as_of=day(last_day)).value.tolist() == known_by(pairs, 41)


def test_times_can_be_plain_numbers(read):
    text = table(pairs := cases(), lambda week: week, "t,known,cases")
    assert read(text, report_time="known", as_of=5).value.tolist() == known_by(pairs, 41)
    with pytest.raises(InputError, match="may be mistyped"):
        read(text + "3,1e12,1\n", report_time="known")


def test_months_are_counted_from_days(read):
    series = read(line_list(pairs := cases()), count="month", as_of="2024-02")
    assert series.value.tolist() == [
        sum(day(onset).month == month and day(entry).month <= 2 for onset, entry in pairs) for month in (1, 2)
    ]


@pytest.mark.parametrize("shape", [lambda rows: csv("seen,week,cases", rows[::-1]), wide_downloads])
def test_downloads_are_never_added_up(read, shape):
    text = shape(download_rows(pairs := cases()))
    assert read(text, report_time="seen").value.tolist() == known_by(pairs, 83)
    series = read(text, report_time="seen", as_of=day(45))
    assert series.value.tolist() == known_by(pairs, 41)
    assert series.reports.times.tolist() == [day(7 * week) for week in range(2, 7)]


def test_a_wide_file_has_a_row_for_each_place_and_download(read):
    text, latest = wide_downloads(download_rows(pairs := cases()), ["Ur", "Kish"]), known_by(pairs, 83)
    assert read(text, report_time="seen", row="Kish").value.tolist() == [2 * count for count in latest]
    assert read(text, report_time="seen", row="total").value.tolist() == [3 * count for count in latest]


def test_the_hubverse_has_counts_that_fall_and_weeks_that_end_on_their_date(read):
    rows = [(day(13), day(6), 9), (day(13), day(13), 4), (day(20), day(6), 7), (day(20), day(13), 8)]
    text = csv("location,as_of,target_end_date,observation", [("US", *row) for row in rows])
    assert read(text, report_time="as_of", reports="downloads").value.tolist() == [7, 8]
    assert read(text, as_of=day(19), reports="downloads").value.tolist() == [9, 4]
    with pytest.raises(Question, match='report_time="as_of"'):
        read(text)


def test_a_period_that_later_downloads_drop_keeps_its_last_count(read):
    pairs = cases()
    rows = [row for row in download_rows(pairs) if (row[0] - row[1]).days <= 42]
    expected = [known_by(pairs, min(7 * week + 41, 83))[week] for week in range(12)]
    assert read(csv("vintage,week,cases", rows), report_time="vintage").value.tolist() == expected


def test_a_place_that_a_download_lacks_does_not_lower_the_sum(read):
    rows = [(uf, *row) for uf in ("RJ", "SP") for row in download_rows(cases())]
    text = csv("uf,seen,week,cases", [row for row in rows if row[:2] != ("SP", day(42))])
    series = read(text, report_time="seen", as_of=day(42))
    assert series.value[:-1].tolist() == np.add(known_by(cases(), 41)[:-1], known_by(cases(), 34)).tolist()
    assert np.isnan(series.value[-1]) and noted(series, "lacks a place", "2024-02-18")


@pytest.mark.parametrize("seed", range(40))
def test_increments_and_downloads_are_told_apart_or_else_asked_about(read, seed):
    rng = np.random.default_rng(seed)
    weeks = rng.integers(3, 13)
    pairs = cases(seed, int(10 ** rng.uniform(0.7, 3.5)), 7 * weeks)
    pairs = [(onset, entry) for onset, entry in pairs if entry < 7 * weeks]
    for text in (table(pairs), csv("known,onset,cases", download_rows(pairs, range(1, weeks + 1)))):
        try:
            assert read(text, report_time="known", period="week").value.sum() == len(pairs)
        except Question as question:
            assert "reports=" in str(question) and (len(pairs) < 200 or weeks < 6)


def test_two_rising_reports_may_be_either(read):
    rows = [(day(7 * week), day(7 * (week + lag)), 10 + 20 * lag) for week in range(6) for lag in (0, 1)]
    with pytest.raises(Question, match=r'reports="increments" \(.*40 in all\), or reports="downloads"'):
        read(text := csv("onset,known,cases", rows), report_time="known")
    assert set(read(text, report_time="known", reports="increments").value) == {40}
    assert set(read(text, report_time="known", reports="downloads").value) == {30}


def test_values_that_fade_under_the_name_of_a_download_raise_a_question(read):
    with pytest.raises(Question, match="reports="):
        read(table(cases(), header="onset,vintage,cases"), report_time="vintage")


def test_reports_before_onset_and_missing_ones_are_named(read):
    text = line_list([(0, 1), (9, 2), (8, 9), (10, 20), (30, 20)]) + f"{day(3)},\n{day(4)},\n"
    latest, earlier = (read(text, report_time="DT_DIGITA", as_of=time) for time in (None, day(13)))
    assert (latest.value.tolist(), earlier.value.tolist()) == ([3, 3], [1, 2])
    assert noted(latest, "1 case has", "before its onset (line 3)")
    assert noted(latest, "after the last time", "1 case has", "(line 6)")
    assert noted(latest, '2 cases have no time in "DT_DIGITA" (lines 7, 8)', "are counted")
    assert noted(earlier, '2 cases have no time in "DT_DIGITA" (lines 7, 8)', "left out")


def test_a_report_with_no_value_is_named_unless_it_is_still_to_come(read):
    text = table(cases()) + f"{day(0)},{day(84)},\n{day(0)},{day(700)},\n"
    series = read(text, report_time="known")
    assert noted(series, f"1 report has no value (line {len(text.splitlines()) - 1})")
    assert series.reports.times[-1] < day(200)


def test_a_skipped_download_is_named(read):
    series = read(csv("seen,week,cases", download_rows(cases(), [2, 3, 4, 7, 8])), report_time="seen")
    assert noted(series, "2 downloads were skipped", "2024-02-04 (line 7) and 2024-02-25 (line 11)")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (line_list(cases()), {"time": "DT_DIGITA", "report_time": "DT_SIN_PRI"}, "may be swapped"),
        (line_list(cases()), {"report_time": "DT_SIN_PRI"}, "holds the periods"),
        (line_list(cases()), {"as_of": "2023-05-01"}, "no whole period was known at 2023-05-01"),
        (line_list(cases()), {"as_of": day(5)}, "no whole period was known at 2024-01-12"),
        (line_list(cases()), {"as_of": "soon"}, '"soon" is not a clear time'),
        (line_list(cases()), {"reports": "downloads"}, "cannot be read as downloads"),
        (line_list(cases()) + "2024-02-02,later\n", {"as_of": 2024}, 'line 602: "later" in "DT_DIGITA"'),
        (table(cases()), {"report_time": "known", "cumulative": True}, "cannot be combined"),
        (wide_downloads(download_rows(cases())), {}, 'Say report_time="seen"'),
        (
            wide_downloads(download_rows(cases())).replace("seen", "as_of"),
            {"row": "total"},
            "repeated downloads",
        ),
        (
            line_list(cases()).replace("DT_DIGITA", "vintage"),
            {"report_time": "vintage"},
            "a case may have a row in each",
        ),
        (table(cases()), {"reports": "increments"}, "Name it with `report_time`"),
        (table(cases()) + f"{day(0)},{day(140)},<5\n", {"report_time": "known"}, "is censored"),
        (table(cases()) + f"{day(0)},{day(7)},5\n", {"report_time": "known"}, "no stratum tells them apart"),
        (
            csv("seen,week,cases", [*download_rows(cases()), ("", day(0), 5)]),
            {"report_time": "seen"},
            r'1 row has no time in "seen" \(line 79\)',
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_what_cannot_be_read_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_infodengues_date_of_revision_is_no_time_of_report(read):
    rows = [(202402 + week, 9 - week, 9 - week, day(300 + week)) for week in range(6)]
    assert read(csv("SE,casos,casos_est,versao_modelo", rows), as_of=day(20)).value.tolist() == [9, 8, 7]


@pytest.mark.parametrize(
    "text",
    [
        line_list([(9, 3), (10, 4)]),
        "DT_SIN_PRI,DT_DIGITA\n2024-01-16,2024-02-31\n2024-01-17,soon\n",
        "DT_SIN_PRI,DT_DIGITA,DT_DIGITA\n2024-01-16,2024-01-18,2024-01-19\n2024-01-17,2024-01-18,2024-01-19\n",
    ],
)
def test_a_fault_in_dates_of_entry_that_were_not_asked_for_is_no_error(read, text):
    assert read(text).value.tolist() == [2]


def test_without_times_of_report_the_series_is_only_cut(read):
    series = read(csv("week,cases", [(day(7 * week), 9 - week) for week in range(6)]), as_of=day(24))
    assert series.value.tolist() == [9, 8, 7] and noted(series, "may be higher than those known then")


@pytest.mark.parametrize(
    "write", [line_list, table, lambda pairs: csv("known,week,cases", download_rows(pairs))]
)
def test_what_arrives_later_leaves_no_trace(read, write):
    early = [pair for pair in cases() if pair[1] <= 41]
    options = {"report_time": "DT_DIGITA" if write is line_list else "known"}
    one = read(write(cases()), as_of=day(41), **options)
    other = rewind(read(write([*early, (-20, 50), *[(30, 60)] * 9]), **options), np.datetime64(day(41)))
    assert one.to_csv() == other.to_csv()
    for field in ("start", "times", "counts"):
        np.testing.assert_array_equal(getattr(one.reports, field), getattr(other.reports, field))


def test_parts_and_counts_of_a_series_keep_its_reports():
    frame = pd.DataFrame(download_rows(cases()), columns=["vintage", "week", "cases"])
    series = calibrate.read_series(frame.assign(cases=frame.cases + 0.2), report_time="vintage")
    part = fill_gaps(take_rows(round_to_counts(series), np.array([2, 3, 5])))
    longer = join_series(part, make_next_periods(part, 2))
    assert rewind(longer, np.datetime64(day(28))).value.tolist() == known_by(cases(), 27)[2:]


def test_a_large_triangle_is_bounded(read, monkeypatch):
    for module in (triangles, downloads):
        monkeypatch.setattr(module, "MOST_REPORTED_COUNTS", 100)
    series = read(line_list(pairs := cases()), report_time="DT_DIGITA")
    assert series.reports.counts.size <= 100
    assert rewind(series, np.datetime64(day(20))).value.tolist() == known_by(pairs, 20)
    with pytest.raises(InputError, match="12 periods in 11 downloads"):
        read(csv("seen,week,cases", download_rows(pairs)), report_time="seen")
