"""`forecast.json` and `scenarios.json`."""

from pydantic import Field

from calibrate.runs.summaries.many_fits import MODEL, HorizonScores
from calibrate.runs.summaries.records import (
    DateQuantiles,
    Number,
    Quantiles,
    Record,
    RunWarning,
    StoredMessage,
)


class ProjectionSummary(Record):
    """`converged` and `warnings` are the run's, and `cautions` the projection's own."""

    format: int
    title: str
    lang: str
    weeks: int
    converged: bool
    warnings: list[RunWarning]
    draws_lost: float
    covariates: dict[str, str | None]
    uncertain_covariates: list[str] = []  # those whose future is drawn around its rule
    smooth: list[str]
    cautions: list[RunWarning]


class ForecastQuantiles(Quantiles):
    q10: Number
    q90: Number


class Peak(DateQuantiles):
    """The start of the highest period, and two probabilities."""

    q10: str
    q90: str
    has_passed: float
    in_last_period: float


class SeriesForecast(Record):
    """Only a series of incidence has totals."""

    name: str
    last_observed: str
    until: str
    periods: int
    season_start: str
    peak: Peak
    peak_height: ForecastQuantiles
    observed_total: Number | None = None
    season_total: ForecastQuantiles | None = None
    forecast_total: ForecastQuantiles | None = None


class TrackRecord(Record):
    """The scores of forecasts of the first series from earlier origins; or else why there are none."""

    origins: list[str]
    horizons: list[HorizonScores]
    not_converged: int = 0
    failed: int = 0
    untested: StoredMessage | None = None


class ForecastSummary(ProjectionSummary):
    """With an ensemble, `model_alone` is of the first series. The weights end where the regression does."""

    series: list[SeriesForecast]
    files: list[str]
    default_method: str = MODEL
    track_record: TrackRecord = TrackRecord(origins=[], horizons=[])
    model_alone: SeriesForecast | None = None
    model_weights: list[float] = []
    not_combined: StoredMessage | None = None


class Averted(Quantiles):
    mean: Number


class Effect(Record):
    scenario: str
    series: str
    cases_without: Quantiles
    cases: Quantiles
    averted: Averted
    share_averted: Quantiles
    probability_of_fewer: float
    peak: Quantiles


class ControlThreshold(Record):
    """The factor on a parameter that brings R0 below 1; undefined where none does."""

    parameter: str
    at_start: Number
    throughout: Number | None = None


class ScenariosSummary(ProjectionSummary):
    first: str = Field(alias="from")
    until: str
    scenarios: list[Effect]
    probability: float
    control_thresholds: list[ControlThreshold] = Field(alias="cuts")
