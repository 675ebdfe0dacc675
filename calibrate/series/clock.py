"""The link between the calendar and a model's time."""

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


def _in_years(days: NDArray[Any]) -> Floats:
    """Years since 1970, in which every calendar year, leap or not, has length 1."""
    year = days.astype("datetime64[Y]")
    first, following = year.astype("datetime64[D]"), (year + np.timedelta64(1, "Y")).astype("datetime64[D]")
    return np.asarray(year.astype(float) + (days - first) / (following - first))


@dataclass(frozen=True)
class Clock:
    """`origin` is t = 0: a day, or a number for a series that has no dates."""

    origin: np.datetime64 | float
    unit: str

    @property
    def dated(self) -> bool:
        return isinstance(self.origin, np.datetime64)

    @property
    def days(self) -> float:
        """In one unit of the model's time."""
        return _DAYS.get(self.unit, 365.25)

    def time(self, moment: Any) -> float:
        return float(self.times(np.array([moment]))[0])

    def times(self, moments: NDArray[Any]) -> Floats:
        """The model's time at the start of each day, or at each number."""
        if not isinstance(self.origin, np.datetime64):
            return np.asarray(moments - self.origin, dtype=float)
        if self.unit == "year":
            return _in_years(moments) - _in_years(np.array([self.origin]))
        return np.asarray((moments - self.origin).astype(float) / _DAYS[self.unit])

    def day_of(self, time: float) -> np.datetime64:
        """The day that a time of the model falls on, where there is a calendar."""
        assert isinstance(self.origin, np.datetime64)
        if self.unit != "year":
            return self.origin + np.timedelta64(math.floor(time * self.days + 1e-9), "D")
        years, share = divmod(time + _in_years(np.array([self.origin]))[0] + 1e-12, 1)
        first, following = (
            np.datetime64(int(years) + later, "Y").astype("datetime64[D]") for later in (0, 1)
        )
        return np.datetime64(first + np.timedelta64(int(share * (following - first).astype(int)), "D"))

    def moments(self, times: Floats) -> NDArray[Any]:
        """Model times back on the calendar, to the second: for the axes of figures."""
        if not isinstance(self.origin, np.datetime64):
            return times + self.origin
        seconds = np.round(times * self.days * 86400)
        return self.origin + seconds.astype("timedelta64[s]")
