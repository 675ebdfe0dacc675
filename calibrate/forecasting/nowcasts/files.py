"""Reading a file with whatever it has for a nowcast."""

from calibrate.forecasting.nowcasts.published import published_columns
from calibrate.ingest.options import Options
from calibrate.ingest.reader import Source, read
from calibrate.series.series import Series


def read_for_nowcast(source: Source, options: Options) -> Series:
    """With its reports, or else with the columns of its own nowcast."""
    series = read(source, options, wants_reports=True)
    # Each row of one download from InfoDengue has the date of its last revision, which tells of no delay.
    is_followed = series.reports is not None and series.reports.is_listed.sum(axis=1).max() > 1
    if is_followed or options.report_time is not None:
        return series
    plain = read(source, options, published_columns(options.column))
    return plain if plain.columns else series
