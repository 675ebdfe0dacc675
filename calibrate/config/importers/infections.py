"""Which flows of an imported model are new infections. SBML does not say, and R0 depends on it."""

from collections.abc import Sequence
from typing import Any

import sympy

from calibrate.config.importers.expressions import expression
from calibrate.config.importers.sbml import Conversion, Tables
from calibrate.config.importers.trees import from_sympy, name
from calibrate.core.errors import InputError, listing, suggestion
from calibrate.core.messages import Message, say
from calibrate.model.expressions import ZERO, Expr, names_in, parse, symbol
from calibrate.model.model import OdeModel
from calibrate.model.sharing import Shared

#: Of the annotation in which `calibrate export` keeps what SBML has no place for.
NAMESPACE = "urn:epicalibrate:model:1"


def annotated(model: Any) -> dict[str, str]:
    """The attributes of that annotation, if the model has it."""
    annotation = model.getAnnotation()
    for child in map(annotation.getChild, range(annotation.getNumChildren())) if annotation else ():
        if child.getURI() == NAMESPACE:
            return {
                child.getAttrName(index): child.getAttrValue(index)
                for index in range(child.getAttributesLength())
            }
    return {}


def as_annotated(tables: Tables, annotation: dict[str, str]) -> Tables:
    """The names in it are checked with the rest of the model file."""
    lists = {key: annotation[key].split() for key in ("infected", "host") if key in annotation}
    infections = annotation.get("infections", "").split()
    if lost := [key for key in infections if key not in tables["flows"]]:
        raise InputError(
            say(
                'its annotation has the infection "{name}", which is no flow. Give --infected.', name=lost[0]
            ),
            "conflict",
        )
    flows = {
        key: _marked(flow, key in infections, lists.get("infected", []))
        for key, flow in tables["flows"].items()
    }
    disease_free = dict(pair.partition("=")[::2] for pair in annotation.get("diseaseFree", "").split())
    return tables | lists | {"flows": flows, "disease_free": disease_free}


def _marked(flow: Tables, infects: bool, infected: Sequence[str]) -> Tables:
    enters = flow.get("to") in infected and flow.get("from") not in infected
    return flow | {"infects": infects} if infects or enters else flow


def _text(term: Expr) -> str | float:
    def leaf(part: Expr) -> Any:
        if isinstance(part, Shared):
            return from_sympy(part.body, leaf)
        return name(part.name) if part.is_Symbol else None

    return expression(from_sympy(term, leaf))


def _is_loss(term: Expr) -> bool:
    return bool(term.could_extract_minus_sign()) and not term.is_Add


class _Infections:
    def __init__(self, model: OdeModel, tables: Tables, infected: list[str]) -> None:
        self._model, self._infected = model.declared or model, infected
        self._meanings = {symbol(key): meaning for key, meaning in self._model.definitions.items()}
        self.terms = {state: self._terms(state, tables["equations"].get(state, 0)) for state in infected}
        self._losses = [flow.rate for flow in self._model.flows.values() if flow.origin in infected]
        self._losses += [
            -self._in_full(term) for terms in self.terms.values() for term in terms if _is_loss(term)
        ]

    def _in_full(self, term: Expr) -> Expr:
        return term.xreplace(self._meanings)

    def _multiplied_out(self, term: Expr) -> list[Expr]:
        """Only over sums that hold a state, so that a factor such as 1 - efficacy stays whole."""
        if term.is_Add:
            return [part for addend in term.args for part in self._multiplied_out(addend)]
        for factor in term.args if term.is_Mul else ():
            if factor.is_Add and names_in(factor) & set(self._model.states):
                return [
                    part for addend in factor.args for part in self._multiplied_out(term / factor * addend)
                ]
        return [term]

    def _terms(self, state: str, text: str | float) -> list[Expr]:
        """As they were written, if that shows a way out of the state; and else as in (β S - γ) I."""
        written = parse(text, {key: symbol(key) for key in self._model.scope()})
        terms = [term for term in sympy.Add.make_args(written) if term != 0]
        has_way_out = any(flow.origin == state for flow in self._model.flows.values())
        return (
            terms
            if has_way_out or any(map(_is_loss, terms))
            else self._multiplied_out(self._in_full(written))
        )

    def _continues(self, gain: Expr, loss: Expr) -> bool:
        """Whether the gain is a share of what leaves an infected state, as p σ E is of (σ + μ) E."""
        states = set(self._model.states)
        if names_in(share := gain / loss) & states:
            return False
        return bool((names_in(gain) & names_in(loss)) - states) or bool(share.is_number and 0 < share <= 1)

    def is_infection(self, rate: Expr, origin: str | None = None) -> bool:
        """It ends when nobody is infected, and does not come from an infected state."""
        rate = self._in_full(rate)
        if origin in self._infected or _is_loss(rate) or rate == 0:
            return False
        if rate.xreplace({symbol(state): ZERO for state in self._infected}) != 0:
            return False
        return origin is not None or not any(self._continues(rate, loss) for loss in self._losses)


def _states(asked: Sequence[str], conversion: Conversion, model: OdeModel) -> list[str]:
    states = [conversion.state_of(key) if key in conversion.sbml.quantities else key for key in asked]
    for key, state in zip(asked, states, strict=True):
        if state not in model.states:
            raise InputError(
                say('"{state}" is not a state. {hint}', state=key, hint=suggestion(key, model.states)),
                "unknown-name",
                "--infected",
            )
    return list(dict.fromkeys(states))


def with_infections(
    tables: Tables, model: OdeModel, conversion: Conversion, asked: Sequence[str], notes: list[Message]
) -> Tables:
    """`model` is that of `tables`. A term of an equation that is an infection becomes a flow."""
    infected = _states(asked, conversion, model)
    judge, declared = _Infections(model, tables, infected), model.declared or model
    flows, equations = {}, dict(tables["equations"])
    for key, flow in declared.flows.items():
        infects = flow.target in infected and judge.is_infection(flow.rate, flow.origin)
        flows[key] = _marked(tables["flows"][key], infects, infected)
    for state, terms in judge.terms.items():
        if gains := [term for term in terms if judge.is_infection(term)]:
            new = {"to": state, "rate": _text(sympy.Add(*gains)), "infects": True}
            flows[conversion.sbml.unused(f"infection_{state}")] = new
            equations[state] = _text(sympy.Add(*(term for term in terms if term not in gains)))
    if not (infections := {key: flow for key, flow in flows.items() if flow.get("infects")}):
        raise InputError(
            say(
                "no reaction or term that fills {names} is a new infection: none stops when they are all "
                "empty. Name every infected compartment, those of a vector too.",
                names=listing(infected),
            ),
            "invalid-value",
            "--infected",
        )
    shown = "; ".join(f"{key} = {flow['rate']}" for key, flow in infections.items())
    notes.append(say("R0 takes these as the new infections: {flows}. Check that they are.", flows=shown))
    if len({flow["to"] for flow in infections.values()}) > 1:
        notes.append(say("If some of the infected are vectors, list the others as host in the model file."))
    return tables | {"infected": infected, "flows": flows, "equations": equations}
