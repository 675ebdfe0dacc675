"""The [covariates] of a config: each series, moved by its lag, as a function of the model's time."""

from dataclasses import replace

import numpy as np

from calibrate.config.series_schema import CovariateSection
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.data.clock import Clock
from calibrate.data.future import at_season, following, joined
from calibrate.data.series import Series, label, stops, subset
from calibrate.model.curves import Lookup
from calibrate.model.expressions import TIME, Expr, constant

#: In periods. A calendar's week 53 is often left out.
LONGEST_GAP = 2


def _continued(series: Series, rule: str | None, clock: Clock, until: float) -> Series:
    """With periods up to `until`, by the rule for the time after the last value."""
    last = int(np.flatnonzero(~np.isnan(series.value))[-1])
    series = subset(series, np.arange(len(series)) <= last)
    end, length = clock.time(stops(series)[-1]), np.diff(clock.times(following(series, 2).start))[0]
    if end >= until - 1e-9:
        return series
    if rule is None:
        raise InputError(
            say(
                "it is known up to {time} (in a backtest, up to each origin), and with its lag is needed for "
                '{until:g} {unit}s more. Say what follows: future = "last" keeps its last value, and future '
                '= "seasonal" takes the mean of that time of year.',
                time=label(series.end[-1]),
                until=until - end,
                unit=clock.unit,
            ),
            "missing",
        )
    later = following(series, int(1.1 * (until - end) / length) + 1)
    if rule == "last":
        return joined(series, replace(later, value=np.full(len(later), series.value[-1])))
    reach = length * clock.days / 2 + 0.5
    middles = later.start + (later.end - later.start) // 2
    earlier = [at_season(series, day, reach) for day in middles] if series.dated else [np.zeros(0)]
    if not all(map(len, earlier)):
        raise InputError(
            say('future = "seasonal" needs a whole earlier year of dated values. Add it, or use "last".'),
            "missing",
        )
    return joined(series, replace(later, value=np.array([values.mean() for values in earlier])))


def _check_gaps(known: Series, clock: Clock) -> None:
    begins, ends = clock.times(known.start), clock.times(stops(known))
    usual = np.median(ends - begins) or np.median(np.diff(begins) if len(known) > 1 else 1.0)
    for index in np.flatnonzero(np.diff(begins) > (LONGEST_GAP + 1.2) * usual):
        raise InputError(
            say(
                "it has no value between {time} and {other_time}. A gap of up to {limit} periods keeps the "
                "value before it; fill a longer one in the file.",
                time=label(known.end[index]),
                other_time=label(known.start[index + 1]),
                limit=LONGEST_GAP,
            ),
            "invalid-data",
        )


def covariate(series: Series, section: CovariateSection, clock: Clock, since: float, until: float) -> Expr:
    """Each value holds from the start of its period, plus the lag, until the next value."""
    if series.dated != clock.dated:
        raise InputError(
            say("its times and the observations' must both be dates, or both plain numbers."), "conflict"
        )
    if (lag := constant(section.lag)) < 0:
        raise InputError(
            say("the lag is {lag:g}, which would let the future act on the past. Give 0 or more.", lag=lag),
            "invalid-value",
        )
    series = _continued(series, "seasonal" if section.usual else section.future, clock, until - lag)
    known = subset(series, ~np.isnan(series.value))
    edges = np.round(clock.times(known.start) + lag, 9)
    if edges[0] > since:
        raise InputError(
            say(
                "it starts on {time}, and with its lag is needed from {edge:g} {unit}s before that. Add "
                "earlier values, shorten the lag, or start later.",
                time=label(known.start[0]),
                edge=edges[0] - since,
                unit=clock.unit,
            ),
            "invalid-data",
        )
    first, last = (
        np.searchsorted(edges, since, side="right") - 1,
        max(int(np.searchsorted(edges, until - 1e-9)), 1),
    )
    index = np.arange(len(known))
    _check_gaps(subset(known, (index >= first) & (index <= last)), clock)
    return Lookup(TIME, *edges[first + 1 : last].tolist(), *known.value[first:last].tolist())
