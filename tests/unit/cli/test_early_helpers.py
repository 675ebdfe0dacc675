import pytest

from calibrate.api.startup import preview_input
from calibrate.study.study import read_study
from tests.support.cases import sir_config


def count_helpers(name):
    return preview_input(name).count_helpers()


@pytest.mark.parametrize("sampler", [{}, {"cores": 1}, {"cores": 3}, {"ensembles": 6}])
def test_as_many_helpers_start_early_as_the_run_will_use(tmp_path, monkeypatch, sampler):
    monkeypatch.setattr("loky.cpu_count", lambda: 16)
    config = sir_config(tmp_path, sampler=sampler)
    assert count_helpers(str(config)) == read_study(config).settings.processes - 1


@pytest.mark.parametrize(
    "text",
    ["[sampler", "sampler = 3", "sampler.cores = 'two'", "sampler = { cores = 9999, ensembles = 9999 }"],
)
def test_none_starts_for_a_config_that_will_be_refused(tmp_path, text):
    (tmp_path / "config.toml").write_text(text)
    assert count_helpers(str(tmp_path / "config.toml")) == count_helpers(str(tmp_path / "absent.toml")) == 0
