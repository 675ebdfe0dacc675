"""Reading a model file into a Model, with every name and reference checked."""

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.errors import InputError, at, quote_names, suggest_name
from calibrate.core.limits import LONGEST_MODEL, MOST_STATES
from calibrate.core.lookup import find
from calibrate.core.messages import say
from calibrate.core.progress import announced
from calibrate.core.specs import validate
from calibrate.model.defined import with_definitions, written_out
from calibrate.model.disease_free import with_disease_free_state
from calibrate.model.exit_terms import ExitTerms
from calibrate.model.expansion.definitions import DefinitionReader
from calibrate.model.expansion.stages import Stages
from calibrate.model.expansion.strata import DECLARING, Expansion, with_files_read
from calibrate.model.model import OdeModel, Parameter
from calibrate.model.roles import with_all_infected
from calibrate.model.schema import ModelSpec
from calibrate.model.symbolic.expressions import (
    TIME,
    ZERO,
    Expr,
    constant,
    is_constant,
    names_in,
    parse,
    symbol,
)

# The numbers of a saved matrix cost nothing to compile, and a run's folder has to take them all.
_LIST_ENTRY = re.compile(r"^ +[-+\d.e]+,\n", re.MULTILINE)


def read_model(name: str | Path, beside: Path = Path()) -> OdeModel:
    path = find(name, "models", beside)
    return parse_model(read_document(path), str(path), path.parent)


def model_without_states() -> OdeModel:
    """For a config whose series all come from a user's simulators."""
    title = say("A simulator written in Python")
    return OdeModel("python", str(title), "", "", "day", {}, {}, {}, {}, {}, (), (), {}, {})


@announced(say("Reading the model"))
def parse_model(text: str, origin: str = "model", beside: Path = Path()) -> OdeModel:
    """The files that it names are looked for `beside` it."""
    written = validate(parse_toml(text, origin), ModelSpec, origin)
    with at(origin):
        whole = with_files_read(written, beside)
    text = text if whole is written else whole.to_toml()
    _check_size(len(_LIST_ENTRY.sub("", text)), LONGEST_MODEL, say("characters"), origin)
    with at(origin):
        expansion = Expansion(whole)
    stages = sum(section.count - 1 for section in expansion.file.stages.values())
    _check_size(len(expansion.file.states) + stages, MOST_STATES, say("states"), origin)
    with at(origin):
        model = with_all_infected(_declared(expansion, text, Path(origin).stem))
        return written_out(with_disease_free_state(model))


def _declared(expansion: Expansion, text: str, name: str) -> OdeModel:
    file, place = expansion.file, expansion.place
    _check_references(expansion)
    stages = Stages(expansion)
    _check_names(expansion, stages)
    scope = {"t": TIME, **{name: symbol(name) for name in (*file.parameters, *file.states)}}
    reader = DefinitionReader(expansion, scope, stages)
    computed = reader.read()
    scope = scope | computed
    _check_infections(expansion, scope, stages)

    parameters, defined = {}, {}
    for key, entry in file.parameters.items():
        with at(place("parameters", key)):
            if not is_constant(entry.value):
                defined[key] = parse_definition(entry.value, scope, file.parameters)
            parameters[key] = Parameter(
                1.0 if key in defined else constant(entry.value), entry.unit, entry.about
            )
    staged = exit_terms = None
    if stages.states:
        rates = stages.rates(computed)
        exit_terms = ExitTerms(rates, defined)
        computed = reader.read_with(exit_terms)
        scope, staged = scope | computed, stages.scope(rates, computed)
    definitions = {name: stages.finished(term) for name, term in computed.items()} | stages.totals()
    equations: dict[str, Expr] = {}
    for key, derivative in file.equations.items():
        with at(place("equations", key)):
            term = parse(derivative, scope)
            # In a compartment's own equation, every term competes with the stay.
            if exit_terms and key not in stages.states:
                exit_terms.check_rate(term)
                term = exit_terms.follow_flows(term)
            equations |= stages.equations(key, term)
    initial, stated = (
        stages.starts(_starting_values(expansion, section, scope)) for section in ("states", "disease_free")
    )
    infected, host = (
        tuple(state for compartment in names for state in stages.of(compartment))
        for names in (file.infected, file.infected if file.host is None else file.host)
    )
    disease_free = {**initial, **stated, **dict.fromkeys(infected, ZERO)}
    model = OdeModel(
        name=name,
        title=file.title or name,
        source=file.source,
        text=text,
        time_unit=file.time_unit,
        parameters=parameters,
        initial={name: term.subs(TIME, 0) for name, term in initial.items()},
        definitions=definitions,
        flows=stages.flows(definitions),
        equations=equations,
        about=file.about,
        stated_disease_free=frozenset(stated),
        disease=file.disease,
        infected=infected,
        host=host,
        disease_free={name: term.subs(TIME, 0) for name, term in disease_free.items()},
        disease_free_over_time=disease_free,
        initial_over_time=initial,
        staged=staged,
        strata=replace(expansion.strata, stages=stages.states, exits=stages.exits),
    )
    return with_definitions(
        model, defined, {key: file.parameters[key].value for key in defined}, "[parameters]"
    )


