"""Does the default analysis find a known truth?

Usage: python -m benchmarks.default_analysis.simulated [SEASONS]. Settings were chosen on seeds from 1000 up.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.default_analysis.fitting import Case, fit_all, print_outcomes
from benchmarks.default_analysis.simulator import Season, simulate_season
from calibrate.core.arrays import Floats
from calibrate.storage.stored_run import StoredRun

FEWEST_WEEKLY_CASES = 20


def case_of(seed: int, season: Season) -> Case:
    weeks = pd.date_range("2023-11-05", periods=len(season.cases), freq="7D")
    return Case(
        f"simulated-{seed}", pd.DataFrame({"week_start": weeks, "cases": season.cases}), season.population
    )


def weekly_scores(run: StoredRun, season: Season, truth: Floats) -> pd.DataFrame:
    """For each week with enough cases: whether the 90% band holds `truth`, and the median's error."""
    course = run.read_table("course").query("name == 'R_effective_host'")
    days = (7 * np.arange(len(season.cases)) + 3.5)[season.cases >= FEWEST_WEEKLY_CASES]
    low, median, high = (np.interp(days, course["t"], course[level]) for level in ("q5", "q50", "q95"))
    true = np.interp(days, np.arange(len(truth)), truth)
    return pd.DataFrame({"covered": (low <= true) & (true <= high), "error": np.abs(median / true - 1)})


def rise_scores(run: StoredRun, season: Season) -> dict[str, float]:
    """A season in which no rise was found counts as a miss."""
    if (rise := run.document["rise"]) is None:
        return {f"{name}, {level}": 0 for name in ("R0_host", "R_effective_host") for level in ("95%", "90%")}
    days, scores = np.linspace(*rise["t"], 100), {}
    truths = {
        "R0_host": season.effective / season.susceptible,
        "R_effective_host": season.effective,
        "susceptible_share": season.susceptible,
        "generation_interval": np.full(len(season.effective), season.generation_interval),
    }
    for name, curve in truths.items():
        true, estimate = np.interp(days, np.arange(len(curve)), curve).mean(), rise[name]
        scores[f"{name}, 95%"] = float(estimate["q2.5"] <= true <= estimate["q97.5"])
        scores[f"{name}, 90%"] = float(estimate["q5"] <= true <= estimate["q95"])
        scores[f"{name}, error"] = abs(estimate["q50"] / true - 1)
        scores[f"{name}, bias in logs"] = np.log(estimate["q50"] / true)
    return scores


def main(seeds: range) -> None:
    seasons = [simulate_season(seed) for seed in seeds]
    runs = list(fit_all([case_of(*pair) for pair in zip(seeds, seasons, strict=True)]))
    print_outcomes(runs)
    pairs = list(zip(runs, seasons, strict=True))
    for truth in ("effective", "frozen"):
        weeks = pd.concat(weekly_scores(run, season, getattr(season, truth)) for run, season in pairs)
        print(
            f"against the {truth} number, in {len(weeks):,} weeks: the 90% band covers "
            f"{weeks['covered'].mean():.1%}, and the median errs by {weeks['error'].mean():.1%} on average"
        )
    print(f"during the rise, found in {sum(run.document['rise'] is not None for run in runs)}:")
    for name, mean in pd.DataFrame(rise_scores(*pair) for pair in pairs).mean().items():
        print(f"  {name}: {mean:.1%}")


if __name__ == "__main__":
    main(range(int(sys.argv[1]) if sys.argv[1:] else 100))
