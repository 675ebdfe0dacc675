"""These functions choose the checks for each kind of result, and return its warnings, fatal ones first."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.positivity import NegativeCompartment
from calibrate.analysis.reference_state import describe_first_cases_left_out, describe_undefined_r0
from calibrate.core.arrays import Values
from calibrate.core.messages import Message, say
from calibrate.inference.diagnostics.identifiability import InseparableSet
from calibrate.inference.optimize.least_squares import Fit
from calibrate.inference.optimize.maximum import repeat_as_draws
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.model.model import count_draws, take_draws
from calibrate.model.symbolic.expressions import collect_names
from calibrate.results.assessment import Assessment, FitAssessment, PriorPredictive
from calibrate.results.maximum_assessment import MaximumAssessment
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings import convergence, incomplete, optimum, plausibility, reliability
from calibrate.results.warnings.registry import make_warning
from calibrate.study.study import Study

_DRAWS_FOR_R0 = 512


def warn_of_negative_state(negative: NegativeCompartment | None) -> list[RunWarning]:
    """Return the warnings for a compartment that goes below zero. They are fatal if it does in most draws."""
    if negative is None:
        return []
    return [
        make_warning("negative-state", text, is_strong=negative.share > 0.5) for text in negative.messages
    ]


def check_reference_state(numbers: NextGeneration, values: Values) -> list[RunWarning]:
    """Return the warnings about the state at which R0 is taken, judged on a few hundred of the draws."""
    stride = math.ceil(count_draws(values) / numbers.limit_draws(_DRAWS_FOR_R0))
    subsample = take_draws(values, slice(None, None, stride))
    return [
        *(make_warning("undefined-r0", text) for text in describe_undefined_r0(numbers, subsample)),
        *(make_warning("disease-free", text) for text in describe_first_cases_left_out(numbers, subsample)),
    ]


def _check_model(problem: Problem, values: Values) -> Iterator[RunWarning]:
    """Yield the warnings about how the model behaves at these values, whatever the data are."""
    yield from warn_of_negative_state(problem.find_negative_state(values))
    if problem.next_generation:
        yield from check_reference_state(problem.next_generation, values)


def _check_inputs(study: Study) -> Iterator[RunWarning]:
    """Yield the warnings about the data and the config, which need no fit."""
    problem = study.problem
    yield from plausibility.check_for_cases(problem)
    yield from plausibility.check_running_totals(problem, study.config.spec)
    yield from incomplete.check_last_counts(study)
    yield from plausibility.check_late_start(problem)
    yield from plausibility.check_population(problem)
    yield from plausibility.check_constant_transmission(problem)
    yield from plausibility.check_dates_of_changes(study.config)


def _check_best_values(study: Study, parameters: dict[str, float]) -> Iterator[RunWarning]:
    """Yield the warnings that a best fit can get for any objective, those about its inputs included."""
    problem = study.problem
    if problem.next_generation is not None and not problem.model.transmission_changes:
        yield from plausibility.check_r0(
            problem, float(problem.next_generation.compute_basic(parameters).host[0])
        )
    unknown = set(problem.priors) - set(parameters)  # least squares leaves out the parameters of the noise
    computable = [name for name, term in problem.derived.items() if unknown.isdisjoint(collect_names(term))]
    derived = problem.derived_quantities(dict.fromkeys(unknown, np.nan) | parameters)
    yield from reliability.check_derived_values({name: derived[name] for name in computable})
    yield from _check_model(problem, parameters)
    yield from _check_inputs(study)


def sort_warnings(warnings: list[RunWarning]) -> list[RunWarning]:
    """Return the warnings with the fatal ones first.

    If there are no cases, only that warning is kept, since the others are about numbers that are not given.
    """
    no_cases = [warning for warning in warnings if warning.code == "no-cases"]
    return no_cases or sorted(warnings, key=lambda warning: not warning.fatal)


def collect_prior_warnings(study: Study, prior: PriorPredictive) -> list[RunWarning]:
    """Return the warnings that `check` gives before any fit, from the inputs and draws from the priors."""
    problem = study.problem
    return [
        *_check_inputs(study),
        *_check_model(problem, {name: prior.draws[name] for name in problem.priors}),
        *reliability.check_identifiability(problem, [], reliability.list_fitted_parameters(problem)),
        *reliability.check_prior_predictive(problem, prior),
        *reliability.check_failed_prior_draws(prior),
    ]


def collect_maximum_warnings(study: Study, assessment: MaximumAssessment) -> list[RunWarning]:
    """Return the warnings for a maximum of the likelihood or of the posterior density."""
    problem, parameters = study.problem, assessment.best.parameters
    if assessment.unbounded:
        return sort_warnings([optimum.warn_of_no_maximum(assessment.unbounded), *_check_inputs(study)])
    structural_groups = [group for group in assessment.groups if group.exact]
    remedy = say("Check the prior's units, fix the parameter in [set], or give the prior bounds.")
    warnings = [
        *reliability.check_fit(problem, assessment.prediction, assessment.checks),
        *plausibility.check_period_length(problem, repeat_as_draws(parameters)),
        *optimum.check_peaks(assessment),
        *reliability.check_identifiability(problem, structural_groups, problem.fitted_names),
        *optimum.check_open_intervals(problem, assessment),
        *optimum.check_bounds(assessment.at_bound),
        *optimum.check_prior_tails(problem, parameters, assessment.at_bound, remedy),
        *optimum.check_profiles(assessment),
        *_check_best_values(study, parameters),
    ]
    return sort_warnings(warnings)


def collect_least_squares_warnings(
    study: Study, fit: Fit, assessment: FitAssessment, misweighted: Iterable[Message]
) -> list[RunWarning]:
    """Return the warnings for a least-squares fit. `misweighted` has the messages of `optimum`'s check."""
    problem, parameters = study.problem, fit.best.parameters
    if study.has_free_curve:
        return sort_warnings([optimum.warn_of_free_curve(), *_check_best_values(study, parameters)])
    remedy = say(
        "Least squares ignores the priors, so fix the parameter in [set], give the prior bounds, or use "
        "{command:run}."
    )
    warnings = [
        *(make_warning("misweighted", text) for text in misweighted),
        *optimum.check_residuals(problem, assessment),
        *reliability.check_identifiability(problem, assessment.groups, problem.fitted_names),
        *optimum.check_bounds(assessment.at_bound),
        *optimum.check_prior_tails(problem, parameters, assessment.at_bound, remedy),
        *_check_best_values(study, parameters),
    ]
    return sort_warnings(warnings)


