"""Which flows of an imported model are new infections. SBML does not say, and R0 depends on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from calibrate.analysis.next_generation import while_infected
from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.messages import Message, name_option, say
from calibrate.exchange.annotation import marked
from calibrate.exchange.expressions import expression
from calibrate.exchange.sbml import Conversion, Tables
from calibrate.exchange.trees import from_sympy, name
from calibrate.model.defined import as_declared, fixed_values
from calibrate.model.disease_free import DiseaseFreeState
from calibrate.model.model import OdeModel
from calibrate.model.roles import StateRoles
from calibrate.model.symbolic.expressions import ZERO, Expr, names_in, parse, symbol
from calibrate.model.symbolic.formula import Formula
from calibrate.model.symbolic.sharing import Shared


def _text(term: Expr) -> str | float:
    def leaf(part: Expr) -> Any:
        if isinstance(part, Shared):
            return from_sympy(part.body, leaf)
        return name(part.name) if part.is_Symbol else None

    return expression(from_sympy(term, leaf))


def _is_loss(term: Expr) -> bool:
    return bool(term.could_extract_minus_sign()) and not term.is_Add


@dataclass(frozen=True)
class _Term:
    """A flow into an infected state, or a term of its equation: `rest` less the plain `losses` within it."""

    target: str
    written: Expr
    rest: Expr
    losses: Expr
    has_gain: bool
    flow: str | None = None
    origin: str | None = None


class _Infections:
    def __init__(self, model: OdeModel, tables: Tables, infected: list[str]) -> None:
        self._model, self._infected = (declared := as_declared(model)), infected
        self._states, self._values = set(declared.states), fixed_values(model, []) | {"t": 0.0}
        self._meanings = {symbol(key): meaning for key, meaning in declared.definitions.items()}
        scope = {key: symbol(key) for key in declared.scope()}
        self.terms = [
            self._term(state, term)
            for state in infected
            for term in sympy.Add.make_args(parse(tables["equations"].get(state, 0), scope))
        ]
        self.terms += [
            self._term(flow.target, flow.rate, key, flow.origin)
            for key, flow in declared.flows.items()
            if flow.target in infected and flow.origin not in infected
        ]
        self._losses = [
            self._in_full(flow.rate) for flow in declared.flows.values() if flow.origin in infected
        ]
        self._losses += [term.losses - (0 if term.has_gain else term.rest) for term in self.terms]

    def _in_full(self, term: Expr) -> Expr:
        return while_infected(term.xreplace(self._meanings), self._infected)

    def _multiplied_out(self, term: Expr) -> list[Expr]:
        """Only over sums that hold a state, so that a factor such as 1 - efficacy stays whole."""
        if isinstance(term, Shared):
            return self._multiplied_out(term.body)
        if term.is_Add and names_in(term) & self._states:
            return [part for addend in term.args for part in self._multiplied_out(addend)]
        for index, factor in enumerate(term.args if term.is_Mul else ()):
            if factor.is_Add and names_in(factor) & self._states:
                others = sympy.Mul(*term.args[:index], *term.args[index + 1 :])
                return [part for addend in factor.args for part in self._multiplied_out(others * addend)]
        return [term]

    def _is_linear(self, term: Expr) -> bool:
        """Whether it is a sum of rates times infected states."""
        used = names_in(term) & self._states
        return used <= set(self._infected) and not any(names_in(term.diff(symbol(x))) & used for x in used)

    def _term(self, target: str, written: Expr, flow: str | None = None, origin: str | None = None) -> _Term:
        parts = self._multiplied_out(whole := self._in_full(written))
        losses = [part for part in parts if _is_loss(part) and self._is_linear(part)]
        rest = sympy.Add(*(part for part in parts if part not in losses)) if losses else whole
        nobody = {symbol(state): ZERO for state in self._infected}
        has_gain = any(part != 0 and not _is_loss(part) and part.xreplace(nobody) == 0 for part in parts)
        return _Term(target, written, rest, -sympy.Add(*losses), has_gain, flow, origin)

    def _is_contact(self, term: _Term) -> bool:
        """It takes from the uninfected, or multiplies states, and is no share of a loss of the infected."""
        is_passed_on = any(
            not names_in(term.rest / loss) & self._states for loss in self._losses if loss != 0
        )
        return term.origin is not None or not (self._is_linear(term.rest) or is_passed_on)

    def _outgrows_its_source(self, term: _Term) -> bool:
        """Whether it adds more than leaves the states that drive it, at the default values."""
        for source in names_in(term.rest) & set(self._infected):
            rates = Formula([rate.diff(symbol(source)) for rate in (term.rest, sympy.Add(*self._losses))])
            gained, lost = rates(self._values | dict.fromkeys(self._states, 0.0))
            if source == term.target or gained > lost * (1 + 1e-9):
                return True
        return False

    def chosen(self) -> list[_Term]:
        """Only a model without contacts, such as a linearised one, has infections that are linear."""
        gains = [term for term in self.terms if term.has_gain]
        if not (contacts := list(filter(self._is_contact, gains))):
            return list(filter(self._outgrows_its_source, gains))
        # As the second of β S I - ε β S I.
        discounts = [
            term
            for term in self.terms
            if not term.has_gain
            and term.flow is None
            and not self._is_linear(term.rest)
            and any(
                contact.target == term.target and not names_in(term.rest / contact.rest) & self._states
                for contact in contacts
            )
        ]
        return contacts + discounts


def _with_flows(tables: Tables, judge: _Infections, chosen: list[_Term], conversion: Conversion) -> Tables:
    """An infection within an equation, or within a reversible reaction, becomes a flow of its own."""
    flows, equations, definitions = (dict(tables[key]) for key in ("flows", "equations", "define"))
    infected, unused = list(dict.fromkeys(term.target for term in judge.terms)), conversion.sbml.unused
    for term in judge.terms:
        if term.flow is not None and term in chosen and term.losses != 0:
            definitions[term.flow] = (flow := flows.pop(term.flow))["rate"]
            back = {"from": term.target} | ({"to": term.origin} if term.origin else {})
            flows[unused(f"{term.flow}_forward")] = flow | {"rate": _text(term.rest), "infects": True}
            flows[unused(f"{term.flow}_reverse")] = back | {"rate": _text(term.losses)}
        elif term.flow is not None:
            flows[term.flow] = marked(flows[term.flow], term in chosen, infected)
    for state in infected:
        terms = [term for term in judge.terms if term.target == state and term.flow is None]
        if gains := [term.rest if term.losses != 0 else term.written for term in terms if term in chosen]:
            flows[unused(f"infection_{state}")] = {
                "to": state,
                "rate": _text(sympy.Add(*gains)),
                "infects": True,
            }
            equations[state] = _text(
                sympy.Add(*(-term.losses if term in chosen else term.written for term in terms))
            )
    return tables | {"infected": infected, "define": definitions, "flows": flows, "equations": equations}


def _states(asked: Sequence[str], conversion: Conversion, model: OdeModel) -> list[str]:
    states = [conversion.state_of(key) if key in conversion.sbml.quantities else key for key in asked]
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


def _check_all_named(model: OdeModel, infected: list[str]) -> None:
    if unlisted := StateRoles(as_declared(model), infected).unlisted_infected:
        raise InputError(
            "infection also passes through {names}, and R0 would be wrong without that. Say "
            "{option:infected={all}}.",
            "missing",
            name_option("infected"),
            names=quote_names(unlisted),
            all=",".join([*infected, *unlisted]),
        )


def with_disease_free(tables: Tables, model: OdeModel, notes: list[Message]) -> Tables:
    """Return `tables` with the disease-free equilibrium of their `model`, where that is not its start.

    A published model's R0 is taken at that equilibrium, with any vaccination that the model has.
    """
    declared = as_declared(model)
    derivation = DiseaseFreeState(declared)
    start = derivation.return_to_susceptible()
    state = start | derivation.solve_equilibrium(start)
    free = {key: value for key, value in state.items() if key not in declared.infected}
    values = {**fixed_values(model, []), "t": 0.0}
    starts = Formula([declared.initial[key] for key in free])(values)
    if np.allclose(Formula(list(free.values()))(values), starts, rtol=1e-9, atol=0):
        return tables
    stated = {key: _text(value) for key, value in free.items() if value != declared.initial[key]}
    notes.append(
        say(
            "R0 is taken at the disease-free equilibrium, which is in [disease_free]: {values}.",
            values="; ".join(f"{key} = {text}" for key, text in stated.items()),
        )
    )
    return tables | {"disease_free": stated}


def with_infections(
    tables: Tables, model: OdeModel, conversion: Conversion, asked: Sequence[str], notes: list[Message]
) -> Tables:
    """`model` is that of `tables`."""
    infected = _states(asked, conversion, model)
    _check_all_named(model, infected)
    judge = _Infections(model, tables, infected)
    if not (chosen := judge.chosen()):
        raise InputError(
            "nothing that fills {names} looks like a new infection. Name every infected compartment, those "
            "of a vector too; or leave out {option:infected}, and mark the flows in the model file.",
            "invalid-value",
            name_option("infected"),
            names=quote_names(infected),
        )

    def shown(terms: list[_Term]) -> str:
        return "; ".join(
            f"{term.target}: {_text(term.rest if term.flow or term.losses != 0 else term.written)}"
            for term in terms
        )

    notes.append(
        say("R0 takes these as the new infections: {flows}. Check that they are.", flows=shown(chosen))
    )
    if others := [term for term in judge.terms if term.has_gain and term not in chosen]:
        notes.append(say("It takes these as progression or shedding: {flows}.", flows=shown(others)))
    if len({term.target for term in chosen}) > 1:
        notes.append(say("If some of the infected are vectors, list the others as host in the model file."))
    return _with_flows(tables, judge, chosen, conversion)
