"""An SBML model as the tables of a model file.

Each identifier keeps its meaning: that of a species is its concentration, unless SBML counts it as an amount.
"""

import math
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.messages import Message, say
from calibrate.exchange.expressions import expression
from calibrate.exchange.quantities import Quantity, Reaction, SbmlModel
from calibrate.exchange.trees import ONE, ZERO, Node, apply, name, number, product, quotient, total
from calibrate.model.symbolic.expressions import check_name
from calibrate.spec.series import PREDICTED_WORD

Tables = dict[str, Any]
_SECONDS = {"day": 86_400, "week": 7 * 86_400, "year": 365.25 * 86_400}


def _time_unit(model: Any, notes: list[Message]) -> Tables:
    key = model.getTimeUnits() or "time"
    units = list(definition.getListOfUnits()) if (definition := model.getUnitDefinition(key)) else []
    if len(units) == 1 and units[0].isSecond() and units[0].getExponentAsDouble() == 1:
        seconds = units[0].getMultiplier() * 10.0 ** units[0].getScale()
        for unit in (unit for unit in _SECONDS if math.isclose(seconds, _SECONDS[unit], rel_tol=0.002)):
            return {"time_unit": unit}
    notes.append(
        say(
            "Its unit of time is not stated as a day, a week or a year. The numbers are unchanged, and "
            "beside dated cases they count as days: set time_unit if they are not."
        )
    )
    return {}


def _is_allowed(key: str) -> bool:
    try:
        check_name(key)
    except InputError:
        return False
    return key != PREDICTED_WORD


