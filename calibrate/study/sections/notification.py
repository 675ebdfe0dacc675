"""The keys `delay` and `day_of_week` of an [[observe]] table say when infections come to be reported."""

import math
from collections.abc import Mapping

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, at
from calibrate.inference.notification import Notification
from calibrate.model.symbolic.expressions import Expr, parse
from calibrate.probability.delays import parse_delay
from calibrate.series.clock import Clock
from calibrate.series.series import Series, find_stops
from calibrate.spec.series import WEEKDAYS, ObserveSection, Weekday
from calibrate.spec.values import Expression

# Incidence is taken to be even over half a day, or over this part of a period if that is longer. That adds
# a sixth of the interval's square to the delay's variance.
_HALF_DAY, _PARTS_OF_PERIOD = 0.5, 14
# Over a long series the intervals grow to keep to this number, until a period has only two.
_MOST_INTERVALS = 2000
_MONDAY = np.datetime64("2024-01-01")


def _divide_time(series: Series, clock: Clock, earliest: float) -> Floats:
    """Return the edges of the intervals in which incidence is counted, from `earliest` to the series' end."""
    begin, finish = clock.to_times(series.start), clock.to_times(find_stops(series))
    period, end = float(np.median(finish - begin)), float(finish[-1])
    most = _MOST_INTERVALS * period / (end - earliest)
    parts = max(round(min(period * clock.days / _HALF_DAY, _PARTS_OF_PERIOD, most)), 2)
    width = max(period / parts, (end - earliest) / (5 * _MOST_INTERVALS))
    width = end / (count := math.ceil(end / width - 1e-9))
    return np.concatenate(
        [width * np.arange(math.floor(earliest / width), 0), np.linspace(0, end, count + 1)]
    )


def _read_weights(
    given: Mapping[Weekday, Expression], series: Series, scope: Mapping[str, Expr]
) -> tuple[Expr, ...]:
    """Return the weight of each day's reports, from Monday to Sunday. A day that is not given has 1."""
    if not series.dated or (find_stops(series) - series.start).min() >= np.timedelta64(7, "D"):
        raise InputError(
            "it needs a series with dates, and with periods shorter than a week. Remove it.", "conflict"
        )
    weights = tuple(parse(given.get(day, 1), scope) for day in WEEKDAYS)
    for day, weight in zip(WEEKDAYS, weights, strict=True):
        if weight.is_number and (weight < 0 or all(other.is_zero for other in weights)):
            raise InputError(
                "in `{text}`, {name} is {value:g}. Make it greater than 0.",
                "invalid-value",
                text="day_of_week",
                name=day,
                value=float(weight),
            )
    return weights


def read_notification(
    section: ObserveSection,
    series: Series,
    clock: Clock,
    scope: Mapping[str, Expr],
    earliest: float,
    place: str,
) -> Notification | None:
    """Return how a series' infections are delayed and weighted, or None if its table has neither key.

    `scope` has the names that are constant in time, and `earliest` is the model's earliest start, at most 0.
    """
    if section.delay is None and not section.day_of_week:
        return None
    if section.total is None or not (find_stops(series) > series.start).all():
        key = "day_of_week" if section.day_of_week else "delay"
        raise InputError(
            'it acts on new cases over periods, so it needs total = "…". Use that, or remove it.',
            "conflict",
            f"{place} {key}",
        )
    with at(f"{place} delay"):
        delay = None if section.delay is None else parse_delay(section.delay, scope)
    starts, ends, period = series.start, find_stops(series), np.arange(len(series))
    weights, weekday = tuple[Expr, ...](), np.zeros(0, dtype=np.int64)
    if section.day_of_week:
        with at(f"{place} day_of_week"):
            weights = _read_weights(section.day_of_week, series, scope)
        period = np.repeat(period, (ends - starts).astype(int))
        starts = np.concatenate([np.arange(*days) for days in zip(starts, ends, strict=True)])
        ends, weekday = starts + np.timedelta64(1, "D"), (starts - _MONDAY).astype(int) % 7
    pieces = clock.to_times(starts), clock.to_times(ends), period
    return Notification(*pieces, weights, weekday, delay, _divide_time(series, clock, earliest))
