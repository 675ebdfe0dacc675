"""The [[change]] tables of a config, and those of its scenarios, are applied to the model here."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy

from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.limits import MOST_KNOTS
from calibrate.core.python_objects import PythonObject
from calibrate.model.declared import DeclaredModel
from calibrate.model.defined import trace_definitions
from calibrate.model.events import Event
from calibrate.model.model import OdeModel
from calibrate.model.parameters import Parameter
from calibrate.model.symbolic.dimensions import Binding
from calibrate.model.symbolic.expressions import (
    TIME,
    Expr,
    check_name,
    collect_names,
    parse,
    parse_constant,
    read_names,
    symbol,
)
from calibrate.model.symbolic.indices import ExpressionText
from calibrate.model.time_varying import build_random_walk, count_knots, hold_after, indicate_period
from calibrate.probability.priors import parse_prior
from calibrate.series.clock import Clock
from calibrate.series.series import format_moment
from calibrate.spec.changes import Change, FactorChange, MoveChange, SmoothChange, SmoothSection, ValueChange
from calibrate.study.inputs.inputs import Inputs, parse_config_time
from calibrate.study.sections.covariates import build_covariate
from calibrate.study.sections.events import build_event, find_event_period
from calibrate.study.sections.extremes import find_extremes

# The bounds keep least squares, which knows no more of a prior, from absurd curves.
KNOT_PRIOR = parse_prior("normal(0, 1, lower=-6, upper=6)")
DAY_OF_YEAR = "day_of_year"


def find_change_period(change: Change, clock: Clock) -> tuple[float | None, float | None]:
    """Return the model times at which a change begins and ends, before any delay. None is an open end."""
    if isinstance(change, MoveChange):
        return find_event_period(change, clock)
    begin = finish = None
    if change.first is not None:
        with at("from"):
            begin = clock.to_time(parse_config_time(change.first, clock.dated)[0])
    if change.to is not None:
        with at("to"):
            last = parse_config_time(change.to, clock.dated)[1]
            finish = clock.to_time(last + np.timedelta64(1, "D") if clock.dated else last)
            if begin is not None and finish <= begin:
                raise InputError(
                    "{to} is not after the change begins. Give a later time.", "invalid-value", to=change.to
                )
    return begin, finish


def find_earliest_start(model: OdeModel, inputs: Inputs) -> float:
    """Return the earliest time of introduction that the priors make plausible, or 0 if the start is fixed."""
    return 0.0 if model.start == 0 else find_extremes(model.start, model, inputs)[0]


def _list_constants(model: OdeModel) -> dict[str, Expr]:
    """Return the meaning of each name that is constant in time: the parameters, and what is made of them."""
    fixed = {
        name: term for name, term in model.definitions.items() if collect_names(term) <= set(model.parameters)
    }
    return {name: symbol(name) for name in model.parameters} | fixed


def _parse_key(key: str, text: ExpressionText, scope: Mapping[str, Expr], model: OdeModel) -> Expr:
    """Return the expression under `key`, or raise if it uses a name of the model that `scope` lacks."""
    with at(key):
        if forbidden := sorted(read_names(text) & (set(model.build_scope()) - set(scope))):
            raise InputError(
                "{names} cannot be used here. Use parameters, or put it in the model file.",
                "invalid-value",
                names=quote_names(forbidden),
            )
        return parse(text, scope)


def _parse_start(text: str, model: OdeModel, inputs: Inputs) -> Expr:
    """Return the time of introduction, in the model's time, from the expression in the key `start`.

    The expression gives a time of the series, or on a calendar the time from t = 0.
    """
    clock, end = inputs.clock, inputs.end if inputs.series else math.inf
    start = _parse_key("start", model.strata.bind_indices(text), _list_constants(model), model)
    with at("start"):
        if not model.states:
            raise InputError(
                "a simulator has no initial values to introduce. Give it a parameter for that time.",
                "conflict",
            )
        used = collect_names(start)
        parameters_used = {*used, *model.network.label_patches(used)} & set(model.parameters)
        if local := sorted(filter(model.find_base_parameter, parameters_used)):
            raise InputError(
                'all patches start together, so "{name}" cannot set the start. Remove it.',
                "conflict",
                name=local[0],
            )
        if not clock.dated and clock.origin != 0:
            start -= clock.origin
        if not (earliest := find_extremes(start, model, inputs)[0]) < end:
            raise InputError(
                "`{text}` comes to t = {time:g} at the earliest, which is not before the data end. Write it "
                'as "-tau", or with a date as "2024-01-07 - tau".',
                "invalid-value",
                text=text,
                time=earliest,
            )
    return start


class _Timeline:
    """A timeline collects the covariates, the courses of parameters and the events of one model.

    Each change acts on the course that the earlier changes have left. Curves and covariates reach to `until`.
    """

    def __init__(self, declared: DeclaredModel, model: OdeModel, inputs: Inputs, until: float) -> None:
        self._declared, self._model, self._inputs, self._until = declared, model, inputs, until
        self._clock, self._constants = inputs.clock, _list_constants(model)
        self._in_shares: set[str] = set()  # the names in the shares of moves
        self.events: list[Event] = []
        self.covariates: dict[str, Expr] = {}
        self.courses: dict[str, Expr] = {}
        self.knots: list[str] = []
        self.known_until: dict[str, float] = {}
        if isinstance(origin := self._clock.origin, np.datetime64) and DAY_OF_YEAR not in model.build_scope():
            elapsed = (origin - origin.astype("datetime64[Y]").astype("datetime64[D]")).astype(int)
            self.covariates[DAY_OF_YEAR] = int(elapsed) + TIME * self._clock.days

    @cached_property
    def _earliest_start(self) -> float:
        return find_earliest_start(self._model, self._inputs)

    def add_covariate(self, name: str, drawn_from: float) -> None:
        """Add one of the config's covariates. From `drawn_from` on, its unknown values have knots."""
        check_name(name)
        if name in self._model.build_scope():
            raise InputError(
                '"{name}" is already a name in the model. Rename the covariate. To drive a parameter with '
                'it, add a [[change]] with parameter = "{name}" and value = "the new name".',
                "conflict",
                name=name,
            )
        series, section = self._inputs.covariates[name], self._inputs.spec.covariates[name]
        needed = min(self._earliest_start, 0.0), self._until
        self.covariates[name], knots = build_covariate(name, series, section, self._clock, needed, drawn_from)
        self.knots += knots
        self.known_until[name] = self._until

    def add_change(self, change: Change) -> None:
        """Add a change, in each stratum that it names, or raise if it does not fit the model."""
        if isinstance(change, MoveChange):
            self._add_event(change)
        else:
            for name, binding in self._model.strata.select_members(change.parameter).values():
                self.courses[name] = self._extend_course(name, change, binding)
        if varying := sorted(trace_definitions(self._model, self._in_shares) & set(self.courses)):
            raise InputError(
                '"{name}" sets the share of a move, so it cannot change in time. Give each move its own '
                "share.",
                "conflict",
                name=varying[0],
            )

    def _parse_constant(self, key: str, text: ExpressionText) -> Expr:
        """Return the expression under `key`, which may use only parameters."""
        return _parse_key(key, text, self._constants, self._model)

    def _parse_positive(self, key: str, text: ExpressionText) -> Expr:
        """Return the expression of parameters under `key`, or raise if it is a number that is not above 0."""
        value = self._parse_constant(key, text)
        if value.is_number and value <= 0:
            raise InputError(
                "{key} is {value:g}. Give a number above 0.", "invalid-value", key=key, value=float(value)
            )
        return value

    def _is_over_before_start(self, change: Change, finish: float | None) -> bool:
        """Return whether a change ends before any draw starts, where that must be a mistake.

        It is no mistake if a moving window has left the change behind. The effect of a move outlasts the
        move, so only the window of a backtest may pass over one.
        """
        spec = self._inputs.spec
        window = spec.backtest.window if isinstance(change, MoveChange) else spec.window
        return finish is not None and change.delay is None and not window and finish <= self._earliest_start

    def _add_event(self, change: MoveChange) -> None:
        """Add the event of a move, or raise if it happens before the start."""
        event = build_event(change, self._model, self._inputs, self._parse_constant)
        if self._is_over_before_start(change, event.finish):
            raise InputError(
                "it happens before the start, so it would do nothing. Correct the time, or put its effect in "
                "the initial values.",
                "invalid-value",
            )
        self.events.append(event)
        self._in_shares.update(*(read_names(move.share) for move in change.move))

    def _check_can_vary(self, name: str) -> None:
        """Raise unless `name` is a parameter that can change in time, and whose change would be seen."""
        model = self._declared
        if name not in model.parameters:
            model.check_parameters([name])
        if model.split_patch_name(name) or name in trace_definitions(
            model, collect_names(*model.network.rates.values())
        ):
            raise InputError(
                '"{name}" is a migration rate or one patch\'s own value, which cannot change in time.',
                "invalid-value",
                name=name,
            )
        observed = [section.total or section.level or "0" for section in self._inputs.spec.observe]
        counted = {
            used for text in observed if not isinstance(text, PythonObject) for used in read_names(text)
        }
        terms = [*model.derivatives.values(), *(model.build_scope().get(used, TIME) for used in counted)]
        if name not in trace_definitions(model, collect_names(*terms) | self._in_shares):
            raise InputError(
                '"{name}" is in no rate and no observed expression, so a change in time would do nothing. '
                "Choose a parameter that is.",
                "invalid-value",
                name=name,
            )

    def _extend_course(
        self, name: str, change: FactorChange | ValueChange | SmoothChange, binding: Binding
    ) -> Expr:
        """Return the course of one parameter after `change`. `binding` has the indices of its stratum."""
        with at("parameter"):
            self._check_can_vary(name)
        begin, finish = find_change_period(change, self._clock)
        if self._is_over_before_start(change, finish):
            raise InputError(
                "it is over by {to}, before the start on {time}, so it would do nothing. Correct the date, "
                "or remove it.",
                "invalid-value",
                to=change.to,
                time=format_moment(self._clock.origin),
            )
        before = self.courses.get(name, symbol(name))
        if isinstance(change, SmoothChange):
            return before * self._add_curve(name, change.smooth, begin or 0.0, finish)
        if change.delay is not None:
            delay = self._parse_constant("delay", change.delay)
            begin, finish = delay + (begin or 0.0), None if finish is None else delay + finish
        inside, scope = indicate_period(begin, finish), {**self._constants, **self.covariates, "t": TIME}
        if isinstance(change, ValueChange):  # in a value, the parameter's own name means its course so far
            text = self._model.strata.bind_indices(change.value, binding)
            return (1 - inside) * before + inside * _parse_key(
                "value", text, scope | {name: before}, self._model
            )
        text = self._model.strata.bind_indices(change.factor, binding)
        factor = _parse_key("factor", text, scope | {name: symbol(name)}, self._model)
        if factor.is_number and factor < 0:
            raise InputError(
                "factor is {factor:g}. Give 0 or more: a cut of 30% is 0.7.",
                "invalid-value",
                factor=float(factor),
            )
        return before * (1 - inside + inside * factor)

    def _add_curve(self, name: str, section: SmoothSection, begin: float, finish: float | None) -> Expr:
        """Add the knots of a smooth curve on the parameter `name`, and return the curve as a factor."""
        unit = self._clock.unit
        with at("smooth.every"):
            if (every := parse_constant(section.every)) <= 0:
                raise InputError(
                    "it is {every:g}. Give the time between knots, in {unit:term}s.",
                    "invalid-value",
                    every=every,
                    unit=unit,
                )
            if (fitted := count_knots(min(self._inputs.end, finish or math.inf) - begin, every)) > MOST_KNOTS:
                raise InputError(
                    "a knot every {every:g} {unit:term}s makes {fitted}, and at most {limit} can be sampled. "
                    "Set them further apart, or fit a shorter period.",
                    "too-large",
                    every=every,
                    unit=unit,
                    fitted=fitted,
                    limit=MOST_KNOTS,
                )
        size, kept = self._parse_positive("smooth.sd", section.sd), 1
        if section.memory is not None:
            kept = sympy.exp(-every / self._parse_positive("smooth.memory", section.memory))
        count = count_knots(min(self._until, finish or math.inf) - begin, every)
        knots = [f"{name}_knot{number + 1}" for number in range(count)]
        if knots[0] in self.knots:
            raise InputError('"{name}" has a smooth curve already. Keep one.', "conflict", name=name)
        if taken := set(knots) & set(self._model.build_scope()):
            raise InputError(
                '"{taken}" is the name of a knot, and is in the model too. Rename it there.',
                "conflict",
                taken=min(taken),
            )
        self.knots += knots
        curve = build_random_walk(begin, every, size, kept, knots)
        if finish is None:
            self.known_until[f"the curve of {name}"] = begin + count * every
        return sympy.exp(curve if finish is None else hold_after(finish, curve))


