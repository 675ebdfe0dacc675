"""`forecast.json` and `scenarios.json`."""

from typing import Literal

from pydantic import Field

from calibrate.results.summaries.many_fits import MODEL, HorizonScores
from calibrate.results.summaries.records import (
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


class Total(ForecastQuantiles):
    """The cases from the first day to the last. Any that come later are left out."""

    first: str | None = Field(default=None, alias="from")
    until: str | None = None


PeakStatus = Literal["passed", "perhaps-passed", "rising-again", "ahead", "perhaps-later", "unknown"]


class Peak(DateQuantiles):
    """The start of the highest period up to the forecast's end, which need not be the season's peak.

    If the last counts may be incomplete, the status is "unknown", and only `not_before` has a value.
    """

    q10: str | None
    q90: str | None
    has_passed: float | None
    in_last_period: float | None
    status: PeakStatus | None = None
    """What can be said of the season's peak."""
    date: str | None = None
    """The start of the peak period, only if that is at least 90% probable."""
    not_before: str | None = None
    """The peak is in this period or a later one, with a probability of 90% or more."""
    likeliest: str | None = None
    """The period that is most likely to be the highest."""
    chance_of_likeliest: float | None = None


class SeriesForecast(Record):
    """Only a series of incidence has totals."""

    name: str
    last_observed: str
    file_ends: str | None = None
    """The end of the file's last value, only if the forecast starts before that."""
    assumes_usual_delays: bool = False
    """Whether the last counts were completed by the usual delays, and not by the file's own."""
    until: str
    periods: int
    season_start: str
    peak: Peak
    peak_height: ForecastQuantiles
    observed_total: Number | None = None
    season_total: Total | None = None
    forecast_total: Total | None = None


class TrackRecord(Record):
    """The scores of forecasts of the first series from earlier origins; or else why there are none."""

    origins: list[str]
    horizons: list[HorizonScores]
    not_converged: int = 0
    failed: int = 0
    untested: StoredMessage | None = None
    replayed: bool = False
    """Whether each origin saw the counts as they stood then."""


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
    avertable_from: str | None = None
    """The start of the period in which the scenario begins."""
    cases_avertable: Quantiles | None = None
    """The cases from that period on, without the scenario."""
    share_of_avertable: Quantiles | None = None


class Baseline(Record):
    """The cases that follow the data without any scenario, as `calibrate forecast` gives them."""

    series: str
    forecast_total: Total
    file_ends: str | None = None
    """The end of the file's last value, only if the fit ends before that."""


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
    baselines: list[Baseline] = []
    default_method: str = MODEL
    """What the first series' baseline is from, after the data."""
    model_weights: list[float] = []
    are_weights_learned: bool = False
