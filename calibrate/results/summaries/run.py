"""These records are the content of `summary.json`, the result of a run or a fit."""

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
    """This record names the model that was fitted."""

    name: str
    title: str


class Span(Record):
    """A span has its first and its last day, or times as text where the series has no dates."""

    start: str
    end: str


class SeriesSummary(Record):
    """This record says where one series came from, and which part of it was fitted."""

    name: str
    file: str
    observations: int
    series_sha256: str = Field(
        description="The digest of the series as it was read, which the run folder holds."
    )
    notes: list[StoredMessage] = Field(description="What the reader assumed.")
    fitted: Span | None = Field(default=None, description="The values that were fitted cover this span.")
    in_file: Span | None = Field(
        default=None, description="The values in the user's whole file cover this span."
    )


class SolverSummary(Record):
    """This record has the settings of the ODE solver, and for a posterior its cost and its error."""

    method: str
    step: float | None
    rtol: float
    steps: int | None = Field(
        default=None, description="The median number of the solver's steps, over the posterior."
    )
    log_likelihood_change: Number = Field(
        default=math.nan,
        description="The posterior standard deviation of the change that a much finer solver makes.",
    )


class FitErrors(Record):
    """These are the errors of a curve against the data, in the data's units."""

    mse: Number
    rmse: Number
    mae: Number


class PointFit(FitErrors):
    """A point fit is one set of values, with the errors of its curve."""

    parameters: dict[str, Number]
    derived: dict[str, Number] = Field(description="The reproduction numbers, and the values of [derive].")
    E: Number | None = Field(default=None, description="The RMSE on a paper's scale.")


class LeastSquaresFit(PointFit):
    """This fit minimises the squared errors. `rmse_by_start` shows whether the searches agreed."""

    standard_errors: dict[str, Number]
    rmse_by_start: list[Number]
    finished: bool = Field(default=True, description="False if time ran out.")
    undetermined: list[str] = Field(
        default=[],
        description="The quantities that least squares does not determine, and no table shows.",
    )


class ProfileInterval(Record):
    """This is a 95% profile interval. An end that is open is null."""

    lower: Number
    upper: Number


class Optimum(PointFit):
    """The optimum has the best values for the objective that `fit` was given."""

    objective: Objective
    value: Number = Field(
        description="The sum of squared errors, the log likelihood, or that plus the log prior density."
    )
    intervals: dict[str, ProfileInterval] = Field(
        default={},
        description="The intervals from the profiles under `identifiability`. Least squares has none.",
    )


class PublishedFit(PointFit):
    """These values are from a paper, and are scored on the same data. `printed_E` is the paper's error."""

    source: str
    printed_E: Number | None = None


class Marginal(Quantiles):
    """A marginal summarises the posterior of one quantity. Its diagnostics are null if that is constant."""

    mean: Number
    sd: Number
    undefined_share: Number = Field(
        default=0.0,
        description="The share of the draws that are undefined. The other numbers leave them out.",
    )
    ess: Number = Field(description="The smaller of the bulk and the tail effective sample size.")
    ess_bulk: Number
    ess_tail: Number
    r_hat: Number


class SamplerSummary(Record):
    """This record has the sampler's settings, and counts its work."""

    method: str = Field(default="mixture", description='The method that was used: "mixture" or "hmc".')
    ess: int = Field(description="The effective sample size that was asked for.")
    max_seconds: float
    ensembles: int
    walkers: int
    particles: int
    walkers_kept: int | None = None
    steps: int = Field(description="Each walker's steps in the last round, which the draws are from.")
    draws: int
    evaluations: int
    gradients: int = Field(default=0, description="The gradients that were evaluated in the last round.")
    divergences: int = Field(
        default=0,
        description="The divergent trajectories of the last round, out of `steps` for each walker.",
    )
    acceptance_rates: dict[str, Number] = {}
    failures: dict[str, int] = Field(description="The number of draws that had no likelihood, by cause.")
    seconds: float


class Mode(Record):
    """This record has the share of the draws in one mode of the posterior, and the intervals within it."""

    share: Number
    share_by_ensemble: list[Number]
    posterior: dict[str, Interval]


class InseparableGroup(Record):
    """The parameters `names` act only through a smaller number of `combinations`.

    That holds for any data if `exact`, and else within the noise. Those in `core` can make up for each other.
    """

    names: list[str]
    core: list[str]
    combinations: int
    exact: bool


class PowerScalingSummary(Record):
    """Power-scaling measures how sensitive a quantity is to the `prior` and to the `likelihood`.

    `weaker` and `stronger` have its 2.5%, 50% and 97.5% points under weaker and under stronger priors.
    """

    prior: Number
    likelihood: Number
    weaker: list[Number]
    stronger: list[Number]


class ProfileSummary(Record):
    """A profile has the log likelihood lost at each value, and the 95% interval. An open end is null."""

    values: list[Number]
    drops: list[Number]
    lower: Number
    upper: Number


