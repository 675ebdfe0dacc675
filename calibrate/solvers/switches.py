"""These functions find where a model's rates jump, bend or pulse, since a solver has to stop there."""

from collections.abc import Iterable, Iterator, Set
from itertools import combinations

import sympy

from calibrate.model.model import OdeModel
from calibrate.model.symbolic.curves import Lookup, RandomWalk
from calibrate.model.symbolic.expressions import TIME, Expr, Step, collect_names
from calibrate.model.symbolic.sharing import walk_subexpressions

# The error control sees a smooth pulse from a stop where it is above exp(-8) = 0.0003 of its peak.
_FOOT = 8


def is_linear_in_time(term: Expr) -> bool:
    """Return whether `term` has the form a·t + b, where a and b do not depend on the time."""
    if term == TIME or not term.has(TIME):
        return True
    if term.is_Mul and sum(factor.has(TIME) for factor in term.args) > 1:
        return False
    return (term.is_Add or term.is_Mul) and all(map(is_linear_in_time, term.args))


def _find_kinks(node: Expr) -> list[Expr]:
    """Return the expressions whose change of sign makes a step, an abs, a min or a max bend or jump."""
    if node.func in (Step, sympy.Abs):
        return [node.args[0]]
    return [a - b for a, b in combinations(node.args, 2)] if node.func in (sympy.Min, sympy.Max) else []


def _is_steep(factor: Expr) -> bool:
    """Return whether `factor` is an exponential of time, or a power of time from the second up."""
    is_high_power = factor.is_Pow and not (factor.exp.is_Number and factor.exp < 2)
    return factor.has(TIME) and (factor.func is sympy.exp or is_high_power)


def _drop_constant_factors(term: Expr) -> Expr:
    """Return `term` without the factors that are constant in time."""
    return sympy.Mul(*(factor for factor in sympy.Mul.make_args(term) if factor.has(TIME)))


def _locate_peaks(exponent: Expr) -> list[Expr]:
    """Return expressions that change sign at each peak of exp(exponent), or on both sides of it."""
    terms = [term for term in sympy.Add.make_args(exponent) if term.has(TIME)]
    waves = list(map(_drop_constant_factors, terms))
    if not all(wave.func in (sympy.sin, sympy.cos) and is_linear_in_time(wave.args[0]) for wave in waves):
        slope = exponent.diff(TIME)
        if not is_linear_in_time(slope):
            return [_drop_constant_factors(slope)]
        at_foot = sympy.sqrt(2 * _FOOT * abs(slope.diff(TIME)))  # a bell curve's feet cost nothing to find
        return [slope - at_foot, slope, slope + at_foot]
    # An ordinary season never falls this far below its peak, which spares it the search for roots.
    amplitude = sympy.sqrt(sympy.Add(*((term / wave) ** 2 for term, wave in zip(terms, waves, strict=True))))
    return [sympy.Add(*terms) - amplitude + _FOOT]


def _locate_onset_pulses(product: Expr) -> Iterator[Expr]:
    """Yield expressions that change sign within the pulse that follows a product's onset.

    A rate such as max(t - c, 0)·exp(-k·t) is zero at its switch, and nearly zero again soon after.
    """
    factors = [factor for factor in product.args if factor.has(TIME)]
    decays = [
        f.args[0].diff(TIME) for f in factors if f.func is sympy.exp and not f.has(sympy.sin, sympy.cos)
    ]
    if len(factors) > len(decays) > 0 and (rate := sympy.Add(*decays)) != 0:
        kinks = [
            kink
            for node in walk_subexpressions(factors)
            for kink in _find_kinks(node)
            if is_linear_in_time(kink)
        ]
        for onset in (TIME, *(kink / kink.diff(TIME) for kink in kinks if kink.diff(TIME) != 0)):
            yield onset * rate + _FOOT / 2


def _locate_smooth_edges(node: Expr) -> Iterator[Expr]:
    """Yield expressions that change sign within the smooth pulse or switch that `node` may be.

    A plain decay has none.
    """
    if node.func is sympy.tanh:
        yield node.args[0]
    elif node.func is sympy.exp:
        yield from _locate_peaks(node.args[0])
    elif node.is_Mul:
        yield from _locate_onset_pulses(node)
    elif node.is_Pow and node.exp.has(TIME):
        yield from _locate_peaks(node.exp)
    elif node.is_Pow and node.exp.is_negative and node.base.is_Add:
        for term in node.base.args:  # 1 / (1 + x) is half-way where x is 1
            if any(map(_is_steep, sympy.Mul.make_args(term))):
                yield 2 * term - node.base
    elif node.is_Pow and not (node.exp.is_Number and node.exp <= _FOOT):
        yield _drop_constant_factors(node.base.diff(TIME))


def find_time_switches(terms: Iterable[Expr], states: set[Expr]) -> list[Expr]:
    """Return expressions of `t` and parameters that change sign where a term changes abruptly."""
    switches = set()
    for node in walk_subexpressions(terms):
        # The curves have breakpoints of their own, and no pulse between those.
        edges = _locate_smooth_edges(node) if node.has(TIME) and not find_curves([node]) else ()
        for switch in (*_find_kinks(node), *edges):
            levels = {curve: sympy.Dummy() for curve in find_curves([switch]) if curve.func is Lookup}
            if switch.xreplace(levels).has(TIME) and not switch.free_symbols & states:
                switches.add(switch)
    return sorted(switches, key=sympy.default_sort_key)


def find_curves(terms: Iterable[Expr]) -> list[Expr]:
    """Return the covariates and smooth curves that the terms contain."""
    return [node for node in walk_subexpressions(terms) if node.func in (Lookup, RandomWalk)]


def find_state_switches(model: OdeModel) -> dict[str, list[str]]:
    """Return each flow or equation that has a `step` of states, with the names of those states."""
    terms = {**model.equations, **{name: flow.rate for name, flow in model.flows.items()}}
    switching = {}
    for name, term in terms.items():
        steps = [node for node in walk_subexpressions([term]) if node.func is Step]
        if states := sorted(collect_names(*steps).intersection(model.initial)):
            switching[name] = states
    return switching


def has_hidden_jump(terms: Iterable[Expr], states: Set[str], moving: Set[str | None]) -> bool:
    """Return whether a `step` falls at a time that only a search can find, and that differs among draws.

    That holds for a step of `states`, and for one that is not linear in time and has a name in `moving`.
    """
    arguments = [node.args[0] for node in walk_subexpressions(terms) if node.func is Step]
    return any(
        collect_names(argument) & states
        or (collect_names(argument) & moving and not is_linear_in_time(argument))
        for argument in arguments
    )


def find_angular_speeds(terms: Iterable[Expr]) -> list[Expr]:
    """Return the angular speed of each sine and cosine in the terms whose angle is linear in time."""
    angles = [node.args[0] for node in walk_subexpressions(terms) if node.func in (sympy.sin, sympy.cos)]
    return [angle.diff(TIME) for angle in angles if angle.has(TIME) and is_linear_in_time(angle)]
