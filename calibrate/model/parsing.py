"""Reading a model file into a Model, with every name and reference checked."""

import graphlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from calibrate.core.documents import parse_toml, read_document
from calibrate.core.errors import InputError, at, listing, suggestion
from calibrate.core.limits import LONGEST_CHAIN, LONGEST_MODEL, MOST_STATES
from calibrate.core.lookup import find
from calibrate.core.messages import say
from calibrate.core.progress import announced
from calibrate.core.specs import validate
from calibrate.model.expressions import (
    TIME,
    ZERO,
    Expr,
    constant,
    is_name,
    mentioned,
    names_in,
    parse,
    symbol,
)
from calibrate.model.model import Flow, OdeModel, Parameter
from calibrate.model.schema import ModelSpec

_RESERVED = {
    "t": say("time"),
    "pi": say("the number π"),
    "time": say("an axis of the results"),
    "draw": say("an axis of the results"),
    "chain": say("an axis of the results"),
}


def check_name(name: str) -> None:
    if not is_name(name):
        raise InputError(
            say('"{name}" cannot be a name. Use letters, digits and _, and start with a letter.', name=name),
            "syntax",
        )
    if name in _RESERVED:
        raise InputError(
            say(
                '"{name}" is taken: it means {reserved}. Choose another name.',
                name=name,
                reserved=_RESERVED[name],
            ),
            "conflict",
        )


def read_model(name: str | Path, beside: Path = Path()) -> OdeModel:
    path = find(name, "models", beside)
    return parse_model(read_document(path), str(path))


def model_without_states() -> OdeModel:
    """For a config whose series all come from a user's simulators."""
    title = say("A simulator written in Python")
    return OdeModel("python", str(title), "", "", "day", {}, {}, {}, {}, {}, (), (), {}, {})


@announced(say("Reading the model"))
def parse_model(text: str, origin: str = "model") -> OdeModel:
    file = validate(parse_toml(text, origin), ModelSpec, origin)
    _check_size(file, text, origin)
    _check_names(file, origin)
    _check_references(file, origin)
    scope = {"t": TIME, **{name: symbol(name) for name in (*file.parameters, *file.states)}}
    definitions = _definitions(file, scope, origin)
    scope |= definitions

    _check_infections(file, definitions, origin)

    parameters = {}
    for name, entry in file.parameters.items():
        with at(origin, f"[parameters] {name}"):
            parameters[name] = Parameter(constant(entry.value), entry.unit, entry.about)
    equations = {}
    for name, derivative in file.equations.items():
        with at(origin, f"[equations] {name}"):
            equations[name] = parse(derivative, scope)
    initial = _starting_values(file.states, file, scope, origin, "[states]")
    stated = _starting_values(file.disease_free, file, scope, origin, "[disease_free]")
    return OdeModel(
        name=Path(origin).stem,
        title=file.title or Path(origin).stem,
        source=file.source,
        text=text,
        time_unit=file.time_unit,
        parameters=parameters,
        initial=initial,
        definitions=definitions,
        flows={n: Flow(f.origin, f.to, definitions[n], f.infects) for n, f in file.flows.items()},
        equations=equations,
        about=file.about,
        stated_disease_free=frozenset(stated),
        disease=file.disease,
        infected=tuple(file.infected),
        host=tuple(file.infected if file.host is None else file.host),
        disease_free={**initial, **stated, **dict.fromkeys(file.infected, ZERO)},
    )


def _check_size(file: ModelSpec, text: str, origin: str) -> None:
    for size, most, what in (
        (len(file.states), MOST_STATES, say("states")),
        (len(text), LONGEST_MODEL, say("characters")),
    ):
        if size > most:
            raise InputError(
                say(
                    "{origin} has {size:,} {what}, and the limit is {most:,}. Merge groups, or write one "
                    "group and repeat it with [patches] in a config.",
                    origin=origin,
                    size=size,
                    what=what,
                    most=most,
                ),
                "too-large",
            )


def _check_names(file: ModelSpec, origin: str) -> None:
    seen: dict[str, str] = {}
    for section in ("parameters", "states", "define", "flows"):
        for name in getattr(file, section):
            with at(origin, f"[{section}] {name}"):
                check_name(name)
                if name in seen:
                    raise InputError(
                        say(
                            '"{name}" is already a name in [{seen}]. Rename one of them.',
                            name=name,
                            seen=seen[name],
                        ),
                        "conflict",
                    )
            seen[name] = section


def _check_among(names: Iterable[str | None], known: Iterable[str], what: str, *location: str) -> None:
    given = [name for name in names if name is not None]
    for name in given:
        if name not in known:
            raise InputError(
                say('"{name}" is not {what}. {hint}', name=name, what=what, hint=suggestion(name, known)),
                "unknown-name",
                *location,
            )
        if given.count(name) > 1:
            raise InputError(
                say('"{name}" is named twice. Change or remove one.', name=name), "conflict", *location
            )


