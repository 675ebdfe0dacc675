"""`init` and then `run`, untouched. Each takes up to a minute or two, so `make verify` runs them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibrate
from benchmarks.default_analysis.simulated import case_of, weekly_scores
from benchmarks.default_analysis.simulator import simulate_season
from calibrate.storage.stored_run import read_run
from tests.support.cases import write_days
from tests.support.commands import messages
from tests.support.seasons import SEASON, noisy

pytestmark = pytest.mark.slow


def analysed(command, file, *options):
    config = command("init", file, "--force", *options).out.strip()
    ended = command("run", config, "--out", "run", "--force")
    assert ended.status == 0, ended.err
    return calibrate.load_run("run")


def test_the_bundled_season_has_believable_numbers_and_a_forecast(command):
    ended = command("run", "piura-2022", "--out", "run")
    result = calibrate.load_run("run")
    assert result.converged and result.warnings == [] and "Doubling time" in ended.out
    rise = result.summary["rise"]
    # The counts went from 59 in week 6 to 354 in week 14, and stayed about as high until week 19.
    assert rise["doubling_time"]["q2.5"] < 56 / np.log2(354 / 59) < rise["doubling_time"]["q97.5"]
    assert "2022-04-03" < rise["below_one"]["q50"] < "2022-05-14"
    assert 1 < rise["R_effective_host"]["q50"] < rise["R0_host"]["q50"] < 4
    assert command("forecast", "run", "--out", "forecast").status == 0


def test_hmc_keeps_a_state_whose_chains_pass_between_its_two_modes(shared, command):
    """Imported infections sustain the winter's cases in one mode, and local transmission in the other."""
    assert command("run", "rio-grande-do-sul-2024-default", "--out", "run").status == 0
    result = calibrate.load_run("run")
    assert result.summary["sampler"]["method"] == "hmc"
    assert [warning["code"] for warning in result.warnings] == ["multimodal"]
    shares = (result.inference_data.sample_stats["mode"].values == 2).mean(axis=1)
    assert 0.2 < shares.min() <= shares.max() < 0.4


def test_a_simulated_season_is_recovered(command):
    season = simulate_season(2000)
    case_of(2000, season).table.to_csv("cases.csv", index=False)
    result = analysed(command, "cases.csv", "--population", season.population)
    weeks = weekly_scores(read_run(result.folder), season, season.effective)
    assert weeks["covered"].mean() > 0.6 and weeks["error"].mean() < 0.15


def test_a_daily_series_from_a_village_that_is_still_rising_has_not_fallen_below_one(command):
    write_days(Path("cases.csv"), noisy(0.5 * 2 ** (np.arange(56) / 14)))
    rise = analysed(command, "cases.csv", "--population", 8000).summary["rise"]
    assert rise["doubling_time"]["q2.5"] < 14 < rise["doubling_time"]["q97.5"]
    assert rise["below_one"]["q50"] is None


def test_monthly_nowcasts_of_chikungunya_give_their_doubling_time(command):
    months = pd.date_range("2024-01-01", periods=9, freq="MS")
    pd.DataFrame({"month": months, "cases": 10.4 * 2.0 ** np.array([0, 1, 2, 3, 4, 5, 4, 2, 0])}).to_csv(
        "cases.csv", index=False
    )
    rise = analysed(command, "cases.csv", "--population", 300_000, "--disease", "chikungunya").summary["rise"]
    assert rise["doubling_time"]["q2.5"] < 30.5 < rise["doubling_time"]["q97.5"]


def test_running_totals_read_as_new_cases_are_not_to_be_used(command):
    write_days(Path("cases.csv"), np.cumsum(noisy(SEASON[6:32])), 7, "new cases")
    result = analysed(command, "cases.csv", "--population", 2_000_000)
    assert "cumulative" in messages(result) and "<strong>" not in result.report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("raw/tabnet_br_by_week_2025.csv", ["--population", "212.583.750"]),
        ("raw/infodengue_fortaleza_2014_2025.csv", []),
    ],
)
def test_an_untouched_export_reaches_a_report(shared, command, file, options):
    assert analysed(command, shared / "data" / file, *options).report.is_file()
