"""These checks find reasons not to believe a posterior that pools many series."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from calibrate.core.errors import quote_names
from calibrate.core.messages import say, say_counted
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.state import PooledSamples
from calibrate.results.pooled_assessment import SeriesAssessment, find_piled
from calibrate.results.summaries.records import RunWarning
from calibrate.results.warnings.registry import carry_into_pooling, make_warning

# The chance that any series of a batch is said to conflict with the others, when none does.
_FALSE_ALARM = 0.01
# Below this many series, their spread is too uncertain to be learnt from them.
_FEWEST_FOR_SPREAD = 5
# The warnings of a fit alone that pooling may mend, and that are judged again or no longer apply.
_JUDGED_AGAIN = (
    "not-converged",
    "divergences",
    "time-limit",
    "prior-dominated",
    "non-identifiable",
    "no-cases",
    "poor-fit",
    "at-bound",
)
# One series with such a fault spoils what it shares with the others.
_SPOILING = ("cumulative", "coarse-data", "negative-state")


def warn_of_no_round(seconds: float) -> RunWarning:
    """Return the warning that the pooled sampler finished no round within its limit of `seconds`."""
    message = say(
        "The pooled sampler did not finish a round in {seconds} s. Run the same command again to go on from "
        "where it stopped, with a higher [sampler] max_seconds if need be.",
        seconds=round(seconds),
    )
    return make_warning("not-converged.out-of-time", message)


def _warn_of_no_convergence(samples: PooledSamples, names: Sequence[str]) -> RunWarning:
    """Return the warning that says why the pooled sampler has not converged. `names` has every series."""
    if samples.unweighed:
        message = say_counted(
            "The pooled posterior has a further mode, in which the series {names} has quite different "
            "values, and the sampler could not weigh the two modes. Narrow the priors so that one mode is "
            "left, or leave this series out. If the time ran out, run the same command again to go on.",
            "The pooled posterior has a further mode, in which the series {names} have quite different "
            "values, and the sampler could not weigh the two modes. Narrow the priors so that one mode is "
            "left, or leave these series out. If the time ran out, run the same command again to go on.",
            names=quote_names(names[place] for place in samples.unweighed),
            count=len(samples.unweighed),
        )
        return make_warning("not-converged.unweighed-modes", message)
    late = [name for name, place in zip(names, samples.places, strict=True) if not place.converged]
    message = say(
        "The pooled sampler has not converged for {names} (smallest ESS {ess}, largest R-hat {r_hat:.3f}). "
        "Run the same command again to sample further, or leave out a series whose fit alone has several "
        "modes.",
        names=quote_names(late if samples.shared.converged else [*samples.shared.draws, *late]),
        ess=round(min((each.ess for each in samples.diagnoses), default=0)),
        r_hat=max((each.r_hat for each in samples.diagnoses), default=float("nan")),
    )
    return make_warning("not-converged.chains", message)


def _check_fits(assessments: Sequence[SeriesAssessment], constrained: int) -> Iterator[RunWarning]:
    """Yield warnings for the series that pooling fits clearly worse than their own fits, or fits poorly.

    Pooling constrains k = `constrained` parameters. That costs a series which agrees with the others about
    (χ² − k) / 2 of its mean log likelihood, where χ² has k degrees of freedom.
    """
    limit = (special.chdtri(constrained, _FALSE_ALARM / len(assessments)) - constrained) / 2
    if names := [each.summary.name for each in assessments if each.summary.log_likelihood_loss > limit]:
        message = say_counted(
            "Pooling fits {count} of the series clearly worse than its own fit does: {names}. It does not "
            "agree with the others on what is pooled. Give a shared parameter a common distribution instead, "
            "or leave this series out.",
            "Pooling fits {count} of the series clearly worse than their own fits do: {names}. They do not "
            "agree with the others on what is pooled. Give a shared parameter a common distribution instead, "
            "or leave these series out.",
            count=len(names),
            names=quote_names(names),
        )
        yield make_warning("pooling-conflict", message)
    if names := [each.summary.name for each in assessments if each.fits_poorly]:
        message = say_counted(
            "The pooled model fits {count} of the series poorly: {names}. Its intervals are too narrow, and "
            "it may pull the shared parameters. Look at its own report.",
            "The pooled model fits {count} of the series poorly: {names}. Their intervals are too narrow, "
            "and they may pull the shared parameters. Look at their own reports.",
            count=len(names),
            names=quote_names(names),
        )
        yield make_warning("poor-fit.pooled", message)


def _check_outliers(assessments: Sequence[SeriesAssessment]) -> Iterator[RunWarning]:
    """Yield a warning for the series whose pooled parameters lie far from those of the others.

    Each series is tested by Student's t, as one more draw from the distribution of the others.
    """
    means, variances = np.stack([each.moments for each in assessments], axis=1)
    if (count := len(means)) < 4 or not means.size:
        return
    limit, names = -special.stdtrit(count - 2, _FALSE_ALARM / 2 / means.size), []
    for place, each in enumerate(assessments):
        others = np.arange(count) != place
        spread = means[others].var(axis=0, ddof=1) + variances[others].mean(axis=0)
        if np.any((means[place] - means[others].mean(axis=0)) ** 2 > limit**2 * spread * count / (count - 1)):
            names.append(each.summary.name)
    if names:
        message = say_counted(
            "The series {names} lies far outside the distribution of the other series, and widens it. Check "
            "its data, and compare with a run that leaves it out.",
            "The series {names} lie far outside the distribution of the other series, and widen it. Check "
            "their data, and compare with a run that leaves them out.",
            names=quote_names(names),
            count=len(names),
        )
        yield make_warning("outlying-series", message)


def carry_warnings(alone: Mapping[str, Sequence[RunWarning]]) -> Iterator[RunWarning]:
    """Yield one warning for each fault of the separate fits that pooling does not mend.

    `alone` has the warnings of each series' own fit, by the series' name.
    """
    for code in dict.fromkeys(each.code for warnings in alone.values() for each in warnings):
        if code in _JUDGED_AGAIN:
            continue
        given = {name: each for name, warnings in alone.items() for each in warnings if each.code == code}
        message = say_counted(
            "{count} of the series has this warning when fitted alone, and pooling does not mend it: "
            "{names}. Its own report explains the warning.",
            "{count} of the series have this warning when fitted alone, and pooling does not mend it: "
            "{names}. Their own reports explain the warning.",
            count=len(given),
            names=quote_names(given),
        )
        is_fatal = code in _SPOILING and any(each.fatal for each in given.values())
        yield carry_into_pooling(code, message, is_fatal=is_fatal)


def collect_pooled_warnings(
    density: PooledDensity,
    samples: PooledSamples,
    assessments: Sequence[SeriesAssessment],
    alone: Mapping[str, Sequence[RunWarning]],
    left_out: Sequence[str],
) -> Iterator[RunWarning]:
    """Yield the warnings for a pooled posterior. If it has not converged, that is the only one.

    `alone` has the warnings of each series' own fit, and `left_out` names the series that were not pooled.
    """
    layout, names = density.layout, [each.summary.name for each in assessments]
    if not samples.converged:
        yield _warn_of_no_convergence(samples, names)
        return
    yield from _check_fits(assessments, max(len(layout.common) + len(layout.pooled), 1))
    yield from carry_warnings(alone)
    yield from _check_outliers(assessments)
    at_bound = find_piled(density.shared_priors, samples.shared)
    at_bound += [f"{key} ({each.summary.name})" for each in assessments for key in each.at_bound]
    if at_bound:
        message = say(
            "The pooled posterior is piled at a bound of the prior for {names}. Widen the prior if that is "
            "plausible.",
            names=quote_names(at_bound),
        )
        yield make_warning("at-bound.posterior", message)
    if layout.pooled and len(names) < _FEWEST_FOR_SPREAD:
        message = say(
            "With only {count} series, the spread of their common distribution rests mostly on its prior.",
            count=len(names),
        )
        yield make_warning("prior-dominated.few-series", message)
    if left_out:
        message = say_counted(
            "{count} of the series is not in the pooled posterior, which therefore does not describe it: "
            "{names}.",
            "{count} of the series are not in the pooled posterior, which therefore does not describe them: "
            "{names}.",
            count=len(left_out),
            names=quote_names(left_out),
        )
        yield make_warning("series-left-out", message)
