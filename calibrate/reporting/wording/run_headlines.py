"""A run's report, its notebook view and the terminal all lead with these headline numbers and sentences."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from calibrate.core.language import MISSING, Language
from calibrate.reporting.wording.estimates import (
    Card,
    describe_interval,
    format_chance,
    format_day,
    format_duration,
    format_interval,
    format_profile_interval,
)
from calibrate.reporting.wording.names import name_headline_r0, name_objective, name_rise_numbers
from calibrate.results.summaries.present import AS_FACT, Present
from calibrate.results.summaries.records import Interval
from calibrate.results.summaries.rise import Alternative, BelowOne, RiseSummary
from calibrate.results.summaries.run import Optimum, Summary

# A generation interval counts as fixed if the ends of its credible interval are within this ratio. Even a
# fixed one moves a little, with the growth rate and with saturation.
_AS_GOOD_AS_FIXED = 1.03


@dataclass(frozen=True)
class Headlines:
    """These are the headlines of a run, in the order in which they are shown."""

    present: list[Card] = field(default_factory=list)
    r0: Card | None = None
    #: Sentences on the assumptions that R0 rests on.
    basis: list[str] = field(default_factory=list)
    rise: list[Card] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def cards(self) -> list[Card]:
        """Return all the cards in order."""
        return [card for card in (*self.present, self.r0, *self.rise) if card]


def describe_season(summary: Summary, language: Language) -> str:
    """Return which part of a longer file was analysed and how to choose another, or "" if all of it was."""
    if summary.for_forecasts:
        return ""
    for series in summary.data:
        if series.fitted and series.in_file and series.fitted != series.in_file:
            return language.say(
                "This analysis covers {first} to {last}, and the file runs from {file_first} to {file_last}. "
                "To choose another season, set “from” and “to” in the config's [[observe]].",
                first=format_day(series.fitted.start, language),
                last=format_day(series.fitted.end, language),
                file_first=format_day(series.in_file.start, language),
                file_last=format_day(series.in_file.end, language),
            )
    return ""


def describe_introduction(summary: Summary, language: Language) -> str:
    """Return sentences on the estimated time of introduction, or "" if the model's start is not estimated."""
    if (estimate := summary.introduction) is None or estimate.time is None:
        return ""
    say, time = language.say, format_day(estimate.time, language)
    if estimate.lower or estimate.upper:
        low, high = (
            format_day(end, language) if end else say("open") for end in (estimate.lower, estimate.upper)
        )
        time += f" ({describe_interval(low, high, language)})"
    return say(
        "The estimated time of introduction is {time}. The initial values and R₀ hold at that time, which "
        "depends on how many are infected at first.",
        time=time,
    )


def _make_card(name: str, interval: Interval, note: str, language: Language) -> Card:
    """Return the card of a posterior median with its 95% interval."""
    median, low, high = format_interval(interval, language)
    return Card(name, median, describe_interval(low, high, language), note)


def _make_present_cards(present: Present, language: Language) -> list[Card]:
    """Return the cards of a season that is still going on: Rt, the chance of growth, and the last date."""
    say = language.say
    rt, growing = say("Rt now"), say("Chance that cases are growing")
    note = say("“Now” means this date.")
    if present.incomplete:
        note = say("The last counts may be incomplete.")
    elif present.nowcast:
        note = say("The last counts are a nowcast, which allows for late reports.")
    date = Card(say("Data up to"), format_day(present.date, language), note=note)
    if present.R_effective_host is None:
        return [
            Card(rt, say("Unknown"), note=say("Late reports would make Rt look too low.")),
            Card(growing, say("Unknown"), note=say("A fall in the last counts may not be real.")),
            date,
        ]
    meaning = say("The effective reproduction number (Rt) counts the new cases from one case.")
    if present.incomplete:
        meaning = say("Late reports make Rt look lower than it is.")
    chance = Card(
        growing,
        format_chance(present.probability_growing),
        note=say("Infection grows while Rt is above 1."),
        is_alarming=present.probability_growing >= AS_FACT,
    )
    return [_make_card(rt, present.R_effective_host, meaning, language), chance, date]


