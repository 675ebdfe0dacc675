"""A summary gives each derived quantity's meaning, and the date of an estimated introduction."""

import math

from calibrate.results.summaries.records import StoredMessage
from calibrate.results.summaries.run import Introduction, Summary
from calibrate.series.clock import Clock
from calibrate.series.series import format_moment
from calibrate.study.study import Study


def _format_time(clock: Clock, time: float) -> str | None:
    """Return a model's time as a date, or as a number where there is no calendar. NaN gives None."""
    if not math.isfinite(time):
        return None
    return str(clock.to_day(time)) if clock.dated else format_moment(round(time, 3) + 0.0)


def _find_estimate(summary: Summary, name: str) -> tuple[float, float, float]:
    """Return a quantity's median or optimum, and the ends of its 95% interval, which may be NaN."""
    if summary.posterior:
        return summary.posterior[name].centre_first
    interval = summary.maximum.intervals.get(name) if summary.maximum else None
    ends = (interval.lower, interval.upper) if interval else (math.nan, math.nan)
    return summary.best_fit.derived[name], *ends


def describe_derived(summary: Summary, study: Study) -> None:
    """Add the derived quantities' meanings and the introduction to a summary that has its estimates."""
    derived = study.derived
    if derived.meanings:
        summary.meanings = {
            name: list(map(StoredMessage.from_message, parts)) for name, parts in derived.meanings.items()
        }
    if derived.introduction is not None:
        time, lower, upper = (
            _format_time(study.problem.clock, t) for t in _find_estimate(summary, derived.introduction)
        )
        summary.introduction = Introduction(time=time, lower=lower, upper=upper)
