"""`export` writes a model as SBML level 3 version 2: a species for each state, a reaction for each flow."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

from calibrate.core.errors import InputError
from calibrate.core.messages import Message, say
from calibrate.exchange.annotation import NAMESPACE
from calibrate.exchange.files import import_library, write_files
from calibrate.exchange.trees import TIME, Node, convert_sympy, make_mathml, name, number, product
from calibrate.ingest.notes import Notes
from calibrate.model.declared import DeclaredModel
from calibrate.model.model import CompartmentModel
from calibrate.model.schema import ModelSpec
from calibrate.model.symbolic.expressions import Expr, collect_names
from calibrate.model.symbolic.sharing import Shared
from calibrate.operations.estimates import describe_estimates, read_with_estimates
from calibrate.series.series import format_moment
from calibrate.spec.changes import MoveChange, SmoothChange
from calibrate.study.loading import Config, ConfigSource

_DAYS = {"day": 1, "week": 7, "year": 365.25}


@dataclass(frozen=True)
class ExportedModel:
    """An export writes one SBML file.

    Attributes:
        path: The path of the file.
        notes: Which values its estimated parameters have, and what was renamed or left out.
    """

    path: Path
    notes: list[Message]


def _make_printable(text: str) -> str:
    """Return text on one line, without the control characters that XML forbids."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _make_identifier(text: str) -> str:
    """Return a name as an SBML identifier, which is in ASCII: γ becomes gamma, and ç becomes c."""
    letters = []
    for letter in unicodedata.normalize("NFKD", text):
        if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
            word = greek[2].replace("LAMDA", "LAMBDA")
            letters.append(word.lower() if greek[1] == "SMALL" else word.title())
        elif not unicodedata.combining(letter):
            letters.append(letter if letter.isascii() and letter.isalnum() else "_")
    return re.sub(r"^(?=\d|$)", "_", "".join(letters))


