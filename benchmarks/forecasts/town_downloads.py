"""InfoDengue's downloads of 289 towns as they stood, with the final counts of the same weeks."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from epiweeks import Week

from benchmarks.forecasts.configs import EVALUATION
from calibrate.core.arrays import Floats
from calibrate.series.series import Series

STATES = {11: "RO", 12: "AC", 13: "AM", 28: "SE", 32: "ES"}
CHOSEN_ON, SCORED_ON = ("AM", "RO"), ("AC", "SE", "ES")
# The four weeks after this download lie eight weeks before the final one.
_LAST_DOWNLOAD = "2025-02-16"
_WEEKS_LISTED = 16


@dataclass(frozen=True)
class Download:
    """One town in one download. `final` has the same weeks as `series`, and the four after them.

    A download is stale if none of its state's counts has changed since the download before.
    """

    state: str
    town: int
    day: str
    population: int
    series: Series
    final: Floats
    is_stale: bool


@cache
def _read_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    paths = [EVALUATION / f"infodengue_town_{name}.csv.gz" for name in ("vintages", "history")]
    if not all(path.exists() for path in paths):
        sys.exit(f"error: there is no {paths[0]}. docs/methods/nowcasts.md says where the data are from.")
    vintages, history = (pd.read_csv(path).rename(columns={"municipio_geocodigo": "town"}) for path in paths)
    vintages = vintages.assign(state=(vintages["town"] // 100_000).map(STATES)).sort_values(
        ["download", "SE"]
    )
    vintages["change"] = vintages.groupby(["town", "SE"])["casos"].diff().abs()
    changes = vintages.groupby(["state", "download"])["change"].transform("sum", min_count=1)
    return vintages.assign(is_stale=changes == 0).query("download <= @_LAST_DOWNLOAD"), history.sort_values(
        "SE"
    )


def list_downloads(states: Sequence[str]) -> Iterator[Download]:
    """Yield each download with ten known cases in its last four weeks. Weeks before its 16 are final."""
    vintages, history = _read_tables()
    sundays = {week: np.datetime64(Week(*divmod(week, 100)).startdate()) for week in history["SE"].unique()}
    for town, rows in vintages[vintages["state"].isin(states)].groupby("town"):
        final = history[history["town"] == town]
        start, counts = np.array([sundays[week] for week in final["SE"]]), final["casos"].to_numpy(float)
        for day, listed in rows.groupby("download"):
            if len(listed) < _WEEKS_LISTED or listed["casos"].iloc[-4:].sum() < 10:
                continue
            weeks = np.searchsorted(final["SE"], listed["SE"])
            known = counts[: weeks[-1] + 1].copy()
            known[weeks] = listed["casos"]
            yield Download(
                listed["state"].iloc[0],
                town,
                day,
                int(final["pop"].iloc[weeks[-1]]),
                Series("casos", start[: len(known)], start[: len(known)] + 6, known),
                counts[: len(known) + 4],
                bool(listed["is_stale"].iloc[0]),
            )
