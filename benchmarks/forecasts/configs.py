"""The config that `calibrate init --forecast` writes, as a batch of Brazil's states; and its backtest."""

import os
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd

import calibrate
from calibrate.ingest.options import Options
from calibrate.starters.starter import make_starter

DATA = Path(os.environ.get("CALIBRATE_DATA", "../shared/data")).resolve()
EVALUATION = Path(os.environ.get("CALIBRATE_EVALUATION", "../shared/evaluation")).resolve()
RESULTS = Path("reports/forecast-benchmarks")
_ANY_POPULATION = 20_000_000  # each state's replaces it


def states_config(path: Path, options: Options, batch: dict[str, Any]) -> dict[str, Any]:
    """`options` choose one state, and `batch` then stands for them all."""
    if not path.exists():
        sys.exit(f"error: there is no {path}. docs/methods/forecasts.md says where the data are from.")
    config = make_starter(path, options, population=_ANY_POPULATION, forecast=True).spec.to_dict()
    config["outlook"].pop("others", None)
    populations = {"file": str(DATA / "population_uf_2001_2024.csv"), "key": "uf", "where": {"year": 2021}}
    return config | {"batch": batch | {"values": populations | {"set": {"N": "population"}}}}


def backtest(name: str, config: dict[str, Any], first: str, to: str, every: int) -> pd.DataFrame:
    """Its `forecasts.csv`. A run that was stopped goes on, and a finished one is made anew."""
    folder, began = RESULTS / name, time.perf_counter()
    is_finished = (folder / "report.html").exists()
    summary = calibrate.backtest(config, folder, first=first, to=to, every=every, force=is_finished)
    print(
        f"\n{name}: {summary['fits']:,} fits in {(time.perf_counter() - began) / 60:.0f} min; "
        f"{summary['not_converged']} did not converge, and {len(summary['failures'])} failed.\n"
    )
    return pd.read_csv(folder / "forecasts.csv").dropna(subset="wis")


def print_rows(heading: str, rows: dict[str, Any], spec: str = ".2f") -> None:
    """A Markdown table with a column for each horizon."""
    horizons = range(1, len(next(iter(rows.values()))) + 1)
    print(f"| {heading} | " + " | ".join(map(str, horizons)) + " |\n|---|" + "---|" * len(horizons))
    for name, values in rows.items():
        print(f"| {name} | " + " | ".join(format(value, spec) for value in values) + " |")
    print()
