"""A series whose latest counts are incomplete, and stand in it as their nowcast.

Its values are the nowcast's medians. Three of its `columns` have the counts known so far and the 95%
interval, so the nowcast goes wherever the series goes: into its parts, a run folder and a job.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from calibrate.core.arrays import Floats, Mask
from calibrate.series.series import Series

KNOWN, LOW, HIGH = COLUMNS = "known", "nowcast_low", "nowcast_high"
#: Between the errors of any two periods, as measured in docs/methods/nowcasts.md.
CORRELATION = 0.75
#: Of Student's t. Its 95% interval is then 1.99 standard deviations to each side, about as a normal's is.
DEGREES_OF_FREEDOM = 5
#: From the median to an end of the interval, in standard deviations.
HALF_WIDTH = 1.99
# The standard deviation in logs that is about a fifth of a good forecast's error a week ahead.
_ROUGH = 0.05


@dataclass(frozen=True, eq=False)
class Nowcast:
    """For each period. log(1 + final count) follows Student's t, with a scale for each side of the median."""

    known: Floats
    median: Floats
    low: Floats
    high: Floats

    @property
    def is_incomplete(self) -> Mask:
        return np.asarray((self.high > self.low) | (np.abs(self.median - self.known) > 0))

    @property
    def is_rough(self) -> Mask:
        """Where the median is too uncertain to stand for the final count."""
        return np.asarray(self.log_sd > _ROUGH)

    @property
    def log_sd(self) -> Floats:
        """Of log(1 + final count). It is 0 where the count is complete or missing."""
        return np.nan_to_num(np.log1p(self.high) - np.log1p(self.low)) / (2 * HALF_WIDTH)

    def at(self, levels: Floats) -> Floats:
        """The quantiles `[period, level]`. `levels` are `[level]` or `[period, level]`."""
        inverse = scipy.special.stdtrit
        steps = inverse(DEGREES_OF_FREEDOM, levels) / inverse(DEGREES_OF_FREEDOM, 0.975)
        low, median, high = (np.log1p(counts)[:, None] for counts in (self.low, self.median, self.high))
        counts = np.expm1(median + steps * np.where(steps < 0, median - low, high - median))
        # An interval that starts at the known count says that the count will not fall.
        least = np.where(self.low >= self.known, self.known, 0.0)
        return np.asarray(np.maximum(counts, least[:, None]).round())

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """`[period, level]`, for levels from 0 to 1."""
        return np.where(self.is_incomplete[:, None], self.at(np.array(levels)), self.median[:, None])


def nowcast_of(series: Series) -> Nowcast | None:
    """None for a series that is not nowcast."""
    if not set(COLUMNS) <= set(series.columns):
        return None
    known, low, high = (np.where(np.isnan(series.value), np.nan, series.columns[name]) for name in COLUMNS)
    return Nowcast(known, series.value, low, high)


def with_nowcast(series: Series, nowcast: Nowcast) -> Series:
    columns = {KNOWN: nowcast.known, LOW: nowcast.low, HIGH: nowcast.high}
    return replace(series, value=nowcast.median, columns={**series.columns, **columns})


def completed(series: Series, draws: int, rng: np.random.Generator) -> Floats:
    """Joint draws `[period, draw]` of the final counts: the values themselves, where they are complete."""
    counts = np.repeat(series.value[:, None].astype(float), draws, axis=1)
    if (nowcast := nowcast_of(series)) is not None:
        rows = nowcast.is_incomplete
        shared, single = rng.standard_normal(draws), rng.standard_normal((rows.sum(), draws))
        levels = scipy.special.ndtr(np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * single)
        part = Nowcast(nowcast.known[rows], nowcast.median[rows], nowcast.low[rows], nowcast.high[rows])
        counts[rows] = part.at(np.clip(levels, 0.001, 0.999))  # the exponential of a t has no mean
    return counts
