"""These sentences describe a config's changes in time, and what a projection assumes after the data end.

Names and expressions in them are marked as code, so a template shows them through its macro `prose`.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from calibrate.core.language import Language
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import read_names
from calibrate.model.symbolic.indices import ExpressionText
from calibrate.reporting.wording.estimates import format_duration
from calibrate.reporting.wording.manuscript import mark_code
from calibrate.reporting.wording.names import Name
from calibrate.results.summaries.projections import ProjectionSummary
from calibrate.results.summaries.records import Interval
from calibrate.series.clock import Clock
from calibrate.spec.changes import Change, FactorChange, MoveChange, MoveSection, SmoothChange
from calibrate.spec.config import ConfigSpec
from calibrate.study.inputs.inputs import parse_config_time
from calibrate.study.sections.changes import find_change_period
from calibrate.study.sections.events import YEARLY


def _format_value(value: ExpressionText, language: Language) -> str:
    """Return a number with the reader's decimal mark, or an expression as code, just as it is written."""
    return language.localize_decimals(str(value)) if isinstance(value, int | float) else mark_code(value)


def _describe_move(move: MoveSection, language: Language) -> str:
    """Return the sentence on a share of one compartment that moves to another, or leaves the model."""
    share = _format_value(move.share, language)
    if move.to is None:
        return language.say(
            "A share {share} of {origin} is removed at once.", share=share, origin=mark_code(move.origin)
        )
    return language.say(
        "A share {share} of {origin} moves to {target} at once.",
        share=share,
        origin=mark_code(move.origin),
        target=mark_code(move.to),
    )


def _describe_effect(change: Change, clock: Clock, language: Language) -> str:
    """Return sentences on what a change does."""
    if isinstance(change, MoveChange):
        return " ".join(_describe_move(move, language) for move in change.move)
    say, name = language.say, mark_code(change.parameter)
    if isinstance(change, SmoothChange):
        smooth = change.smooth
        text = say(
            "{name} is multiplied by a smooth curve, whose knots are {every} apart. At each knot, the "
            "curve's logarithm takes a random step of standard deviation {sd}.",
            name=name,
            sd=_format_value(smooth.sd, language),
            every=_format_time(smooth.every, clock, language),
        )
        if smooth.memory is not None:
            memory = _format_time(smooth.memory, clock, language)
            text += " " + say(
                "The curve drifts back towards 1, with a time constant of {memory}.", memory=memory
            )
        return text
    if isinstance(change, FactorChange):
        return say(
            "{name} is multiplied by {factor}.", name=name, factor=_format_value(change.factor, language)
        )
    return say("{name} is set to {value}.", name=name, value=_format_value(change.value, language))


def _format_time(time: ExpressionText, clock: Clock, language: Language) -> str:
    """Return a length of the model's time with its unit. It may be a number or an expression."""
    return format_duration(
        language.format_number(time, 6) if isinstance(time, int | float) else mark_code(time),
        clock.unit,
        language,
    )


def _describe_timing(
    change: Change, clock: Clock, language: Language, posterior: Mapping[str, Interval]
) -> list[str]:
    """Return sentences on when a change applies. If its delay is in `posterior`, they date its beginning."""
    say, sentences = language.say, []
    if isinstance(change, MoveChange):
        day = language.format_date(parse_config_time(change.at, clock.dated)[0])
        if change.every == YEARLY:
            sentences.append(say("This happens each year from {day}.", day=day))
        elif change.every is not None:
            every = _format_time(change.every, clock, language)
            sentences.append(say("This happens every {every} from {day}.", every=every, day=day))
        elif clock.dated:
            sentences.append(say("This happens on {day}.", day=day))
        else:
            sentences.append(say("This happens at {time}.", time=day))
    elif change.first is not None:
        day = language.format_date(parse_config_time(change.first, clock.dated)[0])
        sentences.append(say("The change applies from {day}.", day=day))
    if change.to is not None:
        day = language.format_date(parse_config_time(change.to, clock.dated)[1])
        sentences.append(say("The change lasts until {day}.", day=day))
    if change.delay is not None:
        sentences.append(say("It is delayed by {delay}.", delay=_format_time(change.delay, clock, language)))
    if (delay := posterior.get(str(change.delay))) is not None:
        times = (find_change_period(change, clock)[0] or 0.0) + np.array(delay.centre_first)
        middle, low, high = map(language.format_date, clock.to_moments(times))
        sentences.append(
            say("So it begins on {middle} (95% interval {low} to {high}).", middle=middle, low=low, high=high)
        )
    return sentences


def describe_changes(
    changes: Iterable[Change], clock: Clock, language: Language, posterior: Mapping[str, Interval]
) -> list[str]:
    """Return a few sentences for each change: what it does, and when. `posterior` may be empty."""
    return [
        " ".join(
            [_describe_effect(change, clock, language), *_describe_timing(change, clock, language, posterior)]
        )
        for change in changes
    ]


def describe_change_sizes(changes: Iterable[Change], spec: ConfigSpec, language: Language) -> list[str]:
    """Return the fixed value or the prior of each parameter that the changes mention."""
    used = {name for change in changes for text in change.expressions.values() for name in read_names(text)}
    fixed = [
        f"{mark_code(name)} = {_format_value(text, language)}"
        for name, text in spec.set.items()
        if name in used
    ]
    return fixed + [
        language.say("{name} has the prior {prior}.", name=mark_code(name), prior=mark_code(text))
        for name, text in spec.estimate.items()
        if name in used
    ]


def describe_assumptions(summary: ProjectionSummary, model: OdeModel, language: Language) -> list[str]:
    """Return sentences on what a forecast or a scenario takes for granted after the data end."""
    say, parameters, sentences = language.say, model.declared_parameters, []
    for name in summary.smooth:
        meaning = language.translate_term(parameters[name].about) if name in parameters else ""
        sentences.append(
            say(
                "After the data, the curve of {name} goes on as a random walk, as its prior says. That "
                "widens the bands.",
                name=Name(name, meaning).in_words,
            )
        )
    rules = {"last": say("keeps its last value"), "seasonal": say("takes its mean for the time of year")}
    for name, rule in summary.covariates.items():
        if rule and name in summary.uncertain_covariates:
            sentences.append(
                say(
                    "Once its file ends, the covariate {name} {rule}, plus a random anomaly that resembles "
                    "the past errors of that rule. That widens the bands.",
                    name=name,
                    rule=rules[rule],
                )
            )
        elif rule:
            sentences.append(
                say(
                    "Once its file ends, the covariate {name} {rule}. The bands do not allow for other "
                    "values.",
                    name=name,
                    rule=rules[rule],
                )
            )
    if not summary.smooth:
        sentences.append(
            say("No parameter drifts in this model, so the bands assume that today's conditions hold.")
        )
    if lost := summary.draws_lost:
        sentences.append(
            say("{share}% of the draws could not be solved that far, and are left out.", share=100 * lost)
        )
    return sentences
