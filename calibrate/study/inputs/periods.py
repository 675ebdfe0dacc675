"""The keys `from`, `to`, `latest` and `start` choose the periods that are fitted, and the time of t = 0."""

from typing import Any

import numpy as np

from calibrate.core.errors import InputError, at
from calibrate.ingest.assembly import take_rows_with_notes
from calibrate.series.clock import Clock
from calibrate.series.series import Series, format_moment
from calibrate.spec.config import ConfigSpec
from calibrate.spec.series import ObserveSection
from calibrate.study.inputs.inputs import name_observe_table, parse_config_time


def keep_eligible(series: Series, section: ObserveSection, place: str) -> Series:
    """Return the periods of a series that start within its table's `from` and `to`. Errors name `place`."""
    keep = np.ones(len(series), dtype=bool)
    if section.first is not None:
        with at(f"{place} from"):
            keep &= series.start >= parse_config_time(section.first, series.dated)[0]
    if section.to is not None:
        with at(f"{place} to"):
            keep &= series.start <= parse_config_time(section.to, series.dated)[1]
    if not series.is_known[keep].any():
        raise InputError(
            'there is no observation to fit. The file runs from {time} to {other_time}; check "from", "to" '
            'and "column".',
            "invalid-data",
            place,
            time=format_moment(series.start[0]),
            other_time=format_moment(series.end[-1]),
        )
    return take_rows_with_notes(series, keep)


def find_latest_start(series: Series, count: int) -> Any:
    """Return the start of the `count` periods that end with the series' last value."""
    return np.unique(series.start[series.start <= series.start[series.is_known][-1]])[-count:][0]


def keep_latest(eligible: list[Series], count: int | None) -> list[Series]:
    """Return all series from the start of the first one's `count` latest periods, or whole for None."""
    if count is None:
        return eligible
    first = eligible[0]
    start, last = find_latest_start(first, count), first.start[first.is_known][-1]
    kept = [take_rows_with_notes(first, (first.start >= start) & (first.start <= last))]
    for number, series in enumerate(eligible[1:], 1):
        if series.dated != first.dated:
            kept.append(series)  # `set_clock` refuses it
        elif series.is_known[series.start >= start].any():
            kept.append(take_rows_with_notes(series, series.start >= start))
        else:
            raise InputError(
                'it has no value from {time} on, where "latest" starts the fit. Remove this series, or raise '
                '"latest".',
                "invalid-data",
                name_observe_table(number),
                time=format_moment(start),
            )
    return kept


def set_clock(spec: ConfigSpec, fitted: list[Series], time_unit: str) -> Clock:
    """Return the clock whose t = 0 is the config's `start`, or else the start of the first observation."""
    start = spec.fixed_start
    if not fitted:
        if start is None or not (spec.change or spec.covariates):
            return Clock(0.0, time_unit)
        is_number = start.removeprefix("-").replace(".", "").isdecimal()
        with at("start"):
            return Clock(parse_config_time(start, dated=not is_number)[0], time_unit)
    if len({series.dated for series in fitted}) > 1:
        raise InputError(
            "one series has dates and another plain numbers. Use one kind.", "conflict", "[[observe]]"
        )
    earliest = min(series.start[0] for series in fitted)
    if start is None:
        return Clock(earliest, time_unit)
    with at("start"):
        if (origin := parse_config_time(start, fitted[0].dated)[0]) > earliest:
            raise InputError(
                "{time} is after the first observation, {other_time}. Start earlier, or leave the early "
                'observations out with "from".',
                "invalid-value",
                time=format_moment(origin),
                other_time=format_moment(earliest),
            )
    return Clock(origin, time_unit)