def _find_headline_r0(problem: Problem, posterior: PosteriorSamples, assessment: Assessment) -> float:
    """Return the median of the host-to-host R0 that the report leads with, or NaN if it leads with none."""
    if problem.model.transmission_changes:
        return float(np.median(assessment.rise.r0)) if assessment.rise else math.nan
    return float(np.median(posterior.draws.get("R0_host", math.nan)))


def _is_assumption(problem: Problem, group: InseparableSet) -> bool:
    """Return whether a group of inseparable parameters is listed as an assumption, and not as a warning.

    Priors are there to separate nuisance parameters. Only a group that no series could separate is a fault.
    """
    return reliability.is_r0_the_headline(problem) and not group.exact


def collect_assumptions(problem: Problem, assessment: Assessment) -> list[RunWarning]:
    """Return what a posterior's reproduction numbers take from the priors, since the data leave it open."""
    if problem.has_no_cases or not reliability.is_r0_the_headline(problem):
        return []
    listed = list(reliability.check_contraction(problem, assessment, "prior-kept"))
    for group in assessment.groups:
        if _is_assumption(problem, group):
            message = say(
                "The data cannot separate {names}: a change in one can be offset by the rest, so their "
                "individual values depend on the priors.",
                names=list(group.names),
            )
            listed.append(make_warning("inseparable", message))
    return listed


def collect_posterior_warnings(
    study: Study, fit: Fit, posterior: PosteriorSamples, assessment: Assessment
) -> list[RunWarning]:
    """Return the warnings for a posterior. `fit` is the least-squares fit that preceded the sampling."""
    problem = study.problem
    groups = [group for group in assessment.groups if not _is_assumption(problem, group)]
    warnings = [
        *convergence.check_convergence(posterior),
        *plausibility.check_r0(problem, _find_headline_r0(problem, posterior, assessment)),
        *reliability.check_fit(problem, assessment.prediction, assessment.checks),
        *plausibility.check_period_length(problem, assessment.subsample),
        *convergence.check_modes(posterior),
        *convergence.check_divergences(posterior),
        *reliability.check_identifiability(problem, groups, reliability.list_fitted_parameters(problem)),
        *reliability.check_prior_dominance(problem, assessment),
        *reliability.check_prior_predictive(problem, assessment.prior),
        *convergence.check_failed_draws(posterior),
        *convergence.check_solver_error(problem, assessment.solver_error),
        *reliability.check_piling(assessment.parameters_at_bound),
        *reliability.check_derived_values({name: posterior.draws[name] for name in problem.derived}),
        *optimum.check_search_finished(fit),
        *_check_model(problem, assessment.subsample),
        *_check_inputs(study),
    ]
    return sort_warnings(warnings)