class Conversion:
    def __init__(self, model: Any, notes: list[Message]) -> None:
        self.sbml = sbml = SbmlModel(model, notes)
        self._head = {
            "title": " ".join((model.getName() or model.getId()).split()),
            **_time_unit(model, notes),
        }
        self._notes, self.names = notes, dict[str, str]()
        for key in (*sbml.quantities, *sbml.reactions):
            self.name_anew(key)
        self._parameters: Tables = {}
        self._starts: dict[str, str] = {}
        self._drained = {
            key
            for reaction in sbml.reactions.values()
            for key, change in reaction.changes.items()
            if change.operator != "number" or change.leaf < 0
        }
        #: The state of each species whose amount is kept, since its compartment changes in size.
        self._amounts = {
            key: sbml.unused(f"{key}_amount")
            for key, quantity in sbml.quantities.items()
            if quantity.reacts and sbml.is_diluted(quantity)
        }

    def name_anew(self, key: str) -> None:
        self.names[key] = key if _is_allowed(key) else self.sbml.unused(f"{key}_")
        if self.names[key] != key:
            self._notes.append(
                say('"{name}" is a reserved name, so it became "{other}".', name=key, other=self.names[key])
            )

    def state_of(self, key: str) -> str:
        return self._amounts.get(key) or self.names[key]

    def in_model_terms(self, node: Node, at_start: bool = False) -> Node:
        """With `at_start`, its value at t = 0, in terms of parameters."""
        if node.operator == "rateOf":
            return self.in_model_terms(self.sbml.rate_of(node.arguments[0].leaf), at_start)
        if node.operator == "time":
            return ZERO if at_start else node
        if node.operator != "name":
            return node.mapped(lambda argument: self.in_model_terms(argument, at_start))
        if at_start:
            return name(self.start_of(node.leaf))
        reaction = self.sbml.reactions.get(node.leaf)
        size = self._cancelled_size(reaction) if reaction else None
        return product(name(self.names[node.leaf]), self.in_model_terms(size or ONE))

    def _start_formula(self, key: str) -> Node:
        if key in self.sbml.reactions:
            return self.in_model_terms(self.sbml.reactions[key].law, True)
        if (formula := self.sbml.quantities[key].rule or self.sbml.quantities[key].value) is None:
            raise InputError("it has no value. Give it one, or an initial assignment.", "missing", key)
        return self.in_model_terms(formula, True)

    def start_of(self, key: str) -> str:
        """The parameter that has its value at t = 0."""
        if self.sbml.is_static(key):
            return self.names[key]
        if key not in self._starts:
            formula = self._start_formula(key)
            self._starts[key] = start = self.sbml.unused(f"{key}_start")
            with at(key):
                self._parameters[start] = expression(formula)
        return self._starts[key]

    def _per_extent(self, key: str) -> tuple[Node, Node]:
        """What the state of a species gains from a unit of reaction, as a fraction."""
        quantity = self.sbml.quantities[key]
        return quantity.conversion, ONE if key in self._amounts else quantity.size or ONE

    def _as_flow(self, reaction: Reaction) -> tuple[dict[str, str], Node, Node] | None:
        """If as many leave one species as enter another: the two ends, and its rate over the law's.

        Of several products, all but one must be such as no reaction drains: those that count cases.
        """
        changes = reaction.changes
        if any(change.operator != "number" for change in changes.values()):
            return None
        origins, targets = ([key for key in changes if sign * changes[key].leaf > 0] for sign in (-1, 1))
        targets = [key for key in targets if key in self._drained] or targets[:1]
        scales = {(abs(changes[key].leaf), *self._per_extent(key)) for key in (*origins, *targets)}
        if len(origins) > 1 or len(targets) > 1 or len(scales) != 1:
            return None
        if origins and self.sbml.first_value(origins[0]) < 0:  # a flow cannot drain it
            return None
        ((count, conversion, size),) = scales
        ends = {end: keys[0] for end, keys in (("from", origins), ("to", targets)) if keys}
        return ends, product(number(count), conversion), size

    def _cancelled_size(self, reaction: Reaction) -> Node | None:
        """Where the flow has the reaction's own rate, and so takes its name: 1, or a size that is 1."""
        if (flow := self._as_flow(reaction)) is None or flow[1] != ONE:
            return None
        quantity = Quantity(value=ONE) if flow[2] == ONE else self.sbml.quantities[flow[2].leaf]
        return flow[2] if (quantity.rule or quantity.value) == ONE else None

    def _text(self, node: Node) -> str | float:
        return expression(self.in_model_terms(node))

    def _add_reaction(
        self, key: str, reaction: Reaction, tables: Tables, terms: dict[str, list[Node]]
    ) -> None:
        flow, rate, flow_name = self._as_flow(reaction), reaction.law, self.names[key]
        if self._cancelled_size(reaction) is None:
            tables["define"][flow_name], rate = self._text(rate), name(key)
            flow_name = self.sbml.unused(f"{key}_flow")
        if flow is not None:
            ends = {end: self.state_of(species) for end, species in flow[0].items()}
            per_state = quotient(product(flow[1], rate), flow[2])
            tables["flows"][flow_name] = ends | {"rate": self._text(per_state)}
        for species, change in reaction.changes.items():
            if flow is None or species not in flow[0].values():
                is_loss = change.operator == "number" and change.leaf < 0
                count, (conversion, size) = (
                    number(-change.leaf) if is_loss else change,
                    self._per_extent(species),
                )
                term = quotient(*map(self.in_model_terms, (product(count, conversion, name(key)), size)))
                terms.setdefault(species, []).append(apply("minus", term) if is_loss else term)

    def _parameter(self, key: str, quantity: Quantity) -> Any:
        details = {
            "value": expression(self._start_formula(key)),
            "unit": quantity.unit,
            "about": quantity.about,
        }
        given = {field: entry for field, entry in details.items() if entry != ""}
        return given if len(given) > 1 else given["value"]

    def _add_quantity(self, key: str, quantity: Quantity, tables: Tables) -> None:
        """All but the initial value of a state."""
        if self.sbml.is_static(key):
            tables["parameters"][self.names[key]] = self._parameter(key, quantity)
        elif quantity.rule is not None:
            tables["define"][self.names[key]] = self._text(quantity.rule)
        elif quantity.size is not None and self.sbml.is_diluted(quantity):
            amount = name(self._amounts[key]) if key in self._amounts else self._first_amount(key)
            tables["define"][self.names[key]] = expression(
                apply("divide", amount, self.in_model_terms(quantity.size))
            )
        if not self.sbml.is_static(key) and quantity.rule is None and (quantity.reacts or quantity.rate):
            tables["states"][self.state_of(key)] = key
            tables["about"] |= {self.state_of(key): quantity.about} if quantity.about else {}

    def _first_amount(self, key: str) -> Node:
        return self.in_model_terms(product(name(key), self.sbml.quantities[key].size or ONE), True)

    def _initial_values(self, states: dict[str, str]) -> Tables:
        """A plain number gets a parameter, so that it can be estimated. So does one that others rest on."""
        formulas = {key: self._start_formula(key) for key in states.values()}
        formulas |= {key: self._first_amount(key) for key in self._amounts}
        values = {}
        for state, key in states.items():
            is_named = key in self._starts or not self.sbml.quantities[key].is_assigned
            with at(key):
                has_parameter = is_named and key not in self._amounts
                values[state] = self.start_of(key) if has_parameter else expression(formulas[key])
        return values

    def tables(self) -> Tables:
        tables: Tables = {
            key: {} for key in ("parameters", "states", "define", "flows", "equations", "about")
        }
        terms = {
            key: [self.in_model_terms(quantity.rate)]
            for key, quantity in self.sbml.quantities.items()
            if quantity.rate
        }
        for key, quantity in self.sbml.quantities.items():
            with at(key):
                self._add_quantity(key, quantity, tables)
        for key, reaction in self.sbml.reactions.items():
            with at(key):
                self._add_reaction(key, reaction, tables, terms)
        for key, parts in terms.items():
            with at(key):
                tables["equations"][self.state_of(key)] = expression(total(*parts))
        tables["states"] = self._initial_values(tables["states"])
        if not tables["states"]:
            tables["states"] = {(state := self.sbml.unused("placeholder")): 0}
            tables["about"] = {state: "a model file needs a state, and the SBML model has none"}
        tables["parameters"] |= self._parameters
        return self._head | tables
