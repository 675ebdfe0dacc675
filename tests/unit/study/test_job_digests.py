"""A job is recognised by its digest, and by the digest that version 0.1.0 gave it."""

import hashlib

import pytest

from calibrate.operations.jobs import make_batch_job
from calibrate.study.loading import read_config

CONFIG = """
model = "model.toml"
estimate = { k = "uniform(0.1, 1)" }
sampler = { cores = 2, max_seconds = 30 }
[[observe]]
noise = "normal(sd=1)"
level = "X"
file = "x.csv"
column = "x"
decimal = "."
cumulative = false
"""
MODEL = 'parameters = { k = 1 }\nstates = { X = 3 }\nequations = { X = "-k * X" }\n'
# Version 0.1.0 wrote these for that config.
OLD_FILES = {
    "config.toml": 'model = "model.toml"\ntitle = "decay"\n\n[estimate]\nk = "uniform(0.1, 1)"\n\n'
    "[sampler]\nmax_seconds = 30\n\n"
    '[[observe]]\nfile = "series-1.csv"\ncolumn = "value"\nname = "the level of X in the tank"\n'
    'level = "X"\nnoise = "normal(sd=1)"\n',
    "model.toml": MODEL,
    "series-1.csv": "start,end,value\n2024-01-01,2024-01-01,3\n"
    "2024-01-02,2024-01-02,1.2180\n2024-01-03,2024-01-03,0.5\n",
}


@pytest.fixture
def make_job(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    (tmp_path / "decay.toml").write_text(CONFIG)
    (tmp_path / "x.csv").write_text("date,x\n2024-01-01,3\n2024-01-02,1.218\n2024-01-03,0.5\n")
    names = {"name": "the level of X in the tank"}
    return lambda **keys: make_batch_job(
        read_config(tmp_path / "decay.toml", observe=names, **keys).read_data()
    )


def test_a_digest_of_the_first_version_is_still_matched(make_job):
    old = hashlib.sha256(repr(sorted(OLD_FILES.items())).encode()).hexdigest()
    assert make_job().matches_batch_digest(old) and not make_job(seed=2).matches_batch_digest(old)


def test_a_batchs_digest_ignores_only_the_time_limit_and_the_cores(make_job):
    digest = make_job().without_time_limit().digest
    assert make_job(sampler={"cores": 1, "max_seconds": 99}).matches_batch_digest(digest)
    assert not make_job(sampler={"ess": 99}).matches_batch_digest(digest)
