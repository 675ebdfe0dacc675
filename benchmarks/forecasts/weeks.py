"""One to four weeks ahead in Brazil's 27 states, beside the regression that was the figure to beat.

python -m benchmarks.forecasts.weeks            # every week of 2024 and 2025
python -m benchmarks.forecasts.weeks --tuning   # every ninth of 2022 and 2023
"""

import re
import subprocess
import sys

import numpy as np
import pandas as pd

from benchmarks.forecasts.configs import DATA, EVALUATION, backtest, print_rows, states_config
from calibrate.ingest.options import Options

METHODS = {"model": "The ODE alone", "regression": "Our regression", "ensemble": "The default"}
_SCALES = {"wis": "counts", "wis_log": "log(1 + count)"}


def reference() -> dict[str, list[float]]:
    """As its script prints them."""
    printed = subprocess.check_output([sys.executable, EVALUATION / "regression_forecast.py"], text=True)
    rows = re.findall(r"([\d.]+) on counts, ([\d.]+) on logs", printed)
    return dict(zip(_SCALES, np.array(rows, dtype=float).T.tolist(), strict=True))


def relative(table: pd.DataFrame, score: str) -> pd.DataFrame:
    """By method and horizon, over that of persistence."""
    sums = table.pivot_table(index="method", columns="horizon", values=score, aggfunc="sum")
    return sums / sums.loc["persistence"]


def print_scores(table: pd.DataFrame, to_beat: dict[str, list[float]]) -> None:
    for score, scale in _SCALES.items():
        ratios = relative(table, score)
        rows = {name: ratios.loc[method] for method, name in METHODS.items()}
        if to_beat:
            rows["The reference regression"] = to_beat[score]
            rows["The default over the reference"] = ratios.loc["ensemble"] / to_beat[score]
        for year, of_year in table.groupby(table["start"].str[:4]):
            rows[f"The default in {year}"] = relative(of_year, score).loc["ensemble"]
        print_rows(f"WIS over persistence, on {scale}; weeks ahead", rows, ".3f")
    covered = table.pivot_table(index="method", columns="horizon", values=["coverage_50", "coverage_90"])
    rows = {
        f"{name}, {percent}% band": covered[f"coverage_{percent}"].loc[method]
        for method, name in METHODS.items()
        for percent in (50, 90)
    }
    print_rows("Coverage; weeks ahead", rows, ".1%")


def main(tuning: bool = False) -> None:
    config = states_config(
        DATA / "dengue_uf_weekly_2010_2025_wide.csv", Options(column="MG"), {"columns": "all"}
    )
    if tuning:
        print_scores(backtest("tuning", config, "2022-W01", "2023-W48", 9), {})
    else:
        print_scores(backtest("weeks", config, "2024-W01", "2025-W48", 1), reference())


if __name__ == "__main__":
    main("--tuning" in sys.argv)
