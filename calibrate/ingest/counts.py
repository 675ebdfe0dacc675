"""Making counts of values that should be counts: a nowcast's estimates, or a table with corrections."""

from dataclasses import replace

import numpy as np

from calibrate.ingest.notes import Notes
from calibrate.series.series import Series, label

# A note stays one line long.
_DATES_NAMED = 5


def as_counts(series: Series) -> Series:
    """Fractions are rounded. A negative value corrects earlier periods, so its own count is unknown."""
    notes, values = Notes(), np.round(series.value)
    if fractions := int(np.sum(np.abs(series.value - values) > 0)):
        notes.say(
            "{count} values are not whole, and were rounded to counts. That suits a nowcast. If they are "
            "rates, choose the column of cases instead.",
            count=fractions,
        )
    if (negative := series.value < 0).any():
        notes.say(
            "Negative values were taken for corrections, and their periods count as missing: {count}, "
            "beginning with {days}.",
            count=int(negative.sum()),
            days=list(map(label, series.start[negative][:_DATES_NAMED])),
        )
    if reports := series.reports:
        reports = reports.rounded()
    return replace(
        series, value=np.where(negative, np.nan, values), notes=(*series.notes, *notes.all()), reports=reports
    )
