"""These records are the content of `forecast.json` and `scenarios.json`."""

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
    """Forecasts and scenarios share these keys. `converged` and `warnings` are those of the run."""

    format: int
    title: str
    lang: str
    weeks: int
    converged: bool
    warnings: list[RunWarning]
    draws_lost: float
    """This is the share of the draws that could not be solved to the end."""
    covariates: dict[str, str | None]
    """This is the rule by which each covariate is continued."""
    uncertain_covariates: list[str] = []
    """These are the covariates whose future is drawn around that rule."""
    smooth: list[str]
    """These are the parameters that follow a smooth curve."""
    cautions: list[RunWarning]
    """These are the warnings about the projection itself."""


class ForecastQuantiles(Quantiles):
    """A forecast also gives the central 80% interval."""

    q10: Number
    q90: Number


class Total(ForecastQuantiles):
    """A total counts the cases from its first day to its last, and leaves out any that come later."""

    first: str | None = Field(default=None, alias="from")
    until: str | None = None


PeakStatus = Literal["passed", "perhaps-passed", "rising-again", "ahead", "perhaps-later", "unknown"]


class Peak(DateQuantiles):
    """These quantiles date the highest period up to the forecast's end, which need not be the season's peak.

    If the last counts may be incomplete, the status is "unknown", and only `not_before` has a value.
    """

    q10: str | None
    q90: str | None
    has_passed: float | None
    in_last_period: float | None
    status: PeakStatus | None = None
    """This is the kind of statement that the draws allow about the season's peak."""
    date: str | None = None
    """This is the start of the peak period, only if that is at least 90% probable."""
    not_before: str | None = None
    """The peak is in this period or a later one, with a probability of 90% or more."""
    likeliest: str | None = None
    """This is the period that is most likely to be the highest."""
    chance_of_likeliest: float | None = None


class SeriesForecast(Record):
    """This record has the headline numbers of one series' forecast. Only a series of incidence has totals."""

    name: str
    last_observed: str
    file_ends: str | None = None
    """This is the end of the file's last value, only if the forecast starts before that."""
    assumes_usual_delays: bool = False
    """This says whether the last counts were completed by the usual delays, and not by the file's own."""
    until: str
    periods: int
    season_start: str
    peak: Peak
    peak_height: ForecastQuantiles
    observed_total: Number | None = None
    season_total: Total | None = None
    forecast_total: Total | None = None


class TrackRecord(Record):
    """A track record scores forecasts of the first series from earlier origins, or says why it cannot."""

    origins: list[str]
    horizons: list[HorizonScores]
    not_converged: int = 0
    failed: int = 0
    untested: StoredMessage | None = None
    replayed: bool = False
    """This says whether each origin saw the counts as they stood then."""


class ForecastSummary(ProjectionSummary):
    """This record is `forecast.json`.

    With an ensemble, `model_alone` is the ODE model's own forecast of the first series, and `model_weights`
    has its weight at each horizon that the regression reaches. `not_combined` says why there is no ensemble.
    """

    series: list[SeriesForecast]
    files: list[str]
    default_method: str = MODEL
    track_record: TrackRecord = TrackRecord(origins=[], horizons=[])
    model_alone: SeriesForecast | None = None
    model_weights: list[float] = []
    not_combined: StoredMessage | None = None


class Averted(Quantiles):
    """These are the quantiles and the mean of the cases that a scenario averts."""

    mean: Number


class Effect(Record):
    """An effect compares one series with and without one scenario, draw by draw."""

    scenario: str
    series: str
    cases_without: Quantiles
    cases: Quantiles
    averted: Averted
    share_averted: Quantiles
    probability_of_fewer: float
    peak: Quantiles
    avertable_from: str | None = None
    """This is the start of the period in which the scenario begins."""
    cases_avertable: Quantiles | None = None
    """These are the cases from that period on, without the scenario."""
    share_of_avertable: Quantiles | None = None


class Baseline(Record):
    """A baseline has the cases that follow the data without any scenario, as a forecast gives them."""

    series: str
    forecast_total: Total
    file_ends: str | None = None
    """This is the end of the file's last value, only if the fit ends before that."""


class ControlThreshold(Record):
    """A threshold is the factor on a parameter that brings R0 below 1. It is null if no factor does."""

    parameter: str
    at_start: Number
    throughout: Number | None = None


class ScenariosSummary(ProjectionSummary):
    """This record is `scenarios.json`. Each control threshold holds with the given `probability`."""

    first: str = Field(alias="from")
    until: str
    scenarios: list[Effect]
    probability: float
    control_thresholds: list[ControlThreshold] = Field(alias="cuts")
    baselines: list[Baseline] = []
    default_method: str = MODEL
    """This is the forecaster that gives the first series' baseline after the data."""
    model_weights: list[float] = []
    are_weights_learned: bool = False
