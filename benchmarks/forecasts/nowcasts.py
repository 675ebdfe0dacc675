"""The nowcast's errors and coverage, beside those of InfoDengue's and of a plain chain ladder.

python -m benchmarks.forecasts.nowcasts [--chosen-on]

With the flag, only on the data on which the constants were chosen.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats
from calibrate.forecasting.nowcasts import attach_nowcast, list_nowcast_columns
from calibrate.ingest.options import Options
from calibrate.ingest.reader import read
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series, rewind

EVALUATION = Path(os.environ.get("CALIBRATE_EVALUATION", "../shared/evaluation"))
FIRST_TEST = np.datetime64("2024-05-05")
LAGS, WEEK = 5, np.timedelta64(7, "D")
LEVELS = (0.5, 0.25, 0.75, 0.05, 0.95)
#: A series as it stood, and the final counts of its periods.
Case = tuple[Series, Floats]


@cache
def states() -> dict[str, Series]:
    """Without Espírito Santo, as in the scores that these are compared with."""
    table = pd.read_csv(EVALUATION / "infodengue_state_vintages.csv.gz", dtype=str).query("uf != 'ES'")
    options = Options(column="cases", time="week_start", report_time="vintage", reports="downloads")
    return {str(uf): read(rows, options, list_nowcast_columns(None)) for uf, rows in table.groupby("uf")}


def downloads(is_test: bool) -> Iterator[Case]:
    """The earlier downloads are not scored on any week that is scored in the test."""
    for series in states().values():
        assert series.reports is not None
        times = series.reports.times[1:-1]
        final = np.where(is_test | (series.start < FIRST_TEST - LAGS * WEEK), series.value, np.nan)
        for when in times[(times >= FIRST_TEST) == is_test]:
            yield (stood := rewind(series, when)), final[: len(stood)]


def rio() -> Iterator[Case]:
    series = read(EVALUATION / "delay_rio_dengue_2010_2014.csv", Options(report_time="report_week"))
    for when in series.end[12:-14]:
        yield (stood := rewind(series, when)), series.value[: len(stood)]


def chain_ladder(series: Series, steps: int = 8, ages: int = 26) -> Floats:
    """Each factor is a ratio of sums, over the latest pairs of reports that lie a week apart."""
    reports = series.reports
    assert reports is not None
    later = (np.flatnonzero(np.diff(reports.times) == WEEK) + 1)[-steps:]
    rows = len(reports.start) - 2 - (reports.times[-1] - reports.times[later]) // WEEK
    rows = rows - np.arange(ages)[:, None]
    before, after = (np.where(rows >= 0, reports.counts[rows.clip(0), t], 0) for t in (later - 1, later))
    is_seen = ~np.isnan(before + after)
    before, after = (np.where(is_seen, counts, 0).sum(axis=1) for counts in (before, after))
    factors = np.where(before > 0, after / np.maximum(before, 1), 1)
    return np.asarray(series.value[-LAGS:] * np.cumprod(factors[::-1])[-LAGS:])[:, None]


def quantiles(series: Series) -> Floats:
    nowcast = get_nowcast(attach_nowcast(series))
    assert nowcast is not None
    return nowcast.quantiles(LEVELS)[-LAGS:]


METHODS: dict[str, Callable[[Series], Floats]] = {
    "The counts as they stood": lambda series: series.value[-LAGS:, None],
    "InfoDengue's nowcast": lambda series: quantiles(replace(series, reports=None)),
    "A plain chain ladder": chain_ladder,
    "`calibrate nowcast`": quantiles,
}


def report(title: str, cases: Iterable[Case]) -> None:
    all_series, finals = zip(*cases, strict=True)
    final = np.array([counts[-LAGS:] for counts in finals])[:, ::-1]
    is_scored, rows = ~np.isnan(final), dict[str, Floats]()
    for name, method in METHODS.items():
        if "InfoDengue" in name and not all_series[0].columns:
            continue
        began = time.process_time()
        estimates = np.array(list(map(method, all_series)))[:, ::-1]
        seconds = time.process_time() - began
        rows[f"Error: {name}"] = np.nansum(np.abs(estimates[..., 0] - final), 0) / np.nansum(final, 0)
        for share, low in ((50, 1), (90, 3)) if estimates.shape[-1] > 1 else ():
            is_inside = (estimates[..., low] <= final) & (final <= estimates[..., low + 1])
            rows[f"In the {share}% interval: {name}"] = is_inside.sum(axis=0) / is_scored.sum(axis=0)
    print(f"| {title}, at lag | {' | '.join(map(str, range(LAGS)))} |\n{'|---' * (LAGS + 1)}|")
    for name in sorted(rows, key=lambda name: name.partition(":")[0]):
        print(f"| {name} | {' | '.join(f'{value:.3f}' for value in rows[name])} |")
    errors = np.log((final + 1) / (estimates[..., 0] + 1))
    scaled = pd.DataFrame(errors / np.log((estimates[..., 4] + 2) / (estimates[..., 3] + 1)))
    correlation = scaled.corr("spearman").to_numpy()[np.triu_indices(LAGS, 1)].mean()
    print(
        f"\n{len(final)} nowcasts, of {1000 * seconds / len(final):.1f} ms each. The mean rank correlation "
        f"between the errors at two lags is {correlation:.2f}.\n"
    )


def main(is_tested: bool = True) -> None:
    report("Rio de Janeiro, 2010 to 2014", rio())
    report("26 states, downloads of March and April 2024", downloads(is_test=False))
    if is_tested:
        report("26 states, downloads from May 2024 to May 2025", downloads(is_test=True))


if __name__ == "__main__":
    main("--chosen-on" not in sys.argv)
