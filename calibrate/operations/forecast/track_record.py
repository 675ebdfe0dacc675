"""A forecast's track record is a backtest of the run's config, from the latest origins of its series."""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_HORIZONS
from calibrate.core.messages import Message, join_messages, say
from calibrate.core.progress import Progress, ignore_progress
from calibrate.forecasting.combination import MEMORY, Weights
from calibrate.forecasting.predictors import measure_period_days
from calibrate.operations import jobs
from calibrate.operations.backtest.origins import plan_recent_origins
from calibrate.operations.backtest.scoring import backtest
from calibrate.results.summaries.projections import TrackRecord
from calibrate.results.summaries.records import StoredMessage
from calibrate.study.loading import Config

# With this spacing the usual number of origins covers a year, with every season in it.
_MOST_DAYS_APART = 14


def _leave_untested(reason: Message) -> tuple[TrackRecord, Weights]:
    """Return an empty track record that says why it is empty, with the default weights of the ensemble."""
    return TrackRecord(origins=[], horizons=[], untested=StoredMessage.from_message(reason)), Weights()


@dataclass(frozen=True)
class TrackRecordTest:
    """The user's settings say how a forecast is to be tested.

    If `origins` is None there are none, unless the forecast is combined and needs them for its weights.
    """

    origins: int | None = None
    is_pooled: bool = False
    cores: int | None = None
    progress: Progress = ignore_progress


def make_track_record(config: Config, horizons: int, test: TrackRecordTest) -> tuple[TrackRecord, Weights]:
    """Score forecasts up to `horizons` periods ahead, and return the scores and the ensemble's weights.

    It makes a fit at each origin. That is slow, so callers make all of their checks first.
    """
    count = test.origins
    if count is None:
        count = MEMORY if config.spec.outlook.combine else 0
    if count < 0:
        raise InputError("{option:origins} is {count:d}. Give a whole number from 0 up.", count=count)
    if not count:
        return _leave_untested(
            say("no origins were asked for. Add {option:origins={count:d}} to test it.", count=MEMORY)
        )
    if test.is_pooled:
        return _leave_untested(say("a backtest fits each series alone, and cannot pool them."))
    if config.spec.functions:
        return _leave_untested(say("a backtest cannot use Python functions."))
    horizons = min(horizons, MOST_HORIZONS)
    possible = len(plan_recent_origins(config, sys.maxsize, 1, horizons))
    every = max(min(possible // count, int(_MOST_DAYS_APART / measure_period_days(config.inputs.history))), 1)
    if not (planned := plan_recent_origins(config, count, every, horizons)):
        return _leave_untested(say("the series is too short."))
    cores = config.spec.sampler.cores if test.cores is None else test.cores
    with (
        jobs.open_pool(None, cores, len(planned)) as pool,
        tempfile.TemporaryDirectory(prefix="calibrate-") as folder,
    ):
        try:
            scored = backtest(config, planned, [], pool, Path(folder), test.progress, True)
        except InputError as error:
            return _leave_untested(join_messages(error.message))
    summary = scored.summary
    record = TrackRecord(
        origins=list(scored.table["origin"].unique()),
        not_converged=summary.not_converged,
        failed=len(summary.failures),
        horizons=summary.horizons,
        replayed=summary.replayed,
    )
    return record, scored.weights[planned[0].name]
