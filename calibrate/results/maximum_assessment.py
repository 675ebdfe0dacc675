"""What is worked out from a maximum of the likelihood or the posterior density, to judge it by."""

from dataclasses import dataclass

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.progress import Progress
from calibrate.inference.diagnostics import identifiability, predictive
from calibrate.inference.diagnostics.identifiability import Group
from calibrate.inference.diagnostics.profile_intervals import profile_intervals
from calibrate.inference.diagnostics.profiles import Profile
from calibrate.inference.observed import Prediction
from calibrate.inference.optimize.least_squares import Score, score
from calibrate.inference.optimize.maximum import Maximum, as_draws
from calibrate.inference.problem import Problem
from calibrate.model.symbolic.expressions import names_in
from calibrate.results.assessment import TIME_LIMIT, at_bound, solver_error
from calibrate.study.study import Study

NO_MAXIMUM = "no-maximum"
# Series simulated at the maximum: enough to see a p-value of 0.0002, at which a warning is given.
_REPLICATES = 5000
# A noise this small beside the data is below the solver's error: the model passes through every point.
_NO_NOISE = 1e-5
# The coordinate of a value that is within a few millionths of its bound.
_AT_BOUND = 12.0


@dataclass(frozen=True)
class MaximumAssessment:
    """`unbounded` names the parameters along which the objective rises without limit."""

    maximum: Maximum
    best: Score
    profiles: dict[str, Profile]
    profiles_skipped: str | None  # why: NO_MAXIMUM or TIME_LIMIT
    split: list[str]
    unbounded: list[str]
    at_bound: list[str]
    groups: list[Group]
    prediction: Prediction
    checks: list[predictive.Check]
    solver_error: float


def _spreads(problem: Problem, parameters: dict[str, float], prediction: Prediction) -> list[Floats]:
    """For each series. A count's is NaN where rounding leaves its prediction just below zero."""
    with np.errstate(invalid="ignore"):
        spreads = problem.observations.spreads(parameters, prediction)
    return np.split(spreads, np.cumsum([len(observed.data) for observed in problem.observed])[:-1])


def _vanished_noise(problem: Problem, parameters: dict[str, float]) -> set[str]:
    """A density, unlike a probability, grows without limit as the noise on an exact fit goes to zero."""
    spreads = _spreads(problem, parameters, problem.predictor.predict(parameters))
    return {
        name
        for observed, spread in zip(problem.observed, spreads, strict=True)
        if not observed.noise.model.discrete
        and spread.max() < _NO_NOISE * (np.abs(observed.data).max() or 1.0)
        for name in names_in(*observed.noise.arguments) & set(problem.priors)
        if problem.priors[name].lower <= 0
    }


def _at_poles(problem: Problem, maximum: Maximum) -> set[str]:
    """Those at a bound where their prior's density is infinite, as that of gamma(1/2, 1) is at 0."""
    if maximum.surface.objective != "posterior":
        return set()
    with np.errstate(all="ignore"):
        return {
            name
            for (name, prior), coordinate in zip(problem.priors.items(), maximum.peaks[0], strict=True)
            if abs(coordinate) > _AT_BOUND
            and prior.log_density(np.array(prior.lower if coordinate < 0 else prior.upper)) == np.inf
        }


def _unbounded(problem: Problem, maximum: Maximum) -> list[str]:
    return sorted(_vanished_noise(problem, maximum.parameters) | _at_poles(problem, maximum))


def _checks(
    problem: Problem, parameters: dict[str, float], prediction: Prediction, rng: np.random.Generator
) -> list[predictive.Check]:
    """Against series simulated at `parameters`: a parametric bootstrap, without refitting."""
    values = as_draws(parameters, _REPLICATES)
    repeated = Prediction(
        [mean.repeat(_REPLICATES, axis=1) for mean in prediction.means], prediction.solution
    )
    replicates = problem.observations.replicate(values, repeated, rng)
    return [
        predictive.check_series(observed, problem.observations.known(values), means, simulated, rng)[0]
        for observed, means, simulated in zip(problem.observed, repeated.means, replicates, strict=True)
    ]


def assess_maximum(study: Study, maximum: Maximum, progress: Progress) -> MaximumAssessment:
    problem, intervals = study.problem, None
    if not _unbounded(problem, maximum) and not problem.has_no_cases:
        intervals = profile_intervals(problem, maximum, study.settings.max_seconds, progress)
        maximum = intervals.maximum if intervals else maximum
    unbounded, parameters, surface = _unbounded(problem, maximum), maximum.parameters, maximum.surface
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
        at_bound=at_bound(problem, parameters),
        groups=identifiability.inseparable(
            problem, as_draws(parameters), np.vstack(_spreads(problem, parameters, prediction))
        ),
        prediction=prediction,
        checks=_checks(problem, parameters, prediction, np.random.default_rng(study.stream("checks"))),
        solver_error=solver_error(
            problem, surface.coordinates.values(plausible), surface.log_likelihood(plausible)
        ),
    )
