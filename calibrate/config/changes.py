"""The [[change]] tables of a config, and those of its scenarios, applied to the model."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy

from calibrate.config.covariates import covariate
from calibrate.config.schema import ChangeSection, SmoothSection
from calibrate.config.sources import Sources, span
from calibrate.core.errors import InputError, at, listing
from calibrate.core.limits import MOST_KNOTS
from calibrate.core.messages import say
from calibrate.core.python_objects import PythonObject
from calibrate.data.clock import Clock
from calibrate.data.series import label
from calibrate.model.expressions import TIME, Expr, constant, mentioned, names_in, parse, symbol
from calibrate.model.model import OdeModel, Parameter
from calibrate.model.parsing import check_name
from calibrate.model.time_varying import count_knots, held_after, random_walk, window, with_time_varying
from calibrate.probability.priors import parse_prior

# The bounds keep least squares, which knows no more of a prior, from absurd curves.
KNOT_PRIOR = parse_prior("normal(0, 1, lower=-6, upper=6)")
DAY_OF_YEAR = "day_of_year"


def period_of(change: ChangeSection, clock: Clock) -> tuple[float | None, float | None]:
    """When it begins and when it is over, in the model's time and before any delay."""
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
                    say("{to} is not after the change begins. Give a later time.", to=change.to),
                    "invalid-value",
                )
    return begin, finish