def parse_definition(text: str | float, scope: Mapping[str, Expr], parameters: Container[str]) -> Expr:
    """Of a parameter from others."""
    term = parse(text, scope)
    if moving := sorted(name.split()[0] for name in names_in(term) if name not in parameters):
        raise InputError(
            "`{text}` depends on {names}, and a parameter can be made only of parameters. Use [define] in "
            "the model, or a [[change]] in the config.",
            "invalid-value",
            text=text,
            names=quote_names(moving),
        )
    return term


def _check_size(size: int, most: int, what: str, origin: str) -> None:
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


def _check_names(expansion: Expansion, stages: Stages) -> None:
    seen = {state: "stages" for states in stages.states.values() for state in states}
    family_of = expansion.strata.family_of()
    for section in DECLARING:
        names = list(getattr(expansion.file, section))
        # A flow that goes past the end of a dimension is a definition, in a family of flows.
        members = [name for name in names if (section, name) in expansion.places and name in family_of]
        for name in (*names, *dict.fromkeys(family_of[member][0] for member in members)):
            if name in seen:
                raise InputError(
                    '"{name}" is already a name in [{seen}]. Rename one of them.',
                    "conflict",
                    expansion.place(section, name),
                    name=name,
                    seen=seen[name],
                )
            seen[name] = section


def _check_among(names: Iterable[str | None], known: Iterable[str], what: str, *location: str) -> None:
    given = [name for name in names if name is not None]
    for name in given:
        if name not in known:
            raise InputError(
                '"{name}" is not {what:term}. {hint}',
                "unknown-name",
                *location,
                name=name,
                what=what,
                hint=suggest_name(name, known),
            )
        if given.count(name) > 1:
            raise InputError(
                '"{name}" is named twice. Change or remove one.', "conflict", *location, name=name
            )


def _check_references(expansion: Expansion) -> None:
    file = expansion.file
    _check_among(file.infected, file.states, say("a state"), "infected")
    _check_among(file.host or [], file.infected, say("an infected state"), "host")
    _check_among(file.equations, file.states, say("a state"), "[equations]")
    _check_among(file.about, file.states, say("a state"), "[about]")
    _check_among(file.stages, file.states, say("a state"), "[stages]")
    uninfected = [state for state in file.states if state not in file.infected]
    not_zero = [state for state, value in file.disease_free.items() if state in uninfected or value != 0]
    _check_among(not_zero, uninfected, say("an uninfected state"), "[disease_free]")
    for name, flow in file.flows.items():
        place = expansion.place("flows", name)
        _check_among([flow.origin, flow.to], file.states, say("a state"), place)
        if flow.origin is None and flow.to is None:
            raise InputError(
                'a flow needs "from", "to" or both. For a plain formula use [define].', "missing", place
            )
        if flow.infects and file.infected and flow.to not in file.infected:
            raise InputError(
                'infects = true, but it does not lead "to" an infected state ({names}).',
                "conflict",
                place,
                names=quote_names(file.infected),
            )
    if file.infected and not any(flow.infects for flow in file.flows.values()):
        raise InputError(
            "no flow has infects = true, so R0 cannot be derived. Write new infections as such a flow, or "
            'remove "infected".',
            "missing",
            "infected",
        )
    if file.infected and not any(
        f.infects and f.to in (file.infected if file.host is None else file.host) for f in file.flows.values()
    ):
        raise InputError(
            "no flow with infects = true leads to one of these states. List all of the host's infected "
            "states.",
            "missing",
            "host",
        )


def _check_infections(expansion: Expansion, rates: Mapping[str, Expr], stages: Stages) -> None:
    """A new infection that is not marked as one would give a wrong R0, with no other sign."""
    file = expansion.file
    nobody = {symbol(state): ZERO for name in file.infected for state in stages.of(name)}
    for name, flow in file.flows.items():
        enters = flow.to in file.infected and flow.origin not in file.infected
        if (
            enters
            and "infects" not in flow.model_fields_set
            and rates[name] != 0
            and stages.finished(rates[name]).xreplace(nobody) == 0
        ):
            raise InputError(
                'the infected make it fill "{to}", so it looks like new infections. Add infects = true, or '
                "infects = false if it is not.",
                "missing",
                expansion.place("flows", name),
                to=flow.to,
            )


def _starting_values(expansion: Expansion, section: str, scope: Mapping[str, Expr]) -> dict[str, Expr]:
    file, values = expansion.file, {}
    for name, text in getattr(file, section).items():
        with at(expansion.place(section, name)):
            values[name] = parse(text, scope)
            if states := sorted({used.split()[0] for used in names_in(values[name])} & set(file.states)):
                raise InputError(
                    "`{text}` uses the state {names}, but only parameters can be used here. Add a parameter "
                    "such as {state}0.",
                    "invalid-value",
                    text=text,
                    names=quote_names(states),
                    state=states[0],
                )
    return values
