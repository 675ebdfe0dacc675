"""The verdict on a computation, and the wording of estimates that every page shares."""

import math
from collections.abc import Sequence

from calibrate.core.language import MISSING, Language
from calibrate.results.summaries.records import Interval, RunWarning
from calibrate.results.summaries.run import Optimum, Summary


def label_verdict(text: str, language: Language) -> str:
    """Return a verdict with the words that keep it from being read as an alert, or as an all-clear."""
    return language.say("Verdict on the computation, not on the epidemic. {verdict}", verdict=text)


def _judge(warnings: Sequence[RunWarning], converged: bool | None, language: Language) -> tuple[str, str]:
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
        return "bad", say("Do not use these numbers yet: the sampler did not converge.")
    if fatal:
        return "bad", say("Do not use these numbers: {reasons}.", reasons=[reasons[code] for code in fatal])
    if codes := dict.fromkeys(warning.code for warning in explained):
        return "care", say("Use with care: {reasons}.", reasons=[reasons[code] for code in codes])
    if converged:
        return "good", say(
            "The sampler converged and no check found a problem. The result still assumes that the model is "
            "right."
        )
    return "good", say(
        "No check found a problem. This is the best fit alone: calibrate run also gives its uncertainty."
    )


def verdict(warnings: Sequence[RunWarning], converged: bool | None, language: Language) -> tuple[str, str]:
    """Return how far a result can be believed: "good", "care" or "bad", and a few sentences.

    `converged` is None for a fit.
    """
    grade, text = _judge(warnings, converged, language)
    return grade, label_verdict(text, language)


def verdict_of(summary: Summary, language: Language) -> tuple[str, str]:
    """Return the `verdict` on a run or a fit."""
    grade, text = _judge(summary.warnings, summary.converged, language)
    if grade == "good" and summary.maximum:
        text = language.say("No check found a problem. The result still assumes that the model is right.")
    return grade, label_verdict(text, language)


def profile_texts(maximum: Optimum, name: str, language: Language) -> list[str]:
    """The best value and the ends of its interval, rounded to what the distance between them supports."""
    value = (maximum.parameters | maximum.derived)[name]
    if (interval := maximum.intervals.get(name)) is None:
        return [language.format_number(value), MISSING, MISSING]
    spreads = [abs(end - value) for end in (interval.lower, interval.upper)]
    ends = [
        language.say("open") if math.isnan(end) else language.format_estimate(end, spread)
        for end, spread in zip((interval.lower, interval.upper), spreads, strict=True)
    ]
    closed = [spread for spread in spreads if not math.isnan(spread)]
    return [
        language.format_estimate(value, min(closed)) if closed else language.format_number(value, 2),
        *ends,
    ]


def interval_texts(quantiles: Interval, language: Language) -> list[str]:
    """The median and the ends of the 95% interval, rounded to what its width supports."""
    middle, low, high = quantiles.centre_first
    spreads = [(high - low) / 2] * 3
    if spreads[0] and 0 < 20 * low < high:  # over orders of magnitude, each has an uncertainty of its own
        spreads = [(high - low) / 2, middle - low, high - middle]
    return [language.format_estimate(*pair) for pair in zip((middle, low, high), spreads, strict=True)]


def duration(number: str, unit: str, language: Language) -> str:
    return {
        "day": language.say("{number} days", number=number),
        "week": language.say("{number} weeks", number=number),
        "year": language.say("{number} years", number=number),
    }[unit]


def percent(share: float) -> str:
    return f"{100 * share:.0f}%"


def chance_text(probability: float) -> str:
    """Return a probability as a percentage that never claims certainty."""
    if probability < 0.01:
        return "<1%"
    return ">99%" if probability > 0.99 else percent(probability)
