"""Whole processes on all cores, with nothing compiled, against NumPyro's NUTS with diffrax."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import calibrate
from benchmarks.common import ERROR, SEEDS, disagreement, spread, study_of, timed
from benchmarks.peers.problems import PROBLEMS

LIMIT = 180  # seconds for the peer
_SCRIPT = """
import sys, time, calibrate
def progress(stage, done, total):
    if stage == "Checking the posterior":
        print(time.time())
assert calibrate.run(sys.argv[1], sys.argv[2], seed=int(sys.argv[3]), progress=progress).converged
"""


def _ours(config: Path, seed: int) -> tuple[float, float, np.ndarray]:
    """The seconds to a converged posterior, least squares included; those to the report; and the draws."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _SCRIPT, str(config), f"{folder}/run", str(seed)]
        environment, began = {**os.environ, "CALIBRATE_CACHE": f"{folder}/cache"}, time.time()
        converged = float(subprocess.run(command, env=environment, check=True, capture_output=True).stdout)
        ended, posterior = time.time(), calibrate.load_run(f"{folder}/run").inference_data.posterior
        draws = np.column_stack([posterior[name].values.ravel() for name in PROBLEMS[config.stem].priors])
    return converged - began, ended - began, draws


def _nuts(name: str, data: np.ndarray, rtol: float, seed: int) -> np.ndarray | None:
    command = [
        sys.executable,
        "-m",
        "benchmarks.peers.with_jax",
        name,
        str(data.tolist()),
        str(rtol),
        str(seed),
    ]
    try:
        printed = subprocess.run(command, check=True, capture_output=True, timeout=LIMIT).stdout
    except subprocess.TimeoutExpired:
        return None
    return np.column_stack(list(json.loads(printed).values()))


def _tolerance(name: str, draws: np.ndarray) -> float:
    from benchmarks.peers.with_jax import batched

    exact = np.array([PROBLEMS[name].means(p, 1e-12) for p in draws])
    return next(
        float(rtol)
        for rtol in np.geomspace(1e-4, 1e-8, 9)
        if np.all(np.abs(batched(PROBLEMS[name], rtol)(draws) - exact) <= ERROR * exact.max(axis=1)[:, None])
    )


def compare(name: str) -> None:
    study, rtol, ratios = study_of(name), 0.0, []
    print(name)
    for seed in SEEDS:
        seconds, whole, draws = _ours(study.config.path, seed)
        rtol = rtol or _tolerance(name, draws[:: len(draws) // 16])
        their_seconds, theirs = timed(_nuts, name, study.problem.observations.data, rtol, seed)
        if theirs is None:
            print(f"  {seconds:.1f} s, {whole:.1f} s with the report; NUTS had not converged after {LIMIT} s")
            return
        print(
            f"  {seconds:.1f} s, {whole:.1f} s with the report; NUTS {their_seconds:.1f} s, gap "
            f"{disagreement(draws, theirs):.3f}",
            flush=True,
        )
        ratios.append((their_seconds / seconds, their_seconds / whole))
    print("  ratio {}, with the report {}".format(*map(spread, np.transpose(ratios))))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("boarding-school", "rio-grande-do-sul-2024", "unseen"):
        compare(name)
