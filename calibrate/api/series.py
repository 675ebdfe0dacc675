"""Reading a series."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from calibrate.data.readers import reader
from calibrate.data.readers.options import DECLARATIONS, Options
from calibrate.data.series import Series
from calibrate.data.sources.download import locate

if TYPE_CHECKING:
    import pandas as pd


def read_series(file: "str | Path | pd.DataFrame", *, sha256: str | None = None, **options: Any) -> Series:
    """The series in a file, a bundled file, a URL (with its `sha256`) or a DataFrame.

    Its `notes` say what was assumed. The options are those of `calibrate data`:
    """
    chosen = Options().updated(options)
    if isinstance(file, str | Path):
        return reader.read_file(locate(str(file), sha256), chosen)
    return reader.read_frame(file, chosen)


read_series.__doc__ = "\n    ".join(
    [read_series.__doc__ or "", *(f"{name}: {option.about}" for name, option in DECLARATIONS.items())]
)
