"""A [[change]] table that has `move` is an event, which is placed in the model's time here."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np
import sympy

from calibrate.core.errors import InputError, at, suggest_name
from calibrate.core.limits import MOST_SWITCHES
from calibrate.model.events import Event, Move
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import ZERO, Expr, parse_constant
from calibrate.model.symbolic.indices import ExpressionText, PastTheEnd
from calibrate.series.clock import Clock
from calibrate.spec.changes import MoveChange, MoveSection
from calibrate.study.inputs.inputs import Inputs, parse_config_time
from calibrate.study.sections.extremes import find_extremes, is_estimated

YEARLY = "year"
_CALENDAR_CYCLE = 400  # years, after which leap days repeat
_FARTHEST = 1e7  # from t = 0. Beyond it, rounding would blur the times of repeats
_MARGIN = 1e-9  # keeps a repeat that falls on `to` clear of rounding

#: A function that takes a key and its text, and returns an expression of parameters.
ParseConstant = Callable[[str, ExpressionText], Expr]


def find_event_period(change: MoveChange, clock: Clock) -> tuple[float, float | None]:
    """Return the time of the first move, and a time just after the last, before any delay.

    The second is None if the move repeats for ever.
    """
    with at("at"):
        if not abs(first := clock.to_time(parse_config_time(change.at, clock.dated)[0])) < _FARTHEST:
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
        last = parse_config_time(change.to, clock.dated)[1]
        finish = (
            clock.to_time(last + np.timedelta64(1, "D")) - _MARGIN
            if clock.dated
            else clock.to_time(last) + _MARGIN
        )
        if not finish > first:
            raise InputError(
                "{to} is not after the change begins. Give a later time.", "invalid-value", to=change.to
            )
    return first, finish


def _list_repeats(change: MoveChange, first: float, inputs: Inputs) -> tuple[tuple[float, ...], float]:
    """Return the times of one cycle of repeats, and the cycle's length, which is infinite for a single move.

    On a calendar, a yearly move has a cycle of 400 years, so that it keeps its date across leap days.
    """
    clock = inputs.clock
    if change.every is None:
        return (first,), math.inf
    if change.every == YEARLY and not clock.dated:
        return (first,), 365.25 / clock.days
    if change.every == YEARLY:
        day = parse_config_time(change.at, True)[0]
        month = day.astype("datetime64[M]")
        months = month + np.arange(_CALENDAR_CYCLE + 1) * np.timedelta64(12, "M")
        *times, again = clock.to_times(months.astype("datetime64[D]") + (day - month)).tolist()
        return tuple(times), again - first
    try:
        every = parse_constant(change.every)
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


def _find_stages(compartment: str, model: OdeModel) -> tuple[str, ...]:
    """Return the states of a compartment, or raise if the model lacks it."""
    if (states := model.strata.list_stages(compartment))[0] not in model.initial:
        hint = suggest_name(compartment, model.whole_states)
        raise InputError('there is no state "{name}". {hint}', "unknown-name", name=compartment, hint=hint)
    return states


def _build_moves(section: MoveSection, model: OdeModel, parse: ParseConstant) -> Iterator[Move]:
    """Yield a move from each stage of each stratum. A change of stratum alone keeps the stage."""
    strata, families = model.strata, model.strata.index_members()
    with at("move.from"):
        origins = {
            name: (_find_stages(name, model), binding)
            for name, binding in strata.locate_members(section.origin).items()
        }
    for origin, (stages, binding) in origins.items():
        with at("move.to"):
            try:  # a target without its indices means the stratum that the individuals leave
                target = section.to and strata.resolve_name(strata.add_indices(section.to), binding)
            except PastTheEnd:  # nobody ages out of the last group
                if len(origins) == 1:
                    raise
                continue
            if origin == target:
                raise InputError(
                    'it moves "{name}" to itself. Name another state.', "invalid-value", name=origin
                )
            targets = (None,) if target is None else _find_stages(target, model)
        keeps_stage = origin in families and target in families and families[origin][0] == families[target][0]
        share = parse("move.share", strata.bind_indices(section.share, binding))
        for number, stage in enumerate(stages):
            yield Move(stage, targets[number * len(targets) // len(stages) if keeps_stage else 0], share)


def _check_shares(moves: list[Move], model: OdeModel, inputs: Inputs) -> None:
    """Raise unless each share, and the sum of those that leave one state, is from 0 to 1 under the priors.

    The solver checks every draw again.
    """
    terms = {move.share: move.origin for move in moves}
    for origin in dict.fromkeys(move.origin for move in moves):
        terms.setdefault(sympy.Add(*(move.share for move in moves if move.origin == origin)), origin)
    for share, origin in terms.items():
        least, most = find_extremes(share, model, inputs)
        if least >= 0 and most <= 1 + 1e-12:
            continue
        worst = most if least >= 0 else least
        if is_estimated(share, model, inputs):
            raise InputError(
                'under the priors, the share that leaves "{name}" reaches {share:g}. Keep it from 0 to 1, '
                'with a prior such as "beta(2, 2)" or with lower=0, upper=1.',
                "invalid-value",
                name=origin,
                share=worst,
            )
        raise InputError(
            'the share that leaves "{name}" is {share:g}. Give 0 to 1: 80% is 0.8.',
            "invalid-value",
            name=origin,
            share=worst,
        )


def build_event(change: MoveChange, model: OdeModel, inputs: Inputs, parse: ParseConstant) -> Event:
    """Return the event of a change, in the model's time. `parse` reads its shares and its delay."""
    if not (inputs.series or inputs.clock.dated) and re.match(r"\d{4}-", change.at):
        raise InputError(
            "without a series, a date needs a calendar. Add start = 2024-01-01, or give a plain time.",
            "missing",
            "at",
        )
    first, finish = find_event_period(change, inputs.clock)
    with at("every"):
        times, period = _list_repeats(change, first, inputs)
    moves = [move for section in change.move for move in _build_moves(section, model, parse)]
    with at("move.share"):
        _check_shares(moves, model, inputs)
    delay = ZERO if change.delay is None else parse("delay", change.delay)
    return Event(tuple(moves), times, period, math.inf if finish is None else finish, delay)
