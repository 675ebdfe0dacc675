"""An assessment has the checks and estimates by which a least-squares fit or a posterior is judged."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.core.arrays import Floats, Values
from calibrate.core.progress import Progress
from calibrate.inference.budget import Budget
from calibrate.inference.diagnostics import identifiability, predictive, prior_sensitivity
from calibrate.inference.diagnostics.determination import find_undetermined
from calibrate.inference.diagnostics.identifiability import InseparableSet
from calibrate.inference.diagnostics.profiles import Profiles, compute_profiles, make_empty_profiles
from calibrate.inference.observed import Prediction
from calibrate.inference.optimize.least_squares import Fit
from calibrate.inference.problem import Problem, ProblemDensity
from calibrate.inference.samplers.posterior_samples import PosteriorSamples
from calibrate.model.model import take_draws
from calibrate.probability.joint_prior import JointPrior
from calibrate.probability.priors import Prior
from calibrate.probability.transforms import choose_logarithmic_transform
from calibrate.results import bands
from calibrate.results.present import PresentEstimates, estimate_present
from calibrate.results.rise import RiseEstimates, estimate_rise, find_rise_in_draws, has_too_few_cases
from calibrate.solvers.integrator import Solver
from calibrate.study.study import Study

# So many draws can show a prior predictive p-value of 0.002, at which a warning is given.
_PRIOR_DRAWS = 2000
# The checks that solve the model again take a subsample of the draws, and those with a Jacobian take fewer.
_SUBSAMPLE, _JACOBIANS = 512, 8
# The share of a prior that counts as its edge.
_NEAR_BOUND = 1e-3
# Profiles may take as long as the sampling did, or this many seconds if that is longer.
_PROFILE_SECONDS = 60.0
# Residuals count as correlated if their autocorrelation is this many standard errors above zero.
_CORRELATED = 3.1
#: These are the reasons why a result may have no profiles.
FREE_CURVE, TIME_LIMIT = "free-curve", "time-limit"


@dataclass(frozen=True)
class FitAssessment:
    """This assessment says how far the values of a least-squares fit can be trusted.

    Attributes:
        groups: The groups of parameters that the data cannot separate.
        at_bound: The parameters whose values lie at a bound of their priors.
        autocorrelation: The lag-one autocorrelation of the residuals' signed ranks.
        correlated: Whether the residuals are correlated, or the noise allows them to be.
        standard_errors: The linearised errors, unless residuals are correlated or a value is at a bound.
        undetermined: The parameters and derived values whose standard errors exceed their own size.
    """

    groups: list[InseparableSet]
    at_bound: list[str]
    autocorrelation: float
    correlated: bool
    standard_errors: dict[str, float]
    undetermined: list[str]


@dataclass(frozen=True)
class PriorPredictive:
    """A prior predictive check simulates data from the priors.

    Attributes:
        draws: The draws of the parameters and of the derived quantities.
        replicates: For each series, the simulated values `[period, draw]`. The list is empty if fewer than
            two draws had a likelihood.
        extents: For each series, how its observed total and peak compare with the simulated ones.
        failures: The number of draws that had no likelihood, by cause.
    """

    draws: dict[str, Floats]
    replicates: list[Floats]
    extents: list[predictive.Extent]
    failures: dict[str, int]


@dataclass(frozen=True)
class Assessment:
    """This assessment has all that is computed from a posterior. Lists of arrays or checks are by series.

    Attributes:
        subsample: A random part of the draws, for the checks that are too slow with all of them.
        replicates: Data simulated from each draw, `[period, draw]`.
        pointwise: The log likelihood of each observation, `[observation, draw]`.
        scores: The quantile residual of each observation.
        groups: The groups of parameters that the data cannot separate.
        profiles_skipped: Why there are no profiles: FREE_CURVE or TIME_LIMIT. It is None if there are.
        too_few_cases: Whether `rise` is None because the cases are too few to measure their growth.
        course: The content of `course.csv`.
        contraction: For each quantity, the share by which the data have shortened its prior interval.
        solver_error: The result of `measure_solver_error` on the subsample.
    """

    subsample: Values
    prediction: Prediction
    replicates: list[Floats]
    pointwise: Floats
    scores: list[Floats]
    checks: list[predictive.Check]
    prior: PriorPredictive
    groups: list[InseparableSet]
    profiles: Profiles
    profiles_skipped: str | None
    rise: RiseEstimates | None
    too_few_cases: bool
    present: PresentEstimates | None
    course: pd.DataFrame
    contraction: dict[str, float]
    power_scaling: dict[str, prior_sensitivity.PowerScaling]
    parameters_at_bound: list[str]
    solver_error: float


def _is_at_bound(prior: Prior, value: float) -> bool:
    """Return whether a value lies at a bound of its prior.

    It must be close both by the prior's mass and for the bound's own size, since a prior may be very wide.
    """
    low, middle, high = prior.quantile(np.array([_NEAR_BOUND, 0.5, 1 - _NEAR_BOUND]))
    # A bound at 0 of a log family is out of reach: a small value there is only far in the tail.
    reach = 0 if prior.logarithmic else 1e-7 * abs(middle)
    close = [
        np.isfinite(bound) and abs(value - bound) < (1e-2 * abs(bound) or reach)
        for bound in (prior.lower, prior.upper)
    ]
    return bool((value < low and close[0]) or (value > high and close[1]))


def find_at_bound(problem: Problem, parameters: dict[str, float]) -> list[str]:
    """Return the parameters, other than knots, whose values lie at a bound of their priors."""
    return [
        name
        for name, value in parameters.items()
        if name in problem.interpretable_names and _is_at_bound(problem.priors[name], value)
    ]


def is_piled(prior: Prior, draws: Floats) -> bool:
    """Return whether posterior `draws` that the data have narrowed are densest at a bound of their prior.

    A bound at zero does not count, since it cannot be widened.
    """
    space = JointPrior({"x": prior}, choose_logarithmic_transform)
    low, high = space.points({"x": np.quantile(draws, [0.1, 0.9])})[:, 0]
    bounds = np.array([bound for bound in (prior.lower, prior.upper) if bound and np.isfinite(bound)])
    gaps = [min(abs(edge - low), abs(edge - high)) for edge in space.points({"x": bounds})[:, 0]]
    return bool(min(gaps, default=np.inf) < 0.1 * (high - low) and high - low < space.widths()["x"])


def assess_fit(problem: Problem, fit: Fit) -> FitAssessment:
    """Return a least-squares fit's identifiability, the correlation of its residuals, and its errors."""
    best, magnitudes = fit.best, np.abs(problem.observations.data)
    residuals = problem.observations.residuals(problem.predictor.predict(best.parameters))[:, 0]
    point = {name: np.array([value]) for name, value in best.parameters.items()}
    noise = np.full((len(residuals), 1), max(np.nan_to_num(best.rmse), 1e-9 * magnitudes.max(initial=1.0)))
    groups = identifiability.find_inseparable(problem, point, noise)
    bounded = find_at_bound(problem, best.parameters)
    # Ranks are used so that the few large residuals at the peak do not decide the autocorrelation.
    ranks = np.sign(residuals) * (1 + np.argsort(np.argsort(np.abs(residuals))))
    autocorrelation = float(predictive.autocorrelation(ranks.astype(float)))
    correlated = (
        autocorrelation * np.sqrt(len(residuals)) > _CORRELATED and best.rmse > 1e-4 * magnitudes.max()
    )
    correlated |= any(observed.noise.correlation is not None for observed in problem.observed)
    errors = {}
    if not (correlated or bounded):
        inseparable = {name for group in groups for name in group.core}
        errors = identifiability.standard_errors(problem, best.parameters, residuals, inseparable)
    undetermined = find_undetermined(problem, best.parameters, residuals)
    return FitAssessment(groups, bounded, autocorrelation, bool(correlated), errors, undetermined)


