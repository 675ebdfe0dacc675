"""An SBML model is converted here to the tables of a model file.

Each identifier keeps its meaning: a species stands for its concentration, unless SBML counts it as an amount.
"""

import math
from dataclasses import dataclass
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.language import Language
from calibrate.exchange.expressions import write_expression
from calibrate.exchange.files import Tables
from calibrate.exchange.quantities import Quantity, Reaction, SbmlModel
from calibrate.exchange.trees import ONE, ZERO, Node, apply, name, number, product, quotient, total
from calibrate.ingest.notes import Notes
from calibrate.model.symbolic.expressions import check_name
from calibrate.spec.series import PREDICTED_WORD

_SECONDS = {"day": 86_400, "week": 7 * 86_400, "year": 365.25 * 86_400}


def _read_time_unit(model: Any, notes: Notes) -> Tables:
    """Return the key `time_unit` if the model counts in days, weeks or years. Otherwise add a note."""
    key = model.getTimeUnits() or "time"
    units = list(definition.getListOfUnits()) if (definition := model.getUnitDefinition(key)) else []
    if len(units) == 1 and units[0].isSecond() and units[0].getExponentAsDouble() == 1:
        seconds = units[0].getMultiplier() * 10.0 ** units[0].getScale()
        for unit in (unit for unit in _SECONDS if math.isclose(seconds, _SECONDS[unit], rel_tol=0.002)):
            return {"time_unit": unit}
    notes.say(
        "The model's unit of time is not stated as a day, a week or a year. Its numbers are unchanged, and "
        "count as days when it is fitted to dated cases. Set time_unit if they are not days."
    )
    return {}


def _is_allowed(key: str) -> bool:
    """Return whether a model file and its config can use the identifier as a name."""
    try:
        check_name(key)
    except InputError:
        return False
    return key != PREDICTED_WORD


@dataclass(frozen=True)
class _Flow:
    """A reaction can be written as a flow between its `ends`, which are species under "from" and "to".

    The flow's rate is the kinetic law times `factor`, divided by `size`.
    """

    ends: dict[str, str]
    factor: Node
    size: Node


