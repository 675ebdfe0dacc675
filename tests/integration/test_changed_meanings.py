"""Folders of 8bd9d0f whose configs are now refused or read differently open, but lend nobody their estimates.

That release read `sigma * E` as the exit rate times all stages of E. The counts were drawn from 30% of the
flow out of the last stage, solved by scipy. Figures are left out, and `course.csv` has every tenth time.
"""

import json
import shutil

import pytest

import calibrate
from calibrate.storage.same_likelihood import gives_stored_likelihood, gives_stored_quantities
from calibrate.storage.stored_run import read_run
from tests.support.cases import ROOT

STORED = ROOT / "tests/stored"
NORTH = "batch/series/north"
OTHER_PREDICTIONS = "were fitted to other predictions"


@pytest.fixture
def study(tmp_path, undrawn):
    return shutil.copytree(STORED / "stages-8bd9d0f", tmp_path / "study")


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_run_with_another_meaning_opens_whole(study):
    result = calibrate.load_run(study / NORTH)
    assert result.summary == json.loads((study / NORTH / "summary.json").read_text(encoding="utf-8"))
    assert float(result.inference_data.posterior["rho"].mean()) == pytest.approx(0.2458, abs=1e-4)
    with pytest.warns(UserWarning, match=OTHER_PREDICTIONS):
        assert "0.243" in result.write_report().read_text(encoding="utf-8")
    with pytest.warns(UserWarning, match=OTHER_PREDICTIONS):
        assert calibrate.compare_fits([result, study / NORTH], study / "compared")["rankings"]


def test_a_fit_whose_config_is_now_refused_opens_whole(study):
    result = calibrate.load_run(study / "doubts")
    page = result.write_report("pt").read_text(encoding="utf-8")
    assert all(f">{name}<" in page for name in ("onsets", "herd"))
    assert result.plot_fit().axes and result.plot_states().axes
    assert calibrate.compare_fits([result, study / "doubts"], study / "compared")["report"]
    with pytest.raises(calibrate.InputError, match="could be a share of the flow"):
        calibrate.fit(study / "doubts/config.toml", study / "again")


@pytest.mark.parametrize(
    "words",
    [["forecast"], ["scenarios"], ["simulate", "--until", 7], ["analyze"], ["export", "--out", "model.xml"]],
    ids=lambda words: words[0],
)
def test_no_command_uses_draws_under_another_meaning(study, command, words):
    ended = command(words[0], study / NORTH, *words[1:])
    assert OTHER_PREDICTIONS in ended.err and "calibrate run" in ended.err and not ended.out


def test_a_best_fit_is_used_only_with_the_config_that_gave_it(study):
    folder = calibrate.fit(study / "north.toml", study / "fit").folder
    assert calibrate.load_model(folder)
    replace_in(folder / "config.toml", "rho * sigma * E", "rho * infection")
    with pytest.raises(calibrate.InputError, match=rf"{OTHER_PREDICTIONS}.*calibrate\.fit"):
        calibrate.load_model(folder)


def test_a_checkpoint_is_not_resumed_under_another_meaning(study):
    with pytest.raises(calibrate.InputError, match=r"reads its model differently.*force=True"):
        calibrate.run(study / NORTH / "config.toml", study / NORTH, resume=True)
    for name in ("checkpoint.npz", "posterior.nc"):
        assert (study / NORTH / name).read_bytes() == (STORED / "stages-8bd9d0f" / NORTH / name).read_bytes()


@pytest.mark.slow
def test_a_batch_fits_a_series_again_whose_meaning_has_changed_and_then_keeps_it(study):
    calibrate.batch(study / "towns.toml", study / "batch", cores=1)
    assert calibrate.load_run(study / NORTH).summary["posterior"]["rho"]["q50"] == pytest.approx(
        0.3, abs=0.035
    )
    written = (study / NORTH / "posterior.nc").stat().st_mtime_ns
    calibrate.batch(study / "towns.toml", study / "batch", cores=1)
    assert (study / NORTH / "posterior.nc").stat().st_mtime_ns == written


@pytest.mark.slow
def test_a_stopped_backtest_keeps_no_fit_of_another_meaning(study):
    (before,) = (study / "backtest/fits").iterdir()
    draws = json.loads(before.read_text(encoding="utf-8"))["draws"]
    (study / "backtest/backtest.json").write_text(json.dumps({"format": 1, "unfinished": True}))
    calibrate.backtest(study / "north.toml", study / "backtest", cores=1)
    (after,) = (study / "backtest/fits").iterdir()
    assert json.loads(after.read_text(encoding="utf-8"))["draws"] != draws


def test_another_r0_is_noticed_where_the_likelihood_is_the_same(study):
    stored = read_run(study / NORTH)
    assert gives_stored_quantities(stored.study.problem, stored)
    replace_in(study / NORTH / "model.toml", 'S = "N" }', 'S = "0.9 * N" }')
    assert not gives_stored_quantities(read_run(study / NORTH).study.problem, stored)


@pytest.mark.parametrize(
    "name",
    [
        "run-format-1",
        "study-format-1/season",
        "study-8bd9d0f/late",
        "study-8bd9d0f/maximum",
        "study-8bd9d0f/pooled/series/south",
    ],
)
def test_released_runs_of_unchanged_meaning_give_their_likelihood(name):
    run = read_run(STORED / name)
    assert gives_stored_likelihood(run.study.problem, run)
