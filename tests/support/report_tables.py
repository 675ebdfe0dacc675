"""Tables of cases with their times of report, as line lists and as repeated downloads."""

import datetime as dt
from collections import Counter

import numpy as np

SUNDAY = dt.date(2024, 1, 7)


def day(number):
    return SUNDAY + dt.timedelta(int(number))


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def cases(seed=0, count=600, days=84):
    """The day of onset and the day of entry of each."""
    rng = np.random.default_rng(seed)
    onset = np.sort(rng.integers(0, days, count))
    return list(zip(onset, onset + rng.gamma(2, 5, count).astype(int), strict=True))


def known_by(pairs, last_day):
    """The counts of the weeks that were over."""
    weeks = Counter(onset // 7 for onset, entry in pairs if entry <= last_day)
    return [weeks[week] for week in range((last_day + 1) // 7)]


def line_list(pairs):
    return csv("DT_SIN_PRI,DT_DIGITA", ((day(onset), day(entry)) for onset, entry in pairs))


def download_rows(pairs, weeks=range(2, 13)):
    """Each is made on a Sunday, and has the weeks before it."""
    return [
        (day(7 * week), day(7 * row), count)
        for week in weeks
        for row, count in enumerate(known_by(pairs, 7 * week - 1))
    ]
