"""These records hold the content of `comparison.json`."""

from calibrate.results.summaries.records import Number, Record, Sentence


class RunScores(Record):
    """A compared run has its scores, and its R0 as a posterior median or at its best fit."""

    name: str
    converged: bool | None
    objective: str | None
    """This is the objective of a fit, or None for a run that sampled its posterior."""
    R0: Number
    R0_host: Number
    R0_host_rise: Number
    R_effective_host_rise: Number
    usable: bool
    rmse: Number
    rmse_posterior: Number
    aicc: Number
    elpd_loo: Number
    elpd_loo_se: Number
    pareto_warnings: int
    log_evidence: Number


class RankedRun(Record):
    """A ranked run has the difference of its LOO score from the best run's, with a standard error."""

    name: str
    difference: Number
    se: Number
    within_noise: bool


class RankingSummary(Record):
    """A ranking orders the runs of the same observations by their LOO scores, with the best first."""

    places: list[RankedRun]
    conclusion: str
    """This says in words what the ranking shows, in the language of the report."""


class ComparisonSummary(Record):
    """A comparison scores every run, and ranks those that can be compared."""

    runs: list[RunScores]
    rankings: list[RankingSummary]
    unranked: dict[str, Sentence]
    """This is the reason why a run is in no ranking, by the run's name."""