def apply_changes(
    declared: DeclaredModel,
    inputs: Inputs,
    until: float | None = None,
    scenario: str | None = None,
    drawn_from: float = math.inf,
) -> OdeModel:
    """Return the solvable model with the config's start, covariates and changes, and those of a `scenario`.

    Covariates and smooth curves reach to `until`, or else to the end of the data. From `drawn_from` on, a
    covariate's unknown values have knots too, where otherwise they follow its rule.
    """
    spec, model = inputs.spec, declared.ode_model
    changes = spec.list_changes(scenario)
    if spec.introduction is not None:
        with at(inputs.path):
            model = replace(model, start=_parse_start(spec.introduction, model, inputs))
    if not changes and not spec.covariates and model.start == 0:
        return model
    if scenario and any(isinstance(change, SmoothChange) for change in spec.scenarios[scenario]):
        raise InputError(
            "a scenario is not fitted, so it cannot have a smooth curve. Give it a factor or a value.",
            "conflict",
            inputs.path,
            f"[scenarios.{scenario}]",
        )
    timeline = _Timeline(declared, model, inputs, max(until or 0.0, inputs.end))
    for name in inputs.covariates:
        with at(inputs.path, f"[covariates.{name}]"):
            timeline.add_covariate(name, drawn_from)
    # A scenario starts from the state that was fitted, even if it begins at once.
    fitted_courses: dict[str, Expr] = {}
    for number, (place, change) in enumerate(changes.items()):
        with at(inputs.path, place):
            timeline.add_change(change)
        if number < len(spec.change):
            fitted_courses = dict(timeline.courses)
    changed = declared.build_varying_model(timeline.courses, fitted_courses, model.start)
    return replace(
        changed,
        parameters={**model.parameters, **dict.fromkeys(timeline.knots, Parameter(0.0))},
        time_varying={
            **changed.time_varying,
            **{name: timeline.covariates[name] for name in spec.covariates},
        },
        knots=tuple(timeline.knots),
        known_until=timeline.known_until,
        events=tuple(timeline.events),
    )
