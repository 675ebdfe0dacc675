"""The files that a config names, each read when it is first needed, and the calendar that they set."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.forecasting.nowcasts import (
    assume_usual_delays,
    check_has_source,
    drop_periods_to_come,
    nowcasted,
    published_columns,
)
from calibrate.ingest.assembly import window
from calibrate.ingest.cells.labels import period
from calibrate.ingest.counts import as_counts
from calibrate.ingest.late.series import cut
from calibrate.ingest.options import DECLARATIONS, Options
from calibrate.ingest.reader import Source, read
from calibrate.ingest.sources import infodengue
from calibrate.ingest.sources.download import locate
from calibrate.model.symbolic.expressions import mentioned
from calibrate.series.clock import Clock, today
from calibrate.series.incomplete import nowcast_of
from calibrate.series.seasons import usual_growth, weeks_around
from calibrate.series.series import Series, label, stops, subset
from calibrate.series.usual_incidence import usual_incidence
from calibrate.spec.config import ConfigSpec
from calibrate.spec.series import (
    PREDICTED_WORD,
    USUAL,
    CovariateSection,
    ObserveSection,
    SourceSection,
)
from calibrate.study.inputs.originals import Original, read_original
from calibrate.study.inputs.others import STORED_OTHERS, beside, read_others


def span(text: str, dated: bool) -> tuple[Any, Any]:
    """The first and last moment of a time in a config: days, or else plain numbers."""
    if dated:
        first, last = period(text)
        return np.datetime64(first), np.datetime64(last)
    try:
        return float(text), float(text)
    except ValueError:
        raise InputError(
            '"{text}" is not a number, and the times of the series are plain numbers. Give one.',
            "invalid-value",
            text=text,
        ) from None


def located(file: str, sha256: str | None, beside: Path) -> Source:
    if not isinstance(file, PythonObject):
        return locate(file, sha256, beside)
    table = file.require()
    return table.to_frame() if isinstance(table, Series) else table


def source_of(section: SourceSection, beside: Path, place: str) -> Source:
    if (section.file is None) == (section.infodengue is None):
        raise InputError(
            'give either file = "cases.csv" or infodengue = {{ geocode = 3304557, years = [2024] }}.',
            "missing",
            place,
        )
    if source := section.infodengue:
        with at(f"{place} infodengue"):
            return infodengue.fetch(source.geocode, min(source.years), max(source.years), source.disease)
    with at(f"{place} file"):
        return located(section.file or "", section.sha256, beside)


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
    if not series.is_known[keep].any():
        raise InputError(
            'there is no observation to fit. The file runs from {time} to {other_time}; check "from", "to" '
            'and "column".',
            "invalid-data",
            place,
            time=label(series.start[0]),
            other_time=label(series.end[-1]),
        )
    return window(series, keep)


def stored_name(number: int) -> str:
    """Return the name under which a run folder keeps the series of that [[observe]] table, counted from 0."""
    return f"series-{number + 1}.csv"


def latest_opening(series: Series, count: int) -> Any:
    """The start of so many periods, up to the last that has a value."""
    return np.unique(series.start[series.start <= series.start[series.is_known][-1]])[-count:][0]


@dataclass(frozen=True, eq=False)
class Inputs:
    path: Path
    spec: ConfigSpec
    time_unit: str
    model_names: frozenset[str] = frozenset()
    #: It gives all series of the batch, where this is one of them.
    batch: Callable[[], list[Series]] = list

    def place(self, number: int) -> str:
        return f"[[observe]] {number + 1}"

    def _columns(self, section: SourceSection) -> dict[str, bool]:
        """The noise's names that may be columns of the file, each with whether it counts those tested."""
        if not isinstance(section, ObserveSection) or isinstance(section.noise, PythonObject):
            return {}
        taken = {PREDICTED_WORD, "pi", *self.model_names, *self.spec.set, *self.spec.estimate}
        others = mentioned(section.noise) - taken if "(" in section.noise else set()
        names = dict.fromkeys(sorted(others), False) | dict.fromkeys(sorted(section.names_tested), True)
        # These head the columns of a stored series.
        return {
            name: is_count
            for name, is_count in names.items()
            if name.lower() not in ("start", "end", "value")
        }

    def _read(self, section: SourceSection, place: str) -> Series:
        with at(self.path):
            source = source_of(section, self.path.parent, place)
        with at(self.path, f"{place} noise"):
            columns = self._columns(section)
        if isinstance(section, ObserveSection) and section.nowcast is True and section.report_time is None:
            columns = published_columns(section.column) | columns
        given = section.file.require() if isinstance(section.file, PythonObject) else None
        with at(self.path, place):
            if not isinstance(given, Series) or section.report_time is not None:
                return read(source, options_of(section), columns)
            # The table of a Series has only its latest counts.
            series = read(source, replace(options_of(section), as_of=None), columns)
            series = replace(series, reports=given.reports, completeness=given.completeness)
            return series if section.as_of is None else cut(series, section.as_of)

    def _covariate(self, section: SourceSection, place: str) -> Series:
        series = self._read(section, place)
        if series.has_replicates or series.is_censored.any():
            raise InputError(
                "a covariate needs one exact value at each time, and this has replicates or censored values. "
                "Average the replicates, or name the censored cells in the option missing.",
                "invalid-data",
                self.path,
                place,
            )
        return series

    @cached_property
    def whole(self) -> list[Series]:
        """Each observed series as its file has it, whatever `from` and `to` say."""
        as_read = [
            self._read(section, self.place(number)) for number, section in enumerate(self.spec.observe)
        ]
        return [
            replace(as_counts(series) if section.as_counts else series, name=section.name or series.name)
            for series, section in zip(as_read, self.spec.observe, strict=True)
        ]

    def _original(self, number: int) -> Original:
        section, series = self.spec.observe[number], self.whole[number]
        if section.nowcast == USUAL and series.dated:
            series = drop_periods_to_come(series, self._export_day(number, series))
        if section.file != stored_name(number):
            return Original(series, today(), section.nowcast)
        kept = read_original(self.path.parent / stored_name(number), series.name)
        if kept is None:
            return Original(series, None, section.nowcast)
        return kept if section.nowcast in (None, True) else replace(kept, nowcast=section.nowcast)

    def _export_day(self, number: int, series: Series) -> Any:
        """Return the key `exported_by` as a day. Its default is the day after the last period."""
        if (text := self.spec.observe[number].exported_by) is None:
            return stops(series)[series.is_known][-1]
        with at(self.path, f"{self.place(number)} exported_by"):
            return span(text, dated=True)[1]

    @cached_property
    def originals(self) -> list[Original]:
        """Each observed series as the user's own file had it, even where this config is a run folder's."""
        return [self._original(number) for number in range(len(self.whole))]

    def extent(self, number: int) -> tuple[Any, Any]:
        """Return the first start and the last end of the values that the user's file has for a series."""
        series = self.originals[number].series
        return series.start[series.is_known][0], series.end[series.is_known][-1]

    def is_nowcast(self, number: int) -> bool:
        asked = self.spec.observe[number].nowcast
        return self.whole[number].reports is not None if asked is None else bool(asked)

    def nowcasted(self, number: int, series: Series) -> Series:
        """That [[observe]] table's series, with its incomplete counts estimated if the table asks for it."""
        if not self.is_nowcast(number):
            return series
        exported_by = self._export_day(number, series)
        with at(self.path, f"{self.place(number)} nowcast"):
            if self.spec.observe[number].nowcast == USUAL:
                return assume_usual_delays(series, exported_by)
            check_has_source(series)
            return nowcasted(series)

    @cached_property
    def estimated(self) -> list[Series]:
        """`whole`, with nowcasts."""
        return [self.nowcasted(number, series) for number, series in enumerate(self.whole)]

    @cached_property
    def eligible(self) -> list[Series]:
        """Within `from` and `to`, whatever `latest` says."""
        pairs = enumerate(zip(self.estimated, self.spec.observe, strict=True))
        with at(self.path):
            return [_chosen(whole, section, self.place(number)) for number, (whole, section) in pairs]

    @cached_property
    def series(self) -> list[Series]:
        """Those that are fitted."""
        if (count := self.spec.latest) is None:
            return self.eligible
        first, *others = self.eligible
        opening, last = latest_opening(first, count), first.start[first.is_known][-1]
        for number, series in enumerate(others, 1):
            if series.dated == first.dated and not series.is_known[series.start >= opening].any():
                raise InputError(
                    'it has no value from {time} on, where "latest" starts the fit. Remove this series, or '
                    'raise "latest".',
                    "invalid-data",
                    self.path,
                    self.place(number),
                    time=label(opening),
                )
        return [
            window(first, (first.start >= opening) & (first.start <= last)),
            *(
                window(other, other.start >= opening) if other.dated == first.dated else other
                for other in others
            ),
        ]

    @cached_property
    def history(self) -> Series:
        """The first series, from the start of its file to the last period that is fitted."""
        return subset(self.estimated[0], self.estimated[0].start <= self.series[0].start[-1])

    @cached_property
    def whole_others(self) -> list[Series]:
        """Those of other places, as their files have them."""
        if not self.spec.learns_from_history:
            return []
        if (name := self.spec.outlook.others) is None:
            return self.batch()
        first = self.spec.observe[0]
        with at(self.path, "[outlook] others"):
            if name == first.file:
                return read_others(located(name, first.sha256, self.path.parent), options_of(first))
            is_stored = name == STORED_OTHERS  # then it was checked for running totals when it was first read
            options = Options(cumulative=False if is_stored else None)
            return read_others(located(name, None, self.path.parent), options)

    def others_beside(self, history: Series, others: list[Series]) -> list[Series]:
        """In the periods of `history`, with nowcasts if it has one."""
        if nowcast_of(history) is not None:
            with at(self.path, f"{self.place(0)} nowcast"):
                others = [other if nowcast_of(other) else nowcasted(other) for other in others]
        # A run folder has checked the last counts of the others at its own date, and at no earlier one.
        is_stored = self.spec.outlook.others == STORED_OTHERS
        return beside(history, others, are_checked=is_stored and history.end[-1] >= self.history.end[-1])

    @cached_property
    def others(self) -> list[Series]:
        others = self.others_beside(self.history, self.whole_others)
        if self.spec.outlook.others and not others:
            warnings.warn(
                say(
                    "[outlook] others: no other column of {file} has cases in the periods of the series, so "
                    "nothing is learned from it. Check that its weeks start on the same day.",
                    file=self.spec.outlook.others,
                ),
                stacklevel=2,
            )
        return others

    def usual(self, name: str, history: Series, others: list[Series], since: Any) -> Series:
        """A learned covariate, from a year before `since` to two years after `history`."""
        with at(self.path, f"[covariates.{name}] usual"):
            weeks = weeks_around(history, since)
            if self.spec.covariates[name].usual == "incidence":
                if self.spec.observe[0].total is None:
                    raise InputError(
                        'it acts on new cases over periods, so it needs total = "…". Use that, or remove it.',
                        "conflict",
                    )
                per_day = usual_incidence(history, weeks)
            else:
                per_day = usual_growth(history, others, weeks)
        return replace(per_day, name=name, value=per_day.value * self.clock.days)

    def _usual(self, name: str, section: CovariateSection) -> Series:
        if not self.spec.observe or section.model_fields_set - {"usual", "lag"}:
            raise InputError(
                'it is learned from the first [[observe]] series. Give one, and no key here but "lag".',
                "conflict",
                self.path,
                f"[covariates.{name}] usual",
            )
        return self.usual(name, self.history, self.others, self.clock.origin)

    @cached_property
    def covariates(self) -> dict[str, Series]:
        return {
            name: self._usual(name, section)
            if section.usual
            else self._covariate(section, f"[covariates.{name}]")
            for name, section in self.spec.covariates.items()
        }

    @cached_property
    def clock(self) -> Clock:
        start, series = self.spec.fixed_start, self.series
        if not series:
            if start is None or not (self.spec.change or self.spec.covariates):
                return Clock(0.0, self.time_unit)
            with at(self.path, "start"):
                return Clock(
                    span(start, not start.removeprefix("-").replace(".", "").isdecimal())[0], self.time_unit
                )
        if len({cases.dated for cases in series}) > 1:
            raise InputError(
                "one series has dates and another plain numbers. Use one kind.",
                "conflict",
                self.path,
                "[[observe]]",
            )
        earliest = min(cases.start[0] for cases in series)
        if start is None:
            return Clock(earliest, self.time_unit)
        with at(self.path, "start"):
            origin = span(start, series[0].dated)[0]
            if origin > earliest:
                raise InputError(
                    "{time} is after the first observation, {other_time}. Start earlier, or leave the early "
                    'observations out with "from".',
                    "invalid-value",
                    time=label(origin),
                    other_time=label(earliest),
                )
        return Clock(origin, self.time_unit)

    @cached_property
    def end(self) -> float:
        """When the last period is over, in the model's time. Without a series, the span of [epidemic]."""
        ends = [float(self.clock.times(stops(cases))[-1]) for cases in self.series]
        return max(
            ends, default=self.spec.epidemic.until or {"day": 365.0, "week": 52.0}.get(self.time_unit, 10.0)
        )
