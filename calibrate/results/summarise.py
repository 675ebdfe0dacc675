"""From a fit or a posterior to its Summary."""

import hashlib
import math
import platform
from dataclasses import asdict, replace
from importlib import metadata
from typing import Any

import numpy as np
from scipy.special import logsumexp

from calibrate.analysis.next_generation import CONVENTIONS
from calibrate.core.arrays import Floats
from calibrate.inference.diagnostics.convergence import Diagnosis
from calibrate.inference.optimize.least_squares import Fit, Score
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.results.assessment import Assessment, FitAssessment
from calibrate.results.bands import quantiles
from calibrate.results.maximum_assessment import MaximumAssessment
from calibrate.results.present import is_fall_stated, summarise_present, withhold_turn
from calibrate.results.rise import RiseEstimates, case_series
from calibrate.results.summaries.records import Interval, Quantiles, RunWarning, StoredMessage
from calibrate.results.summaries.rise import Alternative, Alternatives, BelowOne, RiseSummary
from calibrate.results.summaries.run import (
    FORMAT,
    FitErrors,
    Identifiability,
    LeastSquaresFit,
    Marginal,
    Mode,
    ModelSummary,
    Optimum,
    PredictiveChecks,
    ProfileInterval,
    PublishedFit,
    SamplerSummary,
    SeriesSummary,
    SolverSummary,
    Span,
    Summary,
)
from calibrate.series.clock import Clock
from calibrate.series.series import label
from calibrate.study.study import Study
from calibrate.version import __version__

_LIBRARIES = ("numpy", "scipy", "sympy", "llvmlite", "lmfit", "emcee", "arviz")


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _mean_error(problem: Problem, means: list[Floats], power: int) -> float:
    pairs = zip(problem.observed, means, strict=True)
    errors = [np.abs(observed.misses(mean[observed.present, None])) ** power for observed, mean in pairs]
    return float(np.concatenate(errors).mean()) if errors else math.nan


def _point_fit(study: Study, score: Score) -> dict[str, Any]:
    """The fields that every fit shares, a published one included."""
    problem, per = study.problem, study.published and study.published.per
    # A derived value that needs a parameter of the noise has no least-squares value.
    unknown = dict.fromkeys(set(problem.priors) - set(score.parameters), np.nan)
    derived = problem.derived_quantities({**unknown, **score.parameters})
    return {
        "parameters": score.parameters,
        "derived": {
            name: math.nan if _is_unfounded(problem, name) else value[0] for name, value in derived.items()
        },
        "mse": score.mse,
        "rmse": score.rmse,
        "mae": _mean_error(problem, score.means, 1),
        **({"E": score.rmse / per} if per else {}),
    }


def _is_unfounded(problem: Problem, name: str) -> bool:
    """A series with no cases says nothing of reproduction numbers, so they are left undefined."""
    return problem.has_no_cases and problem.rests_on_r0(name)


def _summarise_series(study: Study, number: int) -> SeriesSummary:
    observed = study.problem.observed[number]
    series = observed.series
    summary = SeriesSummary(
        name=series.name,
        file=study.config.spec.observe[number].source,
        observations=len(observed.data),
        series_sha256=hashlib.sha256(replace(series, columns={}).to_csv().encode()).hexdigest(),
        notes=list(map(StoredMessage.of, series.notes)),
    )
    if observed.present.any():
        first, last = study.config.inputs.extent(number)
        summary.in_file = Span(start=label(first), end=label(last))
        summary.fitted = Span(
            start=label(series.start[observed.present][0]), end=label(series.end[observed.present][-1])
        )
    return summary


