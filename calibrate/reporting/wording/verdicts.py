"""A verdict says in a sentence or two how far a computation can be believed."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from calibrate.core.language import Language
from calibrate.results.summaries.pooled import PooledSummary
from calibrate.results.summaries.records import RunWarning
from calibrate.results.summaries.run import Summary

Grade = Literal["good", "care", "bad"]


class Verdict(NamedTuple):
    """A verdict has a grade, which sets its weight on a page, and the sentences that explain the grade."""

    grade: Grade
    text: str


def label_verdict(grade: Grade, text: str, language: Language) -> Verdict:
    """Return a verdict that begins with words which keep it from being read as an alert or an all-clear."""
    text = language.say("This verdict is on the computation, not on the epidemic. {verdict}", verdict=text)
    return Verdict(grade, text)


def _find_faults(
    warnings: Sequence[RunWarning], converged: bool | None, language: Language
) -> Verdict | None:
    """Return the unlabelled verdict that the warnings call for, or None if nothing is wrong."""
    say = language.say
    reasons = {
        "no-cases": say("there are no cases"),
        "cumulative": say("the counts look like running totals"),
        "coarse-data": say("the periods are too long to show growth"),
        "implausible-r0": say("R₀ is far outside the known range"),
        "negative-state": say("a compartment goes below zero"),
        "undefined-r0": say("R₀ is undefined at the start"),
        "disease-free": say("R₀ leaves out those infected at the start"),
        "undefined": say("a derived value is undefined"),
        "time-limit": say("least squares ran out of time"),
        "small-population": say("the population is small for so many cases"),
        "constant-transmission": say("transmission is held constant over a season"),
        "poor-fit": say("the model misses the data"),
        "divergences": say("the sampler may have missed a narrow region"),
        "multimodal": say("there is more than one answer"),
        "non-identifiable": say("the data cannot separate some parameters"),
        "prior-dominated": say("the priors decide part of the result"),
        "prior-conflict": say("the priors disagree with the data"),
        "solver-failures": say("the solver had trouble"),
        "misdated": say("a change is dated outside the data"),
        "at-bound": say("a value lies at the edge of its range"),
        "incomplete": say("the last counts look incomplete"),
        "late-start": say("the start leaves no time for the delay"),
        "misweighted": say("least squares neglects a series"),
        "no-maximum": say("there is no maximum"),
        "unconfirmed-maximum": say("a higher maximum may exist"),
        "open-interval": say("the data leave an interval open"),
        "no-intervals": say("the profiles ran out of time"),
    }
    explained = [warning for warning in warnings if warning.code in reasons]
    fatal = dict.fromkeys(warning.code for warning in explained if warning.fatal)
    # Before convergence, only what is wrong with the data themselves is certain.
    if converged is False and not fatal.keys() & {"no-cases", "cumulative", "coarse-data"}:
        return Verdict("bad", say("Do not use these numbers yet: the sampler did not converge."))
    if fatal:
        return Verdict(
            "bad", say("Do not use these numbers: {reasons}.", reasons=[reasons[code] for code in fatal])
        )
    if codes := dict.fromkeys(warning.code for warning in explained):
        return Verdict("care", say("Use with care: {reasons}.", reasons=[reasons[code] for code in codes]))
    return None


def judge_warnings(warnings: Sequence[RunWarning], converged: bool | None, language: Language) -> Verdict:
    """Return the verdict on a result with these warnings. `converged` is None for a fit without sampling."""
    if faults := _find_faults(warnings, converged, language):
        return label_verdict(*faults, language)
    if converged:
        text = language.say(
            "The sampler converged and no check found a problem. The result still assumes that the model is "
            "right."
        )
    else:
        text = language.say(
            "No check found a problem. This is the best fit alone: {command:run} also gives its uncertainty."
        )
    return label_verdict("good", text, language)


def judge_run(summary: Summary, language: Language) -> Verdict:
    """Return the verdict on a run or a fit."""
    verdict = judge_warnings(summary.warnings, summary.converged, language)
    if verdict.grade == "good" and summary.maximum:  # its profile intervals already give the uncertainty
        text = language.say("No check found a problem. The result still assumes that the model is right.")
        return label_verdict("good", text, language)
    return verdict


def judge_pooling(pooled: PooledSummary, language: Language) -> Verdict:
    """Return the verdict on the pooled posterior of a batch."""
    say, count = language.say, len(pooled.series)
    if not pooled.is_usable:
        return label_verdict("bad", say("Do not use the pooled result. The warnings say why."), language)
    if pooled.warnings:
        text = say(
            "The pooled sampler converged for all {count} series. Use it with care, and read the warnings.",
            count=count,
        )
        return label_verdict("care", text, language)
    text = say(
        "The pooled sampler converged for all {count} series, and no check found a problem. The result still "
        "assumes that the model is right.",
        count=count,
    )
    return label_verdict("good", text, language)
