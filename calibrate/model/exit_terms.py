"""A term such as `sigma * E` restates the flow that ends the stay in a compartment with stages.

Without stages, such a term and the flow are the same. With stages the flow leaves from the last stage, so
the exit rate times the sum of the stages would count people long before they leave. This module finds those
terms in any expression, and makes them follow the flow.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import sympy

from calibrate.core.errors import InputError, raise_doubt
from calibrate.model.symbolic.expressions import ZERO, Expr, symbol
from calibrate.model.symbolic.sharing import Shared, share

_ONE = sympy.Integer(1)
# A factor outside one of these functions is a factor of what is inside too.
_GUARDS = (sympy.Max, sympy.Min, sympy.Abs)

#: From a compartment and the product of the factors beside it to what takes the compartment's place.
_Replacement = Callable[[Expr, Expr], Expr]


def mark_leaving(compartment: str) -> Expr:
    """Return the symbol for the last stage of a compartment times its number of stages."""
    return symbol(f"{compartment} leaving")


def mark_staying(compartment: str) -> Expr:
    """Return the symbol for the sum of a compartment's stages, in a term that is known to be no exit."""
    return symbol(f"{compartment} staying")


@dataclass(frozen=True)
class StageRates:
    """These rates say what the flows do with the compartments that have stages, each still one symbol.

    Attributes:
        exits: For each compartment, the rate per individual of each flow that ends the stay.
        competing: For each compartment, the rates per individual of its other outflows.
        infections: The rate of each flow of new infections, and the state that it drains, if any.
    """

    exits: Mapping[str, Mapping[str, Expr]]
    competing: Mapping[str, tuple[Expr, ...]]
    infections: tuple[tuple[Expr, str | None], ...]


@dataclass(frozen=True)
class _Pattern:
    """A pattern is a product that multiplies a compartment. `flow` is the exit that it belongs to, if any."""

    number: float
    factors: frozenset[Expr]
    flow: str | None = None

    @cached_property
    def names(self) -> set[Expr]:
        """Return the symbols in the factors."""
        return set().union(*(factor.free_symbols for factor in self.factors))

    def matches(self, other: "_Pattern") -> bool:
        """Return whether `other` is a multiple of this product. A bare number matches only itself."""
        return self.factors <= other.factors if self.factors else math.isclose(self.number, other.number)


def _make_pattern(monomial: Expr, flow: str | None = None) -> _Pattern:
    """Return a product as a pattern: the size of its numbers, and the set of its other factors."""
    factors = sympy.Mul.make_args(monomial)
    number = math.prod(abs(float(factor)) for factor in factors if factor.is_number)
    return _Pattern(number, frozenset(factor for factor in factors if not factor.is_number), flow)


def _split_monomials(term: Expr) -> list[Expr]:
    """Return the products that `term` is the sum of. Denominators and functions are left whole."""
    if term.is_Add:
        return [monomial for part in term.args for monomial in _split_monomials(part)]
    if term.is_Mul:
        return [sympy.Mul(*parts) for parts in product(*map(_split_monomials, term.args))]
    return [term]


