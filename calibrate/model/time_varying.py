"""Parameters that change in time. Each is replaced, throughout a model, by an expression of `t`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from calibrate.core.arrays import Values
from calibrate.model.model import OdeModel, count_draws
from calibrate.model.symbolic.curves import RandomWalk
from calibrate.model.symbolic.expressions import TIME, ZERO, Expr, Step, symbol
from calibrate.model.symbolic.formula import Formula


def window(begin: Expr | None, finish: Expr | None) -> Expr:
    """1 from `begin` up to `finish`, and 0 outside. None is an open end."""
    return (1 if begin is None else Step(TIME - begin)) - (0 if finish is None else Step(TIME - finish))


def count_knots(length: float, every: float) -> int:
    return max(math.ceil(length / every - 1e-9), 1)


def random_walk(begin: float, every: float, size: Expr, kept: Expr, knots: Sequence[str]) -> Expr:
    """A smooth curve that is 0 up to `begin`. Each knot keeps the share `kept` of the height so far, and
    adds `size` times its own value.

    A knot acts only after its own time, so more knots leave the earlier curve as it was.
    """
    return RandomWalk((TIME - begin) / every, size, kept, *map(symbol, knots))


def held_after(finish: float, curve: Expr) -> Expr:
    over = window(finish, None)
    return (1 - over) * curve + over * curve.xreplace({TIME: sympy.Float(finish)})


def start_time(model: OdeModel, values: Values) -> float:
    """When the initial values hold, in the earliest of these draws."""
    if model.start == 0:
        return 0.0
    starts = Formula([model.start])({**model.defaults, **values}, (count_draws(values),))[0]
    return float(starts[np.isfinite(starts)].min()) if np.isfinite(starts).any() else 0.0


def _at_start(course: Expr, start: Expr) -> Expr:
    """A smooth curve is read at t = 0 whatever the start: by default, it is level up to there."""
    curves = {walk: walk.xreplace({TIME: ZERO}) for walk in course.atoms(RandomWalk)} if start != 0 else {}
    return course.xreplace({**curves, TIME: start})


def with_time_varying(
    model: OdeModel, time_varying: Mapping[str, Expr], starting: Mapping[str, Expr]
) -> OdeModel:
    """Each parameter in `time_varying` becomes its expression. Initial values get `starting` at the start."""
    moving = {symbol(name): course for name, course in time_varying.items()}
    at_start = {symbol(name): _at_start(course, model.start) for name, course in starting.items()}
    at_start[TIME] = model.start

    def replaced(terms: Mapping[str, Expr], by: Mapping[Expr, Expr]) -> dict[str, Expr]:
        return {name: term.xreplace(by) for name, term in terms.items()}

    return replace(
        model,
        time_varying=dict(time_varying),
        definitions=replaced(model.definitions, moving),
        equations=replaced(model.equations, moving),
        flows={name: replace(flow, rate=flow.rate.xreplace(moving)) for name, flow in model.flows.items()},
        initial=replaced(model.initial_over_time, at_start),
        disease_free=replaced(model.disease_free_over_time, at_start),
        disease_free_over_time=replaced(model.disease_free_over_time, moving),
    )
