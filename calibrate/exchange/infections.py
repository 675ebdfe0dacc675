"""This module finds which flows of an imported model are new infections, which R0 needs and SBML omits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from calibrate.analysis.next_generation import drop_zero_guards
from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.messages import name_option
from calibrate.exchange.annotation import mark_flow
from calibrate.exchange.expressions import write_expression
from calibrate.exchange.files import Tables
from calibrate.exchange.sbml import Conversion
from calibrate.exchange.trees import convert_sympy, name
from calibrate.ingest.notes import Notes
from calibrate.model.declared import DeclaredModel
from calibrate.model.defined import find_fixed_values
from calibrate.model.disease_free import DiseaseFreeState
from calibrate.model.roles import StateRoles
from calibrate.model.symbolic.expressions import ZERO, Expr, collect_names, parse, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.sharing import Shared


def _write(term: Expr) -> str | float:
    """Return a sympy expression as a model file has it, with its shared parts written out."""

    def leaf(part: Expr) -> Any:
        if isinstance(part, Shared):
            return convert_sympy(part.body, leaf)
        return name(part.name) if part.is_Symbol else None

    return write_expression(convert_sympy(term, leaf))


def _is_loss(term: Expr) -> bool:
    """Return whether a term of an equation is a single product with a minus sign."""
    return bool(term.could_extract_minus_sign()) and not term.is_Add


@dataclass(frozen=True)
class _Term:
    """A term is a flow into the infected state `target`, or one term of that state's equation.

    `written` is the term as the model has it. Expanded, it equals `rest` minus `losses`, which are linear in
    the infected states. `has_gain` says that a part of it is positive and vanishes when nobody is infected. A
    term that is a flow has that flow's name and `origin`.
    """

    target: str
    written: Expr
    rest: Expr
    losses: Expr
    has_gain: bool
    flow: str | None = None
    origin: str | None = None


class _Classifier:
    """The classifier sorts the `terms` that change the infected states into new infections and others."""

    def __init__(self, model: DeclaredModel, tables: Tables, infected: list[str]) -> None:
        self._infected = infected
        self._states, self._values = set(model.states), find_fixed_values(model, []) | {"t": 0.0}
        self._meanings = {symbol(key): meaning for key, meaning in model.definitions.items()}
        scope = {key: symbol(key) for key in model.build_scope()}
        self.terms = [
            self._split_term(state, term)
            for state in infected
            for term in sympy.Add.make_args(parse(tables["equations"].get(state, 0), scope))
        ]
        self.terms += [
            self._split_term(flow.target, flow.rate, key, flow.origin)
            for key, flow in model.flows.items()
            if flow.target in infected and flow.origin not in infected
        ]
        self._losses = [self._expand(flow.rate) for flow in model.flows.values() if flow.origin in infected]
        self._losses += [term.losses - (0 if term.has_gain else term.rest) for term in self.terms]

    def _expand(self, term: Expr) -> Expr:
        """Return a term with its definitions written out, in the form that it has while some are infected."""
        return drop_zero_guards(term.xreplace(self._meanings), self._infected)

    def _multiply_out(self, term: Expr) -> list[Expr]:
        """Return the addends of a term, with its products multiplied out.

        Only sums that hold a state are multiplied out, so that a factor such as 1 - efficacy stays whole.
        """
        if isinstance(term, Shared):
            return self._multiply_out(term.body)
        if term.is_Add and collect_names(term) & self._states:
            return [part for addend in term.args for part in self._multiply_out(addend)]
        for index, factor in enumerate(term.args if term.is_Mul else ()):
            if factor.is_Add and collect_names(factor) & self._states:
                others = sympy.Mul(*term.args[:index], *term.args[index + 1 :])
                return [part for addend in factor.args for part in self._multiply_out(others * addend)]
        return [term]

    def _is_linear(self, term: Expr) -> bool:
        """Return whether the term is a sum of rates times infected states."""
        used = collect_names(term) & self._states
        return used <= set(self._infected) and not any(
            collect_names(term.diff(symbol(x))) & used for x in used
        )

    def _split_term(
        self, target: str, written: Expr, flow: str | None = None, origin: str | None = None
    ) -> _Term:
        """Return a term of the state `target`, with its linear losses set apart from the rest."""
        parts = self._multiply_out(whole := self._expand(written))
        losses = [part for part in parts if _is_loss(part) and self._is_linear(part)]
        rest = sympy.Add(*(part for part in parts if part not in losses)) if losses else whole
        nobody = {symbol(state): ZERO for state in self._infected}
        has_gain = any(part != 0 and not _is_loss(part) and part.xreplace(nobody) == 0 for part in parts)
        return _Term(target, written, rest, -sympy.Add(*losses), has_gain, flow, origin)

    def _is_contact(self, term: _Term) -> bool:
        """Return whether a gain comes from contact between the infected and the uninfected.

        It does if it flows from an uninfected state. It also does if it multiplies states, unless it is a
        share of what an infected state loses.
        """
        is_passed_on = any(
            not collect_names(term.rest / loss) & self._states for loss in self._losses if loss != 0
        )
        return term.origin is not None or not (self._is_linear(term.rest) or is_passed_on)

    def _outgrows_its_source(self, term: _Term) -> bool:
        """Return whether a gain feeds its own state or exceeds what leaves its source, at the defaults."""
        for source in collect_names(term.rest) & set(self._infected):
            rates = Formula([rate.diff(symbol(source)) for rate in (term.rest, sympy.Add(*self._losses))])
            gained, lost = rates(self._values | dict.fromkeys(self._states, 0.0))
            if source == term.target or gained > lost * (1 + 1e-9):
                return True
        return False

    def find_infections(self) -> list[_Term]:
        """Return the terms that are new infections.

        Linear terms count only in a model without contacts, such as a linearised one.
        """
        gains = [term for term in self.terms if term.has_gain]
        if not (contacts := list(filter(self._is_contact, gains))):
            return list(filter(self._outgrows_its_source, gains))
        # A discount lessens a contact term, as the second term of β S I - ε β S I does.
        discounts = [
            term
            for term in self.terms
            if not term.has_gain
            and term.flow is None
            and not self._is_linear(term.rest)
            and any(
                contact.target == term.target and not collect_names(term.rest / contact.rest) & self._states
                for contact in contacts
            )
        ]
        return contacts + discounts


def _make_infection_flows(
    tables: Tables, classifier: _Classifier, chosen: list[_Term], conversion: Conversion
) -> Tables:
    """Return the tables with the `chosen` terms as flows that are marked as infections.

    An infection within an equation, or within a reversible reaction, becomes a flow of its own.
    """
    flows, equations, definitions = (dict(tables[key]) for key in ("flows", "equations", "define"))
    infected = list(dict.fromkeys(term.target for term in classifier.terms))
    claim_name = conversion.sbml.claim_name
    for term in classifier.terms:
        if term.flow is not None and term in chosen and term.losses != 0:
            definitions[term.flow] = (flow := flows.pop(term.flow))["rate"]
            back = {"from": term.target} | ({"to": term.origin} if term.origin else {})
            flows[claim_name(f"{term.flow}_forward")] = flow | {"rate": _write(term.rest), "infects": True}
            flows[claim_name(f"{term.flow}_reverse")] = back | {"rate": _write(term.losses)}
        elif term.flow is not None:
            flows[term.flow] = mark_flow(flows[term.flow], term in chosen, infected)
    for state in infected:
        terms = [term for term in classifier.terms if term.target == state and term.flow is None]
        if gains := [term.rest if term.losses != 0 else term.written for term in terms if term in chosen]:
            flows[claim_name(f"infection_{state}")] = {
                "to": state,
                "rate": _write(sympy.Add(*gains)),
                "infects": True,
            }
            equations[state] = _write(
                sympy.Add(*(-term.losses if term in chosen else term.written for term in terms))
            )
    return tables | {"infected": infected, "define": definitions, "flows": flows, "equations": equations}


def _find_states(asked: Sequence[str], conversion: Conversion, model: DeclaredModel) -> list[str]:
    """Return the states that the user's identifiers name, each once. Raise for one that is no state."""
    states = [conversion.name_state(key) if key in conversion.sbml.quantities else key for key in asked]
    for key, state in zip(asked, states, strict=True):
        if state not in model.states:
            raise InputError(
                '"{state}" is not a state. {hint}',
                "unknown-name",
                name_option("infected"),
                state=key,
                hint=suggest_name(key, model.states),
            )
    return list(dict.fromkeys(states))


