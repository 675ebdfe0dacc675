"""A Series holds observations, each with a period of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.messages import Message
from calibrate.series.completeness import Completeness
from calibrate.series.reports import Reports

if TYPE_CHECKING:
    import pandas as pd


def format_exactly(value: float) -> str:
    """Return a number as the text of a CSV cell: exact, without a needless ".0", and empty if missing."""
    text = "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.218 could be taken for 1218


@dataclass(frozen=True, eq=False)
class Series:
    """A series holds observations in time order. A missing value is NaN, never zero.

    Rows with the same period are replicates.

    Attributes:
        name: The column or the place that was read.
        start: The first day of each period (`datetime64[D]`), or a float if the file's times are numbers.
        end: The last day of each period, or the number at which the period ends.
        value: The value in each period. It is NaN where it is missing or censored.
        notes: What the reader assumed.
        censored: The range of each censored value, such as "<5", and "" in the other rows. It is None if no
            value is censored.
        columns: The numbers beside the values that an observation model uses, such as the number tested.
        reports: When the counts became known, if the file says so.
        completeness: What the file shows of how complete its last counts are. Like `reports`, it has periods
            of its own, so a part of a series keeps it whole.
    """

    name: str
    start: NDArray[Any]
    end: NDArray[Any]
    value: Floats
    notes: tuple[Message, ...] = ()
    censored: NDArray[np.str_] | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    reports: Reports | None = None
    completeness: Completeness | None = None

    def __len__(self) -> int:
        return len(self.value)

    @property
    def dated(self) -> bool:
        """Return whether the periods are days of the calendar, and not plain numbers."""
        return self.start.dtype.kind == "M"

    @property
    def is_censored(self) -> Mask:
        """Mark the rows of which only a range is known."""
        return np.zeros(len(self), dtype=bool) if self.censored is None else np.asarray(self.censored != "")

    @property
    def is_known(self) -> Mask:
        """Mark the rows that are not missing: those with a value, and the censored ones."""
        return np.asarray(~np.isnan(self.value) | self.is_censored)

    @property
    def opens_period(self) -> Mask:
        """Mark the first row of each period, which leaves out its further replicates."""
        return np.append(True, self.start[1:] != self.start[:-1])[: len(self)]

    @property
    def has_replicates(self) -> bool:
        return not self.opens_period.all()

    def _format_values(self) -> list[str]:
        """Return each value as the text of a CSV cell, with its range if it is censored."""
        ranges = [""] * len(self) if self.censored is None else self.censored.tolist()
        return [text or format_exactly(value) for text, value in zip(ranges, self.value, strict=True)]

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame of `start`, `end`, `value` and any other `columns`.

        If any value is censored, the whole column `value` is text.
        """
        import pandas as pd

        values = self._format_values() if self.is_censored.any() else self.value
        return pd.DataFrame({"start": self.start, "end": self.end, "value": values, **self.columns})

    def to_csv(self) -> str:
        """Return CSV text of `start`, `end`, `value` and any other `columns`, which reads back unchanged."""
        others = (map(format_exactly, column) for column in self.columns.values())
        rows = zip(
            map(format_moment, self.start),
            map(format_moment, self.end),
            self._format_values(),
            *others,
            strict=True,
        )
        return "".join(",".join(row) + "\n" for row in (("start", "end", "value", *self.columns), *rows))


def format_moment(moment: Any) -> str:
    """Return the start or the end of a period as text: an ISO date, or an exact number."""
    return str(moment) if isinstance(moment, np.datetime64) else format_exactly(moment)


def find_stops(series: Series) -> NDArray[Any]:
    """Return the moment at which each period is over, which for dates is the day after its last."""
    return series.end + np.timedelta64(1, "D") if series.dated else series.end


def take_rows(series: Series, keep: Mask | Integers) -> Series:
    """Return the series with only the rows that a mask or an array of indices selects."""
    return replace(
        series,
        start=series.start[keep],
        end=series.end[keep],
        value=series.value[keep],
        censored=None if series.censored is None else series.censored[keep],
        columns={name: column[keep] for name, column in series.columns.items()},
    )


def average_replicates(series: Series) -> Series:
    """Return the series with one row for each period, which has the mean of its known replicates."""
    if not series.has_replicates:
        return replace(series, censored=None)
    firsts, known = np.flatnonzero(series.opens_period), ~np.isnan(series.value)
    sums, counts = (np.add.reduceat(x, firsts) for x in (np.where(known, series.value, 0), known * 1.0))
    with np.errstate(invalid="ignore"):
        return replace(take_rows(series, firsts), value=sums / counts, censored=None)


def rewind(series: Series, time: Any) -> Series:
    """Return the series as it stood at `time`, with the periods that were over and on record by then.

    Its values and its reports have no trace of what came later. A series without reports is only cut.
    """
    if series.reports is None:
        return take_rows(series, series.end <= time)
    reports = series.reports.rewind(time)
    if not len(reports.start):
        return replace(take_rows(series, np.zeros(len(series), dtype=bool)), reports=None, completeness=None)
    part = take_rows(series, np.isin(series.start, reports.start) & (series.end <= reports.times[-1]))
    rows = np.searchsorted(reports.start, part.start)
    return replace(
        part,
        value=reports.take_latest(reports.counts)[rows],
        columns={name: reports.take_latest(column)[rows] for name, column in reports.columns.items()},
        reports=reports,
        completeness=None,
    )