class _Builder:
    """Each change acts on the course that the earlier ones have left."""

    def __init__(self, model: OdeModel, sources: Sources, until: float) -> None:
        self.model, self.sources, self.clock, self.until = model, sources, sources.clock, until
        self.constants = {name: symbol(name) for name in model.parameters}
        self.constants |= {
            n: term for n, term in model.definitions.items() if names_in(term) <= set(model.parameters)
        }
        self.inputs: dict[str, Expr] = {}
        self.time_varying: dict[str, Expr] = {}
        self.knots: list[str] = []
        self.known_until: dict[str, float] = {}
        if isinstance(origin := self.clock.origin, np.datetime64) and DAY_OF_YEAR not in model.scope():
            elapsed = (origin - origin.astype("datetime64[Y]").astype("datetime64[D]")).astype(int)
            self.inputs[DAY_OF_YEAR] = int(elapsed) + TIME * self.clock.days
        for name, series in sources.covariates.items():
            with at(sources.path, f"[covariates.{name}]"):
                check_name(name)
                if name in model.scope():
                    raise InputError(
                        say(
                            '"{name}" is already a name in the model. Rename the covariate. '
                            "To drive a parameter with it, add a [[change]] with "
                            'parameter = "{name}" and value = "the new name".',
                            name=name,
                        ),
                        "conflict",
                    )
                self.inputs[name] = covariate(series, sources.file.covariates[name], self.clock, until)
                self.known_until[name] = until

    def _check_parameter(self, name: str) -> None:
        model = self.model
        model.check_parameters([] if name in model.parameters else [name])
        if name not in model.parameters or name in names_in(*model.network.rates.values()):
            raise InputError(
                say(
                    '"{name}" is a migration rate or one patch\'s own value, which cannot change in time.',
                    name=name,
                ),
                "invalid-value",
            )
        counted = {
            used
            for section in self.sources.file.observe
            if not isinstance(section.total or section.level, PythonObject)
            for used in mentioned(section.total or section.level or "0")
        }
        terms = [*model.derivatives.values(), *(model.scope().get(term, TIME) for term in counted)]
        if name not in names_in(*terms):
            raise InputError(
                say(
                    '"{name}" is in no rate and no observed expression, so a change in time would do '
                    "nothing. Choose a parameter that is.",
                    name=name,
                ),
                "invalid-value",
            )

    def _parse(self, key: str, text: str | float, scope: Mapping[str, Expr]) -> Expr:
        with at(key):
            if states := sorted(mentioned(text) & (set(self.model.scope()) - set(scope))):
                raise InputError(
                    say(
                        "{names} cannot be used here. Use parameters, or put it in the model file.",
                        names=listing(states),
                    ),
                    "invalid-value",
                )
            return parse(text, scope)

    def _positive(self, key: str, text: str | float) -> Expr:
        value = self._parse(key, text, self.constants)
        if value.is_number and value <= 0:
            raise InputError(
                say("{key} is {value:g}. Give a number above 0.", key=key, value=float(value)),
                "invalid-value",
            )
        return value

    def _smooth(self, name: str, section: SmoothSection, begin: float, finish: float | None) -> Expr:
        with at("smooth.every"):
            if (every := constant(section.every)) <= 0:
                raise InputError(
                    say(
                        "it is {every:g}. Give the time between knots, in {unit}s.",
                        every=every,
                        unit=self.clock.unit,
                    ),
                    "invalid-value",
                )
            if (fitted := count_knots(min(self.sources.end, finish or math.inf) - begin, every)) > MOST_KNOTS:
                raise InputError(
                    say(
                        "a knot every {every:g} {unit}s makes {fitted}, and at most {limit} can be sampled. "
                        "Set them further apart, or fit a shorter period.",
                        every=every,
                        unit=self.clock.unit,
                        fitted=fitted,
                        limit=MOST_KNOTS,
                    ),
                    "too-large",
                )
        size, kept = self._positive("smooth.sd", section.sd), 1
        if section.memory is not None:
            kept = sympy.exp(-every / self._positive("smooth.memory", section.memory))
        count = count_knots(min(self.until, finish or math.inf) - begin, every)
        knots = [f"{name}_knot{number + 1}" for number in range(count)]
        if knots[0] in self.knots:
            raise InputError(say('"{name}" has a smooth curve already. Keep one.', name=name), "conflict")
        if taken := set(knots) & set(self.model.scope()):
            raise InputError(
                say(
                    '"{taken}" is the name of a knot, and is in the model too. Rename it there.',
                    taken=min(taken),
                ),
                "conflict",
            )
        self.knots += knots
        curve = random_walk(begin, every, size, kept, knots)
        if finish is None:
            self.known_until[f"the curve of {name}"] = begin + count * every
        return sympy.exp(curve if finish is None else held_after(finish, curve))

    def add(self, change: ChangeSection) -> None:
        name = change.parameter
        with at("parameter"):
            self._check_parameter(name)
        if sum(way is not None for way in (change.factor, change.value, change.smooth)) != 1:
            raise InputError(
                say("give exactly one of factor = 0.5, value = 0.1 and smooth = {{ every = 28 }}."), "missing"
            )
        begin, finish = period_of(change, self.clock)
        # A backtest's window moves the start past changes that were once in it.
        if (
            finish is not None
            and finish <= 0
            and change.delay is None
            and not self.sources.file.backtest.window
        ):
            raise InputError(
                say(
                    "it is over by {to}, before the start on {time}, so it would do nothing. Correct the "
                    "date, or remove it.",
                    to=change.to,
                    time=label(self.clock.origin),
                ),
                "invalid-value",
            )
        before = self.time_varying.get(name, symbol(name))
        if change.smooth is not None:
            if change.delay is not None:
                raise InputError(say("a smooth curve takes no delay. Remove it."), "conflict")
            self.time_varying[name] = before * self._smooth(name, change.smooth, begin or 0.0, finish)
            return
        if change.delay is not None:
            delay = self._parse("delay", change.delay, self.constants)
            begin, finish = delay + (begin or 0.0), None if finish is None else delay + finish
        inside, scope = window(begin, finish), {**self.constants, **self.inputs, "t": TIME}
        if change.factor is not None:
            factor = self._parse("factor", change.factor, scope)
            if factor.is_number and factor < 0:
                raise InputError(
                    say("factor is {factor:g}. Give 0 or more: a cut of 30% is 0.7.", factor=float(factor)),
                    "invalid-value",
                )
            self.time_varying[name] = before * (1 - inside + inside * factor)
        elif change.value is not None:  # in it, the parameter's own name means its course so far
            value = self._parse("value", change.value, scope | {name: before})
            self.time_varying[name] = (1 - inside) * before + inside * value


def changed_model(
    model: OdeModel, sources: Sources, until: float | None = None, scenario: str | None = None
) -> OdeModel:
    """Covariates and smooth curves reach to `until`, or else to the end of the data."""
    changes = sources.file.changes(scenario)
    if not changes and not sources.file.covariates:
        return model
    if scenario and any(change.smooth for change in sources.file.scenarios[scenario]):
        raise InputError(
            say("a scenario is not fitted, so it cannot have a smooth curve. Give it a factor or a value."),
            "conflict",
            sources.path,
            f"[scenarios.{scenario}]",
        )
    builder = _Builder(model, sources, max(until or 0.0, sources.end))
    fitted: dict[
        str, Expr
    ] = {}  # a scenario starts from the state that was fitted, even if it begins at once
    for number, (place, change) in enumerate(changes.items()):
        with at(sources.path, place):
            builder.add(change)
        if number < len(sources.file.change):
            fitted = dict(builder.time_varying)
    added = dict.fromkeys(builder.knots, Parameter(0.0))
    covariates = {name: builder.inputs[name] for name in sources.file.covariates}
    return replace(
        with_time_varying(model, builder.time_varying, fitted),
        parameters={**model.parameters, **added},
        time_varying=builder.time_varying | covariates,
        knots=tuple(builder.knots),
        known_until=builder.known_until,
    )
