"""The reasons not to believe a pooled posterior."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from calibrate.core.errors import quote_names
from calibrate.core.messages import Message, say
from calibrate.inference.samplers.pooled.density import PooledDensity
from calibrate.inference.samplers.pooled.sampler import PooledSamples
from calibrate.results.pooled_assessment import SeriesAssessment, piled
from calibrate.results.summaries.records import RunWarning, warning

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


def out_of_time(seconds: float) -> RunWarning:
    message = say(
        "The pooled sampler did not finish a round in {seconds} s. Raise [sampler] max_seconds, and run "
        "again with {option:force=true}.",
        seconds=round(seconds),
    )
    return warning("not-converged", message, fatal=True)


def _not_converged(samples: PooledSamples, names: Sequence[str]) -> Message:
    if samples.unweighed:
        return say(
            "The pooled posterior has a further mode, in which {names} take quite other values, and the "
            "sampler could not weigh the two. Narrow the priors so that one mode is left, leave these series "
            "out, or raise [sampler] max_seconds if the time ran out.",
            names=quote_names(names[place] for place in samples.unweighed),
        )
    late = [name for name, place in zip(names, samples.places, strict=True) if not place.converged]
    return say(
        "The pooled sampler has not converged for {names} (smallest ESS {ess}, largest R-hat {r_hat:.3f}). "
        "Raise [sampler] max_seconds and run again with {option:force=true}, or leave out a series whose fit "
        "alone has several modes.",
        names=quote_names(late if samples.shared.converged else [*samples.shared.draws, *late]),
        ess=round(min((each.ess for each in samples.diagnoses), default=0)),
        r_hat=max((each.r_hat for each in samples.diagnoses), default=float("nan")),
    )


def _conflicting(assessments: Sequence[SeriesAssessment], constrained: int) -> list[str]:
    """Holding k parameters costs a series that agrees about (χ² − k) / 2 of its mean log likelihood."""
    limit = (special.chdtri(constrained, _FALSE_ALARM / len(assessments)) - constrained) / 2
    return [each.summary.name for each in assessments if each.summary.log_likelihood_loss > limit]


def _outlying(assessments: Sequence[SeriesAssessment]) -> list[str]:
    """By Student's t for one more draw from the distribution of the others."""
    means, variances = np.stack([each.moments for each in assessments], axis=1)
    if (count := len(means)) < 4 or not means.size:
        return []
    limit, names = -special.stdtrit(count - 2, _FALSE_ALARM / 2 / means.size), []
    for place, each in enumerate(assessments):
        others = np.arange(count) != place
        spread = means[others].var(axis=0, ddof=1) + variances[others].mean(axis=0)
        if np.any((means[place] - means[others].mean(axis=0)) ** 2 > limit**2 * spread * count / (count - 1)):
            names.append(each.summary.name)
    return names


def _of_fits_alone(alone: Mapping[str, Sequence[RunWarning]]) -> Iterator[RunWarning]:
    for code in dict.fromkeys(each.code for warnings in alone.values() for each in warnings):
        given = {name: each for name, warnings in alone.items() for each in warnings if each.code == code}
        message = say(
            "{count} of the series have this warning when fitted alone, and pooling does not mend it: "
            "{names}. Their own reports explain it.",
            count=len(given),
            names=quote_names(given),
        )
        if code not in _JUDGED_AGAIN:
            yield warning(code, message, code in _SPOILING and any(each.fatal for each in given.values()))


def of_pooled(
    density: PooledDensity,
    samples: PooledSamples,
    assessments: Sequence[SeriesAssessment],
    alone: Mapping[str, Sequence[RunWarning]],
    left_out: Sequence[str],
) -> Iterator[RunWarning]:
    """`alone` has the warnings of each series' own fit."""
    layout, names = density.layout, [each.summary.name for each in assessments]
    if not samples.converged:
        yield warning("not-converged", _not_converged(samples, names), fatal=True)
        return
    if conflicting := _conflicting(assessments, max(len(layout.common) + len(layout.pooled), 1)):
        message = say(
            "Pooling fits {count} of the series clearly worse than their own fits do: {names}. They do not "
            "agree with the others on what is pooled. Give a shared parameter a common distribution instead, "
            "or leave these series out.",
            count=len(conflicting),
            names=quote_names(conflicting),
        )
        yield warning("pooling-conflict", message)
    if poor := [each.summary.name for each in assessments if each.fits_poorly]:
        message = say(
            "The pooled model fits {count} of the series poorly: {names}. Their intervals are too narrow, "
            "and they may pull the shared parameters. Look at their own reports.",
            count=len(poor),
            names=quote_names(poor),
        )
        yield warning("poor-fit", message)
    yield from _of_fits_alone(alone)
    if outlying := _outlying(assessments):
        message = say(
            "These lie far outside the distribution of the other series, and widen it: {names}. Check their "
            "data, and compare with a run that leaves them out.",
            names=quote_names(outlying),
        )
        yield warning("outlying-series", message)
    at_bound = piled(density.shared_priors, samples.shared)
    at_bound += [f"{key} ({each.summary.name})" for each in assessments for key in each.at_bound]
    if at_bound:
        message = say(
            "The pooled posterior is piled at a bound of the prior for {names}. Widen the prior if that is "
            "plausible.",
            names=quote_names(at_bound),
        )
        yield warning("at-bound", message)
    if layout.pooled and len(names) < _FEWEST_FOR_SPREAD:
        message = say(
            "With only {count} series, the spread of their common distribution rests mostly on its prior.",
            count=len(names),
        )
        yield warning("prior-dominated", message)
    if left_out:
        message = say(
            "{count} of the series are not in the pooled posterior, which therefore does not describe them: "
            "{names}.",
            count=len(left_out),
            names=quote_names(left_out),
        )
        yield warning("series-left-out", message)