def of_fit(
    study: Study, fit: Fit, assessment: FitAssessment, published: Score | None, warnings: list[RunWarning]
) -> Summary:
    problem = study.problem
    summary = Summary(
        format=FORMAT,
        title=study.config.title,
        lang=study.config.spec.lang,
        seed=study.seed,
        model=ModelSummary.model_validate(problem.model),
        data=[_summarise_series(study, number) for number in range(len(problem.observed))],
        disease=problem.model.disease,
        transmission_changes=problem.model.transmission_changes,
        for_forecasts=study.config.spec.is_for_forecasts,
        knots=list(problem.model.knots),
        conventions=dict(CONVENTIONS) if problem.model.infected else {},
        solver=SolverSummary.model_validate(problem.solver),
        versions={"epicalibrate": __version__, "python": platform.python_version()}
        | {library: _version(library) for library in _LIBRARIES},
        least_squares=LeastSquaresFit(
            **_point_fit(study, fit.best),
            standard_errors=assessment.standard_errors,
            rmse_by_start=list(fit.ends),
            finished=fit.finished,
            undetermined=assessment.undetermined,
        ),
        identifiability=Identifiability.model_validate({"groups": assessment.groups}),
        warnings=warnings,
    )
    if published is not None and study.published is not None:
        summary.published = PublishedFit(**_point_fit(study, published), source=study.published.source)
        if study.published.printed is not None:
            summary.published.printed_E = study.published.printed
    return summary


def add_least_squares_optimum(summary: Summary, study: Study, fit: Fit) -> None:
    summary.optimum = Optimum(
        **_point_fit(study, fit.best),
        objective="least-squares",
        value=fit.best.mse * len(study.problem.observations),
        intervals={},
    )


def add_maximum(summary: Summary, study: Study, assessment: MaximumAssessment) -> None:
    maximum, profiles = assessment.maximum, assessment.profiles
    summary.optimum = Optimum(
        **_point_fit(study, assessment.best),
        objective=maximum.surface.objective,
        value=math.nan if assessment.unbounded else maximum.value,
        intervals={name: ProfileInterval.model_validate(profile) for name, profile in profiles.items()},
    )
    summary.identifiability = Identifiability.model_validate(
        {"groups": assessment.groups, "profiles": profiles, "profiles_skipped": assessment.profiles_skipped}
    )
    if summary.objective == "likelihood":
        summary.max_log_likelihood = summary.optimum.value


def _defined(draws: Floats) -> Floats:
    """Without NaN, unless that leaves too few to summarise."""
    defined = draws[~np.isnan(draws)]
    return defined if defined.size > 1 else np.full(2, np.nan)


def _marginal(draws: Floats, diagnosis: Diagnosis | None) -> Marginal:
    defined, undefined_share = _defined(draws), np.isnan(draws).mean()
    diagnostics = {name: getattr(diagnosis, name, None) for name in ("ess", "ess_bulk", "ess_tail", "r_hat")}
    diagnostics |= {"undefined_share": undefined_share} if undefined_share else {}
    with np.errstate(all="ignore"):
        return Marginal.of(defined.ravel(), mean=defined.mean(), sd=defined.std(ddof=1), **diagnostics)


_NO_MARGINAL = dict.fromkeys(Marginal.model_fields.keys() - {"undefined_share"})


def _log_evidence(posterior: PosteriorSamples, ensembles: int) -> tuple[float, float]:
    """With its standard error. Undefined unless every ensemble has reached the posterior."""
    logs = np.array(posterior.log_evidences)
    if len(logs) < ensembles:
        return math.nan, math.nan
    variance = max(logs.var(ddof=1), posterior.least_evidence_variance)
    return float(logsumexp(logs) - np.log(len(logs))), math.sqrt(variance / len(logs))


def _mode(posterior: PosteriorSamples, mode: int) -> Mode:
    is_inside = posterior.modes == mode
    return Mode(
        share=float(is_inside.mean()),
        share_by_ensemble=is_inside.mean(axis=1).tolist(),
        posterior={name: Interval.of(_defined(draws[is_inside])) for name, draws in posterior.draws.items()},
    )


