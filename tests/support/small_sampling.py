"""Examples that are run word for word cannot ask for a small sampler, so its settings are capped instead."""

import pytest

from calibrate.inference.samplers.settings import SamplerSettings
from tests.support.figures import serve_blank

LARGEST = {"ess": 200, "ensembles": 2, "walkers": 64, "particles": 256}


def make_small_settings(**keys):
    return SamplerSettings(**keys | {key: min(keys[key], most) for key, most in LARGEST.items()})


def serve_small(pid):
    """Start a helper process, which reads its jobs' settings for itself."""
    pytest.MonkeyPatch().setattr("calibrate.study.study.SamplerSettings", make_small_settings)
    serve_blank(pid)


def shrink_sampling(monkeypatch):
    monkeypatch.setattr("calibrate.study.study.SamplerSettings", make_small_settings)
    monkeypatch.setattr("calibrate.operations.batch.pooling.SamplerSettings", make_small_settings)
    monkeypatch.setattr("calibrate.core.processes.serve_parent", serve_small)
    monkeypatch.setattr("calibrate.operations.forecast.track_record.MEMORY", 2)  # the default origins
