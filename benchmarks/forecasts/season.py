"""A season ahead in Brazil's states, as the Infodengue-Mosqlimate challenge asks.

    python -m benchmarks.forecasts.season            # the test seasons, against the official baseline
    python -m benchmarks.forecasts.season --tuning   # the earlier seasons, against a climatology

The config is the one that `calibrate init --next-season` writes, as a batch.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

import calibrate
from calibrate.ingest.options import Options
from calibrate.starters.starter import make_starter

DATA = Path(os.environ.get("CALIBRATE_DATA", "../shared/data")).resolve()
EVALUATION = Path(os.environ.get("CALIBRATE_EVALUATION", "../shared/evaluation"))
CASES = DATA / "dengue_uf_weekly_2010_2025_wide.csv"
#: By the year in which each begins.
TUNING_SEASONS, TEST_SEASONS = range(2014, 2022), range(2022, 2025)
LEVELS = np.array([2.5, 5, 10, 25, 50, 75, 90, 95, 97.5])
QUANTILES = [f"q{level:g}" for level in LEVELS]
_OFFICIAL_COLUMNS = [
    *(f"lower_{percent}" for percent in (95, 90, 80, 50)),
    "pred",
    *(f"upper_{percent}" for percent in (50, 80, 90, 95)),
]
_BASELINE_TEAM, _DISQUALIFIED_TEAM = 144, 141


def read_cases() -> pd.DataFrame:
    """A row for each state and week. `season` is the year of the latest week 41."""
    wide = pd.read_csv(CASES).drop(columns="ES").rename(columns={"week_start": "start"})
    cases = wide.melt(["epiweek", "start"], var_name="series", value_name="cases")
    return cases.assign(season=cases["epiweek"] // 100 - (cases["epiweek"] % 100 <= 40))


def config_of(season: int, states: Sequence[str]) -> dict[str, Any]:
    """Each state's population replaces the starter's, and nothing else in it depends on the state."""
    starter = make_starter(
        CASES, Options(column=states[0]), population=10**8, next_season=True
    ).spec.to_dict()
    del starter["observe"][0]["column"]
    populations = {
        "file": str(DATA / "population_uf_2001_2024.csv"),
        "key": "uf",
        "where": {"year": min(season, 2021)},
        "set": {"N": "population"},
    }
    return starter | {
        "title": f"Dengue, {name_of(season)}",
        "batch": {"columns": list(states), "values": populations},
        "backtest": {"from": f"{season}-W25", "to": f"{season}-W25", "horizons": 68},
        "outlook": {},
    }


def name_of(season: int) -> str:
    return f"{season}-{(season + 1) % 100}"


def model_forecasts(season: int, states: Sequence[str], folder: Path, cores: int | None) -> pd.DataFrame:
    summary = calibrate.backtest(config_of(season, states), folder / str(season), cores=cores)
    if summary["failures"]:
        raise SystemExit(f"Some fits failed: {summary['failures']}")
    table = pd.read_csv(folder / str(season) / "forecasts.csv").query("method == 'model'")
    return table[["series", "start", "converged", *QUANTILES]].assign(season=season)


def official_forecasts() -> pd.DataFrame:
    table = pd.read_csv(EVALUATION / "imdc2026_baseline_predictions.csv.gz")
    names = {"uf": "series", "date": "start", **dict(zip(_OFFICIAL_COLUMNS, QUANTILES, strict=True))}
    return table.rename(columns=names).assign(season=TEST_SEASONS[0] - 1 + table["validation"])


def climatology(cases: pd.DataFrame, season: int) -> pd.DataFrame:
    """In place of the official baseline: log(1 + cases) is normal, around its mean for the time of year."""
    frames = []
    for _, rows in cases.groupby("series"):
        past, ahead = rows[rows["epiweek"] <= 100 * season + 25], rows[rows["season"] == season]
        weeks, logs = np.minimum(past["epiweek"] % 100, 52).to_numpy() - 1, np.log1p(past["cases"].to_numpy())
        near = np.abs((weeks - np.arange(52)[:, None] + 26) % 52 - 26) <= 2
        means, years = near @ logs / near.sum(axis=1), len(past) / 52
        spread = np.sqrt(np.mean((logs - means[weeks]) ** 2) * (years + 1) / (years - 1))
        centres = means[np.minimum(ahead["epiweek"] % 100, 52) - 1]
        values = np.maximum(np.expm1(centres[:, None] + spread * scipy.stats.norm.ppf(LEVELS / 100)), 0)
        frames.append(
            ahead[["series", "start", "season"]].assign(**dict(zip(QUANTILES, values.T, strict=True)))
        )
    return pd.concat(frames)


def _wis(observed: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Twice the mean quantile loss, which is the weighted interval score (Bracher et al. 2021)."""
    errors = observed[:, None] - quantiles
    return 2 * np.mean(errors * (LEVELS / 100 - (errors < 0)), axis=1)


def scored(forecasts: pd.DataFrame, cases: pd.DataFrame) -> pd.DataFrame:
    """The means over weeks 41 to 40, for each state and season."""
    table = forecasts.merge(cases, on=["series", "start", "season"])
    observed, quantiles = table["cases"].to_numpy(float), table[QUANTILES].to_numpy(float)
    measures = {
        "wis": _wis(observed, quantiles),
        "log_wis": _wis(np.log1p(observed), np.log1p(quantiles)),
        "spread": _wis(table["q50"].to_numpy(float), quantiles),
        "coverage_50": table["cases"].list_times(table["q25"], table["q75"]),
        "coverage_90": table["cases"].list_times(table["q5"], table["q95"]),
        "above_90": table["cases"] > table["q95"],
    }
    return table.assign(**measures).groupby(["series", "season"])[list(measures)].mean()


