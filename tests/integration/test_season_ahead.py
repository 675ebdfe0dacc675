"""The starter config for a season ahead, and the usual incidence that it rests on."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from calibrate.core.errors import InputError
from calibrate.ingest.options import Options
from calibrate.operations.backtest.origin import make_job
from calibrate.operations.backtest.origins import plan_origins
from calibrate.series.seasons import make_weeks_around
from calibrate.series.series import Series
from calibrate.series.usual_incidence import learn_usual_incidence
from calibrate.starters.starter import make_starter
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.loading import read_config
from tests.support.cases import write_config, write_rows

LOWEST = np.datetime64("2020-02-10")  # so the season is that of the northern hemisphere


def usual_per_day(days):
    return 300 * np.exp(-np.cos(2 * np.pi * (days - LOWEST).astype(float) / 365.25))


def counted(first, until, frequency="7D"):
    edges = pd.date_range(first, until, freq=frequency).to_numpy("datetime64[D]")
    daily = usual_per_day(np.arange(edges[0], edges[-1]))
    values = np.add.reduceat(daily, (edges[:-1] - edges[0]).astype(int)).round()
    return Series("cases", edges[:-1], edges[1:] - 1, values)


def starter(series):
    return tomllib.loads(make_starter(series, Options(), population=10**7, next_season=True).text)


@pytest.mark.parametrize("frequency", ["D", "7D", "MS"])
def test_the_usual_incidence_is_the_geometric_mean_of_the_years(frequency):
    series = counted("2016-01-01", "2020-01-01", frequency)
    series.value[:] *= np.where(series.start < np.datetime64("2018-01-01"), 4, 1)
    usual = learn_usual_incidence(series, make_weeks_around(series, series.start[0]))
    assert usual.value == pytest.approx(2 * usual_per_day(usual.start + 3), rel=0.12)


def test_a_time_of_year_without_counts_is_refused():
    series = counted("2019-01-06", "2019-08-01")
    with pytest.raises(InputError, match="every time of year"):
        learn_usual_incidence(series, make_weeks_around(series, series.start[0]))


@pytest.mark.parametrize(
    ("until", "first", "weeks"), [("2022-06-26", "2022-10-09", 67), ("2025-06-22", "2025-10-05", 68)]
)
def test_data_up_to_week_25_give_the_challenges_season(until, first, weeks):
    """2025 has 53 weeks."""
    outlook = starter(counted("2015-01-04", until))["outlook"]
    assert (str(outlook["season_start"]), outlook["weeks"]) == (first, weeks)


@pytest.mark.parametrize(
    ("until", "year"), [("2022-12-01", 2023), ("2022-04-01", 2022), ("2022-09-01", 2023)]
)
def test_any_other_season_begins_at_the_usual_trough(until, year):
    config = starter(counted("2015-01-01", until, "MS"))
    first = np.datetime64(config["outlook"]["season_start"])
    assert abs(first - np.datetime64(f"{year}-02-07")) <= 7
    assert 0 <= np.datetime64(until) + 7 * config["outlook"]["weeks"] - (first + 364) < 7
    assert (config["observe"][0]["latest"], config["backtest"]["every"]) == (36, 12)


@pytest.mark.parametrize(
    ("series", "reason"),
    [
        (counted("2019-01-06", "2020-10-01"), "two years"),
        (counted("2000-01-01", "2020-01-01", "YS"), "shows no seasons"),
        (Series("cases", np.arange(900.0), np.arange(1.0, 901), np.ones(900)), "shows no seasons"),
    ],
)
def test_a_series_without_two_seasons_is_refused(series, reason):
    with pytest.raises(InputError, match=reason):
        starter(series)


def test_the_fit_at_an_origin_is_given_nothing_that_came_later(tmp_path):
    def files_by_origin(factor):
        series = counted("2015-01-01", "2022-01-01", "MS")
        content = starter(series)
        series.value[-24:] *= factor
        write_rows(
            tmp_path / "cases.csv", [["month", "cases"], *zip(series.start, series.value, strict=True)]
        )
        planned, _ = plan_origins(BatchSeriesList(read_config(write_config(tmp_path / "next.toml", content))))
        return {origin.label: make_job(origin).files for origin in planned}

    before, after = files_by_origin(1), files_by_origin(3)
    assert {label: before[label] == after[label] for label in before} == {
        "2018-12-31": True,
        "2019-12-31": True,
        "2020-12-31": False,
    }


def endemic_weeks(count):
    """Notified cases of a seasonal SIRS model with imports, which has no vector and is solved by scipy."""

    def slopes(t, state):
        susceptible, infectious, _ = state
        infection = susceptible * (
            1.25 * np.exp(0.5 * np.sin(2 * np.pi * t / 365.25)) * infectious / 18 + 2e-5
        )
        return [(1 - susceptible) / 1500 - infection, infection - infectious / 18, infection]

    days = 7.0 * np.arange(1000, 1001 + count)
    solution = integrate.solve_ivp(slopes, (0, days[-1]), [0.8, 1e-3, 0], t_eval=days, rtol=1e-8, atol=1e-11)
    return 0.1 * 10**6 * np.diff(solution.y[2])


@pytest.mark.slow
def test_a_users_file_gives_the_next_season_of_an_endemic_infection(command, tmp_path):
    weeks = np.arange(np.datetime64("2017-01-01"), np.datetime64("2022-06-26"), 7)
    expected = endemic_weeks(len(weeks) + 67)
    cases = np.random.default_rng(0).negative_binomial(40, 40 / (40 + expected))
    write_rows(tmp_path / "cases.csv", [["date", "cases"], *zip(weeks, cases, strict=False)])
    assert command("init", "cases.csv", "--population", 10**6, "--next-season").status == 0
    assert command("run", "cases.toml", "--out", "run").status == 0
    assert command("forecast", "run", "--out", "ahead").status == 0
    season, truth = pd.read_csv(tmp_path / "ahead/mosqlimate.csv"), expected[-52:]
    assert list(season["date"].iloc[[0, -1]]) == ["2022-10-09", "2023-10-01"]
    assert abs(season["pred"].argmax() - truth.argmax()) <= 3
    assert season["pred"].to_numpy() == pytest.approx(truth, rel=0.35)
    assert ((season["lower_80"] < truth) & (truth < season["upper_80"])).all()
