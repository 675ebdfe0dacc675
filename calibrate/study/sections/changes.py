"""The [[change]] tables of a config, and those of its scenarios, applied to the model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import sympy

from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.limits import MOST_KNOTS
from calibrate.core.python_objects import PythonObject
from calibrate.model.defined import as_declared, made_of, with_courses
from calibrate.model.events import Event
from calibrate.model.model import OdeModel, Parameter
from calibrate.model.symbolic.expressions import (
    TIME,
    Expr,
    check_name,
    constant,
    mentioned,
    names_in,
    parse,
    symbol,
)
from calibrate.model.time_varying import count_knots, held_after, random_walk, window
from calibrate.probability.priors import parse_prior
from calibrate.series.clock import Clock
from calibrate.series.series import label
from calibrate.spec.config import ChangeSection, SmoothSection
from calibrate.study.inputs.inputs import Inputs, span
from calibrate.study.sections.covariates import covariate
from calibrate.study.sections.events import event_period, read_event
from calibrate.study.sections.extremes import extremes
from calibrate.study.sections.strata import in_each_stratum

# The bounds keep least squares, which knows no more of a prior, from absurd curves.
KNOT_PRIOR = parse_prior("normal(0, 1, lower=-6, upper=6)")
DAY_OF_YEAR = "day_of_year"


def period_of(change: ChangeSection, clock: Clock) -> tuple[float | None, float | None]:
    """When it begins and when it is over, in the model's time and before any delay."""
    if change.move:
        return event_period(change, clock)
    begin = finish = None
    if change.first is not None:
        with at("from"):
            begin = clock.time(span(change.first, clock.dated)[0])
    if change.to is not None:
        with at("to"):
            last = span(change.to, clock.dated)[1]
            finish = clock.time(last + np.timedelta64(1, "D") if clock.dated else last)
            if begin is not None and finish <= begin:
                raise InputError(
                    "{to} is not after the change begins. Give a later time.", "invalid-value", to=change.to
                )
    return begin, finish


def earliest_start(model: OdeModel, inputs: Inputs) -> float:
    """That the priors make plausible."""
    return 0.0 if model.start == 0 else extremes(model.start, model, inputs)[0]


def _constants(model: OdeModel) -> dict[str, Expr]:
    fixed = {
        name: term for name, term in model.definitions.items() if names_in(term) <= set(model.parameters)
    }
    return {name: symbol(name) for name in model.parameters} | fixed


def _parse(key: str, text: str | float, scope: Mapping[str, Expr], model: OdeModel) -> Expr:
    with at(key):
        if states := sorted(mentioned(text) & (set(model.scope()) - set(scope))):
            raise InputError(
                "{names} cannot be used here. Use parameters, or put it in the model file.",
                "invalid-value",
                names=quote_names(states),
            )
        return parse(text, scope)


def _introduced(model: OdeModel, inputs: Inputs) -> OdeModel:
    """With the expression in `start`. It is a time of the series, or on a calendar a time from t = 0."""
    if (text := inputs.spec.introduction) is None:
        return model
    clock, end = inputs.clock, inputs.end if inputs.series else math.inf
    with at(inputs.path):
        start = _parse("start", model.strata.bind(text), _constants(model), model)
    with at(inputs.path, "start"):
        if not model.states:
            raise InputError(
                "a simulator has no initial values to introduce. Give it a parameter for that time.",
                "conflict",
            )
        used = names_in(start)
        parameters_used = {*used, *model.network.labels(used)} & set(model.parameters)
        if local := sorted(filter(model.shared_parameter, parameters_used)):
            raise InputError(
                'all patches start together, so "{name}" cannot set the start. Remove it.',
                "conflict",
                name=local[0],
            )
        if not clock.dated and clock.origin != 0:
            start -= clock.origin
        if not (earliest := extremes(start, model, inputs)[0]) < end:
            raise InputError(
                "`{text}` comes to t = {time:g} at the earliest, which is not before the data end. Write it "
                'as "-tau", or with a date as "2024-01-07 - tau".',
                "invalid-value",
                text=text,
                time=earliest,
            )
    return replace(model, start=start)


