"""This check finds a fit that ends in counts that are still coming in, and takes them as final."""

from collections.abc import Iterator

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.messages import Message, say
from calibrate.forecasting.nowcasts import drop_periods_to_come, is_fresh
from calibrate.forecasting.nowcasts.usual_delays import typical_share
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import make_warning
from calibrate.series.completeness import COMPLETE, Completeness
from calibrate.series.falls import find_sudden_fall
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series, find_stops, format_moment, take_rows
from calibrate.spec.series import USUAL
from calibrate.study.inputs.originals import Original
from calibrate.study.study import Study

# A period is fresh for two weeks after its end, is still filling up for three, and has settled after eight.
_FRESH, _FILLING, _SETTLED = (np.timedelta64(days, "D") for days in (14, 21, 56))


def _label_last_complete(series: Series, first_incomplete: int) -> str:
    """Return the start of the period before the first incomplete one, as a value for the key `to`."""
    return format_moment(series.start[max(first_incomplete - 1, 0)])


def _advise(to: str) -> Message:
    """Return what to do about counts that may be incomplete, where the file itself does not say."""
    return say(
        "If they are, the effective reproduction number (Rt) falls at the end and a forecast is too low. In "
        "[[observe]], set report_time if the file says when each case became known, or else nowcast = "
        '"usual"; or leave them out with to = {to}. If the counts are final, set nowcast = false.',
        to=to,
    )


def _warn_by_column(series: Series, shares: Floats, evidence: Completeness) -> RunWarning:
    """Return the warning for last counts that a column of the file shows to be only `shares` of the final."""
    first = len(series) - int(np.argmin(np.append(shares[::-1] < COMPLETE, False)))
    to = _label_last_complete(series, first)
    advice = say("In [[observe]], leave them out with to = {to}.", to=to)
    if evidence.remedy:
        advice = say(
            "In [[observe]], correct them with {remedy}, or leave them out with to = {to}.",
            remedy=evidence.remedy,
            to=to,
        )
    message = say(
        'The counts of "{name}" are incomplete from {day} on: by the column "{column}", the last is only '
        "about {share}% of its final value. The fit takes them as final, so the effective reproduction "
        "number (Rt) falls at the end and a forecast is too low. {advice}",
        name=series.name,
        day=format_moment(series.start[first]),
        column=evidence.column,
        share=round(100 * shares[-1]),
        advice=advice,
        to=to,
    )
    return make_warning("incomplete.by-column", message)


def _warn_by_fall(series: Series, whole: Series, evidence: Completeness) -> RunWarning | None:
    """Return the warning for a sudden fall at the end of the file `whole`, or None if none is fitted."""
    later = whole.is_known & (whole.start > series.start[-1])
    if later.any() and (
        whole.end[later][-1] - series.end[-1] >= _FILLING or np.any(whole.value[later] > series.value[-1])
    ):
        return None
    is_dated = evidence.downloaded is not None and evidence.downloaded >= series.start[-1]
    age = evidence.downloaded - series.end[-1] if is_dated else None
    if age is not None and age > _SETTLED:
        return None
    fall = find_sudden_fall(
        take_rows(whole, whole.start <= series.start[-1]), age is not None and age <= _FRESH
    )
    if fall is None:
        return None
    fallen = series.end[min(len(np.trim_zeros(series.value, "b")), len(series) - 1)]
    to = _label_last_complete(series, int(np.searchsorted(series.end, fallen - _FILLING, "right")))
    message = say(
        '"{name}" ends {share}% below its trend, so its last counts may still be coming in. {advice}',
        name=series.name,
        share=int(100 * (1 - fall[0] / fall[1])),
        advice=_advise(to),
        to=to,
    )
    return make_warning("incomplete.by-fall", message)


def _warn_by_date(series: Series, original: Original) -> RunWarning | None:
    """Return the warning for a recent file, or None if it is old or the fit ends before its late counts."""
    if original.read_on is None or not is_fresh(original.series, original.read_on):
        return None
    exported = min(find_stops(drop_periods_to_come(original.series, original.read_on))[-1], original.read_on)
    middles = series.start + (series.end - series.start) // 2
    is_complete = typical_share((exported - middles).astype(float)) >= COMPLETE
    if is_complete[-1]:
        return None
    to = _label_last_complete(series, int(is_complete.sum()))
    message = say(
        '"{name}" reaches to within two months of {day}, when it was read, so its last counts are probably '
        "still coming in. {advice}",
        name=series.name,
        day=format_moment(original.read_on),
        advice=_advise(to),
        to=to,
    )
    return make_warning("incomplete.by-date", message)


def _is_corrected(series: Series, original: Original) -> bool:
    """Return whether the last count is nowcast. A source may give no estimate for a small place."""
    if (nowcast := get_nowcast(series)) is None:
        return False
    return bool(nowcast.is_incomplete[-1]) or original.series.reports is not None or original.nowcast == USUAL


def warn_if_incomplete(fitted: Series, original: Original) -> RunWarning | None:
    """Return a warning if the last counts that are `fitted` may be incomplete, and nothing corrects them.

    `original` describes the file that they are from. The user's word that the counts are final outweighs
    their shape and their date, but not the file's own columns.
    """
    if fitted.has_replicates or np.isnan(fitted.value).all():
        return None
    series = take_rows(fitted, fitted.start <= fitted.start[~np.isnan(fitted.value)][-1])
    if _is_corrected(series, original):
        return None
    evidence = original.series.completeness or Completeness()
    if (shares := evidence.look_up_shares(series.start))[-1] < COMPLETE:
        return _warn_by_column(series, shares, evidence)
    if shares[-1] >= COMPLETE or original.nowcast is False or not series.dated:  # an unknown share is NaN
        return None
    return _warn_by_fall(series, original.series, evidence) or _warn_by_date(series, original)


def check_last_counts(study: Study) -> Iterator[RunWarning]:
    """Yield a warning for each of a study's case series whose last counts may be incomplete."""
    for observed, original in zip(study.problem.observed, study.config.inputs.originals, strict=True):
        if observed.counts_cases and (warning := warn_if_incomplete(observed.series, original)):
            yield warning
