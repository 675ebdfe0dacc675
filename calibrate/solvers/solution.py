"""An integration gives back a Solution, with an Outcome for each draw."""

import enum
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats, Integers, Mask
from calibrate.core.messages import say


class Outcome(enum.IntEnum):
    """An Outcome says how one draw's integration ended. The first four are the codes of the kernels."""

    DONE = 0
    DIVERGED = 1
    OVER_BUDGET = 2
    STIFF = 3
    BAD_START = 4
    TOO_MANY_SWITCHES = 5
    BAD_SHARE = 6


CAUSES = {
    Outcome.DIVERGED: say("the solution stopped being a finite number"),
    Outcome.OVER_BUDGET: say("the solver ran out of steps before it reached its tolerance"),
    Outcome.STIFF: say("the system is stiff, so an explicit method would crawl"),
    Outcome.BAD_START: say("an initial value or a rate is negative, or is not a finite number"),
    Outcome.TOO_MANY_SWITCHES: say("the rates switch more often than the limit allows"),
    Outcome.BAD_SHARE: say("an event moves a share that is not between 0 and 1"),
}


@dataclass
class Solution:
    """A Solution has `values[time, variable, draw]`, with NaN where a draw failed.

    A total covers the span since the time before. `steps` counts those of each draw's accepted solution.
    `evaluations` counts every evaluation of the derivatives in the batch, those of rejected attempts too.
    """

    values: Floats
    outcome: Integers
    steps: Integers
    evaluations: int = 0

    @classmethod
    def empty(cls, n_times: int, n_kept: int, draws: int, outcome: Outcome) -> "Solution":
        """Return a solution whose values are all NaN, and in which every draw has this outcome."""
        values = np.full((n_times, n_kept, draws), np.nan)
        return cls(values, np.full(draws, int(outcome), dtype=np.int64), np.zeros(draws, dtype=np.int64))

    @property
    def failed(self) -> Mask:
        return np.asarray(self.outcome != Outcome.DONE.value)

    def split_patches(self, patches: int) -> Floats:
        """Return the values as `[time, variable, patch, draw]`."""
        times, kept, draws = self.values.shape
        return self.values.reshape(times, kept // patches, patches, draws)

    def update(self, draws: Integers, better: "Solution") -> None:
        """Replace the `draws` of this solution by those of `better`, and add its evaluations."""
        self.values[:, :, draws] = better.values
        self.outcome[draws] = better.outcome
        self.steps[draws] = better.steps
        self.evaluations += better.evaluations