class Identifiability(Record):
    """These diagnostics say how well the data determine each quantity."""

    groups: list[InseparableGroup]
    posterior_contraction: dict[str, Number] = Field(
        {}, alias="narrowing", description="The share by which each 90% interval is shorter than the prior's."
    )
    power_scaling: dict[str, PowerScalingSummary] = {}
    profiles: dict[str, ProfileSummary] = {}
    profiles_skipped: str | None = Field(
        default=None, description='Why there are no profiles: "free-curve", "no-maximum" or "time-limit".'
    )


class PriorCheck(Record):
    """These are two-sided p-values of the observed total and peak among simulated series."""

    p_total: Number
    p_peak: Number


class PosteriorCheck(PriorCheck):
    """Each p-value is the share of simulated series that are at least as extreme as the observed one."""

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
    """Each list has one check for each series."""

    posterior: list[PosteriorCheck] = []
    prior: list[PriorCheck] = []


class Introduction(Record):
    """The introduction is the estimated time at which the initial values hold.

    Each key is a date, or a time as text where the series has no dates. An end that is not known is null.
    """

    time: str | None = Field(description="The posterior median, or else the best fit.")
    lower: str | None = Field(
        description="The lower end of the 95% credible interval, or else of the profile interval."
    )
    upper: str | None


class Summary(Record):
    """This record is the result of a run or a fit.

    A fit has `optimum`. It has no `posterior`, and none of the keys that describe one.
    """

    format: int
    title: str
    lang: str
    seed: int
    model: ModelSummary
    data: list[SeriesSummary]
    disease: str | None = None
    transmission_changes: bool = False
    for_forecasts: bool = Field(
        default=False,
        description="Whether only the latest periods are fitted, for forecasts, so that no R0 is shown.",
    )
    knots: list[str] = Field(default=[], description="The parameters that only shape a smooth curve.")
    conventions: dict[str, str] = Field(
        description="What each reproduction number means. Empty for a model that has none."
    )
    solver: SolverSummary
    versions: dict[str, str | None]
    least_squares: LeastSquaresFit
    optimum: Optimum | None = Field(
        default=None,
        description="The result of a fit. It is absent for a posterior, and in the oldest fits.",
    )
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
    rise: RiseSummary | None = Field(
        default=None,
        description="Null where the cases show no clear rise, and absent where no series counts cases.",
    )
    too_few_cases: bool = Field(
        default=False,
        description="Whether `rise` is null because the cases are too few to measure their growth.",
    )
    present: Present | None = Field(
        default=None,
        description="Absent for a fit, and where the model has no infected states or there is no series.",
    )
    assumptions: list[RunWarning] = []
    meanings: dict[str, list[StoredMessage]] = Field(
        default={},
        description="When and where each derived quantity reads the solution. Absent if none does.",
    )
    introduction: Introduction | None = Field(
        default=None, description="When the initial values hold. Absent unless `start` is estimated."
    )

    @property
    def objective(self) -> Objective:
        """Return the objective of `best_fit`, which beside a posterior is least squares."""
        return self.optimum.objective if self.optimum else "least-squares"

    @property
    def maximum(self) -> Optimum | None:
        """Return the optimum if it is of the likelihood or of the posterior density, and else None."""
        return None if self.objective == "least-squares" else self.optimum

    @property
    def best_fit(self) -> PointFit:
        """Return the optimum of a fit, or the least-squares fit that accompanies a posterior."""
        return self.optimum or self.least_squares

    @property
    def marginals(self) -> dict[str, Marginal]:
        """Return the posterior of each quantity. The mapping is empty for a fit."""
        return self.posterior or {}

    @property
    def is_usable(self) -> bool:
        """Return False if the verdict is "do not use"."""
        return can_be_used(self.warnings, self.converged)

    @property
    def leads_with_rise(self) -> bool:
        """Return whether the headline's R0 is that of the rise.

        It is where transmission changes, since R0 at t = 0 is then that of an arbitrary week.
        """
        return self.transmission_changes and "rise" in self.model_fields_set

    @property
    def shows_least_squares(self) -> bool:
        """Return whether tables show the least-squares values.

        Beside a posterior they are left out where they are arbitrary: with a free curve, with several series
        whose scales then decide, and after a search that was cut short.
        """
        if self.posterior is None:
            return self.maximum is None
        has_free_curve = self.identifiability.profiles_skipped == "free-curve"
        return self.least_squares.finished and len(self.data) < 2 and not has_free_curve

    @property
    def has_vector(self) -> bool:
        """Return whether R0 from host to host differs from R0 per generation, as it does with a vector."""
        numbers = {
            name: marginal.median for name, marginal in self.marginals.items()
        } or self.best_fit.derived
        return bool(self.conventions) and abs(numbers["R0"] - numbers["R0_host"]) > 0

    @property
    def headline_r0(self) -> str | None:
        """Return the key of the headline's R0. It is None if the headline has the rise's R0, or has none."""
        if self.leads_with_rise or not self.conventions:
            return None
        if any(warning.code == "undefined-r0" for warning in self.warnings):
            return None
        return "R0_host" if self.has_vector else "R0"

    @property
    def other_numbers(self) -> list[str]:
        """Return the keys of the reproduction numbers other than the headline's.

        Without a vector, those from host to host are left out, since they equal those per generation.
        """
        keys = [key for key in self.conventions if self.has_vector or not key.endswith("_host")]
        return [key for key in keys if key != self.headline_r0]
