"""Where a model's rates jump, bend or pulse. A solver has to stop there, or it may step over the change."""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations

import sympy

from calibrate.modeling.curves import Lookup, Spline
from calibrate.modeling.expressions import TIME, Expr, Step, names_in
from calibrate.modeling.model import Model
from calibrate.modeling.sharing import subexpressions

# A smooth pulse gets a stop where it passes exp(-8) = 0.0003. From there on the error control sees it.
_FOOT = 8


def is_linear_in_time(term: Expr) -> bool:
    if term == TIME or not term.has(TIME):
        return True
    if term.is_Mul and sum(factor.has(TIME) for factor in term.args) > 1:
        return False
    return (term.is_Add or term.is_Mul) and all(map(is_linear_in_time, term.args))


def _kinks(node: Expr) -> list[Expr]:
    if node.func in (Step, sympy.Abs):
        return [node.args[0]]
    return [a - b for a, b in combinations(node.args, 2)] if node.func in (sympy.Min, sympy.Max) else []


def _is_steep(factor: Expr) -> bool:
    is_high_power = factor.is_Pow and not (factor.exp.is_Number and factor.exp < 2)
    return factor.has(TIME) and (factor.func is sympy.exp or is_high_power)


def _smooth_edges(node: Expr) -> Iterator[Expr]:
    """Of a tanh, a logistic function, a bell curve and a high power. A plain decay has none."""
    if node.func is sympy.tanh:
        yield node.args[0]
    elif node.func is sympy.exp and not is_linear_in_time(node.args[0]):
        yield node.args[0] + _FOOT
    elif node.is_Pow and node.exp.is_negative and node.base.is_Add:
        for term in node.base.args:  # 1 / (1 + x) is half-way where x is 1
            if any(map(_is_steep, sympy.Mul.make_args(term))):
                yield 2 * term - node.base
    elif node.is_Pow and not (node.exp.is_Number and node.exp <= _FOOT):
        yield node - math.exp(-_FOOT)


def time_switches(terms: Iterable[Expr], states: set[Expr]) -> list[Expr]:
    """Expressions of `t` and parameters. A rate changes abruptly where one of them changes sign."""
    switches = set()
    for node in subexpressions(terms):
        # The curves have breakpoints of their own, and no pulse between those.
        edges = [edge for edge in _smooth_edges(node) if not curves_in([edge])] if node.has(TIME) else []
        for switch in (*_kinks(node), *edges):
            levels = {curve: sympy.Dummy() for curve in curves_in([switch]) if curve.func is Lookup}
            if switch.xreplace(levels).has(TIME) and not switch.free_symbols & states:
                switches.add(switch)
    return sorted(switches, key=sympy.default_sort_key)


def curves_in(terms: Iterable[Expr]) -> list[Expr]:
    return [node for node in subexpressions(terms) if node.func in (Lookup, Spline)]


def state_switches(model: Model) -> dict[str, list[str]]:
    """Each flow or equation that has a `step` of states, and those states."""
    terms = {**model.equations, **{name: flow.rate for name, flow in model.flows.items()}}
    switching = {}
    for name, term in terms.items():
        steps = [node for node in subexpressions([term]) if node.func is Step]
        if states := sorted(names_in(*steps).intersection(model.initial)):
            switching[name] = states
    return switching


def angular_speeds(terms: Iterable[Expr]) -> list[Expr]:
    """Of each sine and cosine of time."""
    angles = [node.args[0] for node in subexpressions(terms) if node.func in (sympy.sin, sympy.cos)]
    return [angle.diff(TIME) for angle in angles if angle.has(TIME) and is_linear_in_time(angle)]
