"""`summary.json`."""

import math

from pydantic import Field

from calibrate.inference.optimize.objectives import Objective
from calibrate.results.summaries.present import Present
from calibrate.results.summaries.records import (
    Interval,
    Number,
    Quantiles,
    Record,
    RunWarning,
    StoredMessage,
    can_be_used,
)
from calibrate.results.summaries.rise import RiseSummary

FORMAT = 1


class ModelSummary(Record):
    name: str
    title: str


class Span(Record):
    """The first and the last day, or times as text where the series has no dates."""

    start: str
    end: str


class SeriesSummary(Record):
    name: str
    file: str
    observations: int
    series_sha256: str
    """Of the series as it was read, which the run folder holds."""
    notes: list[StoredMessage]
    """What the reader assumed."""
    fitted: Span | None = None
    """The values that were fitted cover this span."""
    in_file: Span | None = None
    """The values in the user's whole file cover this span."""


class SolverSummary(Record):
    method: str
    step: float | None
    rtol: float
    steps: int | None = None
    """The median over the posterior."""
    log_likelihood_change: Number = math.nan
    """Its standard deviation over the posterior, under a much finer solver."""


class FitErrors(Record):
    """In the data's units."""

    mse: Number
    rmse: Number
    mae: Number


class PointFit(FitErrors):
    parameters: dict[str, Number]
    derived: dict[str, Number]
    """The reproduction numbers, and the values of [derive]."""
    E: Number | None = None
    """The RMSE on a paper's scale."""


class LeastSquaresFit(PointFit):
    standard_errors: dict[str, Number]
    rmse_by_start: list[Number]
    finished: bool = True
    """False if time ran out."""
    undetermined: list[str] = []
    """The parameters and derived values that least squares does not determine, and no table shows."""


class ProfileInterval(Record):
    """At 95%. An end that is open is null."""

    lower: Number
    upper: Number


class Optimum(PointFit):
    """The best values for the objective that `fit` was given."""

    objective: Objective
    value: Number
    """The sum of squared errors; the log likelihood; or that plus the log prior density of the parameters."""
    intervals: dict[str, ProfileInterval] = {}
    """From the profiles of the objective, which are under `identifiability`. Least squares has none."""


class PublishedFit(PointFit):
    source: str
    printed_E: Number | None = None


class Marginal(Quantiles):
    """The diagnostics are null for a quantity that is constant."""

    mean: Number
    sd: Number
    undefined_share: Number = 0.0
    """Of the draws. The other numbers are of the rest."""
    ess: Number
    """The smaller of the bulk and the tail effective sample size."""
    ess_bulk: Number
    ess_tail: Number
    r_hat: Number


class SamplerSummary(Record):
    method: str = "mixture"
    """The one that was used: "mixture" or "hmc"."""
    ess: int
    """The target."""
    max_seconds: float
    ensembles: int
    walkers: int
    particles: int
    walkers_kept: int | None = None
    steps: int
    """Of the last round, which the draws are from."""
    draws: int
    evaluations: int
    gradients: int = 0
    """Of the last round."""
    divergences: int = 0
    """Trajectories of the last round, which has `steps` for each walker."""
    acceptance_rates: dict[str, Number] = {}
    failures: dict[str, int]
    """Draws that had no likelihood, by cause."""
    seconds: float


class Mode(Record):
    share: Number
    share_by_ensemble: list[Number]
    posterior: dict[str, Interval]


class InseparableGroup(Record):
    """Parameters that act through fewer combinations than they are: exactly, or within the noise."""

    names: list[str]
    core: list[str]
    combinations: int
    exact: bool


class PowerScalingSummary(Record):
    """Sensitivities; then the 2.5%, 50% and 97.5% points under weaker and under stronger priors."""

    prior: Number
    likelihood: Number
    weaker: list[Number]
    stronger: list[Number]


class ProfileSummary(Record):
    """The log likelihood lost at each value, and the 95% interval. An end that is open is null."""

    values: list[Number]
    drops: list[Number]
    lower: Number
    upper: Number


class Identifiability(Record):
    groups: list[InseparableGroup]
    posterior_contraction: dict[str, Number] = Field({}, alias="narrowing")
    """By what share each 90% interval is shorter than the prior's."""
    power_scaling: dict[str, PowerScalingSummary] = {}
    profiles: dict[str, ProfileSummary] = {}
    profiles_skipped: str | None = None
    """Why: "free-curve", "no-maximum" or "time-limit"."""


class PriorCheck(Record):
    """Two-sided p-values of the observed total and peak among simulated series."""

    p_total: Number
    p_peak: Number


