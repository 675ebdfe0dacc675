"""The nowcast of a file, as a table."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.messages import say
from calibrate.data.incomplete import nowcast_of
from calibrate.data.readers.options import Options
from calibrate.data.readers.reader import Source, read
from calibrate.data.series import Series, label
from calibrate.forecasting.nowcasts import check_has_source, nowcasted, published_columns

LEVELS = (5, 25, 50, 75, 95)


def read_for_nowcast(source: Source, options: Options) -> Series:
    """With its reports, or else with the columns of its own nowcast."""
    series = read(source, options, wants_reports=True)
    # Each row of one download from InfoDengue has the date of its last revision, which tells of no delay.
    is_followed = series.reports is not None and series.reports.is_listed.sum(axis=1).max() > 1
    if is_followed or options.report_time is not None:
        return series
    plain = read(source, options, published_columns(options.column))
    return plain if plain.columns else series


def nowcast(series: Series) -> tuple[Series, Mapping[str, Floats]]:
    """The series with notes on its nowcast, and the table's columns after `start` and `end`."""
    check_has_source(series)
    estimate = nowcast_of(estimated := nowcasted(series))
    assert estimate is not None
    if series.reports is None:
        notes = [say("This is the file's own nowcast. The quantiles are from its median and 95% interval.")]
    else:
        notes = [say("The nowcast is from the reports up to {when}.", when=label(series.reports.times[-1]))]
    if len(periods := np.flatnonzero(estimate.is_incomplete)):
        notes.append(say("The counts from {when} on are incomplete.", when=label(series.start[periods[0]])))
    else:
        notes.append(say("By that nowcast, all counts are complete."))
    quantiles = estimate.quantiles([level / 100 for level in LEVELS])
    columns = {f"q{level}": column for level, column in zip(LEVELS, quantiles.T, strict=True)}
    return replace(estimated, notes=(*estimated.notes, *notes)), {"known": estimate.known, **columns}
