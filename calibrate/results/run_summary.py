"""These functions turn a best fit or a posterior into its Summary, with its warnings."""

import hashlib
import math
import platform
from collections.abc import Iterable
from dataclasses import asdict, replace
from importlib import metadata

import numpy as np
from scipy.special import logsumexp

from calibrate.analysis.next_generation import CONVENTIONS
from calibrate.core.arrays import Floats
from calibrate.core.messages import Message
from calibrate.inference.diagnostics.convergence import Diagnosis
from calibrate.inference.optimize.least_squares import Fit, Score
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.results.assessment import Assessment, FitAssessment, assess_fit
from calibrate.results.maximum_assessment import MaximumAssessment
from calibrate.results.present import is_fall_stated, remove_doubtful_turn, summarise_present
from calibrate.results.rise import list_case_series, summarise_rise
from calibrate.results.summaries.records import Interval, Json, RunWarning, StoredMessage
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
from calibrate.results.warnings.collect import (
    collect_assumptions,
    collect_least_squares_warnings,
    collect_maximum_warnings,
    collect_posterior_warnings,
)
from calibrate.series.series import format_moment
from calibrate.study.study import Study
from calibrate.version import __version__

_LIBRARIES = ("numpy", "scipy", "sympy", "llvmlite", "lmfit", "emcee", "arviz")


def _find_version(library: str) -> str | None:
    """Return the installed version of a library, or None if it has no package metadata."""
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _average_errors(problem: Problem, means: list[Floats], power: int) -> float:
    """Return the mean of |error| ** `power` over all observations. `means` has a curve for each series."""
    pairs = zip(problem.observed, means, strict=True)
    errors = [
        np.abs(observed.compute_residuals(mean[observed.present, None])) ** power for observed, mean in pairs
    ]
    return float(np.concatenate(errors).mean()) if errors else math.nan


def _is_unfounded(problem: Problem, name: str) -> bool:
    """Return whether a quantity is left undefined because it rests on R0, and the data have no cases."""
    return problem.has_no_cases and problem.rests_on_r0(name)


def _describe_point_fit(study: Study, score: Score) -> Json:
    """Return the fields of `PointFit` for one set of values, for any of its subclasses to take."""
    problem = study.problem
    # A derived value that needs a parameter of the noise has no least-squares value.
    unknown = dict.fromkeys(set(problem.priors) - set(score.parameters), np.nan)
    derived = problem.derived_quantities({**unknown, **score.parameters})
    fields = {
        "parameters": score.parameters,
        "derived": {
            name: math.nan if _is_unfounded(problem, name) else value[0] for name, value in derived.items()
        },
        "mse": score.mse,
        "rmse": score.rmse,
        "mae": _average_errors(problem, score.means, 1),
    }
    if study.published and study.published.per:
        fields["E"] = score.rmse / study.published.per
    return fields


def _summarise_series(study: Study, index: int) -> SeriesSummary:
    """Return the entry of `data` for one series, counted from 0."""
    observed = study.problem.observed[index]
    series = observed.series
    summary = SeriesSummary(
        name=series.name,
        file=study.config.spec.observe[index].source,
        observations=len(observed.data),
        series_sha256=hashlib.sha256(replace(series, columns={}).to_csv().encode()).hexdigest(),
        notes=list(map(StoredMessage.from_message, series.notes)),
    )
    if observed.present.any():
        first, last = study.config.inputs.find_file_extent(index)
        summary.in_file = Span(start=format_moment(first), end=format_moment(last))
        summary.fitted = Span(
            start=format_moment(series.start[observed.present][0]),
            end=format_moment(series.end[observed.present][-1]),
        )
    return summary