class Conversion:
    """A conversion turns the quantities and reactions of one SBML model into the entries of a model file.

    `names` maps each SBML identifier to its name in the model file. A PEtab problem may add quantities and
    values to `sbml` before `make_tables` is called.
    """

    def __init__(self, model: Any, notes: Notes, language: Language) -> None:
        self.sbml = sbml = SbmlModel(model, notes)
        self._head = {
            "title": " ".join((model.getName() or model.getId()).split()),
            **_read_time_unit(model, notes),
        }
        self._notes, self._language, self.names = notes, language, dict[str, str]()
        for key in (*sbml.quantities, *sbml.reactions):
            self.add_name(key)
        self._parameters: Tables = {}
        self._starts: dict[str, str] = {}
        self._drained = {
            key
            for reaction in sbml.reactions.values()
            for key, change in reaction.changes.items()
            if change.operator != "number" or change.leaf < 0
        }
        # A species in a compartment that changes in size has a state for its amount, under this name.
        self._amounts = {
            key: sbml.claim_name(f"{key}_amount")
            for key, quantity in sbml.quantities.items()
            if quantity.reacts and sbml.is_diluted(quantity)
        }

    def add_name(self, key: str) -> None:
        """Give an identifier its name in the model file, which differs only if it is a reserved name."""
        self.names[key] = key if _is_allowed(key) else self.sbml.claim_name(f"{key}_")
        if self.names[key] != key:
            self._notes.say(
                '"{name}" is a reserved name, so it became "{other}".', name=key, other=self.names[key]
            )

    def name_state(self, key: str) -> str:
        """Return the name of the state that holds a species, or a quantity with a rate rule."""
        return self._amounts.get(key) or self.names[key]

    def convert(self, node: Node, at_start: bool = False) -> Node:
        """Return an SBML formula in the model file's names.

        With `at_start`, return its value at t = 0 in terms of parameters.
        """
        if node.operator == "rateOf":
            return self.convert(self.sbml.differentiate(node.arguments[0].leaf), at_start)
        if node.operator == "time":
            return ZERO if at_start else node
        if node.operator != "name":
            return node.map_arguments(lambda argument: self.convert(argument, at_start))
        if at_start:
            return name(self.name_start(node.leaf))
        reaction = self.sbml.reactions.get(node.leaf)
        size = self._find_cancelled_size(reaction) if reaction else None
        return product(name(self.names[node.leaf]), self.convert(size or ONE))

    def _convert_start(self, key: str) -> Node:
        """Return the value of a quantity or a kinetic law at t = 0, as a formula of parameters."""
        if key in self.sbml.reactions:
            return self.convert(self.sbml.reactions[key].law, True)
        if (formula := self.sbml.quantities[key].rule or self.sbml.quantities[key].value) is None:
            raise InputError("it has no value. Give it one, or an initial assignment.", "missing", key)
        return self.convert(formula, True)

    def name_start(self, key: str) -> str:
        """Return the parameter that holds a quantity's value at t = 0, and add it if it is new."""
        if self.sbml.is_static(key):
            return self.names[key]
        if key not in self._starts:
            formula = self._convert_start(key)
            self._starts[key] = start = self.sbml.claim_name(f"{key}_start")
            with at(key):
                self._parameters[start] = write_expression(formula)
        return self._starts[key]

    def _find_gain_per_extent(self, key: str) -> tuple[Node, Node]:
        """Return what a species' state gains from one unit of reaction, as a numerator and a denominator."""
        quantity = self.sbml.quantities[key]
        return quantity.conversion, ONE if key in self._amounts else quantity.size or ONE

    def _match_flow(self, reaction: Reaction) -> _Flow | None:
        """Return the reaction as a flow, or None unless as many leave one species as enter another.

        Either end may be missing. If there are several products, all but one must only count cases, which
        means that no reaction drains them.
        """
        changes = reaction.changes
        if any(change.operator != "number" for change in changes.values()):
            return None
        origins, targets = ([key for key in changes if sign * changes[key].leaf > 0] for sign in (-1, 1))
        targets = [key for key in targets if key in self._drained] or targets[:1]
        scales = {(abs(changes[key].leaf), *self._find_gain_per_extent(key)) for key in (*origins, *targets)}
        if len(origins) > 1 or len(targets) > 1 or len(scales) != 1:
            return None
        if origins and self.sbml.evaluate_at_start(origins[0]) < 0:  # a flow cannot drain it
            return None
        ((count, conversion, size),) = scales
        ends = {end: keys[0] for end, keys in (("from", origins), ("to", targets)) if keys}
        return _Flow(ends, product(number(count), conversion), size)

    def _find_cancelled_size(self, reaction: Reaction) -> Node | None:
        """Return the compartment's size, or 1, if the reaction is a flow whose rate equals its kinetic law.

        Such a flow takes the reaction's name. The result is None for any other reaction.
        """
        if (flow := self._match_flow(reaction)) is None or flow.factor != ONE:
            return None
        quantity = Quantity(value=ONE) if flow.size == ONE else self.sbml.quantities[flow.size.leaf]
        return flow.size if (quantity.rule or quantity.value) == ONE else None

    def _write(self, node: Node) -> str | float:
        """Return an SBML formula as the text of an expression in a model file."""
        return write_expression(self.convert(node))

    def _add_reaction(
        self, key: str, reaction: Reaction, tables: Tables, terms: dict[str, list[Node]]
    ) -> None:
        """Add a reaction to the definitions and the flows, and to the `terms` of the species' equations."""
        flow, rate, flow_name = self._match_flow(reaction), reaction.law, self.names[key]
        if self._find_cancelled_size(reaction) is None:
            tables["define"][flow_name], rate = self._write(rate), name(key)
            flow_name = self.sbml.claim_name(f"{key}_flow")
        if flow is not None:
            ends = {end: self.name_state(species) for end, species in flow.ends.items()}
            per_state = quotient(product(flow.factor, rate), flow.size)
            tables["flows"][flow_name] = ends | {"rate": self._write(per_state)}
        for species, change in reaction.changes.items():
            if flow is None or species not in flow.ends.values():
                is_loss = change.operator == "number" and change.leaf < 0
                count = number(-change.leaf) if is_loss else change
                conversion, size = self._find_gain_per_extent(species)
                term = quotient(*map(self.convert, (product(count, conversion, name(key)), size)))
                terms.setdefault(species, []).append(apply("minus", term) if is_loss else term)

    def _write_parameter(self, key: str, quantity: Quantity) -> Any:
        """Return a parameter's entry: its value, or a table if it also has a unit or a description."""
        details = {
            "value": write_expression(self._convert_start(key)),
            "unit": quantity.unit,
            "about": quantity.about,
        }
        given = {field: entry for field, entry in details.items() if entry != ""}
        return given if len(given) > 1 else given["value"]

    def _add_quantity(self, key: str, quantity: Quantity, tables: Tables) -> None:
        """Add a quantity to the parameters, the definitions or the states.

        A state holds the quantity's identifier, until `_write_initial_values` replaces that with its initial
        value.
        """
        if self.sbml.is_static(key):
            tables["parameters"][self.names[key]] = self._write_parameter(key, quantity)
        elif quantity.rule is not None:
            tables["define"][self.names[key]] = self._write(quantity.rule)
        elif quantity.size is not None and self.sbml.is_diluted(quantity):
            amount = name(self._amounts[key]) if key in self._amounts else self._convert_first_amount(key)
            tables["define"][self.names[key]] = write_expression(
                apply("divide", amount, self.convert(quantity.size))
            )
        if not self.sbml.is_static(key) and quantity.rule is None and (quantity.reacts or quantity.rate):
            tables["states"][self.name_state(key)] = key
            if quantity.about:
                tables["about"][self.name_state(key)] = quantity.about

    def _convert_first_amount(self, key: str) -> Node:
        """Return a species' initial amount: its concentration times the size of any compartment."""
        return self.convert(product(name(key), self.sbml.quantities[key].size or ONE), True)

    def _write_initial_values(self, states: dict[str, str]) -> Tables:
        """Return the initial value of each state, given the identifier of its quantity.

        A plain number gets a parameter, so that it can be estimated. So does a value that other values rest
        on.
        """
        formulas = {key: self._convert_start(key) for key in states.values()}
        formulas |= {key: self._convert_first_amount(key) for key in self._amounts}
        values = {}
        for state, key in states.items():
            is_named = key in self._starts or not self.sbml.quantities[key].is_assigned
            with at(key):
                has_parameter = is_named and key not in self._amounts
                values[state] = self.name_start(key) if has_parameter else write_expression(formulas[key])
        return values

    def make_tables(self) -> Tables:
        """Return the keys and tables of the model file."""
        tables: Tables = {
            key: {} for key in ("parameters", "states", "define", "flows", "equations", "about")
        }
        terms = {
            key: [self.convert(quantity.rate)]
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
                tables["equations"][self.name_state(key)] = write_expression(total(*parts))
        tables["states"] = self._write_initial_values(tables["states"])
        if not tables["states"]:
            tables["states"] = {(state := self.sbml.claim_name("placeholder")): 0}
            tables["about"] = {
                state: self._language.say("a model file needs a state, and the SBML model has none")
            }
        tables["parameters"] |= self._parameters
        return self._head | tables
