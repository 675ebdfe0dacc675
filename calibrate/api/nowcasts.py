"""Nowcasting a file."""

from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.core.errors import InputError
from calibrate.forecasting.nowcasts import read_for_nowcast
from calibrate.ingest.options import Options
from calibrate.ingest.sources.download import locate
from calibrate.operations import nowcast as workflow
from calibrate.series.series import Series


def nowcast(
    file: str | Path | pd.DataFrame | Series, *, sha256: str | None = None, **options: Any
) -> pd.DataFrame:
    """The final counts of each period, estimated from when the cases were reported.

    The columns are `start`, `end`, `known`, `q5`, `q25`, `q50`, `q75` and `q95`. `attrs["notes"]` says what
    was assumed. A file from InfoDengue has no report times, and gives its own nowcast.

    Args:
        file: A path, a bundled name, a URL, a DataFrame, or a Series that was read with `report_time`.
        sha256: The checksum, which a URL needs.
        options: Those of `read_series`, such as `report_time` and `as_of`.
    """
    if not isinstance(file, Series):
        source = locate(str(file), sha256) if isinstance(file, str | Path) else file
        file = read_for_nowcast(source, Options().updated(options))
    elif options:
        raise InputError("a Series has been read already. Give its options to read_series.", "conflict")
    series, columns = workflow.nowcast(file)
    table = pd.DataFrame({"start": series.start, "end": series.end, **columns})
    table.attrs["notes"] = list(map(str, series.notes))
    return table
