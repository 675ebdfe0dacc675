"""Pooled batches of simulated towns, from empty caches: time, memory, NumPyro's time, and the error of R0."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import disagreement, run_command, timed
from benchmarks.pooling.towns import write_towns
from calibrate.storage import posterior_file

_SMALL = 50  # cases


def _errors(summary: dict, towns: pd.DataFrame) -> None:
    is_small = towns["cases"].map(sum) < _SMALL
    for way, series in (("alone", summary["series"]), ("pooled", summary["pooled"]["series"])):
        r0 = pd.DataFrame({each["name"]: each["posterior"].get("R0", {}) for each in series}).T.astype(float)
        errors, covers = np.log(r0["q50"] / towns["R0"]), towns["R0"].list_times(r0["q2.5"], r0["q97.5"])
        for size, rows in (("small", is_small), ("large", ~is_small)):
            print(
                f"  {way}, {rows.sum()} {size} towns: "
                f"RMSE of log R0 {np.sqrt(np.mean(errors[rows] ** 2)):.3f}, "
                f"{covers[rows].mean():.0%} in the 95% interval"
            )


def _against_nuts(towns: pd.DataFrame, out: Path, seconds: tuple[float, float]) -> None:
    peer = [sys.executable, "-m", "benchmarks.peers.pooled_with_jax", towns.to_json(orient="records"), "1"]
    their_seconds, ended = timed(lambda: subprocess.run(peer, check=True, capture_output=True))
    theirs, ours = json.loads(ended.stdout), posterior_file.read(out / "pooled/posterior.nc", "posterior")
    gap = disagreement(
        np.column_stack([ours[name].ravel() for name in theirs]), np.transpose([*theirs.values()])
    )
    whole, pooling = (their_seconds / part for part in seconds)
    print(f"  NUTS {their_seconds:.0f} s, gap {gap:.3f}; ratio {whole:.2f}, to the pooling {pooling:.2f}")


def measure(count: int, folder: Path) -> None:
    config, towns = write_towns(folder, count, seed=count)
    process = run_command(["batch", str(config), f"--out={folder / 'out'}"])
    summary = json.loads((folder / "out/batch.json").read_text("utf-8"))
    pooled = summary["pooled"]
    pooling = process.seconds - next(when for stage, when in process.stages.items() if "Pooling" in stage)
    print(
        f"{count} towns: {process.seconds:.0f} s, of which pooling {pooling:.0f} s; "
        f"{process.megabytes:.0f} MB; {pooled['sweeps']} sweeps, converged: {pooled['converged']}; "
        f"warnings: {[warning['code'] for warning in pooled['warnings']]}",
        flush=True,
    )
    if count > 5:
        _errors(summary, towns)
    else:
        _against_nuts(towns, folder / "out", (process.seconds, pooling))


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (5, 50, 200)):
        with tempfile.TemporaryDirectory() as folder:
            measure(count, Path(folder))