class _Builder:
    """Each change acts on the course that the earlier ones have left."""

    def __init__(self, model: OdeModel, inputs: Inputs, until: float, drawn_from: float) -> None:
        self.model, self.inputs, self.clock, self.until = model, inputs, inputs.clock, until
        self.constants, self._parse = _constants(model), partial(_parse, model=model)
        self.events: list[Event] = []
        self._in_shares: set[str] = set()
        self.covariate_terms: dict[str, Expr] = {}
        self.time_varying: dict[str, Expr] = {}
        self.knots: list[str] = []
        self.known_until: dict[str, float] = {}
        if isinstance(origin := self.clock.origin, np.datetime64) and DAY_OF_YEAR not in model.scope():
            elapsed = (origin - origin.astype("datetime64[Y]").astype("datetime64[D]")).astype(int)
            self.covariate_terms[DAY_OF_YEAR] = int(elapsed) + TIME * self.clock.days
        for name, series in inputs.covariates.items():
            with at(inputs.path, f"[covariates.{name}]"):
                check_name(name)
                if name in model.scope():
                    raise InputError(
                        '"{name}" is already a name in the model. Rename the covariate. To drive a parameter '
                        'with it, add a [[change]] with parameter = "{name}" and value = "the new name".',
                        "conflict",
                        name=name,
                    )
                self.covariate_terms[name], knots = covariate(
                    name, series, inputs.spec.covariates[name], self.clock, (self._since, until), drawn_from
                )
                self.knots += knots
                self.known_until[name] = until

    @cached_property
    def _since(self) -> float:
        return min(earliest_start(self.model, self.inputs), 0.0)

    def _check_parameter(self, name: str) -> None:
        model = as_declared(self.model)
        model.check_parameters([] if name in model.parameters else [name])
        if model.local_name(name) or name in made_of(model, names_in(*model.network.rates.values())):
            raise InputError(
                '"{name}" is a migration rate or one patch\'s own value, which cannot change in time.',
                "invalid-value",
                name=name,
            )
        counted = {
            used
            for section in self.inputs.spec.observe
            if not isinstance(section.total or section.level, PythonObject)
            for used in mentioned(section.total or section.level or "0")
        }
        terms = [*model.derivatives.values(), *(model.scope().get(term, TIME) for term in counted)]
        if name not in made_of(model, names_in(*terms) | self._in_shares):
            raise InputError(
                '"{name}" is in no rate and no observed expression, so a change in time would do nothing. '
                "Choose a parameter that is.",
                "invalid-value",
                name=name,
            )

    def _positive(self, key: str, text: str | float) -> Expr:
        value = self._parse(key, text, self.constants)
        if value.is_number and value <= 0:
            raise InputError(
                "{key} is {value:g}. Give a number above 0.", "invalid-value", key=key, value=float(value)
            )
        return value

    def _smooth(self, name: str, section: SmoothSection, begin: float, finish: float | None) -> Expr:
        with at("smooth.every"):
            if (every := constant(section.every)) <= 0:
                raise InputError(
                    "it is {every:g}. Give the time between knots, in {unit:term}s.",
                    "invalid-value",
                    every=every,
                    unit=self.clock.unit,
                )
            if (fitted := count_knots(min(self.inputs.end, finish or math.inf) - begin, every)) > MOST_KNOTS:
                raise InputError(
                    "a knot every {every:g} {unit:term}s makes {fitted}, and at most {limit} can be sampled. "
                    "Set them further apart, or fit a shorter period.",
                    "too-large",
                    every=every,
                    unit=self.clock.unit,
                    fitted=fitted,
                    limit=MOST_KNOTS,
                )
        size, kept = self._positive("smooth.sd", section.sd), 1
        if section.memory is not None:
            kept = sympy.exp(-every / self._positive("smooth.memory", section.memory))
        count = count_knots(min(self.until, finish or math.inf) - begin, every)
        knots = [f"{name}_knot{number + 1}" for number in range(count)]
        if knots[0] in self.knots:
            raise InputError('"{name}" has a smooth curve already. Keep one.', "conflict", name=name)
        if taken := set(knots) & set(self.model.scope()):
            raise InputError(
                '"{taken}" is the name of a knot, and is in the model too. Rename it there.',
                "conflict",
                taken=min(taken),
            )
        self.knots += knots
        curve = random_walk(begin, every, size, kept, knots)
        if finish is None:
            self.known_until[f"the curve of {name}"] = begin + count * every
        return sympy.exp(curve if finish is None else held_after(finish, curve))

    def _is_over(self, change: ChangeSection, finish: float | None) -> bool:
        """Before any draw starts. A window moves the start past changes that were once in it.

        The effect of a move outlasts it, so only a backtest passes over one.
        """
        file = self.inputs.spec
        if (
            finish is None
            or change.delay is not None
            or (file.backtest.window if change.move else file.window)
        ):
            return False
        return finish <= earliest_start(self.model, self.inputs)

    def _add_event(self, change: ChangeSection) -> None:
        event = read_event(change, self.model, self.inputs, partial(self._parse, scope=self.constants))
        if self._is_over(change, event.finish):
            raise InputError(
                "it happens before the start, so it would do nothing. Correct the time, or put its effect in "
                "the initial values.",
                "invalid-value",
            )
        self.events.append(event)
        self._in_shares.update(*(mentioned(move.share) for move in change.move or []))

    def _check_shares_are_constant(self) -> None:
        if varying := sorted(made_of(self.model, self._in_shares) & set(self.time_varying)):
            raise InputError(
                '"{name}" sets the share of a move, so it cannot change in time. Give each move its own '
                "share.",
                "conflict",
                name=varying[0],
            )

    def add(self, change: ChangeSection) -> None:
        if change.move:
            self._add_event(change)
        elif change.parameter is None:
            raise InputError(
                'give parameter = "beta", or move = {{ from = "S", to = "R", share = 0.5 }}.', "missing"
            )
        elif change.at is not None or change.every is not None:
            raise InputError(
                '"at" and "every" belong to a move. A parameter changes with "from" and "to".', "conflict"
            )
        else:
            for one in in_each_stratum(change, self.model.strata):
                self._vary(one.parameter or "", one)
        self._check_shares_are_constant()

    def _vary(self, name: str, change: ChangeSection) -> None:
        with at("parameter"):
            self._check_parameter(name)
        if sum(way is not None for way in (change.factor, change.value, change.smooth)) != 1:
            raise InputError(
                "give exactly one of factor = 0.5, value = 0.1 and smooth = {{ every = 28 }}.", "missing"
            )
        begin, finish = period_of(change, self.clock)
        if self._is_over(change, finish):
            raise InputError(
                "it is over by {to}, before the start on {time}, so it would do nothing. Correct the date, "
                "or remove it.",
                "invalid-value",
                to=change.to,
                time=label(self.clock.origin),
            )
        before = self.time_varying.get(name, symbol(name))
        if change.smooth is not None:
            if change.delay is not None:
                raise InputError("a smooth curve takes no delay. Remove it.", "conflict")
            self.time_varying[name] = before * self._smooth(name, change.smooth, begin or 0.0, finish)
            return
        if change.delay is not None:
            delay = self._parse("delay", change.delay, self.constants)
            begin, finish = delay + (begin or 0.0), None if finish is None else delay + finish
        inside, scope = window(begin, finish), {**self.constants, **self.covariate_terms, "t": TIME}
        if change.factor is not None:
            factor = self._parse("factor", change.factor, scope | {name: symbol(name)})
            if factor.is_number and factor < 0:
                raise InputError(
                    "factor is {factor:g}. Give 0 or more: a cut of 30% is 0.7.",
                    "invalid-value",
                    factor=float(factor),
                )
            self.time_varying[name] = before * (1 - inside + inside * factor)
        elif change.value is not None:  # in it, the parameter's own name means its course so far
            value = self._parse("value", change.value, scope | {name: before})
            self.time_varying[name] = (1 - inside) * before + inside * value


