"""These checks find estimates that the data do not support: the model fits poorly, or the priors decide."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calibrate.core.arrays import Floats
from calibrate.core.messages import say, say_counted
from calibrate.inference.diagnostics.identifiability import InseparableSet
from calibrate.inference.diagnostics.predictive import Check
from calibrate.inference.observed import Prediction
from calibrate.inference.problem import Problem
from calibrate.results.assessment import Assessment, PriorPredictive
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import make_warning
from calibrate.series.incomplete import get_nowcast

#: Several checks are made of each series, so each must have a p-value below this before it counts.
UNLIKELY = 0.002
# With less posterior contraction, an interval is still mostly the prior's.
_BARELY_NARROWED = 0.25
# Twice the limit of Kallioinen et al. 2024, so that only a clear dependence on the priors is named.
_SENSITIVE = 0.1
# Below this many cases, which chain of infection happened to start matters more than any rate.
_FEWEST_CASES = 30
# A miss counts if it is clearly worse than the series' mean would be, and large beside the values themselves.
_WORSE_THAN_MEAN, _LARGE_MISS = 1.1, 0.25
COMBINATIONS = {
    1: say("one combination"),
    2: say("two combinations"),
    3: say("three combinations"),
    4: say("four combinations"),
}
FEWER = say("fewer combinations")


def list_fitted_parameters(problem: Problem) -> list[str]:
    """Return the estimated parameters that the predictions depend on, without the knots of smooth curves."""
    return [name for name in problem.interpretable_names if name in problem.fitted_names]


def is_r0_the_headline(problem: Problem) -> bool:
    """Return whether the result leads with reproduction numbers, for which the parameters are only a means.

    A parameter that keeps its prior is then an assumption, and no fault. Without infected states the
    parameters are the headline, and with fewer observations than parameters nothing is determined.
    """
    fewest_observations = max(len(list_fitted_parameters(problem)), 1)
    return bool(problem.model.infected) and len(problem.observations) >= fewest_observations


def _warn_of_group(group: InseparableSet) -> RunWarning:
    """Return the warning for one group of parameters that the data cannot separate."""
    names, combinations = list(group.names), COMBINATIONS.get(group.combinations, FEWER)
    if not group.combinations:
        message = say_counted(
            "The predictions do not depend on {names}. Move it to [set], or observe something that it "
            "affects.",
            "The predictions do not depend on {names}. Move them to [set], or observe something that they "
            "affect.",
            names=names,
            count=len(names),
        )
        return make_warning("non-identifiable.no-effect", message)
    if group.exact:
        message = say(
            "{names} act only through {combinations:term}, so this series cannot tell {core} apart, however "
            "exact it is. Fix one of these in [set], and do not read the values one by one.",
            names=names,
            core=list(group.core),
            combinations=combinations,
        )
        return make_warning("non-identifiable.structural", message)
    message = say(
        "With this much noise, the series determines only {combinations:term} of {names}, so the priors "
        "decide their individual values. Fix one in [set], or add a series that tells them apart.",
        names=names,
        combinations=combinations,
    )
    return make_warning("non-identifiable.practical", message)


def check_identifiability(
    problem: Problem, groups: Sequence[InseparableSet], names: Sequence[str]
) -> Iterator[RunWarning]:
    """Yield a warning for each inseparable group, and one if the parameters `names` outnumber the data."""
    yield from map(_warn_of_group, groups)
    if 0 < (count := len(problem.observations)) < len(names):
        message = say_counted(
            "{observations} observation cannot determine {parameters} parameters: many different values fit "
            "equally well, and the priors choose among them. Fix some in [set], or use a longer series.",
            "{observations} observations cannot determine {parameters} parameters: many different values fit "
            "equally well, and the priors choose among them. Fix some in [set], or use a longer series.",
            observations=count,
            parameters=len(names),
            count=count,
        )
        yield make_warning("non-identifiable.few-values", message)


def check_contraction(problem: Problem, assessment: Assessment, warning_id: str) -> Iterator[RunWarning]:
    """Yield a warning or an assumption, by `warning_id`, naming the parameters that keep their priors."""
    contraction = assessment.contraction
    if names := [
        name for name in list_fitted_parameters(problem) if contraction.get(name, 1) < _BARELY_NARROWED
    ]:
        message = say_counted(
            "The data have hardly narrowed {names}: its interval is still mostly the prior's. Report it as "
            "an assumption, and make sure that you can defend the prior.",
            "The data have hardly narrowed {names}: their intervals are still mostly the priors'. Report "
            "them as assumptions, and make sure that you can defend the priors.",
            names=names,
            count=len(names),
        )
        yield make_warning(warning_id, message)


def _check_r0_sensitivity(assessment: Assessment) -> Iterator[RunWarning]:
    """Yield a warning if a constant R0 moves with the weight of the priors, or keeps its prior interval."""
    scaling = assessment.power_scaling.get("R0")
    if scaling and (scaling.prior > _SENSITIVE or assessment.contraction["R0"] < _BARELY_NARROWED):
        message = say(
            "R0 depends on the priors: its 95% interval is {a} to {b} if they are a fifth weaker, and {c} to "
            "{d} if they are a quarter stronger. Run again with other plausible priors, and report the "
            "range.",
            a=scaling.weaker[0],
            b=scaling.weaker[2],
            c=scaling.stronger[0],
            d=scaling.stronger[2],
        )
        yield make_warning("prior-dominated.r0", message)


def check_prior_dominance(problem: Problem, assessment: Assessment) -> Iterator[RunWarning]:
    """Yield warnings if the priors, and not the data, decide the numbers that the result leads with."""
    if not problem.observed:
        message = say("There is no series, so the posterior is the prior. Add an [[observe]] table.")
        yield make_warning("prior-dominated.no-series", message)
        return
    if not is_r0_the_headline(problem):
        yield from check_contraction(problem, assessment, "prior-dominated.parameters")
    if not problem.model.transmission_changes:
        yield from _check_r0_sensitivity(assessment)
    elif assessment.rise and assessment.rise.contraction < _BARELY_NARROWED:
        message = say(
            "The data have hardly narrowed the effective reproduction number (Rt) during the rise: its "
            "interval is still mostly the prior's. Use a longer series or a larger area."
        )
        yield make_warning("prior-dominated.rt", message)
    elif problem.observed[0].noise.model.discrete and problem.observations.data.sum() < _FEWEST_CASES:
        message = say_counted(
            "With only {count} case, chance and the priors decide the effective reproduction number (Rt). "
            "Use a longer series or a larger area.",
            "With only {count} cases, chance and the priors decide the effective reproduction number (Rt). "
            "Use a longer series or a larger area.",
            count=int(problem.observations.data.sum()),
        )
        yield make_warning("prior-dominated.few-cases", message)


def check_prior_predictive(problem: Problem, prior: PriorPredictive) -> Iterator[RunWarning]:
    """Yield a warning for each series whose total or peak the priors almost never produce."""
    for observed, extent in zip(problem.observed, prior.extents, strict=False):
        if min(extent.p_total, extent.p_peak) < UNLIKELY:
            message = say(
                'Data simulated from the priors almost never have the total or the peak of "{name}". Check '
                "the units of the priors and the population.",
                name=observed.series.name,
            )
            yield make_warning("prior-conflict.predictive", message)


def check_failed_prior_draws(prior: PriorPredictive) -> Iterator[RunWarning]:
    """Yield a warning for each cause by which draws from the priors had no likelihood."""
    for cause, count in prior.failures.items():
        message = say_counted(
            "{count} draw from the priors had no likelihood, because {cause:term}. If such values are "
            "plausible, mend the model; if not, narrow the priors.",
            "{count} draws from the priors had no likelihood, because {cause:term}. If such values are "
            "plausible, mend the model; if not, narrow the priors.",
            count=count,
            cause=cause,
        )
        yield make_warning("solver-failures.no-likelihood", message)


def check_piling(names: Sequence[str]) -> Iterator[RunWarning]:
    """Yield a warning if there are any `names`: parameters whose posterior is piled at a prior's bound."""
    if names:
        message = say_counted(
            "The posterior of {names} is piled against the edge of its prior, so the edge decides the value. "
            "Widen the prior if that is plausible.",
            "The posteriors of {names} are piled against the edges of their priors, so the edges decide the "
            "values. Widen the priors if that is plausible.",
            names=list(names),
            count=len(names),
        )
        yield make_warning("at-bound.posterior", message)


