"""Cases that are reported late, with their true counts."""

import numpy as np
import scipy

from calibrate.series.reports import Reports
from tests.support.cases import write_rows

SUNDAY = np.datetime64("2024-01-07")


def late_cases(daily, rng, mean_delay=12.0):
    """The day of onset and of entry of each case. `mean_delay` may have a value for each day of onset."""
    onsets = np.repeat(np.arange(len(daily)), rng.poisson(daily))
    return onsets, onsets + rng.gamma(1.5, np.broadcast_to(mean_delay, len(daily))[onsets] / 1.5).astype(int)


def reports_of(onsets, entries, edges, times=None):
    """With the final counts. `edges` and `times` are in days from SUNDAY."""
    times = edges[1:] - 1 if times is None else times
    counts = np.array([np.histogram(onsets[entries <= time], edges - 0.5)[0] for time in times], float).T
    counts[edges[:-1, None] > times] = np.nan
    reports = Reports(SUNDAY + edges[:-1], SUNDAY + edges[1:] - 1, SUNDAY + times, counts)
    return reports, np.histogram(onsets, edges - 0.5)[0]


def write_table(path, weekly, mean_delay=1.5):
    """Weeks by onset and entry, without noise. The last week of entry is the last of onset."""
    shares = np.diff(scipy.stats.gamma.cdf(np.arange(len(weekly) + 1), 2, scale=mean_delay / 2))
    rows = [
        (SUNDAY + 7 * week, SUNDAY + 7 * (week + lag), round(count * share))
        for week, count in enumerate(weekly)
        for lag, share in enumerate(shares[: len(weekly) - week])
    ]
    write_rows(path, [("onset", "entered", "cases"), *(row for row in rows if row[2])])
    return path
