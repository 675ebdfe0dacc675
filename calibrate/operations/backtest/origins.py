"""The origins of a backtest are chosen here: those of [backtest], or the latest ones for a track record."""

import warnings
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.model.symbolic.expressions import collect_names, read_names
from calibrate.operations.backtest.origin import Origin, drop_nowcast_columns, make_job
from calibrate.operations.backtest.replay import (
    Replay,
    find_obstacle,
    list_replay_times,
)
from calibrate.operations.projection import drop_trailing_missing
from calibrate.results.failures import make_reason
from calibrate.results.summaries.many_fits import FailedFit
from calibrate.series.future import fill_gaps
from calibrate.series.incomplete import get_nowcast
from calibrate.series.series import Series, average_replicates, format_moment, take_rows
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.inputs.inputs import parse_config_time
from calibrate.study.loading import Config
from calibrate.study.sections.observe import observe_all_series

# The first origin has at least this many periods to fit, so that growth shows.
_FEWEST_PERIODS = 8


def _list_candidates(config: Config, whole: Series) -> Integers:
    """Return the rows of `whole` that can be origins. A period with replicates counts by its last row."""
    section, eligible = config.spec.backtest, config.inputs.eligible[0]
    last_rows = np.flatnonzero(np.append(whole.opens_period[1:], True))
    known, whole = drop_trailing_missing(whole).opens_period.sum(), average_replicates(whole)
    first = int(np.searchsorted(whole.start, eligible.start[0]))
    fewest = 3 if section.first else config.spec.window or _FEWEST_PERIODS
    keep = np.arange(len(whole)) >= first + fewest - 1
    with at(config.path, "[backtest]"):
        if section.first is not None:
            keep &= whole.end >= parse_config_time(section.first, whole.dated)[0]
        keep &= (
            whole.start <= parse_config_time(section.to, whole.dated)[1]
            if section.to
            else whole.start < eligible.start[-1]
        )
        keep[known - 1 :] = False
        if not keep.any():
            raise InputError(
                "there is no origin with data both before and after it. The series runs from {time} to "
                '{other_time}; check "from", "to" and "window".',
                "invalid-data",
                time=format_moment(eligible.start[0]),
                other_time=format_moment(whole.end[-1]),
            )
    return last_rows[keep]


def _count_tested(config: Config, whole: Series) -> Floats | None:
    """Return the number tested in each row of a binomial series, or None unless a column gives it."""
    if not drop_nowcast_columns(whole).columns:
        return None
    return observe_all_series(config.inputs, config.model, [whole, *config.inputs.series[1:]])[0].tested


def _warn_of_moving_start(config: Config) -> None:
    """Warn if a window moves t = 0 in a model that depends on t."""
    written = [text for change in config.spec.change for text in change.expressions.values()]
    used = collect_names(*config.base_model.derivatives.values()).union(*map(read_names, written))
    if config.spec.window and "t" in used:
        warnings.warn(
            say(
                "[backtest] window moves t = 0 to each window's start, and this model depends on t, so a "
                "season would move with it. Write the season in a [[change]] with day_of_year, or remove "
                "window."
            ),
            stacklevel=2,
        )


def _rewind_origin(origin: Origin) -> Origin:
    """Return a replayed origin without the early periods not yet on record, and with the tests known then."""
    whole, tested = origin.whole, origin.tested
    assert whole.reports is not None
    if first := int(np.searchsorted(whole.start, whole.reports.rewind(origin.seen).start[0])):
        origin = replace(
            origin, whole=take_rows(whole, np.arange(first, len(whole))), index=origin.index - first
        )
    if tested is not None and (then := _count_tested(origin.config, origin.recall_history())) is not None:
        origin = replace(origin, tested=np.append(then, tested[first + len(then) :]))
    return origin


def _choose_origins(name: str | None, config: Config, replay: Replay) -> list[Origin]:
    """Return the origins of one series, called `name` or else as in its file. Any reports are replayed."""
    inputs, section = config.inputs, config.spec.backtest
    whole = fill_gaps(inputs.as_read[0] if inputs.as_read[0].reports else inputs.completed[0])
    tested, candidates = _count_tested(config, whole), _list_candidates(config, whole)
    template = Origin(name or whole.name, config, whole, 0, section.horizons, tested)
    if whole.reports is None:
        return [replace(template, index=index) for index in candidates[:: section.every].tolist()]
    times = replay.choose_times(inputs, whole, candidates)
    return [_rewind_origin(replace(template, index=index, seen=seen)) for index, seen in times.items()]


def plan_origins(all_series: BatchSeriesList) -> tuple[list[Origin], list[FailedFit]]:
    """Return the origins of all series, and the failures of those series that could not be set up."""
    if (spec := all_series.config.spec).window and spec.introduction:
        raise InputError(
            'a window starts each fit afresh, so it has no time of introduction. Remove "window" or "start".',
            "conflict",
            all_series.config.path,
            "[backtest] window",
        )
    _warn_of_moving_start(all_series.config)
    planned, failures, errors, replay = [], [], [], Replay()
    for batch_series in all_series.all:
        try:
            config = all_series.read_member_config(batch_series)
            if not config.spec.observe:
                raise InputError(
                    "there is no series to forecast. Add an [[observe]] table.", "missing", config.path
                )
            chosen = _choose_origins(batch_series.name if spec.batch else None, config, replay)
            make_job(chosen[0])  # a fault in the first job would be in all of them
            planned += chosen
        except InputError as error:
            errors.append(error)
            failures.append(FailedFit(series=batch_series.name, origin=None, reason=make_reason(error)))
    if not planned:
        raise errors[0]
    replay.warn_of_limits()
    return planned, failures


def plan_recent_origins(config: Config, count: int, every: int, horizons: int) -> list[Origin]:
    """Return the latest `count` origins of one series, or as many as have enough periods before them.

    If the user's file had times of report, each origin sees the counts as they stood then.
    """
    whole = drop_trailing_missing(fill_gaps(config.inputs.history))
    last_rows = np.flatnonzero(np.append(whole.opens_period[1:], True))
    last_rows = last_rows[whole.start[last_rows] >= config.inputs.eligible[0].start[0]]
    if (nowcast := get_nowcast(whole)) is not None:  # the last origin needs an outcome
        last_rows = last_rows[last_rows <= np.flatnonzero(~nowcast.is_rough).max(initial=0)]
    candidates = last_rows[(config.spec.window or _FEWEST_PERIODS) - 1 : -1].tolist()
    reports, tested = config.inputs.originals[0].series.reports, _count_tested(config, whole)
    template = Origin(whole.name, config, whole, 0, horizons, tested)
    if reports is None or tested is not None:
        return [replace(template, index=index) for index in candidates[::-every][:count][::-1]]
    seen = list_replay_times(reports, whole)
    candidates = [index for index in candidates if index in seen]
    while candidates and find_obstacle(config.inputs, seen[candidates[0]]):
        del candidates[0]
    template = replace(template, whole=replace(whole, reports=reports))
    return [
        _rewind_origin(replace(template, index=index, seen=seen[index]))
        for index in candidates[::-every][:count][::-1]
    ]
