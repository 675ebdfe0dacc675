"""The usual incidence of a series at each time of year is learned from its earlier years."""

from dataclasses import replace

import numpy as np

from calibrate.core.errors import InputError
from calibrate.series.series import Series, average_replicates, find_stops, take_rows

_YEAR = 365.25
_SMOOTHING = 14.0  # days: the standard deviation of the kernel over the time of year
_FARTHEST = 3  # every time of year needs a count within this many standard deviations


def learn_usual_incidence(history: Series, periods: Series) -> Series:
    """Return `periods` with the usual cases per day at their time of year as their values.

    It is a geometric mean over the years, so that one epidemic year does not set it.
    """
    history = average_replicates(history)
    known = take_rows(history, history.value >= 0)
    begins, lengths = known.start.astype(float), (find_stops(known) - known.start).astype(float)
    # Days are summed by week, or their many zeros would decide the mean of the logarithms.
    weeks = np.unique(begins // 7, return_inverse=True)[1]
    cases, days = np.bincount(weeks, known.value), np.bincount(weeks, lengths)
    middles = np.bincount(weeks, (begins + lengths / 2) * lengths) / days
    wanted = (periods.start.astype(float) + find_stops(periods).astype(float)) / 2
    apart = np.abs((wanted[:, None] - middles + _YEAR / 2) % _YEAR - _YEAR / 2)
    apart /= np.maximum(_SMOOTHING, days / 2)
    if apart.min(axis=1, initial=np.inf).max() > _FARTHEST:
        raise InputError(
            '"incidence" needs counts from every time of year. Give a file with a whole year or more.',
            "invalid-data",
        )
    kernel = np.exp(-0.5 * apart**2)
    return replace(periods, value=np.exp(kernel @ np.log((cases + 0.5) / days) / kernel.sum(axis=1)))
