"""What a starter config says about late reports."""

from pathlib import Path

import numpy as np

from calibrate.core.errors import InputError
from calibrate.data.counts import as_counts
from calibrate.data.incomplete import nowcast_of
from calibrate.data.readers.notes import Notes
from calibrate.data.readers.options import Options
from calibrate.data.readers.reader import opened, with_report_time
from calibrate.data.series import Series
from calibrate.forecasting.nowcasts import nowcasted, read_for_nowcast


def nowcast_keys(path: Path, options: Options, fitted: Series) -> dict[str, object]:
    """For [[observe]], where the file allows a nowcast and some of the `fitted` periods need one."""
    if options.report_time is not None:
        return {}
    try:
        series = as_counts(read_for_nowcast(path, options))
        nowcast = nowcast_of(nowcasted(series))
    except InputError:
        return {}
    if nowcast is None or not np.isin(series.start[nowcast.is_incomplete], fitted.start).any():
        return {}
    if series.reports is None:
        return {"nowcast": True}
    with opened(path, options, Notes()) as table:
        return {"report_time": with_report_time(table, options, Notes(), is_wanted=True).report_time}
