"""A model file is read into a DeclaredModel here, with every name and reference checked."""

import re
from collections.abc import Container, Mapping
from dataclasses import replace
from pathlib import Path

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.errors import InputError, at, quote_names
from calibrate.core.limits import LONGEST_MODEL, MOST_STATES
from calibrate.core.lookup import find
from calibrate.core.messages import say
from calibrate.core.progress import announce
from calibrate.core.specs import validate
from calibrate.model.checks import check_infections_are_marked, check_names_are_unique, check_references
from calibrate.model.declared import DeclaredModel
from calibrate.model.disease_free import derive_disease_free_state
from calibrate.model.exit_terms import ExitTerms, StagedScope
from calibrate.model.expansion.definitions import DefinitionReader
from calibrate.model.expansion.stages import Stages
from calibrate.model.expansion.strata import Expansion, inline_parameter_files
from calibrate.model.model import OdeModel
from calibrate.model.parameters import Parameter
from calibrate.model.roles import add_unlisted_infected
from calibrate.model.schema import ModelSpec
from calibrate.model.symbolic.expressions import (
    TIME,
    ZERO,
    Expr,
    collect_names,
    is_constant,
    parse,
    parse_constant,
    symbol,
)
from calibrate.model.symbolic.indices import ExpressionText

# The numbers of a saved matrix do not count towards a model's length: they cost nothing to compile, and a
# run's folder has to take them all.
_LIST_ENTRY = re.compile(r"^ +[-+\d.e]+,\n", re.MULTILINE)


def read_model(name: str | Path, beside: Path = Path()) -> OdeModel:
    """Return the solvable model of a built-in name, or of a path that is first looked for in `beside`."""
    return read_declared_model(find(name, "models", beside)).ode_model


def parse_model(text: str, origin: str = "model", beside: Path = Path()) -> OdeModel:
    """Return the solvable model of a model file's text. See `parse_declared_model` for the arguments."""
    return parse_declared_model(text, origin, beside).ode_model


def read_declared_model(path: Path) -> DeclaredModel:
    """Return the model that the file at `path` declares."""
    return parse_declared_model(read_document(path), str(path), path.parent)


def declare_model_without_states() -> DeclaredModel:
    """Return the empty model of a config whose series all come from a user's simulators."""
    return DeclaredModel(name="python", title=str(say("A simulator written in Python")), parameters={})


@announce(say("Reading the model"))
def parse_declared_model(text: str, origin: str = "model", beside: Path = Path()) -> DeclaredModel:
    """Return the model that a model file's text declares.

    `origin` names the file in errors, and gives the model its name. The CSV files that the text names are
    looked for in the folder `beside`.
    """
    written = validate(parse_toml(text, origin), ModelSpec, origin)
    with at(origin):
        spec = inline_parameter_files(written, beside)
    text = text if spec is written else spec.to_toml()
    _check_size(len(_LIST_ENTRY.sub("", text)), LONGEST_MODEL, say("characters"), origin)
    with at(origin):
        expansion = Expansion(spec)
    added_stages = sum(section.count - 1 for section in expansion.spec.stages.values())
    _check_size(len(expansion.spec.states) + added_stages, MOST_STATES, say("states"), origin)
    with at(origin):
        return derive_disease_free_state(
            add_unlisted_infected(_build_model(expansion, text, Path(origin).stem))
        )


def _check_size(size: int, most: int, what: str, origin: str) -> None:
    """Raise if the model has more than `most` of `what`, such as states."""
    if size > most:
        raise InputError(
            "{origin} has {size:,} {what:term}, and the limit is {most:,}. Merge groups, or write one group "
            "and repeat it with [patches] in a config.",
            "too-large",
            origin=origin,
            size=size,
            what=what,
            most=most,
        )


