"""epicalibrate against itself: more cores, more observations, and the memory of longer runs."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import SEEDS, spread, study_of, timed
from calibrate.core.lookup import list_bundled_files
from calibrate.core.processes import ProcessPool
from calibrate.inference.problem import ProblemDensity
from calibrate.inference.samplers.mixture.target import TemperedLogPosterior
from calibrate.inference.samplers.sampler import sample
from calibrate.study.loading import read_config
from calibrate.study.study import read_study

_DAILY = """
model = "{model}"
estimate = {{ beta = "lognormal(log(0.4), 0.1)", k = "lognormal(2, 1)" }}
observe = [{{ file = "days.csv", total = "onset", noise = "negbin(k=k)" }}]
"""


def cores(name: str) -> None:
    """The helper has started already, as it has in a run by the time that least squares is done."""
    study = study_of(name)

    def seconds(pool: ProcessPool, seed: int) -> float:
        return timed(
            lambda: sample(
                ProblemDensity(study.problem), study.settings, np.random.SeedSequence(seed), pool=pool
            )
        )[0]

    with ProcessPool(1, ["calibrate.inference.samplers.sampler"]) as two:
        time.sleep(4)
        seconds(two, 0)
        print(
            f"{name}: two cores against one, "
            f"{spread([seconds(ProcessPool(), seed) / seconds(two, seed) for seed in SEEDS])}"
        )


def observations(folder: Path) -> None:
    costs = []
    for days in (365, 3650):
        (folder / "days.csv").write_text("t,cases\n" + "".join(f"{day},100\n" for day in range(days)))
        model = (Path(__file__).parent / "problems" / "unseen-model.toml").as_posix()
        (folder / "days.toml").write_text(_DAILY.format(model=model))
        target = TemperedLogPosterior(ProblemDensity(read_study(folder / "days.toml").problem))
        target.tune(points := target.density.prior.draw(256, np.random.default_rng(0)))
        costs.append(min(timed(target, points)[0] for _ in range(40)))
    print(f"ten times the observations: {costs[1] / costs[0]:.1f} times the cost of an evaluation")


def memory(folder: Path, config: str, *options: str) -> None:
    command = [
        sys.executable,
        "-m",
        "calibrate",
        "run",
        config,
        f"--out={folder / 'run'}",
        "--force",
        *options,
    ]
    seconds, (_, status, usage) = timed(
        lambda: os.wait4(
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0
        )
    )
    ending = f"status {os.waitstatus_to_exitcode(status)}"
    print(
        Path(config).stem,
        *options,
        f"{seconds:.0f} s, {usage.ru_maxrss / 1024:.0f} MB in the largest process, {ending}",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        # First, since a child process is charged at least the memory that this one has when it starts.
        for name in list_bundled_files("configs"):
            if len((file := read_config(name).spec).observe) == 1 and not file.batch:
                memory(Path(folder), name)
        observations(Path(folder))
    for name in ("rio-grande-do-sul-2024", "boarding-school", "unseen"):
        cores(name)
