"""How a run's config has done on its own series: a backtest from the latest origins."""

import sys
import tempfile
from pathlib import Path

from calibrate.core.errors import InputError
from calibrate.core.limits import MOST_HORIZONS
from calibrate.core.messages import Message, join_messages, say
from calibrate.core.progress import Progress
from calibrate.forecasting.combination import MEMORY, Weights
from calibrate.forecasting.predictors import days_in_period
from calibrate.operations import jobs
from calibrate.operations.backtest.origins import recent_origins
from calibrate.operations.backtest.scoring import backtest
from calibrate.results.summaries.projections import TrackRecord
from calibrate.results.summaries.records import StoredMessage
from calibrate.study.loading import Config

# So that the usual number of origins covers a year, with every season in it.
_MOST_DAYS_APART = 14


def _untested(reason: Message) -> tuple[TrackRecord, Weights]:
    return TrackRecord(origins=[], horizons=[], untested=StoredMessage.of(reason)), Weights()


def track_record(
    config: Config, count: int | None, horizons: int, is_pooled: bool, cores: int | None, progress: Progress
) -> tuple[TrackRecord, Weights]:
    """From `count` origins. By default there are none, unless the forecast is combined and needs weights."""
    if count is None:
        count = MEMORY if config.spec.outlook.combine else 0
    if count < 0:
        raise InputError("origins is {count:d}. Give a whole number from 0 up.", "invalid-value", count=count)
    if not count:
        return _untested(
            say("no origins were asked for. Add {option:origins={count:d}} to test it.", count=MEMORY)
        )
    if is_pooled:
        return _untested(say("a backtest fits each series alone, and cannot pool them."))
    if config.spec.functions:
        return _untested(say("a backtest cannot use Python functions."))
    horizons = min(horizons, MOST_HORIZONS)
    possible = len(recent_origins(config, sys.maxsize, 1, horizons))
    every = max(min(possible // count, int(_MOST_DAYS_APART / days_in_period(config.inputs.history))), 1)
    if not (planned := recent_origins(config, count, every, horizons)):
        return _untested(say("the series is too short."))
    with (
        jobs.opened(None, config.spec.sampler.cores if cores is None else cores, len(planned)) as pool,
        tempfile.TemporaryDirectory(prefix="calibrate-") as folder,
    ):
        try:
            scored = backtest(config, planned, [], pool, Path(folder), progress, True)
        except InputError as error:
            return _untested(join_messages(error.message))
    summary = scored.summary
    record = TrackRecord(
        origins=list(scored.table["origin"].unique()),
        not_converged=summary.not_converged,
        failed=len(summary.failures),
        horizons=summary.horizons,
        replayed=summary.replayed,
    )
    return record, scored.weights[planned[0].name]
