"""A model as SBML level 3 version 2: a species for each state, and a reaction for each flow."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any
from xml.sax.saxutils import quoteattr

from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.exchange.annotation import NAMESPACE
from calibrate.exchange.libraries import library
from calibrate.exchange.trees import TIME, Node, from_sympy, name, number, product, to_mathml
from calibrate.model.model import OdeModel
from calibrate.model.symbolic.expressions import Expr, names_in
from calibrate.model.symbolic.sharing import Shared
from calibrate.series.series import label
from calibrate.study.loading import Config

_DAYS = {"day": 1, "week": 7, "year": 365.25}


def _printable(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _in_ascii(text: str) -> str:
    """γ becomes gamma, and ç becomes c."""
    letters = []
    for letter in unicodedata.normalize("NFKD", text):
        if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
            word = greek[2].replace("LAMDA", "LAMBDA")
            letters.append(word.lower() if greek[1] == "SMALL" else word.title())
        elif not unicodedata.combining(letter):
            letters.append(letter if letter.isascii() and letter.isalnum() else "_")
    return re.sub(r"^(?=\d|$)", "_", "".join(letters))


class _Writer:
    def __init__(self, model: OdeModel, notes: list[Message]) -> None:
        self._model, self._patches, self._libsbml = model, range(len(model.network)), library("libsbml")
        self.document = self._libsbml.SBMLDocument(3, 2)
        self._sbml, self._taken = self.document.createModel(), set[str]()
        self._parameters = [key for key, entry in model.parameters.items() if not entry.is_hidden]
        self._computed = [
            key for key in model.definitions if key not in model.flows and not model.local_name(key)
        ]
        self._computed = [key for key in self._computed if key not in model.parameters]
        labels = [*self._parameters, *model.network.labels([*model.states, *model.flows, *self._computed])]
        # Those that need no change choose first.
        self._ids = {
            label: self._unused(label)
            for label in sorted(dict.fromkeys(labels), key=lambda label: _in_ascii(label) != label)
        }
        if changed := [f"{label} → {key}" for label, key in self._ids.items() if not label.isascii()]:
            notes.append(say("SBML's identifiers are in ASCII: {names}.", names=", ".join(changed)))
        self._parts: dict[tuple[Expr, int], Node] = {}
        self._species = {self._ids[label] for label in model.labels}
        self._infections: list[str] = []

    def _unused(self, label: str) -> str:
        key = _in_ascii(label)
        while key in self._taken:
            key += "_"
        self._taken.add(key)
        return key

    def _label(self, key: str, patch: int) -> str:
        return self._model.network.labels([key])[patch]

    def _id(self, key: str, patch: int) -> str:
        return self._ids[self._label(key, patch)]

    def _symbol(self, key: str, patch: int) -> Node:
        model, label = self._model, self._label(key, patch)
        if key == "t":
            return TIME
        if key in model.initial:
            return name(self._ids[label])
        key = label if label in model.parameters else key
        key = key if key in model.parameters else model.shared_parameter(key) or key
        return number(model.defaults[key]) if model.parameters[key].is_hidden else name(self._ids[key])

    def _formula(self, term: Expr, patch: int) -> Node:
        def leaf(part: Expr) -> Node | None:
            if isinstance(part, Shared) and (part, patch) not in self._parts:
                self._parts[part, patch] = name(
                    self._add_rule(self._unused(f"part_{len(self._taken)}"), part.body, patch)
                )
            return self._symbol(part.name, patch) if part.is_Symbol else self._parts.get((part, patch))

        return from_sympy(term, leaf)

    def _add_parameter(self, key: str, is_constant: bool = True) -> Any:
        parameter = self._sbml.createParameter()
        parameter.setId(key)
        parameter.setConstant(is_constant)
        return parameter

    def _add_rule(self, key: str, term: Expr, patch: int) -> str:
        formula = self._formula(term, patch)
        self._add_parameter(key, False)
        rule = self._sbml.createAssignmentRule()
        rule.setVariable(key)
        rule.setMath(to_mathml(formula))
        return key

    def _assign(self, key: str, term: Expr, patch: int = 0) -> None:
        formula, assignment = self._formula(term, patch), self._sbml.createInitialAssignment()
        assignment.setSymbol(key)
        assignment.setMath(to_mathml(formula))

    def _add_reaction(self, key: str, origin: str | None, target: str | None, rate: Node) -> None:
        reaction = self._sbml.createReaction()
        reaction.setId(key)
        reaction.setReversible(False)
        for species, create in ((origin, reaction.createReactant), (target, reaction.createProduct)):
            if species is not None:
                reference = create()
                reference.setSpecies(species)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        for species in sorted(rate.names & self._species - {origin, target}):
            reaction.createModifier().setSpecies(species)
        reaction.createKineticLaw().setMath(to_mathml(rate))

    def _add_head(self) -> str:
        """It gives the one compartment, whose size is 1: the species are amounts."""
        model, sbml = self._model, self._sbml
        sbml.setId(self._unused(f"{model.name}_model"))
        sbml.setName(_printable(model.title))
        (definition := sbml.createUnitDefinition()).setId(model.time_unit)
        (unit := definition.createUnit()).setKind(self._libsbml.UNIT_KIND_SECOND)
        unit.setExponent(1)
        unit.setScale(0)
        unit.setMultiplier(86_400 * _DAYS[model.time_unit])
        sbml.setTimeUnits(model.time_unit)
        (compartment := sbml.createCompartment()).setId(key := self._unused("population"))
        compartment.setSize(1)
        compartment.setConstant(True)
        return key

    def _add_parameters(self) -> None:
        for key in self._parameters:
            entry, parameter = self._model.parameters[key], self._add_parameter(self._ids[key])
            if about := _printable(f"{entry.about} ({entry.unit})" if entry.unit else entry.about):
                parameter.setName(about)
            if key in self._model.defined:
                self._assign(self._ids[key], self._model.defined[key])
            else:
                parameter.setValue(entry.value)

    def _add_state(self, state: str, patch: int, compartment: str) -> None:
        model, key, species = self._model, self._id(state, patch), self._sbml.createSpecies()
        species.setId(key)
        species.setCompartment(compartment)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        if about := _printable(model.about.get(state, "")):
            species.setName(about)
        self._assign(key, model.initial[state], patch)
        if state not in model.equations:
            return
        change = self._formula(model.equations[state], patch)
        if state in model.network.rates or any(
            state in (flow.origin, flow.target) for flow in model.flows.values()
        ):
            self._add_reaction(
                self._unused(f"{key}_change"), None, key, change
            )  # a rule would exclude reactions
            self._sbml.getReaction(self._sbml.getNumReactions() - 1).setReversible(True)
        else:
            (rule := self._sbml.createRateRule()).setVariable(key)
            rule.setMath(to_mathml(change))

    def _add_flows(self, patch: int) -> None:
        for key, flow in self._model.flows.items():
            origin, target = (end and self._id(end, patch) for end in (flow.origin, flow.target))
            self._add_reaction(self._id(key, patch), origin, target, self._formula(flow.rate, patch))
            self._infections += [self._id(key, patch)] * flow.infects

    def _add_migration(self) -> None:
        network = self._model.network
        for state, rate in network.rates.items():
            for origin, target, weight in network.links:
                leaving, key = (
                    self._id(state, origin),
                    self._unused(f"{self._label(state, origin)}_to_{network.names[target]}"),
                )
                flow = product(number(weight), self._formula(rate, origin), name(leaving))
                self._add_reaction(key, leaving, self._id(state, target), flow)

    def _listed(self, states: Iterable[str]) -> str:
        return " ".join(self._ids[label] for label in self._model.network.labels(states))

    def _annotate(self) -> None:
        """With what R0 needs, and SBML has no place for."""
        model, disease_free = self._model, []
        for state in (state for state in model.states if state in model.stated_disease_free):
            for patch in self._patches:
                key = self._unused(f"{self._id(state, patch)}_disease_free")
                self._add_parameter(key)
                self._assign(key, model.disease_free[state], patch)
                disease_free.append(f"{self._id(state, patch)}={key}")
        attributes = {
            "infected": self._listed(model.infected),
            "host": self._listed(model.host) if model.has_vector else "",
            "infections": " ".join(self._infections),
            "diseaseFree": " ".join(disease_free),
            "disease": model.disease or "",
            "source": _printable(model.source),
        }
        if given := " ".join(f"{key}={quoteattr(text)}" for key, text in attributes.items() if text):
            self._sbml.setAnnotation(f'<annotation><epidemic xmlns="{NAMESPACE}" {given}/></annotation>')

    def write(self) -> str:
        compartment = self._add_head()
        self._add_parameters()
        for state in self._model.states:
            for patch in self._patches:
                self._add_state(state, patch, compartment)
        for patch in self._patches:
            for key in self._computed:
                self._add_rule(self._id(key, patch), self._model.definitions[key], patch)
            self._add_flows(patch)
        self._add_migration()
        self._annotate()
        return str(self._libsbml.writeSBMLToString(self.document))


def _check_can_be_exported(config: Config) -> None:
    file = config.spec
    features = {
        say("a smooth curve"): any(change.smooth for change in file.change),
        say("a move"): any(change.move for change in file.change),
        say("a covariate"): bool(file.covariates),
        say("a time of introduction"): bool(file.introduction),
    }
    for feature in (feature for feature, is_used in features.items() if is_used):
        raise InputError(
            "it has {what:term}, which is not exported. Remove that, or export the model file alone.",
            "conflict",
            config.path,
            what=feature,
        )


def exported(config: Config, notes: list[Message]) -> str:
    """With the config's values, patches and changes."""
    _check_can_be_exported(config)
    model = config.model
    if not model.states:
        raise InputError(
            "this needs the equations of a model, and the config has only simulators.", "missing"
        )
    if config.spec.observe or config.spec.estimate or config.spec.scenarios:
        notes.append(say("SBML holds only the model: the data, the priors and any scenarios are left out."))
    if "t" in names_in(*model.derivatives.values()) and (origin := label(config.inputs.clock.origin)) != "0":
        notes.append(say("SBML's time 0 is the config's start, {time}.", time=origin))
    is_plain = len(model.network) == 1 and not config.spec.change
    return _Writer(model.declared if model.declared and is_plain else model, notes).write()