def add_posterior(
    summary: Summary, study: Study, posterior: PosteriorSamples, assessment: Assessment
) -> None:
    problem = study.problem
    summary.posterior = {
        name: Marginal.model_validate(_NO_MARGINAL)
        if _is_unfounded(problem, name)
        else _marginal(draws, posterior.diagnoses[name])
        for name, draws in posterior.draws.items()
    }
    summary.converged = posterior.converged
    summary.log_evidence, summary.log_evidence_se = _log_evidence(posterior, study.settings.ensembles)
    summary.log_evidence_method = posterior.evidence_method
    summary.sampler = SamplerSummary(
        **asdict(posterior.settings),
        gradients=posterior.at_posterior.gradients,
        divergences=posterior.at_posterior.divergences,
        walkers_kept=posterior.walkers,
        steps=posterior.steps,
        draws=posterior.modes.size,
        evaluations=posterior.evaluations,
        acceptance_rates=posterior.at_posterior.acceptance_rates,
        failures=dict(posterior.at_prior.failures + posterior.at_posterior.failures),
        seconds=round(posterior.seconds, 1),
    )
    summary.modes = [_mode(posterior, mode) for mode in np.unique(posterior.modes)]
    medians = [np.median(means, axis=1) for means in problem.observations.expected(assessment.prediction)]
    mse = _mean_error(problem, medians, 2)
    summary.posterior_median_fit = FitErrors(
        mse=mse, rmse=math.sqrt(mse), mae=_mean_error(problem, medians, 1)
    )
    summary.max_log_likelihood = assessment.profiles.log_likelihood
    summary.identifiability = Identifiability.model_validate(
        {
            "groups": assessment.groups,
            "posterior_contraction": assessment.contraction,
            "power_scaling": assessment.power_scaling,
            "profiles": assessment.profiles.by_name,
            "profiles_skipped": assessment.profiles_skipped,
        }
    )
    summary.checks = PredictiveChecks.model_validate(
        {"posterior": assessment.checks, "prior": assessment.prior.extents}
    )
    summary.solver.steps = int(np.median(assessment.prediction.solution.steps))
    summary.solver.log_likelihood_change = assessment.solver_error
    _add_headlines(summary, study, assessment)


def _add_headlines(summary: Summary, study: Study, assessment: Assessment) -> None:
    """Add the present and the rise to a summary that has its warnings."""
    problem = study.problem
    is_incomplete = any(warning.code == "incomplete" for warning in summary.warnings)
    if assessment.present:
        summary.present = summarise_present(study, assessment.present, is_incomplete)
    if not case_series(problem):
        return
    summary.rise, summary.too_few_cases = None, assessment.too_few_cases
    if assessment.rise and not problem.has_no_cases:
        summary.rise = rise = rise_summary(problem.clock, assessment.rise)
        if is_incomplete:
            withhold_turn(rise, problem)
        rise.below_one.stated = is_fall_stated(rise.below_one, summary.present)


def _moment(clock: Clock, t: float) -> str | None:
    """The day that `t` falls on, or its time in a series without dates."""
    if not math.isfinite(t):
        return None
    moment = clock.moments(np.array([t]))[0]
    return label(moment.astype("datetime64[D]") if clock.dated else round(moment, 3))


def rise_summary(clock: Clock, estimates: RiseEstimates) -> RiseSummary:
    def alternatives(r0_by_value: dict[float, Floats]) -> list[Alternative]:
        return [Alternative.of(draws, value=value) for value, draws in r0_by_value.items()]

    crossings, times = estimates.below_one, (estimates.rise.start, estimates.rise.end)
    dates = {level: _moment(clock, float(t)) for level, t in quantiles(crossings).items()}
    chances = {
        "probability": np.isfinite(crossings).mean(),
        "probability_never_above": np.mean(crossings == -np.inf),
    }
    return RiseSummary(
        start=str(_moment(clock, times[0])),
        end=str(_moment(clock, times[1])),
        t=list(times),
        time_unit=clock.unit,
        R_effective_host=Quantiles.of(estimates.effective),
        doubling_time=Quantiles.of(estimates.doubling_time),
        below_one=BelowOne.model_validate(dates | chances),
        R_effective_host_latest=Quantiles.of(estimates.latest),
        R0_host=Quantiles.of(estimates.r0),
        susceptible_share=Quantiles.of(estimates.susceptible_share),
        generation_interval=Quantiles.of(estimates.generation_interval),
        R0_host_if=Alternatives(
            susceptible_share=alternatives(estimates.r0_by_share),
            generation_interval=alternatives(estimates.r0_by_interval),
        ),
        posterior_contraction=estimates.contraction,
    )
