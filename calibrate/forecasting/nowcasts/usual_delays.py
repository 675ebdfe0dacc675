"""The usual delays from onset to entry stand in for those of a file that says nothing of its own.

Towns differ widely, so there are many curves of delays, each with a prior weight. In one curve, delays are
log-logistic with a town's own median, and entries may have been held up for the last days before the export.
`python -m benchmarks.forecasts.usual_delays` learns the weights, and docs/methods/nowcasts.md has the data.
"""

from typing import NamedTuple

import numpy as np

from calibrate.core.arrays import Floats

#: Each median delay of a town, in days, has this prior weight.
MEDIAN_DELAYS = {2.5: 0.08, 4: 0.38, 6: 0.25, 9: 0.16, 14: 0.07, 22: 0.04, 35: 0.02}
#: Each pause, which is the days before the export in which nothing was entered, has this prior weight. The
#: last two were never seen, and are kept possible.
PAUSES = {0: 0.28, 3.5: 0.46, 7: 0.19, 14: 0.05, 21: 0.01, 28: 0.005, 42: 0.005}
_SHAPE = 2.0  # of the log-logistic distribution
#: The known share of one period scatters around the curve as a beta distribution of this concentration does.
CONCENTRATION = 10.0

# The weights of three more cases are assumptions, since the downloads could not teach them: the counts are
# already final; the file was exported well after its last period; or for up to 16 weeks only a part of the
# cases has been entered.
_FINAL, _EXPORTED_LATER, _BACKLOG = 0.08, 0.2, 0.02
_BACKLOG_DAYS, _ENTERED_IN_BACKLOG, _SCATTER_IN_BACKLOG = range(14, 113, 7), 0.2, 0.6


class Curves(NamedTuple):
    """Each curve of delays says how complete each period of one series is.

    Attributes:
        shares: The share of the final count that is known, as `[curve, period]`.
        weights: The prior probability of each curve.
        scatter: For each curve, a factor for the standard deviation of a period's log share around it.
    """

    shares: Floats
    weights: Floats
    scatter: Floats


def entered_share(days: Floats, median: Floats | float) -> Floats:
    """Return the share of the cases that have been entered `days` after onset, for a `median` delay."""
    return np.asarray(1 - 1 / (1 + (np.maximum(days, 0) / median) ** _SHAPE))


def typical_share(days: Floats) -> Floats:
    """Return the mean of `entered_share` over the usual medians and pauses."""
    return np.asarray(
        sum(
            weight * other_weight * entered_share(days - pause, median)
            for median, weight in MEDIAN_DELAYS.items()
            for pause, other_weight in PAUSES.items()
        )
    )


def list_curves(youngest: Floats, lengths: Floats, leeway: int) -> Curves:
    """Return every usual curve of delays for the periods of a series.

    Args:
        youngest: The days from each period's last day to the earliest possible export.
        lengths: The days in each period.
        leeway: The days from the earliest possible export to the latest.
    """
    offsets = np.arange(lengths.max())
    days, is_inside = youngest[:, None] + offsets, offsets < lengths[:, None]
    medians, median_weights = np.array(list(MEDIAN_DELAYS.items())).T

    def average_shares(shift: float) -> Floats:
        return np.asarray(
            (entered_share(days + shift, medians[:, None, None]) * is_inside).sum(axis=2) / lengths
        )

    waits = range(7, leeway + 1, 7)
    usual = 1 - _FINAL - _BACKLOG - (_EXPORTED_LATER if len(waits) else 0)
    kinds = [(average_shares(-pause), usual * weight) for pause, weight in PAUSES.items()]
    kinds += [(average_shares(wait), _EXPORTED_LATER / len(waits)) for wait in waits]
    part = _ENTERED_IN_BACKLOG
    backlogs = [part * average_shares(0) + (1 - part) * average_shares(-backlog) for backlog in _BACKLOG_DAYS]
    kinds += [(shares, _BACKLOG / len(backlogs)) for shares in backlogs]
    final = ((days >= 0) & is_inside).sum(axis=1) / lengths
    weights = np.concatenate([[_FINAL], *(weight * median_weights for _, weight in kinds)])
    scatter = np.ones(len(weights))
    scatter[-len(backlogs) * len(medians) :] = _SCATTER_IN_BACKLOG
    return Curves(np.vstack([final, *(shares for shares, _ in kinds)]), weights, scatter)
