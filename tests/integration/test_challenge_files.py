"""What the Infodengue-Mosqlimate challenge and the FluSight hub ask for."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week

import calibrate
from calibrate.forecasting import hubs
from calibrate.series.series import Series
from tests.support.cases import SMALL, early_config


def write_infodengue(path, last_week=25, probable=lambda cases: cases // 3):
    weeks = [Week(2024, last_week) - back for back in range(200)]
    cases = np.array([round(300 + 250 * np.cos((week.week - 15) / 8.3)) for week in weeks])
    columns = {"SE": [100 * week.year + week.week for week in weeks], "casos": cases, "casos_est": cases}
    pd.DataFrame(columns | {"pop": 2_000_000, "casprov": probable(cases)}).to_csv(path, index=False)


def init_season(command, tmp_path, *flags):
    ended = command("init", "town.csv", "--next-season", *flags)
    assert ended.status == 0, ended.err
    return tomllib.loads((tmp_path / "town.toml").read_text(encoding="utf-8"))["observe"][0], ended.err


def test_the_challenges_season_reads_probable_cases(command, tmp_path):
    write_infodengue(tmp_path / "town.csv")
    observe, notes = init_season(command, tmp_path)
    assert observe["column"] == "casprov" and "scores probable cases" in notes


@pytest.mark.parametrize(
    ("probable", "flags"),
    [
        (lambda cases: np.nan, []),
        (lambda cases: np.where(np.arange(len(cases)) < 60, cases // 3, 0), []),
        (lambda cases: np.where(np.arange(len(cases)) < 2, np.nan, cases // 3), []),
        (lambda cases: cases // 3, ["--column", "casos"]),
    ],
)
def test_notified_cases_for_the_challenge_get_a_note(command, tmp_path, probable, flags):
    write_infodengue(tmp_path / "town.csv", probable=probable)
    observe, notes = init_season(command, tmp_path, *flags)
    assert observe.get("column", "casos") == "casos" and "--column casprov" in notes


def test_any_other_season_keeps_notified_cases(command, tmp_path):
    write_infodengue(tmp_path / "town.csv", 35)
    observe, notes = init_season(command, tmp_path)
    assert "column" not in observe and "probable" not in notes


def test_fortaleza_enters_the_challenge_with_its_probable_cases(command, tmp_path, shared):
    table = pd.read_csv(shared / "data/raw/infodengue_fortaleza_2014_2025.csv")
    table[table["SE"] <= 202425].to_csv(tmp_path / "town.csv", index=False)
    assert init_season(command, tmp_path)[0]["column"] == "casprov"


@pytest.mark.parametrize(
    ("first", "count", "season_start", "wanted"),
    [
        ("2022-06-26", 67, "2022-10-09", ("2022-10-09", "2023-10-01", 52)),
        ("2025-06-22", 75, "2025-10-05", ("2025-10-05", "2026-10-04", 53)),
        ("2022-06-26", 67, "2022-09-04", ("2022-06-26", "2023-10-01", 67)),
        ("2023-02-05", 4, "2022-10-09", ("2023-02-05", "2023-02-26", 4)),
    ],
)
def test_the_challenges_file_has_weeks_41_to_40_and_no_other(first, count, season_start, wanted):
    start = np.datetime64(first) + 7 * np.arange(count)
    weeks = Series("cases", start, start + np.timedelta64(6, "D"), np.full(count, np.nan))
    table = hubs.build_mosqlimate_table(
        weeks, np.arange(count)[:, None] * np.ones(9), np.datetime64(season_start)
    )
    assert (*table["date"].iloc[[0, -1]], len(table)) == wanted
    assert list(start[table["pred"].astype(int)].astype(str)) == list(table["date"])


@pytest.mark.usefixtures("undrawn")
def test_the_documented_options_give_flusights_horizons_and_codes(tmp_path):
    outlook = {"location": "06", "target": "wk inc flu hosp"}
    run = calibrate.run(early_config(tmp_path, outlook=outlook, sampler=SMALL), tmp_path / "run")
    calibrate.forecast(run, 5, tmp_path / "out", reference_date="2024-02-17")
    hub = pd.read_csv(tmp_path / "out/hubverse.csv", dtype={"location": str})
    assert list(hub["horizon"].unique()) == [-1, 0, 1, 2, 3]
    assert (set(hub["location"]), set(hub["target"])) == ({"06"}, {"wk inc flu hosp"})
    days = pd.to_datetime(hub["target_end_date"]) - pd.to_datetime(hub["reference_date"])
    assert list(days.dt.days) == list(7 * hub["horizon"])
