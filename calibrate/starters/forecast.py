"""The starter that forecasts the next weeks takes its numbers from here.

docs/methods/forecasts.md explains how they were chosen.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.core.errors import InputError
from calibrate.core.messages import say_counted
from calibrate.series.seasons import has_seasons
from calibrate.series.series import Series, average_replicates
from calibrate.study.scaling import measure_periods

#: The effective reproduction number that transmission returns to, apart from the season. Imported infections
#: make up the rest.
USUAL_R = 0.95
_FITTED_DAYS, _FEWEST_FITTED, _FORECAST_DAYS, _FEWEST_HORIZONS = 84, 6, 28, 2
_TESTED_DAYS, _FEWEST_TESTED = 364, 24
_LONGEST_PERIOD = 92  # days
# With dengue's generation interval in days, log transmission returns to its seasonal course with this time
# constant in days, and has this standard deviation around that course.
_GENERATION, _MEMORY, _SPREAD = 19.5, 20, 0.296
# Transmission gives this share of the usual growth, since depletion gives a part of the usual decline.
_SEASONALITY = 0.85


@dataclass(frozen=True)
class TransmissionCurve:
    """These are the values of the [[change]] tables that vary the `parameter` of transmission.

    `seasonality` multiplies the usual growth rate, and is None for a series without seasons. `every` and
    `memory` are in the model's time unit. `volatility` names the standard deviation of a step between knots.
    """

    parameter: str
    seasonality: float | None
    every: int | str
    memory: int | str
    volatility: str


@dataclass(frozen=True)
class ForecastPlan:
    """A forecast's config takes these values from the calendar of its series.

    `latest`, `horizons` and `origins_apart` count periods. `first_origin` is None if the series is too short
    for a year of backtests.
    """

    is_seasonal: bool
    knot_days: int
    latest: int
    weeks: int
    horizons: int
    first_origin: Any
    origins_apart: int

    def compute_volatility(self, generation_days: float) -> float:
        """Return the standard deviation of the step in log R between two knots.

        A shorter generation interval turns the same step into faster growth, so its steps are smaller.
        """
        step = _SPREAD * math.sqrt(1 - math.exp(-2 * self.knot_days / _MEMORY))
        return step * math.sqrt(generation_days / _GENERATION)

    def plan_curve(
        self, parameter: str, generation: float, unit_days: float = 1, volatility: str = "volatility"
    ) -> TransmissionCurve:
        """Return how the `parameter` of transmission varies, in a model whose time unit has `unit_days`.

        `generation` is the generation interval in that unit, divided by the power of the parameter in R0.
        """
        every, memory = (
            days if unit_days == 1 else f"{days} / {unit_days:g}" for days in (self.knot_days, _MEMORY)
        )
        seasonality = _SEASONALITY * generation if self.is_seasonal else None
        return TransmissionCurve(parameter, seasonality, every, memory, volatility)


def plan_forecast(series: Series) -> ForecastPlan:
    """Return what to fit, forecast and backtest for the weeks after `series`. Raise if it is too short."""
    period_days = max(float(np.median(measure_periods(average_replicates(series)))), 1.0)
    if period_days > _LONGEST_PERIOD or series.is_known.sum() < _FEWEST_FITTED:
        problem = say_counted(
            '"{name}" has {count} period of about {days:g} days. A forecast needs {fewest} or more, of up to '
            "three months each.",
            '"{name}" has {count} periods of about {days:g} days. A forecast needs {fewest} or more, of up '
            "to three months each.",
            name=series.name,
            count=int(series.is_known.sum()),
            days=period_days,
            fewest=_FEWEST_FITTED,
        )
        raise InputError(problem, "invalid-data")

    def count_periods(days: int, fewest: int) -> int:
        return max(round(days / period_days), fewest)

    latest = count_periods(_FITTED_DAYS, _FEWEST_FITTED)
    horizons = count_periods(_FORECAST_DAYS, _FEWEST_HORIZONS)
    ends, tested = np.unique(series.end), count_periods(_TESTED_DAYS, _FEWEST_TESTED) + 1
    return ForecastPlan(
        is_seasonal=has_seasons(series),
        knot_days=7 * max(round(period_days / 7), 1),
        latest=latest,
        weeks=math.floor(horizons * period_days / 7),
        horizons=horizons,
        first_origin=ends[-tested] if len(ends) > tested + latest else None,
        origins_apart=count_periods(7, 1),
    )
