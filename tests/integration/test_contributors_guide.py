"""The guide's three examples, added to a copy of the package as it says, in one run with a closed form."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from scipy import stats

from tests.support.cases import QUICK, ROOT, line_config
from tests.support.manual import GUIDE, blocks


def test_a_new_prior_observation_model_and_move_each_take_one_place(tmp_path):
    shutil.copytree(ROOT / "calibrate", tmp_path / "calibrate", ignore=shutil.ignore_patterns("__pycache__"))
    examples = [text for _, text in blocks(GUIDE)]
    assert len(examples) == 3 and all(len(text.splitlines()) < 30 for text in examples)
    for text in examples:
        with (tmp_path / text.splitlines()[0].removeprefix("# ")).open("a", encoding="utf-8") as source:
            source.write(f"\n\n{text}")
    # The absolute errors add up to 6, and the prior is conjugate. No series depends on `idle`.
    priors = {"s": "scipy_invgamma(3, 0, 2)", "idle": "weibull(2, 0.3)"}
    sampler = QUICK | {"ess": 4000}
    config = line_config(
        tmp_path,
        [1, -2, 0.5, 2.5],
        priors,
        noise="laplace(scale=s)",
        sampler=sampler,
        derive={"twice": "2 * idle"},
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-m", "calibrate", "run", config, "--out", "run"],
        cwd=tmp_path,
        env=environment,
        check=True,
    )
    summary = json.loads((tmp_path / "run/summary.json").read_bytes())
    for name, exact in {"s": stats.invgamma(7, scale=8), "idle": stats.weibull_min(2, scale=0.3)}.items():
        quartiles = [summary["posterior"][name][key] for key in ("q25", "q50", "q75")]
        assert exact.cdf(quartiles) == pytest.approx([0.25, 0.5, 0.75], abs=0.025)
    assert 0.3 < summary["sampler"]["acceptance_rates"]["random_walk"] < 1
