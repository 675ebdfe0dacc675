"""These checks find a best fit that is not what it seems: a doubtful maximum, or misleading least squares."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from calibrate.core.messages import Message, say, say_counted
from calibrate.inference.optimize.least_squares import Fit
from calibrate.inference.optimize.maximum import Maximum, repeat_as_draws
from calibrate.inference.problem import Problem
from calibrate.results.assessment import TIME_LIMIT, FitAssessment
from calibrate.results.maximum_assessment import MaximumAssessment
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import make_warning
from calibrate.results.warnings.reliability import list_fitted_parameters

# Least squares misleads if a likelihood-ratio test rejects its values at this level.
_REJECTED = 0.001
# A change of this much in the log likelihood moves the end of a 95% interval by 5% of its distance.
_LARGEST_SOLVER_ERROR = 0.2
# The share of a prior in each of its far tails. For a normal prior, they begin at 3.7 standard deviations.
_FAR_TAIL = 1e-4


def _split_log_likelihood(problem: Problem, parameters: dict[str, float]) -> list[float]:
    """Return the log likelihood of each series at one set of values."""
    values = repeat_as_draws(parameters)
    terms = problem.observations.likelihood(values, problem.predictor.predict(values)).pointwise[:, 0]
    ends = np.cumsum([len(observed.data) for observed in problem.observed])
    return [float(part.sum()) for part in np.split(terms, ends[:-1])]


def check_weights(problem: Problem, least_squares: dict[str, float], maximum: Maximum) -> Iterator[Message]:
    """Yield a message naming the series that least squares neglects, if the likelihood rejects its values.

    `least_squares` must include the most likely noise for those values, so that only the weights are tested.
    """
    reached = _split_log_likelihood(problem, least_squares)
    loss = maximum.value - sum(reached)
    if problem.fitted_names and 2 * loss > special.chdtri(len(problem.fitted_names), _REJECTED):
        pairs = zip(_split_log_likelihood(problem, maximum.parameters), reached, strict=True)
        losses = [best - fitted for best, fitted in pairs]
        yield say(
            "Least squares weighs all values alike, whatever their scale and noise, and so neglects "
            '"{name}". The log likelihood of this fit is {loss} below the maximum. Use '
            "{option:objective=likelihood}.",
            name=problem.observed[losses.index(max(losses))].series.name,
            loss=min(loss, 1e300),
        )


def warn_of_free_curve() -> RunWarning:
    """Return the warning for least squares on a smooth curve whose standard deviation is estimated."""
    message = say(
        "Least squares ignores the priors, and the smooth curve can then make up for any parameter. Only the "
        "fitted line means something: use {command:run} for the reproduction numbers."
    )
    return make_warning("non-identifiable.free-curve", message)


def check_residuals(problem: Problem, assessment: FitAssessment) -> Iterator[RunWarning]:
    """Yield a warning if least squares has no standard errors because its residuals are correlated."""
    if any(observed.noise.correlation is not None for observed in problem.observed):
        message = say(
            "The noise allows for correlated errors, which least squares ignores, so the fit has no standard "
            "errors. Use {option:objective=likelihood}, or {command:run}."
        )
        yield make_warning("poor-fit.correlated-noise", message)
    elif assessment.correlated:
        message = say(
            "The fit stays above or below the data for long stretches (autocorrelation {correlation}), so it "
            "has no standard errors. Fit a shorter period, or a model that can follow the shape.",
            correlation=round(assessment.autocorrelation, 2),
        )
        yield make_warning("poor-fit.long-runs", message)


def check_search_finished(fit: Fit) -> Iterator[RunWarning]:
    """Yield a warning if the least squares that precedes sampling was stopped by the time limit."""
    if not fit.finished:
        message = say(
            "Least squares ran out of time, so its values are only the best that it had tried. The posterior "
            "does not rest on them. Use {command:fit}, or raise {option:max_seconds}."
        )
        yield make_warning("time-limit", message)


def check_bounds(names: Sequence[str]) -> Iterator[RunWarning]:
    """Yield a warning if there are any `names`: parameters whose best value lies at a bound."""
    if names:
        message = say_counted(
            "The best fit has {names} at the edge of the allowed range, so the range decides the value. "
            "Widen the range if that is plausible; if not, the model may be missing something.",
            "The best fit has {names} at the edges of their allowed ranges, so the ranges decide the values. "
            "Widen the ranges if that is plausible; if not, the model may be missing something.",
            names=list(names),
            count=len(names),
        )
        yield make_warning("at-bound.best-fit", message)


def check_prior_tails(
    problem: Problem, parameters: Mapping[str, float], at_bound: Sequence[str], remedy: Message
) -> Iterator[RunWarning]:
    """Yield a warning, ending in `remedy`, for each best value that lies in a far tail of its prior.

    The parameters in `at_bound` are skipped, since they have a warning of their own.
    """
    for name in list_fitted_parameters(problem):
        value, prior = parameters[name], problem.priors[name]
        least, low, middle, high, most = prior.quantile(
            np.array([_FAR_TAIL, 0.025, 0.5, 0.975, 1 - _FAR_TAIL])
        )
        # Where the prior is flat up to a bound, a value beside that bound is as likely as any.
        is_flat = (
            prior.family.endswith("loguniform")
            or np.diff(prior.log_density(np.array([middle, value])))[0] > -1
        )
        if not (least <= value <= most or is_flat or name in at_bound):
            message = say(
                "The best fit puts {name} at {value}, far outside its prior (95% from {low} to {high}). "
                "{remedy}",
                name=name,
                value=value,
                low=low,
                high=high,
                remedy=remedy,
            )
            yield make_warning("prior-conflict.best-fit", message)


def warn_of_no_maximum(names: list[str]) -> RunWarning:
    """Return the warning that the objective rises without limit along the parameters `names`."""
    message = say_counted(
        "There is no maximum: the density rises without limit as {names} nears its bound, since a series is "
        "fitted exactly or a prior is infinite there. Fix that parameter in [set], move the bound, or use "
        "{command:run}.",
        "There is no maximum: the density rises without limit as {names} near their bounds, since a series "
        "is fitted exactly or a prior is infinite there. Fix those parameters in [set], move the bounds, or "
        "use {command:run}.",
        names=names,
        count=len(names),
    )
    return make_warning("no-maximum", message)


def check_peaks(assessment: MaximumAssessment) -> Iterator[RunWarning]:
    """Yield warnings if only one search found the maximum, or if separate peaks are about equally high."""
    if assessment.maximum.agreeing < 2:
        message = say(
            "Only one of {count} searches reached this maximum, so a higher one may exist. Fit again with "
            "another {option:seed}, or narrow the priors.",
            count=len(assessment.maximum.heights),
        )
        yield make_warning("unconfirmed-maximum", message)
    if assessment.split:
        message = say_counted(
            "Separate sets of values fit about equally well. The interval of {names} spans them all, and so "
            "holds values that fit badly: read the profiles, or use {command:run}.",
            "Separate sets of values fit about equally well. The intervals of {names} span them all, and so "
            "hold values that fit badly: read the profiles, or use {command:run}.",
            names=assessment.split,
            count=len(assessment.split),
        )
        yield make_warning("multimodal.maximum", message)


def check_open_intervals(problem: Problem, assessment: MaximumAssessment) -> Iterator[RunWarning]:
    """Yield a warning if the profile interval of R0, or without R0 that of any parameter, has an open end.

    A value at a bound is skipped, since it has a warning of its own.
    """
    profiles = assessment.profiles
    headline = ["R0"] if "R0" in profiles else list_fitted_parameters(problem)
    profiled = [name for name in headline if name in profiles and name not in assessment.at_bound]
    if names := [name for name in profiled if math.isnan(profiles[name].lower + profiles[name].upper)]:
        message = say_counted(
            "The 95% interval of {names} is open: even the most distant values that were tried fit about as "
            "well as the best. Quote the interval and not the best value. To close it, fix a parameter or "
            "add a series.",
            "The 95% intervals of {names} are open: even the most distant values that were tried fit about "
            "as well as the best. Quote the intervals and not the best values. To close them, fix a "
            "parameter or add a series.",
            names=names,
            count=len(names),
        )
        yield make_warning("open-interval", message)


def check_profiles(assessment: MaximumAssessment) -> Iterator[RunWarning]:
    """Yield warnings if the profile intervals depend on the solver's error, or ran out of time."""
    if _LARGEST_SOLVER_ERROR < assessment.solver_error < math.inf:
        message = say(
            "A finer solver changes the log likelihood within the intervals by about {tilt}, so they depend "
            "on the solver. In [solver], remove method and step, or lower rtol.",
            tilt=assessment.solver_error,
        )
        yield make_warning("solver-failures.inexact", message)
    if assessment.profiles_skipped == TIME_LIMIT:
        message = say(
            "The profiles ran out of time, so there are no intervals. Raise max_seconds in [sampler]."
        )
        yield make_warning("no-intervals", message)
