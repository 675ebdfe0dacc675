"""The [covariates] of a config: each series, moved by its lag, as a function of the model's time."""

from dataclasses import replace

import numpy as np

from calibrate.config.schema import CovariateSection
from calibrate.core.errors import InputError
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
            f"it ends on {label(series.end[-1])}, and with its lag is needed for {until - end:g} "
            f'{clock.unit}s more. Say what follows: future = "last" keeps its last value, and future = '
            '"seasonal" takes the mean of that time of year.'
        )
    later = following(series, int(1.1 * (until - end) / length) + 1)
    if rule == "last":
        return joined(series, replace(later, value=np.full(len(later), series.value[-1])))
    reach = length * clock.days / 2 + 0.5
    middles = later.start + (later.end - later.start) // 2
    earlier = [at_season(series, day, reach) for day in middles] if series.dated else [np.zeros(0)]
    if not all(map(len, earlier)):
        raise InputError(
            'future = "seasonal" needs a whole earlier year of dated values. Add it, or use "last".'
        )
    return joined(series, replace(later, value=np.array([own.mean() for own in earlier])))


def _check_gaps(known: Series, clock: Clock) -> None:
    begins, ends = clock.times(known.start), clock.times(stops(known))
    usual = np.median(ends - begins) or np.median(np.diff(begins) if len(known) > 1 else 1.0)
    for index in np.flatnonzero(np.diff(begins) > (LONGEST_GAP + 1.2) * usual):
        raise InputError(
            f"it has no value between {label(known.end[index])} and {label(known.start[index + 1])}. A gap "
            f"of up to {LONGEST_GAP} periods keeps the value before it; fill a longer one in the file."
        )


def covariate(series: Series, section: CovariateSection, clock: Clock, until: float) -> Expr:
    """Each value holds from the start of its period, plus the lag, until the next value."""
    if series.dated != clock.dated:
        raise InputError("its times and the observations' must both be dates, or both plain numbers.")
    if (lag := constant(section.lag)) < 0:
        raise InputError(f"the lag is {lag:g}, which would let the future act on the past. Give 0 or more.")
    series = _continued(series, section.future, clock, until - lag)
    known = subset(series, ~np.isnan(series.value))
    edges = np.round(clock.times(known.start) + lag, 9)
    if edges[0] > 0:
        raise InputError(
            f"it starts on {label(known.start[0])}, and with its lag is needed from {edges[0]:g} "
            f"{clock.unit}s before that. Add earlier values, shorten the lag, or start later."
        )
    first, last = (
        np.searchsorted(edges, 0, side="right") - 1,
        max(int(np.searchsorted(edges, until - 1e-9)), 1),
    )
    index = np.arange(len(known))
    _check_gaps(subset(known, (index >= first) & (index <= last)), clock)
    return Lookup(TIME, *edges[first + 1 : last].tolist(), *known.value[first:last].tolist())
