"""Each series in a config's [covariates] is moved by its lag, and becomes a function of the model's time."""

import math
from dataclasses import replace

import numpy as np
import sympy

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_KNOTS
from calibrate.model.symbolic.curves import Lookup, SteppedWalk
from calibrate.model.symbolic.expressions import TIME, Expr, parse_constant, symbol
from calibrate.model.time_varying import indicate_period
from calibrate.series.anomalies import FutureValues, describe_future_values, is_uncertain
from calibrate.series.clock import Clock
from calibrate.series.future import join_series, make_next_periods, select_same_season
from calibrate.series.series import Series, find_stops, format_moment, take_rows
from calibrate.spec.series import CovariateSection

#: A gap of this many periods is allowed, since a calendar's week 53 is often left out.
LONGEST_GAP = 2


def _extend_series(series: Series, rule: str | None, clock: Clock, until: float) -> Series:
    """Return a covariate's series, continued up to the model's time `until`.

    The `rule` "last" repeats the last value, and "seasonal" takes the mean of that time of year over the
    earlier years. Raise if more periods are needed and there is no rule.
    """
    last = int(np.flatnonzero(~np.isnan(series.value))[-1])
    series = take_rows(series, np.arange(len(series)) <= last)
    end, length = (
        clock.to_time(find_stops(series)[-1]),
        np.diff(clock.to_times(make_next_periods(series, 2).start))[0],
    )
    if end >= until - 1e-9:
        return series
    if rule is None:
        raise InputError(
            "it is known up to {time} (in a backtest, up to each origin), and with its lag is needed for "
            '{until:g} {unit:term}s more. Say what follows: future = "last" keeps its last value, and future '
            '= "seasonal" takes the mean of that time of year.',
            "missing",
            time=format_moment(series.end[-1]),
            until=until - end,
            unit=clock.unit,
        )
    later = make_next_periods(series, int(1.1 * (until - end) / length) + 1)
    if rule == "last":
        return join_series(series, replace(later, value=np.full(len(later), series.value[-1])))
    reach = length * clock.days / 2 + 0.5
    middles = later.start + (later.end - later.start) // 2
    earlier = [select_same_season(series, day, reach) for day in middles] if series.dated else [np.zeros(0)]
    if not all(map(len, earlier)):
        raise InputError(
            'future = "seasonal" needs a whole earlier year of dated values. Add it, or use "last".',
            "missing",
        )
    return join_series(series, replace(later, value=np.array([values.mean() for values in earlier])))


def _check_gaps(known: Series, clock: Clock) -> None:
    """Raise if more than LONGEST_GAP periods in a row have no value."""
    begins, ends = clock.to_times(known.start), clock.to_times(find_stops(known))
    usual = np.median(ends - begins) or np.median(np.diff(begins) if len(known) > 1 else 1.0)
    for index in np.flatnonzero(np.diff(begins) > (LONGEST_GAP + 1.2) * usual):
        raise InputError(
            "it has no value between {time} and {other_time}. A gap of up to {limit} periods keeps the value "
            "before it; fill a longer one in the file.",
            "invalid-data",
            time=format_moment(known.end[index]),
            other_time=format_moment(known.start[index + 1]),
            limit=LONGEST_GAP,
        )


def has_drawn_future(series: Series, section: CovariateSection) -> bool:
    """Return whether a projection draws the covariate's future values at random around its rule.

    A learned covariate has no rule, since it is the same in every year.
    """
    return section.future is not None and is_uncertain(series, section.future)


def _build_drawn_future(name: str, future: FutureValues, edges: Floats) -> tuple[Expr, list[str]]:
    """Return a covariate's random value from the first of `edges` on, and its standard normal knots."""
    stride = math.ceil(len(edges) / MOST_KNOTS)  # far ahead, successive periods share a knot
    steps, kept = np.arange(len(edges)) // stride, future.kept**stride
    knots = [f"{name} anomaly {step + 1}" for step in np.unique(steps)]  # no user's name has a space

    def tabulate(values: Floats) -> Expr:
        return Lookup(TIME, *edges.tolist(), 0.0, *values.tolist())

    walk = SteppedWalk(tabulate((steps + 1).astype(float)), 1.0, kept, *map(symbol, knots))
    walk_spreads = np.sqrt((1 - kept ** (2 * (steps + 1))) / (1 - kept**2))
    value = tabulate(future.centres) + tabulate(future.spreads / walk_spreads) * walk
    if future.of_roots:
        lowest, highest = np.sqrt(future.bounds).tolist()
        value = sympy.Max(value, lowest, evaluate=False)
        value = (value if math.isinf(highest) else sympy.Min(value, highest, evaluate=False)) ** 2
    return value, knots


def build_covariate(
    name: str,
    series: Series,
    section: CovariateSection,
    clock: Clock,
    needed: tuple[float, float],
    drawn_from: float = math.inf,
) -> tuple[Expr, list[str]]:
    """Return a covariate as a step function of `t` over the times in `needed`, and the names of its knots.

    Each value holds from the start of its period, plus the lag, until the next value. From `drawn_from` on,
    the values that the file lacks are drawn around their rule, and only those have knots.
    """
    since, until = needed
    if series.dated != clock.dated:
        raise InputError(
            "its times and the observations' must both be dates, or both plain numbers.", "conflict"
        )
    if (lag := parse_constant(section.lag)) < 0:
        raise InputError(
            "the lag is {lag:g}, which would let the future act on the past. Give 0 or more.",
            "invalid-value",
            lag=lag,
        )
    continued = _extend_series(series, "seasonal" if section.usual else section.future, clock, until - lag)
    known = take_rows(continued, ~np.isnan(continued.value))
    edges = np.round(clock.to_times(known.start) + lag, 9)
    if edges[0] > since:
        raise InputError(
            "it starts on {time}, and with its lag is needed from {edge:g} {unit:term}s before that. Add "
            "earlier values, shorten the lag, or start later.",
            "invalid-data",
            time=format_moment(known.start[0]),
            edge=edges[0] - since,
            unit=clock.unit,
        )
    first = np.searchsorted(edges, since, side="right") - 1
    last = max(int(np.searchsorted(edges, until - 1e-9)), 1)
    index = np.arange(len(known))
    _check_gaps(take_rows(known, (index >= first) & (index <= last)), clock)
    by_rule = Lookup(TIME, *edges[first + 1 : last].tolist(), *known.value[first:last].tolist())
    is_later = (index >= np.count_nonzero(~np.isnan(series.value))) & (index < last)
    if drawn_from >= until or not is_later.any() or not has_drawn_future(series, section):
        return by_rule, []
    future = describe_future_values(series, str(section.future), take_rows(known, is_later))
    drawn, knots = _build_drawn_future(name, future, edges[is_later])
    is_drawn = indicate_period(sympy.Float(max(drawn_from, edges[is_later][0])), None)
    return (1 - is_drawn) * by_rule + is_drawn * drawn, knots