class _Writer:
    """The writer builds the SBML document of one model. A `patch` argument is the index of a patch."""

    def __init__(self, model: CompartmentModel, notes: Notes) -> None:
        self._model, self._patches, self._libsbml = (
            model,
            range(len(model.network)),
            import_library("libsbml"),
        )
        self.document = self._libsbml.SBMLDocument(3, 2)
        self._sbml, self._taken = self.document.createModel(), set[str]()
        self._parameters = [key for key, entry in model.parameters.items() if not entry.is_hidden]
        not_computed = {*model.flows, *model.parameters}
        self._computed = [
            key for key in model.definitions if key not in not_computed and not model.split_patch_name(key)
        ]
        labels = [
            *self._parameters,
            *model.network.label_patches([*model.states, *model.flows, *self._computed]),
        ]
        # Labels that are valid identifiers already claim theirs first.
        self._ids = {
            label: self._claim_id(label)
            for label in sorted(dict.fromkeys(labels), key=lambda label: _make_identifier(label) != label)
        }
        # The flows between stages have an arrow in their names, which no user wrote.
        renamed = {label: key for label, key in self._ids.items() if not label.isascii() and "→" not in label}
        if changed := [f"{label} → {key}" for label, key in renamed.items()]:
            notes.say(
                "SBML allows only ASCII in identifiers, so these names were changed: {names}.",
                names=", ".join(changed),
            )
        self._parts: dict[tuple[Expr, int], Node] = {}
        self._species = {self._ids[label] for label in model.labels}
        self._infections: list[str] = []

    def _claim_id(self, label: str) -> str:
        """Return an identifier like `label` that is still free, and reserve it."""
        key = _make_identifier(label)
        while key in self._taken:
            key += "_"
        self._taken.add(key)
        return key

    def _get_label(self, key: str, patch: int) -> str:
        """Return the model's name for a quantity in one patch, such as `S_north`."""
        return self._model.network.label_patches([key])[patch]

    def _get_id(self, key: str, patch: int) -> str:
        """Return the SBML identifier of a quantity in one patch."""
        return self._ids[self._get_label(key, patch)]

    def _convert_symbol(self, key: str, patch: int) -> Node:
        """Return the node for one of the model's symbols in a patch. A hidden parameter becomes its value."""
        model, label = self._model, self._get_label(key, patch)
        if key == "t":
            return TIME
        if key in model.initial:
            return name(self._ids[label])
        key = label if label in model.parameters else key
        key = key if key in model.parameters else model.find_base_parameter(key) or key
        return number(model.defaults[key]) if model.parameters[key].is_hidden else name(self._ids[key])

    def _convert(self, term: Expr, patch: int) -> Node:
        """Return an expression in SBML's identifiers. Each shared part gets a rule, so it is written once."""

        def leaf(part: Expr) -> Node | None:
            if isinstance(part, Shared) and (part, patch) not in self._parts:
                self._add_rule(key := self._claim_id(f"part_{len(self._taken)}"), part.body, patch)
                self._parts[part, patch] = name(key)
            return (
                self._convert_symbol(part.name, patch) if part.is_Symbol else self._parts.get((part, patch))
            )

        return convert_sympy(term, leaf)

    def _add_parameter(self, key: str, is_constant: bool = True) -> Any:
        """Add a parameter without a value, and return libsbml's object for it."""
        parameter = self._sbml.createParameter()
        parameter.setId(key)
        parameter.setConstant(is_constant)
        return parameter

    def _add_rule(self, key: str, term: Expr, patch: int) -> None:
        """Add the parameter `key`, with an assignment rule that keeps it equal to `term`."""
        formula = self._convert(term, patch)
        self._add_parameter(key, False)
        rule = self._sbml.createAssignmentRule()
        rule.setVariable(key)
        rule.setMath(make_mathml(formula))

    def _assign(self, key: str, term: Expr, patch: int = 0) -> None:
        """Add an initial assignment that starts `key` at `term`."""
        formula, assignment = self._convert(term, patch), self._sbml.createInitialAssignment()
        assignment.setSymbol(key)
        assignment.setMath(make_mathml(formula))

    def _add_reaction(self, key: str, origin: str | None, target: str | None, rate: Node) -> None:
        """Add a reaction from the species `origin` to `target`. None stands for outside the model."""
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
        reaction.createKineticLaw().setMath(make_mathml(rate))

    def _add_head(self) -> str:
        """Add the model's name, its unit of time and one compartment, and return the compartment's id.

        The compartment has the size 1, and the species are amounts.
        """
        model, sbml = self._model, self._sbml
        sbml.setId(self._claim_id(f"{model.name}_model"))
        sbml.setName(_make_printable(model.title))
        (definition := sbml.createUnitDefinition()).setId(model.time_unit)
        (unit := definition.createUnit()).setKind(self._libsbml.UNIT_KIND_SECOND)
        unit.setExponent(1)
        unit.setScale(0)
        unit.setMultiplier(86_400 * _DAYS[model.time_unit])
        sbml.setTimeUnits(model.time_unit)
        (compartment := sbml.createCompartment()).setId(key := self._claim_id("population"))
        compartment.setSize(1)
        compartment.setConstant(True)
        return key

    def _add_parameters(self) -> None:
        """Add the model's parameters, each with its value or with the definition that gives it."""
        defined = self._model.defined if isinstance(self._model, DeclaredModel) else {}
        for key in self._parameters:
            entry, parameter = self._model.parameters[key], self._add_parameter(self._ids[key])
            if about := _make_printable(f"{entry.about} ({entry.unit})" if entry.unit else entry.about):
                parameter.setName(about)
            if key in defined:
                self._assign(self._ids[key], defined[key])
            else:
                parameter.setValue(entry.value)

    def _add_state(self, state: str, patch: int, compartment: str) -> None:
        """Add the species for a state in one patch, with its initial value and any equation that it has."""
        model, key, species = self._model, self._get_id(state, patch), self._sbml.createSpecies()
        species.setId(key)
        species.setCompartment(compartment)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        if about := _make_printable(model.about.get(state, "")):
            species.setName(about)
        self._assign(key, model.initial[state], patch)
        if state not in model.equations:
            return
        change = self._convert(model.equations[state], patch)
        if state in model.network.rates or any(
            state in (flow.origin, flow.target) for flow in model.flows.values()
        ):
            # SBML allows no rate rule for a species that reactions change.
            self._add_reaction(self._claim_id(f"{key}_change"), None, key, change)
            self._sbml.getReaction(self._sbml.getNumReactions() - 1).setReversible(True)
        else:
            (rule := self._sbml.createRateRule()).setVariable(key)
            rule.setMath(make_mathml(change))

    def _add_flows(self, patch: int) -> None:
        """Add a reaction for each flow in one patch, and remember those that are infections."""
        for key, flow in self._model.flows.items():
            origin, target = (end and self._get_id(end, patch) for end in (flow.origin, flow.target))
            self._add_reaction(self._get_id(key, patch), origin, target, self._convert(flow.rate, patch))
            if flow.infects:
                self._infections.append(self._get_id(key, patch))

    def _add_migration(self) -> None:
        """Add a reaction for each state that migrates, along each link between patches."""
        network = self._model.network
        for state, rate in network.rates.items():
            for origin, target, weight in network.links:
                leaving = self._get_id(state, origin)
                key = self._claim_id(f"{self._get_label(state, origin)}_to_{network.names[target]}")
                flow = product(number(weight), self._convert(rate, origin), name(leaving))
                self._add_reaction(key, leaving, self._get_id(state, target), flow)

    def _list_ids(self, states: Iterable[str]) -> str:
        """Return the SBML identifiers of these states in every patch, separated by spaces."""
        return " ".join(self._ids[label] for label in self._model.network.label_patches(states))

    def _annotate(self) -> None:
        """Add the annotation that keeps what R0 needs, such as the infected states."""
        model, disease_free = self._model, []
        for state in (state for state in model.states if state in model.stated_disease_free):
            for patch in self._patches:
                key = self._claim_id(f"{self._get_id(state, patch)}_disease_free")
                self._add_parameter(key)
                self._assign(key, model.disease_free[state], patch)
                disease_free.append(f"{self._get_id(state, patch)}={key}")
        attributes = {
            "infected": self._list_ids(model.infected),
            "host": self._list_ids(model.host) if model.has_vector else "",
            "infections": " ".join(self._infections),
            "diseaseFree": " ".join(disease_free),
            "disease": model.disease or "",
            "source": _make_printable(model.source),
        }
        if given := " ".join(f"{key}={quoteattr(text)}" for key, text in attributes.items() if text):
            self._sbml.setAnnotation(f'<annotation><epidemic xmlns="{NAMESPACE}" {given}/></annotation>')

    def write(self) -> str:
        """Build the document, and return its XML."""
        compartment = self._add_head()
        self._add_parameters()
        for state in self._model.states:
            for patch in self._patches:
                self._add_state(state, patch, compartment)
        for patch in self._patches:
            for key in self._computed:
                self._add_rule(self._get_id(key, patch), self._model.definitions[key], patch)
            self._add_flows(patch)
        self._add_migration()
        self._annotate()
        return str(self._libsbml.writeSBMLToString(self.document))


