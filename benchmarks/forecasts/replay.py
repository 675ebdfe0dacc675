"""Forecasts from InfoDengue's downloads as they stood, with and without the nowcast.

Usage: python -m benchmarks.forecasts.replay. Each is scored against the download of 2025-12-21.
"""

import pandas as pd

from benchmarks.forecasts.configs import EVALUATION, backtest, print_rows, states_config
from benchmarks.forecasts.weeks import METHODS
from calibrate.ingest.options import Options

# The newest weeks of the downloads from 2024-05-05 on. The earlier ones chose the nowcast's settings.
_FIRST, _LAST, _EVERY = "2024-04-28", "2025-05-04", 2
_VINTAGES = EVALUATION / "infodengue_state_vintages.csv.gz"
_KEYS = ["series", "origin", "horizon"]


def _replayed(nowcast: bool) -> pd.DataFrame:
    states = sorted(set(pd.read_csv(_VINTAGES, usecols=["uf"])["uf"]) - {"ES"})
    options = Options(time="week_start", column="cases", report_time="vintage", where={"uf": states[:1]})
    config = states_config(_VINTAGES, options, {"by": "uf"})
    config["observe"][0] |= {"where": {"uf": states}, "nowcast": nowcast}
    return backtest(f"replay-{'with' if nowcast else 'without'}-nowcast", config, _FIRST, _LAST, _EVERY)


def main() -> None:
    tables = {"without the nowcast": _replayed(False), "with the nowcast": _replayed(True)}
    scored = pd.concat(tables, names=["data"]).reset_index()
    scored = scored[scored["method"].isin([*METHODS, "persistence"])]
    is_in_all = scored.groupby(_KEYS)["wis"].transform("size") == 2 * (len(METHODS) + 1)
    groups = scored[is_in_all].groupby(["data", "method", "horizon"])
    names = {
        (data, method): f"{name}, {data}"
        for data in tables
        for method, name in ({"persistence": "Persistence"} | METHODS).items()
    }
    print(f"{is_in_all.sum() // len(names):,} forecasts were made by every method.\n")
    for score, scale in (("wis", "counts"), ("wis_log", "log(1 + count)")):
        sums = groups[score].sum()
        rows = {name: sums[key] / sums["without the nowcast", "persistence"] for key, name in names.items()}
        print_rows(f"WIS over persistence without the nowcast, on {scale}; weeks ahead", rows)
    covered = groups["coverage_90"].mean()
    print_rows("Within the 90% band; weeks ahead", {name: covered[key] for key, name in names.items()}, ".0%")


if __name__ == "__main__":
    main()
