"""This module collects what an SBML model says of each quantity and reaction, in its own identifiers."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from calibrate.core.errors import InputError, at
from calibrate.core.messages import say
from calibrate.exchange.expressions import write_expression
from calibrate.exchange.trees import (
    ONE,
    ZERO,
    Node,
    apply,
    convert_mathml,
    name,
    number,
    product,
    quotient,
    refuse_feature,
    total,
)
from calibrate.ingest.notes import Notes
from calibrate.model.symbolic.expressions import parse_constant


@dataclass
class Quantity:
    """A quantity is a compartment, a species, a parameter or a stoichiometry.

    `value` is its initial value, which an initial assignment gives if it `is_assigned`. `rule` and `rate` are
    its assignment rule and its rate rule.

    The value of a species is its concentration if it has the `size` of a compartment to be divided by, and
    otherwise its amount. Reactions change a species that `reacts`, by their extent times its `conversion`
    factor.
    """

    about: str = ""
    unit: str = ""
    value: Node | None = None
    is_assigned: bool = False
    rule: Node | None = None
    rate: Node | None = None
    size: Node | None = None
    reacts: bool = False
    conversion: Node = ONE


@dataclass(frozen=True)
class Reaction:
    """A reaction has a kinetic law, and the net stoichiometry of each species that it `changes`."""

    law: Node
    changes: dict[str, Node] = field(default_factory=dict)


def _make_number_if_set(is_set: bool, value: float) -> Node | None:
    return number(value) if is_set else None


def _describe(element: Any) -> str:
    """Return the name that an SBML element has for people, or "" if that only repeats its identifier."""
    return "" if element.getName() == element.getId() else " ".join(element.getName().split())


def _add_stoichiometries(terms: list[Node]) -> Node:
    """Return the sum of the terms, as one number if each term is a number."""
    if all(term.operator == "number" for term in terms):
        return number(math.fsum(term.leaf for term in terms))
    return total(*terms)


class SbmlModel:
    """An SBML model is read into `quantities` and `reactions`, each by its identifier.

    Calls of function definitions are expanded, and local parameters get identifiers of their own.
    """

    def __init__(self, model: Any, notes: Notes) -> None:
        self._model, self._notes = model, notes
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.quantities: dict[str, Quantity] = {}
        self._static: dict[str, bool] = {}
        self._first_values: dict[str, float] = {}
        self._add_declared()
        assigned = self._read_assignments()
        self._taken = {
            *self.quantities,
            *(key for key, _ in assigned),
            *(reaction.getId() for reaction in model.getListOfReactions()),
        }
        self._mentioned = {key for key, _ in assigned}.union(
            *(formula.names for formula in assigned.values())
        )
        laws = {reaction.getId(): self._read_law(reaction) for reaction in model.getListOfReactions()}
        self._mentioned.update(*(law.names for law in laws.values()))
        self.reactions = {
            reaction.getId(): Reaction(laws[reaction.getId()], self._read_changes(reaction))
            for reaction in model.getListOfReactions()
        }
        for (key, kind), formula in assigned.items():
            setattr(self.quantities[key], kind, formula)
            self.quantities[key].is_assigned |= kind == "value"
        self._fill_in_sizes()

    def _read_formula(self, ast: Any) -> Node:
        """Return libsbml's formula as a tree, with the calls of the file's own functions written out."""
        return self._expand_calls(convert_mathml(ast))

    def _expand_calls(self, node: Node) -> Node:
        """Return the formula with each call replaced by the body of its function definition."""
        node = node.map_arguments(self._expand_calls)
        if node.operator != "call":
            return node
        if (function := self._functions[node.leaf]).getBody() is None:
            raise refuse_feature(say('the function "{name}" without a formula', name=node.leaf))
        bound = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        return self._read_formula(function.getBody()).substitute(
            dict(zip(bound, node.arguments, strict=True))
        )

    def _add_declared(self) -> None:
        """Add the model's global parameters, compartments and species to `quantities`."""
        model = self._model
        for parameter in model.getListOfParameters():
            self.quantities[parameter.getId()] = self._read_parameter(parameter)
        for compartment in model.getListOfCompartments():
            size = _make_number_if_set(compartment.isSetSize(), compartment.getSize())
            self.quantities[compartment.getId()] = Quantity(_describe(compartment), value=size)
        for species in model.getListOfSpecies():
            self.quantities[species.getId()] = self._read_species(species)

    def _read_parameter(self, parameter: Any) -> Quantity:
        """Return the quantity for a parameter. A unit such as "per_day" becomes "1/day"."""
        unit = parameter.getUnits().replace("per_", "1/", 1).replace("dimensionless", "")
        value = _make_number_if_set(parameter.isSetValue(), parameter.getValue())
        return Quantity(_describe(parameter), unit if unit.startswith("1/") else parameter.getUnits(), value)

    def _read_species(self, species: Any) -> Quantity:
        """Return the quantity for a species, with its initial value in the form that formulas refer to."""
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
            _describe(species),
            value=value,
            size=None if is_amount else size,
            reacts=not (species.getBoundaryCondition() or species.getConstant()),
            conversion=name(factor) if factor else ONE,
        )

    def _read_assignments(self) -> dict[tuple[str, str], Node]:
        """Return the formulas of rules and initial assignments, by identifier and by field of `Quantity`.

        A rule without a formula has no effect, and is left out.
        """
        elements = {(item.getSymbol(), "value"): item for item in self._model.getListOfInitialAssignments()}
        for rule in self._model.getListOfRules():
            elements[rule.getVariable(), "rate" if rule.isRate() else "rule"] = rule
        formulas = {}
        for (key, kind), element in elements.items():
            if element.getMath() is not None:
                with at(key):
                    formulas[key, kind] = self._read_formula(element.getMath())
        return formulas

    def claim_name(self, key: str) -> str:
        """Return `key` with as many underscores after it as make it new, and reserve that identifier."""
        while key in self._taken:
            key += "_"
        self._taken.add(key)
        return key

    def _read_law(self, reaction: Any) -> Node:
        """Return a reaction's kinetic law. Its local parameters become quantities named `reaction_k`."""
        law, local = reaction.getKineticLaw(), {}
        with at(reaction.getId()):
            if law is None or law.getMath() is None:
                raise refuse_feature(say("a reaction without a kinetic law"), say("Give it a rate."))
            formula = self._read_formula(law.getMath())
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            local[parameter.getId()] = name(key := self.claim_name(f"{reaction.getId()}_{parameter.getId()}"))
            self.quantities[key] = self._read_parameter(parameter)
        return formula.substitute(local)

    def _read_stoichiometry(self, reference: Any) -> Node:
        """Return a reactant's or a product's stoichiometry. One that a formula names becomes a quantity."""
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().getMath() is not None:
            return self._read_formula(reference.getStoichiometryMath().getMath())
        value = reference.getStoichiometry() / reference.getDenominator()
        if (key := reference.getId()) in self._mentioned:
            self.quantities[key] = Quantity(value=_make_number_if_set(not math.isnan(value), value))
            return name(key)
        if math.isnan(value):
            raise InputError(
                'the stoichiometry of "{name}" has no value. Give it one.',
                "missing",
                name=reference.getSpecies(),
            )
        return number(value)

    def _read_changes(self, reaction: Any) -> dict[str, Node]:
        """Return the net stoichiometry of each species that the reaction changes."""
        terms = defaultdict(list)
        with at(reaction.getId()):
            for reference in reaction.getListOfReactants():
                count = self._read_stoichiometry(reference)
                negated = number(-count.leaf) if count.operator == "number" else apply("minus", count)
                terms[reference.getSpecies()].append(negated)
            for reference in reaction.getListOfProducts():
                terms[reference.getSpecies()].append(self._read_stoichiometry(reference))
        changes = {
            key: _add_stoichiometries(parts) for key, parts in terms.items() if self.quantities[key].reacts
        }
        return {key: change for key, change in changes.items() if change != ZERO}

    def _fill_in_sizes(self) -> None:
        """Give the size 1, with a note, to each compartment that has none."""
        for key in (compartment.getId() for compartment in self._model.getListOfCompartments()):
            if (quantity := self.quantities[key]).value is None and quantity.rule is None:
                quantity.value = ONE
                self._notes.say('The compartment "{name}" has no size, so it was given 1.', name=key)

    def _substitute_initial_values(self, node: Node) -> Node:
        """Return the formula at t = 0, with numbers in place of its names."""
        if node.operator == "rateOf":
            return self._substitute_initial_values(self.differentiate(node.arguments[0].leaf))
        if node.operator in ("name", "time"):
            return number(self.evaluate_at_start(node.leaf) if node.leaf else 0)
        return node.map_arguments(self._substitute_initial_values)

    def evaluate_at_start(self, key: str) -> float:
        """Return the value of a quantity or a kinetic law at t = 0, or NaN if it has none."""
        if key not in self._first_values:
            quantity = self.quantities.get(key) or Quantity(rule=self.reactions[key].law)
            self._first_values[key] = math.nan
            with suppress(InputError):
                if formula := quantity.rule or quantity.value:
                    self._first_values[key] = parse_constant(
                        write_expression(self._substitute_initial_values(formula))
                    )
        return self._first_values[key]

    def is_static(self, key: str) -> bool:
        """Return whether the identifier names a quantity that never changes, and so can be a parameter."""
        if key not in self._static:
            self._static[key] = key in self.quantities and self._stays_constant(self.quantities[key])
        return self._static[key]

    def _stays_constant(self, quantity: Quantity) -> bool:
        """Return whether neither time, a rate rule, a reaction nor dilution changes the quantity."""
        if quantity.rule is not None:
            is_timeless = all(node.operator not in ("time", "rateOf") for node in quantity.rule.walk())
            return is_timeless and all(map(self.is_static, quantity.rule.names))
        return quantity.rate is None and not quantity.reacts and not self.is_diluted(quantity)

    def is_diluted(self, quantity: Quantity) -> bool:
        """Return whether the quantity is a concentration in a compartment whose size changes.

        A concentration that has a rule follows that rule instead.
        """
        has_rule = quantity.rule is not None or quantity.rate is not None
        return quantity.size is not None and not has_rule and not self.is_static(quantity.size.leaf)

    @cached_property
    def reactions_by_species(self) -> dict[str, list[str]]:
        """Return the identifiers of the reactions that change each species."""
        by_species = defaultdict(list)
        for key, reaction in self.reactions.items():
            for species in reaction.changes:
                by_species[species].append(key)
        return by_species

    def differentiate(self, key: str) -> Node:
        """Return the formula for a quantity's derivative in time, which SBML calls `rateOf`."""
        if self.is_static(key):
            return ZERO
        if key not in self.quantities or (quantity := self.quantities[key]).rule is not None:
            raise refuse_feature(say('the rate of "{name}", which a rule or a kinetic law gives', name=key))
        if quantity.rate is not None:
            return quantity.rate
        terms = [
            product(self.reactions[reaction_id].changes[key], name(reaction_id))
            for reaction_id in self.reactions_by_species[key]
        ]
        change = product(quantity.conversion, total(*terms))
        if quantity.size is None:
            return change
        dilution = product(name(key), self.differentiate(quantity.size.leaf))
        return quotient(apply("minus", change, dilution), quantity.size)
