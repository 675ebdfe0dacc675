"""These functions say where an epidemic stands at the end of the data, and whether it has surely turned."""

import math
from dataclasses import dataclass

import numpy as np

from calibrate.analysis.rise import has_subsided
from calibrate.core.arrays import Floats, Values
from calibrate.inference.observed import ObservedSeries
from calibrate.inference.problem import Problem
from calibrate.results.rise import (
    compute_infections,
    compute_rt,
    find_last_time,
    list_case_series,
    list_period_middles,
    thin_draws,
)
from calibrate.results.summaries.present import AS_FACT, Present
from calibrate.results.summaries.records import Quantiles
from calibrate.results.summaries.rise import BelowOne, RiseSummary
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import format_moment
from calibrate.study.study import Study

# Reports come in for about eight weeks. A window that leaves out more of its file is a past season.
_FILLING_DAYS = 56
_SEASON_DAYS = 365
_AS_FACT_FROM_NOWCAST = 0.95
# The median curve of infections needs only so many draws.
_CURVE_DRAWS = 128


@dataclass(frozen=True)
class PresentEstimates:
    """These estimates describe the end of the data.

    Attributes:
        observed: The series that ends last.
        effective: Each draw's Rt at that end, from host to host.
        has_subsided: Whether the median curve of infections ends below a tenth of its last year's peak.
    """

    observed: ObservedSeries
    effective: Floats
    has_subsided: bool


def estimate_present(problem: Problem, draws: Values) -> PresentEstimates | None:
    """Return Rt at the end of the data. It is None if there are no cases, or Rt is undefined."""
    series = list_case_series(problem) or [
        observed for observed in problem.observed if observed.present.any()
    ]
    if (numbers := problem.next_generation) is None or not series or problem.has_no_cases:
        return None
    end, times = find_last_time(series), list_period_middles(series)
    effective = compute_rt(problem, thin_draws(numbers, draws), np.array([end]))[0]
    if not np.isfinite(effective).all():
        return None
    season = times[times >= times[-1] - _SEASON_DAYS / problem.clock.days]
    infections = compute_infections(problem, thin_draws(numbers, draws, _CURVE_DRAWS), season)
    latest = max(series, key=lambda observed: find_last_time([observed]))
    return PresentEstimates(latest, effective, has_subsided(np.median(infections, axis=1)))


def _is_past_season(study: Study, observed: ObservedSeries) -> bool:
    """Return whether the user's file goes on long after the last fitted value of this series."""
    clock = study.problem.clock
    _, file_end = study.config.inputs.find_file_extent(study.problem.observed.index(observed))
    left_out = clock.to_time(file_end) - clock.to_time(observed.series.end[observed.present][-1])
    return left_out * clock.days > _FILLING_DAYS


def _label_end_of_data(study: Study, observed: ObservedSeries) -> str:
    """Return the end of the last period, or the day on which the file was read if that lies within it."""
    series, original = observed.series, study.config.inputs.originals[study.problem.observed.index(observed)]
    start, end = series.start[observed.present][-1], series.end[observed.present][-1]
    is_unfinished = series.dated and original.read_on is not None and start <= original.read_on < end
    return format_moment(original.read_on if is_unfinished else end)


def summarise_present(study: Study, estimates: PresentEstimates, is_incomplete: bool) -> Present:
    """Return the record of where the epidemic stands.

    Incomplete counts pull Rt down, so they can show growth but not its end. If `is_incomplete`, Rt is
    therefore left out unless it is clearly above 1.
    """
    observed, growing = estimates.observed, float(np.mean(estimates.effective > 1))
    nowcast = get_nowcast(observed.series)
    is_nowcast = nowcast is not None and bool(nowcast.is_incomplete[observed.present][-1])
    is_active = is_incomplete or is_nowcast or growing > 0.5 or not estimates.has_subsided
    is_withheld = is_incomplete and growing < AS_FACT
    return Present(
        date=_label_end_of_data(study, observed),
        ongoing=is_active and not _is_past_season(study, observed),
        incomplete=is_incomplete,
        nowcast=is_nowcast,
        R_effective_host=None if is_withheld else Quantiles.from_draws(estimates.effective),
        probability_growing=math.nan if is_withheld else growing,
    )


def find_start_of_bias(problem: Problem, generation_interval: float) -> float:
    """Return the time from which incomplete counts bias Rt, which shows in the cases a generation later."""
    return (
        find_last_time(list_case_series(problem)) - _FILLING_DAYS / problem.clock.days - generation_interval
    )


def remove_doubtful_turn(rise: RiseSummary, problem: Problem) -> RiseSummary:
    """Return a copy of `rise` without a low last Rt or late fall that incomplete counts may explain."""
    rise, clock = rise.model_copy(), problem.clock
    if rise.R_effective_host_latest.q5 <= 1:
        rise.R_effective_host_latest = Quantiles.model_validate(dict.fromkeys(Quantiles.model_fields))
    latest, doubtful = rise.below_one.q95, find_start_of_bias(problem, rise.generation_interval.median)
    if latest is None or clock.to_time(np.datetime64(latest) if clock.dated else float(latest)) >= doubtful:
        rise.below_one = BelowOne.make_unknown()
    return rise


def is_fall_stated(crossing: BelowOne, present: Present | None) -> bool:
    """Return whether a headline may say that Rt fell below 1.

    While the season goes on, a reader takes that as news of the present, so Rt must still be below 1. The
    chance of that is less reliable where it rests on a nowcast, so more is asked of it there.
    """
    if crossing.probability < AS_FACT or math.isnan(crossing.probability):
        return False
    if present is None or not present.ongoing:
        return True
    return 1 - present.probability_growing >= (_AS_FACT_FROM_NOWCAST if present.nowcast else AS_FACT)
