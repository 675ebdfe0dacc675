"""What is worked out from a fit or a posterior, to judge it by."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats, Values
from calibrate.core.progress import Progress
from calibrate.inference.budget import Budget
from calibrate.inference.diagnostics import identifiability, predictive, prior_sensitivity
from calibrate.inference.diagnostics.determination import find_undetermined
from calibrate.inference.diagnostics.identifiability import Group
from calibrate.inference.diagnostics.profiles import Profiles, no_profiles, profiles
from calibrate.inference.observed import Prediction
from calibrate.inference.optimize.least_squares import Fit
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.model.model import take_draws
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import Prior
from calibrate.probability.transforms import logarithmic
from calibrate.results import bands
from calibrate.results.present import PresentEstimates, estimate_present
from calibrate.results.rise import RiseEstimates, estimate_rise, find_rise_of, has_too_few_cases
from calibrate.solvers.integrator import Solver
from calibrate.study.study import Study

# Enough to see a prior predictive p-value of 0.002, at which a warning is given.
_PRIOR_DRAWS = 2000
# Posterior draws for the checks that solve the model again, and for those that need a Jacobian.
_FEW, _POINTS = 512, 8
# The share of a prior that counts as its edge.
_NEAR_BOUND = 1e-3
# Profiles may take as long as the sampling did, or this many seconds if that is longer.
_PROFILE_SECONDS = 60.0
FREE_CURVE, TIME_LIMIT = "free-curve", "time-limit"


@dataclass(frozen=True)
class FitAssessment:
    groups: list[Group]
    at_bound: list[str]
    autocorrelation: float
    correlated: bool
    standard_errors: dict[str, float]
    undetermined: list[str]


@dataclass(frozen=True)
class PriorPredictive:
    """Draws from the priors, what follows from them, and for each series `replicates[period, draw]`."""

    draws: dict[str, Floats]
    replicates: list[Floats]
    extents: list[predictive.Extent]
    failures: dict[str, int]


@dataclass(frozen=True)
class Assessment:
    subsample: Values  # a random part of the draws, for what is too slow with all
    prediction: Prediction
    replicates: list[Floats]
    pointwise: Floats
    scores: list[Floats]
    checks: list[predictive.Check]
    prior: PriorPredictive
    groups: list[Group]
    profiles: Profiles
    profiles_skipped: str | None  # why: FREE_CURVE or TIME_LIMIT
    rise: RiseEstimates | None
    too_few_cases: bool
    present: PresentEstimates | None
    course: pd.DataFrame
    contraction: dict[str, float]
    power_scaling: dict[str, prior_sensitivity.PowerScaling]
    parameters_at_bound: list[str]
    solver_error: float


def _is_at_bound(prior: Prior, value: float) -> bool:
    """Close to a bound both as a share of the prior and for its own size, since a prior may be very wide."""
    low, middle, high = prior.quantile(np.array([_NEAR_BOUND, 0.5, 1 - _NEAR_BOUND]))
    # A bound at 0 of a log family is out of reach: a small value there is only far in the tail.
    reach = 0 if prior.logarithmic else 1e-7 * abs(middle)
    close = [
        np.isfinite(bound) and abs(value - bound) < (1e-2 * abs(bound) or reach)
        for bound in (prior.lower, prior.upper)
    ]
    return bool((value < low and close[0]) or (value > high and close[1]))


def at_bound(problem: Problem, parameters: dict[str, float]) -> list[str]:
    return [
        name
        for name, value in parameters.items()
        if name in problem.named and _is_at_bound(problem.priors[name], value)
    ]


def is_piled(prior: Prior, draws: Floats) -> bool:
    """Whether a posterior that the data have narrowed is densest at a bound. Zero is no bound to widen."""
    space = JointPrior({"x": prior}, logarithmic)
    low, high = space.points({"x": np.quantile(draws, [0.1, 0.9])})[:, 0]
    bounds = np.array([bound for bound in (prior.lower, prior.upper) if bound and np.isfinite(bound)])
    gaps = [min(abs(edge - low), abs(edge - high)) for edge in space.points({"x": bounds})[:, 0]]
    return bool(min(gaps, default=np.inf) < 0.1 * (high - low) and high - low < space.widths()["x"])


def assess_fit(problem: Problem, fit: Fit) -> FitAssessment:
    best = fit.best
    residuals = problem.observations.residuals(problem.predictor.predict(best.parameters))[:, 0]
    point = {name: np.array([value]) for name, value in best.parameters.items()}
    noise = np.full(
        (len(residuals), 1),
        max(np.nan_to_num(best.rmse), 1e-9 * np.abs(problem.observations.data).max(initial=1.0)),
    )
    groups = identifiability.inseparable(problem, point, noise)
    bounded = at_bound(problem, best.parameters)
    # By ranks, so that the few large residuals at the peak do not decide it.
    ranks = np.sign(residuals) * (1 + np.argsort(np.argsort(np.abs(residuals))))
    autocorrelation = float(predictive.autocorrelation(ranks.astype(float)))
    correlated = (
        autocorrelation * np.sqrt(len(residuals)) > 3.1
        and best.rmse > 1e-4 * np.abs(problem.observations.data).max()
    )
    correlated |= any(observed.noise.correlation is not None for observed in problem.observed)
    unfit = {name for group in groups for name in group.core}
    errors = (
        {}
        if correlated or bounded
        else identifiability.standard_errors(problem, best.parameters, residuals, unfit)
    )
    return FitAssessment(
        groups,
        bounded,
        autocorrelation,
        bool(correlated),
        errors,
        find_undetermined(problem, best.parameters, residuals),
    )


def prior_predictive(
    problem: Problem, rng: np.random.Generator, count: int = _PRIOR_DRAWS
) -> PriorPredictive:
    """Draws that have no likelihood are left out of the replicates, as they are out of the posterior."""
    values = problem.prior.draw_values(count, rng)
    prediction = problem.predictor.predict(
        values, problem.predictor.first_step(take_draws(values, slice(64)))
    )
    likelihood = problem.observations.likelihood(values, prediction)
    usable = np.flatnonzero(np.isfinite(likelihood.total))
    kept = Prediction([mean[:, usable] for mean in prediction.means], prediction.solution)
    replicates = (
        problem.observations.replicate(take_draws(values, usable), kept, rng) if len(usable) > 1 else []
    )
    extents = [
        predictive.extent(observed.data, simulated[observed.present])
        for observed, simulated in zip(problem.observed, replicates, strict=False)
    ]
    return PriorPredictive(
        values | problem.derived_quantities(values) | values, replicates, extents, dict(likelihood.failures)
    )


def solver_error(problem: Problem, values: Values, used: Floats) -> float:
    """The spread, over the draws in `values`, of the change in log likelihood under a much finer solver."""
    finer = Solver(rtol=max(min(problem.solver.rtol / 300, 1e-6), 1e-11))
    with np.errstate(invalid="ignore"):
        change = (
            problem.observations.likelihood(values, problem.predictor.predict(values, solver=finer)).total
            - used
        )
    return float(np.std(change)) if np.isfinite(change).all() else np.inf


def _profiles(
    study: Study,
    posterior: PosteriorSamples,
    draws: Values,
    first_step: float | None,
    progress: Progress,
    budget: Budget,
) -> tuple[Profiles, str | None]:
    if study.has_free_curve:
        return no_profiles(study.problem), FREE_CURVE
    if not posterior.converged:  # time is up
        return no_profiles(study.problem), TIME_LIMIT
    seconds = min(max(_PROFILE_SECONDS, posterior.seconds), budget.for_checks() - time.time())
    finished = profiles(ProblemDensity(study.problem, first_step), draws, seconds, progress)
    return (finished, None) if finished else (no_profiles(study.problem), TIME_LIMIT)


def assess(study: Study, posterior: PosteriorSamples, progress: Progress, budget: Budget) -> Assessment:
    problem, rng = study.problem, np.random.default_rng(study.stream("checks"))
    draws = {name: by_ensemble.ravel() for name, by_ensemble in posterior.draws.items()}
    values = {name: draws[name] for name in problem.priors}
    chosen = rng.permutation(posterior.modes.size)[:_FEW]
    subsample = take_draws(values, chosen)
    first_step = problem.predictor.first_step(subsample)
    prediction = problem.predictor.predict(values, first_step)
    likelihood, replicates = (
        problem.observations.likelihood(values, prediction),
        problem.observations.replicate(values, prediction, rng),
    )
    spreads = problem.observations.spreads(values, prediction)
    prior = prior_predictive(
        problem, rng, _PRIOR_DRAWS if posterior.converged else min(_PRIOR_DRAWS, posterior.modes.size)
    )
    varying = [
        name
        for name, diagnosis in posterior.diagnoses.items()
        if diagnosis is not None and np.isfinite(draws[name]).all()
    ]
    # Of a hierarchy, only the top is a choice of prior: scaling all would change the model.
    log_prior = np.sum(
        [one.log_density(values[name]) for name, one in problem.priors.items() if not one.parents], axis=0
    )
    climb = find_rise_of(problem, values)
    rise = estimate_rise(problem, values, climb, {name: prior.draws[name] for name in values})
    groups = identifiability.inseparable(
        problem, take_draws(subsample, slice(_POINTS)), spreads[:, chosen[:_POINTS]]
    )
    tilt, course = (
        solver_error(problem, subsample, likelihood.total[chosen]),
        bands.course_table(problem, subsample),
    )
    # They come last, and get what time is left.
    profiled, skipped = _profiles(
        study, posterior, take_draws(values, slice(None, None, 4)), first_step, progress, budget
    )
    checked = [
        predictive.check_series(observed, problem.observations.known(values), means, simulated, rng)
        for observed, means, simulated in zip(problem.observed, prediction.means, replicates, strict=True)
    ]
    return Assessment(
        subsample=subsample,
        prediction=prediction,
        replicates=replicates,
        pointwise=likelihood.pointwise,
        scores=[scores for _, scores in checked],
        checks=[check for check, _ in checked],
        prior=prior,
        groups=groups,
        profiles=profiled,
        profiles_skipped=skipped,
        rise=rise,
        too_few_cases=has_too_few_cases(problem, climb),
        present=estimate_present(problem, values),
        course=course,
        contraction={
            name: prior_sensitivity.posterior_contraction(prior.draws[name], draws[name]) for name in varying
        },
        power_scaling={
            name: prior_sensitivity.power_scaling(draws[name], log_prior, likelihood.total)
            for name in ("R0", "R0_host")
            if name in varying
        },
        parameters_at_bound=[
            name for name, marginal_prior in problem.priors.items() if is_piled(marginal_prior, values[name])
        ],
        solver_error=tilt,
    )
