"""Sharing a run's time limit among least squares, sampling, and the work that follows them."""

import math
import time
from dataclasses import dataclass

#: Seconds set aside for the report, which does not grow much with the model.
_REPORT = 12.0
#: A run that has no result this long after its limit is stopped.
GRACE = 30.0
# Even a tiny limit leaves this long to least squares and to the checks, which is enough for most models.
_LEAST_SECONDS = 10.0
# Of the whole limit. Least squares only gives the sampler a hint, so it gets the smaller part.
_SEARCH_SHARE, _LEAST_SAMPLING_SHARE = 1 / 4, 1 / 3


@dataclass(frozen=True)
class Budget:
    """`seconds` for a whole run. The methods give deadlines, by `time.time`."""

    seconds: float
    began: float
    seconds_per_draw: float = 0.0  # that the checks will take, after sampling

    @property
    def end(self) -> float:
        return self.began + self.seconds

    def for_least_squares(self) -> float:
        return time.time() + max(_SEARCH_SHARE * self.seconds, _LEAST_SECONDS)

    def for_sampling(self, draws: int) -> float:
        """It always gets a share, so that each --resume makes progress."""
        return max(
            self.end - _REPORT - draws * self.seconds_per_draw,
            time.time() + _LEAST_SAMPLING_SHARE * self.seconds,
        )

    def for_checks(self) -> float:
        return max(self.end - _REPORT, time.time() + _LEAST_SECONDS)

    def affordable_draws(self) -> float:
        """How many there is still time to check."""
        return (
            (self.for_checks() - time.time()) / self.seconds_per_draw if self.seconds_per_draw else math.inf
        )