def changed_model(
    model: OdeModel,
    inputs: Inputs,
    until: float | None = None,
    scenario: str | None = None,
    drawn_from: float = math.inf,
) -> OdeModel:
    """Covariates and smooth curves reach to `until`, or else to the end of the data.

    From `drawn_from` on, a covariate's unknown values have knots too, where otherwise they follow its rule.
    """
    changes = inputs.spec.changes(scenario)
    model = _introduced(model, inputs)
    if not changes and not inputs.spec.covariates and model.start == 0:
        return model
    if scenario and any(change.smooth for change in inputs.spec.scenarios[scenario]):
        raise InputError(
            "a scenario is not fitted, so it cannot have a smooth curve. Give it a factor or a value.",
            "conflict",
            inputs.path,
            f"[scenarios.{scenario}]",
        )
    builder = _Builder(model, inputs, max(until or 0.0, inputs.end), drawn_from)
    fitted: dict[
        str, Expr
    ] = {}  # a scenario starts from the state that was fitted, even if it begins at once
    for number, (place, change) in enumerate(changes.items()):
        with at(inputs.path, place):
            builder.add(change)
        if number < len(inputs.spec.change):
            fitted = dict(builder.time_varying)
    added = dict.fromkeys(builder.knots, Parameter(0.0))
    covariates = {name: builder.covariate_terms[name] for name in inputs.spec.covariates}
    changed = with_courses(model, builder.time_varying, fitted)
    return replace(
        changed,
        parameters={**model.parameters, **added},
        time_varying={**changed.time_varying, **covariates},
        knots=tuple(builder.knots),
        known_until=builder.known_until,
        events=tuple(builder.events),
    )