def _start_summary(
    study: Study, fit: Fit, assessment: FitAssessment, published: Score | None, warnings: list[RunWarning]
) -> Summary:
    """Return a summary with the keys that every result has: its inputs, least squares and warnings."""
    problem = study.problem
    summary = Summary(
        format=FORMAT,
        title=study.config.title,
        lang=study.config.spec.lang,
        seed=study.seed,
        model=ModelSummary.model_validate(problem.model),
        data=[_summarise_series(study, index) for index in range(len(problem.observed))],
        disease=problem.model.disease,
        transmission_changes=problem.model.transmission_changes,
        for_forecasts=study.config.spec.is_for_forecasts,
        knots=list(problem.model.knots),
        conventions=dict(CONVENTIONS) if problem.model.infected else {},
        solver=SolverSummary.model_validate(problem.solver),
        versions={"epicalibrate": __version__, "python": platform.python_version()}
        | {library: _find_version(library) for library in _LIBRARIES},
        least_squares=LeastSquaresFit(
            **_describe_point_fit(study, fit.best),
            standard_errors=assessment.standard_errors,
            rmse_by_start=list(fit.ends),
            finished=fit.finished,
            undetermined=assessment.undetermined,
        ),
        identifiability=Identifiability.model_validate({"groups": assessment.groups}),
        warnings=warnings,
    )
    if published is not None and study.published is not None:
        summary.published = PublishedFit(
            **_describe_point_fit(study, published), source=study.published.source
        )
        if study.published.printed is not None:
            summary.published.printed_E = study.published.printed
    return summary


def summarise_least_squares(
    study: Study, fit: Fit, published: Score | None, misweighted: Iterable[Message]
) -> Summary:
    """Return the summary of a fit whose objective is least squares.

    `published` scores the config's published values, if it has any. `misweighted` has the message that least
    squares neglects a series, if it does.
    """
    assessment = assess_fit(study.problem, fit)
    warnings = collect_least_squares_warnings(study, fit, assessment, misweighted)
    summary = _start_summary(study, fit, assessment, published, warnings)
    summary.optimum = Optimum(
        **_describe_point_fit(study, fit.best),
        objective="least-squares",
        value=fit.best.mse * len(study.problem.observations),
        intervals={},
    )
    return summary


def summarise_maximum(
    study: Study, fit: Fit, published: Score | None, assessment: MaximumAssessment
) -> Summary:
    """Return the summary of a maximum of the likelihood or of the posterior density.

    `fit` is the least-squares fit that preceded the search, and `published` scores any published values.
    """
    warnings = collect_maximum_warnings(study, assessment)
    summary = _start_summary(study, fit, assess_fit(study.problem, fit), published, warnings)
    maximum, profiles = assessment.maximum, assessment.profiles
    summary.optimum = Optimum(
        **_describe_point_fit(study, assessment.best),
        objective=maximum.surface.objective,
        value=math.nan if assessment.unbounded else maximum.value,
        intervals={name: ProfileInterval.model_validate(profile) for name, profile in profiles.items()},
    )
    summary.identifiability = Identifiability.model_validate(
        {"groups": assessment.groups, "profiles": profiles, "profiles_skipped": assessment.profiles_skipped}
    )
    if summary.objective == "likelihood":
        summary.max_log_likelihood = summary.optimum.value
    return summary


def _drop_undefined(draws: Floats) -> Floats:
    """Return the draws that are not NaN, flattened. If fewer than two are left, return two NaNs instead."""
    defined = draws[~np.isnan(draws)]
    return defined if defined.size > 1 else np.full(2, np.nan)


def summarise_marginal(draws: Floats, diagnosis: Diagnosis | None) -> Marginal:
    """Return the quantiles and moments of one quantity's defined draws. A constant has no `diagnosis`."""
    defined = _drop_undefined(draws)
    fields = {name: getattr(diagnosis, name, None) for name in ("ess", "ess_bulk", "ess_tail", "r_hat")}
    if undefined_share := np.isnan(draws).mean():
        fields["undefined_share"] = undefined_share
    with np.errstate(all="ignore"):
        return Marginal.from_draws(defined, mean=defined.mean(), sd=defined.std(ddof=1), **fields)


