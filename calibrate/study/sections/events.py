"""The [[change]] tables that have `move`: events, placed in the model's time."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np
import sympy

from calibrate.core.errors import InputError, at, suggest_name
from calibrate.core.limits import MOST_SWITCHES
from calibrate.core.messages import say
from calibrate.model.events import Event, Move
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import ZERO, Expr, constant
from calibrate.model.symbolic.indices import Binding, PastTheEnd, Position, Strata
from calibrate.series.clock import Clock
from calibrate.spec.config import ChangeSection, MoveSection
from calibrate.study.inputs.inputs import Inputs, span
from calibrate.study.sections.extremes import extremes, is_estimated

YEARLY = "year"
_CALENDAR_CYCLE = 400  # years, after which leap days repeat
_FARTHEST = 1e7  # from t = 0. Beyond it, rounding would blur the times of repeats
_MARGIN = 1e-9  # keeps a repeat that falls on `to` clear of rounding

#: From a key and its text to an expression of parameters.
ParseConstant = Callable[[str, str | float], Expr]


def event_period(change: ChangeSection, clock: Clock) -> tuple[float, float | None]:
    """Its first time, and a time just after its last, before any delay. None if it repeats for ever."""
    if change.at is None or change.first is not None:
        raise InputError(
            'a move happens at one moment. Give it as at = 2024-03-31 or at = 30, and no "from".', "missing"
        )
    with at("at"):
        if not abs(first := clock.time(span(change.at, clock.dated)[0])) < _FARTHEST:
            raise InputError(
                "{time} is too far from the start. Give a nearer time.", "invalid-value", time=change.at
            )
    if change.to is None:
        return first, first + _MARGIN if change.every is None else None
    with at("to"):
        if change.every is None:
            raise InputError(
                '"to" ends the repeats of a move. Add every = "year" or a time, or remove "to".', "conflict"
            )
        last = span(change.to, clock.dated)[1]
        finish = (
            clock.time(last + np.timedelta64(1, "D")) - _MARGIN if clock.dated else clock.time(last) + _MARGIN
        )
        if not finish > first:
            raise InputError(
                "{to} is not after the change begins. Give a later time.", "invalid-value", to=change.to
            )
    return first, finish


def _repeats(change: ChangeSection, first: float, inputs: Inputs) -> tuple[tuple[float, ...], float]:
    """The times of one cycle, and its length."""
    clock = inputs.clock
    if change.every is None:
        return (first,), math.inf
    if change.every == YEARLY and not clock.dated:
        return (first,), 365.25 / clock.days
    if change.every == YEARLY:
        day = span(change.at or "", True)[0]
        month = day.astype("datetime64[M]")
        months = month + np.arange(_CALENDAR_CYCLE + 1) * np.timedelta64(12, "M")
        *times, again = clock.times(months.astype("datetime64[D]") + (day - month)).tolist()
        return tuple(times), again - first
    try:
        every = constant(change.every)
    except InputError:
        every = math.nan
    if not every > 0 or inputs.end > MOST_SWITCHES * every:
        raise InputError(
            'it is {every}. Give "year", or the time between repeats in {unit:term}s, at least {least:g}.',
            "invalid-value",
            every=str(change.every),
            unit=clock.unit,
            least=inputs.end / MOST_SWITCHES,
        )
    return (first,), every


def origins_of(section: MoveSection, strata: Strata) -> dict[str, Binding]:
    """Each compartment that it takes from, with the indices in force there: its own, and those of the key."""
    origins, family_of = dict(strata.selection(section.origin).values()), strata.family_of()
    for name in origins.keys() & family_of.keys():
        family, labels = family_of[name]
        dimensions = strata.families[family].dimensions
        positions = {
            dimension: Position(dimension, strata.dimensions[dimension].index(label))
            for dimension, label in zip(dimensions, labels, strict=True)
            if dimensions.count(dimension) == 1
        }
        origins[name] = {**positions, **origins[name]}
    return origins


def _stages(compartment: str, model: OdeModel) -> tuple[str, ...]:
    if (states := model.strata.stages_of(compartment))[0] not in model.initial:
        hint = suggest_name(compartment, model.whole_states)
        raise InputError('there is no state "{name}". {hint}', "unknown-name", name=compartment, hint=hint)
    return states


def _target(text: str, binding: Binding, strata: Strata) -> str:
    """A name without its indices means the stratum that they leave."""
    if family := strata.families.get(text):
        text = f"{text}[{', '.join(family.dimensions)}]"
    return strata.resolve_name(text, binding)


def _moves(section: MoveSection, model: OdeModel, parse: ParseConstant) -> Iterator[Move]:
    """One from each stage of each stratum. As with flows, a change of stratum alone keeps the stage."""
    strata, family_of = model.strata, model.strata.family_of()
    with at("move.from"):
        origins = {
            name: (_stages(name, model), binding) for name, binding in origins_of(section, strata).items()
        }
    for origin, (stages, binding) in origins.items():
        with at("move.to"):
            try:
                target = section.to and _target(section.to, binding, strata)
            except PastTheEnd:  # nobody ages out of the last group
                if len(origins) == 1:
                    raise
                continue
            if origin == target:
                raise InputError(
                    'it moves "{name}" to itself. Name another state.', "invalid-value", name=origin
                )
            targets = (None,) if target is None else _stages(target, model)
        keeps_stage = origin in family_of and family_of[origin][0] == family_of.get(target or "", "-")[0]
        share = parse("move.share", strata.bind(section.share, binding))
        for number, stage in enumerate(stages):
            yield Move(stage, targets[number * len(targets) // len(stages) if keeps_stage else 0], share)


def _check_shares(moves: list[Move], model: OdeModel, inputs: Inputs) -> None:
    """Each alone, and all that leave one state together. The solver checks every draw again."""
    terms = {move.share: move.origin for move in moves}
    for origin in dict.fromkeys(move.origin for move in moves):
        terms.setdefault(sympy.Add(*(move.share for move in moves if move.origin == origin)), origin)
    for share, origin in terms.items():
        least, most = extremes(share, model, inputs)
        if least >= 0 and most <= 1 + 1e-12:
            continue
        where = {"name": origin, "share": most if least >= 0 else least}
        raise InputError(
            say(
                'under the priors, the share that leaves "{name}" reaches {share:g}. Keep it from 0 to 1, '
                'with a prior such as "beta(2, 2)" or with lower=0, upper=1.',
                **where,
            )
            if is_estimated(share, model, inputs)
            else say('the share that leaves "{name}" is {share:g}. Give 0 to 1: 80% is 0.8.', **where),
            "invalid-value",
        )


def read_event(change: ChangeSection, model: OdeModel, inputs: Inputs, parse: ParseConstant) -> Event:
    if any(way is not None for way in (change.parameter, change.factor, change.value, change.smooth)):
        raise InputError(
            "a change either moves a share or varies a parameter. Give each its own table.", "conflict"
        )
    if not (inputs.series or inputs.clock.dated) and re.match(r"\d{4}-", change.at or ""):
        raise InputError(
            "without a series, a date needs a calendar. Add start = 2024-01-01, or give a plain time.",
            "missing",
            "at",
        )
    first, finish = event_period(change, inputs.clock)
    with at("every"):
        times, period = _repeats(change, first, inputs)
    moves = [move for section in change.move or [] for move in _moves(section, model, parse)]
    with at("move.share"):
        _check_shares(moves, model, inputs)
    delay = ZERO if change.delay is None else parse("delay", change.delay)
    return Event(tuple(moves), times, period, math.inf if finish is None else finish, delay)
