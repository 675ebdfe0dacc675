"""Where a guess could change a number the reader asks, and its options reach the series in any language."""

import datetime as dt
import io
import random
import string
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from calibrate.ingest.questions import Question

PLACES = {"Gurupi": 170950, "Palmas": 172100, "Arraias": 170240}


def decoys(rng):
    """Each makes a column's cell from a row's number, its week's first day and its place."""
    population = {place: rng.randrange(9_000, 300_000) for place in PLACES}
    return {
        "code": lambda number, day, place: PLACES[place],
        "status": lambda number, day, place: rng.choice([1, 2, 5]),
        "identifier": lambda number, day, place: 5000 + number,
        "population": lambda number, day, place: population[place],
        "tests": lambda number, day, place: rng.randrange(300, 900),
        "rate": lambda number, day, place: round(rng.uniform(0, 40), 2),
        "year": lambda number, day, place: day.year,
        "report": lambda number, day, place: day + dt.timedelta(rng.randrange(7, 20)),
        "later week": lambda number, day, place: day + dt.timedelta(14),
        "hospital": lambda number, day, place: rng.choice(list(PLACES)),
    }


def table_with_decoys(seed):
    """Its text, the options that choose a place, the names of its real columns, and the true series."""
    rng = random.Random(seed)
    meaningless = iter(f"qz{letter}x" for letter in rng.sample(string.ascii_lowercase, 26)).__next__
    first = dt.date(2023, 1, 1) + dt.timedelta(7 * rng.randrange(80))
    days = [first + dt.timedelta(7 * week) for week in range(rng.randrange(6, 30))]
    places = list(PLACES)[: rng.choice([1, 3])]
    cases = {(day, place): rng.randrange(rng.choice([4, 60, 900])) for day in days for place in places}
    time, place_name, count = (rng.choice([name, meaningless()]) for name in ("date", "city", "cases"))
    columns = {
        time: lambda number, day, place: day,
        place_name: lambda number, day, place: place,
        count: lambda number, day, place: cases[day, place],
    }
    columns |= {meaningless(): make for make in rng.sample(list(decoys(rng).values()), rng.randint(1, 4))}
    names = rng.sample(list(columns), len(columns))
    rows = [[columns[name](number, *key) for name in names] for number, key in enumerate(cases)]
    text = "\n".join(",".join(map(str, row)) for row in [names, *rows])
    chosen = rng.choice([places, places[:1]])
    truth = str(first), [sum(cases[day, place] for place in chosen) for day in days]
    options = {} if chosen is places else {"row": chosen[0]}
    explicit = {"time": time, "column": count, "where": {place_name: chosen}, "add": names}
    return text, options, explicit, truth


def test_decoy_columns_give_the_right_series_or_a_question(read):
    asked = 0
    for seed in range(400):
        text, options, explicit, truth = table_with_decoys(seed)
        try:
            series = read(text, **options)
        except Question:
            asked += 1
            series = read(text, **explicit)
        assert (str(series.start[0]), series.value.tolist()) == truth, (seed, options, text)
    assert 200 < asked < 340


def daily(values, first=dt.date(2021, 3, 1)):
    return "date,cases\n" + "".join(f"{first + dt.timedelta(i)},{value}\n" for i, value in enumerate(values))


@pytest.mark.parametrize("seed", range(20))
def test_running_totals_with_corrections_are_noticed_and_add_up_to_the_last(read, seed):
    rng = np.random.default_rng(seed)
    totals = np.cumsum([1, *rng.poisson(30, 79)])
    for day in rng.choice(np.arange(10, 75, 5), 3, replace=False):
        totals[day] += rng.choice([-1, 1]) * rng.integers(50, 100)
    with pytest.raises(Question, match="running totals"):
        read(daily(totals))
    new = read(daily(totals), cumulative=True).value
    assert (new.sum(), new.min() >= 0) == (totals[-1], True)


def test_a_total_carried_over_from_last_year_is_not_the_first_days_cases(read):
    series = read(daily([7000, 7010, 7030, 7035], dt.date(2021, 1, 1)), cumulative=True)
    np.testing.assert_equal(series.value, [np.nan, 10, 20, 5])


def test_each_uneven_report_of_a_total_ends_its_period(read):
    days = ["05-01", "05-02", "05-03", "05-04", "05-11", "05-18", "05-25"]
    text = "date,cases\n" + "".join(f"2017-{day},{2**i}\n" for i, day in enumerate(days))
    series = read(text, cumulative=True)
    assert (str(series.start[-1]), str(series.end[-1]), series.value[-1]) == ("2017-05-19", "2017-05-25", 32)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("date,cases\n2024-01-07,3\n2024-01-14,5\n2024-01-14,5\n2024-01-21,2\n", {}, [3, 5, 2]),
        ("date,cases\n2024-01-07,3\n2024-01-14,5\n2024-01-14,1\n2024-01-21,2\n", {}, [3, 6, 2]),
        (
            "onset,sex\n2024-01-08,F\nAsymptomatic,F\n2024-01-09,M\nJanuary,M\n2024-01-15,F\n2024-01-16,F\n",
            {"count": "week"},
            [2, 2],
        ),
        ("date,inc_up,inc,inc_low\n2024-01-07,9,3,1\n2024-01-14,22,15,8\n", {}, [3, 15]),
    ],
)
def test_the_first_answer_is_the_likeliest(read, text, options, values):
    with pytest.raises(Question) as asked:
        read(text, **options)
    assert read(text, **options, **asked.value.answers[0].options).value.tolist() == values


