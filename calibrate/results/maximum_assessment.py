"""This assessment judges a maximum of the likelihood or of the posterior density."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.progress import Progress
from calibrate.inference.diagnostics import identifiability, predictive
from calibrate.inference.diagnostics.identifiability import InseparableSet
from calibrate.inference.diagnostics.profile_intervals import compute_profile_intervals
from calibrate.inference.diagnostics.profiles import Profile
from calibrate.inference.observed import Prediction
from calibrate.inference.optimize.least_squares import Score, score
from calibrate.inference.optimize.maximum import Maximum, repeat_as_draws
from calibrate.inference.problem import Problem
from calibrate.model.symbolic.expressions import collect_names
from calibrate.results.assessment import TIME_LIMIT, find_at_bound, measure_solver_error
from calibrate.study.study import Study

NO_MAXIMUM = "no-maximum"
# So many series are simulated at the maximum, to show a p-value of 0.0002, at which a warning is given.
_REPLICATES = 5000
# A noise this small beside the data is below the solver's error: the model passes through every point.
_NO_NOISE = 1e-5
# Beyond this unbounded coordinate, a value is within a few millionths of its bound.
_AT_BOUND = 12.0


@dataclass(frozen=True)
class MaximumAssessment:
    """This assessment has a maximum with its profile intervals and its checks.

    Attributes:
        best: The values at the maximum, with their curves and errors.
        profiles_skipped: Why there are no profiles: NO_MAXIMUM or TIME_LIMIT. It is None if there are.
        split: The quantities whose intervals span separate peaks.
        unbounded: The parameters along which the objective rises without limit.
        at_bound: The parameters whose values lie at a bound of their priors.
        groups: The groups of parameters that the data cannot separate.
        checks: For each series, how it compares with series simulated at the maximum.
        solver_error: The result of `measure_solver_error` on points within the intervals.
    """

    maximum: Maximum
    best: Score
    profiles: dict[str, Profile]
    profiles_skipped: str | None
    split: list[str]
    unbounded: list[str]
    at_bound: list[str]
    groups: list[InseparableSet]
    prediction: Prediction
    checks: list[predictive.Check]
    solver_error: float


def _compute_spreads(problem: Problem, parameters: dict[str, float], prediction: Prediction) -> list[Floats]:
    """Return the standard deviation of each observation's noise, as `[observation, 1]` for each series.

    It is NaN for a count whose prediction is just below zero through rounding.
    """
    with np.errstate(invalid="ignore"):
        spreads = problem.observations.spreads(parameters, prediction)
    return np.split(spreads, np.cumsum([len(observed.data) for observed in problem.observed])[:-1])


def _find_vanished_noise(problem: Problem, parameters: dict[str, float]) -> set[str]:
    """Return the parameters of each continuous noise that has shrunk to nothing around an exact fit.

    A density, unlike a probability, then grows without limit.
    """
    spreads = _compute_spreads(problem, parameters, problem.predictor.predict(parameters))
    return {
        name
        for observed, spread in zip(problem.observed, spreads, strict=True)
        if not observed.noise.model.discrete
        and spread.max() < _NO_NOISE * (np.abs(observed.data).max() or 1.0)
        for name in collect_names(*observed.noise.arguments) & set(problem.priors)
        if problem.priors[name].lower <= 0
    }


def _find_poles(problem: Problem, maximum: Maximum) -> set[str]:
    """Return the parameters at a bound where their prior is infinite, as gamma(1/2, 1) is at 0."""
    if maximum.surface.objective != "posterior":
        return set()
    with np.errstate(all="ignore"):
        return {
            name
            for (name, prior), coordinate in zip(problem.priors.items(), maximum.peaks[0], strict=True)
            if abs(coordinate) > _AT_BOUND
            and prior.log_density(np.array(prior.lower if coordinate < 0 else prior.upper)) == np.inf
        }


def _find_unbounded(problem: Problem, maximum: Maximum) -> list[str]:
    """Return the parameters along which the objective rises without limit, so that there is no maximum."""
    return sorted(_find_vanished_noise(problem, maximum.parameters) | _find_poles(problem, maximum))


def _check_by_bootstrap(
    problem: Problem, parameters: dict[str, float], prediction: Prediction, rng: np.random.Generator
) -> list[predictive.Check]:
    """Return each series' check against series simulated at `parameters`: a bootstrap without refitting."""
    values = repeat_as_draws(parameters, _REPLICATES)
    repeated = Prediction(
        [mean.repeat(_REPLICATES, axis=1) for mean in prediction.means], prediction.solution
    )
    replicates = problem.observations.replicate(values, repeated, rng)
    return [
        predictive.check_series(observed, problem.observations.add_defaults(values), means, simulated, rng)[0]
        for observed, means, simulated in zip(problem.observed, repeated.means, replicates, strict=True)
    ]


def assess_maximum(study: Study, maximum: Maximum, progress: Progress) -> MaximumAssessment:
    """Return the intervals and the checks for a maximum, or for a higher one if the profiles come upon it."""
    problem, intervals = study.problem, None
    if not _find_unbounded(problem, maximum) and not problem.has_no_cases:
        intervals = compute_profile_intervals(problem, maximum, study.settings.max_seconds, progress)
        maximum = intervals.maximum if intervals else maximum
    unbounded, parameters, surface = _find_unbounded(problem, maximum), maximum.parameters, maximum.surface
    skipped = NO_MAXIMUM if unbounded or problem.has_no_cases else None if intervals else TIME_LIMIT
    intervals = None if skipped else intervals
    plausible = intervals.inside if intervals else maximum.peaks[:1]
    prediction = problem.predictor.predict(parameters)
    return MaximumAssessment(
        maximum=maximum,
        best=score(problem, parameters),
        profiles=intervals.by_name if intervals else {},
        profiles_skipped=skipped,
        split=intervals.split if intervals else [],
        unbounded=unbounded,
        at_bound=find_at_bound(problem, parameters),
        groups=identifiability.find_inseparable(
            problem, repeat_as_draws(parameters), np.vstack(_compute_spreads(problem, parameters, prediction))
        ),
        prediction=prediction,
        checks=_check_by_bootstrap(
            problem, parameters, prediction, np.random.default_rng(study.spawn_seed("checks"))
        ),
        solver_error=measure_solver_error(
            problem, surface.coordinates.values(plausible), surface.log_likelihood(plausible)
        ),
    )
