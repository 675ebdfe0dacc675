"""A Study is turned into results in memory, either by a best fit alone or by a whole run."""

import math
from dataclasses import replace

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.messages import Message, say
from calibrate.core.processes import ProcessPool
from calibrate.core.progress import Progress
from calibrate.inference.budget import Budget
from calibrate.inference.optimize.least_squares import Fit, Score, least_squares, score
from calibrate.inference.optimize.maximum import Maximum, add_best_noise, maximise
from calibrate.inference.optimize.objectives import Objective
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.inference.samplers.rounds import RoundsState
from calibrate.inference.samplers.sampler import sample
from calibrate.model.symbolic.expressions import collect_names
from calibrate.probability.hierarchy import HierarchicalPrior
from calibrate.results import bands
from calibrate.results.assessment import Assessment, assess_posterior
from calibrate.results.checking_cost import measure_checking_cost
from calibrate.results.derived import describe_derived
from calibrate.results.late_start import check_start
from calibrate.results.maximum_assessment import assess_maximum
from calibrate.results.run_summary import summarise_least_squares, summarise_maximum, summarise_posterior
from calibrate.results.warnings import optimum
from calibrate.storage.checkpoint import Checkpoint
from calibrate.storage.posterior_file import Group
from calibrate.storage.stored_run import RunOutput
from calibrate.study.study import Study


def _fit_least_squares(
    study: Study, progress: Progress, deadline: float = math.inf
) -> tuple[Fit, Score | None]:
    """Return the least-squares fit, and the score of the config's published values if it has any."""
    if not study.problem.observed:
        return Fit(Score({}, [], np.nan), ()), None
    progress(say("Least squares"), 0, 1)
    with at(str(study.config.path)):
        fit = least_squares(study.problem, np.random.default_rng(study.spawn_seed("least squares")), deadline)
    progress(say("Least squares"), 1, 1)
    return fit, score(study.problem, study.published.values) if study.published else None


def _collect_fitted_curves(fit: Fit, published: Score | None) -> list[dict[str, Floats]]:
    """Return each series' first columns of `fit.csv`: the least-squares curve, and any published one."""
    columns = [{"least_squares": mean} for mean in fit.best.means]
    for curves, mean in zip(columns, published.means if published else [], strict=False):
        curves["published"] = mean
    return columns


def _find_maximum(
    study: Study, fit: Fit, objective: Objective, progress: Progress
) -> tuple[Maximum | None, dict[str, float]]:
    """Return the objective's maximum, or None if no point has a likelihood, and the hint that it was given.

    The hint has the least-squares values, with the most likely noise for them.
    """
    rng = np.random.default_rng(study.spawn_seed("sampler"))  # A fit samples nothing, so the stream is free.
    stage = say("Maximum a posteriori") if objective == "posterior" else say("Maximum likelihood")
    progress(stage, 0, 1)
    with at(str(study.config.path)):
        hint = add_best_noise(study.problem, fit.best.parameters, rng)
        return maximise(study.problem, objective, rng, hint), hint


def _warn_of_misweighting(study: Study, fit: Fit, progress: Progress) -> list[Message]:
    """Return warnings if least squares weighs several series quite otherwise than their likelihood does.

    On one series, least squares is only a choice of measure. On several it also decides which of them counts.
    """
    problem = study.problem
    if len(problem.observed) < 2 or problem.model.knots or problem.has_no_cases:
        return []
    maximum, least_squares_values = _find_maximum(study, fit, "likelihood", progress)
    return list(optimum.check_weights(problem, least_squares_values, maximum)) if maximum else []


def _find_obstacle_to_fit(prior: HierarchicalPrior, problem: Problem, objective: Objective) -> Message | None:
    """Return why a hierarchical prior leaves this objective without a meaningful optimum, or None."""
    if prior.has_estimated_bound:
        return say(
            "a bound of this prior is estimated, and a fit keeps only to fixed bounds. Estimate a ratio or a "
            "difference and define the parameter from it in [set], or use {command:run}."
        )
    if objective == "posterior" and prior.has_estimated_scale:
        return say(
            "the spread of this prior is estimated, so the posterior density grows without limit as that "
            "spread shrinks, and has no meaningful maximum. Fix the spread, or use {command:run}."
        )
    used = collect_names(*(term for observed in problem.observed for term in observed.noise.arguments))
    if objective == "likelihood" and (
        unused := sorted(set(prior.parents) - used - set(problem.fitted_names))
    ):
        return say(
            "the likelihood leaves out the priors, and so says nothing of {names}. Give this prior numbers "
            "for arguments, or use {command:run}.",
            names=quote_names(unused),
        )
    return None


def _check_fit(study: Study, objective: Objective) -> None:
    """Raise InputError if the study has no series, or if the objective has no meaningful optimum for it."""
    if not study.problem.observed:
        raise InputError("there is no series to fit. Add an [[observe]] table.", "missing", study.config.path)
    if objective != "least-squares" and study.has_free_curve:
        raise InputError(
            "the sd of a smooth curve is estimated, so {option:objective={objective}} has no meaningful "
            "maximum: a larger sd with smaller knots gives the same curve. Fix that sd and use "
            "{option:objective=posterior}, or use {command:run}.",
            "conflict",
            study.config.path,
            objective=objective,
        )
    for name, prior in study.problem.priors.items():
        if isinstance(prior, HierarchicalPrior) and (
            reason := _find_obstacle_to_fit(prior, study.problem, objective)
        ):
            raise InputError(reason, "conflict", study.config.path, f"[estimate] {name}")
    if objective == "likelihood" and study.problem.model.knots:
        raise InputError(
            "a smooth curve is held only by its smoothing prior, which the likelihood leaves out, so it "
            "could make up for any parameter. Use {option:objective=posterior}, or {command:run}.",
            "conflict",
            study.config.path,
        )