def _check_can_be_exported(config: Config) -> None:
    """Raise if the config has a kind of change in time that is not exported."""
    spec = config.spec
    features = {
        say("a smooth curve"): any(isinstance(change, SmoothChange) for change in spec.change),
        say("a move"): any(isinstance(change, MoveChange) for change in spec.change),
        say("a covariate"): bool(spec.covariates),
        say("a time of introduction"): bool(spec.introduction),
    }
    for feature in (feature for feature, is_used in features.items() if is_used):
        raise InputError(
            "it has {what:term}, which is not exported. Remove that, or export the model file alone.",
            "conflict",
            config.path,
            what=feature,
        )


def export_model(
    model: ConfigSource | ModelSpec, out: Path | None = None, *, force: bool = False
) -> ExportedModel:
    """Write a model as SBML, with its strata, stages and patches written out.

    Args:
        model: A model, a config or a run's folder. A config adds its values, patches and changes in time, and
            a run its fitted values.
        out: The file to write. The default is the model's name with `.xml`, in the working directory.
        force: Whether to replace that file if it exists.
    """
    config, notes = read_with_estimates(model), Notes()
    on_estimates = describe_estimates(config)
    _check_can_be_exported(config)
    equations, spec = config.model, config.spec
    if not equations.states:
        raise InputError(
            "this needs the equations of a model, and the config has only simulators.", "missing"
        )
    if spec.observe or spec.estimate or spec.scenarios:
        notes.say("SBML holds only the model: the data, the priors and any scenarios are left out.")
    if (
        "t" in collect_names(*equations.derivatives.values())
        and (origin := format_moment(config.read_data().inputs.clock.origin)) != "0"
    ):
        notes.say("SBML's time 0 is the config's start, {time}.", time=origin)
    written: CompartmentModel = equations
    if len(equations.network) == 1 and not spec.change:  # parameters can then stay defined from each other
        written = config.declared_model.set_defaults(equations.visible_defaults)
    path = out or Path(f"{config.path.stem}.xml")
    write_files({path: _Writer(written, notes).write()}, config.path, force)
    return ExportedModel(path, [*on_estimates, *notes.all()])
