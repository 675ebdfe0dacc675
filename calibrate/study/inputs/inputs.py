"""`Inputs` holds the data that a config names, once they have been read, and the calendar that they set."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.core.errors import InputError
from calibrate.ingest.cells.labels import parse_period
from calibrate.series.clock import Clock
from calibrate.series.series import Series, find_stops, take_rows
from calibrate.spec.config import ConfigSpec
from calibrate.study.inputs.originals import Original

# How long a model without a series is followed, by its time unit.
_DEFAULT_SPANS = {"day": 365.0, "week": 52.0, "year": 10.0}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs are plain data. Each of the first four lists has a series for each [[observe]] table.

    Attributes:
        as_read: The series as its file has it, whatever `from` and `to` say.
        completed: The series as read, with a nowcast of its incomplete counts where one is wanted.
        eligible: The completed series within `from` and `to`.
        series: The series that is fitted: the eligible one, cut to `latest`.
        originals: What the user's own file said. It differs from `as_read` in a run folder's config.
        others_as_read: The series of other places that a forecast learns from, as their files have them.
        others: Those of the other places that are usable, in the periods of `history`.
        covariates: The series of each covariate, by name.
    """

    path: Path
    spec: ConfigSpec
    as_read: list[Series]
    completed: list[Series]
    eligible: list[Series]
    series: list[Series]
    originals: list[Original]
    clock: Clock
    others_as_read: list[Series] = field(default_factory=list)
    others: list[Series] = field(default_factory=list)
    covariates: dict[str, Series] = field(default_factory=dict)

    @property
    def history(self) -> Series:
        """Return the first completed series, from the start of its file to the last period that is fitted."""
        return take_rows(self.completed[0], self.completed[0].start <= self.series[0].start[-1])

    @property
    def end(self) -> float:
        """Return the model's time when the last fitted period is over, or without series [epidemic] until."""
        ends = [self.clock.to_time(find_stops(series)[-1]) for series in self.series]
        return max(ends, default=self.spec.epidemic.until or _DEFAULT_SPANS[self.clock.unit])

    def find_file_extent(self, number: int) -> tuple[Any, Any]:
        """Return the first start and the last end of the values in the user's file of a series, from 0."""
        series = self.originals[number].series
        return series.start[series.is_known][0], series.end[series.is_known][-1]


def name_observe_table(number: int) -> str:
    """Return the name by which errors call the [[observe]] table at this place, counted from 0."""
    return f"[[observe]] {number + 1}"


def parse_config_time(text: str, dated: bool) -> tuple[Any, Any]:
    """Return the first and last day of a time such as "2024-W14". Unless `dated`, return its number twice."""
    if dated:
        first, last = parse_period(text)
        return np.datetime64(first), np.datetime64(last)
    try:
        return float(text), float(text)
    except ValueError:
        raise InputError(
            '"{text}" is not a number, and the times of the series are plain numbers. Give one.',
            "invalid-value",
            text=text,
        ) from None
