import shutil

import pytest

import calibrate
from tests.support.cases import ROOT

MIXED = '\n[scenarios.mixed]\nparameter = "beta"\nfactor = 0.5\nvalue = 0.1\n'


def copy_with_mixed_scenario(name, folder):
    copy = shutil.copytree(ROOT / "tests/stored" / name, folder / "copy")
    with (copy / "config.toml").open("a", encoding="utf-8") as config:
        config.write(MIXED)
    return copy


def test_a_released_fit_opens_although_it_has_a_scenario_that_is_now_refused(tmp_path):
    folder = copy_with_mixed_scenario("study-8bd9d0f/maximum", tmp_path)
    assert "beta" in calibrate.load_problem(folder).names
    assert calibrate.analyze(folder)["R0"] > 1
    with pytest.raises(calibrate.InputError, match="exactly one of"):
        calibrate.fit(folder / "config.toml", tmp_path / "again")


def test_a_run_that_could_use_such_a_scenario_refuses_it(tmp_path):
    with pytest.raises(calibrate.InputError, match="exactly one of"):
        calibrate.scenarios(copy_with_mixed_scenario("run-format-1", tmp_path), out=tmp_path / "out")
