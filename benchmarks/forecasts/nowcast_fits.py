"""The effective number at the end of a series whose last counts are incomplete, with and without the nowcast.

python -m benchmarks.forecasts.nowcast_fits
"""

import tempfile
import time
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from benchmarks.forecasts.nowcasts import EVALUATION
from calibrate.core.arrays import Floats
from calibrate.core.processes import ProcessPool
from calibrate.core.progress import ignore_progress
from calibrate.inference.budget import Budget
from calibrate.ingest.options import Options
from calibrate.operations.run import compute_posterior
from calibrate.starters.starter import make_starter
from calibrate.storage.checkpoint import Checkpoint
from calibrate.study.study import read_study

WEEKS, SEEDS, PEOPLE, GAMMA, BETA = 16, 10, 5_000_000, 0.1, 0.13
SUNDAY = np.datetime64("2024-01-07")
#: With their populations in the census of 2022, rounded.
STATES = {"SP": 44_400_000, "MG": 20_500_000}
DOWNLOAD, FIRST_WEEK, LAST_WEEK = "2024-03-24", "2023-11-05", "2024-03-17"


def last_number(config: dict[str, Any], **observe: Any) -> Floats:
    """The effective number at the end of the data: its median, and its 90% interval."""
    study = read_study(config | {"observe": [config["observe"][0] | observe]})
    study = replace(study, settings=replace(study.settings, cores=1))
    with tempfile.TemporaryDirectory() as folder:
        budget = Budget(study.settings.max_seconds, time.time())
        results = compute_posterior(
            study, ignore_progress, Checkpoint(Path(folder), study), None, ProcessPool(), budget
        )
    course = results.tables["course"].query("name == 'R_effective_host'")
    return np.asarray(course[["q50", "q5", "q95"]].to_numpy(float)[-1])


def outbreak() -> tuple[Floats, float]:
    """The daily infections of an SIR epidemic that is still growing, and its last effective number."""

    def slopes(t: float, y: Floats) -> list[float]:
        return [-BETA * y[0] * y[1] / PEOPLE, BETA * y[0] * y[1] / PEOPLE - GAMMA * y[1]]

    days = np.arange(7 * WEEKS + 1)
    susceptible = solve_ivp(slopes, (0, days[-1]), [PEOPLE - 100, 100], t_eval=days, rtol=1e-10).y[0]
    return -np.diff(susceptible), BETA / GAMMA * susceptible[-1] / PEOPLE


def simulated() -> None:
    """Weeks scatter by 15%. The mean delay lengthens from 8 days to 14."""
    (daily, truth), numbers = outbreak(), dict[str, list[Floats]]()
    config = {
        "model": "sir",
        "set": {"N": PEOPLE, "gamma": GAMMA},
        "estimate": {"beta": "lognormal(log(0.13), 0.3)", "I0": "lognormal(5, 1)", "k": "lognormal(3.5, 1)"},
        "change": [{"parameter": "beta", "smooth": {"every": 14, "sd": 0.15}}],
        "observe": [{"total": "infection", "noise": "negbin(k=k)", "time": "onset", "count": "week"}],
        "sampler": {"ess": 200, "particles": 256, "walkers": 64, "ensembles": 2},
    }
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        onsets = np.repeat(np.arange(len(daily)), rng.poisson(daily * rng.gamma(44, 1 / 44, WEEKS).repeat(7)))
        entries = onsets + rng.gamma(1.5, (8 + 6 * onsets / len(daily)) / 1.5).astype(int)
        cases = pd.DataFrame({"onset": SUNDAY + onsets, "entered": SUNDAY + entries}).astype(str)
        late = {"file": cases[entries < len(daily)], "report_time": "entered"}
        ways = {"As they stood": late | {"nowcast": False}, "Nowcast": late, "Final": {"file": cases}}
        for name, keys in ways.items():
            numbers.setdefault(name, []).append(last_number(config, **keys))
    print(f"| Counts; the true number is {truth:.2f} | Mean estimate | Mean 90% interval | Holds the truth |")
    print("|---|---|---|---|")
    for name, rows in numbers.items():
        median, low, high = np.transpose(rows)
        held = np.sum((low <= truth) & (truth <= high))
        print(f"| {name} | {median.mean():.2f} | {low.mean():.2f} to {high.mean():.2f} | {held} of {SEEDS} |")


def real() -> None:
    """The default analysis. The final counts are those of the last download."""
    path = EVALUATION / "infodengue_state_vintages.csv.gz"
    table = pd.read_csv(path, dtype=str)
    print(f"\n| Download of {DOWNLOAD} | As they stood | Nowcast | InfoDengue's nowcast | Final counts |")
    print("|---|---|---|---|---|")
    for uf, people in STATES.items():
        rows, options = table.query("uf == @uf"), Options(column="cases", time="week_start")
        stood, final = (
            rows[rows["vintage"] == day].drop(columns="vintage") for day in (DOWNLOAD, "2025-12-21")
        )
        season = stood[stood["week_start"] >= FIRST_WEEK]
        config = tomllib.loads(make_starter(season, options, population=people).text)
        config["observe"][0] |= {"from": FIRST_WEEK, "to": LAST_WEEK, "nowcast": False}
        ways: list[dict[str, Any]] = [
            {"file": stood},
            {"file": rows, "report_time": "vintage", "as_of": DOWNLOAD, "nowcast": True},
            {"file": stood, "nowcast": True},
            {"file": final},
        ]
        cells = ("{:.2f} ({:.2f} to {:.2f})".format(*last_number(config, **keys)) for keys in ways)
        print(f"| {uf} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    simulated()
    real()


if __name__ == "__main__":
    main()
