"""The dates to forecast from. Each has a job whose files end there, so that it cannot see what came later."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats, Integers
from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.model.symbolic.expressions import mentioned, names_in
from calibrate.operations.backtest.replay import (
    Replay,
    find_obstacle,
    list_replay_times,
    observed_at,
    others_at,
)
from calibrate.operations.jobs import Job
from calibrate.operations.projection import known_part
from calibrate.results.failures import make_reason
from calibrate.results.summaries.many_fits import FailedFit
from calibrate.series.future import filled, following, with_columns_of
from calibrate.series.incomplete import COLUMNS, nowcast_of
from calibrate.series.series import Series, averaged, label, rewind, subset
from calibrate.spec.config import BacktestSection
from calibrate.storage.stored_run import standalone
from calibrate.study.batches.members import BatchSeriesList
from calibrate.study.inputs.inputs import Inputs, latest_opening, span
from calibrate.study.loading import Config
from calibrate.study.sections.observe import observations

# Periods before the first origin, so that growth shows.
_FEWEST_PERIODS = 8


@dataclass(frozen=True)
class Origin:
    """`index` is the last row of `whole` that the fit sees. `tested` is that of a binomial series.

    In a replay, `seen` is the time at which that row was the newest.
    """

    name: str
    config: Config
    whole: Series
    index: int
    tested: Floats | None = None
    seen: Any = None

    @property
    def is_replay(self) -> bool:
        return self.seen is not None

    @property
    def history(self) -> Series:
        """The first series, from the start of its file to the origin."""
        if self.is_replay:
            return observed_at(self.config.inputs, 0, self.seen)
        return subset(self.whole, np.arange(len(self.whole)) <= self.index)

    @property
    def others(self) -> list[Series]:
        """The series of other places, in the periods of `history`."""
        inputs = self.config.inputs
        others = others_at(inputs, self.seen) if self.is_replay else inputs.whole_others
        return inputs.others_beside(self.history, others)

    @property
    def outcomes(self) -> Floats:
        """The values of `whole` that a forecast can be scored against. A rough nowcast is none."""
        nowcast = nowcast_of(self.whole)
        return np.where(nowcast.is_rough, np.nan, self.whole.value) if nowcast else self.whole.value

    @cached_property
    def job(self) -> Job:
        return _job(self)

    @property
    def label(self) -> str:
        return label(self.whole.end[self.index])


def _indices(config: Config, whole: Series) -> Integers:
    """All rows that can be origins. Of a period with replicates, the last."""
    section, chosen = config.spec.backtest, config.inputs.eligible[0]
    last_rows = np.flatnonzero(np.append(whole.opens_period[1:], True))
    known, whole = known_part(whole).opens_period.sum(), averaged(whole)
    first = int(np.searchsorted(whole.start, chosen.start[0]))
    fewest = 3 if section.first else config.spec.window or _FEWEST_PERIODS
    keep = np.arange(len(whole)) >= first + fewest - 1
    with at(config.path, "[backtest]"):
        if section.first is not None:
            keep &= whole.end >= span(section.first, whole.dated)[0]
        keep &= (
            whole.start <= span(section.to, whole.dated)[1] if section.to else whole.start < chosen.start[-1]
        )
        keep[known - 1 :] = False
        if not keep.any():
            raise InputError(
                "there is no origin with data both before and after it. The series runs from {time} to "
                '{other_time}; check "from", "to" and "window".',
                "invalid-data",
                time=label(chosen.start[0]),
                other_time=label(whole.end[-1]),
            )
    return last_rows[keep]


def _undated(entry: Any) -> Any:
    """The dates of a derived quantity may lie outside a fit, and a backtest reports none of it."""
    if not isinstance(entry, dict):
        return entry
    return {key: value for key, value in entry.items() if key not in ("at", "from", "to")}


def _as_it_stood(inputs: Inputs, number: int, seen: Any) -> Series:
    """A series other than the first, up to its own `to`."""
    eligible = inputs.eligible[number]
    if inputs.originals[number].series.reports is None:
        return eligible
    series = observed_at(inputs, number, seen)
    return subset(series, series.start <= eligible.start[-1])


def _covariate_at(covariate: Series, seen: Any, last: Any) -> Series:
    covariate = rewind(covariate, seen)
    return subset(covariate, covariate.end <= last)


def _without_nowcast(series: Series) -> Series:
    """The columns that are left are known beforehand, as the number tested is."""
    return replace(
        series, columns={name: each for name, each in series.columns.items() if name not in COLUMNS}
    )


def _job(origin: Origin) -> Job:
    """The first series goes on to the origin, whatever its `to`. The others keep theirs, if it is earlier."""
    config, whole = origin.config, origin.history
    inputs, section = config.inputs, config.spec.backtest
    last, keys = whole.end[-1], dict[str, Any](backtest={"horizons": section.horizons})
    seen, firsts = origin.seen if origin.is_replay else last, [cases.start[0] for cases in inputs.eligible]
    firsts[0] = max(firsts[0], whole.start[0])
    lead_in = min(cases.start[0] for cases in inputs.series) - inputs.clock.origin
    if (window := config.spec.window) is not None:
        has_delay = any(observe.delay is not None for observe in config.spec.observe)
        lead_in *= has_delay  # for the infections behind the first reports
        opening = np.unique(whole.start)[-window:][0]
        if config.spec.latest and whole.is_known.any():
            opening = latest_opening(whole, window)
        firsts = [max(first, opening) for first in firsts]
        keys["start"], keys["backtest"]["window"] = label(min(firsts) - lead_in), window
        # A delay with no date counts from the config's own start.
        keys["change"] = [
            {"from": label(inputs.clock.origin), **change}
            if "delay" in change and "move" not in change
            else change
            for change in config.content.get("change", [])
        ]
    beside = [_as_it_stood(inputs, number, seen) for number in range(1, len(firsts))]
    series = [
        subset(cases, (cases.start >= first) & (cases.end <= last))
        for cases, first in zip([whole, *beside], firsts, strict=True)
    ]
    covariates = {
        name: inputs.usual(name, whole, origin.others, min(firsts))
        if config.spec.covariates[name].usual
        else _covariate_at(covariate, seen, last)
        for name, covariate in inputs.covariates.items()
    }
    sampler = {key: value for key, value in config.content.get("sampler", {}).items() if key != "cores"}
    if any(isinstance(entry, dict) for entry in config.content.get("derive", {}).values()):
        keys["derive"] = {name: _undated(entry) for name, entry in config.content["derive"].items()}
    planned = _without_nowcast(origin.whole)
    ahead = with_columns_of(planned, following(series[0], section.horizons)) if planned.columns else None
    return Job(standalone(config, series, covariates, ahead, False, **keys, sampler=sampler))


def _tested(config: Config, whole: Series) -> Floats | None:
    """Where it varies from period to period."""
    series = [whole, *config.inputs.series[1:]]
    return (
        observations(config.inputs, config.model, series)[0].tested
        if _without_nowcast(whole).columns
        else None
    )


def _warn_of_moving_start(config: Config) -> None:
    written = [text for change in config.spec.change for text in change.expressions.values()]
    used = names_in(*config.base_model.derivatives.values()).union(*map(mentioned, written))
    if config.spec.window and "t" in used:
        warnings.warn(
            say(
                "[backtest] window moves t = 0 to each window's start, and this model depends on t, so a "
                "season would move with it. Write the season in a [[change]] with day_of_year, or remove "
                "window."
            ),
            stacklevel=2,
        )


def _replayed(origin: Origin) -> Origin:
    """Without the earliest periods, if their first cases came later. The numbers tested are those of then."""
    whole, tested = origin.whole, origin.tested
    assert whole.reports is not None
    if first := int(np.searchsorted(whole.start, whole.reports.until(origin.seen).start[0])):
        origin = replace(
            origin, whole=subset(whole, np.arange(first, len(whole))), index=origin.index - first
        )
    if tested is not None and (then := _tested(origin.config, origin.history)) is not None:
        origin = replace(origin, tested=np.append(then, tested[first + len(then) :]))
    return origin


def _of_series(name: str | None, config: Config, replay: Replay) -> list[Origin]:
    inputs = config.inputs
    whole = filled(inputs.whole[0] if inputs.whole[0].reports else inputs.estimated[0])
    name, tested, candidates = name or whole.name, _tested(config, whole), _indices(config, whole)
    if whole.reports is None:
        return [
            Origin(name, config, whole, int(i), tested) for i in candidates[:: config.spec.backtest.every]
        ]
    times = replay.times(inputs, whole, candidates)
    return [_replayed(Origin(name, config, whole, index, tested, seen)) for index, seen in times.items()]


def origins(all_series: BatchSeriesList) -> tuple[list[Origin], list[FailedFit]]:
    """With the series of a batch that could not be set up."""
    if (file := all_series.config.spec).window and file.introduction:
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
            config = all_series.config_of(batch_series)
            if not config.spec.observe:
                raise InputError(
                    "there is no series to forecast. Add an [[observe]] table.", "missing", config.path
                )
            of_series = _of_series(batch_series.name if file.batch else None, config, replay)
            _ = of_series[0].job  # what is wrong with it is wrong with all
            planned += of_series
        except InputError as error:
            errors.append(error)
            failures.append(FailedFit(series=batch_series.name, origin=None, reason=make_reason(error)))
    if not planned:
        raise errors[0]
    replay.show_notes()
    return planned, failures


def recent_origins(config: Config, count: int, every: int, horizons: int) -> list[Origin]:
    """Return the latest `count` origins of one series, or as many as have enough periods before them.

    If the user's file had times of report, each origin sees the counts as they stood then.
    """
    section = BacktestSection(window=config.spec.backtest.window, horizons=horizons)
    config = replace(config, spec=config.spec.model_copy(update={"backtest": section}))
    whole = known_part(filled(config.inputs.history))
    last_rows = np.flatnonzero(np.append(whole.opens_period[1:], True))
    last_rows = last_rows[whole.start[last_rows] >= config.inputs.eligible[0].start[0]]
    if (nowcast := nowcast_of(whole)) is not None:  # the last origin needs an outcome
        last_rows = last_rows[last_rows <= np.flatnonzero(~nowcast.is_rough).max(initial=0)]
    candidates = last_rows[(config.spec.window or _FEWEST_PERIODS) - 1 : -1].tolist()
    reports, tested = config.inputs.originals[0].series.reports, _tested(config, whole)
    if reports is None or tested is not None:
        return [
            Origin(whole.name, config, whole, index, tested) for index in candidates[::-every][:count][::-1]
        ]
    seen = list_replay_times(reports, whole)
    candidates = [index for index in candidates if index in seen]
    while candidates and find_obstacle(config.inputs, seen[candidates[0]]):
        del candidates[0]
    whole = replace(whole, reports=reports)
    return [
        _replayed(Origin(whole.name, config, whole, index, seen=seen[index]))
        for index in candidates[::-every][:count][::-1]
    ]
