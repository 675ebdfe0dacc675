"""The [[observe]] tables of a config: reading each series and placing it in the model's time."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.data import infodengue
from calibrate.data.assembly import window
from calibrate.data.clock import Clock
from calibrate.data.download import locate
from calibrate.data.labels import period
from calibrate.data.options import Options
from calibrate.data.reader import read_file
from calibrate.data.series import Series, label, stops
from calibrate.errors import InputError, at
from calibrate.inference.noise import parse_noise
from calibrate.inference.problem import Observed
from calibrate.modeling.expressions import Expr, parse
from calibrate.modeling.network import Network
from calibrate.workflows.config import Config
from calibrate.workflows.schema import ObserveSection

_SHARE_OF_PERIOD = {None: 0.0, "start": 0.0, "middle": 0.5, "end": 1.0}


def _span(text: str, series: Series) -> tuple[Any, Any]:
    """The first and last moment of a time in a config, in the series' own terms."""
    if series.dated:
        first, last = period(text)
        return np.datetime64(first), np.datetime64(last)
    try:
        return float(text), float(text)
    except ValueError:
        raise InputError(
            f'"{text}" is not a number, and the times of the series are plain numbers. Give one.'
        ) from None


def _path(config: Config, section: ObserveSection, place: str) -> Path:
    if (section.file is None) == (section.infodengue is None):
        raise InputError(
            f'{place}: give either file = "cases.csv" or infodengue = '
            f"{{ geocode = 3304557, years = [2024] }}."
        )
    if source := section.infodengue:
        with at(f"{place} infodengue"):
            return infodengue.fetch(source.geocode, min(source.years), max(source.years), source.disease)
    with at(f"{place} file"):
        return locate(section.file or "", section.sha256, config.path.parent)


def _read(config: Config, section: ObserveSection, place: str) -> Series:
    path = _path(config, section, place)
    with at(place):
        series = read_file(
            path, Options(**{item.name: getattr(section, item.name) for item in fields(Options)})
        )
    keep = np.ones(len(series), dtype=bool)
    if section.first is not None:
        with at(f"{place} from"):
            keep &= series.start >= _span(section.first, series)[0]
    if section.to is not None:
        with at(f"{place} to"):
            keep &= series.start <= _span(section.to, series)[1]
    if np.isnan(series.value[keep]).all():
        raise InputError(
            f"{place}: there is no observation to fit. The file runs from {label(series.start[0])} to "
            f'{label(series.end[-1])}; check "from", "to" and "column".'
        )
    return replace(window(series, keep), name=section.name or series.name)


def _clock(config: Config, all_series: list[Series]) -> Clock:
    if len({series.dated for series in all_series}) > 1:
        raise InputError(
            f"{config.place('[[observe]]')}: one series has dates and another plain numbers. Use one kind."
        )
    earliest = min(series.start[0] for series in all_series)
    if config.file.start is None:
        return Clock(earliest, config.model.time_unit)
    with at(config.place("start")):
        origin = _span(config.file.start, all_series[0])[0]
        if origin > earliest:
            raise InputError(
                f"{label(origin)} is after the first observation, {label(earliest)}. "
                'Start earlier, or leave the early observations out with "from".'
            )
    return Clock(origin, config.model.time_unit)


def _observed(
    network: Network,
    section: ObserveSection,
    series: Series,
    clock: Clock,
    scope: Mapping[str, Expr],
    fixed: Mapping[str, Expr],
    place: str,
) -> Observed:
    if (section.total is None) == (section.level is None):
        raise InputError(
            f'{place}: give either total = "…" (new cases in each period) or level = "…" (the number '
            f"at one moment)."
        )
    if section.total is not None and section.at is not None:
        raise InputError(f'{place} at: a total covers its whole period. Remove "at", or use "level".')
    text = section.total or section.level or ""
    with at(f"{place} {'level' if section.total is None else 'total'}"):
        expression = parse(text, scope)
    with at(f"{place} noise"):
        noise = parse_noise(section.noise, fixed)
        if len(wrong := np.flatnonzero(~noise.kind.accepts(series.value) & ~np.isnan(series.value))):
            value, when = series.value[wrong[0]], label(series.start[wrong[0]])
            raise InputError(
                f"the series has {value:g} at {when}, but {noise.name} needs {noise.kind.needs}."
            )
    with at(f"{place} patch"):
        patch = None if section.patch is None else network.index(section.patch)
    begin, finish = clock.times(series.start), clock.times(stops(series))
    if section.total is not None:
        return Observed(series, "total", text, expression, noise, begin, finish, patch)
    moment = begin + _SHARE_OF_PERIOD[section.at] * (finish - begin)
    return Observed(series, "level", text, expression, noise, moment, moment, patch)


def read_observations(
    config: Config, scope: Mapping[str, Expr], fixed: Mapping[str, Expr]
) -> tuple[tuple[Observed, ...], Clock]:
    """`scope` has the names that a prediction can use, `fixed` those that do not change in time."""
    sections = config.file.observe
    if not sections:
        return (), Clock(0.0, config.model.time_unit)
    places = [config.place(f"[[observe]] {number}") for number in range(1, len(sections) + 1)]
    all_series = [_read(config, section, place) for section, place in zip(sections, places, strict=True)]
    clock = _clock(config, all_series)
    triples = zip(sections, all_series, places, strict=True)
    return tuple(
        _observed(config.model.network, section, series, clock, scope, fixed, place)
        for section, series, place in triples
    ), clock
