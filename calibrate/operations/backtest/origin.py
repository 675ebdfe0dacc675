"""An origin is a date to forecast from. The files of its job end there, so it cannot see what came later."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.operations.backtest.replay import (
    rewind_observed,
    rewind_others,
)
from calibrate.operations.jobs import Job
from calibrate.series.future import copy_columns, make_next_periods
from calibrate.series.incomplete import COLUMNS, get_nowcast
from calibrate.series.series import Series, format_moment, rewind, take_rows
from calibrate.spec.changes import ParameterChange
from calibrate.spec.config import DeriveSection
from calibrate.spec.document import REMOVE, Default
from calibrate.storage.stored_inputs import pack_backtest_inputs
from calibrate.study.inputs.inputs import Inputs
from calibrate.study.inputs.others import align_others
from calibrate.study.inputs.periods import find_latest_start
from calibrate.study.inputs.reading import learn_usual
from calibrate.study.loading import Config


@dataclass(frozen=True)
class Origin:
    """An origin is the last period of one series that a fit sees.

    Attributes:
        name: The name of the series in the backtest's results.
        whole: The first series with all its periods, also those after the origin.
        index: The row of `whole` that is the origin.
        horizons: The number of periods to forecast.
        tested: The number tested in each row of a binomial series, or None unless it varies.
        seen: In a replay, the time at which the origin was the newest period. Otherwise None.
    """

    name: str
    config: Config
    whole: Series
    index: int
    horizons: int
    tested: Floats | None = None
    seen: Any = None

    @property
    def is_replay(self) -> bool:
        """Return whether the fit sees the counts as they stood at the time, and not the final counts."""
        return self.seen is not None

    @property
    def label(self) -> str:
        """Return the last day of the origin's period, as text."""
        return format_moment(self.whole.end[self.index])

    @property
    def outcomes(self) -> Floats:
        """Return the values of `whole` that a forecast can be scored against, or NaN for a rough nowcast."""
        nowcast = get_nowcast(self.whole)
        return np.where(nowcast.is_rough, np.nan, self.whole.value) if nowcast else self.whole.value

    def recall_history(self) -> Series:
        """Return the first series from the start of its file to the origin. A replay nowcasts it as then."""
        if self.is_replay:
            return rewind_observed(self.config.inputs, 0, self.seen)
        return take_rows(self.whole, np.arange(len(self.whole)) <= self.index)

    def recall_others(self) -> list[Series]:
        """Return the series of other places as known at the origin, in the periods of its history."""
        inputs = self.config.inputs
        others = rewind_others(inputs, self.seen) if self.is_replay else inputs.others_as_read
        return align_others(inputs, self.recall_history(), others)


def drop_nowcast_columns(series: Series) -> Series:
    """Return a series with only the columns that are known beforehand, such as the number tested."""
    return replace(
        series, columns={name: cells for name, cells in series.columns.items() if name not in COLUMNS}
    )


def _rewind_later_series(inputs: Inputs, number: int, seen: Any) -> Series:
    """Return a series other than the first as it stood at the time `seen`, up to its own `to`."""
    eligible = inputs.eligible[number]
    if inputs.originals[number].series.reports is None:
        return eligible
    series = rewind_observed(inputs, number, seen)
    return take_rows(series, series.start <= eligible.start[-1])


def _find_starts(config: Config, history: Series) -> list[Any]:
    """Return the start of the first period that an origin with this `history` fits, for each series."""
    starts = [series.start[0] for series in config.inputs.eligible]
    starts[0] = max(starts[0], history.start[0])
    if (window := config.spec.window) is None:
        return starts
    if config.spec.latest and history.is_known.any():
        opening = find_latest_start(history, window)
    else:
        opening = np.unique(history.start)[-window:][0]
    return [max(start, opening) for start in starts]


def _list_changes(origin: Origin, first_start: Any) -> dict[str, Any]:
    """Return the changes that fit a config to one origin, whose fitted periods begin at `first_start`."""
    spec, inputs = origin.config.spec, origin.config.inputs
    backtest = dict.fromkeys(("from", "to", "every"), REMOVE) | {
        "horizons": origin.horizons,
        "window": spec.window,
    }
    changes: dict[str, Any] = {"backtest": backtest}
    if spec.window is not None:
        if any(section.delay is not None for section in spec.observe):
            # The config's own lead before its data leaves time for the infections behind the first reports.
            first_start = first_start - (
                min(series.start[0] for series in inputs.series) - inputs.clock.origin
            )
        changes["start"] = format_moment(first_start)
        # A delay with no date counts from the config's own start, which the window has moved.
        changes["change"] = {
            number: {"from": Default(format_moment(inputs.clock.origin))}
            for number, change in enumerate(spec.change)
            if isinstance(change, ParameterChange) and change.delay is not None
        }
    # The dates of a derived quantity may lie outside the fit, and a backtest reports no such quantity.
    changes["derive"] = {
        name: dict.fromkeys(("at", "from", "to"), REMOVE)
        for name, entry in origin.config.document.spec.derive.items()
        if isinstance(entry, DeriveSection)
    }
    return changes | {"sampler": {"cores": REMOVE}}


def make_job(origin: Origin) -> Job:
    """Return the job that fits the data as they were known at an origin.

    The first series goes on to the origin, whatever its `to`. The others keep their `to`, if it is earlier.
    """
    config, inputs, history = origin.config, origin.config.inputs, origin.recall_history()
    last, starts = history.end[-1], _find_starts(config, history)
    seen = origin.seen if origin.is_replay else last
    known = [history, *(_rewind_later_series(inputs, number, seen) for number in range(1, len(starts)))]
    fitted = [
        take_rows(series, (series.start >= start) & (series.end <= last))
        for series, start in zip(known, starts, strict=True)
    ]
    covariates = {}
    for name, covariate in inputs.covariates.items():
        if config.spec.covariates[name].usual:
            covariates[name] = learn_usual(inputs, name, history, origin.recall_others(), min(starts))
        else:
            rewound = rewind(covariate, seen)
            covariates[name] = take_rows(rewound, rewound.end <= last)
    planned = drop_nowcast_columns(origin.whole)
    ahead = copy_columns(planned, make_next_periods(fitted[0], origin.horizons)) if planned.columns else None
    return Job(pack_backtest_inputs(config, fitted, covariates, ahead, **_list_changes(origin, min(starts))))
