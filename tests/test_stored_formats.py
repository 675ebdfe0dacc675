"""What a released version wrote must open, whole, in this one. Never regenerate a folder in `stored`."""

import shutil

import pytest

import calibrate
from tests.cases import ROOT

FOLDERS = sorted((ROOT / "tests/stored").iterdir())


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
