"""These records are the content of `batch.json` and `backtest.json`."""

import math

from pydantic import Field

from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.present import Present
from calibrate.results.summaries.records import Box, Json, Number, Record, RunWarning, Sentence, StoredMessage
from calibrate.results.summaries.rise import RiseSummary

CONVERGED, NOT_CONVERGED, NO_OUTBREAK, FAILED = STATUSES = (
    "converged",
    "not-converged",
    "no-outbreak",
    "failed",
)
#: The forecasters of a backtest, beside the baselines: the ODE alone, the statistical one, and their mean.
MODEL, REGRESSION, ENSEMBLE = "model", "regression", "ensemble"


class SeriesOutcome(Record):
    """This record says what became of one series of a batch.

    `folder` is relative to the batch's, and `warnings` has codes. `observed` and `fitted` are not stored:
    they are the curves of the index's small figures.
    """

    name: str
    folder: str | None = None
    status: str = FAILED
    reason: Sentence = ""
    values: dict[str, Number] = {}
    cases: Number = math.nan
    notes: list[StoredMessage] = []
    warnings: list[str] = []
    posterior: dict[str, Box] = {}
    usable: bool = False
    transmission_changes: bool = False
    rise: RiseSummary | None = None
    too_few_cases: bool = False
    for_forecasts: bool = False
    assumes_usual_delays: bool = False
    present: Present | None = None
    rmse: Number = math.nan
    coverage_90: Number = math.nan
    observed: list[float] = Field([], exclude=True)
    fitted: list[float] = Field([], exclude=True)


class BatchSummary(Record):
    """This record is `batch.json`. `counts` has the number of series with each status."""

    format: int
    title: str
    counts: dict[str, int]
    series: list[SeriesOutcome]
    pooled: PooledSummary | None = None

    def to_json(self) -> Json:
        """Return the content of the file, in which even a series that was never fitted has every key."""
        return self.model_dump(by_alias=True)


class MethodScores(Record):
    """These are one forecaster's mean scores at one horizon.

    A score that ends in `log` is on log(1 + count). Relative scores are ratios to each named baseline's.
    """

    forecasts: int
    wis: Number
    crps: Number
    coverage_50: Number
    coverage_90: Number
    below_90: Number = math.nan
    above_90: Number = math.nan
    wis_log: Number = math.nan
    relative_wis: dict[str, Number] = {}
    relative_wis_log: dict[str, Number] = {}


class HorizonScores(Record):
    """These are all forecasters' scores at one horizon, in periods. `relative_wis` repeats the model's."""

    horizon: int
    methods: dict[str, MethodScores]
    relative_wis: dict[str, Number]


class FailedFit(Record):
    """This record says why a series gave no forecast at one origin, or at any if `origin` is null."""

    series: str
    origin: str | None
    reason: Sentence


class BacktestSummary(Record):
    """This record is `backtest.json`. `horizons` scores all series together, and `series` each alone."""

    format: int
    title: str
    default_method: str = MODEL
    """This is the method whose forecast `calibrate forecast` gives."""
    replayed: bool = False
    """This says whether each origin saw the counts as they stood then, and not as they are now."""
    fits: int
    not_converged: int
    most_draws_lost: float
    warnings: list[RunWarning]
    failures: list[FailedFit]
    horizons: list[HorizonScores]
    series: dict[str, list[HorizonScores]]
