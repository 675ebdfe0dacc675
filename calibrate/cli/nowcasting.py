"""The command that estimates the final counts of a file."""

from calibrate.cli.options import Lang
from calibrate.cli.reading import with_reader_flags
from calibrate.cli.series import File
from calibrate.core.errors import at
from calibrate.ingest.options import Options
from calibrate.reporting.terminal.streams import note


@with_reader_flags
def nowcast(file: File, lang: Lang = None, *, options: Options) -> None:
    """Estimate the final counts from late reports, and print them with their quantiles, as CSV."""
    from calibrate.forecasting.nowcasts import read_for_nowcast
    from calibrate.ingest.sources.download import locate
    from calibrate.operations import nowcast as workflow
    from calibrate.series.series import label, plain

    series = read_for_nowcast(path := locate(file), options)
    with at(path):
        series, columns = workflow.nowcast(series)
    for assumption in series.notes:
        note(assumption)
    cells = (map(plain, column) for column in columns.values())
    rows = zip(map(label, series.start), map(label, series.end), *cells, strict=True)
    print(*map(",".join, [("start", "end", *columns), *rows]), sep="\n")
