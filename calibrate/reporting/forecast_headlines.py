"""The headlines of a forecast and of scenarios, in the same words for the terminal and the reports."""

from dataclasses import dataclass

from calibrate.core.language import Language
from calibrate.reporting.changes import day
from calibrate.reporting.headlines import chance_text
from calibrate.results.summaries.many_fits import ENSEMBLE
from calibrate.results.summaries.projections import Peak, ScenariosSummary, SeriesForecast, Total


@dataclass(frozen=True)
class Headline:
    """A card of the report, or an entry in the terminal. `interval` and `note` may be empty."""

    name: str
    value: str
    interval: str
    note: str


def _describe_interval(low: str, high: str, language: Language) -> str:
    return language.say("95% interval {low} to {high}", low=low, high=high) if low != high else ""


def describe_peak(peak: Peak, until: str, language: Language) -> Headline:
    """Give a date, or say that the peak has passed, only where that is at least 90% probable."""
    say = language.say
    name, not_before = say("Peak"), say("Not before {day}", day=day(peak.not_before or until, language))
    if peak.status == "unknown":
        note = say("The last counts may be incomplete, so a fall in them does not show a peak.")
        return Headline(name, not_before, "", note)
    likeliest, until = day(peak.likeliest or until, language), day(until, language)
    passed = say("The chance that the peak has passed is {chance}.", chance=chance_text(peak.has_passed or 0))
    if peak.status == "perhaps-later":
        note = say("Cases may still be rising on {day}, where the forecast ends.", day=until)
        return Headline(name, not_before, "", f"{note} {passed}")
    if peak.status == "rising-again":
        note = say(
            "The highest period is most likely that from {day}, but cases are rising on {until:.4n}, where "
            "the forecast ends.",
            day=likeliest,
            until=until,
        )
        return Headline(name, say("Not known yet"), "", note)
    notes = [passed]
    if (peak.has_passed or 0) >= 0.01:
        notes.append(
            say(
                "Only periods up to {until:.4n} count, so more weeks could lower that probability.",
                until=until,
            )
        )
    if peak.date:
        value = say("Passed, in the period from {day}", day=likeliest)
        if peak.status == "ahead":
            value = say("In the period from {day}", day=likeliest)
        return Headline(name, value, "", " ".join(notes))
    when = say(
        "The likeliest period is that from {day}, with a chance of {chance}.",
        day=likeliest,
        chance=chance_text(peak.chance_of_likeliest or 0),
    )
    note = " ".join([when, *notes])
    if peak.status != "ahead":
        return Headline(name, say("Passed") if peak.status == "passed" else say("Not known yet"), "", note)
    low, high = (day(end or "0", language) for end in (peak.q10, peak.q90))
    interval = say("80% interval {low} to {high}", low=low, high=high) if low != high else ""
    return Headline(name, not_before, interval, note)


def _describe_total(name: str, total: Total, note: str, language: Language) -> Headline:
    median, low, high = map(language.format_number, total.centre_first)
    return Headline(name, median, _describe_interval(low, high, language), note)


def list_headlines(series: SeriesForecast, language: Language) -> list[Headline]:
    """Return the new cases, the peak and the total so far. A series that is no incidence has no totals."""
    say, peak = language.say, describe_peak(series.peak, series.until, language)
    if not (series.season_total and series.forecast_total):
        return [peak]
    if series.peak.status == "unknown":
        reason = say("The last counts may be incomplete, which makes a forecast too low. Correct them first.")
        return [Headline(say("New cases"), say("Unknown"), "", reason), peak]
    until = day(series.until, language)
    ahead = say(
        "From {first} to {last}.", first=day(series.forecast_total.first or "0", language), last=until
    )
    covered = say(
        "From {first}, with the {count} already seen. Later cases are left out.",
        first=day(series.season_start, language),
        count=series.observed_total,
    )
    return [
        _describe_total(say("New cases"), series.forecast_total, ahead, language),
        peak,
        _describe_total(say("Total up to {day}", day=until), series.season_total, covered, language),
    ]


def describe_early_start(series: SeriesForecast, language: Language) -> str:
    """Say that the forecast starts before the file's end, or return nothing if it does not."""
    if series.file_ends is None:
        return ""
    return language.say(
        "This forecast starts before the end of its file. It uses “{name}” up to {last}, where the config's "
        "“to” stops, and the file goes on to {end}.",
        name=language.translate_term(series.name),
        last=day(series.last_observed, language),
        end=day(series.file_ends, language),
    )


def describe_baselines(summary: ScenariosSummary, language: Language) -> list[str]:
    """Return sentences on the cases that follow the data without any scenario."""
    say, sentences = language.say, []
    for baseline in summary.baselines:
        total = baseline.forecast_total
        median, low, high = map(language.format_number, total.centre_first)
        sentences.append(
            say(
                "Without any scenario, the forecast of “{name}” from {first} to {last} is {median} ({low} to "
                "{high}).",
                name=language.translate_term(baseline.series),
                first=day(total.first or summary.first, language),
                last=day(summary.until, language) if total.until is None else day(total.until, language),
                median=median,
                low=low,
                high=high,
            )
        )
        if baseline.file_ends:
            end = day(baseline.file_ends, language)
            sentences.append(say("That is not the present: the file goes on to {end}.", end=end))
    if summary.default_method == ENSEMBLE:
        sentences.append(
            say("The baseline is the ensemble's forecast, and the model gives the share averted.")
        )
        if not summary.are_weights_learned:
            sentences.append(say("The ensemble has its default weights, with no track record to learn from."))
    return sentences
