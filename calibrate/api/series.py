"""Reading a series."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.ingest import reader
from calibrate.ingest.options import DECLARATIONS, Options
from calibrate.ingest.sources.download import locate
from calibrate.series.series import Series

if TYPE_CHECKING:
    import pandas as pd


def read_series(file: "str | Path | pd.DataFrame", *, sha256: str | None = None, **options: Any) -> Series:
    """The series in a file, a bundled file, a URL or a DataFrame.

    Its `notes` say what was assumed.

    Args:
        file: A path, a bundled name, a URL or a DataFrame.
        sha256: The checksum, which a URL needs.
        options: Those of `calibrate data`, as follows.
    """
    chosen = Options().updated(options)
    return reader.read(locate(str(file), sha256) if isinstance(file, str | Path) else file, chosen)


read_series.__doc__ = "\n    ".join(
    [
        (read_series.__doc__ or "").rstrip(),
        *(f"    {name}: {option.about}" for name, option in DECLARATIONS.items()),
    ]
)
