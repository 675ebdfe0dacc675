"""These checks refuse a model file whose names clash or refer to nothing, or whose R0 would be wrong."""

from collections.abc import Iterable, Mapping

from calibrate.core.errors import InputError, quote_names, suggest_name
from calibrate.core.messages import say
from calibrate.model.expansion.stages import Stages
from calibrate.model.expansion.strata import DECLARING, Expansion
from calibrate.model.symbolic.expressions import ZERO, Expr, symbol


def check_names_are_unique(expansion: Expansion, stages: Stages) -> None:
    """Raise if a name is declared in two tables, or is also the name of a stage."""
    tables = {state: "stages" for states in stages.states.values() for state in states}
    families = expansion.strata.index_members()
    for table in DECLARING:
        names = list(getattr(expansion.spec, table))
        # A flow that goes past the end of a dimension is a definition, in a family of flows.
        members = [name for name in names if (table, name) in expansion.places and name in families]
        for name in (*names, *dict.fromkeys(families[member][0] for member in members)):
            if name in tables:
                raise InputError(
                    '"{name}" is already a name in [{seen}]. Rename one of them.',
                    "conflict",
                    expansion.locate(table, name),
                    name=name,
                    seen=tables[name],
                )
            tables[name] = table


def _check_among(names: Iterable[str | None], known: Iterable[str], what: str, place: str) -> None:
    """Raise unless each name is `known` and is given once. `what` describes a known name, as "a state"."""
    given = [name for name in names if name is not None]
    for name in given:
        if name not in known:
            hint = suggest_name(name, known)
            raise InputError(
                '"{name}" is not {what:term}. {hint}', "unknown-name", place, name=name, what=what, hint=hint
            )
        if given.count(name) > 1:
            raise InputError('"{name}" is named twice. Change or remove one.', "conflict", place, name=name)


def check_references(expansion: Expansion) -> None:
    """Raise unless every state that the file refers to exists, and new infections reach infected states."""
    spec, a_state = expansion.spec, say("a state")
    _check_among(spec.infected, spec.states, a_state, "infected")
    _check_among(spec.host or [], spec.infected, say("an infected state"), "host")
    for table in ("equations", "about", "stages"):
        _check_among(getattr(spec, table), spec.states, a_state, f"[{table}]")
    uninfected = [state for state in spec.states if state not in spec.infected]
    not_zero = [state for state, value in spec.disease_free.items() if state in uninfected or value != 0]
    _check_among(not_zero, uninfected, say("an uninfected state"), "[disease_free]")
    for name, flow in spec.flows.items():
        place = expansion.locate("flows", name)
        _check_among([flow.origin, flow.to], spec.states, a_state, place)
        if flow.origin is None and flow.to is None:
            raise InputError(
                'a flow needs "from", "to" or both. For a plain formula use [define].', "missing", place
            )
        if flow.infects and spec.infected and flow.to not in spec.infected:
            raise InputError(
                'infects = true, but it does not lead "to" an infected state ({names}).',
                "conflict",
                place,
                names=quote_names(spec.infected),
            )
    newly_infected = {flow.to for flow in spec.flows.values() if flow.infects}
    if spec.infected and not newly_infected:
        raise InputError(
            "no flow has infects = true, so R0 cannot be derived. Write new infections as such a flow, or "
            'remove "infected".',
            "missing",
            "infected",
        )
    if spec.infected and spec.host is not None and newly_infected.isdisjoint(spec.host):
        raise InputError(
            "no flow with infects = true leads to one of these states. List all of the host's infected "
            "states.",
            "missing",
            "host",
        )


def check_infections_are_marked(expansion: Expansion, rates: Mapping[str, Expr], stages: Stages) -> None:
    """Raise if a flow looks like new infections, and does not say whether it is.

    A new infection that is not marked as one would give a wrong R0, with no other sign.
    """
    spec = expansion.spec
    nobody_infected = {symbol(state): ZERO for state in stages.list_states(*spec.infected)}
    for name, flow in spec.flows.items():
        if (
            flow.to in spec.infected
            and flow.origin not in spec.infected
            and "infects" not in flow.model_fields_set
            and rates[name] != 0
            and stages.substitute(rates[name]).xreplace(nobody_infected) == 0
        ):
            raise InputError(
                'this flow into "{to}" stops when nobody is infected, so it looks like new infections. Add '
                "infects = true, or infects = false if it is not.",
                "missing",
                expansion.locate("flows", name),
                to=flow.to,
            )
