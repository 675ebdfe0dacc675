"""A case series in which every observation has its own period."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.messages import Message

if TYPE_CHECKING:
    import pandas as pd

    from calibrate.series.completeness import Completeness
    from calibrate.series.reports import Reports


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

    Replicates are rows with the same period. A censored value is NaN too, and `censored` has its range, such
    as "<5": it is empty for the other rows, and None if there is no such value. `columns` are those
    beside the values that an observation model uses, such as the number tested.

    `reports` say when the counts became known, if the file does, and `completeness` what it shows of the last
    ones. Both have periods of their own, so a part of a series keeps them whole.
    """

    name: str
    start: NDArray[Any]
    end: NDArray[Any]
    value: Floats
    notes: tuple[Message, ...] = ()
    censored: NDArray[np.str_] | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    reports: "Reports | None" = None
    completeness: "Completeness | None" = None

    def __len__(self) -> int:
        return len(self.value)

    @property
    def dated(self) -> bool:
        return self.start.dtype.kind == "M"

    @property
    def is_censored(self) -> Mask:
        return np.zeros(len(self), dtype=bool) if self.censored is None else np.asarray(self.censored != "")

    @property
    def is_known(self) -> Mask:
        """The rows that are not missing: those with a value, and the censored ones."""
        return np.asarray(~np.isnan(self.value) | self.is_censored)

    @property
    def opens_period(self) -> Mask:
        """All rows but the second and later replicates of a period."""
        return np.append(True, self.start[1:] != self.start[:-1])[: len(self)]

    @property
    def has_replicates(self) -> bool:
        return not self.opens_period.all()

    def _cells(self) -> list[str]:
        ranges = [""] * len(self) if self.censored is None else self.censored.tolist()
        return [text or plain(value) for text, value in zip(ranges, self.value, strict=True)]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        values = self._cells() if self.is_censored.any() else self.value
        return pd.DataFrame({"start": self.start, "end": self.end, "value": values, **self.columns})

    def to_csv(self) -> str:
        """The series as `start,end,value`, which reads back unchanged. Any other `columns` follow."""
        others = (map(plain, column) for column in self.columns.values())
        rows = zip(map(label, self.start), map(label, self.end), self._cells(), *others, strict=True)
        return "".join(",".join(row) + "\n" for row in (("start", "end", "value", *self.columns), *rows))


def label(moment: Any) -> str:
    """A start or an end of a period, as text."""
    return str(moment) if isinstance(moment, np.datetime64) else plain(moment)


def stops(series: Series) -> NDArray[Any]:
    """The moment at which each period is over: midnight after its last day."""
    return series.end + np.timedelta64(1, "D") if series.dated else series.end


def subset(series: Series, keep: Mask | Integers) -> Series:
    return replace(
        series,
        start=series.start[keep],
        end=series.end[keep],
        value=series.value[keep],
        censored=None if series.censored is None else series.censored[keep],
        columns={name: column[keep] for name, column in series.columns.items()},
    )


def averaged(series: Series) -> Series:
    """With one row for each period, which has the mean of its replicates."""
    if not series.has_replicates:
        return replace(series, censored=None)
    firsts, known = np.flatnonzero(series.opens_period), ~np.isnan(series.value)
    sums, counts = (np.add.reduceat(x, firsts) for x in (np.where(known, series.value, 0), known * 1.0))
    with np.errstate(invalid="ignore"):
        return replace(subset(series, firsts), value=sums / counts, censored=None)


def rewind(series: Series, time: Any) -> Series:
    """Return the series as it stood at `time`, with the periods that were over and on record by then.

    Its values and its reports have no trace of what came later. A series without reports is only cut.
    """
    if series.reports is None:
        return subset(series, series.end <= time)
    reports = series.reports.until(time)
    if not len(reports.start):
        return replace(subset(series, np.zeros(len(series), dtype=bool)), reports=None, completeness=None)
    part = subset(series, np.isin(series.start, reports.start) & (series.end <= reports.times[-1]))
    rows = np.searchsorted(reports.start, part.start)
    return replace(
        part,
        value=reports.latest(reports.counts)[rows],
        columns={name: reports.latest(column)[rows] for name, column in reports.columns.items()},
        reports=reports,
        completeness=None,
    )
