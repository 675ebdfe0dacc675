"""Several runs side by side. Only those that predict the same observations are ranked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.inference.diagnostics import arviz_bridge
from calibrate.results.summaries.records import Json, strict
from calibrate.storage.stored_run import StoredRun

#: Above this, an observation's LOO estimate is unreliable (Vehtari et al. 2017).
HIGH_PARETO = 0.7
# Below this a difference in LOO is small whatever its standard error (Sivula et al. 2025).
_SMALL = 4.0


@dataclass(frozen=True, eq=False)
class ComparedRun:
    name: str
    run: StoredRun

    @property
    def observations(self) -> tuple[str, ...]:
        return tuple(series.series_sha256 for series in self.run.summary.data)

    @property
    def discrete(self) -> tuple[bool, ...]:
        return tuple(observed.noise.model.discrete for observed in self.run.study.problem.observed)

    @cached_property
    def loo(self) -> tuple[Floats, Floats]:
        """Each observation's expected log density, and its Pareto k."""
        summary = self.run.summary
        if summary.sampler is None or not self.observations:
            return np.full(2, np.nan), np.zeros(2)
        least = min(
            (marginal.ess for marginal in summary.marginals.values() if marginal.ess > 0), default=1.0
        )
        return arviz_bridge.leave_one_out(
            self.run.draws("log_likelihood")["y"], min(least / summary.sampler.draws, 1.0)
        )

    @property
    def elpd(self) -> float:
        return float(self.loo[0].sum())

    @property
    def elpd_se(self) -> float:
        return _standard_error(self.loo[0])

    @property
    def high_pareto(self) -> int:
        return int(np.sum(self.loo[1] > HIGH_PARETO))

    @property
    def best_derived(self) -> dict[str, float]:
        """The derived quantities at the best fit. Those that least squares does not determine are NaN."""
        summary = self.run.summary
        undetermined = [] if summary.maximum else summary.least_squares.undetermined
        return summary.best_fit.derived | dict.fromkeys(undetermined, math.nan)

    @property
    def aicc(self) -> float:
        problem, best = self.run.study.problem, self.run.summary.max_log_likelihood
        count, spare = len(problem.priors), len(problem.observations) - len(problem.priors) - 1
        return math.nan if spare < 1 else -2 * best + 2 * count + 2 * count * (count + 1) / spare


@dataclass(frozen=True)
class Rank:
    """Against the first of its ranking."""

    entry: ComparedRun
    difference: float
    se: float

    @property
    def tied(self) -> bool:
        return -self.difference < max(_SMALL, 2 * self.se)


@dataclass(frozen=True)
class Ranking:
    places: list[Rank]


@dataclass(frozen=True)
class FitComparison:
    entries: list[ComparedRun]
    groups: list[list[ComparedRun]]  # of the same observations
    rankings: list[Ranking]
    unranked: dict[str, Message]


def _standard_error(terms: Floats) -> float:
    return float(np.sqrt(len(terms) * np.var(terms)))


def _entries(runs: Sequence[StoredRun]) -> list[ComparedRun]:
    if len(runs) < 2:
        raise InputError("a comparison needs two runs or more. Give each run's folder.", "invalid-value")
    names = [run.folder.resolve().name for run in runs]
    return [
        ComparedRun(name if names.count(name) == 1 else f"{name} ({number})", run)
        for number, (name, run) in enumerate(zip(names, runs, strict=True), 1)
    ]


def _ranking(entries: list[ComparedRun]) -> Ranking:
    ordered = sorted(entries, key=lambda entry: -entry.elpd)
    gaps = [entry.loo[0] - ordered[0].loo[0] for entry in ordered]
    return Ranking(
        [
            Rank(entry, float(gap.sum()), _standard_error(gap))
            for entry, gap in zip(ordered, gaps, strict=True)
        ]
    )


def _why_unranked(entry: ComparedRun, group: list[ComparedRun]) -> Message:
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
    entries = _entries(runs)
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
        rankings += [_ranking(comparable) for comparable in peers if len(comparable) > 1]
        ranked = [entry for comparable in peers if len(comparable) > 1 for entry in comparable]
        unranked |= {entry.name: _why_unranked(entry, group) for entry in group if entry not in ranked}
    return FitComparison(entries, groups, rankings, unranked)


def _run_json(entry: ComparedRun) -> Json:
    summary, rise = entry.run.summary, entry.run.summary.rise
    numbers = (
        {name: marginal.median for name, marginal in summary.marginals.items()}
        if entry.run.sampled
        else entry.best_derived
    )
    return {
        "name": entry.name,
        "converged": summary.converged,
        "objective": None if entry.run.sampled else summary.objective,
        "R0": numbers.get("R0"),
        "R0_host": numbers.get("R0_host"),
        "R0_host_rise": rise and rise.R0_host.median,
        "R_effective_host_rise": rise and rise.R_effective_host.median,
        "usable": summary.is_usable,
        "rmse": summary.best_fit.rmse,
        "rmse_posterior": summary.posterior_median_fit and summary.posterior_median_fit.rmse,
        "aicc": entry.aicc,
        "elpd_loo": entry.elpd,
        "elpd_loo_se": entry.elpd_se,
        "pareto_warnings": entry.high_pareto,
        "log_evidence": summary.log_evidence,
    }


def as_json(comparison: FitComparison) -> Json:
    rankings = [
        {
            "places": [
                {"name": p.entry.name, "difference": p.difference, "se": p.se, "within_noise": p.tied}
                for p in ranking.places
            ]
        }
        for ranking in comparison.rankings
    ]
    unranked = comparison.unranked
    content: Json = strict(
        {"runs": list(map(_run_json, comparison.entries)), "rankings": rankings, "unranked": unranked}
    )
    return content
