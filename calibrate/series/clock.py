"""A clock converts between the calendar and a model's time."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrate.core.arrays import Floats

_DAYS = {"day": 1.0, "week": 7.0}


def today() -> np.datetime64:
    """Return the date on this computer's clock."""
    return np.datetime64(dt.date.today())


def _convert_to_years(days: NDArray[Any]) -> Floats:
    """Return days as years since 1970, in which every calendar year, leap or not, has length 1."""
    year = days.astype("datetime64[Y]")
    first, following = year.astype("datetime64[D]"), (year + np.timedelta64(1, "Y")).astype("datetime64[D]")
    return np.asarray(year.astype(float) + (days - first) / (following - first))


@dataclass(frozen=True)
class Clock:
    """A clock counts a model's time from `origin`, in the `unit` "day", "week" or "year".

    The origin is a day, or a number if the series has no dates. A moment is a day or a number likewise.
    """

    origin: np.datetime64 | float
    unit: str

    @property
    def dated(self) -> bool:
        """Return whether t = 0 is a day of the calendar, and not a plain number."""
        return isinstance(self.origin, np.datetime64)

    @property
    def days(self) -> float:
        """Return the number of days in one unit of the model's time."""
        return _DAYS.get(self.unit, 365.25)

    def to_time(self, moment: Any) -> float:
        """Return the model's time at the start of one day, or at one number."""
        return float(self.to_times(np.array([moment]))[0])

    def to_times(self, moments: NDArray[Any]) -> Floats:
        """Return the model's time at the start of each day, or at each number."""
        if not isinstance(self.origin, np.datetime64):
            return np.asarray(moments - self.origin, dtype=float)
        if self.unit == "year":
            return _convert_to_years(moments) - _convert_to_years(np.array([self.origin]))
        return np.asarray((moments - self.origin).astype(float) / _DAYS[self.unit])

    def to_day(self, time: float) -> np.datetime64:
        """Return the day on which a time of the model falls. The clock must be dated."""
        assert isinstance(self.origin, np.datetime64)
        if self.unit != "year":
            return self.origin + np.timedelta64(math.floor(time * self.days + 1e-9), "D")
        years, share = divmod(time + _convert_to_years(np.array([self.origin]))[0] + 1e-12, 1)
        first, following = (
            np.datetime64(int(years) + later, "Y").astype("datetime64[D]") for later in (0, 1)
        )
        return np.datetime64(first + np.timedelta64(int(share * (following - first).astype(int)), "D"))

    def to_moments(self, times: Floats) -> NDArray[Any]:
        """Return times of the model as dates to the second, or as numbers, for the axes of figures."""
        if not isinstance(self.origin, np.datetime64):
            return times + self.origin
        seconds = np.round(times * self.days * 86400)
        return self.origin + seconds.astype("timedelta64[s]")
