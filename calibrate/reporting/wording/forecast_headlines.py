"""The terminal and the reports share these headlines of a forecast and of scenarios."""

from calibrate.core.language import Language
from calibrate.reporting.wording.estimates import Card, describe_interval, format_chance, format_day
from calibrate.results.summaries.many_fits import ENSEMBLE
from calibrate.results.summaries.projections import Peak, ScenariosSummary, SeriesForecast, Total


def describe_peak(peak: Peak, until: str, language: Language) -> Card:
    """Return the card on the season's peak, for a forecast that ends on `until`.

    It gives a date, or says that the peak has passed, only where that is at least 90% probable.
    """
    say = language.say
    name = say("Peak")
    not_before = say("Not before {day}", day=format_day(peak.not_before or until, language))
    if peak.status == "unknown":
        note = say("The last counts may be incomplete, so a fall in them does not show a peak.")
        return Card(name, not_before, note=note)
    likeliest, until = format_day(peak.likeliest or until, language), format_day(until, language)
    note = say("The chance that the peak has passed is {chance}.", chance=format_chance(peak.has_passed or 0))
    if peak.status == "perhaps-later":
        rising = say("Cases may still be rising on {day}, where the forecast ends.", day=until)
        return Card(name, not_before, note=f"{rising} {note}")
    if peak.status == "rising-again":
        note = say(
            "The highest period most likely begins on {day}, but cases are rising on {until}, where the "
            "forecast ends.",
            day=likeliest,
            until=until,
        )
        return Card(name, say("Not known yet"), note=note)
    if (peak.has_passed or 0) >= 0.01:
        note += " " + say(
            "Only periods up to {until} count, so more weeks could lower that probability.", until=until
        )
    if peak.date and peak.status == "ahead":
        return Card(name, say("In the period from {day}", day=likeliest), note=note)
    if peak.date:
        return Card(name, say("Passed, in the period from {day}", day=likeliest), note=note)
    when = say(
        "The likeliest period begins on {day}, with a chance of {chance}.",
        day=likeliest,
        chance=format_chance(peak.chance_of_likeliest or 0),
    )
    if peak.status != "ahead":
        return Card(
            name, say("Passed") if peak.status == "passed" else say("Not known yet"), note=f"{when} {note}"
        )
    low, high = (format_day(end or "0", language) for end in (peak.q10, peak.q90))
    interval = describe_interval(low, high, language, 80) if low != high else ""
    return Card(name, not_before, interval, f"{when} {note}")


def _describe_total(name: str, total: Total, note: str, language: Language) -> Card:
    """Return the card of a total of cases. It has no interval if both ends would read the same."""
    median, low, high = map(language.format_number, total.centre_first)
    return Card(name, median, describe_interval(low, high, language) if low != high else "", note)


def list_headlines(series: SeriesForecast, language: Language) -> list[Card]:
    """Return the cards of the new cases, the peak and the season's total. Only incidence has the totals."""
    say, peak = language.say, describe_peak(series.peak, series.until, language)
    if not (series.season_total and series.forecast_total):
        return [peak]
    if series.peak.status == "unknown":
        reason = say("The last counts may be incomplete, which makes a forecast too low. Correct them first.")
        return [Card(say("New cases"), say("Unknown"), note=reason), peak]
    first, until = (
        format_day(series.forecast_total.first or "0", language),
        format_day(series.until, language),
    )
    ahead = say("These are the cases from {first} to {last}.", first=first, last=until)
    covered = language.say_counted(
        "The total counts from {first}, and includes the {count} case already seen. Later cases are left "
        "out.",
        "The total counts from {first}, and includes the {count} cases already seen. Later cases are left "
        "out.",
        first=format_day(series.season_start, language),
        count=series.observed_total,
    )
    return [
        _describe_total(say("New cases"), series.forecast_total, ahead, language),
        peak,
        _describe_total(say("Total up to {day}", day=until), series.season_total, covered, language),
    ]


def describe_early_start(series: SeriesForecast, language: Language) -> str:
    """Return the caution that a forecast starts before the end of its file, or "" if it does not."""
    if series.file_ends is None:
        return ""
    return language.say(
        "This forecast starts before the end of its file. It uses “{name}” up to {last}, where the config's "
        "“to” stops, and the file goes on to {end}.",
        name=language.translate_term(series.name),
        last=format_day(series.last_observed, language),
        end=format_day(series.file_ends, language),
    )


def describe_baselines(summary: ScenariosSummary, language: Language) -> list[str]:
    """Return sentences on the cases that are forecast to follow the data without any scenario."""
    say, sentences = language.say, []
    for baseline in summary.baselines:
        total = baseline.forecast_total
        median, low, high = map(language.format_number, total.centre_first)
        sentences.append(
            say(
                "Without any scenario, the forecast of “{name}” from {first} to {last} is {median} ({low} to "
                "{high}).",
                name=language.translate_term(baseline.series),
                first=format_day(total.first or summary.first, language),
                last=format_day(total.until or summary.until, language),
                median=median,
                low=low,
                high=high,
            )
        )
        if baseline.file_ends:
            end = format_day(baseline.file_ends, language)
            sentences.append(say("That is not the present: the file goes on to {end}.", end=end))
    if summary.default_method == ENSEMBLE:
        sentences.append(
            say("The baseline is the ensemble's forecast, and the model gives the share averted.")
        )
        if not summary.are_weights_learned:
            sentences.append(say("The ensemble has its default weights, with no track record to learn from."))
    return sentences
