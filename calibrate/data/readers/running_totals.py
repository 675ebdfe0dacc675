"""Running totals: telling them from new cases, and turning them into those despite corrections."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.core.messages import say

# Real running totals fall at a few corrections. New cases fall at about every other step, but for a rise.
_CORRECTIONS = 0.15
# New cases often rise for a few periods on end, and hardly ever for over a year of weeks.
_SUSPECT_RISES, _CERTAIN_PERIODS = 8, 60
# A fall to below this share, with no rebound, starts the count again.
_RESTART = 0.5


def share_of_falls(values: Floats) -> float:
    """Among the steps at which the value changes."""
    steps = np.diff(values)
    return int(np.sum(steps < 0)) / max(int(np.count_nonzero(steps)), 1)


def may_be_running(values: Floats) -> bool:
    """`values` have no NaN. The count may have started again, as each year."""
    rises = int(np.sum(np.diff(values) > 0))
    return rises >= _SUSPECT_RISES and share_of_falls(values) <= _CORRECTIONS


def surely_running(values: Floats) -> bool:
    """No epidemic rises for so many periods."""
    return (
        may_be_running(values)
        and int(np.sum(np.diff(values) > 0)) >= _CERTAIN_PERIODS / 2
        and len(values) >= _CERTAIN_PERIODS
    )


def restarts(values: Floats, starts_a_year: Sequence[bool]) -> list[int]:
    """Where the count begins again from zero."""
    falls = [i for i in range(1, len(values)) if values[i] < _RESTART * values[i - 1]]
    is_yearly = any(starts_a_year[index] for index in falls) or all(starts_a_year)
    lasting = [
        index
        for index in falls
        if len(values[index:]) > 2
        and values[index : index + 3].max() < _RESTART * np.median(values[max(index - 3, 0) : index])
        # Reports that are lacking are sometimes written as 0, after which the count goes on.
        and next((later for later in values[index:] if later != values[index]), 0) < values[index - 1]
    ]
    return sorted({*lasting, *(i for i in range(1, len(values)) if is_yearly and starts_a_year[i])})


def _longest_rising(values: Floats) -> list[int]:
    """The most values that never fall and end with the last one."""
    lowest: list[float] = []  # the least end of such a run of each length
    lengths = []
    for value in values:
        lengths.append(length := bisect.bisect_right(lowest, value))
        lowest[length : length + 1] = [value]
    kept = [len(values) - 1]
    for index in range(len(values) - 2, -1, -1):
        if lengths[index] == lengths[kept[-1]] - 1 and values[index] <= values[kept[-1]]:
            kept.append(index)
    return kept[::-1]


def made_monotone(values: Floats) -> Floats:
    """Totals that never fall, with the fewest changed. Those are spread evenly between their neighbours."""
    if len(values) > 2 and values[-1] < _RESTART * values[-2]:  # nothing follows to show what it is
        return np.append(made_monotone(values[:-1]), math.nan)
    kept = _longest_rising(values)
    if len(kept) < 0.6 * len(values) and share_of_falls(values) > 2 * _CORRECTIONS:
        raise InputError(
            say("the values fall too often to be running totals. Leave out cumulative."), "invalid-data"
        )
    filled = np.interp(np.arange(len(values)), [-1, *kept], [0, *values[kept]])
    return np.round(filled) if np.all(values % 1 == 0) else filled
