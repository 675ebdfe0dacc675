"""Short running totals, FluNet's empty zeros and SINAN's spellings of chikungunya."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from calibrate.ingest.questions import Question
from calibrate.ingest.running_totals import is_likelier_running

WAVE = [8, 25, 41, 87, 149, 282, 487, 789, 1127, 1216, 1108, 856, 609, 407]
WEEKS = np.arange(20)


def write_weeks(values, heading="cases"):
    days = (dt.date(2024, 1, 7) + dt.timedelta(7 * week) for week in range(len(values)))
    return f"date,{heading}\n" + "".join(
        f"{day},{value:g}\n" for day, value in zip(days, values, strict=True)
    )


def draw_cases(means, seed=0, k=20):
    return np.random.default_rng(seed).negative_binomial(k, k / (k + means))


@pytest.mark.parametrize(
    "cases",
    [
        WAVE,
        WAVE[:9],
        draw_cases(np.full(10, 30.0)),
        draw_cases(5 * np.exp(0.3 * WEEKS[:16])),
        [0, 0, 0, 1, 0, 2, 5, 3, 9, 14, 11, 20, 17, 12, 9, 4],
        np.round(1 + 900 * np.exp(-(((WEEKS[:14] - 9) / 4) ** 2))),
    ],
    ids=["a wave", "its rise", "endemic", "still growing", "a small town", "without noise"],
)
def test_short_running_totals_are_a_question_that_either_answer_settles(read, cases):
    text = write_weeks(totals := np.cumsum(cases))
    with pytest.raises(Question, match="running totals") as asked:
        read(text)
    assert asked.value.answers[0].options == {"cumulative": True}
    assert read(text, cumulative=True).value[1:].tolist() == list(cases[1:])
    assert read(text, cumulative=False).value.tolist() == totals.tolist()


def test_a_small_correction_does_not_hide_running_totals(read):
    totals = np.cumsum([*WAVE, 260, 176, 114, -20, 48])
    with pytest.raises(Question, match="running totals"):
        read(write_weeks(totals))


@pytest.mark.parametrize(
    "cases", [WAVE[:10], WAVE, np.round(5 * np.exp(0.3 * WEEKS)), [2, 5, 6, 14, 15, 31, 33, 70, 81, 160, 171]]
)
def test_new_cases_that_rise_for_weeks_are_no_question(read, cases):
    assert read(write_weeks(cases)).value.tolist() == list(cases)


def test_what_is_known_to_hold_new_cases_is_no_question(read):
    totals = np.cumsum(WAVE)
    stored = read(write_weeks(totals), cumulative=False).to_csv()
    by_week = "".join(f"{202401 + week},{value},{value}\n" for week, value in enumerate(totals))
    tabnet = "".join(f'"Semana {week:02d}";{value}\n' for week, value in enumerate(totals, 1))
    for text in (
        stored,
        write_weeks(totals, "new cases"),
        f"SE,casos,casos_est\n{by_week}",
        f'Dengue - Sinan Net\nPeríodo:2024\n"Semana epidem. 1º Sintomas(s)";"Casos_Prováveis"\n{tabnet}',
    ):
        assert read(text).value.tolist() == totals.tolist()


def test_real_new_cases_are_seldom_questioned_and_their_totals_seldom_missed(shared):
    table = pd.read_csv(shared / "evaluation/infodengue_rj_92_towns_weekly.csv.gz").sort_values("SE")
    towns = table[table["SE"] // 100 == 2016].groupby("geocode")["casos"]
    windows = np.vstack([sliding_window_view(cases.to_numpy(float), 14)[::3] for _, cases in towns])
    windows = windows[windows.sum(axis=1) >= 100]
    assert np.mean([is_likelier_running(cases) for cases in windows]) < 0.01
    assert np.mean([is_likelier_running(cases.cumsum()) for cases in windows]) > 0.95


def write_flunet(*weeks):
    """Each week has the specimens and the detections of its sentinel row, and then of its other row."""
    rows = [
        f"BRA,{dt.date(2024, 1, 1) + dt.timedelta(7 * week)},{origin},{cells},\n"
        for week, parts in enumerate(weeks)
        for origin, cells in zip(("SENTINEL", "NONSENTINEL"), parts, strict=False)
    ]
    return "COUNTRY_CODE,ISO_WEEKSTARTDATE,ORIGIN_SOURCE,SPEC_PROCESSED_NB,INF_ALL,RSV\n" + "".join(rows)


@pytest.mark.parametrize(
    ("weeks", "wanted"),
    [
        (
            [
                ("50,", "70,"),
                ("40,", "90,12"),
                ("60,13", "80,20"),
                ("30,", "75,9"),
                ("20,", "9,"),
                ("40,1", "8,2"),
            ],
            [0, 12, 33, 9, 0, 3],
        ),
        ([(",", "90,12"), ("0,", "40,"), (",4", "0,"), ("7,1", "7,1")], [12, 0, 4, 2]),
        ([("9,2", "9,1"), (",", "0,"), ("9,", ",")], [3, np.nan, 0]),
        ([("9,2",), ("9,",), (",",), ("9,5",)], [2, 0, np.nan, 5]),
    ],
    ids=["quiet weeks", "a row without specimens", "a week without specimens", "one row a week"],
)
def test_an_empty_count_of_flunet_is_zero_in_a_week_with_specimens(read, weeks, wanted):
    np.testing.assert_equal(read(write_flunet(*weeks)).value, wanted)


def test_a_virus_that_flunet_may_not_have_tested_for_stays_missing(read):
    text = write_flunet(("9,2",), ("9,",), ("9,1",)).replace("9,2,", "9,2,4")
    np.testing.assert_equal(read(text, column="RSV").value, [4, np.nan, np.nan])


@pytest.mark.parametrize("spellings", [["A92.0"], ["A920"], ["A92."], ["A92"], ["A92.0", "A92.", "a920"]])
@pytest.mark.parametrize(("confirmed", "discarded"), [("13", "5"), ("1", "2")])
def test_discarded_chikungunya_is_noted_in_any_spelling_and_form(read, spellings, confirmed, discarded):
    classes = [confirmed, discarded, discarded, confirmed, discarded]
    rows = "".join(
        f"2022-03-{day + 10},{spellings[day % len(spellings)]},{code}\n" for day, code in enumerate(classes)
    )
    series = read(f"DT_SIN_PRI,ID_AGRAVO,CLASSI_FIN\n{rows}")
    answer = f'where={{"CLASSI_FIN": ["{confirmed}"]}}'
    assert any("3 of the rows are discarded" in note and answer in note for note in series.notes)


def test_chikungunya_and_zika_are_still_two_diseases(read):
    with pytest.raises(Question, match="different diseases"):
        read("DT_SIN_PRI,ID_AGRAVO\n2022-03-10,A92.\n2022-03-11,A92.8\n")
