"""How often the warning `incomplete` is given for final counts, and for counts as they stood.

python -m benchmarks.forecasts.incomplete_counts
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate
from calibrate.results.warnings.incomplete import warn_if_incomplete
from calibrate.series.completeness import Completeness
from calibrate.series.series import Series, rewind, take_rows
from calibrate.study.inputs.originals import Original

DATA = Path(os.environ.get("CALIBRATE_DATA", "../shared/data"))
EVALUATION = Path(os.environ.get("CALIBRATE_EVALUATION", "../shared/evaluation"))
DAY = np.timedelta64(1, "D")
PERIODS = 52  # that the check is given


def weekly(table: pd.DataFrame) -> list[Series]:
    start = table.index.to_numpy("datetime64[D]")
    return [Series(str(name), start, start + 6 * DAY, table[name].to_numpy(float)) for name in table]


def monthly(table: pd.DataFrame) -> list[Series]:
    """Each week's cases are spread over its days."""
    months = (table.resample("D").ffill() / 7).resample("MS").sum().round()[1:-1]
    start = months.index.to_numpy("datetime64[M]")
    first, last = start.astype("datetime64[D]"), (start + 1).astype("datetime64[D]") - DAY
    return [Series(str(name), first, last, months[name].to_numpy(float)) for name in months]


def countries() -> list[Series]:
    table = pd.read_csv(DATA / "raw/opendengue_v1_3_national_subset.csv").query("T_res != 'Year'")
    days = ["calendar_start_date", "calendar_end_date"]
    return [
        Series("", *(rows[day].to_numpy("datetime64[D]") for day in days), rows.dengue_total.to_numpy(float))
        for _, rows in table.sort_values(days).groupby(["adm_0_name", "T_res"])
    ]


def cuts(places: Iterable[Series], first: str, last: str, every: int = 1) -> Iterator[Series]:
    for number, series in enumerate(places):
        ends = np.flatnonzero((series.end >= np.datetime64(first)) & (series.end <= np.datetime64(last)))
        for end in ends[ends >= 8][number % every :: every]:
            yield take_rows(series, np.arange(max(end - PERIODS, 0), end + 1))


def as_they_stood(places: Iterable[Series], first: str, last: str) -> Iterator[Series]:
    for series in places:
        assert series.reports is not None
        times = series.reports.times
        for time in times[(times >= np.datetime64(first)) & (times <= np.datetime64(last))]:
            yield rewind(series, time)


def in_decline(every_series: Iterable[Series]) -> Iterator[Series]:
    return (series for series in every_series if series.value[-1] < series.value[-5] / 2 > 10)


def row(name: str, years: str, every_series: Iterable[Series]) -> str:
    warned = [
        [
            warn_if_incomplete(series, Original(replace(series, completeness=evidence), None, None))
            is not None
            for evidence in (None, Completeness(series.end[-1] + DAY))
        ]
        for series in every_series
    ]
    alone, fresh = np.mean(warned, axis=0)
    return f"| {name} | {years} | {len(warned):,} | {alone:.1%} | {fresh:.1%} |"


def main() -> None:
    states = pd.read_csv(
        DATA / "dengue_uf_weekly_2010_2025_wide.csv", index_col="week_start", parse_dates=True
    )
    states = states.drop(columns="epiweek")
    towns = pd.read_csv(EVALUATION / "infodengue_rj_92_towns_weekly.csv.gz", parse_dates=["week_start"])
    towns = towns.pivot_table(index="week_start", columns="geocode", values="casos")
    vintages = pd.read_csv(EVALUATION / "infodengue_state_vintages.csv.gz").query("uf != 'ES'")
    downloads = [
        calibrate.read_series(rows[["vintage", "week_start", "cases"]], report_time="vintage")
        for _, rows in vintages.groupby("uf")
    ]
    rio = calibrate.read_series(EVALUATION / "delay_rio_dengue_2010_2014.csv", report_time="report_week")
    days = calibrate.read_series(
        DATA / "raw/sinan_linelist_rio_2023_2024.csv.gz", report_time="DT_DIGITA", count="day"
    )
    early, late = ("2010", "2023-12-31"), ("2024", "2025-06-30")
    head = "| {} | Years | Series | By shape alone | In a fresh download |\n|---|---|---|---|---|"
    print(head.format("Final counts"))
    print(row("27 states, weeks", "2010 to 2023", cuts(weekly(states), *early, 5)))
    print(row("27 states, months", "2010 to 2023", cuts(monthly(states), *early, 2)))
    print(row("92 towns, weeks", "2010 to 2023", cuts(weekly(towns), *early, 17)))
    print(row("OpenDengue's countries", "To 2023", cuts(countries(), "1900", early[1])))
    print(row("Rio, days", "2023", cuts([days], "2023-02-15", "2023-11-15")))
    print(row("27 states, weeks", "**2024 to June 2025**", cuts(weekly(states), *late)))
    print(row("The same, where cases halved in four weeks", "", in_decline(cuts(weekly(states), *late))))
    print("\n" + head.format("Counts as they stood"))
    print(row("Rio, weeks", "2010 to 2014", as_they_stood([rio], "2010-03", "2014-12-31")))
    print(row("Rio, days", "2023", as_they_stood([days], "2023-02-15", "2023-12-31")))
    print(row("26 states' downloads", "To April 2024", as_they_stood(downloads, "2024", "2024-04-30")))
    print(
        row(
            "26 states' downloads", "**May 2024 to May 2025**", as_they_stood(downloads, "2024-05", "2025-06")
        )
    )


if __name__ == "__main__":
    main()
