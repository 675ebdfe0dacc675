"""A config's changes in time, in words."""

from collections.abc import Iterable, Mapping

import numpy as np

from calibrate.core.language import Language
from calibrate.model.symbolic.expressions import mentioned
from calibrate.results.summaries.projections import ProjectionSummary
from calibrate.results.summaries.records import Interval
from calibrate.results.summaries.run import Summary
from calibrate.series.clock import Clock
from calibrate.spec.config import ChangeSection, ConfigSpec, MoveSection
from calibrate.study.inputs.inputs import span
from calibrate.study.sections.changes import period_of
from calibrate.study.sections.events import YEARLY


def day(text: str, language: Language) -> str:
    """A start or an end of a period as the tables have it: an ISO date, or a plain number."""
    try:
        return language.format_date(float(text))
    except ValueError:
        return language.format_date(np.datetime64(text))


def _written(text: str | float | None, language: Language) -> str:
    """An expression stays as the config has it, where a comma parts arguments."""
    return text if isinstance(text, str) else language.localize_decimals(str(text))


def _moved(move: MoveSection, language: Language) -> str:
    share = _written(move.share, language)
    if move.to is None:
        return language.say(
            "A share {share} of {origin} is removed at once.", share=share, origin=move.origin
        )
    return language.say(
        "A share {share} of {origin} moves to {target} at once.",
        share=share,
        origin=move.origin,
        target=move.to,
    )


def _what(change: ChangeSection, language: Language) -> str:
    say, name = language.say, change.parameter
    if change.move:
        return " ".join(_moved(move, language) for move in change.move)
    if change.smooth:
        return say(
            "{name} is multiplied by a smooth curve. Its logarithm takes a random step of standard deviation "
            "{sd} at each knot, and the knots are {every} apart in the model's time.",
            name=name,
            sd=_written(change.smooth.sd, language),
            every=str(change.smooth.every),
        )
    if change.factor is not None:
        return say("{name} is multiplied by {factor}.", name=name, factor=_written(change.factor, language))
    return say("{name} is set to {value}.", name=name, value=_written(change.value, language))


def _when(
    change: ChangeSection, clock: Clock, language: Language, posterior: Mapping[str, Interval]
) -> list[str]:
    say, parts = language.say, []
    if change.at is not None:
        first = language.format_date(span(change.at, clock.dated)[0])
        if change.every is None:
            parts.append(say("On {day}.", day=first) if clock.dated else say("At {time}.", time=first))
        elif change.every == YEARLY:
            parts.append(say("Each year from {day}.", day=first))
        else:
            every = _written(change.every, language)
            parts.append(
                say("Every {every} {unit:term}s from {day}.", every=every, unit=clock.unit, day=first)
            )
    if change.first is not None:
        parts.append(say("From {day}.", day=language.format_date(span(change.first, clock.dated)[0])))
    if change.to is not None:
        parts.append(say("Until {day}.", day=language.format_date(span(change.to, clock.dated)[1])))
    if change.smooth and change.smooth.memory is not None:
        parts.append(
            say(
                "It drifts back towards 1, with a time constant of {memory}.",
                memory=str(change.smooth.memory),
            )
        )
    if change.delay is not None:
        parts.append(say("Delayed by {delay}.", delay=str(change.delay)))
    if (delay := posterior.get(str(change.delay))) is not None:
        times = (period_of(change, clock)[0] or 0.0) + np.array(delay.centre_first)
        middle, low, high = map(language.format_date, clock.moments(times))
        parts.append(
            say("So it begins on {middle} (95% interval {low} to {high}).", middle=middle, low=low, high=high)
        )
    return parts


def described(
    changes: Iterable[ChangeSection],
    clock: Clock,
    language: Language,
    posterior: Mapping[str, Interval] | None = None,
) -> list[str]:
    return [
        " ".join([_what(change, language), *_when(change, clock, language, posterior or {})])
        for change in changes
    ]


def introduction(summary: Summary, language: Language) -> list[str]:
    """When the initial values hold, if that is estimated."""
    if (estimate := summary.introduction) is None or estimate.time is None:
        return []
    say, time = language.say, day(estimate.time, language)
    low, high = (day(end, language) if end else say("open") for end in (estimate.lower, estimate.upper))
    return [
        say("Time of introduction: {time} (95% interval {low} to {high}).", time=time, low=low, high=high)
        if estimate.lower or estimate.upper
        else say("Time of introduction: {time}.", time=time),
        say("The initial values and R₀ hold then. The time depends on how many are infected at first."),
    ]


def role_in_time(name: str, file: ConfigSpec, language: Language) -> str:
    """What a parameter does for the start or in a change. Empty if nothing."""
    say = language.say
    if name in mentioned(file.introduction or 0):
        return say("sets the time of introduction")
    for change in (
        entry for scenario in (None, *file.scenarios) for entry in file.changes(scenario).values()
    ):
        for key, text in change.expressions.items():
            if name == change.parameter or name not in mentioned(text):
                continue
            if change.move:
                origins = list(dict.fromkeys(move.origin for move in change.move))
                if key == "delay":
                    return say("delay of the move from {names}", names=origins)
                return say("sets the share that is moved from {names}", names=origins)
            if key == "smooth.sd":
                return say("how far the curve of {name} moves at each knot", name=change.parameter)
            if key == "delay":
                return say("delay of the change in {name}", name=change.parameter)
            return say("shapes the change in {name}", name=change.parameter)
    return ""


def sizes(changes: Iterable[ChangeSection], file: ConfigSpec, language: Language) -> list[str]:
    """The config's value or prior for each name in the changes."""
    used = {name for change in changes for text in change.expressions.values() for name in mentioned(text)}
    fixed = [f"{name} = {_written(text, language)}" for name, text in file.set.items() if name in used]
    return fixed + [
        language.say("{name} has the prior {prior}.", name=name, prior=text)
        for name, text in file.estimate.items()
        if name in used
    ]


def assumptions(summary: ProjectionSummary, language: Language) -> list[str]:
    """What a projection takes for granted after the data end."""
    say = language.say
    rules = {
        "last": say("keeps its last value"),
        "seasonal": say("takes its mean for the time of year"),
    }
    sentences = [
        say(
            "After the data, the curve of {name} goes on as a random walk, as its prior says. That widens "
            "the bands.",
            name=name,
        )
        for name in summary.smooth
    ]
    sentences += [
        say(
            "Once its file ends, {name} {rule}, give or take an anomaly that is drawn like that rule's past "
            "errors. That widens the bands.",
            name=name,
            rule=rules[rule],
        )
        if name in summary.uncertain_covariates
        else say(
            "Once its file ends, {name} {rule}. The bands do not allow for it being otherwise.",
            name=name,
            rule=rules[rule],
        )
        for name, rule in summary.covariates.items()
        if rule
    ]
    if not summary.smooth:
        sentences.append(
            say("No parameter drifts in this model, so the bands assume that today's conditions hold.")
        )
    if lost := summary.draws_lost:
        sentences.append(
            say("{share}% of the draws could not be solved that far, and are left out.", share=100 * lost)
        )
    return sentences
