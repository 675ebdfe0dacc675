"""A replay is a backtest of the data as they stood, at each time when a period was the newest."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from calibrate.core.arrays import Integers
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say, say_counted
from calibrate.forecasting.nowcasts import attach_nowcast
from calibrate.series.completeness import COMPLETE
from calibrate.series.future import fill_gaps
from calibrate.series.reports import Reports
from calibrate.series.series import Series, format_moment, rewind
from calibrate.study.inputs.inputs import Inputs, name_observe_table
from calibrate.study.inputs.nowcasting import add_nowcast, wants_nowcast

# Every series of a batch looks at all the others at each origin, so each is nowcast only once for a time.
_REWOUND: WeakKeyDictionary[Series, dict[tuple[Any, bool], Series]] = WeakKeyDictionary()


def _rewind_once(series: Series, time: Any, estimate: Callable[[Series], Series] | None) -> Series:
    """Return a series as it stood at a time, nowcast by `estimate` if that is given, and remember it."""
    by_time = _REWOUND.setdefault(series, {})
    if (key := (time, estimate is not None)) not in by_time:
        then = rewind(series, time)
        by_time[key] = replace(estimate(then) if estimate and len(then) else then, reports=None)
    return by_time[key]


def rewind_observed(inputs: Inputs, number: int, time: Any) -> Series:
    """Return an observed series, counted from 0, as it stood at a time, with any nowcast that it asks for."""
    section, estimate = inputs.spec.observe[number], None
    if wants_nowcast(section, inputs.as_read[number]):
        estimate = partial(add_nowcast, section, place=name_observe_table(number))
    with at(inputs.path):
        return fill_gaps(_rewind_once(inputs.originals[number].series, time, estimate))


def rewind_others(inputs: Inputs, time: Any) -> list[Series]:
    """Return the series of other places as they stood at a time, less any that could not be nowcast yet."""
    others, estimate = (
        [],
        attach_nowcast if wants_nowcast(inputs.spec.observe[0], inputs.as_read[0]) else None,
    )
    for other in inputs.others_as_read:
        with suppress(InputError):
            others.append(_rewind_once(other, time, estimate) if other.reports else other)
    return others


def _find_newest_periods(reports: Reports) -> tuple[Any, Any]:
    """Return each time at which the data can be seen, and the start of the newest period over by then."""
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
    times, starts = _find_newest_periods(reports)
    rows, firsts = np.unique(np.searchsorted(whole.start, starts), return_index=True)
    return dict(zip(rows.tolist(), times[firsts], strict=True))


def find_obstacle(inputs: Inputs, time: Any) -> InputError | None:
    """Return why the first series cannot be rewound to a time, such as too few reports, or None if it can."""
    try:
        rewind_observed(inputs, 0, time)
    except InputError as error:
        return error
    return None


@dataclass
class Replay:
    """A replay chooses the origins of each series that has reports, and collects caveats for the user."""

    _skipped: list[Any] = field(default_factory=list)
    _incomplete: list[Any] = field(default_factory=list)
    _has_final_others: bool = False

    def choose_times(self, inputs: Inputs, whole: Series, candidates: Integers) -> dict[int, Any]:
        """Return the origins chosen among the rows `candidates`, each with the time at which it is seen."""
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
                first=format_moment(whole.end[candidates[0]]),
                last=format_moment(whole.end[candidates[-1]]),
                earliest=format_moment(whole.reports.times[0]),
                latest=format_moment(whole.reports.times[-1]),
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
        self._has_final_others |= any(other.reports is None for other in inputs.others_as_read)
        return {row: seen[row] for row in chosen}

    def warn_of_limits(self) -> None:
        """Warn of origins that were left out, and of anything that makes the scores misleading."""
        notes = []
        if self._skipped:
            notes.append(
                say_counted(
                    "{count} origin, on {day}, is left out, since no download has its period as the newest.",
                    "{count} origins are left out, since no download has their period as the newest. The "
                    "first is on {day}.",
                    count=len(self._skipped),
                    day=format_moment(min(self._skipped)),
                )
            )
        if self._incomplete:
            notes.append(
                say(
                    "the latest counts are still incomplete from {day} on, so their forecasts are scored "
                    'against too little. End the backtest earlier with "to".',
                    day=format_moment(min(self._incomplete)),
                )
            )
        if self._has_final_others:
            notes.append(
                say(
                    "the series of other places have no times of report, so each origin sees their final "
                    "counts, and the scores may be too good."
                )
            )
        for note in notes:
            warnings.warn(note, stacklevel=2)
