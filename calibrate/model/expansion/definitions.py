"""The [define] and [flows] tables of a model file, and the totals over strata, are read here in order."""

import graphlib
from collections.abc import Mapping

import sympy

from calibrate.core.errors import InputError, at
from calibrate.core.limits import LONGEST_CHAIN
from calibrate.model.exit_terms import ExitTerms
from calibrate.model.expansion.stages import Stages
from calibrate.model.expansion.strata import Expansion
from calibrate.model.symbolic.expressions import Expr, parse, read_names, symbol
from calibrate.model.symbolic.sharing import share


class DefinitionReader:
    """A reader takes definitions, flow rates and totals in an order in which each needs only earlier ones."""

    def __init__(self, expansion: Expansion, scope: Mapping[str, Expr], stages: Stages) -> None:
        self._spec = spec = expansion.spec
        self._stages = stages
        self._texts = texts = {**spec.define, **{name: flow.rate for name, flow in spec.flows.items()}}
        places = {
            name: expansion.locate("define" if name in spec.define else "flows", name) for name in texts
        }
        families = expansion.strata.families
        self._totals = {
            name: list(family.members.values()) for name, family in families.items() if family.has_total
        }
        self._places = places | {
            name: places.get(min(members, default=""), name) for name, members in self._totals.items()
        }
        self._needs = {
            name: [member for member in members if member in texts] for name, members in self._totals.items()
        }
        for name, text in texts.items():
            with at(places[name]):
                self._needs[name] = sorted(read_names(text) & self._places.keys())
        self._order = self._sort()
        self._known = {**scope, **{name: symbol(name) for name in self._places}}
        self._written: dict[str, Expr] = {}  # each expression before stages have any effect on it

    def _sort(self) -> list[str]:
        """Return the names, each after those that it needs. Raise for a cycle or too long a chain."""
        try:
            order = list(graphlib.TopologicalSorter(self._needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                "the definitions form a cycle: {names}. Write one of them without the others.",
                "conflict",
                self._places[cycle[0]],
                names=" -> ".join(cycle),
            ) from None
        depths: dict[str, int] = {}
        for name in order:
            depths[name] = 1 + max(map(depths.__getitem__, self._needs[name]), default=0)
            if depths[name] > LONGEST_CHAIN:
                raise InputError(
                    "it ends a chain of over {limit} definitions, each of which uses the one before. Join "
                    "some of them.",
                    "too-large",
                    self._places[name],
                    limit=LONGEST_CHAIN,
                )
        return order

    def _parse(self, name: str) -> Expr:
        """Return the expression of one name, in terms of the expressions that are known so far."""
        if name in self._totals:
            return sympy.Add(*(share(self._known[member]) for member in self._totals[name]))
        return parse(self._texts[name], self._known)

    def read(self) -> dict[str, Expr]:
        """Return the expression of each name. Only the flows that end a stay leave from a last stage."""
        for name in self._order:
            with at(self._places[name]):
                self._written[name] = self._parse(name)
                self._known[name] = self._stages.register_rate(name, self._written[name])
        return {name: self._known[name] for name in self._places}

    def _find_transmission_names(self) -> set[str]:
        """Return the flows of new infections, and the definitions that only lead up to those."""
        names = {name for name, flow in self._spec.flows.items() if flow.infects}
        for name in reversed(self._order):
            if name in names:
                names.update(need for need in self._needs[name] if need not in self._spec.flows)
        return names

    def read_with(self, exit_terms: ExitTerms) -> dict[str, Expr]:
        """Return the expressions again, where each term that restates an exit now follows that flow.

        This comes after `read`, which finds the exit rates. All stages transmit, whatever the rate is called.
        """
        transmitting, changed = self._find_transmission_names(), set[str]()
        for name in self._order:
            with at(self._places[name]):
                term = self._written[name] if changed.isdisjoint(self._needs[name]) else self._parse(name)
                if name in transmitting:
                    term = exit_terms.keep_all_stages(term)
                else:
                    term = exit_terms.follow_flows(term)
                if name in self._spec.flows:
                    exit_terms.check_rate(term)
                if (term := self._stages.register_rate(name, term)) != self._known[name]:
                    self._known[name] = term
                    changed.add(name)
        return {name: self._known[name] for name in self._places}
