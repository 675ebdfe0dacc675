"""Towns' downloads as they stood, with only their counts: `init`, `run` and `forecast` on each.

Usage: python -m benchmarks.forecasts.fresh_exports [--chosen-on] [--falling] [--each N] [--origins N]

Each file is moved by whole weeks to end last Saturday, so that it is a fresh export. `--each` downloads are
drawn from each state. `--origins` is that of `calibrate forecast`, whose default takes most of the time.
Few downloads are told of a fall, so `--falling` draws others, from those whose known counts show one.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import loky
import numpy as np
import pandas as pd

from benchmarks.default_analysis.fitting import Case, fit_all
from benchmarks.forecasts.town_downloads import CHOSEN_ON, SCORED_ON, Download, list_downloads
from calibrate.core.processes import call_on_one_thread
from calibrate.operations.forecast.forecast import make_forecast
from calibrate.operations.forecast.track_record import TrackRecordTest
from calibrate.series.clock import today
from calibrate.storage.stored_run import StoredRun, read_run

_WEEKS, _USUAL_SAMPLE = 4, 30


def _make_case(download: Download) -> Case:
    series = download.series
    shift = (today() - 1 - series.end[-1]).astype(int) // 7 * 7
    table = pd.DataFrame({"date": series.start + shift, "cases": series.value.astype(int)})
    return Case(f"fresh-{download.town}-{download.day}", table, download.population)


def _looks_falling(download: Download) -> bool:
    """Return whether a sizeable wave has clearly fallen, in the weeks that are mostly entered."""
    known = download.series.value
    return bool(known[-12:].sum() >= 200 and known[-4:-2].sum() < 0.6 * known[-8:-6].sum())


def _forecast_total(origins: int | None, folder: Path) -> list[float]:
    """Return the 5%, 50% and 95% quantiles of the cases in the next four weeks."""
    run = read_run(folder)
    projection = make_forecast(
        run,
        _WEEKS,
        None,
        TrackRecordTest(origins, cores=1),
    )
    total = projection.summary.series[0].forecast_total
    return [total.q5, total.median, total.q95]


def _is_told_of_a_fall(run: StoredRun) -> bool:
    return run.summary.is_usable and run.summary.rise is not None and run.summary.rise.below_one.stated


def _replay(downloads: list[Download], origins: int | None) -> pd.DataFrame:
    cases = list(map(_make_case, downloads))
    ahead = list(fit_all([replace(case, name=f"{case.name}-ahead", forecasts=True) for case in cases]))
    pool, work = loky.get_reusable_executor(loky.cpu_count()), partial(_forecast_total, origins)
    totals = list(pool.map(call_on_one_thread, [work] * len(ahead), [run.folder for run in ahead]))
    table = pd.DataFrame(totals, columns=["q5", "q50", "q95"]).assign(
        state=[download.state for download in downloads],
        following=[download.final[-_WEEKS:].sum() for download in downloads],
        last=[download.final[-2 * _WEEKS : -_WEEKS].sum() for download in downloads],
        told_ahead=list(map(_is_told_of_a_fall, ahead)),
        growing=[run.summary.present.probability_growing for run in ahead],
    )
    return table.assign(told=list(map(_is_told_of_a_fall, fit_all(cases))))


def _score(table: pd.DataFrame) -> list[str]:
    is_rising = table["following"] > table["last"]
    ratio = np.exp(np.mean(np.log1p(table["q50"]) - np.log1p(table["following"])))
    covered = table["following"].list_times(table["q5"], table["q95"]).mean()
    told = [f"{(is_rising & table[key]).sum()} of {table[key].sum()}" for key in ("told", "told_ahead")]
    return [str(len(table)), f"{ratio:.2f}", f"{covered:.0%}", f"{is_rising.mean():.0%}", *told]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chosen-on", action="store_true")
    parser.add_argument("--falling", action="store_true")
    parser.add_argument("--each", type=int, default=_USUAL_SAMPLE)
    parser.add_argument("--origins", type=int)
    arguments = parser.parse_args()
    downloads = []
    for state in CHOSEN_ON if arguments.chosen_on else SCORED_ON:
        every = list(list_downloads([state]))
        every = [every[index] for index in np.random.default_rng(1).permutation(len(every))]
        if arguments.falling:
            every = list(filter(_looks_falling, every[_USUAL_SAMPLE:]))
        downloads += every[: arguments.each]
    table = _replay(downloads, arguments.origins)
    print(
        "| State | Downloads | Forecast over truth | In the 90% band | Rose | Rose, of those told of a fall "
        "by `init` | The same by `init --forecast` |\n|---|---|---|---|---|---|---|"
    )
    for name, rows in [*table.groupby("state"), ("All", table)]:
        print(f"| {name} | " + " | ".join(_score(rows)) + " |")


if __name__ == "__main__":
    main()