class PosteriorCheck(PriorCheck):
    """Each p is the share of simulated series that are at least as extreme as the observed one."""

    coverage_50: Number
    coverage_90: Number
    p_coverage: Number
    autocorrelation: Number
    p_autocorrelation: Number
    runs: Number
    runs_expected: Number
    p_runs: Number
    p_dispersion: Number


class PredictiveChecks(Record):
    """One for each series."""

    posterior: list[PosteriorCheck] = []
    prior: list[PriorCheck] = []


class Introduction(Record):
    """Each is a date, or a time as text where the series has no dates. An end that is not known is null."""

    time: str | None
    """The posterior median, or else the best fit."""
    lower: str | None
    """Of the 95% credible interval, or else of the profile interval."""
    upper: str | None


class Summary(Record):
    """The result of a run or a fit.

    A fit has `optimum`, and of the keys from `posterior` on at most `max_log_likelihood`.
    """

    format: int
    title: str
    lang: str
    seed: int
    model: ModelSummary
    data: list[SeriesSummary]
    disease: str | None = None
    transmission_changes: bool = False
    for_forecasts: bool = False
    """Whether the config fits only the latest periods, with a season from earlier years. No R0 is shown."""
    knots: list[str] = []
    """The parameters that only shape a smooth curve."""
    conventions: dict[str, str]
    """What each reproduction number means. Empty for a model that has none."""
    solver: SolverSummary
    versions: dict[str, str | None]
    least_squares: LeastSquaresFit
    optimum: Optimum | None = None
    """Of a fit. A run with a posterior has none, nor has a fit of the first release."""
    published: PublishedFit | None = None
    identifiability: Identifiability
    warnings: list[RunWarning]
    posterior: dict[str, Marginal] | None = None
    converged: bool | None = None
    log_evidence: Number = math.nan
    log_evidence_se: Number = math.nan
    log_evidence_method: str | None = None
    sampler: SamplerSummary | None = None
    modes: list[Mode] = []
    posterior_median_fit: FitErrors | None = None
    max_log_likelihood: Number = math.nan
    checks: PredictiveChecks = PredictiveChecks()
    rise: RiseSummary | None = None
    """Null where the cases show no clear rise, and absent where no series counts cases."""
    too_few_cases: bool = False
    """Whether `rise` is null because the cases are too few to measure their growth."""
    present: Present | None = None
    """Absent for a fit, and where the model has no infected states or there is no series."""
    assumptions: list[RunWarning] = []
    meanings: dict[str, list[StoredMessage]] = {}
    """When and where each derived quantity reads the solution. Absent if none does."""
    introduction: Introduction | None = None
    """When the initial values hold. Absent unless `start` is estimated."""

    @property
    def objective(self) -> Objective:
        return self.optimum.objective if self.optimum else "least-squares"

    @property
    def maximum(self) -> Optimum | None:
        """The optimum, if it is of the likelihood or the posterior density."""
        return None if self.objective == "least-squares" else self.optimum

    @property
    def best_fit(self) -> PointFit:
        return self.optimum or self.least_squares

    @property
    def marginals(self) -> dict[str, Marginal]:
        return self.posterior or {}

    @property
    def is_usable(self) -> bool:
        """False where the verdict is "do not use"."""
        return can_be_used(self.warnings, self.converged)

    @property
    def leads_with_rise(self) -> bool:
        """Where transmission changes, R0 at t = 0 is that of an arbitrary week."""
        return self.transmission_changes and "rise" in self.model_fields_set

    @property
    def shows_least_squares(self) -> bool:
        """Whether tables have the least-squares values.

        Beside a posterior they are left out where they are arbitrary: with a free curve, with several series
        whose scales then decide, and after a search that was cut short.
        """
        if self.posterior is None:
            return self.maximum is None
        has_free_curve = self.identifiability.profiles_skipped == "free-curve"
        return self.least_squares.finished and len(self.data) < 2 and not has_free_curve

    @property
    def has_vector(self) -> bool:
        """Whether R0 from host to host differs from R0 per generation."""
        numbers = {
            name: marginal.median for name, marginal in self.marginals.items()
        } or self.best_fit.derived
        return bool(self.conventions) and abs(numbers["R0"] - numbers["R0_host"]) > 0

    @property
    def headline_r0(self) -> str | None:
        """The key of the estimate that is the headline's R0. None if that is the rise's, or there is none."""
        if self.leads_with_rise or not self.conventions:
            return None
        if any(warning.code == "undefined-r0" for warning in self.warnings):
            return None
        return "R0_host" if self.has_vector else "R0"

    @property
    def other_numbers(self) -> list[str]:
        """The keys of the reproduction numbers for the details. Without a vector, two are mere copies."""
        keys = [key for key in self.conventions if self.has_vector or not key.endswith("_host")]
        return [key for key in keys if key != self.headline_r0]
