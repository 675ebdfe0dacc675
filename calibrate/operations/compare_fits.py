"""Several runs are compared here. Only those that predict the same observations are ranked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.inference.diagnostics import arviz_bridge
from calibrate.results.summaries.comparison import ComparisonSummary, RankedRun, RankingSummary, RunScores
from calibrate.storage.stored_run import StoredRun

#: Above this Pareto k, an observation's LOO estimate is unreliable (Vehtari et al. 2017).
HIGH_PARETO = 0.7
# Below this a difference in LOO is small whatever its standard error (Sivula et al. 2025).
_SMALL = 4.0


def estimate_loo(run: StoredRun) -> tuple[Floats, Floats]:
    """Return each observation's leave-one-out log density and Pareto k. A fit has NaN densities."""
    summary = run.summary
    if summary.sampler is None or not summary.data:
        return np.full(2, np.nan), np.zeros(2)
    least_ess = min(
        (marginal.ess for marginal in summary.marginals.values() if marginal.ess > 0), default=1.0
    )
    efficiency = min(least_ess / summary.sampler.draws, 1.0)
    return arviz_bridge.leave_one_out(run.read_draws("log_likelihood")["y"], efficiency)


@dataclass(frozen=True, eq=False)
class ComparedRun:
    """A run has a name in a comparison, and the scores by which it is compared.

    `loo` has each observation's leave-one-out log density, and its Pareto k.
    """

    name: str
    run: StoredRun
    loo: tuple[Floats, Floats]

    @property
    def observations(self) -> tuple[str, ...]:
        """Return the digest of each fitted series. Runs with equal digests fit the same observations."""
        return tuple(series.series_sha256 for series in self.run.summary.data)

    @property
    def discrete(self) -> tuple[bool, ...]:
        """Return, for each series, whether its observation model is one for counts."""
        return tuple(observed.noise.model.discrete for observed in self.run.study.problem.observed)

    @property
    def elpd(self) -> float:
        """Return the LOO score: the expected log predictive density, summed over the observations."""
        return float(self.loo[0].sum())

    @property
    def elpd_se(self) -> float:
        """Return the standard error of the LOO score."""
        return _standard_error(self.loo[0])

    @property
    def high_pareto(self) -> int:
        """Return the number of observations whose leave-one-out density is unreliable."""
        return int(np.sum(self.loo[1] > HIGH_PARETO))

    @property
    def best_derived(self) -> dict[str, float]:
        """Return the derived quantities at the best fit, with NaN where least squares determines none."""
        summary = self.run.summary
        undetermined = [] if summary.maximum else summary.least_squares.undetermined
        return summary.best_fit.derived | dict.fromkeys(undetermined, math.nan)

    @property
    def aicc(self) -> float:
        """Return Akaike's criterion, corrected for small samples, or NaN with too few observations."""
        problem, best = self.run.study.problem, self.run.summary.max_log_likelihood
        count, spare = len(problem.priors), len(problem.observations) - len(problem.priors) - 1
        return math.nan if spare < 1 else -2 * best + 2 * count + 2 * count * (count + 1) / spare


@dataclass(frozen=True)
class Rank:
    """A run's LOO score differs from the best of its ranking by `difference`, with standard error `se`."""

    entry: ComparedRun
    difference: float
    se: float

    @property
    def tied(self) -> bool:
        """Return whether the difference from the best run is too small to tell from noise."""
        return -self.difference < max(_SMALL, 2 * self.se)


@dataclass(frozen=True)
class Ranking:
    """Comparable runs are ordered by their LOO scores, with the best first."""

    places: list[Rank]


@dataclass(frozen=True)
class FitComparison:
    """The runs of each of `groups` fit the same observations. `unranked` says why a run is in no ranking."""

    entries: list[ComparedRun]
    groups: list[list[ComparedRun]]
    rankings: list[Ranking]
    unranked: dict[str, Message]


def _standard_error(terms: Floats) -> float:
    """Return the standard error of the sum of independent terms."""
    return float(np.sqrt(len(terms) * np.var(terms)))


def _name_runs(runs: Sequence[StoredRun]) -> list[ComparedRun]:
    """Name each run after its folder, and number those whose folders have the same name."""
    if len(runs) < 2:
        raise InputError("a comparison needs two runs or more. Give each run's folder.", "invalid-value")
    names = [run.folder.resolve().name for run in runs]
    return [
        ComparedRun(name if names.count(name) == 1 else f"{name} ({number})", run, estimate_loo(run))
        for number, (name, run) in enumerate(zip(names, runs, strict=True), 1)
    ]


