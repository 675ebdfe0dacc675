"""What an SBML model says of each of its quantities and reactions, in its own identifiers."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.messages import Message, say
from calibrate.exchange.expressions import expression
from calibrate.exchange.trees import (
    ONE,
    ZERO,
    Node,
    apply,
    from_mathml,
    name,
    number,
    product,
    quotient,
    total,
    unsupported,
)
from calibrate.model.symbolic.expressions import constant


@dataclass
class Quantity:
    """A compartment, species, parameter or stoichiometry. A formula that names it means its `value`.

    That of a species is its concentration, if it has a `size` to be divided by, and else its amount.
    """

    about: str = ""
    unit: str = ""
    value: Node | None = None
    is_assigned: bool = False  # whether an initial assignment gives the value
    rule: Node | None = None
    rate: Node | None = None
    size: Node | None = None
    reacts: bool = False
    conversion: Node = ONE


@dataclass(frozen=True)
class Reaction:
    """`changes` has the net stoichiometry of each species that it changes."""

    law: Node
    changes: dict[str, Node] = field(default_factory=dict)


def _stated(is_set: bool, value: float) -> Node | None:
    return number(value) if is_set else None


def _about(element: Any) -> str:
    return "" if element.getName() == element.getId() else " ".join(element.getName().split())


def _net(terms: list[Node]) -> Node:
    if all(term.operator == "number" for term in terms):
        return number(math.fsum(term.leaf for term in terms))
    return total(*terms)


class SbmlModel:
    """Function definitions are written out, and local parameters have identifiers of their own."""

    def __init__(self, model: Any, notes: list[Message]) -> None:
        self._model, self._notes = model, notes
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.quantities: dict[str, Quantity] = {}
        self._static: dict[str, bool] = {}
        self._first_values: dict[str, float] = {}
        self._add_declared()
        assigned = self._assignments()
        self._taken = {
            *self.quantities,
            *(key for key, _ in assigned),
            *(r.getId() for r in model.getListOfReactions()),
        }
        self._mentioned = {key for key, _ in assigned}.union(
            *(formula.names for formula in assigned.values())
        )
        laws = {reaction.getId(): self._law(reaction) for reaction in model.getListOfReactions()}
        self._mentioned.update(*(law.names for law in laws.values()))
        self.reactions = {
            reaction.getId(): Reaction(laws[reaction.getId()], self._changes(reaction))
            for reaction in model.getListOfReactions()
        }
        for (key, kind), formula in assigned.items():
            setattr(self.quantities[key], kind, formula)
            self.quantities[key].is_assigned |= kind == "value"
        self._fill_in_sizes()

    def formula(self, ast: Any) -> Node:
        return self._written_out(from_mathml(ast))

    def _written_out(self, node: Node) -> Node:
        node = node.mapped(self._written_out)
        if node.operator != "call":
            return node
        if (function := self._functions[node.leaf]).getBody() is None:
            raise unsupported(say('the function "{name}" without a formula', name=node.leaf))
        bound = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        return self.formula(function.getBody()).replaced(dict(zip(bound, node.arguments, strict=True)))

    def _add_declared(self) -> None:
        model = self._model
        for parameter in model.getListOfParameters():
            self.quantities[parameter.getId()] = self._parameter(parameter)
        for compartment in model.getListOfCompartments():
            size = _stated(compartment.isSetSize(), compartment.getSize())
            self.quantities[compartment.getId()] = Quantity(_about(compartment), value=size)
        for species in model.getListOfSpecies():
            self.quantities[species.getId()] = self._species(species)

    def _parameter(self, parameter: Any) -> Quantity:
        unit = parameter.getUnits().replace("per_", "1/", 1).replace("dimensionless", "")
        value = _stated(parameter.isSetValue(), parameter.getValue())
        return Quantity(_about(parameter), unit if unit.startswith("1/") else parameter.getUnits(), value)

    def _species(self, species: Any) -> Quantity:
        size = name(species.getCompartment())
        is_amount = (
            species.getHasOnlySubstanceUnits()
            or self._model.getCompartment(size.leaf).getSpatialDimensionsAsDouble() == 0
        )
        value = None
        if species.isSetInitialAmount():
            value = number(species.getInitialAmount())
            value = value if is_amount or value == ZERO else quotient(value, size)
        elif species.isSetInitialConcentration():
            value = number(species.getInitialConcentration())
            value = product(value, size) if is_amount and value != ZERO else value
        factor = species.getConversionFactor() or self._model.getConversionFactor()
        return Quantity(
            _about(species),
            value=value,
            size=None if is_amount else size,
            reacts=not (species.getBoundaryCondition() or species.getConstant()),
            conversion=name(factor) if factor else ONE,
        )

    def _assignments(self) -> dict[tuple[str, str], Node]:
        """By the quantity, and by the field of it that each sets. One without a formula has no effect."""
        elements = {(each.getSymbol(), "value"): each for each in self._model.getListOfInitialAssignments()}
        for rule in self._model.getListOfRules():
            elements[rule.getVariable(), "rate" if rule.isRate() else "rule"] = rule
        formulas = {}
        for (key, kind), element in elements.items():
            if element.getMath() is not None:
                with at(key):
                    formulas[key, kind] = self.formula(element.getMath())
        return formulas

    def unused(self, key: str) -> str:
        """An identifier like `key`, which nothing has had so far."""
        while key in self._taken:
            key += "_"
        self._taken.add(key)
        return key

    def _law(self, reaction: Any) -> Node:
        law, local = reaction.getKineticLaw(), {}
        with at(reaction.getId()):
            if law is None or law.getMath() is None:
                raise unsupported(say("a reaction without a kinetic law"), say("Give it a rate."))
            formula = self.formula(law.getMath())
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            local[parameter.getId()] = name(key := self.unused(f"{reaction.getId()}_{parameter.getId()}"))
            self.quantities[key] = self._parameter(parameter)
        return formula.replaced(local)

    def _stoichiometry(self, reference: Any) -> Node:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().getMath() is not None:
            return self.formula(reference.getStoichiometryMath().getMath())
        value = reference.getStoichiometry() / reference.getDenominator()
        if (key := reference.getId()) in self._mentioned:
            self.quantities[key] = Quantity(value=_stated(not math.isnan(value), value))
            return name(key)
        if math.isnan(value):
            raise InputError(
                'the stoichiometry of "{name}" has no value. Give it one.',
                "missing",
                name=reference.getSpecies(),
            )
        return number(value)

    def _changes(self, reaction: Any) -> dict[str, Node]:
        terms = defaultdict(list)
        with at(reaction.getId()):
            for reference in reaction.getListOfReactants():
                count = self._stoichiometry(reference)
                negated = number(-count.leaf) if count.operator == "number" else apply("minus", count)
                terms[reference.getSpecies()].append(negated)
            for reference in reaction.getListOfProducts():
                terms[reference.getSpecies()].append(self._stoichiometry(reference))
        changes = {key: _net(parts) for key, parts in terms.items() if self.quantities[key].reacts}
        return {key: change for key, change in changes.items() if change != ZERO}

    def _fill_in_sizes(self) -> None:
        for key in (compartment.getId() for compartment in self._model.getListOfCompartments()):
            if (quantity := self.quantities[key]).value is None and quantity.rule is None:
                quantity.value = ONE
                self._notes.append(say('The compartment "{name}" has no size, so it was given 1.', name=key))

    def _at_start(self, node: Node) -> Node:
        if node.operator == "rateOf":
            return self._at_start(self.rate_of(node.arguments[0].leaf))
        if node.operator in ("name", "time"):
            return number(self.first_value(node.leaf) if node.leaf else 0)
        return node.mapped(self._at_start)

    def first_value(self, key: str) -> float:
        """At t = 0, or NaN where it has none."""
        if key not in self._first_values:
            quantity = self.quantities.get(key) or Quantity(rule=self.reactions[key].law)
            self._first_values[key] = math.nan
            with suppress(InputError):
                if formula := quantity.rule or quantity.value:
                    self._first_values[key] = constant(expression(self._at_start(formula)))
        return self._first_values[key]

    def is_static(self, key: str) -> bool:
        """Whether it stays as it starts, and so can be a parameter."""
        if key not in self._static:
            self._static[key] = key in self.quantities and self._stays(self.quantities[key])
        return self._static[key]

    def _stays(self, quantity: Quantity) -> bool:
        if quantity.rule is not None:
            is_timeless = all(node.operator not in ("time", "rateOf") for node in quantity.rule.walk())
            return is_timeless and all(map(self.is_static, quantity.rule.names))
        return quantity.rate is None and not quantity.reacts and not self.is_diluted(quantity)

    def is_diluted(self, quantity: Quantity) -> bool:
        """Whether it is a concentration that follows from an amount and a size that changes."""
        has_rule = quantity.rule is not None or quantity.rate is not None
        return quantity.size is not None and not has_rule and not self.is_static(quantity.size.leaf)

    @cached_property
    def reactions_of(self) -> dict[str, list[str]]:
        by_species = defaultdict(list)
        for key, reaction in self.reactions.items():
            for species in reaction.changes:
                by_species[species].append(key)
        return by_species

    def rate_of(self, key: str) -> Node:
        if self.is_static(key):
            return ZERO
        if key not in self.quantities or (quantity := self.quantities[key]).rule is not None:
            raise unsupported(say('the rate of "{name}", which a rule or a kinetic law gives', name=key))
        if quantity.rate is not None:
            return quantity.rate
        terms = [product(self.reactions[each].changes[key], name(each)) for each in self.reactions_of[key]]
        change = product(quantity.conversion, total(*terms))
        if quantity.size is None:
            return change
        dilution = product(name(key), self.rate_of(quantity.size.leaf))
        return quotient(apply("minus", change, dilution), quantity.size)
