"""The files that a config names, each read when it is first needed, and the calendar that they set."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.config.schema import ConfigSpec, ObserveSection, SourceSection
from calibrate.core.errors import InputError, at
from calibrate.data.clock import Clock
from calibrate.data.counts import as_counts
from calibrate.data.readers.assembly import window
from calibrate.data.readers.labels import period
from calibrate.data.readers.options import DECLARATIONS, Options
from calibrate.data.readers.reader import read_file
from calibrate.data.series import Series, label, stops
from calibrate.data.sources import infodengue
from calibrate.data.sources.download import locate


def span(text: str, dated: bool) -> tuple[Any, Any]:
    """The first and last moment of a time in a config: days, or else plain numbers."""
    if dated:
        first, last = period(text)
        return np.datetime64(first), np.datetime64(last)
    try:
        return float(text), float(text)
    except ValueError:
        raise InputError(
            f'"{text}" is not a number, and the times of the series are plain numbers. Give one.'
        ) from None


def source_path(section: SourceSection, beside: Path, place: str) -> Path:
    if (section.file is None) == (section.infodengue is None):
        raise InputError(
            f'{place}: give either file = "cases.csv" or infodengue = '
            f"{{ geocode = 3304557, years = [2024] }}."
        )
    if source := section.infodengue:
        with at(f"{place} infodengue"):
            return infodengue.fetch(source.geocode, min(source.years), max(source.years), source.disease)
    with at(f"{place} file"):
        return locate(section.file or "", section.sha256, beside)


def options_of(section: SourceSection) -> Options:
    """Only new cases can be mistaken for running totals. A level or a covariate may well never fall."""
    options = Options(**{name: getattr(section, name) for name in DECLARATIONS})
    is_new_cases = isinstance(section, ObserveSection) and section.level is None
    return options if is_new_cases or options.cumulative else replace(options, cumulative=False)


def _chosen(series: Series, section: ObserveSection, place: str) -> Series:
    keep = np.ones(len(series), dtype=bool)
    if section.first is not None:
        with at(f"{place} from"):
            keep &= series.start >= span(section.first, series.dated)[0]
    if section.to is not None:
        with at(f"{place} to"):
            keep &= series.start <= span(section.to, series.dated)[1]
    if np.isnan(series.value[keep]).all():
        raise InputError(
            f"{place}: there is no observation to fit. The file runs from {label(series.start[0])} to "
            f'{label(series.end[-1])}; check "from", "to" and "column".'
        )
    return window(series, keep)


@dataclass(frozen=True, eq=False)
class Sources:
    path: Path
    file: ConfigSpec
    time_unit: str

    def place(self, number: int) -> str:
        return f"{self.path}, [[observe]] {number + 1}"

    def _read(self, section: SourceSection, place: str) -> Series:
        path = source_path(section, self.path.parent, place)
        with at(place):
            return read_file(path, options_of(section))

    @cached_property
    def whole(self) -> list[Series]:
        """Each observed series as its file has it, whatever `from` and `to` say."""
        as_read = [
            self._read(section, self.place(number)) for number, section in enumerate(self.file.observe)
        ]
        return [
            replace(as_counts(series) if section.as_counts else series, name=section.name or series.name)
            for series, section in zip(as_read, self.file.observe, strict=True)
        ]

    @cached_property
    def series(self) -> list[Series]:
        return [
            _chosen(self.whole[number], own, self.place(number))
            for number, own in enumerate(self.file.observe)
        ]

    @cached_property
    def covariates(self) -> dict[str, Series]:
        return {
            name: self._read(own, f"{self.path}, [covariates.{name}]")
            for name, own in self.file.covariates.items()
        }

    @cached_property
    def clock(self) -> Clock:
        start, series = self.file.start, self.series
        if not series:
            if start is None or not (self.file.change or self.file.covariates):
                return Clock(0.0, self.time_unit)
            with at(f"{self.path}, start"):
                return Clock(
                    span(start, not start.removeprefix("-").replace(".", "").isdecimal())[0], self.time_unit
                )
        if len({own.dated for own in series}) > 1:
            raise InputError(
                f"{self.path}, [[observe]]: one series has dates and another plain numbers. Use one kind."
            )
        earliest = min(own.start[0] for own in series)
        if start is None:
            return Clock(earliest, self.time_unit)
        with at(f"{self.path}, start"):
            origin = span(start, series[0].dated)[0]
            if origin > earliest:
                raise InputError(
                    f"{label(origin)} is after the first observation, {label(earliest)}. "
                    'Start earlier, or leave the early observations out with "from".'
                )
        return Clock(origin, self.time_unit)

    @cached_property
    def end(self) -> float:
        """When the last period is over, in the model's time. Without a series, the span of [epidemic]."""
        ends = [float(self.clock.times(stops(own))[-1]) for own in self.series]
        return max(
            ends, default=self.file.epidemic.until or {"day": 365.0, "week": 52.0}.get(self.time_unit, 10.0)
        )
