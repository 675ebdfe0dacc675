"""What a released version wrote must open, whole, in this one. Never regenerate a folder in `stored`."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import calibrate
from calibrate.storage.checkpoint import Checkpoint
from calibrate.study.study import read_study
from tests.support.cases import ROOT

STORED = ROOT / "tests/stored"
# Configs with changes, a covariate and a scenario, and what 93ed7be made of them, less its largest pages.
STUDY = STORED / "study-format-1"
FOLDERS = [STORED / "run-format-1", STUDY / "season", STUDY / "batch/series/north"]


@pytest.mark.parametrize("stored", FOLDERS, ids=lambda path: path.name)
def test_a_stored_run_opens_reports_compares_and_resumes(stored, tmp_path):
    old = calibrate.load_run(shutil.copytree(stored, tmp_path / "old"))
    before = old.summary["posterior"]["R0"]
    assert float(old.inference_data.posterior["R0"].mean()) == pytest.approx(before["mean"])
    assert old.write_report("pt").is_file()
    copy = shutil.copytree(stored, tmp_path / "extended")
    extended = calibrate.run(copy / "config.toml", copy, resume=True, ess=600)
    assert (copy / "config-as-written.toml").read_bytes() == (stored / "config-as-written.toml").read_bytes()
    assert extended.summary["log_evidence"] == old.summary["log_evidence"]
    assert extended.summary["posterior"]["R0"]["q50"] == pytest.approx(before["q50"], abs=0.3 * before["sd"])
    assert calibrate.compare_fits([old, extended], tmp_path / "compared")["rankings"][0]["places"][1][
        "within_noise"
    ]


@pytest.fixture
def study(tmp_path, undrawn):
    return shutil.copytree(STUDY, tmp_path / "study")


def assert_same_table(study, name, tolerance):
    pd.testing.assert_frame_equal(pd.read_csv(study / name), pd.read_csv(STUDY / name), rtol=tolerance)


def test_a_stored_run_gives_its_forecast_and_scenarios_again(study):
    calibrate.forecast(study / "season", 3, study / "forecast", force=True)
    assert_same_table(study, "forecast/forecast.csv", 0.05)
    calibrate.scenarios(study / "season", out=study / "season/scenarios", force=True)
    # The stored bands took the temperature as known after its file's end. Now it is drawn, which widens them.
    now, then = (pd.read_csv(folder / "season/scenarios/scenarios.csv") for folder in (study, STUDY))
    is_known = then["start"] < "2024-05-26"
    pd.testing.assert_frame_equal(now[is_known], then[is_known], rtol=0.05)
    assert now["q50"].to_numpy() == pytest.approx(then["q50"], rel=0.05)
    assert (now["q97.5"] - now["q2.5"]).iloc[-1] > 1.05 * (then["q97.5"] - then["q2.5"]).iloc[-1]


def test_a_stored_batch_keeps_its_finished_series_and_fits_the_rest(study):
    assert not (study / "batch/series/south").exists()
    index = calibrate.batch(study / "towns.toml", study / "batch", cores=1)
    assert [series["status"] for series in index["series"]] == ["converged"] * 2
    kept = "batch/series/north/posterior.nc"
    assert (study / kept).read_bytes() == (STUDY / kept).read_bytes()


def test_a_stored_backtest_that_was_stopped_is_finished(study):
    (study / "backtest/backtest.json").write_text(json.dumps({"format": 1, "unfinished": True}))
    for name in ("forecasts.csv", "report.html"):
        (study / "backtest" / name).unlink()
    shutil.rmtree(study / "backtest/tables")
    calibrate.backtest(study / "past.toml", study / "backtest", cores=1)
    assert_same_table(study, "backtest/forecasts.csv", 0.25)


def test_a_checkpoint_of_format_2_resumes_in_the_middle_of_a_round_with_a_shear(tmp_path, undrawn):
    """Its problem is the curved ridge of test_transport.py, in which the mean of a is -2.2."""
    folder = shutil.copytree(STORED / "checkpoint-format-2", tmp_path / "run")
    state = Checkpoint(folder, read_study(folder / "line-fit.toml")).load()
    assert state.ensembles[0].shear and state.ensembles[0].tuning == 0.25 and state.last.stats.accepted
    resumed = calibrate.run(folder / "line-fit.toml", folder, resume=True)
    assert resumed.converged and resumed.summary["posterior"]["a"]["mean"] == pytest.approx(-2.2, abs=0.6)


def test_old_checkpoints_keep_their_method_and_their_stages_of_tempering():
    states = {}
    for name, folder in {"mixture": STORED / "run-format-1", "hmc": STORED / "study-8bd9d0f/late"}.items():
        states[name] = Checkpoint(folder, read_study(folder / "config.toml")).load()
        assert states[name].method == name and states[name].last is not None
    assert all(len(run.scouts) == 8 * run.stages > 0 for run in states["mixture"].particles)
    assert not hasattr(states["hmc"].particles[0], "inverse_temperature")


@pytest.mark.slow
def test_a_script_of_the_first_release_still_works(tmp_path):
    script = [sys.executable, STORED / "script_of_first_release.py", STUDY]
    assert subprocess.check_output(script, cwd=tmp_path, text=True).startswith("done made by a user")


# What 8bd9d0f made of a nowcast run by HMC, a maximum, a backtest and a pooled batch, less their figures.
@pytest.fixture
def later_study(tmp_path, undrawn):
    return shutil.copytree(STORED / "study-8bd9d0f", tmp_path / "study")


@pytest.mark.parametrize("name", ["late", "maximum", "pooled/series/south"])
def test_a_folder_of_8bd9d0f_opens_with_all_its_numbers_and_warnings(later_study, name):
    stored = json.loads((later_study / name / "summary.json").read_text(encoding="utf-8"))
    result = calibrate.load_run(later_study / name)
    assert result.summary == stored
    page = result.write_report("pt").read_text(encoding="utf-8")
    assert not any(warning["message"][-40:] in page for warning in stored["warnings"])


@pytest.mark.slow
def test_a_run_of_8bd9d0f_with_a_nowcast_resumes_and_forecasts(later_study):
    before = calibrate.load_run(folder := later_study / "late").summary["posterior"]["R0"]
    resumed = calibrate.run(folder / "config.toml", folder, resume=True, ess=200)
    assert resumed.summary["posterior"]["R0"]["q50"] == pytest.approx(before["q50"], abs=0.3 * before["sd"])
    calibrate.forecast(folder, out=later_study / "forecast", origins=2, cores=1, force=True)
    now, then = (
        pd.read_csv(root / "forecast/forecast.csv") for root in (later_study, STORED / "study-8bd9d0f")
    )
    assert now["q50"].to_numpy() == pytest.approx(then["q50"], rel=0.1)


@pytest.mark.slow
def test_a_pooled_batch_and_a_backtest_of_8bd9d0f_keep_their_fits(later_study):
    kept = [later_study / "pooled/series/east/posterior.nc", *(later_study / "backtest/fits").glob("*.json")]
    before = [path.stat().st_mtime_ns for path in kept]
    calibrate.batch(later_study / "pooled.toml", later_study / "pooled", cores=1)
    (later_study / "backtest/backtest.json").write_text(json.dumps({"format": 1, "unfinished": True}))
    calibrate.backtest(later_study / "north.toml", later_study / "backtest", cores=1)
    assert len(kept) > 1 and [path.stat().st_mtime_ns for path in kept] == before
