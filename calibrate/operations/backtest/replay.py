"""A backtest of the data as they stood: when each period was the newest, and what was known then."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from calibrate.core.arrays import Integers
from calibrate.core.errors import InputError
from calibrate.core.messages import say
from calibrate.forecasting.nowcasts import nowcasted
from calibrate.series.completeness import COMPLETE
from calibrate.series.future import filled
from calibrate.series.reports import Reports
from calibrate.series.series import Series, label, rewind
from calibrate.study.inputs.inputs import Inputs

# Every series of a batch looks at all the others at each origin, so each is nowcast only once for a time.
_STOOD: WeakKeyDictionary[Series, dict[tuple[Any, bool], Series]] = WeakKeyDictionary()


def _stood(series: Series, time: Any, estimate: Callable[[Series], Series] | None) -> Series:
    by_time = _STOOD.setdefault(series, {})
    if (key := (time, estimate is not None)) not in by_time:
        then = rewind(series, time)
        by_time[key] = replace(estimate(then) if estimate and len(then) else then, reports=None)
    return by_time[key]


def observed_at(inputs: Inputs, number: int, time: Any) -> Series:
    """That [[observe]] table's series as it stood, with its nowcast if the table asks for one."""
    is_nowcast = inputs.is_nowcast(number)
    estimate = (lambda series: inputs.nowcasted(number, series)) if is_nowcast else None
    return filled(_stood(inputs.originals[number].series, time, estimate))


def others_at(inputs: Inputs, time: Any) -> list[Series]:
    """The series of other places, but for those that could not be nowcast yet."""
    others, estimate = [], nowcasted if inputs.is_nowcast(0) else None
    for other in inputs.whole_others:
        with suppress(InputError):
            others.append(_stood(other, time, estimate) if other.reports else other)
    return others


def _newest(reports: Reports) -> tuple[Any, Any]:
    """Each time at which the data can be seen, and the start of the newest period that was over by then."""
    if (arrivals := reports.arrivals) is not None:
        times = arrivals.edges[arrivals.edges >= arrivals.times.min()]
        rows = np.searchsorted(reports.end, times, "right") - 1
    else:
        times = reports.times
        is_over = np.logical_or.accumulate(reports.is_listed, axis=1) & (reports.end[:, None] <= times)
        rows = np.max(is_over * np.arange(1, len(is_over) + 1)[:, None], axis=0) - 1
    return times[rows >= 0], reports.start[rows[rows >= 0]]


def list_replay_times(reports: Reports, whole: Series) -> dict[int, Any]:
    """Return, for each row of `whole` that was ever the newest period, the first time at which it was."""
    times, starts = _newest(reports)
    rows, firsts = np.unique(np.searchsorted(whole.start, starts), return_index=True)
    return dict(zip(rows.tolist(), times[firsts], strict=True))


def find_obstacle(inputs: Inputs, time: Any) -> InputError | None:
    """Return why the first series cannot be seen as it stood then, as when a nowcast lacks reports."""
    try:
        observed_at(inputs, 0, time)
    except InputError as error:
        return error
    return None


@dataclass
class Replay:
    """Chooses the origins of each series that has reports, and collects what the user should know of them."""

    _skipped: list[Any] = field(default_factory=list)
    _incomplete: list[Any] = field(default_factory=list)
    _has_final_others: bool = False

    def times(self, inputs: Inputs, whole: Series, candidates: Integers) -> dict[int, Any]:
        """By the row of each origin, the first time at which that was the newest."""
        assert whole.reports is not None
        section, seen = inputs.spec.backtest, list_replay_times(whole.reports, whole)
        rows = list(seen)
        usable, error = [row for row in candidates.tolist() if row in seen], None
        while usable and (error := find_obstacle(inputs, seen[usable[0]])):
            del usable[0]
        if not usable:
            raise error or InputError(
                "no origin from {first} to {last} is the newest period of a download. The times of report "
                'run from {earliest} to {latest}; check "from" and "to".',
                "invalid-data",
                inputs.path,
                "[backtest]",
                first=label(whole.end[candidates[0]]),
                last=label(whole.end[candidates[-1]]),
                earliest=label(whole.reports.times[0]),
                latest=label(whole.reports.times[-1]),
            )
        if len(rows) > 1 and (usual := int(np.median(np.diff(rows)))) > 1:  # downloads are rarer than periods
            chosen = usable[:: -(-section.every // usual)]
        else:
            due = candidates[candidates >= usable[0]][:: section.every].tolist()
            chosen = [row for row in due if row in seen]
            self._skipped += [whole.end[row] for row in due if row not in seen]
        if whole.completeness is not None:
            targets = np.arange(chosen[0] + 1, min(chosen[-1] + section.horizons + 1, len(whole)))
            self._incomplete += list(
                whole.start[targets[whole.completeness.look_up_shares(whole.start)[targets] < COMPLETE]]
            )
        self._has_final_others |= any(other.reports is None for other in inputs.whole_others)
        return {row: seen[row] for row in chosen}

    def _notes(self) -> Sequence[str]:
        notes = []
        if self._skipped:
            notes.append(
                say(
                    "origins that are left out, since no download has their period as its newest: {count}, "
                    "the first on {day}.",
                    count=len(self._skipped),
                    day=label(min(self._skipped)),
                )
            )
        if self._incomplete:
            notes.append(
                say(
                    "the latest counts are still incomplete from {day} on, so their forecasts are scored "
                    'against too little. End the backtest earlier with "to".',
                    day=label(min(self._incomplete)),
                )
            )
        if self._has_final_others:
            notes.append(
                say(
                    "the series of other places have no times of report, so each origin sees their final "
                    "counts, and the scores may be too good."
                )
            )
        return notes

    def show_notes(self) -> None:
        for note in self._notes():
            warnings.warn(note, stacklevel=2)
