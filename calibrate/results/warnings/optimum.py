"""Signs that a best fit is not what it seems: a doubtful maximum, or least squares that misleads."""

import math
from collections.abc import Iterator

from scipy import special

from calibrate.core.messages import Message, say
from calibrate.inference.optimize.maximum import Maximum, as_draws
from calibrate.inference.problem import Problem
from calibrate.results.assessment import TIME_LIMIT
from calibrate.results.maximum_assessment import MaximumAssessment
from calibrate.results.warnings import plausibility, reliability

# Least squares misleads if a likelihood-ratio test rejects its values at this level.
_REJECTED = 0.001
# A change of this much in the log likelihood moves the end of a 95% interval by 5% of its distance.
_LARGEST_SOLVER_ERROR = 0.2


def _log_likelihoods(problem: Problem, parameters: dict[str, float]) -> list[float]:
    """Of each series."""
    values = as_draws(parameters)
    terms = problem.observations.likelihood(values, problem.predictor.predict(values)).pointwise[:, 0]
    by_series, first = [], 0
    for observed in problem.observed:
        by_series.append(float(terms[first : first + len(observed.data)].sum()))
        first += len(observed.data)
    return by_series


def misweighted(problem: Problem, least_squares: dict[str, float], maximum: Maximum) -> Iterator[Message]:
    """`least_squares` has the most likely noise for its values, so that only the weights are on trial."""
    by_least_squares = _log_likelihoods(problem, least_squares)
    loss = maximum.value - sum(by_least_squares)
    if problem.fitted_names and 2 * loss > special.chdtri(len(problem.fitted_names), _REJECTED):
        pairs = zip(_log_likelihoods(problem, maximum.parameters), by_least_squares, strict=True)
        losses = [best - reached for best, reached in pairs]
        yield say(
            "Least squares weighs all values alike, whatever their scale and noise, and so neglects "
            '"{name}". The log likelihood of this fit is {loss} below the maximum. Use '
            "{option:objective=likelihood}.",
            name=problem.observed[losses.index(max(losses))].series.name,
            loss=min(loss, 1e300),
        )


def no_maximum(assessment: MaximumAssessment) -> Iterator[Message]:
    if assessment.unbounded:
        yield say(
            "There is no maximum: the density rises without limit as {names} nears its bound, since a series "
            "is fitted exactly or a prior is infinite there. Fix it in [set], move the bound, or use "
            "calibrate run.",
            names=assessment.unbounded,
        )


def unconfirmed(maximum: Maximum) -> Iterator[Message]:
    if maximum.agreeing < 2:
        yield say(
            "Only one of {count} searches reached this maximum, so a higher one may exist. Fit again with "
            "another {option:seed}, or narrow the priors.",
            count=len(maximum.heights),
        )


def separate_peaks(assessment: MaximumAssessment) -> Iterator[Message]:
    if assessment.split:
        yield say(
            "Separate sets of values fit about equally well. The interval of {names} spans them all, and "
            "holds values that fit badly: read the profiles, or use calibrate run.",
            names=assessment.split,
        )


def open_intervals(problem: Problem, assessment: MaximumAssessment) -> Iterator[Message]:
    """Of R0, or of the parameters where they are the headline. A value at a bound has its own warning."""
    profiles = assessment.profiles
    headline = ["R0"] if "R0" in profiles else reliability.fitted_parameters(problem)
    if names := [
        name
        for name in headline
        if name in profiles
        and name not in assessment.at_bound
        and math.isnan(profiles[name].lower + profiles[name].upper)
    ]:
        yield say(
            "The 95% interval of {names} is open: values as far out as were tried fit about equally well. "
            "Quote the interval and not the best value, and fix a parameter or add a series to close it.",
            names=names,
        )


def at_bound(assessment: MaximumAssessment) -> Iterator[Message]:
    if assessment.at_bound:
        yield say(
            "The maximum has {names} at the edge of the allowed range, so the range decides the value. Widen "
            "it if that is plausible; if not, the model may be missing something.",
            names=assessment.at_bound,
        )


def far_outside_priors(problem: Problem, assessment: MaximumAssessment) -> Iterator[Message]:
    parameters = assessment.best.parameters
    for name, low, high in reliability.outside_priors(problem, parameters, assessment.at_bound):
        yield say(
            "The maximum has {name} at {value}, far outside its prior (95% from {low} to {high}). Check the "
            "prior's units, fix it in [set], or give the prior bounds.",
            name=name,
            value=parameters[name],
            low=low,
            high=high,
        )


def misses_the_data(problem: Problem, assessment: MaximumAssessment) -> Iterator[Message]:
    for name, error, spread in plausibility.worse_than_mean(problem, assessment.prediction):
        yield say(
            'The fitted curve is further from "{name}" than the series\' own mean is (RMSE {error} against '
            "{spread}), so the model does not explain it. Check the priors, or change the model.",
            name=name,
            error=error,
            spread=spread,
        )


def coarse_solver(assessment: MaximumAssessment) -> Iterator[Message]:
    if assessment.solver_error > _LARGEST_SOLVER_ERROR and math.isfinite(assessment.solver_error):
        yield say(
            "A finer solver changes the log likelihood within the intervals by about {tilt}, so they depend "
            "on the solver. In [solver], remove method and step, or lower rtol.",
            tilt=assessment.solver_error,
        )


def profiles_cut_short(assessment: MaximumAssessment) -> Iterator[Message]:
    if assessment.profiles_skipped == TIME_LIMIT:
        yield say("The profiles ran out of time, so there are no intervals. Raise max_seconds in [sampler].")
