"""A weekly series made from its values."""

import numpy as np

from calibrate.series.series import Series


def series_of(values, days=7, first="2010-01-03"):
    start = np.datetime64(first) + days * np.arange(len(values))
    return Series("cases", start, start + np.timedelta64(days - 1, "D"), np.array(values, dtype=float))