def _check_all_named(model: DeclaredModel, infected: list[str]) -> None:
    """Raise if infection passes through a state that is not among `infected`."""
    if unlisted := StateRoles(model, infected).unlisted_infected:
        raise InputError(
            "infection also passes through {names}, and R0 would be wrong without that. Say "
            "{option:infected={all}}.",
            "missing",
            name_option("infected"),
            names=quote_names(unlisted),
            all=",".join([*infected, *unlisted]),
        )


def add_disease_free(tables: Tables, model: DeclaredModel, notes: Notes) -> Tables:
    """Return `tables` with the disease-free equilibrium of their `model`, where that is not its start.

    A published model's R0 is taken at that equilibrium, with any vaccination that the model has.
    """
    derivation = DiseaseFreeState(model)
    start = derivation.return_to_susceptible()
    state = start | derivation.solve_equilibrium(start)
    free = {key: value for key, value in state.items() if key not in model.infected}
    values = {**find_fixed_values(model, []), "t": 0.0}
    starts = Formula([model.initial[key] for key in free])(values)
    if np.allclose(Formula(list(free.values()))(values), starts, rtol=1e-9, atol=0):
        return tables
    stated = {key: _write(value) for key, value in free.items() if value != model.initial[key]}
    notes.say(
        "R0 is taken at the disease-free equilibrium, which is in [disease_free]: {values}.",
        values="; ".join(f"{key} = {text}" for key, text in stated.items()),
    )
    return tables | {"disease_free": stated}


def mark_infections(
    tables: Tables, model: DeclaredModel, conversion: Conversion, asked: Sequence[str], notes: Notes
) -> Tables:
    """Return `tables` with the infected states that the user `asked` for, and their new infections marked.

    `model` is the model of `tables`. Notes list the terms that were taken for infections, and the others.
    """
    infected = _find_states(asked, conversion, model)
    _check_all_named(model, infected)
    classifier = _Classifier(model, tables, infected)
    if not (chosen := classifier.find_infections()):
        raise InputError(
            "nothing that fills {names} looks like a new infection. Name every infected compartment, those "
            "of a vector too; or leave out {option:infected}, and mark the flows in the model file.",
            "invalid-value",
            name_option("infected"),
            names=quote_names(infected),
        )

    def list_terms(terms: list[_Term]) -> str:
        return "; ".join(
            f"{term.target}: {_write(term.rest if term.flow or term.losses != 0 else term.written)}"
            for term in terms
        )

    notes.say("R0 takes these as the new infections: {flows}. Check that they are.", flows=list_terms(chosen))
    if others := [term for term in classifier.terms if term.has_gain and term not in chosen]:
        notes.say(
            "R0 takes these as progression or shedding, and not as new infections: {flows}.",
            flows=list_terms(others),
        )
    if len({term.target for term in chosen}) > 1:
        notes.say(
            "If some of the infected are vectors, list the others under the key host in the model file."
        )
    return _make_infection_flows(tables, classifier, chosen, conversion)