def compute_best_fit(study: Study, objective: Objective, progress: Progress) -> RunOutput:
    """Return the summary and tables of the best fit by `objective`, without sampling.

    Least squares is always done: every summary has it, and it gives the other objectives a hint.
    """
    _check_fit(study, objective)
    problem = study.problem
    fit, published = _fit_least_squares(study, progress)
    if objective == "least-squares":
        misweighting = _warn_of_misweighting(study, fit, progress)
        summary, best = summarise_least_squares(study, fit, published, misweighting), fit.best
    else:
        check_start(study, fit.best)
        if (maximum := _find_maximum(study, fit, objective, progress)[0]) is None:
            raise InputError(
                "the data are impossible under every set of values that was tried. Check `noise` and the "
                "priors with `{command:check}`.",
                "unsolvable",
                study.config.path,
            )
        assessment = assess_maximum(study, maximum, progress)
        summary, best = summarise_maximum(study, fit, published, assessment), assessment.best
    columns = _collect_fitted_curves(fit, published)
    for curves, mean in zip(columns, best.means, strict=True):
        curves["optimum"] = mean
    tables = {
        "fit": bands.build_fit_table(problem, columns),
        "course": bands.build_course_table(problem, best.parameters),
    }
    describe_derived(summary, study)
    return RunOutput(summary, tables, {})


def compute_posterior(
    study: Study,
    progress: Progress,
    checkpoint: Checkpoint,
    state: RoundsState | None,
    pool: ProcessPool,
    budget: Budget,
) -> RunOutput:
    """Fit by least squares, sample and check the posterior, and return the summary, tables and draws.

    The sampler saves its progress to `checkpoint`. It goes on from `state`, unless that is None.
    """
    problem = study.problem
    fit, published = _fit_least_squares(study, progress, budget.find_least_squares_deadline())
    check_start(study, fit.best)
    with at(str(study.config.path)):
        posterior = sample(
            ProblemDensity(problem),
            study.settings,
            study.spawn_seed("sampler"),
            progress,
            hint=fit.best.parameters,
            state=state,
            save=checkpoint.save,
            pool=pool,
            budget=replace(budget, seconds_per_draw=measure_checking_cost(problem)),
        )
    progress(say("Checking the posterior"), 0, 1)
    assessment = assess_posterior(study, posterior, progress, budget)
    summary = summarise_posterior(study, fit, published, posterior, assessment)
    columns = _collect_fitted_curves(fit, published)
    for index, (curves, observed) in enumerate(zip(columns, problem.observed, strict=True)):
        curves |= bands.compute_quantiles(
            observed.scale_to_data(assessment.prediction.means[index]), "model_"
        )
        curves |= bands.compute_quantiles(assessment.replicates[index], "predictive_")
        if assessment.prior.replicates:
            curves |= bands.compute_quantiles(assessment.prior.replicates[index], "prior_")
        curves["residual"] = np.full(len(observed.series), np.nan)
        curves["residual"][observed.present] = assessment.scores[index]
    tables = {"fit": bands.build_fit_table(problem, columns), "course": assessment.course}
    describe_derived(summary, study)
    return RunOutput(summary, tables, _build_groups(problem, posterior, assessment))


def _build_groups(problem: Problem, posterior: PosteriorSamples, assessment: Assessment) -> dict[str, Group]:
    """Return ArviZ's groups. All series' observations that are not missing stand in one variable, `y`."""
    groups = {
        "posterior": Group(posterior.draws),
        "prior": Group({name: draws[None] for name, draws in assessment.prior.draws.items()}),
        "sample_stats": Group({"mode": posterior.modes.astype(int) + 1}),
    }
    if rise := assessment.rise:
        groups["rise"] = Group({"R0_host": rise.r0[None], "R_effective_host": rise.effective[None]})
    if not problem.observed:
        return groups
    numbers = np.concatenate(
        [np.full(len(observed.data), number) for number, observed in enumerate(problem.observed, 1)]
    )

    def arrange_by_observation(stacked: Floats) -> Group:
        values = stacked.T.reshape(*posterior.modes.shape, -1)
        return Group({"y": values}, ("chain", "draw", "observation"), numbers)

    pairs = zip(assessment.replicates, problem.observed, strict=True)
    replicates = np.concatenate([simulated[observed.present] for simulated, observed in pairs])
    pointwise, data = assessment.pointwise, {"y": problem.observations.data}
    if any(observed.errors.is_correlated for observed in problem.observed):
        values = {name: posterior.draws[name].ravel() for name in problem.priors}
        pointwise = problem.observations.leave_one_out(values, assessment.prediction)
    if any(observed.series.is_censored.any() for observed in problem.observed):
        lower, upper = np.concatenate([observed.errors.ranges for observed in problem.observed]).T
        data = {"y": np.where(lower == upper, lower, np.nan), "y_lower": lower, "y_upper": upper}
    return groups | {
        "log_likelihood": arrange_by_observation(pointwise),
        "posterior_predictive": arrange_by_observation(replicates),
        "observed_data": Group(data, ("observation",), numbers),
    }
