"""Forecasts are laid out here as the tables that the Mosqlimate platform and the hubverse take."""

import numpy as np
import pandas as pd
from epiweeks import Week

from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import InputError
from calibrate.forecasting.scores import INTERVALS, interval, quantile
from calibrate.series.series import Series, take_rows

#: The hubs ask for these 23 quantiles.
HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
#: The Infodengue-Mosqlimate challenge has data up to the first of these weeks, and seasons from the second.
CHALLENGE_ORIGIN, CHALLENGE_START = 25, 41
_A_SUNDAY = np.datetime64("2023-12-31")


def is_by_epidemiological_week(periods: Series) -> bool:
    """Return whether every period is a week from Sunday to Saturday."""
    if not periods.dated:
        return False
    starts_on_sunday = (periods.start - _A_SUNDAY).astype(int) % 7 == 0
    return bool(np.all(starts_on_sunday & ((periods.end - periods.start).astype(int) == 6)))


def _select_asked_weeks(weeks: Series, season_start: np.datetime64 | None) -> Mask:
    """Return which weeks to submit to the Infodengue-Mosqlimate challenge.

    If `season_start` is the challenge's first week, they are the weeks of the year from there. Otherwise they
    are all the weeks.
    """
    if season_start is not None and season_start in weeks.start:
        first = Week.fromdate(weeks.start[weeks.start == season_start][0].item())
        if first.week == CHALLENGE_START:
            over = np.datetime64(Week(first.year + 1, CHALLENGE_START).startdate())
            return np.asarray((weeks.start >= season_start) & (weeks.start < over))
    return np.ones(len(weeks), dtype=bool)


def build_mosqlimate_table(
    weeks: Series, counts: Floats, season_start: np.datetime64 | None = None
) -> pd.DataFrame:
    """Return Mosqlimate's table of the median and intervals, from `counts[week, draw]`.

    A forecast of the challenge's season has only that season's weeks, since the platform scores every week
    that it is given.
    """
    asked = _select_asked_weeks(weeks, season_start)
    weeks, counts = take_rows(weeks, asked), np.sort(np.maximum(counts[asked], 0))
    lower = {f"lower_{percent}": interval(counts, percent)[0] for percent in INTERVALS[::-1]}
    upper = {f"upper_{percent}": interval(counts, percent)[1] for percent in INTERVALS}
    return pd.DataFrame({"date": weeks.start.astype(str), **lower, "pred": quantile(counts, 0.5), **upper})


def build_hubverse_table(
    periods: Series, counts: Floats, target: str, location: str, reference: np.datetime64 | None = None
) -> pd.DataFrame:
    """Return the hubverse's table, with a row for each period and quantile of `counts[period, draw]`.

    The `reference` date is the last day of the data unless it is given, and its period has the horizon 0.
    """
    ends = np.append(periods.start[0] - np.timedelta64(1, "D"), periods.end)
    reference = ends[0] if reference is None else reference
    if not ends[0] <= reference <= ends[-1]:
        raise InputError(
            "{reference} is outside the forecast. Give a day from {end} to {other_end}, or forecast more "
            "weeks.",
            "invalid-value",
            reference=reference,
            end=ends[0],
            other_end=ends[-1],
        )
    first_horizon = 1 - int(np.searchsorted(ends, reference))
    by_level = dict(zip(HUB_LEVELS, quantile(np.maximum(counts, 0), HUB_LEVELS), strict=True))
    return pd.DataFrame(
        {
            "reference_date": str(reference),
            "target": target,
            "horizon": first_horizon + index,
            "location": location,
            "target_end_date": str(end),
            "output_type": "quantile",
            "output_type_id": f"{level:g}",
            "value": values[index],
        }
        for index, end in enumerate(periods.end)
        for level, values in by_level.items()
    )
