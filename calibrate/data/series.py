"""A case series in which every observation has its own period."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Mask
from calibrate.core.messages import Message

if TYPE_CHECKING:
    import pandas as pd


def plain(value: float) -> str:
    """A number for a CSV file: exact, without a needless ".0", and empty if missing."""
    text = "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.218 could be taken for 1218


@dataclass(frozen=True, eq=False)
class Series:
    """Observations in time order. A missing value is NaN, never zero.

    `start` and `end` are the first and the last day of each period (`datetime64[D]`). Where the
    file's times are plain numbers they are floats, and `end` is the time at which the period ends.
    `notes` say what the reader assumed.
    """

    name: str
    start: NDArray[Any]
    end: NDArray[Any]
    value: Floats
    notes: tuple[Message, ...] = ()

    def __len__(self) -> int:
        return len(self.value)

    @property
    def dated(self) -> bool:
        return self.start.dtype.kind == "M"

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"start": self.start, "end": self.end, "value": self.value})

    def to_csv(self) -> str:
        """The series as `start,end,value`, which reads back unchanged."""
        rows = zip(self.start, self.end, self.value, strict=True)
        return "start,end,value\n" + "".join(f"{label(a)},{label(b)},{plain(v)}\n" for a, b, v in rows)


def label(moment: Any) -> str:
    """A start or an end of a period, as text."""
    return str(moment) if isinstance(moment, np.datetime64) else plain(moment)


def stops(series: Series) -> NDArray[Any]:
    """The moment at which each period is over: midnight after its last day."""
    return series.end + np.timedelta64(1, "D") if series.dated else series.end


def subset(series: Series, keep: Mask) -> Series:
    return replace(series, start=series.start[keep], end=series.end[keep], value=series.value[keep])
