"""The nowcast of a series is laid out here as a table of quantiles."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.messages import say
from calibrate.forecasting.nowcasts import attach_nowcast, check_can_nowcast
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series, format_moment

LEVELS = (5, 25, 50, 75, 95)


def tabulate_nowcast(series: Series) -> tuple[Series, Mapping[str, Floats]]:
    """Return the series with notes on its nowcast, and the columns `known` and `q5` to `q95` by name."""
    check_can_nowcast(series)
    estimate = get_nowcast(estimated := attach_nowcast(series))
    assert estimate is not None
    if series.reports is None:
        notes = [say("This is the file's own nowcast. The quantiles are from its median and 95% interval.")]
    else:
        notes = [
            say("The nowcast is from the reports up to {when}.", when=format_moment(series.reports.times[-1]))
        ]
    if len(periods := np.flatnonzero(estimate.is_incomplete)):
        notes.append(
            say("The counts from {when} on are incomplete.", when=format_moment(series.start[periods[0]]))
        )
    else:
        notes.append(say("By that nowcast, all counts are complete."))
    quantiles = estimate.quantiles([level / 100 for level in LEVELS])
    columns = {f"q{level}": column for level, column in zip(LEVELS, quantiles.T, strict=True)}
    return replace(estimated, notes=(*estimated.notes, *notes)), {"known": estimate.known, **columns}