def _rank(entries: list[ComparedRun]) -> Ranking:
    """Order runs by LOO. The errors are those of the differences, observation by observation."""
    ordered = sorted(entries, key=lambda entry: -entry.elpd)
    gaps = [entry.loo[0] - ordered[0].loo[0] for entry in ordered]
    return Ranking(
        [
            Rank(entry, float(gap.sum()), _standard_error(gap))
            for entry, gap in zip(ordered, gaps, strict=True)
        ]
    )


def _explain_unranked(entry: ComparedRun, group: list[ComparedRun]) -> Message:
    """Return the reason why a run is not ranked within its `group`, the runs of the same observations."""
    if len(group) == 1 or not entry.observations:
        return say("No other run is fitted to the same observations.")
    if entry.run.summary.objective == "likelihood":
        return say(
            "It is a maximum-likelihood fit, with no posterior to score. Compare its AICc with those of the "
            "same observations, taken as counts in both or in neither."
        )
    if entry.run.summary.objective == "posterior":
        return say("It is a maximum a posteriori fit, with no posterior draws to score.")
    if not entry.run.sampled:
        return say("It is a least-squares fit, with no posterior to score.")
    if not entry.run.summary.converged:
        return say("It has not converged.")
    if all(other.discrete != entry.discrete for other in group if other is not entry):
        return say("An observation model for counts cannot be compared with one for continuous values.")
    return say("No comparable run has a converged posterior.")


def compare(runs: Sequence[StoredRun]) -> FitComparison:
    """Group runs by their observations, and rank the converged ones that treat those alike as counts."""
    entries = _name_runs(runs)
    groups = [
        [entry for entry in entries if entry.observations == observations]
        for observations in dict.fromkeys(entry.observations for entry in entries)
    ]
    rankings: list[Ranking] = []
    unranked: dict[str, Message] = {}
    for group in groups:
        scored = [entry for entry in group if entry.run.summary.converged and entry.observations]
        peers = [
            [entry for entry in scored if entry.discrete == kind]
            for kind in dict.fromkeys(entry.discrete for entry in scored)
        ]
        rankings += [_rank(comparable) for comparable in peers if len(comparable) > 1]
        ranked = [entry for comparable in peers if len(comparable) > 1 for entry in comparable]
        unranked |= {entry.name: _explain_unranked(entry, group) for entry in group if entry not in ranked}
    return FitComparison(entries, groups, rankings, unranked)


def _score_run(entry: ComparedRun) -> RunScores:
    """Return a run's row in `comparison.json`."""
    summary, rise = entry.run.summary, entry.run.summary.rise
    if entry.run.sampled:
        numbers = {name: marginal.median for name, marginal in summary.marginals.items()}
    else:
        numbers = entry.best_derived
    return RunScores(
        name=entry.name,
        converged=summary.converged,
        objective=None if entry.run.sampled else summary.objective,
        R0=numbers.get("R0", math.nan),
        R0_host=numbers.get("R0_host", math.nan),
        R0_host_rise=rise.R0_host.median if rise else math.nan,
        R_effective_host_rise=rise.R_effective_host.median if rise else math.nan,
        usable=summary.is_usable,
        rmse=summary.best_fit.rmse,
        rmse_posterior=summary.posterior_median_fit.rmse if summary.posterior_median_fit else math.nan,
        aicc=entry.aicc,
        elpd_loo=entry.elpd,
        elpd_loo_se=entry.elpd_se,
        pareto_warnings=entry.high_pareto,
        log_evidence=summary.log_evidence,
    )


def summarise_comparison(comparison: FitComparison, conclude: Callable[[Ranking], str]) -> ComparisonSummary:
    """Return the content of `comparison.json`. `conclude` gives the sentence that sums up a ranking."""
    rankings = [
        RankingSummary(
            places=[
                RankedRun(
                    name=rank.entry.name, difference=rank.difference, se=rank.se, within_noise=rank.tied
                )
                for rank in ranking.places
            ],
            conclusion=conclude(ranking),
        )
        for ranking in comparison.rankings
    ]
    return ComparisonSummary(
        runs=list(map(_score_run, comparison.entries)), rankings=rankings, unranked=dict(comparison.unranked)
    )
