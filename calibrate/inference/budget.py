"""A run's time limit is shared among least squares, sampling, and the work that follows them."""

import math
import time
from dataclasses import dataclass

# So many seconds are set aside for the report, which does not grow much with the model.
_REPORT = 12.0
#: A run that has no result this long after its limit is stopped.
GRACE = 30.0
# Even a tiny limit leaves this long to least squares and to the checks, which is enough for most models.
_LEAST_SECONDS = 10.0
# These are shares of the whole limit. Least squares only gives the sampler a hint, so it gets the smaller.
_SEARCH_SHARE, _LEAST_SAMPLING_SHARE = 1 / 4, 1 / 3


@dataclass(frozen=True)
class Budget:
    """A run that `began` at a `time.time()` has so many `seconds` in all. Deadlines are by the same clock.

    `seconds_per_draw` is the time that the checks after sampling will take for each draw.
    """

    seconds: float
    began: float
    seconds_per_draw: float = 0.0

    @property
    def end(self) -> float:
        """Return the deadline of the whole run."""
        return self.began + self.seconds

    def find_least_squares_deadline(self) -> float:
        """Return the deadline of a least-squares fit that starts now."""
        return time.time() + max(_SEARCH_SHARE * self.seconds, _LEAST_SECONDS)

    def find_sampling_deadline(self, draws: int) -> float:
        """Return the deadline of sampling that leaves time to check so many draws.

        Sampling always gets a share of the limit, so that a run makes progress each time it is resumed.
        """
        return max(
            self.end - _REPORT - draws * self.seconds_per_draw,
            time.time() + _LEAST_SAMPLING_SHARE * self.seconds,
        )

    def find_checks_deadline(self) -> float:
        """Return the deadline of the checks, which leaves time for the report."""
        return max(self.end - _REPORT, time.time() + _LEAST_SECONDS)

    def count_affordable_draws(self) -> float:
        """Return how many draws there is still time to check, which may be infinitely many."""
        return (
            (self.find_checks_deadline() - time.time()) / self.seconds_per_draw
            if self.seconds_per_draw
            else math.inf
        )