def simulate_from_priors(
    problem: Problem, rng: np.random.Generator, count: int = _PRIOR_DRAWS
) -> PriorPredictive:
    """Return `count` draws from the priors, with data simulated from them.

    Draws that have no likelihood are left out of the simulated data, as they are out of the posterior.
    """
    values = problem.prior.draw_values(count, rng)
    prediction = problem.predictor.predict(
        values, problem.predictor.choose_first_step(take_draws(values, slice(64)))
    )
    likelihood = problem.observations.likelihood(values, prediction)
    usable = np.flatnonzero(np.isfinite(likelihood.total))
    kept = Prediction([mean[:, usable] for mean in prediction.means], prediction.solution)
    replicates = (
        problem.observations.replicate(take_draws(values, usable), kept, rng) if len(usable) > 1 else []
    )
    extents = [
        predictive.check_extent(observed.data, simulated[observed.present])
        for observed, simulated in zip(problem.observed, replicates, strict=False)
    ]
    return PriorPredictive(
        values | problem.derived_quantities(values) | values, replicates, extents, dict(likelihood.failures)
    )


def measure_solver_error(problem: Problem, values: Values, used: Floats) -> float:
    """Return the standard deviation over the draws of the change in log likelihood under a finer solver.

    `used` has each draw's log likelihood under the problem's own solver. A change that all draws share would
    not move the posterior. The result is infinite if either solver fails on a draw.
    """
    finer = Solver(rtol=max(min(problem.solver.rtol / 300, 1e-6), 1e-11))
    with np.errstate(invalid="ignore"):
        prediction = problem.predictor.predict(values, solver=finer)
        change = problem.observations.likelihood(values, prediction).total - used
    return float(np.std(change)) if np.isfinite(change).all() else np.inf