class ExitTerms:
    """This class decides, for each use of a compartment with stages, whether it means those who leave.

    It does if the factors beside it include an exit's rate, as in `rho * sigma * E`. It does not if they
    match another process of the model more closely, as `R0 * gamma * I` matches transmission.
    """

    def __init__(self, rates: StageRates, defined: Mapping[str, Expr]) -> None:
        """Collect the model's patterns. `defined` has the defined parameters, such as gamma = 1 / D."""
        self._defined = {symbol(name): term for name, term in defined.items()}
        self._expanded: dict[Expr, Expr] = {}
        self._patterns = {
            symbol(name): [
                pattern
                for flow, rate in exits.items()
                for pattern in self._make_patterns(rate, flow)
                if pattern.factors or pattern.number not in (0, 1)
            ]
            for name, exits in rates.exits.items()
        }
        others: dict[Expr, list[_Pattern]] = defaultdict(list)
        for name, competing in rates.competing.items():
            others[symbol(name)] += [pattern for rate in competing for pattern in self._make_patterns(rate)]
        for rate, origin in rates.infections:
            for compartment, patterns in self._find_transmission_patterns(rate, origin).items():
                others[compartment] += patterns
        for compartment, patterns in others.items():
            self._patterns[compartment] += dict.fromkeys(patterns)

    def _expand(self, term: Expr) -> Expr:
        """Return `term` with the defined parameters written out."""
        names = term.free_symbols & self._defined.keys()
        for name in names - self._expanded.keys():
            self._expanded[name] = name  # a cycle is refused elsewhere, and must only end here
            self._expanded[name] = share(self._expand(self._defined[name]))
        return term.xreplace({name: self._expanded[name] for name in names}) if names else term

    def _trace_symbols(self, term: Expr) -> set[Expr]:
        """Return the symbols in `term`, and those that its defined parameters are made of."""
        names: set[Expr] = term.free_symbols
        return names.union(*(self._expand(name).free_symbols for name in names & self._defined.keys()))

    def _make_patterns(self, rate: Expr, flow: str | None = None) -> list[_Pattern]:
        """Return a pattern for each product in a rate, with its defined parameters written out."""
        return [_make_pattern(monomial, flow) for monomial in _split_monomials(self._expand(rate))]

    def _find_transmission_patterns(self, rate: Expr, origin: str | None) -> dict[Expr, list[_Pattern]]:
        """Return the patterns of an infection's rate that contain an exit rate, such as R0·γ and S·γ."""
        patterns: dict[Expr, list[_Pattern]] = defaultdict(list)
        susceptible = frozenset([symbol(origin)] if origin else [])

        def collect(compartment: Expr, beside: Expr) -> Expr:
            for pattern, way_out in product(self._make_patterns(beside), self._patterns[compartment]):
                if way_out.factors <= pattern.factors:
                    above = frozenset(factor for factor in pattern.factors if factor.is_Symbol) - susceptible
                    patterns[compartment] += [
                        _Pattern(1.0, way_out.factors | more)
                        for more in (above, susceptible)
                        if more - way_out.factors
                    ]
            return compartment

        self._replace(rate, collect, self._trace_symbols(rate))
        return patterns

    def _find_candidates(self, term: Expr) -> set[Expr]:
        """Return the compartments in `term` for which it also has every name of some exit rate."""
        names = self._trace_symbols(term)
        return {
            compartment
            for compartment in names & self._patterns.keys()
            if any(pattern.flow and pattern.names <= names for pattern in self._patterns[compartment])
        }

    def _replace(self, term: Expr, replacement: _Replacement, names: set[Expr] | None = None) -> Expr:
        """Return `term` with `replacement(compartment, its multiplier)` for each candidate compartment.

        Only the factors that have one of `names` are carried into a Shared node. By default, those are the
        names in the patterns.
        """
        candidates, done = self._find_candidates(term), dict[tuple[Expr, Expr], Expr]()
        if names is None:
            names = {name for one in candidates for pattern in self._patterns[one] for name in pattern.names}

        def is_relevant(factor: Expr) -> bool:
            if factor.has(Shared) or not candidates.isdisjoint(factor.free_symbols):
                return False
            return bool(factor.is_number) or not names.isdisjoint(self._trace_symbols(factor))

        def visit(node: Expr, beside: Expr) -> Expr:
            if candidates.isdisjoint(node.free_symbols):
                return node
            if (node, beside) not in done:
                done[node, beside] = rebuild(node, beside)
            return done[node, beside]

        def rebuild(node: Expr, beside: Expr) -> Expr:
            if node.is_Symbol:
                return replacement(node, beside)
            if isinstance(node, Shared):
                # With every factor, each link of a long chain of definitions would double the work.
                body = visit(node.body, sympy.Mul(*filter(is_relevant, sympy.Mul.make_args(beside))))
                return node if body is node.body else share(body)
            parts = [
                part
                if part.is_Atom and part not in candidates
                else visit(part, _find_multiplier(node, place, beside))
                for place, part in enumerate(node.args)
            ]
            is_same = all(new is old for new, old in zip(parts, node.args, strict=True))
            return node if is_same else node.func(*parts)

        return visit(term, _ONE)

    def _find_closest(self, compartment: Expr, monomial: Expr) -> _Pattern | None:
        """Return the most specific pattern that the monomial matches. An exit wins a tie."""
        written = _make_pattern(monomial)
        matching = (pattern for pattern in self._patterns[compartment] if pattern.matches(written))
        return max(matching, key=lambda pattern: len(pattern.factors), default=None)

    def _list_relevant_monomials(self, compartment: Expr, beside: Expr) -> list[Expr]:
        """Return the monomials of `beside`, without the factors that no pattern has."""
        names = set().union(*(pattern.names for pattern in self._patterns[compartment]))
        factors = sympy.Mul.make_args(self._expand(beside))
        kept = (factor for factor in factors if factor.is_number or not names.isdisjoint(factor.free_symbols))
        return _split_monomials(sympy.Mul(*kept))

    def _find_leaving_share(self, compartment: Expr, beside: Expr) -> Expr:
        """Return the part of `beside` that is an exit's rate: γ / (γ + μ) in (γ + μ)·I, if μ competes."""
        monomials = self._list_relevant_monomials(compartment, beside)
        exits = [
            one for one in monomials if (closest := self._find_closest(compartment, one)) and closest.flow
        ]
        if len(exits) == len(monomials):
            return _ONE
        return sympy.Add(*exits) / sympy.Add(*monomials) if exits else ZERO

    def follow_flows(self, term: Expr) -> Expr:
        """Return `term` with the last stage in place of each compartment that stands beside its exit rate."""

        def replacement(compartment: Expr, beside: Expr) -> Expr:
            part = self._find_leaving_share(compartment, beside)
            return (
                compartment if part == 0 else part * mark_leaving(compartment.name) + (1 - part) * compartment
            )

        return self._replace(term, replacement)

    def find_exits(self, term: Expr) -> list[str]:
        """Return the flows that parts of `term` restate."""
        flows: dict[str, None] = {}

        def collect(compartment: Expr, beside: Expr) -> Expr:
            for monomial in self._list_relevant_monomials(compartment, beside):
                if (closest := self._find_closest(compartment, monomial)) and closest.flow:
                    flows[closest.flow] = None
            return compartment

        self._replace(term, collect)
        return list(flows)

    def keep_all_stages(self, term: Expr) -> Expr:
        """Return `term` such that nothing in it is taken for an exit, as befits a force of infection."""

        def replacement(compartment: Expr, beside: Expr) -> Expr:
            is_plain = self._find_leaving_share(compartment, beside) == 0 and not self._find_doubt(
                compartment, beside
            )
            return compartment if is_plain else mark_staying(compartment.name)

        return self._replace(term, replacement)

    def _find_doubt(self, compartment: Expr, beside: Expr) -> InputError | None:
        """Return the error for a bare number that may be a share of an exit's numeric rate, or None."""
        exits = [pattern for pattern in self._patterns[compartment] if pattern.flow and not pattern.factors]
        for way_out, monomial in product(
            exits, self._list_relevant_monomials(compartment, beside) if exits else ()
        ):
            number = _make_pattern(monomial).number
            if number != 1 and number < way_out.number and self._find_closest(compartment, monomial) is None:
                return InputError(
                    '"{state}" has stages, so {number:g} * {state} could be a share of the flow "{flow}", or '
                    "a rate at which every stage acts. For the first, write {share:g} * {flow}. For the "
                    "second, give the number a name in [parameters].",
                    "invalid-value",
                    state=compartment.name,
                    number=number,
                    flow=way_out.flow,
                    share=number / way_out.number,
                )
        return None

    def check_rate(self, rate: Expr) -> None:
        """Raise a doubt if it cannot be told whether `rate` restates an exit."""

        def check(compartment: Expr, beside: Expr) -> Expr:
            if error := self._find_doubt(compartment, beside):
                raise_doubt(error)
            return compartment

        self._replace(rate, check)


def _find_multiplier(node: Expr, place: int, outside: Expr) -> Expr:
    """Return what multiplies the argument of `node` at `place`, where `outside` multiplies `node`."""
    if node.is_Mul:
        return sympy.Mul(outside, *node.args[:place], *node.args[place + 1 :])
    if node.is_Add or node.func in _GUARDS:
        return outside
    if node.is_Pow and place == 0 and node.exp == -1:
        # Only names are inverted: the number in 0.5 / I says nothing of I.
        return 1 / sympy.Mul(*(factor for factor in sympy.Mul.make_args(outside) if not factor.is_number))
    return _ONE


@dataclass(frozen=True)
class StagedScope:
    """A model with stages keeps this, to read further expressions about it, such as an observed one.

    Attributes:
        definitions: The model's definitions and flows, with each compartment still one symbol.
        meanings: The stages that each such symbol stands for.
    """

    rates: StageRates
    definitions: Mapping[str, Expr]
    meanings: Mapping[Expr, Expr]
