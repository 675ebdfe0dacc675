"""This module finds which states of a model are infected, which are susceptible, and which are recovered.

The roles are read from the equations, by evaluating each term with a little more of each state. They
therefore do not depend on whether a model is written as flows or as equations.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy

from calibrate.core.arrays import Floats, Mask
from calibrate.core.errors import quote_names
from calibrate.core.messages import say
from calibrate.model.declared import DeclaredModel
from calibrate.model.defined import find_fixed_values
from calibrate.model.symbolic.expressions import ZERO, Expr, collect_names
from calibrate.model.symbolic.formula import Formula

#: A small amount of a state, as a share of the largest initial value.
_TRACE = 1e-4
#: A smaller relative change in a term is rounding.
_ROUNDING = 1e-10

#: For each state, a set of other states.
Links = Mapping[str, set[str]]


@dataclass(frozen=True)
class _Term:
    """A term is one summand of the derivative of `state`. A flow with both ends gives two that are paired."""

    state: str
    value: Expr
    is_paired: bool = False


@dataclass(frozen=True)
class _Effects:
    """Each state maps to the other states whose gains it raises, and to those whose losses it raises."""

    fills: Links
    drains: Links


@lru_cache(maxsize=4)
def _compile(terms: tuple[Expr, ...]) -> Formula:
    """Return the formula of `terms`. It is the slow part, and is the same whatever a config's values are."""
    return Formula(terms)


def find_reachable(starts: Iterable[str], links: Links) -> set[str]:
    """Return `starts` and every state to which a chain of `links` leads from them."""
    reached = frontier = set(starts)
    while frontier := {other for state in frontier for other in links.get(state, ())} - reached:
        reached = reached | frontier
    return reached


def _reverse(links: Links) -> Links:
    """Return the links with each one pointing the other way."""
    reversed_links = defaultdict(set)
    for state, others in links.items():
        for other in others:
            reversed_links[other].add(state)
    return reversed_links