def _geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios.dropna()).mean()))


def _by_test(table: pd.DataFrame, test: str) -> pd.DataFrame:
    table = table[table[test].astype(str).isin(["1", "2", "3"])]
    table = table.assign(series=table["state"], season=TEST_SEASONS[0] - 1 + table[test].astype(int))
    return table.set_index(["series", "season"])


def _by_season(scores: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {name_of(season): rows for season, rows in scores.groupby("season")} | {"All": scores}


def check_scoring(official: pd.DataFrame) -> None:
    published = _by_test(pd.read_csv(EVALUATION / "imdc2026_baseline_wis.csv"), "validation")["wis"]
    published = published.drop(index="ES", level="series", errors="ignore")
    largest = (official["wis"].reindex(published.index) - published).abs().max(skipna=False)
    if not largest < 0.01:
        raise SystemExit(f"The baseline's scores differ from those in its file by up to {largest}.")
    print(f"The baseline's {len(published)} scores in its file are reproduced to {largest:.3f}.\n")


def print_scores(model: pd.DataFrame, baseline: pd.DataFrame) -> None:
    print(
        "| Season | WIS over the baseline's | States won | The same on log(1 + cases) | 50% covers "
        "| 90% covers | Above the 90% band | The baseline's 90% covers |"
    )
    print("|---" * 8 + "|")
    for name, rows in _by_season(model).items():
        other = baseline.loc[rows.index]
        ratios, means = rows["wis"] / other["wis"], rows.mean()
        print(
            f"| {name} | {_geometric_mean(ratios):.2f} | {(ratios < 1).sum()} of {len(rows)} "
            f"| {_geometric_mean(rows['log_wis'] / other['log_wis']):.2f} | {means['coverage_50']:.0%} "
            f"| {means['coverage_90']:.0%} | {means['above_90']:.0%} | {other['coverage_90'].mean():.0%} |"
        )
    by_state = (model["wis"] / baseline["wis"]).dropna().groupby("series").agg(_geometric_mean).sort_values()
    logs = np.log(by_state.to_numpy())
    means = np.random.default_rng(1).choice(logs, (4000, len(logs))).mean(axis=1)
    lower, upper = np.exp(np.quantile(means, [0.025, 0.975]))
    print(f"\nResampling the states gives {lower:.2f} to {upper:.2f} (95%).")
    print("By state: " + ", ".join(f"{state} {ratio:.2f}" for state, ratio in by_state.items()))


def print_diagnosis(model: pd.DataFrame, official: pd.DataFrame, stand_in: pd.DataFrame) -> None:
    """The spread is the part of the WIS that the bands cost even if the median is exact."""
    print(
        "\n| Season | Spread over the baseline's | The rest of the WIS | Summed WIS | The climatology's WIS |"
    )
    print("|---" * 5 + "|")
    for name, rows in _by_season(model).items():
        other = official.loc[rows.index]
        ratios = (
            _geometric_mean(rows["spread"] / other["spread"]),
            _geometric_mean((rows["wis"] - rows["spread"]) / (other["wis"] - other["spread"])),
            rows["wis"].sum() / other["wis"].sum(),
            _geometric_mean(stand_in["wis"] / other["wis"]),
        )
        print(f"| {name} | " + " | ".join(f"{ratio:.2f}" for ratio in ratios) + " |")


def print_ranking(model: pd.DataFrame, official: pd.DataFrame) -> None:
    """The teams of 2025 had the data of that year, and a baseline that was fitted to those."""
    teams = _by_test(pd.read_csv(EVALUATION / "imdc2025_wis.csv"), "validation_test")
    scores = teams.pivot(columns="model", values="WIS_rescored_full_season").drop(columns=_DISQUALIFIED_TEAM)
    scores = scores.reindex(model.index).assign(ours=model["wis"], official=official["wis"])
    ratios = scores.div(scores[_BASELINE_TEAM], axis=0).apply(_geometric_mean)
    others = ratios.drop(["ours", "official"]).sort_values()
    print(
        f"\nOver the baseline of 2025, this model has {ratios['ours']:.2f} and the official baseline "
        f"{ratios['official']:.2f}. That is rank {1 + (others < ratios['ours']).sum()} of {len(others) + 1}."
    )
    print("The models of 2025: " + ", ".join(f"{team} {ratio:.2f}" for team, ratio in others.items()))


def main(
    tuning: bool = False, states: Sequence[str] = (), out: Path | None = None, cores: int | None = None
) -> None:
    """With `out`, the backtests are kept there, and a run that was stopped goes on."""
    cases, seasons, began = read_cases(), TUNING_SEASONS if tuning else TEST_SEASONS, time.perf_counter()
    states = states or sorted(set(cases["series"]))
    baseline = stand_in = scored(pd.concat(climatology(cases, season) for season in seasons), cases)
    if not tuning:
        check_scoring(baseline := scored(official_forecasts(), cases))
    with tempfile.TemporaryDirectory() as scratch:
        forecasts = pd.concat(
            model_forecasts(season, states, out or Path(scratch), cores) for season in seasons
        )
    print_scores(model := scored(forecasts, cases), baseline)
    if not tuning:
        print_diagnosis(model, baseline, stand_in)
        print_ranking(model, baseline)
    converged = forecasts.groupby(["series", "season"])["converged"].all()
    print(f"\n{converged.sum()} of {len(converged)} fits converged, in {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--states", nargs="+", default=())
    parser.add_argument("--out", type=Path)
    parser.add_argument("--cores", type=int)
    main(**vars(parser.parse_args()))
