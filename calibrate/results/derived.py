"""What a summary says of its derived quantities beyond their values: their meaning, and the start's date."""

import math

from calibrate.results.summaries.records import StoredMessage
from calibrate.results.summaries.run import Introduction, Summary
from calibrate.series.clock import Clock
from calibrate.series.series import label
from calibrate.study.study import Study


def _moment(clock: Clock, time: float) -> str | None:
    if not math.isfinite(time):
        return None
    return str(clock.day_of(time)) if clock.dated else label(round(time, 3) + 0.0)


def _estimate(summary: Summary, name: str) -> tuple[float, float, float]:
    if summary.posterior:
        return summary.posterior[name].centre_first
    interval = summary.maximum.intervals.get(name) if summary.maximum else None
    ends = (interval.lower, interval.upper) if interval else (math.nan, math.nan)
    return summary.best_fit.derived[name], *ends


def describe_derived(summary: Summary, study: Study) -> None:
    """Once the summary has its estimates."""
    derived = study.derived
    if derived.meanings:
        summary.meanings = {
            name: list(map(StoredMessage.of, parts)) for name, parts in derived.meanings.items()
        }
    if derived.introduction is not None:
        time, lower, upper = (
            _moment(study.problem.clock, t) for t in _estimate(summary, derived.introduction)
        )
        summary.introduction = Introduction(time=time, lower=lower, upper=upper)
