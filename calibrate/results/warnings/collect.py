"""Which warnings a result gets and how grave each is, and the assumptions that go with it."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from calibrate.analysis.next_generation import NextGeneration
from calibrate.analysis.positivity import Negative
from calibrate.analysis.reference_state import first_cases_left_out, undefined_r0
from calibrate.core.arrays import Values
from calibrate.core.messages import Message, say
from calibrate.inference.diagnostics.identifiability import Group
from calibrate.inference.optimize.least_squares import Fit
from calibrate.inference.optimize.maximum import as_draws
from calibrate.inference.problem import Problem
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.model.model import count_draws, take_draws
from calibrate.model.symbolic.expressions import mentioned, names_in
from calibrate.results.assessment import Assessment, FitAssessment, PriorPredictive
from calibrate.results.maximum_assessment import MaximumAssessment
from calibrate.results.summaries.records import RunWarning, warning
from calibrate.results.warnings import incomplete, optimum, plausibility, reliability
from calibrate.study.loading import Config
from calibrate.study.sections.changes import earliest_start, period_of
from calibrate.study.study import Study


def _misdated(config: Config) -> Iterator[Message]:
    """A wrong year would otherwise show only as a parameter that the data cannot find."""
    for number, change in enumerate(config.spec.change, 1):
        begin, finish = period_of(change, config.inputs.clock)
        if begin is None or change.delay is not None:
            continue
        used = {name for text in change.expressions.values() for name in mentioned(text)}
        is_fitted = change.smooth is not None or not used.isdisjoint(config.spec.estimate)
        if (
            finish is None
            and change.factor is not None
            and begin < earliest_start(config.model, config.inputs)
        ):
            yield say(
                "[[change]] {number} begins on {day}, before the start, so it holds throughout. Check the "
                "date.",
                number=number,
                day=change.first,
            )
        elif begin >= config.inputs.end and is_fitted:
            yield say(
                "[[change]] {number} begins on {day}, after the data, so they say nothing of it. Check the "
                "date.",
                number=number,
                day=change.first or change.at,
            )


def _coded(fatal: bool = False, /, **messages: Iterator[Message]) -> list[RunWarning]:
    return [
        warning(code.replace("_", "-"), message, fatal)
        for code, several in messages.items()
        for message in several
    ]


def of_config(config: Config) -> list[RunWarning]:
    return _coded(misdated=_misdated(config))


def negative_state_warnings(negative: Negative | None) -> list[RunWarning]:
    return _coded(negative.share > 0.5, negative_state=iter(negative.messages)) if negative else []


def of_reference_state(numbers: NextGeneration, values: Values) -> list[RunWarning]:
    subsample = take_draws(
        values, slice(None, None, -(-count_draws(values) // numbers.capped_draw_count(512)))
    )
    return _coded(
        undefined_r0=undefined_r0(numbers, subsample), disease_free=first_cases_left_out(numbers, subsample)
    )


def _of_model(problem: Problem, values: Values) -> list[RunWarning]:
    warnings = negative_state_warnings(problem.negative_state(values))
    return warnings + (of_reference_state(problem.next_generation, values) if problem.next_generation else [])


def _of_inputs(study: Study) -> list[RunWarning]:
    """What shows before any fit."""
    problem, config = study.problem, study.config
    totals = [warning("cumulative", *entry) for entry in plausibility.cumulative(problem, config.spec)]
    return (
        _coded(True, no_cases=plausibility.no_cases(problem))
        + totals
        + _coded(
            incomplete=incomplete.of_study(study),
            late_start=plausibility.late_start(problem),
            small_population=plausibility.small_population(problem),
            constant_transmission=plausibility.constant_transmission(problem),
        )
        + of_config(config)
    )


def _of_r0(problem: Problem, r0: float) -> list[RunWarning]:
    return [warning("implausible-r0", *entry) for entry in plausibility.implausible_r0(problem, r0)]


def _gravest_first(warnings: list[RunWarning]) -> list[RunWarning]:
    """Without cases, the other warnings are about numbers that are not given."""
    if any(item.code == "no-cases" for item in warnings):
        return [item for item in warnings if item.code == "no-cases"]
    return sorted(warnings, key=lambda item: not item.fatal)


def of_priors(study: Study, prior: PriorPredictive) -> list[RunWarning]:
    problem = study.problem
    failed = (
        say(
            "{count} draws from the priors had no likelihood, because {cause:term}. If such values are "
            "plausible, mend the model; if not, narrow the priors.",
            count=count,
            cause=cause,
        )
        for cause, count in prior.failures.items()
    )
    draws = {name: prior.draws[name] for name in problem.priors}
    return (
        _of_inputs(study)
        + _of_model(problem, draws)
        + _coded(
            non_identifiable=reliability.non_identifiable(
                problem, [], reliability.fitted_parameters(problem)
            ),
            prior_conflict=reliability.prior_conflict(problem, prior),
            solver_failures=failed,
        )
    )


def _of_best_values(study: Study, parameters: dict[str, float]) -> list[RunWarning]:
    """Whichever objective they are the best for."""
    problem, warnings = study.problem, []
    if problem.next_generation is not None and not problem.model.transmission_changes:
        warnings += _of_r0(problem, float(problem.next_generation.basic(parameters).host[0]))
    unknown = set(problem.priors) - set(parameters)  # those of the noise, after least squares
    computable = [name for name, term in problem.derived.items() if unknown.isdisjoint(names_in(term))]
    derived = problem.derived_quantities(dict.fromkeys(unknown, np.nan) | parameters)
    warnings += _coded(undefined=reliability.undefined({name: derived[name] for name in computable}))
    return warnings + _of_model(problem, parameters) + _of_inputs(study)


def of_maximum(study: Study, assessment: MaximumAssessment) -> list[RunWarning]:
    problem, parameters = study.problem, assessment.best.parameters
    if assessment.unbounded:
        return _gravest_first(_coded(True, no_maximum=optimum.no_maximum(assessment)) + _of_inputs(study))
    fatal = _coded(
        True,
        poor_fit=optimum.misses_the_data(problem, assessment),
        coarse_data=plausibility.coarse_data(problem, as_draws(parameters)),
    )
    others = _coded(
        poor_fit=(
            message
            for observed, check in zip(problem.observed, assessment.checks, strict=True)
            for message in reliability.poor_fit(observed.series.name, check, observed.tested is not None)
        ),
        unconfirmed_maximum=optimum.unconfirmed(assessment.maximum),
        multimodal=optimum.separate_peaks(assessment),
        non_identifiable=reliability.non_identifiable(
            problem, [group for group in assessment.groups if group.exact], problem.fitted_names
        ),
        open_interval=optimum.open_intervals(problem, assessment),
        at_bound=optimum.at_bound(assessment),
        prior_conflict=optimum.far_outside_priors(problem, assessment),
        solver_failures=optimum.coarse_solver(assessment),
        no_intervals=optimum.profiles_cut_short(assessment),
    )
    return _gravest_first(fatal + others + _of_best_values(study, parameters))


def of_fit(
    study: Study, fit: Fit, fit_assessment: FitAssessment, misweighted: Iterable[Message]
) -> list[RunWarning]:
    problem, parameters = study.problem, fit.best.parameters
    stretches = say(
        "The fit stays above or below the data for long stretches (autocorrelation {correlation}), so it has "
        "no standard errors. Fit a shorter period, or a model that can follow the shape.",
        correlation=round(fit_assessment.autocorrelation, 2),
    )
    if any(observed.noise.correlation is not None for observed in problem.observed):
        stretches = say(
            "The errors are correlated, as the noise allows, and least squares ignores that, so it has no "
            "standard errors. Use {option:objective=likelihood}, or calibrate run."
        )
    free_curve = say(
        "Least squares ignores the priors, and the smooth curve can then make up for any parameter. Only the "
        "fitted line means something: use calibrate run for the reproduction numbers."
    )
    warnings = _coded(True, non_identifiable=iter([free_curve] * study.has_free_curve))
    if not study.has_free_curve:
        warnings += _coded(True, misweighted=iter(misweighted))
        warnings += _coded(
            poor_fit=iter([stretches] * fit_assessment.correlated),
            non_identifiable=reliability.non_identifiable(
                problem, fit_assessment.groups, problem.fitted_names
            ),
            at_bound=reliability.fitted_at_bound(fit_assessment),
            prior_conflict=reliability.far_outside_priors(problem, parameters, fit_assessment.at_bound),
        )
    return _gravest_first(warnings + _of_best_values(study, parameters))


def _headline_r0(problem: Problem, posterior: PosteriorSamples, assessment: Assessment) -> float:
    """The median, from host to host. NaN where the report leads with none."""
    if problem.model.transmission_changes:
        return float(np.median(assessment.rise.r0)) if assessment.rise else math.nan
    return float(np.median(posterior.draws.get("R0_host", math.nan)))


def _is_assumption(problem: Problem, group: Group) -> bool:
    """The priors are there to separate nuisances. Those that no series could separate are a fault."""
    return reliability.r0_is_headline(problem) and not group.exact


def assumptions(problem: Problem, assessment: Assessment) -> list[RunWarning]:
    if problem.has_no_cases or not reliability.r0_is_headline(problem):
        return []
    return _coded(
        prior_kept=reliability.priors_kept(problem, assessment),
        inseparable=(
            say(
                "The data cannot separate {names}: a change in one can be offset by the rest, so their "
                "individual values depend on the priors.",
                names=list(group.names),
            )
            for group in assessment.groups
            if _is_assumption(problem, group)
        ),
    )


def of_run(study: Study, fit: Fit, posterior: PosteriorSamples, assessment: Assessment) -> list[RunWarning]:
    problem = study.problem
    checks = zip(problem.observed, assessment.checks, strict=True)
    groups = [group for group in assessment.groups if not _is_assumption(problem, group)]
    fatal = _coded(
        True,
        not_converged=reliability.not_converged(posterior),
        poor_fit=plausibility.misses_the_data(problem, assessment.prediction),
        coarse_data=plausibility.coarse_data(problem, assessment.subsample),
    )
    others = _coded(
        poor_fit=(
            message
            for observed, check in checks
            for message in reliability.poor_fit(observed.series.name, check, observed.tested is not None)
        ),
        multimodal=reliability.multimodal(posterior),
        divergences=reliability.divergences(posterior),
        non_identifiable=reliability.non_identifiable(
            problem, groups, reliability.fitted_parameters(problem)
        ),
        prior_dominated=reliability.prior_dominated(problem, assessment),
        prior_conflict=reliability.prior_conflict(problem, assessment.prior),
        solver_failures=reliability.solver_failures(problem, posterior, assessment.solver_error),
        at_bound=reliability.piled_at_bound(assessment.parameters_at_bound),
        undefined=reliability.undefined({name: posterior.draws[name] for name in problem.derived}),
        time_limit=reliability.search_cut_short(fit),
    ) + _of_model(problem, assessment.subsample)
    return _gravest_first(
        fatal + _of_r0(problem, _headline_r0(problem, posterior, assessment)) + others + _of_inputs(study)
    )
