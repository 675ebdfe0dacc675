"""The warning that a fit ends in counts that are still coming in, and takes them as final."""

from collections.abc import Iterator

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.messages import Message, say
from calibrate.forecasting.nowcasts import drop_periods_to_come, is_fresh
from calibrate.forecasting.nowcasts.usual_delays import typical_share
from calibrate.series.completeness import COMPLETE, Completeness, sudden_fall
from calibrate.series.incomplete import nowcast_of
from calibrate.series.series import Series, label, stops, subset
from calibrate.spec.series import USUAL
from calibrate.study.inputs.originals import Original
from calibrate.study.study import Study

# A period is fresh for so long after its end. Later it is still filling up, and at last it has settled.
_FRESH, _FILLING, _SETTLED = (np.timedelta64(days, "D") for days in (14, 21, 56))


def _by_file(series: Series, shares: Floats, evidence: Completeness) -> Message:
    first = len(series) - int(np.argmin(np.append(shares[::-1] < COMPLETE, False)))
    details = {
        "name": series.name,
        "day": label(series.start[first]),
        "column": evidence.column,
        "share": round(100 * shares[-1]),
        "to": label(series.start[max(first - 1, 0)]),
    }
    if evidence.remedy:  # a stored warning keeps one template, so each is whole
        return say(
            'The counts of "{name}" are incomplete from {day} on: by the column "{column}", the last is only '
            "about {share}% of its final value. The fit takes them as final, so the effective number falls "
            "at the end and a forecast is too low. In [[observe]], correct them with {remedy}, or leave them "
            "out with to = {to}.",
            remedy=evidence.remedy,
            **details,
        )
    return say(
        'The counts of "{name}" are incomplete from {day} on: by the column "{column}", the last is only '
        "about {share}% of its final value. The fit takes them as final, so the effective number falls at "
        "the end and a forecast is too low. In [[observe]], leave them out with to = {to}.",
        **details,
    )


def _by_shape(series: Series, whole: Series, evidence: Completeness) -> Message | None:
    """Return the warning for a sudden fall at the end of the file, if there is one."""
    later = whole.is_known & (whole.start > series.start[-1])
    if later.any() and (
        whole.end[later][-1] - series.end[-1] >= _FILLING or np.any(whole.value[later] > series.value[-1])
    ):
        return None
    is_dated = evidence.downloaded is not None and evidence.downloaded >= series.start[-1]
    age = evidence.downloaded - series.end[-1] if is_dated else None
    if age is not None and age > _SETTLED:
        return None
    if (
        fall := sudden_fall(subset(whole, whole.start <= series.start[-1]), age is not None and age <= _FRESH)
    ) is None:
        return None
    fallen = series.end[min(len(np.trim_zeros(series.value, "b")), len(series) - 1)]
    first = int(np.searchsorted(series.end, fallen - _FILLING, "right"))
    return say(
        '"{name}" ends {share}% below its trend, as counts do that are still coming in. If these are, the '
        "effective number falls at the end and a forecast is too low. In [[observe]], set report_time if the "
        'file says when each case became known, or else nowcast = "usual"; or leave them out with to = {to}. '
        "If the counts are final, set nowcast = false.",
        name=series.name,
        share=int(100 * (1 - fall[0] / fall[1])),
        to=label(series.start[max(first - 1, 0)]),
    )


def _by_date(series: Series, original: Original) -> Message | None:
    """Return the warning for a recent file, unless the fit ends before the late counts."""
    if original.read_on is None or not is_fresh(original.series, original.read_on):
        return None
    exported = min(stops(drop_periods_to_come(original.series, original.read_on))[-1], original.read_on)
    middles = series.start + (series.end - series.start) // 2
    is_complete = typical_share((exported - middles).astype(float)) >= COMPLETE
    if is_complete[-1]:
        return None
    return say(
        '"{name}" reaches to within two months of {day}, when it was read, so its last counts are probably '
        "still coming in. If they are, the effective number falls at the end and a forecast is too low. In "
        "[[observe]], set report_time if the file says when each case became known, or else nowcast = "
        '"usual"; or leave them out with to = {to}. If the counts are final, set nowcast = false.',
        name=series.name,
        day=label(original.read_on),
        to=label(series.start[max(int(is_complete.sum()) - 1, 0)]),
    )


def _is_corrected(series: Series, original: Original) -> bool:
    """Return whether the last count is nowcast. A source may give no estimate for a small place."""
    if (nowcast := nowcast_of(series)) is None:
        return False
    return bool(nowcast.is_incomplete[-1]) or original.series.reports is not None or original.nowcast == USUAL


def incomplete(fitted: Series, original: Original) -> Message | None:
    """Return the warning if the last counts that are `fitted` may be incomplete, and nothing corrects them.

    The user's word that the counts are final outweighs their shape and date, but not the file's columns.
    """
    if fitted.has_replicates or np.isnan(fitted.value).all():
        return None
    series = subset(fitted, fitted.start <= fitted.start[~np.isnan(fitted.value)][-1])
    if _is_corrected(series, original):
        return None
    evidence = original.series.completeness or Completeness()
    if (shares := evidence.of(series))[-1] < COMPLETE:
        return _by_file(series, shares, evidence)
    if shares[-1] >= COMPLETE or original.nowcast is False or not series.dated:
        return None
    return _by_shape(series, original.series, evidence) or _by_date(series, original)


def of_study(study: Study) -> Iterator[Message]:
    for observed, original in zip(study.problem.observed, study.config.inputs.originals, strict=True):
        if observed.counts_cases and (message := incomplete(observed.series, original)):
            yield message
