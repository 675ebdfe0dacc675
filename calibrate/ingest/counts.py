"""Values that stand for counts, such as a nowcast's estimates, are made whole and not negative."""

from dataclasses import replace

import numpy as np

from calibrate.ingest.notes import Notes
from calibrate.series.series import Series, format_moment

# A note names only this many dates, so that it stays short.
_DATES_NAMED = 5


def round_to_counts(series: Series) -> Series:
    """Return the series with fractions rounded and negative values missing, and with notes on both.

    A negative value corrects earlier periods, so the count of its own period is unknown.
    """
    notes, values = Notes(), np.round(series.value)
    if fractions := int(np.sum(np.abs(series.value - values) > 0)):
        notes.say_counted(
            "{count} value is not whole, and was rounded to a count. That suits a nowcast. If the values are "
            "rates, choose the column of cases instead.",
            "{count} values are not whole, and were rounded to counts. That suits a nowcast. If they are "
            "rates, choose the column of cases instead.",
            count=fractions,
        )
    if (negative := series.value < 0).any():
        notes.say_counted(
            "{count} negative value was taken for a correction, so its period, {days}, counts as missing.",
            "{count} negative values were taken for corrections, so their periods count as missing, "
            "beginning with {days}.",
            count=int(negative.sum()),
            days=list(map(format_moment, series.start[negative][:_DATES_NAMED])),
        )
    values, reports = np.where(negative, np.nan, values), series.reports and series.reports.round_counts()
    return replace(series, value=values, notes=(*series.notes, *notes.all()), reports=reports)
