"""The regression alone, refitted at each origin, on series of several kinds up to the end of 2023.

python -m benchmarks.forecasts.regression            # its scores
python -m benchmarks.forecasts.regression --priors   # the slopes that calibrate/forecasting has as priors
"""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate
from calibrate.core.arrays import Floats
from calibrate.forecasting import regression, scores
from calibrate.forecasting.baselines import forecast_by_persistence
from calibrate.forecasting.predictors import Predictors
from calibrate.forecasting.regression_priors import MONTHS, PRIORS, WEEKS, Priors
from calibrate.series.series import Series, take_rows

DATA = Path(os.environ.get("CALIBRATE_DATA", "../shared/data"))
EVALUATION = Path(os.environ.get("CALIBRATE_EVALUATION", "../shared/evaluation"))
VAGUE = Priors({}, {}, {}, slope_sd=0.3, scale_sd=1.0)
LAST_DAY = "2023-12-30"
WEEKS_AHEAD = (1, 2, 4, 13)


def as_series(table: pd.DataFrame, frequency: str) -> list[Series]:
    """One from each column. The index has the periods' first days."""
    table = table.set_axis(pd.to_datetime(table.index)).sort_index().loc[:LAST_DAY].asfreq(frequency)
    stops = table.index.shift(1).to_numpy("datetime64[D]")
    start, end = table.index.to_numpy("datetime64[D]"), stops - np.timedelta64(1, "D")
    return [Series(str(name), start, end, table[name].to_numpy(float)) for name in table]


def states() -> tuple[list[Series], list[Series]]:
    """By week, and by month with each week shared among its days."""
    table = pd.read_csv(
        DATA / "dengue_uf_weekly_2010_2025_wide.csv", index_col="week_start", parse_dates=True
    )
    table = table.drop(columns="epiweek")
    by_month = (table.asfreq("D").ffill() / 7).resample("MS").sum().round().loc["2010-02":"2023-11"]
    return as_series(table, "7D"), as_series(by_month, "MS")


def rio_towns() -> list[Series]:
    """Every fourth, in the order of their names."""
    table = pd.read_csv(EVALUATION / "infodengue_rj_92_towns_weekly.csv.gz")
    return as_series(table.pivot(index="week_start", columns="name", values="casos"), "7D")[::4]


def paraguay() -> list[Series]:
    table = pd.read_csv(DATA / "raw/opendengue_v1_3_national_subset.csv")
    weekly = table[(table["adm_0_name"] == "PARAGUAY") & (table["T_res"] == "Week")]
    return as_series(weekly.groupby("calendar_start_date")[["dengue_total"]].first(), "7D")


def rio_by_day() -> list[Series]:
    days = pd.read_csv(DATA / "raw/sinan_linelist_rio_2023_2024.csv.gz")["DT_NOTIFIC"]
    return as_series(days.value_counts().to_frame(), "D")


@dataclass(frozen=True)
class Trial:
    """Origins are `every` periods apart, from the period `first`. Each sees the latest `kept` periods."""

    title: str
    series: list[Series]
    first: int
    every: int
    horizons: Sequence[int] = WEEKS_AHEAD
    is_pooled: bool = False
    kept: int = 10_000
    priors: Priors = PRIORS


def _row(trial: Trial) -> str:
    ours, theirs, observed, rng = [], [], [], np.random.default_rng(0)
    ahead = np.array(trial.horizons)
    for origin in range(trial.first, len(trial.series[0]) - ahead[-1], trial.every):
        seen = [take_rows(series, np.arange(origin + 1)[-trial.kept :]) for series in trial.series]
        for series, history in zip(trial.series, seen, strict=True):
            others = [other for other in seen if trial.is_pooled and other is not history]
            baseline = [forecast_by_persistence(history, horizon) for horizon in ahead]
            if np.isnan(history.value[-1]) or not all(map(len, baseline)):
                continue
            if len(paths := regression.draw_forecast_paths(history, others, ahead[-1], rng, trial.priors)):
                ours += list(paths[ahead - 1])
                theirs += baseline
                observed += list(series.value[origin + ahead])
    ours_mean, theirs_mean = (
        pd.DataFrame(scores.score_draws(np.array(observed)[:, None], scores.pad_rows(draws)))
        .groupby(np.resize(ahead, len(observed)))
        .mean()
        for draws in (ours, theirs)
    )
    ratios = ours_mean / theirs_mean
    cells = [
        ", ".join(map(str, ahead)),
        *(", ".join(f"{ratio:.2f}" for ratio in ratios[score]) for score in ("wis", "wis_log")),
        f"{ours_mean['coverage_90'].min():.0%} to {ours_mean['coverage_90'].max():.0%}",
    ]
    return f"| {trial.title} | {' | '.join(cells)} |"


def trials() -> list[Trial]:
    weekly, monthly = states()
    gurupi = [calibrate.read_series("gurupi-microregion-monthly")]
    return [
        Trial("27 states, together", weekly, 208, 11, is_pooled=True),
        Trial("The same, with no fitted priors", weekly, 208, 11, is_pooled=True, priors=VAGUE),
        Trial("Each state alone", weekly, 208, 11),
        Trial("Each state alone, from its last 40 weeks", weekly, 208, 11, kept=40),
        Trial("Each state alone, by month", monthly, 47, 5, (1, 2, 3)),
        Trial("23 towns of Rio de Janeiro, each alone", rio_towns(), 208, 11),
        Trial("Paraguay, with reports in batches and a gap of two years", paraguay(), 20, 1),
        Trial("Gurupi, by month", gurupi, 12, 1, (1, 2, 3)),
        Trial("Rio's notifications in 2023, by day", rio_by_day(), 35, 3, (1, 7, 14, 28)),
    ]


class _Alone(Predictors):
    """The priors matter most where there are no other series, so they are fitted without those terms."""

    def build_context(self, horizon: int) -> dict[str, Floats]:
        return {
            name: values for name, values in super().build_context(horizon).items() if "others" not in name
        }


def print_priors() -> None:
    fits = [
        regression.HorizonFit(
            _Alone(series[0], np.transpose([one.value for one in series]), horizon), horizon, VAGUE
        )
        for series, horizons in zip(states(), (WEEKS, MONTHS), strict=True)
        for horizon in horizons
    ]
    small, large = np.split(np.transpose([fit.slopes for fit in fits]), 2)
    scale = np.transpose([fit.scale_slopes for fit in fits])
    for table, names, rows in (
        ("small", fits[0].names, small),
        ("large", fits[0].names, large),
        ("scale", fits[0].scale_names, scale),
    ):
        for name, row in zip(names, rows, strict=True):
            print(f"{table}: {name}: {tuple(row.round(2).tolist())}")


def main() -> None:
    print("| Series | Periods ahead | WIS / persistence | The same on logs | In the 90% band |")
    print("|---|---|---|---|---|")
    for trial in trials():
        print(_row(trial), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--priors", action="store_true")
    print_priors() if parser.parse_args().priors else main()
