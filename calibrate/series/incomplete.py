"""A nowcast stands in for the latest counts of a series, which are incomplete.

The series' values are then the nowcast's medians. Three of its `columns` have the counts known so far and the
95% interval, so the nowcast goes wherever the series goes: into its parts, a run folder and a job.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from calibrate.core.arrays import Floats, Mask
from calibrate.series.series import Series

KNOWN, LOW, HIGH = COLUMNS = "known", "nowcast_low", "nowcast_high"
#: The correlation between the errors of any two periods, as measured in docs/methods/nowcasts.md.
CORRELATION = 0.75
#: With these degrees of freedom, Student's t has about a normal's 95% interval, in standard deviations.
DEGREES_OF_FREEDOM = 5
#: The distance from the median to an end of the 95% interval, in standard deviations.
HALF_WIDTH = 1.99
# A nowcast is rough above this standard deviation of the logarithm, which is about a fifth of a good
# forecast's error a week ahead.
_ROUGH = 0.05


@dataclass(frozen=True, eq=False)
class Nowcast:
    """A nowcast gives each period's known count, and the median and 95% interval of its final count.

    log(1 + final count) follows Student's t, with a separate scale on each side of the median.
    """

    known: Floats
    median: Floats
    low: Floats
    high: Floats

    @property
    def is_incomplete(self) -> Mask:
        """Mark the periods whose final count is uncertain, or differs from the known count."""
        return np.asarray((self.high > self.low) | (np.abs(self.median - self.known) > 0))

    @property
    def is_rough(self) -> Mask:
        """Mark the periods whose median is too uncertain to stand for the final count."""
        return np.asarray(self.log_sd > _ROUGH)

    @property
    def log_sd(self) -> Floats:
        """Return the standard deviation of log(1 + final count). It is 0 for a complete or missing count."""
        return np.nan_to_num(np.log1p(self.high) - np.log1p(self.low)) / (2 * HALF_WIDTH)

    def invert_cdf(self, levels: Floats) -> Floats:
        """Return whole counts `[period, level]` at the probabilities `[level]` or `[period, level]`."""
        inverse = scipy.special.stdtrit
        steps = inverse(DEGREES_OF_FREEDOM, levels) / inverse(DEGREES_OF_FREEDOM, 0.975)
        low, median, high = (np.log1p(counts)[:, None] for counts in (self.low, self.median, self.high))
        counts = np.expm1(median + steps * np.where(steps < 0, median - low, high - median))
        # An interval that starts at the known count says that the count will not fall.
        least = np.where(self.low >= self.known, self.known, 0.0)
        return np.asarray(np.maximum(counts, least[:, None]).round())

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """Return the quantiles `[period, level]` of the final counts, for levels from 0 to 1."""
        return np.where(self.is_incomplete[:, None], self.invert_cdf(np.array(levels)), self.median[:, None])


def get_nowcast(series: Series) -> Nowcast | None:
    """Return the nowcast that a series carries in its columns, or None if it has none."""
    if not set(COLUMNS) <= set(series.columns):
        return None
    known, low, high = (np.where(np.isnan(series.value), np.nan, series.columns[name]) for name in COLUMNS)
    return Nowcast(known, series.value, low, high)


def insert_nowcast(series: Series, nowcast: Nowcast) -> Series:
    """Return the series with the nowcast's medians as its values, and the rest of it as columns."""
    columns = {KNOWN: nowcast.known, LOW: nowcast.low, HIGH: nowcast.high}
    return replace(series, value=nowcast.median, columns={**series.columns, **columns})


def draw_final_counts(series: Series, draws: int, rng: np.random.Generator) -> Floats:
    """Return joint draws `[period, draw]` of the final counts. A complete period repeats its value."""
    counts = np.repeat(series.value[:, None].astype(float), draws, axis=1)
    if (nowcast := get_nowcast(series)) is not None:
        rows = nowcast.is_incomplete
        shared, single = rng.standard_normal(draws), rng.standard_normal((rows.sum(), draws))
        levels = scipy.special.ndtr(np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * single)
        part = Nowcast(nowcast.known[rows], nowcast.median[rows], nowcast.low[rows], nowcast.high[rows])
        counts[rows] = part.invert_cdf(np.clip(levels, 0.001, 0.999))  # the exponential of a t has no mean
    return counts