def _compute_profiles(
    study: Study,
    posterior: PosteriorSamples,
    draws: Values,
    first_step: float | None,
    progress: Progress,
    budget: Budget,
) -> tuple[Profiles, str | None]:
    """Return the profile likelihoods and None, or else empty profiles and the reason for skipping them."""
    if study.has_free_curve:
        return make_empty_profiles(study.problem), FREE_CURVE
    if not posterior.converged:  # time is up
        return make_empty_profiles(study.problem), TIME_LIMIT
    seconds = min(max(_PROFILE_SECONDS, posterior.seconds), budget.find_checks_deadline() - time.time())
    finished = compute_profiles(ProblemDensity(study.problem, first_step), draws, seconds, progress)
    return (finished, None) if finished else (make_empty_profiles(study.problem), TIME_LIMIT)


def assess_posterior(
    study: Study, posterior: PosteriorSamples, progress: Progress, budget: Budget
) -> Assessment:
    """Return the predictive checks, the diagnostics and the epidemic's estimates for a posterior.

    Only the profile likelihoods keep to the `budget`: they get the time that the rest leaves.
    """
    problem, rng = study.problem, np.random.default_rng(study.spawn_seed("checks"))
    draws = {name: by_ensemble.ravel() for name, by_ensemble in posterior.draws.items()}
    values = {name: draws[name] for name in problem.priors}
    chosen = rng.permutation(posterior.modes.size)[:_SUBSAMPLE]
    subsample = take_draws(values, chosen)
    first_step = problem.predictor.choose_first_step(subsample)
    prediction = problem.predictor.predict(values, first_step)
    likelihood = problem.observations.likelihood(values, prediction)
    replicates = problem.observations.replicate(values, prediction, rng)
    spreads = problem.observations.spreads(values, prediction)
    prior = simulate_from_priors(
        problem, rng, _PRIOR_DRAWS if posterior.converged else min(_PRIOR_DRAWS, posterior.modes.size)
    )
    varying = [
        name
        for name, diagnosis in posterior.diagnoses.items()
        if diagnosis is not None and np.isfinite(draws[name]).all()
    ]
    # Only the top of a hierarchy is a choice of prior: power-scaling its other levels would change the model.
    log_prior = np.sum(
        [top.log_density(values[name]) for name, top in problem.priors.items() if not top.parents], axis=0
    )
    climb = find_rise_in_draws(problem, values)
    rise = estimate_rise(problem, values, climb, {name: prior.draws[name] for name in values})
    groups = identifiability.find_inseparable(
        problem, take_draws(subsample, slice(_JACOBIANS)), spreads[:, chosen[:_JACOBIANS]]
    )
    solver_error = measure_solver_error(problem, subsample, likelihood.total[chosen])
    course = bands.build_course_table(problem, subsample)
    profiled, skipped = _compute_profiles(
        study, posterior, take_draws(values, slice(None, None, 4)), first_step, progress, budget
    )
    checked = [
        predictive.check_series(observed, problem.observations.add_defaults(values), means, simulated, rng)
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
        solver_error=solver_error,
    )