def _describe_end(present: Present, language: Language) -> str:
    """Return the sentence on Rt at the end of a season that is over."""
    if present.R_effective_host is None:
        return language.say("The last counts may be incomplete, so Rt at the end of the data is not given.")
    median, low, high = format_interval(present.R_effective_host, language)
    return language.say(
        "At the end of these data, on {date}, Rt was {median} ({low} to {high}), and the chance that cases "
        "were growing was {chance}.",
        date=format_day(present.date, language),
        median=median,
        low=low,
        high=high,
        chance=format_chance(present.probability_growing),
    )


def _describe_crossing_interval(crossing: BelowOne, language: Language) -> str:
    """Return the widest interval of the date on which Rt fell below 1 that has both ends, or ""."""
    for level, first, last in (
        (95, crossing.lower, crossing.upper),
        (90, crossing.q5, crossing.q95),
        (50, crossing.q25, crossing.q75),
    ):
        if first and last:
            return describe_interval(format_day(first, language), format_day(last, language), language, level)
    return ""


def _make_crossing_card(crossing: BelowOne, present: Present | None, language: Language) -> Card:
    """Return the card with the date on which Rt fell below 1, or with its chance if it is in doubt."""
    say = language.say
    if crossing.probability >= AS_FACT and crossing.median:
        date, dates = format_day(crossing.median, language), _describe_crossing_interval(crossing, language)
        if present and present.ongoing and not crossing.stated:
            return Card(say("An earlier fall below 1"), date, dates, say("Rt may be above 1 again now."))
        return Card(say("Rt fell below 1"), date, dates, say("This ended the growth of that wave."))
    note = ""
    if crossing.probability_never_above > 0.5:
        note = say("Rt was probably never above 1: the model puts the rise down to something else.")
    elif crossing.median:
        note = say("If it has, that was around {date}.", date=format_day(crossing.median, language))
    return Card(say("Chance that Rt has fallen below 1"), format_chance(crossing.probability), note=note)


def _make_rise_cards(rise: RiseSummary, present: Present | None, language: Language) -> list[Card]:
    """Return the cards of the rise: Rt, the doubling time, and the fall of Rt below 1."""
    say = language.say
    first, last = format_day(rise.start, language), format_day(rise.end, language)
    median, low, high = (language.format_number(time, 2) for time in rise.doubling_time.centre_first)
    doubling = format_duration(median, rise.time_unit, language)
    note = say("One case led to this many new cases from {first} to {last}.", first=first, last=last)
    cards = [
        _make_card(name_rise_numbers(language)["R_effective_host"], rise.R_effective_host, note, language),
        Card(
            say("Doubling time"),
            doubling,
            describe_interval(low, high, language) if high != MISSING else "",
            say("Cases doubled every {time} during the rise.", time=doubling),
        ),
    ]
    if not math.isnan(rise.below_one.probability):  # it is unknown where the last counts are incomplete
        cards.append(_make_crossing_card(rise.below_one, present, language))
    return cards


def _describe_maximum(maximum: Optimum, key: str, language: Language) -> tuple[str, str]:
    """Return a quantity's value at the maximum, and words for the method and the profile interval."""
    say, (value, low, high) = language.say, format_profile_interval(maximum, key, language)
    method, interval = name_objective(maximum.objective, language).lower(), maximum.intervals.get(key)
    if interval is None:
        return value, method
    by_open_ends = {
        (False, False): say("95% profile interval {low} to {high}", low=low, high=high),
        (False, True): say("95% profile interval from {low}, open above", low=low),
        (True, False): say("95% profile interval up to {high}, open below", high=high),
        (True, True): say("95% profile interval open at both ends"),
    }
    return value, f"{method}; {by_open_ends[math.isnan(interval.lower), math.isnan(interval.upper)]}"


def _make_r0_card(summary: Summary, key: str, language: Language) -> Card:
    """Return the card of the R0 that is `key` among the estimates."""
    say, name = language.say, name_headline_r0(summary, key, language).meaning
    note = say("One case leads to this many new cases when everyone is susceptible.")
    if summary.has_vector:
        note = say("One case leads to this many new cases, through the vector, when everyone is susceptible.")
    if summary.posterior:
        return _make_card(name, summary.marginals[key], note, language)
    if summary.maximum:
        return Card(name, *_describe_maximum(summary.maximum, key, language), note)
    if key in summary.least_squares.undetermined:
        return Card(name, say("Unknown"), note=say("Least squares does not determine R₀. Use {command:run}."))
    value = language.format_number(summary.least_squares.derived[key])
    return Card(name, value, say("by least squares"), note)


