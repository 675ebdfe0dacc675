"""A forecast starts at the file's end, is refused, or says that it starts earlier."""

import json

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.support.cases import SMALL, early_config, sir_cases, write_days

pytestmark = [pytest.mark.xdist_group("forecast start"), pytest.mark.usefixtures("undrawn")]
COMMENT = "# The file runs from 2024-01-07 to 2024-05-25. This is its largest outbreak.\n"


def run_up_to(folder, to, comment="", **outlook):
    """Fit a file of 20 weeks, which ends on 25 May 2024."""
    observe = {"file": "cases.csv", "total": "infection", "noise": "poisson", "to": to}
    config = early_config(folder, observe=[observe], outlook=outlook, sampler=SMALL)
    write_days(folder / "cases.csv", sir_cases(np.arange(0.0, 141, 7), 0.3).round().astype(int), 7)
    config.write_text(comment + config.read_text(encoding="utf-8"), encoding="utf-8")
    return calibrate.run(config, folder / "run")


def test_a_declared_past_season_is_refused_and_its_scenarios_work(command, tmp_path):
    run = run_up_to(tmp_path, "2024-02-10", past_season=True)
    ended = command("forecast", "run")
    assert ended.status == 2 and "goes on to 2024-05-25" in ended.err and "--forecast" in ended.err
    plan = {"scenarios": {"it": {"parameter": "beta", "factor": 0.5, "from": "2024-01-21"}}}
    summary = calibrate.scenarios(run, plan, tmp_path / "out", weeks=4)
    assert (
        summary["scenarios"][0]["averted"]["q50"] > 0 and summary["baselines"][0]["file_ends"] == "2024-05-25"
    )


def test_the_comment_of_an_earlier_init_declares_it_even_in_an_earlier_folder(command, tmp_path):
    run_up_to(tmp_path, "2024-02-10", COMMENT)
    (tmp_path / "run/series-1-original.json").unlink()
    ended = command("forecast", "run")
    assert ended.status == 2 and "goes on to 2024-05-25" in ended.err


@pytest.mark.parametrize("declared", [{}, {"comment": COMMENT, "past_season": False}])
def test_a_chosen_earlier_start_is_said_plainly(command, tmp_path, declared):
    run_up_to(tmp_path, "2024-02-10", **declared)
    ended = command("forecast", "run", "--out", "out")
    for text in (ended.out, (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert "starts before the end of its file" in text and "25 May 2024" in text
    series = json.loads((tmp_path / "out/forecast.json").read_bytes())["series"][0]
    assert (series["file_ends"], series["until"]) == ("2024-05-25", "2024-03-09")


def test_after_weeks_left_out_as_incomplete_it_still_goes_four_weeks_past_the_file(tmp_path):
    run = run_up_to(tmp_path, "2024-05-04", COMMENT)
    assert calibrate.forecast(run, out=tmp_path / "out")["series"][0]["until"] == "2024-06-22"
    assert calibrate.forecast(run, 4, tmp_path / "asked")["series"][0]["until"] == "2024-06-01"


def test_a_fit_that_reaches_the_files_end_is_no_past_season(tmp_path):
    run = run_up_to(tmp_path, "2024-12-31", past_season=True)
    series = calibrate.forecast(run, out=tmp_path / "out")["series"][0]
    assert (series["last_observed"], series["file_ends"]) == ("2024-05-25", None)


@pytest.mark.slow
def test_volta_redondas_season_of_2013_is_not_forecast(command, tmp_path, shared):
    towns = pd.read_csv(shared / "evaluation/infodengue_rj_92_towns_weekly.csv.gz")
    towns.query("name == 'Volta Redonda' and SE <= 202406").to_csv(tmp_path / "town.csv", index=False)
    assert command("init", "town.csv").status == 0
    assert command("run", "town.toml", "--ess", 20, "--max-seconds", 20, "--out", "run").status in (0, 3)
    ended = command("forecast", "run")
    assert ended.status == 2 and "past season" in ended.err and "goes on to 2024-02-10" in ended.err