class StateRoles:
    """This class infers the role of each state of a model, from the states that are known to be infected."""

    def __init__(self, model: DeclaredModel, infected: Iterable[str]) -> None:
        self._model, self._infected = model, set(infected)
        self._terms = [
            _Term(state, term)
            for state, derivative in model.equations.items()
            for term in sympy.Add.make_args(derivative)
        ]
        for flow in model.flows.values():
            for state, sign in ((flow.origin, -1), (flow.target, 1)):
                if state:
                    self._terms.append(_Term(state, sign * flow.rate, bool(flow.origin and flow.target)))
        self._formula = _compile(tuple(term.value for term in self._terms))
        # A config may change any value, so no rate is 0 here, and no share is exactly 1.
        self._values = {name: 0.97 * value or 0.01 for name, value in find_fixed_values(model, []).items()}
        starts = np.nan_to_num(Formula(list(model.initial.values()))(self._values), posinf=0, neginf=0)
        self._trace = _TRACE * (np.abs(starts).max() or 1.0)
        self._starts = np.maximum(starts, self._trace)

    def _evaluate(self, points: Floats) -> Floats:
        """Return `terms[term, point]` at `points[state, point]`."""
        states = dict(zip(self._model.states, points, strict=True))
        return self._formula({**self._values, **states, "t": 0.0}, points.shape[1:])

    def _start_without(self, empty: set[str]) -> Floats:
        """Return the initial state, with at least a trace in each state and with 0 in those in `empty`."""
        return np.where(np.isin(self._model.states, list(empty)), 0.0, self._starts)

    def _find_effects(self, empty: set[str]) -> _Effects:
        """Return the effects of a trace more of each state, where the states in `empty` are 0."""
        states = self._model.states
        traces = np.column_stack([np.zeros(len(states)), _TRACE * self._trace * np.eye(len(states))])
        terms = self._evaluate(self._start_without(empty)[:, None] + traces)
        grows = np.abs(terms[:, 1:]) > (1 + _ROUNDING) * np.abs(terms[:, :1])

        def collect(is_linked: Mask) -> Links:
            links = defaultdict(set)
            for term, cause in np.argwhere(is_linked).tolist():
                if states[cause] != self._terms[term].state:
                    links[states[cause]].add(self._terms[term].state)
            return links

        return _Effects(collect(grows & (terms[:, 1:] > 0)), collect(grows & (terms[:, 1:] < 0)))

    @cached_property
    def _consequences(self) -> tuple[set[str], set[str]]:
        """Return the states that infection fills, directly or in turn, and the others that it drains."""
        effects = self._find_effects(self._infected)
        filled, drained, frontier = set(self._infected), set[str](), set(self._infected)
        while frontier:
            drained |= {other for state in frontier for other in effects.drains.get(state, ())} - filled
            frontier = {other for state in frontier for other in effects.fills.get(state, ())}
            frontier -= filled | drained
            filled |= frontier
        return filled, drained

    @cached_property
    def unlisted_infected(self) -> list[str]:
        """Return the states that infection fills and that pass it on, but are not listed as infected."""
        filled = self._consequences[0]
        fills = self._find_effects(filled).fills
        causes = _reverse({state: fills.get(state, set()) & filled for state in filled})
        unlisted = find_reachable(self._infected, causes) - self._infected
        return [state for state in self._model.states if state in unlisted]

    @cached_property
    def transfers(self) -> Links:
        """Return, for each state, the states that its individuals move to.

        In equations, a gain is a transfer if it is a share of another state's loss that no gain has taken
        yet. A counter of cases repeats a gain of the infected, and so is no transfer.
        """
        transfers = defaultdict(set)
        for flow in self._model.flows.values():
            if flow.origin and flow.target:
                transfers[flow.origin].add(flow.target)
        factors = np.random.default_rng(0).uniform(0.5, 1, (len(self._starts), 3))
        values = self._evaluate(self._starts[:, None] * factors)
        # Terms that are proportional to each other have the same ratios between the three points.
        alike = defaultdict(list)
        for term, row in zip(self._terms, values, strict=True):
            if not term.is_paired and np.isfinite(row).all() and np.ptp(row) > 0 and row[0]:
                alike[tuple(f"{ratio:.9g}" for ratio in row / row[0])].append((term.state, float(row[0])))
        for terms in alike.values():
            losses: dict[str, float] = defaultdict(float)
            for state, value in terms:
                losses[state] += max(-value, 0.0)
            for state, gain in sorted(terms, key=lambda term: term[0] not in self._infected):
                for origin, loss in losses.items():
                    if origin != state and 0 < gain <= loss * (1 + _ROUNDING):
                        transfers[origin].add(state)
                        losses[origin] -= gain
                        break
        return transfers

    @cached_property
    def _exposed(self) -> set[str]:
        """Return the uninfected states from which individuals are infected, for the first time or again."""
        origins = {state for state, targets in self.transfers.items() if targets & self._infected}
        return (origins | self._consequences[1]) - self._infected

    @cached_property
    def recovered(self) -> set[str]:
        """Return the uninfected states that only those who have been infected can enter."""
        after_infection = find_reachable(self._infected, self.transfers) - self._infected
        first_exposed = self._exposed - after_infection
        # A state from which there are reinfections is told from the S of an SIS model by an S before it.
        recovered = after_infection - (self._exposed - find_reachable(first_exposed, self.transfers))
        while True:
            gains = self._evaluate(self._start_without(self._infected | recovered)[:, None])[:, 0] > 0
            entered = {term.state for term, is_gain in zip(self._terms, gains, strict=True) if is_gain}
            if recovered.isdisjoint(entered):
                return recovered
            recovered -= entered

    @cached_property
    def susceptible(self) -> set[str]:
        """Return the states from which individuals are infected for the first time."""
        return self._exposed - self.recovered

    def find_susceptible_origins(self, state: str) -> tuple[str, ...]:
        """Return the nearest susceptible states from which the individuals in `state` can have come."""
        origins, seen, frontier = _reverse(self.transfers), {state}, {state}
        while frontier and not frontier & self.susceptible:
            frontier = {origin for member in frontier for origin in origins.get(member, ())} - seen
            seen |= frontier
        return tuple(name for name in self._model.states if name in frontier & self.susceptible)


def add_unlisted_infected(model: DeclaredModel) -> DeclaredModel:
    """Return the declared model with every state that passes infection on among its infected states.

    Without one of them, the next-generation matrix would miss a route of transmission.
    """
    gains = [flow.rate for flow in model.flows.values() if flow.target in model.infected]
    used = collect_names(*gains, *(model.equations.get(state, ZERO) for state in model.infected))
    explained = {*model.infected, *(flow.origin for flow in model.flows.values() if flow.infects)}
    if used.intersection(model.states) <= explained:  # this spares most models the slower search
        return model
    if not (unlisted := StateRoles(model, model.infected).unlisted_infected):
        return model
    warnings.warn(
        say(
            'infection passes through {names}, so R0 counts that too. Add it to "infected" in the model.',
            names=quote_names(unlisted),
        ),
        stacklevel=2,
    )
    hosts = [state for state in unlisted if state in model.host_states or not model.has_vector]
    empty = dict.fromkeys(unlisted, ZERO)
    return replace(
        model,
        infected=(*model.infected, *unlisted),
        host=(*model.host, *hosts),
        disease_free={**model.disease_free, **empty},
        disease_free_over_time={**model.disease_free_over_time, **empty},
    )
