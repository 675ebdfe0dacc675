"""The batch of Brazil's 27 states on all cores, with nothing compiled, against the release at 93ed7be."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import run_command

RELEASE = "93ed7be"
ROOT = Path(__file__).resolve().parents[1]


def _batch(label: str, source: Path, out: Path) -> tuple[float, dict[str, float]]:
    """The seconds, and each state's 2.5% quantile of the reported share: the end of a thin ridge."""
    config = ROOT / "benchmarks/problems/states-2024.toml"
    process = run_command(["batch", str(config), f"--out={out}"], source)
    if process.status not in (0, 3):
        sys.exit(f"{label} failed: {list(process.stages)[-1]}")
    summaries = {
        path.parent.name: json.loads(path.read_text("utf-8")) for path in out.glob("series/*/summary.json")
    }
    converged = sum(summary["converged"] for summary in summaries.values())
    print(f"{label}: {process.seconds:.0f} s, {process.megabytes:.0f} MB, {converged} converged", flush=True)
    return process.seconds, {name: each["posterior"]["reported"]["q2.5"] for name, each in summaries.items()}


def main(folder: Path) -> None:
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder / "release"], check=True)
    subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=folder / "release", check=True)
    seconds, ends = _batch("this checkout", ROOT, folder / "now")
    seconds_then, ends_then = _batch(RELEASE, folder / "release", folder / "then")
    print(f"ratio {seconds_then / seconds:.2f}")
    for state in sorted(ends):
        if not 0.85 < ends[state] / ends_then[state] < 1 / 0.85:
            print(f"  {state}: 2.5% quantile of reported {ends[state]:.3f}, against {ends_then[state]:.3f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
