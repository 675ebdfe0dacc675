"""The warning that a fit ends in counts that are still coming in, and takes them as final."""

from collections.abc import Iterator

import numpy as np

from calibrate.config.study import Study
from calibrate.core.arrays import Floats
from calibrate.core.messages import Message, say
from calibrate.data.completeness import COMPLETE, Completeness, sudden_fall
from calibrate.data.incomplete import nowcast_of
from calibrate.data.series import Series, label, subset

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
            'The counts of "{name}" are incomplete from {day} on: by the column "{column}", the last is '
            "only about {share}% of its final value. The fit takes them as final, so the effective number "
            "falls at the end and a forecast is too low. In [[observe]], correct them with {remedy}, or "
            "leave them out with to = {to}.",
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
    """Only the end of a file can be incomplete. Today's date is not used, so that a run can be repeated."""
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
        "effective number falls at the end and a forecast is too low. In [[observe]], leave them out with "
        "to = {to}, or set report_time if the file says when each case became known. If the counts are "
        "final, set nowcast = false.",
        name=series.name,
        share=int(100 * (1 - fall[0] / fall[1])),
        to=label(series.start[max(first - 1, 0)]),
    )


def incomplete(fitted: Series, whole: Series, is_said_final: bool = False) -> Message | None:
    """`fitted` is a part of `whole`. The user's word that the counts are final outweighs only their shape."""
    if nowcast_of(fitted) is not None or fitted.has_replicates or np.isnan(fitted.value).all():
        return None
    series = subset(fitted, fitted.start <= fitted.start[~np.isnan(fitted.value)][-1])
    evidence = whole.completeness or Completeness()
    if (shares := evidence.of(series))[-1] < COMPLETE:
        return _by_file(series, shares, evidence)
    if shares[-1] >= COMPLETE or is_said_final or not series.dated:
        return None
    return _by_shape(series, whole, evidence)


def of_study(study: Study) -> Iterator[Message]:
    for observed, original in zip(study.problem.observed, study.config.sources.originals, strict=True):
        if observed.counts_cases and (
            message := incomplete(observed.series, original.series, original.is_said_final)
        ):
            yield message