def check_derived_values(derived: Mapping[str, Floats]) -> Iterator[RunWarning]:
    """Yield a warning for each derived quantity that is NaN in some or all of its draws."""
    for name, draws in derived.items():
        if (share := float(np.isnan(draws).mean())) == 1:
            message = say(
                "{name} is undefined. Look for the log or root of a negative number, or 0/0.", name=name
            )
            yield make_warning("undefined.always", message)
        elif share:
            message = say(
                "{name} is undefined in {share}% of the draws, and its summary is of the other draws. Look "
                "for the log or root of a negative number, or 0/0.",
                name=name,
                share=100 * share,
            )
            yield make_warning("undefined.sometimes", message)


def check_series_fit(name: str, check: Check, *, is_binomial: bool = False) -> Iterator[RunWarning]:
    """Yield a warning for each predictive check that the series `name` fails.

    `is_binomial` says that it counts positive tests, for which overdispersion has another remedy.
    """
    # A short series of levels is a little correlated by nature, so one mild sign is not enough.
    stronger, weaker = sorted([check.p_autocorrelation, check.p_runs])
    if stronger < UNLIKELY / 10 or (stronger < UNLIKELY and weaker < 5 * UNLIKELY):
        message = say_counted(
            'The model stays above or below "{name}" for long stretches ({runs} run on one side, where '
            "{expected} are expected; autocorrelation {correlation}), so the intervals are too narrow. Fit a "
            "shorter period, or a model that can follow the shape.",
            'The model stays above or below "{name}" for long stretches ({runs} runs on one side, where '
            "{expected} are expected; autocorrelation {correlation}), so the intervals are too narrow. Fit a "
            "shorter period, or a model that can follow the shape.",
            name=name,
            runs=round(check.runs),
            count=round(check.runs),
            expected=round(check.runs_expected),
            correlation=round(check.autocorrelation, 2),
        )
        yield make_warning("poor-fit.long-runs", message)
    if min(check.p_coverage, check.p_dispersion) < UNLIKELY:
        # Uncertain parameters can make the band wide enough although the noise is too small.
        coverage = say(
            ", and the 90% band holds {share}% of its values", share=round(100 * check.coverage_90)
        )
        message = say(
            '"{name}" is overdispersed: it scatters more than the observation model allows{coverage}. '
            "{remedy}",
            name=name,
            coverage=coverage if check.coverage_90 < 0.9 else "",
            remedy=say("Use betabinomial(n=…, k=k) with k estimated, and check the numbers tested.")
            if is_binomial
            else say('Use noise = "negbin(k=k)" with k estimated, and look for mistyped values.'),
        )
        yield make_warning("poor-fit.overdispersed", message)
    if min(check.p_total, check.p_peak) < UNLIKELY:
        message = say(
            'Data simulated from the fit almost never have the total or the peak of "{name}". Check the '
            "population, the reported share and the start.",
            name=name,
        )
        yield make_warning("poor-fit.total-or-peak", message)


