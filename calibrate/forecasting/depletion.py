"""A place's population limits its cases. docs/methods/forecasts.md has the evidence."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.forecasting.predictors import measure_period_days
from calibrate.series.future import fill_gaps
from calibrate.series.series import Series, average_replicates

# The share of a population that can be notified with an arbovirus in a year is log-normal, with this median
# and this standard deviation in logs. The most in any Brazilian municipality from 2015 to 2023 was 32%.
_NOTIFIABLE_MEDIAN, _NOTIFIABLE_SD = 0.2, 0.5
_GRID = 2000  # the number of values on which that share is drawn


@dataclass(frozen=True)
class Population:
    """A series of new cases arises among these people, of whom each can be a case at most once in a year.

    Attributes:
        last_year: The cases in each period of the year before the forecast, with zeros before the series.
        is_mostly_unnotified: Whether the disease is an arbovirus, most of whose infections are not counted.
    """

    people: float
    last_year: Floats
    is_mostly_unnotified: bool

    @classmethod
    def from_history(cls, people: float, history: Series, is_mostly_unnotified: bool) -> Self | None:
        """Return the population behind `history`, or None if `people` is NaN or under a year's cases."""
        history = fill_gaps(average_replicates(history))
        periods = max(round(365 / measure_period_days(history)), 1)
        last_year = np.pad(np.maximum(np.nan_to_num(history.value), 0), (periods, 0))[-periods:]
        return cls(people, last_year, is_mostly_unnotified) if last_year.sum() < people else None

    def cap(self, paths: Floats) -> Floats:
        """Return `paths[horizon, draw]`, cut off where a year's cases would exceed the population.

        A model has its own depletion, so this only removes what its noise or a drifting reported share adds.
        Paths that mostly exceed the population do not count people, and are returned as they are.
        """
        year = len(self.last_year)
        if np.median(paths[:year].sum(axis=0)) > self.people:
            return paths
        cases = np.concatenate([np.repeat(self.last_year[:, None], paths.shape[1], axis=1), paths])
        for row in range(year, len(cases)):
            room = np.floor(self.people - cases[row - year + 1 : row].sum(axis=0))
            cases[row] = np.minimum(cases[row], np.maximum(room, 0))
        return cases[year:].astype(paths.dtype)

    def _draw_room(self, count: int, rng: np.random.Generator) -> Floats:
        """Return draws of the number who can still be notified, given the cases of the last year.

        That cases still occur is evidence too: its likelihood is proportional to the share who are left.
        """
        seen = self.last_year.sum()
        if not self.is_mostly_unnotified:
            return np.full(count, self.people - seen)
        room = (self.people - seen) * (np.arange(_GRID) + 0.5) / _GRID
        notifiable = seen + room
        logs = np.log(notifiable / (_NOTIFIABLE_MEDIAN * self.people))
        weights = np.exp(-0.5 * (logs / _NOTIFIABLE_SD) ** 2) / notifiable * (room / notifiable)
        return rng.choice(room, count, p=weights / weights.sum())

    def deplete(self, paths: Floats, rng: np.random.Generator) -> Floats:
        """Return the cases that remain of `paths[horizon, draw]`, which were made without a population.

        Each case falls at random on one of those who can still be notified, and counts only if it is that
        person's first. Of C cases among n people, n (1 - exp(-C / n)) remain, which is C in a large place.
        """
        room = self._draw_room(paths.shape[1], rng)
        totals = -room * np.expm1(-np.cumsum(paths, axis=0) / room)
        return np.asarray(np.diff(totals if np.any(paths % 1) else totals.round(), axis=0, prepend=0))
