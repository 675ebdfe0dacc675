"""The examples in the manual of 8bd9d0f still run, word for word. Only the sampling is made smaller."""

import pytest

from calibrate.inference.samplers.settings import SamplerSettings
from tests.support.cases import ROOT
from tests.support.manual import run_examples

PAGES = sorted((ROOT / "tests/stored/manual-8bd9d0f").glob("*.md"))
LARGEST = {"ess": 200, "ensembles": 2, "walkers": 64, "particles": 256}


def make_small_settings(**keys):
    return SamplerSettings(**keys | {key: min(keys[key], most) for key, most in LARGEST.items()})


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_released_examples_run(page, command, tmp_path, monkeypatch, undrawn):
    monkeypatch.setattr("calibrate.study.study.SamplerSettings", make_small_settings)
    monkeypatch.setattr("calibrate.operations.batch.pooling.SamplerSettings", make_small_settings)
    monkeypatch.setattr(
        "calibrate.operations.forecast.track_record.MEMORY", 2
    )  # the default number of origins
    run_examples(page, command, tmp_path)