def _describe_basis(rise: RiseSummary, language: Language) -> list[str]:
    """Return sentences on the two assumptions behind R0 during the rise, and how it moves with each."""
    say = language.say

    def format_time(time: float) -> str:
        return format_duration(language.format_number(time, 2), rise.time_unit, language)

    def list_options(alternatives: list[Alternative], write: Callable[[float], str]) -> list[str]:
        return [
            say("{r0} at {value}", r0=language.format_fixed(option.median, 1), value=write(option.value))
            for option in alternatives
        ]

    share, generation = rise.susceptible_share, rise.generation_interval
    on_share = say(
        "R₀ rests on a susceptible share of {share} ({low} to {high}), which counts alone hardly determine. "
        "It would be {options}.",
        share=f"{share.median:.0%}",
        low=f"{share.lower:.0%}",
        high=f"{share.upper:.0%}",
        options=list_options(rise.R0_host_if.susceptible_share, "{:.0%}".format),
    )
    options = list_options(rise.R0_host_if.generation_interval, format_time)
    if generation.upper <= _AS_GOOD_AS_FIXED * generation.lower:
        on_generation = say(
            "R₀ and Rt rest on a generation interval of {interval}, which the config fixes. Their intervals "
            "leave out the uncertainty of all that it fixes, and so may be far too narrow. R₀ would be "
            "{options}.",
            interval=format_time(generation.median),
            options=options,
        )
    else:
        on_generation = say(
            "R₀ and Rt rest on a generation interval of {interval} ({low} to {high}). R₀ would be {options}.",
            interval=format_time(generation.median),
            low=language.format_number(generation.lower, 2),
            high=language.format_number(generation.upper, 2),
            options=options,
        )
    return [on_share, on_generation]


def make_headlines(summary: Summary, language: Language) -> Headlines:
    """Return the headlines of a run or a fit.

    There are none if the verdict is "do not use", since numbers in large type would be quoted all the same.
    """
    say, present, rise = language.say, summary.present, summary.rise
    if not summary.is_usable or not summary.conventions:
        return Headlines()
    now = _make_present_cards(present, language) if present and present.ongoing else []
    remarks = [_describe_end(present, language)] if present and not now else []
    if not summary.leads_with_rise:
        key = summary.headline_r0
        return Headlines(now, _make_r0_card(summary, key, language) if key else None, remarks=remarks)
    if rise is None:
        reason = say(
            "The cases show no clear rise, so no R₀ is given. The report has a figure of Rt over time."
        )
        if summary.too_few_cases:
            reason = say(
                "There are too few cases to measure a rise, so no R₀ or doubling time is given. Use a larger "
                "area or a longer series."
            )
        return Headlines(now, remarks=[reason, *remarks])
    if present is None and any(warning.code == "incomplete" for warning in summary.warnings):
        # A folder of an earlier release has a crossing that was never checked against its incomplete counts.
        rise = rise.model_copy(update={"below_one": BelowOne.make_unknown()})
    cards = _make_rise_cards(rise, present, language)
    if summary.for_forecasts:
        reason = say(
            "This config is for forecasts. It assumes the share of susceptible people, so it gives no R₀, "
            "and its Rt leans on the earlier years. For R₀, use {command:init} without "
            "{option:forecast=true}."
        )
        return Headlines(now, rise=cards, remarks=[reason, *remarks])
    basis = _describe_basis(rise, language)
    if present and present.incomplete:
        basis.append(say("A false fall in the last counts is put down to immunity, which makes R₀ too high."))
    note = say(
        "In the conditions of the rise, one case would lead to this many new cases if everyone were "
        "susceptible."
    )
    r0 = _make_card(name_rise_numbers(language)["R0_host"], rise.R0_host, note, language)
    return Headlines(now, r0, basis, cards, remarks)