WAVE = [3, 8, 21, 55, 140, 95, 41, 17, 9, 4]


def by_week(header, strata):
    """Each stratum has a multiple of one wave."""
    return f"data;{header}\n" + "".join(
        f"{dt.date(2024, 1, 7) + dt.timedelta(7 * week)};{stratum};{cases * (index + 1)}\n"
        for week, cases in enumerate(WAVE)
        for index, stratum in enumerate(strata)
    )


@pytest.mark.parametrize(
    ("header", "strata"),
    [
        ("uf;casos", ["BR", "SP"]),
        ("localidade;casos", ["Sudeste", "SP"]),
        ("municipio;casos", ["Estado de São Paulo", "Santos"]),
        ("estado;casos", ["Notificado", "Confirmado"]),
        ("nome_exame;casos", ["NS1", "IgM"]),
        ("cid;casos", ["A90-A91", "B50-B54"]),
        ("faixa_etaria;casos", ["<1", "<5"]),
        ("faixa_etaria;casos", ["60+", "80+"]),
        ("municipio;casos por 100 mil", ["Santos", "Campinas"]),
        ("municipio;incidencia", ["Santos", "Campinas"]),
    ],
)
def test_rows_that_may_be_no_parts_of_one_total_are_not_added(read, header, strata):
    with pytest.raises(Question, match="the rows of one period differ"):
        read(by_week(header, strata), column="3")


@pytest.mark.parametrize(
    ("header", "strata"),
    [("bairro;casos", ["Centro", "Todos os Santos"]), ("faixa_etaria;casos", ["<60", "60+"])],
)
def test_parts_of_one_total_are_added(read, header, strata):
    assert read(by_week(header, strata)).value.tolist() == [3 * cases for cases in WAVE]


@pytest.mark.parametrize(
    "text",
    [
        by_week("municipio;nu_atendimentos", ["Santos", "Campinas"]),
        by_week("populacao;obitos", ["90000"]),
        "data;casos;novos\n2024-01-07;3;3\n2024-01-14;11;8\n2024-01-21;13;2\n",
    ],
)
def test_a_name_alone_does_not_decide_what_the_cases_are(read, text):
    with pytest.raises(Question, match="column="):
        read(text)


@pytest.mark.parametrize("totals", [[10, 90, 200, 198, 260, 300], [10, 90, 0, 0, 0, 260, 300]])
def test_a_correction_at_new_year_or_a_stretch_of_zeros_is_no_new_start(read, totals):
    assert read(daily(totals, dt.date(2020, 12, 29)), cumulative=True).value.sum() == 300


def test_a_place_without_its_row_is_no_fall_in_the_running_total(read):
    rows = ["01,A,1", "01,B,2", "02,A,5", "02,B,10", "03,B,30", "04,A,9", "04,B,40"]
    series = read("date,city,cases\n" + "".join(f"2024-03-{row}\n" for row in rows), cumulative=True)
    assert (series.value.tolist(), str(series.start[-1])) == ([3, 12, 34], "2024-03-03")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_init_asks_on_a_terminal_and_writes_the_answers_into_the_config(command, monkeypatch):
    counts = [2, 5, 14, 40, 95, 160, 130, 70, 30, 12, 5, 2]
    days = [dt.date(2024, 1, 6) + dt.timedelta(7 * week) for week in range(len(counts))]
    rows = "".join(f"{day},{count},{3 * count + 50}\n" for day, count in zip(days, counts, strict=True))
    Path("weeks.csv").write_text(f"Datum,Faelle,Proben\n{rows}")
    arguments = ("init", "weeks.csv", "--population", "90000", "--out", "mine.toml")
    assert command(*arguments).status == 2
    assert not Path("mine.toml").exists()
    monkeypatch.setattr(sys, "stdin", Terminal("Faelle\n7\n1\n"))  # 7 is no answer, and is asked again
    outcome = command(*arguments)
    assert outcome.status == 0, outcome.err
    observed = tomllib.loads(Path("mine.toml").read_text(encoding="utf-8"))["observe"][0]
    assert (observed["column"], observed["date_is"]) == ("Faelle", "end")
    assert command("check", "mine.toml").status == 0
