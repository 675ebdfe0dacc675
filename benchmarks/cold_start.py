"""`calibrate run` on all cores, with nothing compiled, against NumPyro's NUTS."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import calibrate
from benchmarks.common import ERROR, SEEDS, Process, disagreement, run_command, spread, study_of, timed
from benchmarks.peers.problems import PROBLEMS

#: The seconds that the peer is given on each problem.
LIMITS = {
    "boarding-school": 180,
    "rio-grande-do-sul-2024": 180,
    "unseen": 180,
    "weekly-curve": 480,
    "five-seasons": 540,
}


def _ours(config: Path, names: list[str], seed: int) -> tuple[Process, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        process = run_command(["run", str(config), f"--out={folder}/run", f"--seed={seed}"])
        assert process.status == 0, process.stages
        posterior = calibrate.load_run(f"{folder}/run").inference_data.posterior
        return process, np.column_stack([posterior[name].values.ravel() for name in names])


def _nuts(peer: list[str], names: list[str], limit: float) -> np.ndarray | None:
    try:
        ended = subprocess.run([sys.executable, "-m", *peer], check=True, capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return None
    return np.column_stack([json.loads(ended.stdout)[name] for name in names])


def _tolerance(name: str, draws: np.ndarray) -> float:
    from benchmarks.peers.with_jax import batched

    exact = np.array([PROBLEMS[name].means(p, 1e-12) for p in draws])
    return next(
        float(rtol)
        for rtol in np.geomspace(1e-4, 1e-8, 9)
        if np.all(np.abs(batched(PROBLEMS[name], rtol)(draws) - exact) <= ERROR * exact.max(axis=1)[:, None])
    )


def compare(name: str) -> None:
    """The time to a converged posterior includes least squares."""
    study, peer, ratios = study_of(name), list[str](), []
    names, data = list(study.problem.interpretable_names), str(study.problem.observations.data.tolist())
    print(name)
    for seed in SEEDS:
        process, draws = _ours(study.config.path, names, seed)
        converged = next(when for stage, when in process.stages.items() if stage.startswith("Checking"))
        print(
            f"  {converged:.1f} s, {process.seconds:.1f} s with the report, {process.megabytes:.0f} MB",
            end="; ",
        )
        if name not in PROBLEMS:
            peer = ["benchmarks.peers.curve_with_jax", data]
        elif not peer:
            peer = [
                "benchmarks.peers.with_jax",
                name,
                data,
                str(_tolerance(name, draws[:: len(draws) // 16])),
            ]
        their_seconds, theirs = timed(_nuts, [*peer, str(seed)], names, LIMITS[name])
        if theirs is None:
            print(f"NUTS had not converged after {LIMITS[name]} s")
            return
        print(f"NUTS {their_seconds:.1f} s, gap {disagreement(draws, theirs):.3f}", flush=True)
        ratios.append((their_seconds / converged, their_seconds / process.seconds))
    print("  ratio {}, with the report {}".format(*map(spread, np.transpose(ratios))))


if __name__ == "__main__":
    for name in sys.argv[1:] or LIMITS:
        compare(name)
