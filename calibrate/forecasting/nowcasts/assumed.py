"""A file without dates of entry gets a nowcast from the usual delays, whose weights its series revises.

A low last count can come from slow entry or from a true decline. So every usual curve of delays is tried
with every usual kind of trend, and each pair is weighed by how well it explains the known counts.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.forecasting.nowcasts import published
from calibrate.forecasting.nowcasts.smoother import (
    WIDENING,
    FinalCounts,
    estimate_final_counts,
    trend_covariance,
)
from calibrate.forecasting.nowcasts.usual_delays import CONCENTRATION, list_curves
from calibrate.series.future import fill_gaps
from calibrate.series.incomplete import DEGREES_OF_FREEDOM, Nowcast, insert_nowcast
from calibrate.series.series import Series, find_stops, format_moment, take_rows

# Each kind of trend in a town's weekly counts has a roughness, a variance of a week's log count around it,
# and the share of the downloads that were of that kind.
_ROUGHNESS, _NOISE, _TREND_WEIGHTS = np.transpose(
    [(0.5, 0.01, 0.23), (0.5, 0.08, 0.07), (2, 0.01, 0.26), (2, 0.08, 0.12), (8, 0.01, 0.25), (8, 0.4, 0.07)]
)
_NOISE_OF_DAYS = 0.05  # single days scatter more than whole weeks do
_LONGEST_PERIOD, _FRESH_DAYS = 92, 62  # days
# The trend is followed for 20 weeks, within these numbers of periods.
_DAYS_FOLLOWED, _FEWEST_PERIODS, _MOST_PERIODS = 140, 12, 84
# Something may be known even of a period in which entries had stopped.
_LEAST_SHARE = 0.005
# The log shares err around their curve with at most this variance, and with this correlation between weeks.
_MOST_VARIANCE, _CORRELATION_OF_NEIGHBOURS = 1.0, 0.5
# The likelihood is raised to this power, since no town follows one of the curves exactly.
_TRUST = 0.7
# This many pairs represent the posterior, and this many quantiles represent a final count under each pair.
_KEPT_PAIRS, _QUANTILES = 100, 41
_MOST_LOG_SD = 2.0
# The older counts are left as they are while the upper ends of their intervals are within this share of them.
_NEGLIGIBLE = 0.15


@dataclass(frozen=True)
class _LatestCounts:
    """These are the latest periods that have a count, from the newest back.

    `lengths` are in days. `shares` and `scatter` are those of `Curves`.
    """

    known: Floats
    ages: Integers
    lengths: Floats
    shares: Floats
    scatter: Floats

    def add_up(self, size: int) -> "_LatestCounts":
        """Return the sums over blocks of `size` periods."""
        ages, firsts = np.unique(self.ages // size, return_index=True)
        known, lengths = (np.add.reduceat(values, firsts) for values in (self.known, self.lengths))
        shares = np.add.reduceat(self.shares * self.lengths, firsts, axis=1) / lengths
        return _LatestCounts(known, ages, lengths, shares, self.scatter)

    def estimate(self, pairs: Integers) -> FinalCounts:
        """Estimate the final counts under each pair, which is an index into `[kind of trend, curve]`."""
        kinds, curves = np.divmod(pairs, len(self.shares))
        shares, length = np.maximum(self.shares[curves], _LEAST_SHARE), np.median(self.lengths)
        variances = np.minimum((1 - shares) / (shares * (CONCENTRATION + 1)), _MOST_VARIANCE)
        sds = self.scatter[curves, None] * np.sqrt(variances)
        correlations = _CORRELATION_OF_NEIGHBOURS ** (np.abs(self.ages - self.ages[:, None]) * length / 7)
        extra_noise = _NOISE_OF_DAYS * max(1 - length / 7, 0)
        trends = [
            trend_covariance(self.ages, roughness, noise + extra_noise, length / 7)
            for roughness, noise in zip(_ROUGHNESS, _NOISE, strict=True)
        ]
        return estimate_final_counts(
            self.known,
            -np.log(shares),
            sds[:, None] * sds[..., None] * correlations,
            np.array(trends)[kinds],
            np.log(self.lengths / length),
        )


def can_assume_delays(series: Series) -> bool:
    """Return whether the series has one whole count for each of its periods, which are dated and short."""
    values = series.value[~np.isnan(series.value)]
    return bool(
        series.dated
        and not (series.has_replicates or series.is_censored.any())
        and (find_stops(series) - series.start)[-_FEWEST_PERIODS:].max().astype(int) <= _LONGEST_PERIOD
        and np.all((values >= 0) & (values == values.round()))
    )


def drop_periods_to_come(series: Series, exported_by: np.datetime64) -> Series:
    """Return the series up to its last value, less the periods that were not half over at the export.

    A table of the whole year has zeros for those. If it has cases after `exported_by`, it is a later export.
    """
    is_kept = series.start + (series.end - series.start) // 2 <= exported_by
    if (has_later_cases := (series.value > 0) & (series.start > exported_by)).any():
        is_kept = series.start <= find_stops(series)[has_later_cases][-1]
    last = series.start[series.is_known & is_kept].max(initial=series.start[0])
    return take_rows(series, series.start <= last)


def is_fresh(series: Series, day: np.datetime64) -> bool:
    """Return whether the series ends so near that day that its last counts may still be coming in."""
    return series.dated and bool(abs(day - drop_periods_to_come(series, day).end[-1]) <= _FRESH_DAYS)


def _mix(known: Floats, estimates: Floats, sds: Floats) -> Floats:
    """Return the median and the ends of the 95% interval of each final count, over all the pairs.

    A `Nowcast` has Student's t on each side. That is matched at the 10% and 90% quantiles, since a match in
    the mixture's long upper tail would pull all its draws upwards.
    """
    steps = scipy.special.ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[:, None, None]
    logs = np.log1p(estimates) + steps * np.minimum(WIDENING * sds / (estimates + 1), _MOST_LOG_SD)
    median, *ends = np.quantile(logs, [0.5, 0.1, 0.9], axis=(0, 1))
    stretch = np.divide(*scipy.special.stdtrit(DEGREES_OF_FREEDOM, [0.975, 0.9]))
    quantiles = np.expm1([median, *(median + stretch * (end - median) for end in ends)])
    return np.asarray(np.maximum(quantiles, known).round())


def _estimate_recent(recent: _LatestCounts, curve_weights: Floats) -> Floats:
    """Return the median and the ends of the 95% interval of each final count, as `[3, period]`.

    The pairs of trend and curve are weighed on blocks of a week or more, so that a weekend is no sign of
    delay.
    """
    prior = np.outer(_TREND_WEIGHTS, curve_weights).ravel()
    blocks = recent.add_up(max(round(7 / float(np.median(recent.lengths))), 1))
    log_evidence = blocks.estimate(np.arange(len(prior))).log_evidence
    posterior = scipy.special.softmax(np.log(prior) + _TRUST * log_evidence)
    chosen = np.searchsorted(np.cumsum(posterior), (np.arange(_KEPT_PAIRS) + 0.5) / _KEPT_PAIRS)
    pairs, places = np.unique(chosen, return_inverse=True)
    final = recent.estimate(pairs)
    return _mix(recent.known, final.estimate[places], final.sd[places])


def assume_usual_delays(series: Series, exported_by: np.datetime64) -> Series:
    """Return the series with a nowcast of its last counts, for a file that was exported by that day.

    The export was most likely just after the last period, since a source lists periods up to its own date.
    """
    if not can_assume_delays(series):
        raise InputError(
            "the usual delays need one whole count in each period, with dates and periods of up to three "
            "months. Round the counts with as_counts = true, or remove nowcast.",
            "invalid-data",
        )
    every = fill_gaps(series := drop_periods_to_come(series, exported_by))
    earliest = exported_by if every.start[-1] <= exported_by <= every.end[-1] else find_stops(every)[-1]
    lengths = (find_stops(every) - every.start).astype(float)
    followed = np.clip(
        _DAYS_FOLLOWED // np.median(lengths[-_FEWEST_PERIODS:]), _FEWEST_PERIODS, _MOST_PERIODS
    )
    ages = np.flatnonzero(every.is_known[::-1][: int(followed)])
    rows = len(every) - 1 - ages
    leeway = min(int((exported_by - earliest).astype(int)), _FRESH_DAYS)
    curves = list_curves((earliest - every.end[rows]).astype(float), lengths[rows], leeway)
    recent = _LatestCounts(every.value[rows], ages, lengths[rows], curves.shares, curves.scatter)
    estimates = _estimate_recent(recent, curves.weights)

    is_open = np.logical_or.accumulate((estimates[2] > (1 + _NEGLIGIBLE) * recent.known + 1)[::-1])[::-1]
    median, low, high = np.tile(series.value, (3, 1))
    places = np.searchsorted(series.start, every.start[rows[is_open]])
    median[places], low[places], high[places] = estimates[:, is_open]
    note = say(
        "The file does not say when its cases were entered, so the usual delays of dengue in Brazil's towns "
        "were assumed. The count from {when} is {known:,.0f} so far, and its nowcast is {median:,.0f}.",
        when=format_moment(series.start[-1]),
        known=series.value[-1],
        median=median[-1],
    )
    others = {name: column for name, column in series.columns.items() if name not in published.COLUMNS}
    series = replace(series, reports=None, columns=others, notes=(*series.notes, note))
    return insert_nowcast(series, Nowcast(series.value, median, low, high))
