"""The headline numbers and sentences that a report, a notebook and the terminal lead with."""

import math
from dataclasses import dataclass, field

from calibrate.core.language import MISSING, Language
from calibrate.reporting.changes import day
from calibrate.reporting.headlines import chance_text, duration, interval_texts, percent, profile_texts
from calibrate.reporting.names import objective_name, reproduction_names
from calibrate.results.summaries.present import AS_FACT, Present
from calibrate.results.summaries.records import Interval
from calibrate.results.summaries.rise import Alternative, BelowOne, RiseSummary
from calibrate.results.summaries.run import Optimum, Summary

# The ratio of an interval's ends. Only the growth rate and saturation move a fixed generation interval.
_AS_GOOD_AS_FIXED = 1.03


@dataclass(frozen=True)
class Card:
    """One headline number. `is_alarming` marks growth of the epidemic, the only thing that gets a colour."""

    name: str
    value: str
    interval: str = ""
    note: str = ""
    is_alarming: bool = False


@dataclass(frozen=True)
class Headlines:
    """The headlines, in the order in which they are shown. `basis` says what R0 rests on."""

    present: list[Card] = field(default_factory=list)
    r0: Card | None = None
    basis: list[str] = field(default_factory=list)
    rise: list[Card] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def cards(self) -> list[Card]:
        return [*self.present, *([self.r0] if self.r0 else []), *self.rise]


def describe_season(summary: Summary, language: Language) -> str:
    """Return which part of a longer file was analysed and how to choose another, or "" if all of it was."""
    for series in [] if summary.for_forecasts else summary.data:
        if series.fitted and series.in_file and series.fitted != series.in_file:
            return language.say(
                "This analysis is of {first} to {last}, and the file runs from {file_first} to {file_last}. "
                "To choose another season, set from and to in the config's [[observe]].",
                first=day(series.fitted.start, language),
                last=day(series.fitted.end, language),
                file_first=day(series.in_file.start, language),
                file_last=day(series.in_file.end, language),
            )
    return ""


def _between(low: str, high: str, language: Language) -> str:
    return language.say("95% interval {low} to {high}", low=low, high=high)


def _estimate_card(name: str, quantiles: Interval, note: str, language: Language) -> Card:
    median, low, high = interval_texts(quantiles, language)
    return Card(name, median, _between(low, high, language), note)


def _present_cards(present: Present, language: Language) -> list[Card]:
    say = language.say
    rt, growing = say("Rt now"), say("Chance that cases are growing")
    note = say("“Now” is this date.")
    if present.incomplete:
        note = say("The last counts may be incomplete.")
    elif present.nowcast:
        note = say("The last counts are a nowcast, which allows for late reports.")
    date = Card(say("Data up to"), day(present.date, language), note=note)
    if present.R_effective_host is None:
        return [
            Card(rt, say("Unknown"), note=say("Late reports would make it look too low.")),
            Card(growing, say("Unknown"), note=say("A fall in the last counts may not be real.")),
            date,
        ]
    meaning = say("The effective reproduction number: new cases from one case.")
    if present.incomplete:
        meaning = say("Late reports make it look lower than it is.")
    return [
        _estimate_card(rt, present.R_effective_host, meaning, language),
        Card(
            growing,
            chance_text(present.probability_growing),
            note=say("Infection grows while Rt is above 1."),
            is_alarming=present.probability_growing >= AS_FACT,
        ),
        date,
    ]


def _describe_end(present: Present, language: Language) -> list[str]:
    """Return the sentence on the end of a season that is over."""
    if present.R_effective_host is None:
        return [language.say("The last counts may be incomplete, so Rt at the end of the data is not given.")]
    median, low, high = interval_texts(present.R_effective_host, language)
    return [
        language.say(
            "At the end of these data, on {date}, Rt was {median} ({low} to {high}), and the chance that "
            "cases were growing was {chance}.",
            date=day(present.date, language),
            median=median,
            low=low,
            high=high,
            chance=chance_text(present.probability_growing),
        )
    ]


def _describe_dates(crossing: BelowOne, language: Language) -> str:
    """Return the widest interval of the crossing's date that has both ends."""
    for share, first, last in (
        (95, crossing.lower, crossing.upper),
        (90, crossing.q5, crossing.q95),
        (50, crossing.q25, crossing.q75),
    ):
        if first and last:
            return language.say(
                "{share}% interval {low} to {high}",
                share=share,
                low=day(first, language),
                high=day(last, language),
            )
    return ""


def _crossing_cards(crossing: BelowOne, present: Present | None, language: Language) -> list[Card]:
    """Return the card on the fall of Rt below 1, or none where incomplete counts leave nothing to say."""
    say = language.say
    if math.isnan(crossing.probability):
        return []
    if crossing.probability >= AS_FACT and crossing.median:
        date, dates = day(crossing.median, language), _describe_dates(crossing, language)
        if present and present.ongoing and not crossing.stated:
            return [Card(say("An earlier fall below 1"), date, dates, say("Rt may be above 1 again now."))]
        return [Card(say("Fell below 1"), date, dates, say("This ended the growth of that wave."))]
    note = ""
    if crossing.probability_never_above > 0.5:
        note = say("It was probably never above 1: the model puts the rise down to something else.")
    elif crossing.median:
        note = say("If it has, that was around {date}.", date=day(crossing.median, language))
    return [Card(say("Chance that Rt has fallen below 1"), chance_text(crossing.probability), note=note)]


