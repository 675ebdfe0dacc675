"""These functions read a series, and nowcast its final counts."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, at
from calibrate.ingest import reader
from calibrate.ingest.options import DECLARATIONS, Options
from calibrate.ingest.sources.download import locate
from calibrate.series.series import Series

if TYPE_CHECKING:
    import pandas as pd


def _find_source(file: "str | Path | pd.DataFrame", sha256: str | None) -> "Path | pd.DataFrame":
    """Return the path of a file, which is downloaded if it is a URL. A DataFrame is returned as it is."""
    return locate(str(file), sha256) if isinstance(file, str | Path) else file


def read_series(file: "str | Path | pd.DataFrame", *, sha256: str | None = None, **options: Any) -> Series:
    """Return the series in a file or a DataFrame. Its `notes` say what was assumed.

    Where a guess could change a number, it raises a `Question`, whose answers are more options to give.

    Args:
        file: A path, a bundled name, a URL or a DataFrame.
        sha256: The checksum, which a URL needs.
        options: Those of `calibrate data`, as follows.
    """
    chosen = Options().merge(options)
    return reader.read(_find_source(file, sha256), chosen)


read_series.__doc__ = "\n    ".join(
    [
        (read_series.__doc__ or "").rstrip(),
        *(f"    {name}: {option.about}" for name, option in DECLARATIONS.items()),
    ]
)


def estimate_final_counts(
    file: "str | Path | pd.DataFrame | Series", *, sha256: str | None = None, **options: Any
) -> tuple[Series, Mapping[str, Floats]]:
    """Return the series with its notes, and the columns of `nowcast` that follow `start` and `end`.

    The command prints these, since importing pandas for a DataFrame would take a third of its time.
    """
    # Reading a series needs none of the libraries that these import.
    from calibrate.forecasting.nowcasts import read_for_nowcast
    from calibrate.operations.nowcast import tabulate_nowcast

    if isinstance(file, Series):
        if options:
            raise InputError("a Series has been read already. Give its options to read_series.", "conflict")
        return tabulate_nowcast(file)
    source = _find_source(file, sha256)
    series = read_for_nowcast(source, Options().merge(options))
    with at(source) if isinstance(source, Path) else at():
        return tabulate_nowcast(series)


def nowcast(
    file: "str | Path | pd.DataFrame | Series", *, sha256: str | None = None, **options: Any
) -> "pd.DataFrame":
    """Estimate the final count of each period, from when the cases were reported.

    A file from InfoDengue has no report times, and gives its own nowcast.

    Args:
        file: A path, a bundled name, a URL, a DataFrame, or a Series that was read with `report_time`.
        sha256: The checksum, which a URL needs.
        options: Those of `read_series`, such as `report_time` and `as_of`.

    Returns:
        A row for each period, with `start`, `end`, `known`, `q5`, `q25`, `q50`, `q75` and `q95`.
        `attrs["notes"]` says what was assumed.
    """
    import pandas as pd

    series, columns = estimate_final_counts(file, sha256=sha256, **options)
    table = pd.DataFrame({"start": series.start, "end": series.end, **columns})
    table.attrs["notes"] = list(map(str, series.notes))
    return table