def _combine_log_evidences(posterior: PosteriorSamples, ensembles: int) -> tuple[float, float]:
    """Return the log of the ensembles' mean evidence, and its standard error.

    Both are NaN unless all the `ensembles` have reached the posterior.
    """
    logs = np.array(posterior.log_evidences)
    if len(logs) < ensembles:
        return math.nan, math.nan
    variance = max(logs.var(ddof=1), posterior.least_evidence_variance)
    return float(logsumexp(logs) - np.log(len(logs))), math.sqrt(variance / len(logs))


def _summarise_mode(posterior: PosteriorSamples, mode: int) -> Mode:
    """Return the share of the draws in one mode, and the interval of each quantity within it."""
    is_inside = posterior.modes == mode
    return Mode(
        share=float(is_inside.mean()),
        share_by_ensemble=is_inside.mean(axis=1).tolist(),
        posterior={
            name: Interval.from_draws(_drop_undefined(draws[is_inside]))
            for name, draws in posterior.draws.items()
        },
    )


def _summarise_sampler(posterior: PosteriorSamples) -> SamplerSummary:
    """Return the sampler's settings and the counts of its work."""
    return SamplerSummary(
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


def _score_median_curve(problem: Problem, assessment: Assessment) -> FitErrors:
    """Return the errors of the posterior median of the expected values, against the data."""
    medians = [
        np.median(means, axis=1) for means in problem.observations.compute_expected(assessment.prediction)
    ]
    mse = _average_errors(problem, medians, 2)
    return FitErrors(mse=mse, rmse=math.sqrt(mse), mae=_average_errors(problem, medians, 1))


def _summarise_headlines(study: Study, assessment: Assessment, is_incomplete: bool) -> Json:
    """Return those of the summary's fields `present`, `rise` and `too_few_cases` that apply to the study.

    `is_incomplete` says that the last counts may be incomplete, so that no turn of the epidemic is stated.
    """
    problem, fields = study.problem, Json()
    if assessment.present:
        fields["present"] = summarise_present(study, assessment.present, is_incomplete)
    if list_case_series(problem):
        fields |= {"rise": None, "too_few_cases": assessment.too_few_cases}
    if assessment.rise and not problem.has_no_cases:
        rise = summarise_rise(problem.clock, assessment.rise)
        fields["rise"] = rise = remove_doubtful_turn(rise, problem) if is_incomplete else rise
        rise.below_one.stated = is_fall_stated(rise.below_one, fields.get("present"))
    return fields


def summarise_posterior(
    study: Study, fit: Fit, published: Score | None, posterior: PosteriorSamples, assessment: Assessment
) -> Summary:
    """Return the summary of a run that sampled the posterior.

    `fit` is the least-squares fit that preceded the sampling, and `published` scores any published values.
    """
    problem, warnings = study.problem, collect_posterior_warnings(study, fit, posterior, assessment)
    summary = _start_summary(study, fit, assess_fit(problem, fit), published, warnings)
    summary.assumptions = collect_assumptions(problem, assessment)
    undefined = Marginal.model_validate(dict.fromkeys(Marginal.model_fields.keys() - {"undefined_share"}))
    summary.posterior = {
        name: undefined
        if _is_unfounded(problem, name)
        else summarise_marginal(draws, posterior.diagnoses[name])
        for name, draws in posterior.draws.items()
    }
    summary.converged = posterior.converged
    summary.log_evidence, summary.log_evidence_se = _combine_log_evidences(
        posterior, study.settings.ensembles
    )
    summary.log_evidence_method = posterior.evidence_method
    summary.sampler = _summarise_sampler(posterior)
    summary.modes = [_summarise_mode(posterior, mode) for mode in np.unique(posterior.modes)]
    summary.posterior_median_fit = _score_median_curve(problem, assessment)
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
    is_incomplete = any(warning.code == "incomplete" for warning in warnings)
    return summary.model_copy(update=_summarise_headlines(study, assessment, is_incomplete))
