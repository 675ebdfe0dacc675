"""The verdict and the headline numbers: what a report, a notebook and the terminal lead with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from calibrate.core.language import MISSING, Language
from calibrate.reporting.changes import day
from calibrate.reporting.names import objective_name, reproduction_names
from calibrate.runs.summaries.records import Interval, RunWarning
from calibrate.runs.summaries.rise import Alternative, BelowOne, RiseSummary
from calibrate.runs.summaries.run import Optimum, Summary

# The ratio of an interval's ends. Only the growth rate and saturation move a fixed generation interval.
_AS_GOOD_AS_FIXED = 1.03


@dataclass(frozen=True)
class Card:
    name: str
    value: str
    interval: str
    note: str


def verdict(warnings: Sequence[RunWarning], converged: bool | None, language: Language) -> tuple[str, str]:
    """How far the result can be believed: "good", "care" or "bad", and a sentence or two.

    `converged` is None for a fit.
    """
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
            "The sampler converged and no check found a problem. The result still assumes that the "
            "model is right."
        )
    return "good", say(
        "No check found a problem. This is the best fit alone: calibrate run also gives its uncertainty."
    )


def verdict_of(summary: Summary, language: Language) -> tuple[str, str]:
    grade, text = verdict(summary.warnings, summary.converged, language)
    if grade == "good" and summary.maximum:
        return grade, language.say(
            "No check found a problem. The result still assumes that the model is right."
        )
    return grade, text


def profile_texts(maximum: Optimum, name: str, language: Language) -> list[str]:
    """The best value and the ends of its interval, rounded to what the distance between them supports."""
    value = (maximum.parameters | maximum.derived)[name]
    if (interval := maximum.intervals.get(name)) is None:
        return [language.number(value), MISSING, MISSING]
    spreads = [abs(end - value) for end in (interval.lower, interval.upper)]
    ends = [
        language.say("open") if math.isnan(end) else language.supported(end, spread)
        for end, spread in zip((interval.lower, interval.upper), spreads, strict=True)
    ]
    closed = [spread for spread in spreads if not math.isnan(spread)]
    return [language.supported(value, min(closed)) if closed else language.number(value, 2), *ends]


def interval_texts(quantiles: Interval, language: Language) -> list[str]:
    """The median and the ends of the 95% interval, rounded to what its width supports."""
    middle, low, high = quantiles.centre_first
    spreads = [(high - low) / 2] * 3
    if spreads[0] and 0 < 20 * low < high:  # over orders of magnitude, each has an uncertainty of its own
        spreads = [(high - low) / 2, middle - low, high - middle]
    return [language.supported(*pair) for pair in zip((middle, low, high), spreads, strict=True)]


def duration(number: str, unit: str, language: Language) -> str:
    return {
        "day": language.say("{number} days", number=number),
        "week": language.say("{number} weeks", number=number),
        "year": language.say("{number} years", number=number),
    }[unit]


def percent(share: float) -> str:
    return f"{100 * share:.0f}%"


def _between(low: str, high: str, language: Language) -> str:
    return language.say("95% interval {low} to {high}", low=low, high=high)


def _below_one(crossing: BelowOne, language: Language) -> Card:
    say = language.say
    name = say("Fell below 1")
    if crossing.probability_never_above > 0.5:
        return Card(
            name,
            MISSING,
            "",
            say("It was probably never above 1: the model puts the rise down to something else."),
        )
    if crossing.median is None:
        chance = say("The chance that it has is {chance}.", chance=percent(crossing.probability))
        return Card(name, say("Not yet"), "", chance)
    earliest = MISSING if crossing.lower is None else day(crossing.lower, language)
    latest = say("after the data") if crossing.upper is None else day(crossing.upper, language)
    return Card(
        name,
        day(crossing.median, language),
        _between(earliest, latest, language),
        say("From then on, a case causes fewer than one."),
    )


def _rise_cards(rise: RiseSummary, language: Language) -> list[Card]:
    say, unit = language.say, rise.time_unit
    effective, r0 = (interval_texts(number, language) for number in (rise.R_effective_host, rise.R0_host))
    doubling = [language.number(time, 2) for time in rise.doubling_time.centre_first]
    return [
        Card(
            say("Effective number during the rise"),
            effective[0],
            _between(effective[1], effective[2], language),
            say(
                "New cases from one case, {first} to {last}.",
                first=day(rise.start, language),
                last=day(rise.end, language),
            ),
        ),
        Card(
            say("Doubling time"),
            duration(doubling[0], unit, language),
            _between(doubling[1], doubling[2], language),
            say("Of the cases, during the rise."),
        ),
        _below_one(rise.below_one, language),
        Card(
            say("R₀ during the rise"),
            r0[0],
            _between(r0[1], r0[2], language),
            say("The same number if everyone were susceptible."),
        ),
    ]


def _by_maximum(maximum: Optimum, key: str, language: Language) -> tuple[str, str]:
    say, (value, low, high) = language.say, profile_texts(maximum, key, language)
    method, interval = objective_name(maximum.objective, language).lower(), maximum.intervals.get(key)
    if interval is None:
        return value, method
    texts = {
        (False, False): say("95% profile interval {low} to {high}", low=low, high=high),
        (False, True): say("95% profile interval from {low}, open above", low=low),
        (True, False): say("95% profile interval up to {high}, open below", high=high),
        (True, True): say("95% profile interval open at both ends"),
    }
    return value, f"{method}; {texts[math.isnan(interval.lower), math.isnan(interval.upper)]}"


def _start_cards(summary: Summary, has_vector: bool, language: Language) -> list[Card]:
    say, names = language.say, reproduction_names(language)
    notes = {"R0": say("New cases from one case when everyone is susceptible.")}
    if has_vector:
        notes = {
            "R0": say("Each step from host to vector, or back, counts as one generation."),
            "R0_host": say("New cases from one case, through the vector, when everyone is susceptible."),
        }
    cards = []
    for key, note in notes.items():
        name = names[key].meaning
        name = say("{meaning}, at the start", meaning=name) if summary.transmission_changes else name
        if summary.posterior:
            median, low, high = interval_texts(summary.marginals[key], language)
            cards.append(Card(name, median, _between(low, high, language), note))
        elif summary.maximum:
            cards.append(Card(name, *_by_maximum(summary.maximum, key, language), note))
        else:
            value = language.number(summary.least_squares.derived[key])
            cards.append(Card(name, value, say("by least squares"), note))
    return cards


def cards(summary: Summary, has_vector: bool, language: Language) -> list[Card]:
    """None where the verdict is "do not use": a number in large type would be quoted all the same."""
    if not summary.is_usable or not summary.conventions:
        return []
    if summary.leads_with_rise:
        return _rise_cards(summary.rise, language) if summary.rise else []
    if any(warning.code == "undefined-r0" for warning in summary.warnings):
        return []
    return _start_cards(summary, has_vector, language)


def basis_of_r0(summary: Summary, language: Language) -> list[str]:
    """What R0 during the rise rests on, and how it moves with each."""
    say = language.say
    if not summary.is_usable or not summary.leads_with_rise:
        return []
    if (rise := summary.rise) is None:
        return [
            say(
                "The cases show no clear rise, so no R₀ is given. The figure has "
                "the effective number over time."
            )
        ]
    unit, alternatives = rise.time_unit, rise.R0_host_if
    share = list(map(percent, rise.susceptible_share.centre_first))
    interval = [language.number(time, 2) for time in rise.generation_interval.centre_first]

    def options(cases: list[Alternative], labels: list[str]) -> list[str]:
        return [
            say("{r0} at {value}", r0=language.fixed(option.median, 1), value=label)
            for option, label in zip(cases, labels, strict=True)
        ]

    shares = [percent(option.value) for option in alternatives.susceptible_share]
    intervals = [
        duration(language.number(option.value, 2), unit, language)
        for option in alternatives.generation_interval
    ]
    latest = rise.R_effective_host_latest
    is_rising_again = bool(rise.below_one.median) and latest.q5 > 1
    again = say(
        "By the end of the data the effective number is above 1 again, at {value}.",
        value=language.number(latest.median, 2),
    )
    rests_on = {
        "interval": duration(interval[0], unit, language),
        "options": options(alternatives.generation_interval, intervals),
    }
    if rise.generation_interval.upper <= _AS_GOOD_AS_FIXED * rise.generation_interval.lower:
        of_interval = say(
            "Both numbers rest on a generation interval of {interval}, which the config fixes. Their "
            "intervals leave out the uncertainty of all that it fixes, and so may be far too narrow. R₀ "
            "would be {options}.",
            **rests_on,
        )
    else:
        of_interval = say(
            "Both numbers rest on a generation interval of {interval} ({low} to {high}). R₀ would be "
            "{options}.",
            low=interval[1],
            high=interval[2],
            **rests_on,
        )
    return [again] * is_rising_again + [
        say(
            "R₀ rests on a susceptible share of {share} ({low} to {high}), which counts alone hardly "
            "determine. It would be {options}.",
            share=share[0],
            low=share[1],
            high=share[2],
            options=options(alternatives.susceptible_share, shares),
        ),
        of_interval,
    ]