def check_fit(problem: Problem, prediction: Prediction, checks: Sequence[Check]) -> Iterator[RunWarning]:
    """Yield warnings for the series that fail their predictive `checks`, or that their own mean fits better.

    The comparison with the mean is needed since a wide noise can hide any miss from the predictive checks,
    and a short series leaves them no power. It uses the median of the draws in `prediction`.
    """
    for observed, means, check in zip(problem.observed, prediction.means, checks, strict=True):
        yield from check_series_fit(observed.series.name, check, is_binomial=observed.tested is not None)
        # The median of a rough nowcast is no observation, and a fit may rightly lie far from it.
        nowcast = get_nowcast(observed.series)
        is_firm = ~nowcast.is_rough[observed.present] if nowcast else np.ones(len(observed.data), dtype=bool)
        if len(data := observed.data[is_firm]) <= 2:
            continue
        median = np.median(observed.select_present(observed.scale_to_data(means)), axis=1, keepdims=True)
        error = float(np.sqrt(np.mean(observed.compute_residuals(median)[is_firm] ** 2)))
        counting_noise = 2 * np.sqrt(data.mean() + 1) if observed.noise.model.discrete else 0.0
        if error > max(_WORSE_THAN_MEAN * data.std(), _LARGE_MISS * np.abs(data).mean(), counting_noise):
            message = say(
                'The fitted curve is further from "{name}" than the series\' own mean is (RMSE {error} '
                "against {spread}), so the model does not explain it. Check the priors, or change the model.",
                name=observed.series.name,
                error=error,
                spread=float(data.std()),
            )
            yield make_warning("poor-fit.worse-than-mean", message)