def _check_references(file: ModelSpec, origin: str) -> None:
    _check_among(file.infected, file.states, say("a state"), origin, "infected")
    _check_among(file.host or [], file.infected, say("an infected state"), origin, "host")
    _check_among(file.equations, file.states, say("a state"), origin, "[equations]")
    _check_among(file.about, file.states, say("a state"), origin, "[about]")
    uninfected = [state for state in file.states if state not in file.infected]
    not_zero = [state for state, value in file.disease_free.items() if state in uninfected or value != 0]
    _check_among(not_zero, uninfected, say("an uninfected state"), origin, "[disease_free]")
    for name, flow in file.flows.items():
        place = origin, f"[flows] {name}"
        _check_among([flow.origin, flow.to], file.states, say("a state"), *place)
        if flow.origin is None and flow.to is None:
            raise InputError(
                say('a flow needs "from", "to" or both. For a plain formula use [define].'), "missing", place
            )
        if flow.infects and file.infected and flow.to not in file.infected:
            raise InputError(
                say(
                    'infects = true, but it does not lead "to" an infected state ({names}).',
                    names=listing(file.infected),
                ),
                "conflict",
                *place,
            )
    if file.infected and not any(flow.infects for flow in file.flows.values()):
        raise InputError(
            say(
                "no flow has infects = true, so R0 cannot be derived. Write new infections as such a flow, "
                'or remove "infected".'
            ),
            "missing",
            origin,
            "infected",
        )
    if file.infected and not any(
        f.infects and f.to in (file.infected if file.host is None else file.host) for f in file.flows.values()
    ):
        raise InputError(
            say(
                "no flow with infects = true leads to one of these states. List all of the host's infected "
                "states."
            ),
            "missing",
            origin,
            "host",
        )


def _check_infections(file: ModelSpec, rates: Mapping[str, Expr], origin: str) -> None:
    """A new infection that is not marked as one would give a wrong R0, with no other sign."""
    nobody = {symbol(state): ZERO for state in file.infected}
    for name, flow in file.flows.items():
        enters = flow.to in file.infected and flow.origin not in file.infected
        if (
            enters
            and "infects" not in flow.model_fields_set
            and rates[name] != 0
            and rates[name].xreplace(nobody) == 0
        ):
            raise InputError(
                say(
                    'the infected make it fill "{to}", so it looks like new infections. Add infects = true, '
                    "or infects = false if it is not.",
                    to=flow.to,
                ),
                "missing",
                origin,
                f"[flows] {name}",
            )


def _definitions(file: ModelSpec, scope: Mapping[str, Expr], origin: str) -> dict[str, Expr]:
    """Definitions and flow rates, written out in an order in which each needs only earlier ones."""
    texts = {**file.define, **{name: flow.rate for name, flow in file.flows.items()}}
    places = {name: f"[{'define' if name in file.define else 'flows'}] {name}" for name in texts}
    needs = {}
    for name, text in texts.items():
        with at(origin, places[name]):
            needs[name] = sorted(mentioned(text) & set(texts))
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            say(
                "the definitions form a cycle: {names}. Write one of them without the others.",
                names=" -> ".join(cycle),
            ),
            "conflict",
            origin,
            places[cycle[0]],
        ) from None
    known = {**scope, **{name: symbol(name) for name in texts}}
    depths: dict[str, int] = {}
    for name in order:
        depths[name] = 1 + max(map(depths.__getitem__, needs[name]), default=0)
        if depths[name] > LONGEST_CHAIN:
            raise InputError(
                say(
                    "it ends a chain of over {limit} definitions, each of which uses the one before. Join "
                    "some of them.",
                    limit=LONGEST_CHAIN,
                ),
                "too-large",
                origin,
                places[name],
            )
    for name in order:
        with at(origin, places[name]):
            known[name] = parse(texts[name], known)
    return {name: known[name] for name in texts}


def _starting_values(
    texts: Mapping[str, str | float], file: ModelSpec, scope: Mapping[str, Expr], origin: str, section: str
) -> dict[str, Expr]:
    values = {}
    for name, text in texts.items():
        with at(origin, f"{section} {name}"):
            values[name] = parse(text, scope).subs(TIME, 0)
            if states := sorted(names_in(values[name]) & set(file.states)):
                raise InputError(
                    say(
                        "`{text}` uses the state {names}, but only parameters can be used here. Add a "
                        "parameter such as {state}0.",
                        text=text,
                        names=listing(states),
                        state=states[0],
                    ),
                    "invalid-value",
                )
    return values
