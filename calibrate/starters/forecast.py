"""The starter config that forecasts the next weeks. docs/methods/forecasts.md explains its numbers."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from calibrate.core.errors import InputError
from calibrate.series.seasons import has_seasons
from calibrate.series.series import Series, averaged, label
from calibrate.study.diseases import Disease
from calibrate.study.scaling import TYPICAL_R0, period_lengths, starter_values

#: The effective number that transmission returns to, apart from the season. Imports make up the rest.
USUAL_R = 0.95
_SUSCEPTIBLE = 0.7
_FITTED_DAYS, _FEWEST_FITTED, _FORECAST_DAYS, _FEWEST_HORIZONS = 84, 6, 28, 2
_TESTED_DAYS, _FEWEST_TESTED = 364, 24
_LONGEST_PERIOD = 92  # days
# Of log transmission, with dengue's generation interval: the days in which it returns to its seasonal
# course, and its standard deviation around that course.
_GENERATION, _MEMORY, _SPREAD = 19.5, 20, 0.296
# The share of the usual growth that transmission gives. Depletion gives a part of the usual decline.
_SEASONALITY = 0.85

_SEASON = """
# The cases' usual growth rate at each time of year, learned from the earlier years.
[covariates]
usual_growth = {{ usual = "growth" }}

# The seasonal course. A growth rate times the generation interval is about the logarithm of R.
[[change]]
parameter = "{name}"
factor = "exp({strength:.3g} * usual_growth)"
"""
_CURVE = """
# Transmission follows the latest cases, and then drifts back to its usual course.
[[change]]
parameter = "{name}"
smooth = {{ every = {every}, sd = "{volatility}", memory = {memory} }}
"""
_TABLES = """[sampler]
ess = 200  # the forecast's spread comes mostly from the curve's future

[outlook]
weeks = {weeks}
combine = true  # with a regression, weighted by how each has done on this series
{others}
[backtest]
{first}every = {every}
horizons = {horizons}
"""


@dataclass(frozen=True)
class ForecastPlan:
    """What a forecast's config takes from the series' calendar. `others` is the line that names that file."""

    series: Series
    others: str | None

    def __post_init__(self) -> None:
        if self._days > _LONGEST_PERIOD or self.series.is_known.sum() < _FEWEST_FITTED:
            raise InputError(
                '"{name}" has {count} periods of about {days:g} days. A forecast needs {fewest} or more, of '
                "up to three months each.",
                "invalid-data",
                name=self.series.name,
                count=int(self.series.is_known.sum()),
                days=self._days,
                fewest=_FEWEST_FITTED,
            )

    @property
    def _days(self) -> float:
        periods = averaged(self.series)
        return max(float(np.median(period_lengths(periods))), 1.0)

    @property
    def _knot_days(self) -> int:
        return 7 * max(round(self._days / 7), 1)

    def _periods(self, days: int, fewest: int) -> int:
        return max(round(days / self._days), fewest)

    @property
    def latest(self) -> str:
        count = self._periods(_FITTED_DAYS, _FEWEST_FITTED)
        return f"latest = {count}  # periods to fit. The earlier ones are learned from"

    def volatility(self, generation_days: float) -> float:
        """The step between two knots. A shorter generation turns the same step into faster growth."""
        step = _SPREAD * math.sqrt(1 - math.exp(-2 * self._knot_days / _MEMORY))
        return step * math.sqrt(generation_days / _GENERATION)

    def changes(self, name: str, generation: float, unit_days: float, volatility: str) -> str:
        """`generation` is in the model's time unit, and divided by the power of the parameter in R0."""
        season = _SEASON.format(name=name, strength=_SEASONALITY * generation)
        every, memory = (
            days if unit_days == 1 else f'"{days} / {unit_days:g}"' for days in (self._knot_days, _MEMORY)
        )
        curve = _CURVE.format(name=name, every=every, volatility=volatility, memory=memory)
        return season + curve if has_seasons(self.series) else curve

    @property
    def tables(self) -> str:
        ends, horizons = np.unique(self.series.end), self._periods(_FORECAST_DAYS, _FEWEST_HORIZONS)
        tested = self._periods(_TESTED_DAYS, _FEWEST_TESTED) + 1
        is_long = len(ends) > tested + self._periods(_FITTED_DAYS, _FEWEST_FITTED)
        return _TABLES.format(
            weeks=math.floor(horizons * self._days / 7),
            others=f"{self.others}  # its other columns are taken for other places\n" if self.others else "",
            first=f"from = {label(ends[-tested])}\n" if is_long else "",
            every=self._periods(7, 1),
            horizons=horizons,
        )


def forecast_body(plan: ForecastPlan, population: int, disease: Disease, source: str) -> str:
    """For the default model. `source` has the lines of [[observe]] that say what to read."""
    values = starter_values(plan.series, population, disease)
    generation = cast(float, values["generation_interval"])
    recruits_per_r0 = cast(float, values["recruits_per_person"]) / TYPICAL_R0
    text = Path(__file__).with_name("weeks-ahead.txt").read_text(encoding="utf-8")
    return (
        text.format(
            population=population,
            disease=disease,
            susceptible=_SUSCEPTIBLE,
            usual_r=USUAL_R,
            recruits_per_person=recruits_per_r0 * USUAL_R / _SUSCEPTIBLE,
            volatility=plan.volatility(generation),
            changes=plan.changes("A", generation, 1, "volatility"),
            source=f"{source}\n{plan.latest}",
        )
        + plan.tables
    )