def _rise_cards(rise: RiseSummary, present: Present | None, language: Language) -> list[Card]:
    say = language.say
    first, last = day(rise.start, language), day(rise.end, language)
    median, low, high = (language.format_number(time, 2) for time in rise.doubling_time.centre_first)
    doubling = duration(median, rise.time_unit, language)
    return [
        _estimate_card(
            say("Effective number during the rise"),
            rise.R_effective_host,
            say("New cases from one case, {first} to {last}.", first=first, last=last),
            language,
        ),
        Card(
            say("Doubling time"),
            doubling,
            _between(low, high, language) if high != MISSING else "",
            say("Infections doubled every {time} during the rise.", time=doubling),
        ),
        *_crossing_cards(rise.below_one, present, language),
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


def _r0_card(summary: Summary, key: str, language: Language) -> Card:
    """Return the card of the R0 that is `key` among the estimates."""
    say, name = language.say, reproduction_names(language)[key].meaning
    if summary.transmission_changes:
        name = say("{meaning}, at the start", meaning=name)
    note = say("New cases from one case when everyone is susceptible.")
    if summary.has_vector:
        note = say("New cases from one case, through the vector, when everyone is susceptible.")
    if summary.posterior:
        return _estimate_card(name, summary.marginals[key], note, language)
    if summary.maximum:
        return Card(name, *_by_maximum(summary.maximum, key, language), note)
    if key in summary.least_squares.undetermined:
        return Card(name, say("Unknown"), note=say("Least squares does not determine it. Use calibrate run."))
    return Card(
        name, language.format_number(summary.least_squares.derived[key]), say("by least squares"), note
    )


def _describe_basis(rise: RiseSummary, language: Language) -> list[str]:
    """Return what R0 during the rise rests on, and how it moves with each assumption."""
    say = language.say
    unit, alternatives = rise.time_unit, rise.R0_host_if
    share = list(map(percent, rise.susceptible_share.centre_first))
    interval = [language.format_number(time, 2) for time in rise.generation_interval.centre_first]

    def options(cases: list[Alternative], labels: list[str]) -> list[str]:
        return [
            say("{r0} at {value}", r0=language.format_fixed(option.median, 1), value=label)
            for option, label in zip(cases, labels, strict=True)
        ]

    shares = [percent(option.value) for option in alternatives.susceptible_share]
    intervals = [
        duration(language.format_number(option.value, 2), unit, language)
        for option in alternatives.generation_interval
    ]
    rests_on = {
        "interval": duration(interval[0], unit, language),
        "options": options(alternatives.generation_interval, intervals),
    }
    if rise.generation_interval.upper <= _AS_GOOD_AS_FIXED * rise.generation_interval.lower:
        of_interval = say(
            "R₀ and Rt rest on a generation interval of {interval}, which the config fixes. Their intervals "
            "leave out the uncertainty of all that it fixes, and so may be far too narrow. R₀ would be "
            "{options}.",
            **rests_on,
        )
    else:
        of_interval = say(
            "R₀ and Rt rest on a generation interval of {interval} ({low} to {high}). R₀ would be {options}.",
            low=interval[1],
            high=interval[2],
            **rests_on,
        )
    return [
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


def make_headlines(summary: Summary, language: Language) -> Headlines:
    """Return the headlines. There are none under "do not use": large type would be quoted all the same."""
    say, present, rise = language.say, summary.present, summary.rise
    if not summary.is_usable or not summary.conventions:
        return Headlines()
    now = _present_cards(present, language) if present and present.ongoing else []
    remarks = _describe_end(present, language) if present and not now else []
    if not summary.leads_with_rise:
        key = summary.headline_r0
        return Headlines(now, _r0_card(summary, key, language) if key else None, remarks=remarks)
    if rise is None:
        reason = say(
            "The cases show no clear rise, so no R₀ is given. The figure has the effective number over time."
        )
        if summary.too_few_cases:
            reason = say(
                "There are too few cases to measure a rise, so no R₀ or doubling time is given. Use a larger "
                "area or a longer series."
            )
        return Headlines(now, remarks=[reason, *remarks])
    if present is None and any(warning.code == "incomplete" for warning in summary.warnings):
        # A folder of an earlier release has a crossing that was never checked against its incomplete counts.
        rise = rise.model_copy(update={"below_one": BelowOne.unknown()})
    if summary.for_forecasts:
        reason = say(
            "This config is for forecasts. It assumes the share of susceptible people, so it gives no R₀, "
            "and its Rt leans on the earlier years. For R₀, use calibrate init without --forecast."
        )
        return Headlines(now, rise=_rise_cards(rise, present, language), remarks=[reason, *remarks])
    basis = _describe_basis(rise, language)
    if present and present.incomplete:
        basis.append(say("A false fall in the last counts is put down to immunity, which makes R₀ too high."))
    note = say("New cases from one case if everyone were susceptible, in the conditions of the rise.")
    r0 = _estimate_card(say("R₀ during the rise"), rise.R0_host, note, language)
    return Headlines(now, r0, basis, _rise_cards(rise, present, language), remarks)