def _build_model(expansion: Expansion, text: str, model_name: str) -> DeclaredModel:
    """Return the model of an expanded file, whose unstated disease-free values are still the initial ones."""
    spec = expansion.spec
    check_references(expansion)
    stages = Stages(expansion)
    check_names_are_unique(expansion, stages)
    scope = {"t": TIME, **{name: symbol(name) for name in (*spec.parameters, *spec.states)}}
    reader = DefinitionReader(expansion, scope, stages)
    computed = reader.read()
    scope = scope | computed
    check_infections_are_marked(expansion, scope, stages)
    parameters, defined = _read_parameters(expansion, scope)
    staged = exit_terms = None
    if stages.states:
        rates = stages.collect_rates(computed)
        exit_terms = ExitTerms(rates, defined)
        computed = reader.read_with(exit_terms)
        scope, staged = scope | computed, StagedScope(rates, computed, stages.meanings)
    definitions = {name: stages.substitute(term) for name, term in computed.items()} | stages.totals
    equations = _read_equations(expansion, scope, stages, exit_terms)
    initial, stated = (
        stages.fill_first_stages(_read_starting_values(expansion, table, scope))
        for table in ("states", "disease_free")
    )
    infected = stages.list_states(*spec.infected)
    disease_free = {**initial, **stated, **dict.fromkeys(infected, ZERO)}
    model = DeclaredModel(
        name=model_name,
        title=spec.title or model_name,
        source=spec.source,
        text=text,
        time_unit=spec.time_unit,
        disease=spec.disease,
        about=spec.about,
        parameters=parameters,
        initial={name: term.subs(TIME, 0) for name, term in initial.items()},
        initial_over_time=initial,
        flows=stages.build_flows(definitions),
        equations=equations,
        infected=infected,
        host=infected if spec.host is None else stages.list_states(*spec.host),
        disease_free={name: term.subs(TIME, 0) for name, term in disease_free.items()},
        disease_free_over_time=disease_free,
        stated_disease_free=frozenset(stated),
        definitions=definitions,
        strata=replace(expansion.strata, stages=stages.states, exits=stages.exits),
        staged=staged,
    )
    return model.define_parameters(
        defined, {name: spec.parameters[name].value for name in defined}, "[parameters]"
    )


def _read_parameters(
    expansion: Expansion, scope: Mapping[str, Expr]
) -> tuple[dict[str, Parameter], dict[str, Expr]]:
    """Return all the parameters, and the expressions of those that are defined from others."""
    parameters, defined = {}, {}
    for name, entry in expansion.spec.parameters.items():
        with at(expansion.locate("parameters", name)):
            if not is_constant(entry.value):
                defined[name] = parse_definition(entry.value, scope, expansion.spec.parameters)
            parameters[name] = Parameter(
                1.0 if name in defined else parse_constant(entry.value), entry.unit, entry.about
            )
    return parameters, defined


def parse_definition(text: ExpressionText, scope: Mapping[str, Expr], parameters: Container[str]) -> Expr:
    """Return the expression that defines a parameter, or raise if it depends on more than `parameters`."""
    term = parse(text, scope)
    if moving := sorted(name.split()[0] for name in collect_names(term) if name not in parameters):
        raise InputError(
            "`{text}` depends on {names}, and a parameter can be made only of parameters. Use [define] in "
            "the model, or a [[change]] in the config.",
            "invalid-value",
            text=str(text),
            names=quote_names(moving),
        )
    return term


def _read_equations(
    expansion: Expansion, scope: Mapping[str, Expr], stages: Stages, exit_terms: ExitTerms | None
) -> dict[str, Expr]:
    """Return what [equations] adds to each state's derivative. `exit_terms` is None without stages."""
    equations: dict[str, Expr] = {}
    for name, text in expansion.spec.equations.items():
        with at(expansion.locate("equations", name)):
            term = parse(text, scope)
            # In the equation of a compartment with stages, every term competes with the stay.
            if exit_terms and name not in stages.states:
                exit_terms.check_rate(term)
                term = exit_terms.follow_flows(term)
            equations |= stages.split_equation(name, term)
    return equations


def _read_starting_values(expansion: Expansion, table: str, scope: Mapping[str, Expr]) -> dict[str, Expr]:
    """Return the expressions in [states] or in [disease_free], or raise if one of them uses a state."""
    spec, values = expansion.spec, {}
    for name, text in getattr(spec, table).items():
        with at(expansion.locate(table, name)):
            values[name] = parse(text, scope)
            if states := sorted({used.split()[0] for used in collect_names(values[name])} & set(spec.states)):
                raise InputError(
                    "`{text}` uses the state {names}, but only parameters can be used here. Add a parameter "
                    "such as {state}0.",
                    "invalid-value",
                    text=str(text),
                    names=quote_names(states),
                    state=states[0],
                )
    return values
