"""How often the reader asks about real new cases, and how often it misses their running totals.

    python benchmarks/running_totals.py ../shared/evaluation/infodengue_rj_92_towns_weekly.csv.gz

It takes every window of each town's weekly cases that has at least 100 of them. The rule was chosen on the
windows that end in odd years, so those of even years are its score.
"""

import sys

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from calibrate.ingest.running_totals import is_likelier_running

#: In a rise, the last three weeks have at least this many times the cases of the first three.
RISE = 4


def main(path: str) -> None:
    towns = [town for _, town in pd.read_csv(path).sort_values("SE").groupby("geocode")]
    print("years weeks windows asked missed rises asked missed")
    for label, parity in (("odd", 1), ("even", 0)):
        for weeks in (8, 10, 14, 20, 26):
            windows = np.vstack([sliding_window_view(town["casos"].to_numpy(float), weeks) for town in towns])
            years = np.concatenate([town["SE"].to_numpy()[weeks - 1 :] // 100 for town in towns])
            windows = windows[(windows.sum(axis=1) >= 100) & (years % 2 == parity)]
            asked = np.array([is_likelier_running(cases) for cases in windows])
            missed = np.array([not is_likelier_running(cases.cumsum()) for cases in windows])
            rising = windows[:, -3:].sum(axis=1) >= RISE * windows[:, :3].sum(axis=1)
            print(
                f"{label} {weeks} {len(windows)} {asked.mean():.2%} {missed.mean():.1%} "
                f"{rising.sum()} {asked[rising].mean():.2%} {missed[rising].mean():.1%}"
            )


if __name__ == "__main__":
    main(sys.argv[1])
